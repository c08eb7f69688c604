"""A session as the density methods see it, with what they share worked out once."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import shapely

from spatialcr.arrays import Array
from spatialcr.classic.settings import Settings
from spatialcr.errors import NoEstimate
from spatialcr.estimators.catalogue import ESTIMATORS
from spatialcr.estimators.histories import Histories
from spatialcr.estimators.interval import Value, chance_in
from spatialcr.geometry import perimeter, zones
from spatialcr.geometry.landscape import Landscape
from spatialcr.geometry.stations import Network, network
from spatialcr.progress import Progress, silent
from spatialcr.study.session import DENSE_ROLES, MAIN_ROLES, Session


@lru_cache(maxsize=8)
def _network(xy: bytes) -> Network:
    return network(np.frombuffer(xy).reshape(-1, 2))


@lru_cache(maxsize=8)
def _perimeter(xy: bytes, kind: str) -> shapely.Geometry:
    draw = {"outline": perimeter.outline, "convex": perimeter.convex, "line": perimeter.as_line}[kind]
    return draw(_network(xy))


def network_of(xy: Array) -> Network:
    """The network of some traps. Sessions on the same traps share it."""
    return _network(xy.astype(float).tobytes())


def histories_of(session: Session) -> Histories:
    """A session's capture histories."""
    return Histories(session.caught(), session.lost())


@dataclass
class Pool:
    """The sessions of a joint analysis, none if a session stands alone, and the work that they share."""

    surveys: list[Survey] = field(default_factory=list)
    detector: str = "multi"
    progress: Progress = silent
    shared: dict[str, Any] = field(default_factory=dict)


@dataclass
class Survey:
    """One session, the settings, and any geometry that the user drew, in ground metres."""

    session: Session
    settings: Settings
    drawn_perimeter: shapely.Geometry | None = None
    given_landscape: Landscape | None = None
    pool: Pool = field(default_factory=Pool, repr=False, compare=False)

    @property
    def companions(self) -> list[Survey]:
        """The other sessions, under ``--joint``."""
        return [other for other in self.pool.surveys if other is not self and self.settings.joint]

    @property
    def landscape(self) -> Landscape:
        """The ground around the traps."""
        return self.given_landscape or Landscape(self.session.habitat, self.session.habitat is not None)

    @cached_property
    def grid(self) -> Session:
        """The session as its grid or census line saw it."""
        main = self.session.traps.with_role(*MAIN_ROLES) & self.session.effort.any(axis=1)
        if not main.any():
            raise NoEstimate('No trap that was set has the role "grid" or "census".')
        return self.session.on_traps(main, with_unlocated=True)

    @property
    def has_dense_line(self) -> bool:
        """Whether other traps around the grid compete with it for animals."""
        return bool(self.session.traps.with_role(*DENSE_ROLES).any())

    @property
    def network(self) -> Network:
        """The grid's stations."""
        return network_of(self.grid.traps.xy)

    def outline_of(self, xy: Array) -> shapely.Geometry:
        """The perimeter of some of the grid's traps."""
        kind = "outline" if self.drawn_perimeter is not None else self.settings.perimeter
        if kind == "outline" and self.grid.traps.with_role("census").all():
            kind = "line"
        return _perimeter(xy.astype(float).tobytes(), kind)

    @cached_property
    def perimeter(self) -> shapely.Geometry:
        """The grid's perimeter."""
        return self.outline_of(self.grid.traps.xy) if self.drawn_perimeter is None else self.drawn_perimeter

    def habitable(self, area: shapely.Geometry) -> shapely.Geometry:
        """The part of an area that can hold animals."""
        return area if self.session.habitat is None else self.session.habitat.clip(area)

    def zone_ha(self, width_m: float, around: shapely.Geometry | None = None) -> float:
        """The habitable area within a width of the perimeter, or of another outline."""
        return zones.hectares(self.habitable(zones.zone(around or self.perimeter, width_m)))

    @property
    def estimator(self) -> str:
        """The name of the abundance estimator in use."""
        return self.settings.abundance or ("zippin" if self.grid.is_removal else "jackknife")

    def abundance_of(self, session: Session, estimator: str | None = None) -> Value:
        """N for the animals of a part of the session."""
        name = estimator or self.estimator
        try:
            return ESTIMATORS[name].value(histories_of(session), self.settings.confidence, self.settings.window)
        except NoEstimate as reason:
            raise NoEstimate(f"No abundance by {name}. {reason}") from None

    def as_a_sample(self, session: Session, estimator: str | None = None) -> Value:
        """N for some ground that stands for more, so that the chance in what it held counts too."""
        is_usual = session is self.grid and estimator is None
        size = self.abundance if is_usual else self.abundance_of(session, estimator)
        if (estimator or self.estimator) == "count":
            size = Value.exact(size.estimate)
        return size.times(chance_in(size.estimate, self.settings.confidence))

    @cached_property
    def abundance(self) -> Value:
        """N for the animals that the grid caught."""
        return self.abundance_of(self.grid)

    @property
    def abundance_sentence(self) -> str:
        """How abundance was estimated, for a methods paragraph."""
        return f"Abundance was estimated by {ESTIMATORS[self.estimator].title}."
