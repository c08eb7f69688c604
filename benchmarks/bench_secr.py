"""The reference fits, Hessian included, beside the R package secr; and a very large fit."""

import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from harness import COMMAND, REFERENCE, ROOT, Measure, command_cost, seconds

import spatialcr
from spatialcr.operations.models import EstimateOptions
from spatialcr.progress import silent
from spatialcr.read.assembly.landscape import read_study_in_landscape
from spatialcr.read.assembly.study import design_of
from spatialcr.secr.method import select_model
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet

sys.path.append(str(ROOT / "tests"))
from secr_cases import CASES, case


def _seconds_in_r() -> dict[str, float]:
    """Empty where secr is not installed."""
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(secr)"], capture_output=True).returncode
    ):
        return {}
    run = subprocess.run(
        ["Rscript", ROOT / "benchmarks/secr_fits.R", REFERENCE], capture_output=True, text=True, check=True
    )
    found = {}
    for name, time, beta, _ in (line.split("\t") for line in run.stdout.splitlines() if "\t" in line):
        if abs(float(beta) - case(REFERENCE, name)[1]["coefficients"][0]["beta"]) > 0.002:
            raise ValueError(f"R fitted something other than the reference's {name}")
        found[name] = float(time)
    return found


def _fit(options: EstimateOptions) -> partial:
    """The fit alone, with the files read, as it is timed in R."""
    return partial(select_model, read_study_in_landscape(options, options.reach_m), options, silent)


def _beside_r() -> Iterator[Measure]:
    in_r, ratios = _seconds_in_r(), []
    print("Against secr run here." if in_r else "secr is not installed: against the fits whose seconds are recorded.")
    for name in CASES:
        options, expected = case(REFERENCE, name)
        if theirs := in_r.get(name, expected.get("seconds_on_2_cores")):
            ours = seconds(_fit(EstimateOptions.checked(options)), 9)
            ratios.append(theirs / ours)
            yield Measure(f"{name[:56]} ({ours:.3f} s, {theirs:.1f} s)", ratios[-1], "x", least=30)
    yield Measure(f"geometric mean of {len(ratios)} fits", statistics.geometric_mean(ratios), "x", least=100)


def _large(rows: int, columns: int, folder: Path) -> EstimateOptions:
    traps = spatialcr.layout(rows=rows, columns=columns, spacing=30).traps
    session = trap(design_of(traps), 58, Behaviour(sigma=20, g0=0.2), np.random.default_rng(1)).session
    traps.assign(x=traps.geometry.x, y=traps.geometry.y).drop(columns="geometry").to_csv(folder / "traps.csv")
    capture_sheet(session).to_csv(folder / "captures.csv", index=False)
    return EstimateOptions(traps=folder / "traps.csv", captures=folder / "captures.csv", buffer=80, cell_size=3.3)


def measures() -> Iterator[Measure]:
    yield from _beside_r()
    with tempfile.TemporaryDirectory() as folder:
        small = seconds(_fit(_large(10, 10, Path(folder))))
        options = _large(25, 40, Path(folder))
        fitted = _fit(options)().best
        yield Measure("1,000 traps: animals", fitted.animals, "", least=5000)
        yield Measure("1,000 traps: cells", fitted.sampled.cells, "", least=100_000)
        yield Measure("ten times the area: time to fit", seconds(_fit(options)) / small, "x", most=15)
        flags = ["--method=secr", "--buffer=80", "--cell-size=3.3", "--json"]
        time, memory = command_cost([*COMMAND, "estimate", options.traps, options.captures, *flags])
        yield Measure("1,000 traps, whole command", time, "s", most=60)
        yield Measure("1,000 traps, whole command", memory, "MB", most=2000)
