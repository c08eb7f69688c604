"""What a fit says of some ground. Table rows, means, maps and totals are all made of these."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from spatialcr.arrays import Array
from spatialcr.estimators.interval import Value
from spatialcr.geometry.mask import Mask
from spatialcr.study.ground import Ground
from spatialcr.study.session import Session


class Surface(Protocol):
    """A density that varies within habitat classes."""

    def at(self, session: Session, xy: Array) -> tuple[Array, Array]:
        """Density per ha and its standard error at some points."""


class Reach(Protocol):
    """A fit's density far from the traps. Its errors are multiples of independent sources."""

    @property
    def covariates(self) -> list[str]:
        """What density depends on that varies over the ground, beside the class."""

    @property
    def sources(self) -> int:
        """How many sources of error there are."""

    @property
    def differs_by_session(self) -> bool:
        """Whether the user's own model gives each session its density."""

    def at(self, session: Session, cells: Mask) -> tuple[Array, Array]:
        """Density per ha at each cell, and its errors: cells × sources."""

    def catch(self, session: Session) -> tuple[float, Array] | None:
        """The number of animals that the model expects it to catch, with its errors. None if the catch sets density."""


@dataclass(frozen=True, kw_only=True)
class Errors:
    """What ties a prediction to the others of one fit. The covariance of two is the dot product of their ``shared``.

    One that ``is_from_own_catch`` also has the Poisson error of its session's count, which no other session shares.
    """

    shared: Array  # sources of error, per ha; or a single 0
    is_from_own_catch: bool


@dataclass(frozen=True)
class Prediction:
    """The mean density over some ground in one session, and its surface if it is not even there.

    It has ``errors`` if several sessions were fitted together.
    """

    ground: Ground
    density_per_ha: Value
    surface: Surface | None = None
    details: dict[str, Any] = field(default_factory=dict)
    errors: Errors | None = None

    @property
    def abundance(self) -> Value:
        """The number of animals expected on the ground."""
        return self.density_per_ha.scaled(self.ground.area_ha)

    def at(self, session: Session, xy: Array) -> tuple[Array, Array]:
        """Density per ha and its standard error at points of the ground."""
        if self.surface is not None:
            return self.surface.at(session, xy)
        return np.full(len(xy), self.density_per_ha.estimate), np.full(len(xy), self.density_per_ha.se)
