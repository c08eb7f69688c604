"""Open-population fits: beside the R package openCR, as sessions are added, and on NEON's white-footed mice."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
from harness import COMMAND, REFERENCE, ROOT, Measure, command_cost, seconds

import spatialcr
from spatialcr.operations import survival
from spatialcr.operations.models import SurvivalOptions
from spatialcr.progress import silent
from spatialcr.secr.open.analysis import follow

sys.path.append(str(ROOT / "tests"))
from open_studies import MONTH_DAYS, Population, captures, lattice

OVENBIRD_FITS = ("f ~ 1", "lambda ~ 1", "phi ~ session")
SIMULATED_FITS = ("f ~ 1", "phi ~ Session; lambda ~ 1", "f ~ session", "lambda0 ~ b", "lambda0 ~ session")


def _has_opencr() -> bool:
    if not shutil.which("Rscript"):
        return False
    return subprocess.run(["Rscript", "-e", "library(openCR)"], capture_output=True).returncode == 0


def _in_r(folder: Path, intervals: list[float], fits: tuple[str, ...]) -> dict[str, pd.DataFrame]:
    """Both studies have masks of 20 m cells."""
    command = ["Rscript", ROOT / "benchmarks/opencr_fits.R", folder, "20", ",".join(map(str, intervals)), *fits]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    table = pd.read_table(StringIO(printed), names=["fit", "seconds", "log_likelihood", "name", "beta", "se"])
    return {fit: table[table.fit == fit] for fit in fits}


def _fit(folder: Path, model: str) -> partial:
    """The fit with its checks and estimates, with the files read."""
    files = {name: folder / f"{name}.csv" for name in ("traps", "captures", "mask")}
    options = SurvivalOptions(**files, model=model, detection="hazard-halfnormal")
    study, time_unit = survival.read(options)
    return partial(follow, study, options, time_unit, silent)


def _agreement(name: str, folder: Path, in_r: dict[str, pd.DataFrame]) -> Iterator[Measure]:
    betas, errors = [], []
    for model, theirs in in_r.items():
        ours = pd.DataFrame(_fit(folder, model)().details["coefficients"])
        betas += [*np.abs(ours.beta.to_numpy() - theirs.beta.to_numpy())]
        errors += [*np.abs(ours.se.to_numpy() / theirs.se.to_numpy() - 1)]
    yield Measure(f"{name}: largest difference in a coefficient", max(betas), "", most=0.005)
    yield Measure(f"{name}: largest difference in an SE", 100 * max(errors), "%", most=3)


def _beside_r(folder: Path) -> Iterator[Measure]:
    in_r = _in_r(REFERENCE / "ovenbird", [1] * 4, OVENBIRD_FITS)
    for model, theirs in in_r.items():
        ours, their_s = seconds(_fit(REFERENCE / "ovenbird", model), 9), theirs.seconds.iloc[0]
        yield Measure(f"ovenbirds, {model} ({ours:.3f} s, {their_s:.1f} s)", their_s / ours, "x", least=30)
    yield from _agreement("ovenbirds", REFERENCE / "ovenbird", in_r)

    traps, days = lattice(5, 25), [30, 61, 15, 45]
    traps.to_csv(folder / "traps.csv", index=False)
    population = Population(density=15, sigma_m=20, trap_deaths=0.05)
    captures(traps, days, population, seed=3, nights=3).to_csv(folder / "captures.csv", index=False)
    x, y = np.mgrid[-70:171:20, -70:171:20].reshape(2, -1)
    pd.DataFrame({"x": x, "y": y}).to_csv(folder / "mask.csv", index=False)
    in_r = _in_r(folder, [gap / MONTH_DAYS for gap in days], SIMULATED_FITS)
    yield from _agreement("simulated, with unequal intervals and deaths in traps", folder, in_r)


def _by_sessions(model: str) -> Measure:
    traps, times = lattice(10), []
    for sessions in (10, 40):
        sheet = captures(traps, [30] * (sessions - 1), Population(), seed=1)
        times.append(seconds(partial(spatialcr.survival, traps, sheet, model=model)))
    name = f"forty sessions over ten, {model} ({times[1]:.2f} s, {times[0]:.2f} s)"
    return Measure(name, times[1] / times[0], "x", most=20)


def _neon(folder: Path) -> Iterator[Measure]:
    imported = spatialcr.import_neon(REFERENCE / "neon", out=folder)
    imported.captures[imported.captures.species == "PELE"].to_csv(folder / "mice.csv", index=False)
    study = [*COMMAND, "survival", folder / "traps.gpkg", "--effort", folder / "effort.csv", "--out", folder / "result"]
    for name, arguments in {
        "white-footed mice": [folder / "mice.csv"],
        "white-footed mice, phi and f by period": [folder / "mice.csv", "--model", "phi ~ period; f ~ period"],
        "white-footed mice, phi and f by session": [folder / "mice.csv", "--model", "phi ~ session; f ~ session"],
        "every species": [folder / "captures.csv", "--by", "species"],
    }.items():
        yield Measure(
            f"NEON, whole command with the report: {name}", command_cost([*study, *arguments])[0], "s", most=60
        )


def measures() -> Iterator[Measure]:
    with tempfile.TemporaryDirectory() as folder:
        if _has_opencr():
            yield from _beside_r(Path(folder))
        else:
            print("openCR is not installed, so the comparison with it is left out.")
    yield from map(_by_sessions, ("f ~ 1", "phi ~ session; f ~ session"))
    with tempfile.TemporaryDirectory() as folder:
        yield from _neon(Path(folder))
