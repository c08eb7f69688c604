"""What the default analysis makes of a study's design: its habitats, its layouts, its traps, and removal on a grid."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import shapely

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.progress import silent
from spatialcr.secr.fitting.filling import occupied, own_occupants
from spatialcr.secr.fitting.maximum import LikelihoodFit
from spatialcr.secr.fitting.search import Search
from spatialcr.study.movement import movers, spacing_m
from spatialcr.study.session import Session

_FEWEST_RECAPTURES_IN_A_CLASS = 10


def _recaptures_by_class(session: Session, classes: Array) -> Counter[str]:
    captures = session.captures.located()
    return Counter(classes[captures.trap[1:][np.diff(captures.animal) == 0]].tolist())


def _with_trap_habitat(session: Session, classes: Array) -> Session:
    of_traps = {name: own for name, own in session.traps.covariates.items() if name.casefold() != "habitat"}
    of_session = {name: own for name, own in session.covariates.items() if name.casefold() != "habitat"}
    traps = replace(session.traps, covariates={**of_traps, "habitat": classes})
    return replace(session, traps=traps, covariates=of_session)


def with_detection_classes(sessions: list[Session]) -> tuple[list[Session], list[str]]:
    """The classes that have recaptures enough for detection of their own, and the sessions with those at their traps.

    Any other class counts as the one with the most recaptures. There are none unless there are two.
    """
    classes = [session.habitat_of_traps() for session in sessions]
    recaptures: Counter[str] = Counter()
    for session, own in zip(sessions, classes):
        recaptures.update(_recaptures_by_class(session, own))
    enough = [name for name, count in recaptures.most_common() if name and count >= _FEWEST_RECAPTURES_IN_A_CLASS]
    if len(enough) < 2:
        return sessions, []
    merged = (np.where(np.isin(own, enough), own, enough[0]) for own in classes)
    return [_with_trap_habitat(session, own) for session, own in zip(sessions, merged)], sorted(enough)


_TOLERANCE_IN_SPACINGS = 0.002
_MOST_LAYOUTS_KEPT = 20


def _upright(xy: Array) -> Array:
    """Traps as complex numbers about their centre, turned so that the first lies to the east."""
    points = (xy - xy.mean(axis=0)) @ np.array([1, 1j])
    return points * np.exp(-1j * np.angle(points[0]))


def on_common_layouts(sessions: list[Session]) -> list[Session]:
    """The sessions, each with the coordinates of the first whose traps stand as its own do. For fitting only."""
    layouts: list[tuple[Array, float, Array]] = []
    moved = []
    for session in sessions:
        landscape, own, xy = session.landscape, _upright(session.traps.xy), session.traps.xy
        if landscape.habitat is None and landscape.given_mask is None and landscape.region is None:
            for upright, tolerance_m, first_xy in layouts:
                if len(upright) == len(own) and np.abs(upright - own).max() <= tolerance_m:
                    xy = first_xy
                    break
            else:
                layouts = [(own, _TOLERANCE_IN_SPACINGS * spacing_m(session), xy), *layouts][:_MOST_LAYOUTS_KEPT]
        moved.append(replace(session, traps=replace(session.traps, xy=xy)))
    return moved


_FULL_ENOUGH_TO_MATTER = 0.3
_FULL_ENOUGH_FOR_A_PATTERN = 0.3
_FEWEST_EXPECTED_TO_SHARE = 10.0
_MOST_OF_THOSE_SEEN = 0.2


def hold_one_animal(sessions: list[Session]) -> bool:
    """Whether many traps filled, and yet far fewer animals shared one than would by chance."""
    expected = seen = fullest = 0.0
    for session in sessions:
        occupants = own_occupants(session) if session.occupants is None else session.occupants  # traps × occasions
        traps, caught = np.maximum((session.effort > 0).sum(axis=0), 1), occupants.sum(axis=0)  # occasions
        expected += float((caught - traps * (1 - (1 - 1 / traps) ** caught)).sum())
        seen += float(np.maximum(occupants - 1, 0).sum())
        fullest = max(fullest, float(caught.sum() / max((session.effort > 0).sum(), 1)))
    would_show = expected >= _FEWEST_EXPECTED_TO_SHARE
    return fullest >= _FULL_ENOUGH_TO_MATTER and would_show and seen <= _MOST_OF_THOSE_SEEN * expected


def fill_evenly(sessions: list[Session]) -> bool:
    """Whether so few filled, in all, that it is not worth a fit to find which of them filled first."""
    full = sum(float(occupied(session).sum()) for session in sessions)
    return full < _FULL_ENOUGH_FOR_A_PATTERN * sum(np.count_nonzero(session.effort) for session in sessions)


_WIDE_SIGMA_IN_WIDTHS = 0.25
_DEVIANCE_THAT_RULES_IT_OUT = 6.63
"""Chi-squared at 1%."""


def _width_m(session: Session) -> float:
    """The side of a square with the array's area, but no more than its narrowest width allows."""
    hull = shapely.multipoints(session.traps.xy).convex_hull
    return min(math.sqrt(hull.area), 4 * hull.area / max(hull.length, 1e-9))


def check_edge_effect(fitted: LikelihoodFit) -> None:
    """Raises NoEstimate unless the catch rules out home ranges as wide as the grid.

    Animals that range so far are caught evenly all over it, as those that hardly move are. The fit then often takes
    the one for the other, and gives twice the density with a narrow interval.
    """
    sessions, plan = fitted.sessions, fitted.terms.plan
    has_lines = any(session.traps.with_role("assessment").any() for session in sessions)
    if plan.sigma_m is not None or has_lines or movers(sessions):
        return
    wide_m = _WIDE_SIGMA_IN_WIDTHS * _width_m(max(sessions, key=lambda session: len(session.animals)))
    if not plan.detection_function.has_z:
        wide_m *= 2 / plan.detection_function.reach_m(
            1.0, 2.0
        )  # 1 for the half-normal curve, which falls by exp(2) at 2 sigma.
    if fitted.sigmas_m[1] < wide_m:
        search = Search.of(fitted.terms.model, sessions, replace(plan, sigma_m=wide_m), silent, None)
        if 2 * (fitted.log_likelihood - search.rough(search.parts).log_likelihood) > _DEVIANCE_THAT_RULES_IT_OUT:
            return
    raise NoEstimate(
        "Removal on a grid shows the size of a home range only by the extra catch at the edge, and this catch cannot "
        "rule out ranges as wide as the grid."
    )
