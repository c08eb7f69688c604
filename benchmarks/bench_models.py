"""Single-catch traps and the bootstrap test of fit, against the truth of simulations."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import shapely
from harness import Measure

import spatialcr
from spatialcr.batch.run import run_tasks
from spatialcr.batch.settings import Where
from spatialcr.geometry.habitat import Habitat
from spatialcr.methods.run import analyse_together
from spatialcr.methods.settings import Settings
from spatialcr.progress import Progress, silent
from spatialcr.read.assembly.study import design_of
from spatialcr.secr.fitting.filling import own_occupants
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.study.detectors import DETECTORS
from spatialcr.study.session import Session
from spatialcr.study.study import Study

REPLICATES, IN_A_TASK = 400, 25
TRUTH = {"poor": 20.0, "rich": 80.0}
# The spacing in metres, g0, and the density of another species in both habitats.
FILLING = {
    "half full": (12, 0.15, 0),
    "two thirds full": (17, 0.26, 0),
    "four fifths full": (22, 0.45, 0),
    "another species too": (12, 0.15, 30),
}
MISFITS = {
    "as assumed": {},
    "animals differ in boldness": {"individual_variation": 0.7},
    "nights differ": {"daily_variation": 0.5},
    "long-tailed ranges": {"range_shape": "exponential", "sigma": 9, "g0": 0.4},
}


def _grid(spacing_m: float) -> Session:
    return design_of(spatialcr.layout(rows=12, columns=12, spacing=spacing_m).traps, nights=5)


def _in_two_habitats(spacing_m: float) -> Session:
    design = _grid(spacing_m)
    x, y = design.traps.xy.mean(axis=0)
    halves = {"poor": shapely.box(x - 900, y - 900, x, y + 900), "rich": shapely.box(x, y - 900, x + 900, y + 900)}
    return replace(design, habitat=Habitat(halves, shapely.box(x - 900, y - 900, x + 900, y + 900)))


def _filling(name: str, seeds: range, progress: Progress) -> list[list[float]]:
    """For each study: the share of traps full, and each detector's error and coverage in each class."""
    spacing_m, g0, others = FILLING[name]
    design, rows = _in_two_habitats(spacing_m), []
    for seed in seeds:
        rng = np.random.default_rng([1, seed])
        together = {habitat: density + others for habitat, density in TRUTH.items()}
        trapped = trap(design, together, Behaviour(sigma=15, g0=g0, detector="single"), rng)
        session, home = trapped.session, [int(one[1:]) - 1 for one in trapped.session.animals.names]
        own_share = [TRUTH[habitat] / together[habitat] for habitat in design.habitat.class_at(trapped.stays.xy[home])]
        is_own = rng.random(len(home)) < own_share
        session = replace(session.with_captures(is_own[session.captures.animal]), occupants=own_occupants(session))
        row = [session.occupants.mean()]
        for detector in ("single", "multi"):
            (result,) = analyse_together(Study([session], DETECTORS[detector]), Settings(method=["secr"]))
            for one in result.methods[0].estimates[1:]:
                row += [one.density_per_ha / TRUTH[one.habitat] - 1, one.lower <= TRUTH[one.habitat] <= one.upper]
        rows.append(row)
    return rows


def _rejected(name: str, seeds: range, progress: Progress) -> list[bool]:
    design, behaviour, rejected = _grid(15), Behaviour(**{"sigma": 15, "g0": 0.15, **MISFITS[name]}), []
    for seed in seeds:
        session = trap(design, 15.0, behaviour, np.random.default_rng([2, seed])).session
        (result,) = analyse_together(Study([session]), Settings(method=["secr"], bootstrap=99))
        rejected.append(result.methods[0].estimates[0].details["bootstrap_test"]["p"] <= 0.05)
    return rejected


def _percent(work: partial, replicates: int) -> np.ndarray:
    tasks = [partial(work, range(start, start + IN_A_TASK)) for start in range(0, replicates, IN_A_TASK)]
    return 100 * np.mean([row for rows in run_tasks(tasks, Where(), silent, "batches") for row in rows], axis=0)


def measures() -> Iterator[Measure]:
    for name in FILLING:
        full, *scores = _percent(partial(_filling, name), REPLICATES)
        yield Measure(f"{name}: traps occupied", full, "%")
        for detector, by_class in zip(("single", "multi"), np.reshape(scores, (2, 2, 2))):
            has_target = detector == "single" and name != "four fifths full"
            for habitat, (bias, coverage) in zip(TRUTH, by_class):
                label = f"{name}, as {detector}, {habitat}"
                yield Measure(f"{label}: bias", bias, "%", *((5, -5) if has_target else ()))
                yield Measure(f"{label}: coverage", coverage, "%", *((98, 92) if has_target else ()))
    for name in MISFITS:
        rejected = float(_percent(partial(_rejected, name), REPLICATES // 2))
        yield Measure(
            f"bootstrap test at 5%, {name}: rejected", rejected, "%", most=9 if name == "as assumed" else None
        )
