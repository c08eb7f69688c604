"""The operations that every front offers. Importing this loads none of the heavy libraries."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spatialcr.errors import refusals_worded
from spatialcr.operations import later, models, trials
from spatialcr.options import Options
from spatialcr.progress import Progress, never_falling, part_of, silent
from spatialcr.results.rows import LISTS, PREDICTED_LISTS
from spatialcr.wording import Style, Wording
from spatialcr.write.folder import check_writable

if TYPE_CHECKING:
    from spatialcr.operations.outcome import Outcome


_WORKED_OUT = 0.85
"""The share of the progress that comes before the result is written."""


@dataclass(frozen=True)
class Operation:
    """An options model and the module whose ``run(options, progress)`` carries it out.

    ``outputs`` are the lists in its document, beside the findings, and ``objects`` its other parts. ``out_file`` is
    the usual name of the result where it is a file rather than a folder. ``row_types`` has the typed lists.
    """

    name: str
    title: str
    options: type[Options]
    positional: tuple[str, ...]
    outputs: tuple[str, ...]
    objects: tuple[str, ...] = ()
    out_file: str | None = None
    row_types: dict[str, type] = field(default_factory=dict, compare=False)

    @property
    def module(self) -> str:
        """The name of its module, and of its Python function."""
        return self.name.replace("-", "_")

    @property
    def description(self) -> str:
        """What the operation does, for help texts."""
        return " ".join((self.options.__doc__ or "").split())

    def wording(self, style: Style) -> Wording:
        """How a front calls this operation's options."""
        return Wording(style, {name: self.options.label(name) for name in self.options.model_fields}, self.positional)

    def carry_out(self, options: Options, progress: Progress) -> Outcome:
        """Do the work for options that have been checked. Its messages are not yet worded for any front."""
        from spatialcr.operations.watching import Watch

        watch = Watch(options)
        outcome: Outcome = import_module(f"spatialcr.operations.{self.module}").run(options, progress)
        outcome.findings += watch.findings()
        return outcome

    def run(self, values: dict[str, Any], progress: Progress = silent, style: Style = "keyword") -> Outcome:
        """Check the options and do the work. Every message names options in the ``style`` of the caller's front."""
        with self.delivering(values, progress, style) as outcome:
            return outcome

    @contextmanager
    def delivering(
        self, values: dict[str, Any], progress: Progress = silent, style: Style = "keyword", out: Any = None
    ) -> Iterator[Outcome]:
        """As ``run``, for a front that writes the result. If that is interrupted, the finished work is still kept.

        If it is to go to ``out``, a place that cannot be written is refused before the work starts.
        """
        wording, progress = self.wording(style), never_falling(progress)
        with refusals_worded(wording):
            options = self.options.checked(values)
            if out:
                check_writable(Path(out).parent if self.out_file else Path(out))
            outcome = self.carry_out(options, part_of(progress, 0, _WORKED_OUT))
        outcome.word(wording)
        outcome.progress = part_of(progress, _WORKED_OUT, 1)
        with outcome.until_delivered():
            yield outcome


_ALL = (
    Operation(
        name="estimate",
        title="Estimate density",
        options=models.EstimateOptions,
        positional=("traps", "captures"),
        outputs=(*LISTS, "sessions"),
        row_types=LISTS,
    ),
    Operation(
        name="survival",
        title="Estimate survival and density through time",
        options=models.SurvivalOptions,
        positional=("traps", "captures"),
        outputs=("estimates", "skipped", "sessions", "typical_rates", "contrasts", "variation", "statements"),
        objects=("details",),
    ),
    Operation(
        name="abundance",
        title="Estimate abundance",
        options=models.AbundanceOptions,
        positional=("captures",),
        outputs=("estimates", "skipped"),
    ),
    Operation(
        name="predict",
        title="Predict for another map",
        options=later.PredictOptions,
        positional=("result",),
        outputs=(*PREDICTED_LISTS,),
        row_types=PREDICTED_LISTS,
    ),
    Operation(
        name="rerun",
        title="Repeat an analysis",
        options=later.RerunOptions,
        positional=("result",),
        outputs=("estimates", "skipped", "changed_inputs", "moved"),
    ),
    Operation(
        name="check",
        title="Check the data",
        options=models.CheckOptions,
        positional=("traps", "captures"),
        outputs=("sessions", "grids", "columns"),
    ),
    Operation(
        name="layout",
        title="Lay out traps",
        options=models.LayoutOptions,
        positional=("design",),
        outputs=("stations", "outlines"),
        out_file="layout.gpkg",
    ),
    Operation(
        name="plan",
        title="Plan a layout's precision",
        options=trials.PlanOptions,
        positional=("traps",),
        outputs=("expected", "spacings", "so_far", "power"),
    ),
    Operation(
        name="simulate",
        title="Simulate trapping",
        options=trials.SimulateOptions,
        positional=("traps",),
        outputs=("sessions",),
    ),
    Operation(
        name="compare",
        title="Compare methods by simulation",
        options=trials.CompareOptions,
        positional=("traps",),
        outputs=("scores",),
    ),
    Operation(
        name="import-captures",
        title="Check and tidy a new sheet of captures",
        options=models.CaptureImportOptions,
        positional=("traps", "captures"),
        outputs=("captures", "effort", "nights", "columns"),
    ),
    Operation(
        name="import-neon",
        title="Import NEON trapping data",
        options=models.NeonOptions,
        positional=("files",),
        outputs=("sessions",),
    ),
    Operation(
        name="import-camtrap-dp",
        title="Import a Camtrap DP package",
        options=models.CamtrapOptions,
        positional=("files",),
        outputs=("species",),
    ),
    Operation(
        name="import-secr",
        title="Import secr's objects from R",
        options=models.SecrImportOptions,
        positional=("files",),
        outputs=("studies",),
    ),
    Operation(
        name="export-secr",
        title="Export for R's secr",
        options=models.ExportOptions,
        positional=("traps", "captures"),
        outputs=("sessions",),
    ),
)
OPERATIONS = {operation.name: operation for operation in _ALL}
