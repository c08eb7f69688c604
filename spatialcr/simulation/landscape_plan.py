"""How precise the total for a whole landscape would be, and where one more grid would help most."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

from spatialcr.simulation.forecast import Expected
from spatialcr.simulation.scenario import Density
from spatialcr.study.session import Session
from spatialcr.study.units import grid_of_each_trap


@dataclass(frozen=True, kw_only=True)
class Stratum:
    """One class. ``caught`` is what its grids are expected to catch, and ``cv_with_one_more`` is of the total."""

    habitat: str
    area_ha: float
    abundance: float
    grids: int
    caught: float
    cv_with_one_more: float | None = None


@dataclass(frozen=True, kw_only=True)
class LandscapePlan:
    """The total is of the classes with a grid. Others that may hold animals are ``unsampled_ha``, and get the next."""

    abundance: float
    cv: float
    unsampled_ha: float
    next_grid: str
    classes: list[Stratum]


def _cv(strata: list[Stratum], of_detection: float, grid_cv: float) -> float:
    """The counts and the grids' differences act class by class. The error of detection falls with the whole catch."""
    total = sum(one.abundance for one in strata)
    variance = sum((one.abundance / total) ** 2 * (1 / one.caught + grid_cv**2 / one.grids) for one in strata)
    return math.sqrt(variance + of_detection / sum(one.caught for one in strata))


def _with_one_more(one: Stratum) -> Stratum:
    return replace(one, grids=one.grids + 1, caught=one.caught * (1 + 1 / one.grids))


def plan_landscape(
    design: Session, expected: list[Expected], areas_ha: dict[str, float], density_per_ha: Density, grid_cv: float
) -> LandscapePlan | None:
    """``expected`` has the whole layout and then each class. None if the layout gives no useful precision."""
    whole, caught = expected[0], {one.habitat: one.animals for one in expected[1:]}
    grids = Counter(name for _, name in {*zip(grid_of_each_trap(design), design.habitat_of_traps())})
    strata = [
        Stratum(
            habitat=name,
            area_ha=area_ha,
            abundance=area_ha
            * (density_per_ha.get(name, 0.0) if isinstance(density_per_ha, Mapping) else density_per_ha),
            grids=grids[name],
            caught=caught.get(name, 0.0),
        )
        for name, area_ha in areas_ha.items()
    ]
    sampled = [one for one in strata if one.grids and one.caught]
    empty = [name for name, own in density_per_ha.items() if not own] if isinstance(density_per_ha, Mapping) else []
    unsampled = [one for one in strata if not one.grids and one.habitat not in empty]
    if whole.cv is None or not sampled:
        return None
    of_detection = max(whole.animals * math.log1p(whole.cv**2) - 1, 0)
    with_more = {
        one.habitat: _cv([_with_one_more(own) if own is one else own for own in sampled], of_detection, grid_cv)
        for one in sampled
    }
    return LandscapePlan(
        abundance=sum(one.abundance for one in sampled),
        cv=_cv(sampled, of_detection, grid_cv),
        unsampled_ha=sum(one.area_ha for one in unsampled),
        next_grid=max(unsampled, key=lambda one: one.area_ha).habitat
        if unsampled
        else min(with_more, key=with_more.__getitem__),
        classes=[replace(one, cv_with_one_more=with_more.get(one.habitat)) for one in strata],
    )
