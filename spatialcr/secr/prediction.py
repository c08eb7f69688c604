"""The fit that SECR hands over, and its predictions for any ground."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
import shapely

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate, listing
from spatialcr.estimators.interval import Value
from spatialcr.geometry.mask import Mask
from spatialcr.secr import population
from spatialcr.secr.average import Members, log_density, lognormal, means_over, shared_errors
from spatialcr.secr.fitting.maximum import Coefficients, LogDensity
from spatialcr.secr.fitting.profile import profile_limits
from spatialcr.secr.fitting.selection import Selection
from spatialcr.study.fit import NO_CATCH, OUTSIDE_THE_AREA, Fit
from spatialcr.study.ground import Ground
from spatialcr.study.prediction import Errors, Prediction
from spatialcr.study.session import Session

_LARGEST_LOG_SE = 1.0
"""A density whose 95% interval spans more than a factor of 50 is not reported.

A session's own small catch does not count toward that, since leaving out the poor sessions would raise every mean.
"""


def _cell_names(members: Members) -> list[str]:
    return list(dict.fromkeys(name for _, one in members for name in one.terms.covariates.names("cell")))


@dataclass(kw_only=True)
class SecrFit(Fit):
    """``at_zero`` has the upper limit of each session that caught nothing, and has a density of its own.

    ``selection`` holds the captures, so it is kept only for what needs them: profile limits and realised numbers.
    ``known_classes`` has the habitats whose density each session tells, where that differs between sessions.
    """

    members: Members
    confidence: float
    has_profile_limits: bool = False
    selection: Selection | None = None
    at_zero: dict[str, float] = field(default_factory=dict)
    known_classes: dict[str, frozenset[str]] | None = None
    _profiled: dict[bytes, tuple[float, float]] = field(default_factory=dict)

    @property
    def _habitats(self) -> dict[str, str]:
        return next((one.terms.habitats for _, one in self.members if one.terms.habitats), {})

    @property
    def tells_classes_apart(self) -> bool:
        """Under D ~ habitat, or where each session is known to tell of only some."""
        return bool(self._habitats) or self.known_classes is not None

    @property
    def subgroups(self) -> tuple[str, ...]:
        """The classes of a mixture, if D's formula has them."""
        terms = next((one.terms for _, one in self.members if one.terms.has_density_by_class), None)
        return terms.covariates.mixture.classes if terms and terms.covariates.mixture else ()

    def predict(self, session: Session, ground: Ground) -> Prediction:
        """The fitted density, averaged over the ground."""
        return self._predict(session, ground, None)

    def predict_subgroup(self, session: Session, ground: Ground, subgroup: str) -> Prediction:
        """That of one class of animal."""
        return self._predict(session, ground, self.subgroups.index(subgroup))

    def realised(self, session: Session, ground: Ground) -> Value | None:
        """The animals that lived on the ground, if the fit was made ready for that."""
        if self.selection is None:
            return None
        return population.realised(
            self.selection, session, self._cells(session, ground), ground.polygon, self.confidence
        )

    def _cells(self, session: Session, ground: Ground) -> Mask:
        cells = session.landscape.over(self._parts(session, ground), _cell_names(self.members))
        for _, one in self.members:
            for name, levels in one.terms.unknown_levels(one.terms.covariates.of_cells(session, cells)).items():
                raise NoEstimate(f'"{name}" is {listing(levels)} on some of that ground, and never so near the traps.')
        return cells

    def with_covariates(self, session: Session, cells: Mask) -> Mask:
        """Some cells with the covariates of every model."""
        return session.landscape.with_covariates(cells, _cell_names(self.members))

    def _means(self, session: Session, cells: Mask, animal_class: int | None = None) -> list[LogDensity]:
        """Each model's mean density over some cells."""
        found = [density.at(session, cells, animal_class) for _, density in self.members]
        return means_over(self.members, found, cells.area_ha)

    def is_determined(self, session: Session, cells: Mask) -> bool:
        """Whether the mean density of some cells is known well enough to report."""
        return bool(log_density(self.members, self._means(session, cells))[1][0] <= _LARGEST_LOG_SE)

    def mean_over(self, session: Session, cells: Mask) -> Value | None:
        """The mean density of some cells, or None if it is too poorly known to report."""
        return self._reported(self._means(session, cells), session, cells, None)

    def _reported(
        self, means: list[LogDensity], session: Session, cells: Mask, animal_class: int | None
    ) -> Value | None:
        def mean(density: Coefficients) -> LogDensity:
            return density.at(session, cells, animal_class).mean(cells.area_ha)

        (log_value,), (log_se,) = log_density(self.members, means)
        from_the_catch = max(density.level(session).count_variance for _, density in self.members)
        if not log_se**2 - from_the_catch <= _LARGEST_LOG_SE**2:
            return None
        value = lognormal(log_value, log_se, self.confidence)
        if not (self.has_profile_limits and self.selection):
            return value
        key = np.round([log_value, log_se, *means[0].gradient[0]], 9).tobytes()
        if key not in self._profiled:
            self._profiled[key] = profile_limits(self.selection.best, mean, self.confidence)
        return replace(value, lower=self._profiled[key][0], upper=self._profiled[key][1])

    def _predict(self, session: Session, ground: Ground, animal_class: int | None) -> Prediction:
        if session.name in self.at_zero:
            return self._without_catch(session, ground, animal_class)
        cells = self._cells(session, ground)
        means = self._means(session, cells, animal_class)
        value = self._reported(means, session, cells, animal_class)
        if value is None:
            if animal_class is None and ground == self.account_of(session).area.ground:
                raise NoEstimate("Density is not determined: its interval spans more than a factor of 50.")
            raise NoEstimate(
                "Too few animals were caught there to tell its density: it could be near 0, or far higher."
            )
        surface = None if math.isinf(cells.cell_m) else _Surface(self.members)
        return Prediction(ground, value, surface, errors=self._errors(means, value))

    def _errors(self, means: list[LogDensity], value: Value) -> Errors | None:
        """A session that was fitted alone shares none."""
        if len(self.accounts) < 2:
            return None
        is_from_own_catch = self.members[0][1].terms.sums_sessions
        return Errors(
            shared=value.estimate * shared_errors(self.members, means)[0], is_from_own_catch=is_from_own_catch
        )

    def _without_catch(self, session: Session, ground: Ground, animal_class: int | None) -> Prediction:
        """The other sessions tell how much ground this one sampled, which bounds its density there."""
        if ground != self.account_of(session).area.ground or animal_class is not None:
            raise NoEstimate(NO_CATCH)
        nothing = Errors(shared=np.zeros(1), is_from_own_catch=True)
        return Prediction(ground, Value(0.0, 0.0, 0.0, self.at_zero[session.name]), errors=nothing)

    def _parts(self, session: Session, ground: Ground) -> dict[str, shapely.Geometry]:
        """The polygons to average over. A fitted class outside the sampled area is taken where it comes nearest."""
        name = ground.habitat
        if name is None:
            return ground.parts
        if ground.polygon.is_empty and (name not in self._habitats or self.known_classes is not None):
            raise NoEstimate(OUTSIDE_THE_AREA)
        if self.known_classes is not None:
            if name not in self.known_classes[session.name]:
                raise NoEstimate("Too few traps stand in this class to tell its density from that beside it.")
        elif self._habitats.get(name, name) != name:
            raise NoEstimate("No trap is near enough to sample this class.")
        if not ground.polygon.is_empty:
            return {name: ground.polygon}
        assert session.landscape.habitat is not None
        whole_class = session.landscape.habitat.classes[name]
        link = shapely.shortest_line(whole_class, self.account_of(session).area.uncut)
        return {name: link.buffer(0.5).intersection(whole_class)}


@dataclass(frozen=True)
class _Surface:
    members: Members

    def at(self, session: Session, xy: Array) -> tuple[Array, Array]:
        values = session.landscape.values_at(xy, _cell_names(self.members))
        is_known = np.ones(len(xy), bool)
        for column in values.values():
            if column.dtype != object:
                is_known &= ~np.isnan(column)
        cells = Mask(xy, np.ones(len(xy)), math.inf, values).take(is_known)
        log_value, log_se = np.full((2, len(xy)), np.nan)
        found = [density.at(session, cells) for _, density in self.members]
        log_value[is_known], log_se[is_known] = log_density(self.members, found)
        return np.exp(log_value), np.exp(log_value) * np.sqrt(np.expm1(np.minimum(log_se, 5) ** 2))
