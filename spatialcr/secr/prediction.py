"""The fit that SECR hands over, and its predictions for any ground."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import shapely

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.estimators.interval import Value, poisson_limits, z_for
from spatialcr.secr.fit.density import FittedDensity
from spatialcr.study.fit import NO_CATCH, OUTSIDE_THE_AREA, Fit
from spatialcr.study.ground import Ground
from spatialcr.study.prediction import Prediction
from spatialcr.study.session import Session

_LARGEST_LOG_SE = 1.0
"""A density whose 95% interval spans more than a factor of 50 is not reported."""


@dataclass(kw_only=True)
class SecrFit(Fit):
    """``at_zero`` has the sessions that caught nothing, and that the model gives a density of their own."""

    density: FittedDensity
    confidence: float
    at_zero: set[str] = field(default_factory=set)

    @property
    def reaches_beyond_the_traps(self) -> bool:
        """The model holds wherever its covariates are known."""
        return True

    @property
    def tells_classes_apart(self) -> bool:
        """Only under D ~ habitat."""
        return bool(self.density.classes)

    def predict(self, session: Session, ground: Ground) -> Prediction:
        """The fitted density, averaged over the ground, with limits on the log scale."""
        if session.name in self.at_zero:
            return self._without_catch(session, ground)
        cells = session.landscape.over(self._parts(session, ground), self.density.terms.model.terms("D"))
        density, log_se = self.density.mean(session.name, cells)
        if not log_se <= _LARGEST_LOG_SE:
            if ground == self.account_of(session).area.ground:
                raise NoEstimate("Density is not determined: its interval spans more than a factor of 50.")
            raise NoEstimate(
                "Too few animals were caught there to tell its density: it could be near 0, or far higher."
            )
        factor = math.exp(z_for(self.confidence) * log_se)
        value = Value(density, density * math.sqrt(math.expm1(log_se**2)), density / factor, density * factor)
        is_even = math.isinf(cells.cell_m)
        return Prediction(ground, value, surface=None if is_even else _Surface(self.density))

    def _without_catch(self, session: Session, ground: Ground) -> Prediction:
        """The other sessions tell how much ground this one sampled, which bounds its density there."""
        if ground != self.account_of(session).area.ground:
            raise NoEstimate(NO_CATCH)
        upper = poisson_limits(0, self.confidence)[1] / self.density.sessions[session.name].effective_area_ha
        return Prediction(ground, Value(0.0, 0.0, 0.0, upper))

    def _parts(self, session: Session, ground: Ground) -> dict[str, shapely.Geometry]:
        """The polygons to average over. A fitted class outside the sampled area is taken where it comes nearest."""
        name = ground.habitat
        if name is None:
            return ground.by_class or {"": ground.polygon}
        if ground.polygon.is_empty and name not in self.density.classes:
            raise NoEstimate(OUTSIDE_THE_AREA)
        if self.density.classes.get(name, name) != name:
            raise NoEstimate("No trap is near enough to sample this class.")
        if not ground.polygon.is_empty:
            return {name: ground.polygon}
        assert session.landscape.habitat is not None
        whole_class = session.landscape.habitat.classes[name]
        link = shapely.shortest_line(whole_class, self.account_of(session).area.uncut)
        return {name: link.buffer(0.5).intersection(whole_class)}


@dataclass(frozen=True)
class _Surface:
    density: FittedDensity

    def at(self, session: Session, xy: Array) -> tuple[Array, Array]:
        values = session.landscape.values_at(xy, self.density.terms.model.terms("D"))
        density, gradient = self.density.at(session.name, values, len(xy))
        log_se = np.minimum(self.density.log_se(session.name, gradient), 5)
        return density, density * np.sqrt(np.expm1(log_se**2))
