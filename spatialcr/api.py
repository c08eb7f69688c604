"""The Python API: the command line's verbs, with its options as keyword arguments.

Data is a path or a (Geo)DataFrame. ``out`` writes the files that ``--out`` does. Input that
cannot be used raises InputError; a method that gives no estimate is listed under ``skipped``.
"""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, TypeAlias

from spatialcr.operations.catalogue import OPERATIONS
from spatialcr.options import as_list

if TYPE_CHECKING:
    from spatialcr.operations.abundance import Abundance
    from spatialcr.operations.analysis import Analysis
    from spatialcr.operations.check import Checked
    from spatialcr.operations.compare import Comparison
    from spatialcr.operations.export_secr import Exported
    from spatialcr.operations.import_neon import Imported
    from spatialcr.operations.layout import Layout
    from spatialcr.operations.plan import Plan
    from spatialcr.operations.simulate import Simulated

Out: TypeAlias = str | os.PathLike[str] | None


def _run(name: str, out: Out, **options: Any) -> Any:
    outcome = OPERATIONS[name].run(options)
    if out is not None:
        outcome.write(out)
    return outcome


def estimate(traps: Any, captures: Any, *, out: Out = None, **options: Any) -> Analysis:
    """Estimate animals per hectare, by habitat."""
    return _run("estimate", out, traps=traps, captures=captures, **options)


def abundance(captures: Any = None, *, out: Out = None, **options: Any) -> Abundance:
    """Estimate the number of animals, from a capture sheet or from ``counts``.

    >>> round(abundance(counts=[28, 20, 18, 25, 10], estimator="janion").estimates[0].abundance, 2)
    187.23
    """
    return _run("abundance", out, captures=captures, **options)


def check(traps: Any, captures: Any, *, out: Out = None, **options: Any) -> Checked:
    """List every problem in a study's files. Errors in them are findings, and are not raised."""
    return _run("check", out, traps=traps, captures=captures, **options)


def layout(design: str = "grid", *, out: Out = None, **options: Any) -> Layout:
    """Lay out trap stations.

    >>> len(layout("grid", rows=3, columns=4, spacing=10).traps)
    12
    """
    return _run("layout", out, design=design, **options)


def plan(traps: Any, *, out: Out = None, **options: Any) -> Plan:
    """Forecast a layout's catch and precision."""
    return _run("plan", out, traps=traps, **options)


def simulate(traps: Any, *, out: Out = None, **options: Any) -> Simulated:
    """Simulate trapping on a layout."""
    return _run("simulate", out, traps=traps, **options)


def compare(traps: Any = None, *, out: Out = None, **options: Any) -> Comparison:
    """Score density methods against the truth, on a layout or a ``preset``."""
    return _run("compare", out, traps=traps, **options)


def import_neon(*files: Any, out: Out = None) -> Imported:
    """Turn NEON's small mammal tables into ``traps``, ``captures`` and ``effort``."""
    return _run("import-neon", out, files=[one for given in files for one in as_list(given)])


def export_secr(traps: Any, captures: Any, *, out: Out = None, **options: Any) -> Exported:
    """Write a study as the text files of the R package secr."""
    return _run("export-secr", out, traps=traps, captures=captures, **options)
