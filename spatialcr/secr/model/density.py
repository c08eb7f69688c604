"""A fitted formula for density alone, as plain data. It holds nothing of detection, the traps or the captures."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_softmax

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate, listing
from spatialcr.formula.design import CodedTerm, Factor, Values, level_name
from spatialcr.geometry.axes import Axes
from spatialcr.inference.mixed import root_of
from spatialcr.secr.model.terms import GROUND, Terms, design_of
from spatialcr.wording import named


@dataclass(frozen=True)
class SessionLevel:
    """What is added to a session's log density when it is worked out from the catch, whose variance that adds."""

    log_density: float
    gradient: Array  # coefficients
    count_variance: float


@dataclass(frozen=True)
class LogDensity:
    """Log density at some places, its gradient by the coefficients, and the variance that the catch adds."""

    value: Array  # places
    gradient: Array  # places × coefficients
    count_variance: float

    def mean(self, area_ha: Array) -> LogDensity:
        """Eq. 15: the mean density over the places, as one place."""
        animals = np.exp(self.value) * area_ha
        total = animals.sum()
        if not 0 < total < math.inf:
            return LogDensity(np.array([-math.inf]), np.zeros((1, self.gradient.shape[1])), math.inf)
        return LogDensity(np.log([total / area_ha.sum()]), (animals @ self.gradient / total)[None], self.count_variance)

    def variance(self, covariance: Array) -> Array:
        """At each place, by the delta method."""
        return np.maximum(((self.gradient @ covariance) * self.gradient).sum(axis=1), 0) + self.count_variance


@dataclass(frozen=True, kw_only=True)
class DensityFormula:
    """``parts`` has the terms of D, of its GROUND and of pmix, each with the places of its coefficients.

    ``levels`` has each session with a catch where sessions have densities of their own, and is otherwise None.
    """

    parts: dict[str, list[tuple[CodedTerm, Array]]]
    classes: int
    class_values: dict[str, Array]  # classes
    shares_density: bool
    unit_names: list[str]
    cell_names: list[str]
    axes: Axes
    names: list[str]  # coefficients
    beta: Array  # coefficients
    covariance: Array  # coefficients × coefficients
    levels: dict[str, SessionLevel] | None

    @classmethod
    def of(cls, terms: Terms, beta: Array, covariance: Array, levels: dict[str, SessionLevel]) -> DensityFormula:
        """From a whole model."""
        covariates = terms.covariates
        return cls(
            parts={part: terms.part(part) for part in ("D", GROUND, "pmix")},
            classes=covariates.classes,
            class_values=covariates.of_classes(np.arange(covariates.classes)),
            shares_density=covariates.classes > 1 and not terms.has_density_by_class,
            unit_names=covariates.names("session", "D", "pmix"),
            cell_names=covariates.names("cell"),
            axes=covariates.axes,
            names=terms.names,
            beta=beta,
            covariance=covariance,
            levels=levels if terms.sums_sessions else None,
        )

    @cached_property
    def root_of_covariance(self) -> Array:
        """A matrix whose product with its transpose is the covariance."""
        return root_of(self.covariance)

    def knows(self, session: str) -> bool:
        """False for a session that has a density of its own, and caught nothing."""
        return self.levels is None or session in self.levels

    def level(self, session: str) -> SessionLevel:
        """What a session's catch adds."""
        if self.levels is None:
            return SessionLevel(log_density=0.0, gradient=np.zeros(len(self.beta)), count_variance=0.0)
        return self.levels[session]

    def check_levels(self, of_cells: Values) -> None:
        """Raises NoEstimate if a factor of the ground has a value at some cells that the fit never met."""
        factors = (one for term, _ in self.parts[GROUND] for one, _ in term.factors if isinstance(one, Factor))
        for factor in (one for one in factors if one.name in of_cells and one.name != "habitat"):
            if unknown := {*of_cells[factor.name].tolist()} - {*factor.number}:
                levels = listing(sorted(map(level_name, unknown)))
                raise NoEstimate(f'"{factor.name}" is {levels} on some of that ground, and never so near the traps.')

    def _of_classes(self, values: Values) -> tuple[Array, Array]:
        """Each class's log density apart from the ground, and its gradient: classes × coefficients."""
        density, share = (design_of(self.parts[part], values, self.classes) for part in ("D", "pmix"))
        logs, slopes = density.link(self.beta), density.in_full(len(self.beta))
        if self.shares_density:
            log_shares, rows = log_softmax(share.link(self.beta)), share.in_full(len(self.beta))
            logs, slopes = logs + log_shares, slopes + rows - np.exp(log_shares) @ rows
        return logs, slopes

    def given(
        self,
        level: SessionLevel,
        of_session: Mapping[str, Array],
        of_cells: Mapping[str, Array],
        places: int,
        animal_class: int | None,
    ) -> LogDensity:
        """The density of one class of animal, or of all, where the covariates have some values."""
        if places * sum(len(columns) for _, columns in self.parts[GROUND]) > limits.SECR_PAIRS / 2:
            raise NoEstimate(f"D has too many terms for so many cells. Raise {named('cell_size')}, or simplify it.")
        values = {**{name: own[:1].repeat(self.classes) for name, own in of_session.items()}, **self.class_values}
        crossed = {name for term, _ in self.parts[GROUND] for name in term.names} & {*values}
        (logs, slopes), members = (
            self._of_classes(values),
            range(self.classes) if animal_class is None else [animal_class],
        )
        ground = [
            design_of(
                self.parts[GROUND],
                {**of_cells, **{name: values[name][[member]].repeat(places) for name in crossed}},
                places,
            )
            for member in members
        ]
        by_class = np.array([logs[member] + own.link(self.beta) for member, own in zip(members, ground)])
        value = np.logaddexp.reduce(by_class, axis=0)
        gradient = np.tile(level.gradient, (places, 1))
        for member, own, share in zip(members, ground, np.exp(by_class - value)):
            gradient += share[:, None] * (slopes[member] + own.in_full(len(self.beta)))
        return LogDensity(level.log_density + value, gradient, level.count_variance)
