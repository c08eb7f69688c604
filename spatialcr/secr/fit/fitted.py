"""A fitted model, with the data that it was fitted to."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.spatial import cKDTree

from spatialcr.arrays import Array
from spatialcr.geometry.mask import Mask
from spatialcr.secr.fit.density import FittedDensity
from spatialcr.secr.fit.objective import Likelihood
from spatialcr.secr.fit.sampling import Sampled, sampled_by
from spatialcr.secr.likelihood.total import Point
from spatialcr.secr.model.terms import Terms
from spatialcr.study.session import Session

_MOST_SESSIONS_COMPARED = 40


@dataclass(kw_only=True)
class Fitted:
    """``last_point`` is a short step from the maximum. ``mask_change`` is the last check's, in ``mask_round``.

    ``given_coefficients`` belong to a part of the data that was taken out of ``log_likelihood``.
    """

    likelihood: Likelihood
    density: FittedDensity
    last_point: Point
    log_likelihood: float
    mask_change: float | None = None
    mask_round: int = 0
    given_coefficients: int = 0

    @property
    def terms(self) -> Terms:
        """The model."""
        return self.density.terms

    @property
    def beta(self) -> Array:
        """The coefficients."""
        return self.density.beta

    @cached_property
    def sessions(self) -> list[Session]:
        """The sessions of the fit, block after block."""
        return [session for part in self.likelihood.parts.parts for group in part.groups for session in group]

    @property
    def animals(self) -> int:
        """The number caught, over all sessions."""
        return int(self.last_point.uncaught.caught_alike.sum())

    @property
    def coefficients(self) -> int:
        """How many were estimated. Under the full likelihood, each session's own density is one."""
        levels = 0 if self.terms.plan.conditional else len(self.density.levels)
        return len(self.beta) + levels - self.given_coefficients

    @property
    def aicc(self) -> float:
        """Akaike's criterion for small samples, with the animals as the sample."""
        count, spare = self.coefficients, self.animals - self.coefficients - 1
        return -2 * self.log_likelihood + 2 * count + (2 * count * (count + 1) / spare if spare > 0 else math.inf)

    @cached_property
    def sigmas_m(self) -> tuple[float, float]:
        """The smallest and largest sigma."""
        return self.likelihood.rows.sigmas_m(self.beta)

    @property
    def buffer_m(self) -> float | None:
        """None for a mask that the user gave."""
        return None if self.sessions[0].landscape.given_mask is not None else self.likelihood.size.buffer_m

    @cached_property
    def sampled(self) -> Sampled:
        """What each session sampled."""
        work = partial(sampled_by, size=self.likelihood.size, sigma_m=self.sigmas_m[1], beta=self.beta)
        found = self.likelihood.parts.each(work)
        sessions = {name: sampling for one in found for name, sampling in one.sessions.items()}
        return Sampled(sessions, cells=sum(one.cells for one in found), cell_m=found[0].cell_m)

    def mask_record(self) -> dict[str, float | None]:
        """Its masks, as they stand in a result's details."""
        return {
            "cells": self.sampled.cells,
            "cell_m": self.sampled.cell_m,
            "buffer_m": self.buffer_m,
            "last_change": self.mask_change,
        }

    def mask_of(self, session: Session) -> Mask:
        """The cells around one session's traps."""
        return self.likelihood.size.around(session, self.terms.covariates.names("cell"))

    def _change_in(self, session: Session, before: Fitted) -> float:
        """The largest relative change in density near its traps, in any class that is determined at all well."""
        mask = before.mask_of(session)
        distance = cKDTree(session.traps.xy).query(mask.xy)[0]
        near, changes = mask.take(distance <= np.median(distance)), []
        classes = [near.take(near.values["habitat"] == name) for name in self.terms.habitats]
        for cells in [near, *filter(len, classes)]:
            density, log_se = self.density.mean(session, cells)
            if cells is near or log_se < 0.5:
                changes.append(abs(density / before.density.mean(session, cells)[0] - 1))
        return max(changes)

    def change_from(self, before: Fitted) -> float:
        """The relative change in density, as the root mean square over the sessions."""
        with_catch = [session for session in self.sessions if len(session.animals)]
        compared = with_catch[:: len(with_catch) // _MOST_SESSIONS_COMPARED + 1]
        changes = [self._change_in(session, before) for session in compared]
        return math.hypot(*changes) / math.sqrt(max(len(changes), 1))
