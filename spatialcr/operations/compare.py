"""The compare operation."""

from __future__ import annotations

import math
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from spatialcr import limits
from spatialcr.batch.executors import Broken
from spatialcr.batch.run import Workers
from spatialcr.errors import Finding, refusal
from spatialcr.methods.catalogue import METHODS, Needs
from spatialcr.operations.outcome import Outcome
from spatialcr.operations.presets import preset
from spatialcr.operations.trials import CompareOptions
from spatialcr.progress import Progress
from spatialcr.read.assembly.study import read_design
from spatialcr.results.document import strict
from spatialcr.simulation.contestants import method_of
from spatialcr.simulation.experiment import Experiment, as_table, replicates, scores
from spatialcr.simulation.scenario import Behaviour, parse_density
from spatialcr.simulation.trapping import check_size, reach_m
from spatialcr.study.session import DENSE_ROLES, Session
from spatialcr.wording import named
from spatialcr.write.listings import Listing
from spatialcr.write.report.words import SCORE_HEADERS, score_rows
from spatialcr.write.tables import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REPLICATES_IN_A_TASK = 10
_CAN_VARY = ("density", "nights", *Behaviour.model_fields)


class Comparison(Outcome):
    """``scores`` has a row for each scenario, method and class."""

    operation = "compare"

    def __init__(self, options: CompareOptions, runs: pd.DataFrame, findings: list[Finding]) -> None:
        super().__init__(options, findings)
        self._runs, self.scores = runs, strict(scores(runs))

    def _contents(self) -> dict[str, Any]:
        return {"scores": self.scores}

    def listings(self) -> list[Listing]:
        """Each score, with its Monte Carlo standard error."""
        return [
            Listing("Simulated studies: each score ± its Monte Carlo error", SCORE_HEADERS, score_rows(self.scores))
        ]

    def _draw(self, axes: Axes) -> None:
        from spatialcr.write.report.figures import label
        from spatialcr.write.report.plots import Interval, draw_intervals

        intervals = []
        for row in self.scores:
            if row["percent_bias"] is not None and row["habitat"] is None:
                bias, error = row["percent_bias"], 2 * (row["percent_bias_se"] or 0)
                name = f"{label(row['method'])}, {label(row['scenario'])}"
                intervals.append(Interval(name, bias, bias - error, bias + error))
        draw_intervals(axes, intervals, "Bias in simulation (%), with twice its Monte Carlo error")

    def _write_files(self, folder: Path) -> None:
        from spatialcr.write.report.gallery import Gallery
        from spatialcr.write.report.scores import comparison_report

        write_csv(self.to_frame(), folder / "scores.csv")
        write_csv(self._runs, folder / "replicates.csv")
        (folder / "report.html").write_text(
            comparison_report(self.scores, Gallery(folder)), encoding="utf-8", errors="replace"
        )


def _usual_methods(design: Session, behaviour: Behaviour) -> tuple[str, ...]:
    traps = design.traps
    offers = {
        Needs.NOTHING: True,
        Needs.ASSESSMENT_LINES: traps.with_role("assessment").any(),
        Needs.DENSE_LINE: traps.with_role(*DENSE_ROLES).any(),
        Needs.BAIT: traps.baited.any() and behaviour.prebait_nights,
        Needs.RECAPTURES: not behaviour.removal,
        Needs.GRID: traps.with_role("grid").any(),
    }
    met = [need for need in offers if offers[need] and (design.is_trapping or need is Needs.NOTHING)]
    return tuple(method.name for need in met for method in reversed(METHODS.values()) if method.needs is need)


def _variations(pairs: list[str]) -> list[dict[str, str]]:
    values = {}
    for name, _, given in (pair.partition("=") for pair in pairs):
        if name.strip().replace("-", "_") not in _CAN_VARY or not given:
            raise refusal(
                "bad-option",
                f"{named('vary', name[:60])} is not like sigma=10,20. These can vary: {', '.join(_CAN_VARY)}.",
            )
        values[name.strip().replace("-", "_")] = [*dict.fromkeys(value.strip() for value in given.split(","))]
    if math.prod(map(len, values.values())) > limits.SCENARIOS:
        raise refusal("too-large", f"{named('vary')} makes over {limits.SCENARIOS} scenarios, which is the limit.")
    return [dict(zip(values, combination)) for combination in product(*values.values())]


def _own(options: CompareOptions, findings: list[Finding]) -> list[Experiment]:
    experiments = []
    for change in _variations(options.vary):
        own = CompareOptions.checked({**dict(options), **change})
        design, found = read_design(own, reach_m(own))
        findings += [finding for finding in found if finding not in findings]
        name = ", ".join(f"{key} {value}" for key, value in change.items()) or "as given"
        behaviour = Behaviour(**own.model_dump(include={*Behaviour.model_fields}))
        experiments.append(
            Experiment(name, design, parse_density(own.density), behaviour, _usual_methods(design, behaviour))
        )
    return experiments


def _with_methods(experiment: Experiment, methods: list[str], is_paper: bool) -> Experiment:
    """The paper traps each population twice, so there a method goes with the one design that it is for."""
    is_removal = experiment.behaviour.removal
    on_lines = {method.name for method in METHODS.values() if method.needs is Needs.ASSESSMENT_LINES}
    for_removal = {name: method_of(name)[0] in on_lines for name in methods}
    chosen = [name for name in for_removal if for_removal[name] == is_removal or not is_paper]
    return replace(experiment, methods=tuple(chosen)) if methods else experiment


def run(options: CompareOptions, progress: Progress) -> Comparison:
    """Run every scenario's replicates, in small batches."""
    findings: list[Finding] = []
    experiments = preset(options.preset) if options.preset else _own(options, findings)
    experiments = [_with_methods(one, options.method, "scott" in (options.preset or "")) for one in experiments]
    for experiment in experiments:
        check_size(experiment.design, experiment.density_per_ha, experiment.behaviour)
    if len(experiments) * options.replicates > limits.SIMULATED_STUDIES:
        raise refusal(
            "too-large", f"That is over {limits.SIMULATED_STUDIES:,} studies, the limit. Lower {named('replicates')}."
        )
    every = range(options.replicates)
    batches = [every[start : start + _REPLICATES_IN_A_TASK] for start in every[::_REPLICATES_IN_A_TASK]]
    tasks = [
        partial(replicates, one, options.seed, numbers) for one in experiments if one.methods for numbers in batches
    ]
    with closing(Workers(options)) as workers:
        results = workers.run(tasks, progress, "batches")
    for task, result in zip(tasks, results):
        if isinstance(result, Broken):
            message = (
                f'{len(task.args[2])} replicates of "{task.args[0].name}" broke down and are left out ({result.cause}).'
            )
            findings.append(Finding("warning", "replicates-lost", message))
    rows = [row for result in results if not isinstance(result, Broken) for row in result]
    comparison = Comparison(options, as_table(rows), findings)
    comparison.workers = workers
    return comparison
