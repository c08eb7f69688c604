"""One grid in one period, as its catch and the ground that it sampled."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatialcr import thresholds
from spatialcr.arrays import Array
from spatialcr.geometry.frame import Frame
from spatialcr.geometry.mask import Mask
from spatialcr.geometry.reserve import NO_REGION
from spatialcr.study.session import Session


@dataclass(frozen=True, kw_only=True, eq=False)
class Unit:
    """One grid in one session, as its catch and the ground that it sampled.

    A *stratum* is ground that the model takes as alike. Its area is an effective one: the expected catch from it is
    its density times that area. ``counts`` and ``origins`` are as in ``mixed.Catch``.
    """

    session: str
    grid: str
    period: str
    period_number: int
    region: str
    covariates: dict[str, float | str]
    frame: Frame
    is_placed: bool
    animals: int
    traps: Counter[str]  # by habitat class
    captures: Counter[str]  # by the habitat class of their trap
    strata: Mask
    counts: Array  # strata
    origins: Array  # animals × strata
    sources: tuple[str, ...]
    area_errors: Array  # strata × sources, on the log scale
    drawn_ha: dict[str, float] | None = None
    """Each class's part of the polygon that was drawn for it, where its session's row is the mean over that."""

    @classmethod
    def of(
        cls,
        session: Session,
        strata: Mask,
        *,
        covariates: dict[str, float | str] | None = None,
        counts: Array | None = None,
        origins: Array | None = None,
        area_errors: dict[str, Array],
    ) -> Unit:
        """From a session that has one unit. With one stratum, all its animals lived there."""
        classes = classes_of_traps(session)
        plan = session.units[0] if session.units else None
        if counts is None:
            counts = np.full(len(strata), float(len(session.animals)) if origins is None else 0.0)
        return cls(
            session=session.label,
            grid=plan.grid if plan else session.grid,
            period=session.period,
            period_number=session.period_number,
            region=plan.region if plan else NO_REGION,
            covariates={"session": session.label, "period": session.period, **(covariates or {})},
            frame=session.frame,
            is_placed=session.is_placed,
            animals=len(session.animals),
            traps=Counter(classes[session.effort.any(axis=1)].tolist()),
            captures=Counter(classes[session.captures.located().trap].tolist()),
            strata=strata,
            counts=counts,
            origins=np.empty((0, len(strata))) if origins is None else origins,
            sources=tuple(area_errors),
            area_errors=np.array([*area_errors.values()]).reshape(-1, len(strata)).T,
        )

    @cached_property
    def area_ha(self) -> float:
        """Its effective area."""
        return float(self.strata.area_ha.sum())

    @cached_property
    def shares(self) -> dict[str, float]:
        """Each class's share of its effective area."""
        classes = self.strata.values["habitat"]
        areas_ha = {name: float(self.strata.area_ha[classes == name].sum()) for name in {*classes.tolist()}}
        if self.drawn_ha and {*self.drawn_ha} <= {*areas_ha}:
            areas_ha = {name: self.drawn_ha.get(name, 0.0) for name in areas_ha}
        return {name: area_ha / sum(areas_ha.values()) for name, area_ha in areas_ha.items()}

    @cached_property
    def habitat(self) -> str:
        """The class that it sampled most."""
        return max(sorted(self.shares), key=lambda name: self.shares[name])

    def samples(self, habitat: str) -> bool:
        """Whether it has enough traps or ground in a class to stand for it."""
        of_traps = self.traps[habitat] / max(self.traps.total(), 1)
        return habitat in self.shares and max(self.shares[habitat], of_traps) >= thresholds.LEAST_SHARE_OF_A_CLASS

    @property
    def variance_of_log_area(self) -> float:
        """What the error in detection gives its effective area."""
        return sum(error**2 for error in self.area_errors_of(self.strata.area_ha).values())

    def area_errors_of(self, weights: Array) -> dict[str, float]:
        """The errors of the logarithm of a weighted sum of its strata's areas."""
        return dict(zip(self.sources, (weights @ self.area_errors / weights.sum()).tolist()))


def classes_of_traps(session: Session) -> Array:
    """Each trap's class on the map. With no map, a grid is all of the class that most of its traps are given."""
    classes = session.habitat_of_traps()
    if session.landscape.has_classes:
        return classes
    return np.full(len(classes), Counter(sorted(classes.tolist())).most_common(1)[0][0], object)


def cells_of(classes: Sequence[str]) -> Mask:
    """A hectare of each of some classes, for a model that needs to know nothing else of the ground."""
    return Mask(np.zeros((len(classes), 2)), np.ones(len(classes)), math.inf, {"habitat": np.array(classes, object)})


def is_steady(units: Iterable[Unit], value: Callable[[Unit], object], within: Callable[[Unit], object]) -> bool:
    """Whether something has one value within each grid, say, or each period."""
    seen: dict[object, object] = {}
    return all(seen.setdefault(within(unit), value(unit)) == value(unit) for unit in units)


def labelled(cells: Mask, habitat: str) -> Mask:
    """Some cells, all of one class."""
    return replace(cells, values={**cells.values, "habitat": np.full(len(cells), habitat, object)})
