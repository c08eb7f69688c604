"""Fitting detection with a free level of density for each unit.

A difference in density then cannot pass for one in detection.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from spatialcr import thresholds
from spatialcr.errors import NoEstimate
from spatialcr.formula.grammar import sum_of
from spatialcr.secr.model.formula import Model
from spatialcr.secr.model.plan import FitPlan
from spatialcr.study.session import Session

_Found = TypeVar("_Found")


def _linked_classes(units: list[Session]) -> dict[str, frozenset[str]]:
    """For each class on the map, all those whose ratio to it is known from within units, directly or through others."""
    maps = [unit.landscape.habitat for unit in units if unit.landscape.has_classes]
    linked = {name: frozenset([name]) for habitat in maps if habitat for name in habitat.classes}
    evidence: dict[tuple[str, str], float] = defaultdict(float)
    for unit in units if linked else []:
        (main, _), *others = Counter(filter(None, unit.habitat_of_traps().tolist())).most_common() or [("", 0)]
        for name, count in others:
            if count >= thresholds.LEAST_SHARE_OF_A_CLASS * len(unit.traps):
                evidence[min(main, name), max(main, name)] += count * len(unit.animals) / len(unit.traps)
    for (one, other), animals in evidence.items():
        if animals >= thresholds.FEWEST_ANIMALS_FOR_A_CONTRAST:
            joined = linked[one] | linked[other]
            linked.update(dict.fromkeys(joined, joined))
    return linked


def with_a_level_for_each_unit(units: list[Session], plan: FitPlan, fit: Callable[[Model, FitPlan], _Found]) -> _Found:
    """What ``fit`` makes of that model of density. The likelihood is conditional, so the levels do not count in AICc.

    Classes that share units have a ratio too, unless that cannot be fitted.
    """
    plan, linked = replace(plan, conditional=True), _linked_classes(units)
    if any(len(others) > 1 for others in linked.values()):
        # The first of each linked set has no coefficient of its own.
        owners = {name: min(linked) if name == min(others) else name for name, others in linked.items()}
        with suppress(NoEstimate):
            return fit(Model(D=sum_of("session", "habitat")), replace(plan, habitats=owners))
    return fit(Model(D=sum_of("session")), plan)
