"""The operations that every front offers. Importing this loads none of the heavy libraries."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from spatialcr.operations import models, trials
from spatialcr.options import Options
from spatialcr.progress import Progress, silent

if TYPE_CHECKING:
    from spatialcr.operations.outcome import Outcome


@dataclass(frozen=True)
class Operation:
    """An options model and the module whose ``run(options, progress)`` carries it out.

    ``outputs`` are the lists in its document, beside the findings. ``out_file`` is
    the usual name of the result where it is a file rather than a folder.
    """

    name: str
    title: str
    options: type[Options]
    module: str
    positional: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ("estimates", "skipped")
    out_file: str | None = None

    @property
    def description(self) -> str:
        """What the operation does, for help texts."""
        return " ".join((self.options.__doc__ or "").split())

    def run(self, values: dict[str, Any], progress: Progress = silent) -> Outcome:
        """Check the options and do the work."""
        options = self.options.checked(values)
        return import_module(f"spatialcr.operations.{self.module}").run(options, progress)


OPERATIONS = {
    operation.name: operation
    for operation in (
        Operation(
            "estimate",
            "Estimate density",
            models.EstimateOptions,
            "estimate",
            ("traps", "captures"),
            ("estimates", "skipped", "habitat_means"),
        ),
        Operation("abundance", "Estimate abundance", models.AbundanceOptions, "abundance", ("captures",)),
        Operation("check", "Check the data", models.CheckOptions, "check", ("traps", "captures"), ("sessions",)),
        Operation(
            "layout",
            "Lay out traps",
            models.LayoutOptions,
            "layout",
            ("design",),
            ("stations", "outlines"),
            "layout.gpkg",
        ),
        Operation(
            "plan", "Plan a layout's precision", trials.PlanOptions, "plan", ("traps",), ("expected", "spacings")
        ),
        Operation("simulate", "Simulate trapping", trials.SimulateOptions, "simulate", ("traps",), ("sessions",)),
        Operation(
            "compare", "Compare methods by simulation", trials.CompareOptions, "compare", ("traps",), ("scores",)
        ),
        Operation(
            "import-neon", "Import NEON trapping data", models.NeonOptions, "import_neon", ("files",), ("sessions",)
        ),
        Operation(
            "export-secr",
            "Export for R's secr",
            models.ExportOptions,
            "export_secr",
            ("traps", "captures"),
            ("sessions",),
        ),
    )
}
