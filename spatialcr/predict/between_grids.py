"""Means over grids from one fit, with the variation between grids in their intervals (likelihood.md, eq. 21 and 22)."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from spatialcr.arrays import Array
from spatialcr.estimators.interval import Value, poisson_limits
from spatialcr.inference.sessions import MethodResult
from spatialcr.study.prediction import Prediction
from spatialcr.study.session import Session

_WIDEST_SQUARED_CV = 100.0


def squared_cv_of(seen: Array, expected: Array, *, from_counts: Array, freedom: float) -> float:
    """What the counts' variance leaves unexplained of the residuals (Paule and Mandel 1982)."""

    def excess(squared_cv: float) -> float:
        return float(((seen - expected) ** 2 / (from_counts + squared_cv * expected**2)).sum()) - freedom

    if excess(0) <= 0:
        return 0.0
    return brentq(excess, 0, _WIDEST_SQUARED_CV) if excess(_WIDEST_SQUARED_CV) < 0 else _WIDEST_SQUARED_CV


def share_that_tells(squared_cv: float, expected: Array, from_counts: Array) -> float:
    """How much of the grids' degrees of freedom bears on the CV. A grid with a small catch says little of it."""
    between = squared_cv * expected**2
    return float(np.mean((between / (between + from_counts)) ** 2))


def t_factor(variance: Array, freedom: Array, confidence: float) -> Array:
    """The factor from an estimate to its limits, by Student's t on the variance of its logarithm."""
    return np.exp(np.minimum(stdtrit(np.clip(freedom, 1, 1e9), 0.5 + confidence / 2) * np.sqrt(variance), 50))


def log_scale_factor(variance: Array, between: Array, freedom: float, confidence: float) -> Array:
    """From the variance of a logarithm to its limits. Only the part ``between`` grids has limited ``freedom``."""
    is_uncertain = between > 1e-12 * variance
    of_all = np.where(is_uncertain, freedom * (variance / np.where(is_uncertain, between, 1)) ** 2, 1e9)
    return t_factor(variance, of_all, confidence)


@dataclass(frozen=True, kw_only=True)
class Part:
    """One class in one session: its share of the ground that was sampled, and the prediction for it."""

    share: float
    prediction: Prediction


@dataclass(frozen=True, kw_only=True)
class Sample:
    """One session. ``parts`` has the whole of its ground under None, and each class whose density it tells."""

    grid: str
    caught: int
    parts: dict[str | None, Part]

    @property
    def area_ha(self) -> float:
        """Its effective area."""
        return self.parts[None].prediction.ground.area_ha


def label_of(session: Session) -> str | None:
    """With no map, a session is of the class that most of its traps are said to be in."""
    return Counter(session.habitat_of_traps().tolist()).most_common(1)[0][0] or None


def sample_of(session: Session, best: MethodResult) -> Sample:
    """What one session tells of each class."""
    whole, *classes = best.predictions
    parts: dict[str | None, Part] = {None: Part(share=1.0, prediction=whole)}
    if not whole.ground.by_class:
        parts[label_of(session)] = parts[None]
    elif not len(session.animals) and not classes:  # It has 0 in each class that its traps stand in.
        for name in {*session.habitat_of_traps()} & {*whole.ground.by_class}:
            parts[name] = Part(share=whole.ground.of_class(name).area_ha / whole.ground.area_ha, prediction=whole)
    for prediction in classes:
        if share := prediction.ground.area_ha / whole.ground.area_ha:
            parts[prediction.ground.habitat] = Part(share=share, prediction=prediction)
    return Sample(grid=session.grid, caught=len(session.animals), parts=parts)


class Grids:
    """One group's sessions. Each grid counts once, by the mean of its sessions, and in a class by its share of that."""

    def __init__(self, samples: list[Sample], confidence: float) -> None:
        self.samples, self.confidence = samples, confidence
        self.classes = sorted({name for sample in samples for name in sample.parts if name is not None})
        self.grid = np.unique([sample.grid for sample in samples], return_inverse=True)[1]  # sessions
        self.in_its_grid = 1 / np.bincount(self.grid)[self.grid]  # sessions
        self.area_ha = np.array([sample.area_ha for sample in samples])  # sessions
        self.expected = self._expected()  # sessions
        self.squared_cv, self.freedom, self.freedom_of_cv = self._variation_between_grids()

    def _shares(self, habitat: str | None) -> Array:
        return np.array([sample.parts[habitat].share if habitat in sample.parts else 0.0 for sample in self.samples])

    def _weights(self, habitat: str | None) -> Array:
        weights = self._shares(habitat) * self.in_its_grid
        return weights / weights.sum()

    def _estimate(self, habitat: str | None) -> float:
        parts = (sample.parts.get(habitat) for sample in self.samples)
        return float(
            self._weights(habitat) @ [part.prediction.density_per_ha.estimate if part else 0 for part in parts]
        )

    def _make_up(self) -> Array:
        """Sessions × the shares of each class and, last, of ground that has none."""
        shares = np.column_stack([np.zeros((len(self.samples), 0)), *map(self._shares, self.classes)])
        known = shares.sum(axis=1, keepdims=True)
        return np.hstack([shares / np.maximum(known, 1e-12), known == 0])

    def _expected(self) -> Array:
        """Each session's density, if each class had its mean everywhere."""
        return self._make_up() @ [self._estimate(name) for name in [*self.classes, None]]

    def _variation_between_grids(self) -> tuple[float, float, float]:
        """The squared CV, which all classes share, with the grids' degrees of freedom and its own."""
        caught = np.array([sample.caught for sample in self.samples])
        seen, expected = (
            np.bincount(self.grid, self.in_its_grid * one) for one in (caught / self.area_ha, self.expected)
        )
        from_counts = np.bincount(self.grid, self.in_its_grid**2 * self.expected / self.area_ha)  # grids
        tells = expected > 0
        of_grids = np.column_stack([np.bincount(self.grid, self.in_its_grid * one) for one in self._make_up().T])[tells]
        freedom = int(tells.sum() - np.linalg.matrix_rank(of_grids, tol=0.1)) if tells.any() else 0
        if freedom < 1:
            return 0.0, 0.0, 0.0
        squared_cv = squared_cv_of(seen[tells], expected[tells], from_counts=from_counts[tells], freedom=freedom)
        return squared_cv, freedom, freedom * share_that_tells(squared_cv, expected[tells], from_counts[tells])

    def grids_in(self, habitat: str | None) -> int:
        """How many grids sampled a class."""
        return len(np.unique(self.grid[self._shares(habitat) > 0]))

    def knows_variation_in(self, habitat: str | None) -> bool:
        """If not, a mean holds for the grids that were trapped, and for no other ground."""
        return self.grids_in(habitat) > 1 and self.freedom > 0

    def _variance_of_the_fit(self, habitat: str | None, weights: Array, level: Array) -> float:
        """From the shared coefficients, and from the sessions' own counts.

        A grid catches many of the same animals again. Where no other grid shows what that does, they are taken to
        be all the same.
        """
        shared, of_counts = np.zeros(1), np.zeros(len(weights))
        for place in np.flatnonzero(weights):
            errors = self.samples[place].parts[habitat].prediction.errors
            assert errors is not None
            shared = shared + weights[place] * errors.shared
            if errors.is_from_own_catch and self.expected[place] > 0:
                of_counts[place] = weights[place] * level[place] / math.sqrt(self.expected[place] * self.area_ha[place])
        independent = of_counts if self.knows_variation_in(habitat) else np.bincount(self.grid, of_counts)
        return float(shared @ shared + independent @ independent)

    def mean(self, habitat: str | None) -> Value:
        """The limits are on the log scale."""
        estimate, weights = self._estimate(habitat), self._weights(habitat)
        if estimate == 0:
            return Value(0.0, 0.0, 0.0, poisson_limits(0, self.confidence)[1] / (self._shares(habitat) @ self.area_ha))
        level = self.expected if habitat is None else np.full(len(weights), estimate)  # sessions
        between = 0.0
        if self.knows_variation_in(habitat):
            between = self.squared_cv * float((np.bincount(self.grid, weights * level) ** 2).sum())
        variance = self._variance_of_the_fit(habitat, weights, level) + between
        factor = float(
            log_scale_factor(
                np.array(variance / estimate**2), np.array(between / estimate**2), self.freedom_of_cv, self.confidence
            )
        )
        return Value(estimate, math.sqrt(variance), estimate / factor, estimate * factor)
