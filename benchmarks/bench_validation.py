"""The spatial estimate and plan against the truth, where their assumptions are met.

python benchmarks/bench_validation.py VALIDATION SCOTT prints the tables of docs/validation.md from two results.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
from harness import ROOT, Measure

import spatialcr
from spatialcr.batch.run import run_tasks
from spatialcr.batch.settings import Where
from spatialcr.operations.presets import preset
from spatialcr.progress import silent
from spatialcr.simulation.experiment import as_table, replicates, scores
from spatialcr.simulation.forecast import Forecast


def _small_designs() -> Iterator[Measure]:
    """Where plan's large-sample arithmetic is most strained."""
    grid, sample = spatialcr.layout(rows=9, columns=9).traps, ROOT / "sample_layers/live"
    lines = spatialcr.layout("assessment-lines", rows=8, columns=8, line_length=90, line_spacing=15).traps
    by_class = {"forest": 30, "marsh": 18, "meadow": 12}
    for name, (traps, options) in {
        "a small grid": (grid, {"density": 20, "sigma": 15}),
        "few recaptures": (grid, {"density": 50, "sigma": 9, "g0": 0.1}),
        "removal with short lines": (lines, {"density": 25, "sigma": 14, "g0": 0.2, "removal": True}),
        "the sample grid": (
            sample / "traps.gpkg",
            {"habitat": sample / "habitat.gpkg", "density": by_class, "sigma": 14},
        ),
    }.items():
        planned = spatialcr.plan(traps, **options).expected
        found = spatialcr.compare(traps, **options, method="secr", replicates=200).scores
        yield Measure(f"{name}: plan's catch over the mean", planned[0].animals / found[0]["animals"], "x", 1.03, 0.97)
        for expected, score in zip(planned, found, strict=True):
            label, most = ", ".join(filter(None, [name, score["habitat"]])), 3 + 2 * score["percent_bias_se"]
            yield Measure(f"{label}: no estimate", 100 * score["no_estimate"], "%", most=2)
            yield Measure(f"{label}: bias", score["percent_bias"], "%", least=-most, most=most)
            yield Measure(f"{label}: coverage", 100 * score["coverage"], "%", least=90.4, most=99.6)
            yield Measure(
                f"{label}: plan's CV over the RMSE", 100 * expected.cv / score["rmse_percent"], "x", 1.15, 0.85
            )


def measures() -> Iterator[Measure]:
    yield from _small_designs()
    for experiment in preset("validation")[:6]:
        experiment = replace(experiment, methods=("secr",))
        tasks = [partial(replicates, experiment, 1, range(start, start + 50)) for start in range(0, 500, 50)]
        runs = as_table([row for rows in run_tasks(tasks, Where(), silent, "batches") for row in rows])
        planned = Forecast(experiment.design, experiment.density_per_ha, experiment.behaviour).expected()
        for score, expected in zip(scores(runs), planned):
            name = ", ".join(filter(None, [experiment.name, score["habitat"]]))
            if score["habitat"] is None:
                yield Measure(f"{name}: bias", score["percent_bias"], "%", least=-3, most=3)
            yield Measure(f"{name}: coverage", 100 * score["coverage"], "%", least=92, most=98)
            yield Measure(
                f"{name}: plan's CV over the RMSE", 100 * expected.cv / score["rmse_percent"], "x", 1.15, 0.85
            )


def print_table(folder: Path) -> None:
    print(
        "| Scenario | Method | Caught | Bias % | RMSE % | Coverage % | No estimate % |\n|---|---|--:|--:|--:|--:|--:|"
    )
    last = None
    table = pd.read_csv(folder / "scores.csv").fillna({"habitat": ""})
    has_secr = table.scenario.isin(table.scenario[table.method == "secr"])  # There, the default has a table of its own.
    for row in table[~(has_secr & (table.method == "recommended"))].itertuples():
        if not row.habitat or row.method in ("recommended", "secr"):
            method = f"`{row.method}`, {row.habitat}" if row.habitat else f"`{row.method}`"
            cells = ["", method, ""] if row.scenario == last else [row.scenario, method, f"{row.animals:.0f}"]
            cells += [f"{row.percent_bias:+.1f} ± {row.percent_bias_se:.1f}", f"{row.rmse_percent:.0f}"]
            print("|", " | ".join([*cells, f"{100 * row.coverage:.1f}", f"{100 * row.no_estimate:.0f}"]), "|")
            last = row.scenario


def print_paper(folder: Path) -> None:
    runs = pd.read_csv(folder / "replicates.csv")
    kinds = {}
    for one in preset("scott-1978"):
        change = (
            "heavy deaths"
            if one.behaviour.deaths > 0.1
            else "heavy births"
            if one.behaviour.births > 0.04
            else "slight change"
        )
        kinds[one.name] = "stable" if one.name.startswith("stable") else change
    print("| Population (experiments) | Method | Bias % | RMSE % | Coverage % | No estimate % |")
    print("|---|---|--:|--:|--:|--:|")
    for kind, every in runs.groupby(runs.scenario.map(kinds), sort=False):
        for place, (method, own) in enumerate(every.groupby("method", sort=False)):
            cells = [f"{kind} ({every.scenario.nunique()})" if place == 0 else "", f"`{method}`"]
            cells += [
                f"{own.percent_bias.mean():+.1f} ± {own.percent_bias.sem():.1f}",
                f"{100 * own.squared_error.mean() ** 0.5:.0f}",
            ]
            print(
                "|",
                " | ".join([*cells, f"{100 * own.coverage.mean():.0f}", f"{100 * own.estimate.isna().mean():.0f}"]),
                "|",
            )


if __name__ == "__main__":
    print_table(Path(sys.argv[1]))
    print()
    print_paper(Path(sys.argv[2]))
