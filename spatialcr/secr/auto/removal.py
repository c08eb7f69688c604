"""Removal on a grid alone, which shows sigma only by the extra catch at the edge."""

from __future__ import annotations

import math
from dataclasses import replace

import shapely

from spatialcr.errors import NoEstimate
from spatialcr.progress import silent
from spatialcr.secr.fit.fitted import Fitted
from spatialcr.secr.fit.search import Fitter
from spatialcr.study.movement import movers
from spatialcr.study.session import Session

_WIDE_SIGMA_IN_WIDTHS = 0.25
_DEVIANCE_THAT_RULES_IT_OUT = 6.63
"""Chi-squared at 1%."""


def _width_m(session: Session) -> float:
    """The side of a square with the array's area, but no more than its narrowest width allows."""
    hull = shapely.multipoints(session.traps.xy).convex_hull
    return min(math.sqrt(hull.area), 4 * hull.area / max(hull.length, 1e-9))


def check_edge_effect(fitted: Fitted) -> None:
    """Raises NoEstimate unless the catch rules out home ranges as wide as the grid.

    Animals that range so far are caught evenly all over it, as those that hardly move are. The fit then often takes
    the one for the other, and gives twice the density with a narrow interval.
    """
    sessions, plan = fitted.sessions, fitted.terms.plan
    has_lines = any(session.traps.with_role("assessment").any() for session in sessions)
    if plan.sigma_m is not None or has_lines or movers(sessions):
        return
    wide_m = _WIDE_SIGMA_IN_WIDTHS * _width_m(max(sessions, key=lambda session: len(session.animals)))
    if not plan.kernel.has_z:
        wide_m *= 2 / plan.kernel.reach_m(1.0, 2.0)  # 1 for the half-normal curve, which falls by exp(2) at 2 sigma.
    if fitted.sigmas_m[1] < wide_m:
        fitter = Fitter.of(fitted.terms.model, sessions, replace(plan, sigma_m=wide_m), silent, None)
        if 2 * (fitted.log_likelihood - fitter.rough(fitter.parts).log_likelihood) > _DEVIANCE_THAT_RULES_IT_OUT:
            return
    raise NoEstimate(
        "Removal on a grid shows the size of a home range only by the extra catch at the edge, and this catch cannot "
        "rule out ranges as wide as the grid."
    )
