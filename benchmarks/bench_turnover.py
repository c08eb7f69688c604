"""Survival, recruitment and density from the open model, against the truth of simulated studies of six trips."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from harness import ROOT, Measure, means_of

import spatialcr

sys.path.append(str(ROOT / "tests"))
from open_studies import MONTH_DAYS, Population, captures, lattice

REPLICATES = 300
EVEN, UNEVEN = (30,) * 5, (21, 35, 90, 28, 45)


@dataclass(frozen=True)
class Scenario:
    """What is ``judged`` has a target. The true density is that of a population from which the traps take none."""

    population: Population
    days: tuple[int, ...] = EVEN
    grids: int = 1
    side: int = 8
    model: str = "f ~ 1"
    judged: tuple[str, ...] = ("survival", "density")


BOOM = Population(density=12, recruitment=(0.05, 0.9, 0.8, 0.1, 0.02))
SCENARIOS = {
    "steady": Scenario(Population()),
    "uneven trips, growing": Scenario(Population(15, 0.8, 0.3), UNEVEN),
    "six sparse grids": Scenario(Population(density=5), grids=6, side=6),
    "boom and bust, f ~ session": Scenario(BOOM, model="f ~ session"),
    "boom and bust, constant f": Scenario(BOOM, judged=()),
    "2% of captures die": Scenario(Population(trap_deaths=0.02), judged=("survival",)),
    "few animals, phi and f by session": Scenario(
        Population(density=8, survival=0.8, recruitment=0.2), model="phi ~ session; f ~ session", judged=()
    ),
    **{f"ranges shift by {share} sigma": Scenario(Population(shift_m=15 * share), judged=()) for share in (0.5, 1, 2)},
}


def _truths(scenario: Scenario) -> dict[str, np.ndarray]:
    population, intervals = scenario.population, len(scenario.days)
    return {
        "survival": np.broadcast_to(population.survival, intervals),
        "recruitment": np.broadcast_to(population.recruitment, intervals),
        "growth": np.broadcast_to(population.growth(1), intervals),
        "density": population.densities(np.array(scenario.days) / MONTH_DAYS),
    }


def one_study(name: str, number: int) -> dict:
    """Four nights on each trip, with traps 20 m apart."""
    scenario, seed = SCENARIOS[name], [18, list(SCENARIOS).index(name), number]
    grids = [lattice(scenario.side, grid=f"G{grid}-", east_m=2000 * grid) for grid in range(scenario.grids)]
    sheets = [
        captures(traps, scenario.days, scenario.population, [*seed, grid], prefix=f"{grid}.")
        for grid, traps in enumerate(grids)
    ]
    result = spatialcr.survival(
        pd.concat(grids), pd.concat(sheets), model=scenario.model, time_unit="month", occasions=4, workers=1
    )
    codes = {finding.code for finding in result.findings}
    found = {"refused": not result.estimates, "shift": "ranges-shift" in codes, "poor_fit": "poor-fit" in codes}
    rows = result.to_frame()
    for parameter, truths in _truths(scenario).items() if result.estimates else ():
        own = rows[rows.parameter == parameter]
        truth = truths[own.session.astype(int) - 1]
        found[f"{parameter} bias"] = own.estimate.sum() / truth.sum() - 1
        found[f"{parameter} coverage"] = ((own.lower <= truth) & (truth <= own.upper)).mean()
    return found


def measures(replicates: int = REPLICATES) -> Iterator[Measure]:
    for name, scenario in SCENARIOS.items():
        found = 100 * means_of(partial(one_study, name), replicates)
        for parameter in ("survival", "density", "recruitment", "growth"):
            is_judged = parameter in scenario.judged
            bias, coverage = ({"least": -4, "most": 4}, {"least": 90, "most": 98}) if is_judged else ({}, {})
            yield Measure(f"{name}: bias of {parameter}", found[f"{parameter} bias"], "%", **bias)
            yield Measure(f"{name}: coverage of {parameter}", found[f"{parameter} coverage"], "%", **coverage)
        yield Measure(f"{name}: no estimate", found.refused, "%", most=1 if scenario.judged else None)
        yield Measure(f"{name}: warned that ranges shift", found["shift"], "%")
        yield Measure(f"{name}: warned of poor fit", found.poor_fit, "%")
