"""Replicates of one scenario, and how close each method came."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

from spatialcr.progress import Progress
from spatialcr.simulation.contestants import Contest, Guess
from spatialcr.simulation.scenario import Behaviour, Density
from spatialcr.simulation.trapping import trap
from spatialcr.study.detectors import DETECTORS
from spatialcr.study.session import Session

_MEANS = ("deviation", "chi_squared", "percent_bias", "coverage")


@dataclass(frozen=True)
class Experiment:
    """A scenario: a design, the animals on it, and the methods to try."""

    name: str
    design: Session
    density_per_ha: Density
    behaviour: Behaviour
    methods: tuple[str, ...]

    @property
    def classes(self) -> list[str]:
        """The classes whose density is scored."""
        given = self.density_per_ha
        return sorted(name for name in given if given[name] > 0) if isinstance(given, Mapping) else []

    def truth(self, guess: Guess) -> float:
        """The expected density where and when a guess is for. Without a night, it is the mean over the trapping."""
        given, nights = self.density_per_ha, self.design.first_phase()
        growth = fmean(map(self.behaviour.growth, nights if guess.night is None else [guess.night]))
        if not isinstance(given, Mapping):
            return given * growth
        assert self.design.habitat is not None
        areas = (
            {guess.habitat: 1.0}
            if guess.habitat
            else {name: part.area for name, part in self.design.habitat.cut(guess.ground).items()}
        )
        return growth * sum(given[name] * area for name, area in areas.items()) / sum(areas.values())


def _marks(experiment: Experiment, guesses: list[Guess]) -> dict[str, float]:
    """The three scores of Scott et al. (1978), and ours, over the days for which there is an estimate."""
    rows = np.array([(guess.density_per_ha, guess.lower, guess.upper, experiment.truth(guess)) for guess in guesses])
    if not len(rows) or not rows[:, 3].all():
        return {}
    estimate, lower, upper, truth = rows.T
    return {
        "estimate": estimate.mean(),
        "truth": truth.mean(),
        "deviation": (estimate - truth).sum(),
        "chi_squared": ((estimate - truth) ** 2 / truth).sum(),
        "percent_bias": 100 * (estimate / truth - 1).mean(),
        "squared_error": ((estimate / truth - 1) ** 2).mean(),
        "coverage": ((lower <= truth) & (truth <= upper)).mean(),
    }


def replicates(experiment: Experiment, seed: int, numbers: range, progress: Progress) -> list[dict[str, Any]]:
    """A row for each replicate, method and class. Its animals depend only on the seed, its number and the scenario."""
    behaviour, rows = experiment.behaviour, []
    for number in numbers:
        rng = np.random.default_rng([seed, zlib.crc32(experiment.name.encode(errors="replace")), number])
        session = trap(experiment.design, experiment.density_per_ha, behaviour, rng).session
        contest = Contest(session, DETECTORS[behaviour.detector], bool(behaviour.births or behaviour.deaths))
        for method in experiment.methods:
            for habitat in [None, *experiment.classes]:
                labels = {"scenario": experiment.name, "method": method, "habitat": habitat, "replicate": number + 1}
                marks = _marks(experiment, [guess for guess in contest.guesses(method) if guess.habitat == habitat])
                rows.append({**labels, "animals": len(session.animals), **marks})
    return rows


def _with_error(name: str, values: pd.Series) -> dict[str, float]:
    return {name: values.mean(), f"{name}_se": values.sem()}


def _score(runs: pd.DataFrame) -> dict[str, Any]:
    rmse = 100 * math.sqrt(runs["squared_error"].mean())
    scores = {"replicates": len(runs), "animals": runs["animals"].mean(), "truth": runs["truth"].mean()}
    for name in _MEANS:
        scores.update(_with_error(name, runs[name]))
    scores.update(rmse_percent=rmse, rmse_percent_se=100**2 * runs["squared_error"].sem() / (2 * rmse) if rmse else 0.0)
    return {**scores, **_with_error("no_estimate", runs["estimate"].isna())}


def as_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """The replicates' rows, with NaN where there was no estimate."""
    columns = ["scenario", "method", "habitat", "replicate", "animals", "estimate", "truth", *_MEANS, "squared_error"]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[5:], float))


def scores(runs: pd.DataFrame) -> list[dict[str, Any]]:
    """The mean of each score over the replicates that gave an estimate, and its Monte Carlo error."""
    groups = runs.groupby(["scenario", "method", runs["habitat"].fillna("")], sort=False)
    return [
        {"scenario": scenario, "method": method, "habitat": habitat or None, **_score(own)}
        for (scenario, method, habitat), own in groups
    ]
