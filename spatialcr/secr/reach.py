"""A spatial fit's density on any ground, with errors that can be added up."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate, listing
from spatialcr.geometry.mask import Mask
from spatialcr.secr.average import Members, shared_errors
from spatialcr.secr.fitting.maximum import LogDensity
from spatialcr.secr.fitting.selection import Selection
from spatialcr.study.session import Session


@dataclass(frozen=True, kw_only=True)
class SecrReach:
    """``catches`` has the log of each session's expected catch by each model, unless density comes from the catch."""

    members: Members
    catches: dict[str, list[LogDensity]]
    differs_by_session: bool

    @classmethod
    def of(cls, selection: Selection, is_the_users_model: bool) -> SecrReach:
        """It holds none of the captures."""
        terms = selection.best.terms
        catches: dict[str, list[LogDensity]] = {}
        for _, fitted in selection.members:
            uncaught, step = fitted.last_point.uncaught, fitted.beta - fitted.last_point.beta
            if not fitted.terms.sums_sessions:
                for name, log, gradient in zip(uncaught.session.tolist(), uncaught.log, uncaught.gradient):
                    catch = LogDensity(np.array([log + gradient @ step]), gradient[None], 0.0)
                    catches.setdefault(name, []).append(catch)
        by_session = len(selection.best.sessions) > 1 and (terms.sums_sessions or "Session" in terms.model.names("D"))
        return cls(
            members=[(weight, fitted.density) for weight, fitted in selection.members],
            catches={name: own for name, own in catches.items() if len(own) == len(selection.members)},
            differs_by_session=is_the_users_model and by_session,
        )

    @property
    def covariates(self) -> list[str]:
        """What density depends on that varies over the ground, beside the class."""
        names = (name for _, density in self.members for name in density.terms.covariates.names("cell"))
        return [name for name in dict.fromkeys(names) if name != "habitat"]

    @property
    def sources(self) -> int:
        """How many sources of error there are."""
        return sum(len(density.beta) + 1 for _, density in self.members)

    def _with_errors(self, found: list[LogDensity]) -> tuple[Array, Array]:
        value = np.exp(sum(weight * one.value for (weight, _), one in zip(self.members, found)))
        return value, value[:, None] * shared_errors(self.members, found)

    def at(self, session: Session, cells: Mask) -> tuple[Array, Array]:
        """Density per ha at each cell, and its errors: cells × sources."""
        if not all(density.knows(session) for _, density in self.members):
            return np.zeros(len(cells)), np.zeros((len(cells), self.sources))
        for _, density in self.members:
            for name, levels in density.terms.unknown_levels(density.terms.covariates.of_cells(session, cells)).items():
                raise NoEstimate(f'"{name}" is {listing(levels)} on some of the ground, and never so near the traps.')
        return self._with_errors([density.at(session, cells) for _, density in self.members])

    def catch(self, session: Session) -> tuple[float, Array] | None:
        """The number of animals that the model expects it to catch, with its errors. None if the catch sets density."""
        if session.name not in self.catches:
            return None
        (expected,), (errors,) = self._with_errors(self.catches[session.name])
        return (float(expected), errors) if math.isfinite(expected) else None
