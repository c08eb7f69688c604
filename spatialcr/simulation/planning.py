"""How to make a layout precise enough: more nights, another spacing, and the sample sizes of Smith et al. (1975)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from scipy.optimize import brentq

from spatialcr.simulation.forecast import Forecast
from spatialcr.simulation.scenario import Density, Ranging
from spatialcr.study.movement import spacing_m
from spatialcr.study.session import MAIN_ROLES, Session

MOST_NIGHTS = 30
_SPACINGS_IN_SIGMAS = (1.0, 1.5, 2.0, 2.5)
"""Wider spacings look precise on paper, but leave too few animals caught at two places."""
HISTORIES_IN_A_SEARCH = 400


def _cv(design: Session, density_per_ha: Density, ranging: Ranging) -> float:
    return Forecast(design, density_per_ha, ranging).expected(HISTORIES_IN_A_SEARCH)[0].cv or math.inf


def nights_for(
    target: float,
    known: tuple[int, float],
    with_nights: Callable[[int], Session],
    density_per_ha: Density,
    ranging: Ranging,
) -> int | None:
    """The fewest nights that reach a CV, by bisection from the ``known`` nights and CV; None if a month does not."""
    nights, cv = known
    enough, too_few = (nights, 0) if cv <= target else (MOST_NIGHTS, nights)
    if cv > target and (nights >= MOST_NIGHTS or _cv(with_nights(MOST_NIGHTS), density_per_ha, ranging) > target):
        return None
    while enough - too_few > 1:
        middle = max(round(math.sqrt(enough * max(too_few, 1))), too_few + 1)
        too_few, enough = (
            (too_few, middle) if _cv(with_nights(middle), density_per_ha, ranging) <= target else (middle, enough)
        )
    return enough


def grid_spacing_m(design: Session) -> float:
    """The spacing of the grid or census line, which other lines do not share."""
    main = design.traps.with_role(*MAIN_ROLES)
    return spacing_m(design.on_traps(main) if main.any() else design)


def spacings(design: Session, density_per_ha: float, ranging: Ranging) -> list[tuple[float, float]]:
    """Spacings and their CVs, for the same traps stretched about their middle on even ground."""
    now_m = grid_spacing_m(design)
    wanted_m = [float(f"{ranging.sigma * step:.2g}") for step in _SPACINGS_IN_SIGMAS] if now_m else []
    return [(one, cv_on_even_ground(design, density_per_ha, ranging, one / now_m)) for one in wanted_m]


def cv_on_even_ground(design: Session, density_per_ha: float, ranging: Ranging, stretch: float = 1.0) -> float:
    """With no habitat or barrier."""
    xy = design.traps.xy
    traps = replace(design.traps, xy=(xy - xy.mean(axis=0)) * stretch)
    return _cv(replace(design, traps=traps, habitat=None, barrier=None), density_per_ha, ranging)


def sampling_intensity(population: float, cv: float, method: str) -> float:
    """The share of a population that each sample must catch for a CV of N (Table 2.1, after Roff 1973).

    >>> [round(sampling_intensity(100, 0.05, method), 3) for method in ("petersen", "jolly")]
    [0.828, 0.682]
    """

    def excess(share: float) -> float:
        variance = (1 - share) / share**2 if method == "petersen" else (1 - share) ** 2 * (1 + 1 / share)
        return variance / population - cv**2

    return float(brentq(excess, 1e-12, 1))


def grids_needed(mean: float, density_range: float) -> int:
    """The grids for a mean density with a standard error of 10%, given its range between grids (Table 2.3).

    >>> grids_needed(2, 10), grids_needed(25, 100), grids_needed(100, 5)
    (69, 44, 1)
    """
    return max(round((density_range / 6 / (0.1 * mean)) ** 2), 1)
