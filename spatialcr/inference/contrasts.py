"""Ratios of density between the levels of a factor, and ratios of those for an interaction."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy import sparse

from spatialcr import limits, thresholds
from spatialcr.arrays import Array
from spatialcr.errors import Finding, NoEstimate, listing, refusal
from spatialcr.formula.design import level_name
from spatialcr.inference.effects import fit_effects, levels_as_columns, seasons_as_columns, strata_with
from spatialcr.inference.estimates import Estimates
from spatialcr.inference.means import Means
from spatialcr.inference.model import FittedModel
from spatialcr.inference.units import Unit
from spatialcr.results.rows import Contrast, Measure
from spatialcr.study.names import natural_key
from spatialcr.wording import named

Level = float | str
Cell = tuple[Level, ...]
_OF_THE_SEASON = {"season", "month", "period", "session"}
"""A contrast of one of these is meant to include the time of year."""
_FIRST_WORDS = ("control", "reference", "untreated", "none", "before", "pre", "no", "not", "false")
"""A level whose name begins with one of these words is the reference, wherever it stands in the alphabet."""


def in_order(levels: set[Level]) -> list[Level]:
    """The reference, and then the others.

    >>> in_order({"after", "Before"}), in_order({"burnt", "control", "cut"}), in_order({1.0, 0.0})
    (['Before', 'after'], ['control', 'burnt', 'cut'], [0.0, 1.0])
    >>> in_order({"burnt", "unburnt"}), in_order({"post-fire", "pre-fire"})
    (['unburnt', 'burnt'], ['pre-fire', 'post-fire'])
    """
    if not any(isinstance(level, str) for level in levels):
        return sorted(levels)
    folded = {str(level).casefold() for level in levels}

    def is_reference(text: str) -> bool:
        return re.split(r"[\W_]", text)[0] in _FIRST_WORDS or (text.startswith("un") and text[2:] in folded)

    return sorted(levels, key=lambda one: (not is_reference(str(one).casefold()), natural_key(str(one))))


def comparisons(levels: list[list[Level]]) -> Iterator[tuple[Cell, dict[Cell, int]]]:
    """Each combination of levels that are not references, with the sign of each cell in its contrast."""
    for cell in product(*(own[1:] for own in levels)):
        corners = product(*([(own[0], -1), (level, 1)] for own, level in zip(levels, cell)))
        yield cell, {tuple(one for one, _ in corner): math.prod(sign for _, sign in corner) for corner in corners}


def cell_name(cell: Cell) -> str:
    """Its levels, as a term has its names."""
    return ":".join(map(level_name, cell))


def between_habitats(means: Means, of: Measure) -> list[Contrast]:
    """Ratios of the means over the periods, for each two classes that were trapped in some of the same."""
    densities, is_known = means.over_the_periods()
    known = [
        place
        for place, habitat in enumerate(means.habitats)
        if habitat and is_known[place] and densities.value[place] > 0 and means.stands_for(habitat, None)
    ]
    pairs = [*combinations(known, 2)] if means.shared_periods.any() else []
    if len(known) > thresholds.MOST_CLASSES_IN_PAIRS:
        pairs = [pair for pair in pairs if pair[0] == known[0]]
    rows, each = [], sparse.identity(len(means.habitats), format="csr")
    for first, second in pairs:
        (ratio,) = densities.summed(each[second]).over(densities.summed(each[first])).values(means.confidence)
        level, reference = (str(means.habitats[place]) for place in (second, first))
        if ratio.upper - ratio.lower > 1e-6:
            rows.append(
                Contrast(
                    group=means.fitted.group,
                    term="habitat",
                    level=level,
                    reference=reference,
                    ratio=ratio.estimate,
                    lower=ratio.lower,
                    upper=ratio.upper,
                    of=of,
                )
            )
    return rows


def check_levels(levels: Mapping[str, set[Level]], parameter: str) -> None:
    """Raises InputError if a name of a contrast is a measurement, or if its names have too many levels together."""
    for name, own in levels.items():
        is_measured = any(isinstance(level, float) for level in own) and name != "year"
        if is_measured and len(own) > thresholds.MOST_LEVELS_OF_A_NUMBER:
            remedy = f"For its slope, give {named('model', f'{parameter} ~ {name} + (1 | grid) + (1 | period)')}."
            message = f'"{name}" is a measurement, with {len(own)} values. {remedy}'
            raise refusal("bad-term", f"{named('contrast')}: {message}")
    if (cells := math.prod(max(len(own), 1) for own in levels.values())) > limits.CELLS_IN_A_CONTRAST:
        size = f"{cells:,} combinations of levels, and the limit is {limits.CELLS_IN_A_CONTRAST}"
        raise refusal("too-large", f"{named('contrast')}: {':'.join(levels)} has {size}.")


class Placed(Protocol):
    """Something of one grid in one period."""

    @property
    def grid(self) -> str: ...

    @property
    def period(self) -> str: ...

    @property
    def period_number(self) -> float: ...


_Placed = TypeVar("_Placed", bound=Placed)


@dataclass(frozen=True)
class Factors(Generic[_Placed]):
    """The names of a term, and each unit's level of each. A unit that lacks one is not in ``cells``."""

    names: tuple[str, ...]
    cells: Mapping[_Placed, Cell]

    @property
    def levels(self) -> list[list[Level]]:
        """Each name's, with its reference first. Periods keep their order in time."""
        found = [in_order({cell[place] for cell in self.cells.values()}) for place in range(len(self.names))]
        by_time = [*dict.fromkeys(unit.period for unit in sorted(self.cells, key=lambda unit: unit.period_number))]
        return [[*by_time] if name == "period" else own for name, own in zip(self.names, found)]

    def are_steady(self, within: str) -> list[bool]:
        """Whether each name has one level within each grid, or within each period."""
        holders = [getattr(unit, within) for unit in self.cells]
        return [len({*zip(holders, own)}) == len({*holders}) for own in zip(*self.cells.values())]

    def arms_of_one_grid(self, cells: list[Cell]) -> list[str]:
        """Those of some cells' levels that belong to grids, and that only one grid has."""
        of_grids = [place for place, is_of_grids in enumerate(self.are_steady("grid")) if is_of_grids]
        grids: dict[Cell, set[str]] = {}
        for unit, cell in self.cells.items():
            grids.setdefault(tuple(cell[place] for place in of_grids), set()).add(unit.grid)
        arms = dict.fromkeys(tuple(cell[place] for place in of_grids) for cell in cells) if of_grids else {}
        return [cell_name(arm) for arm in arms if len(grids[arm]) == 1]


def _by_the_formula(model: FittedModel, factors: Factors[Unit], cells: list[Cell]) -> tuple[Array, Array]:
    """Each cell's log density on the ground of every unit, and its errors."""
    alike: dict[tuple[object, ...], list[Unit]] = {}
    others = [name for name in model.predictor.unit_names if name not in factors.names]
    for unit in factors.cells:
        alike.setdefault((unit.habitat, *(unit.covariates[name] for name in others)), []).append(unit)
    weights, logs, errors = np.array([len(own) for own in alike.values()]) / len(factors.cells), [], []
    for cell in cells:
        each = []
        for unit, *_ in alike.values():
            ground = model.known_cells(unit, unit.strata)
            as_if = replace(unit, covariates={**unit.covariates, **dict(zip(factors.names, cell))})
            each.append(model.predictor.predict(as_if, ground).summed(ground.area_ha[None]))
        found = Estimates.stacked(each)
        value = np.maximum(found.value, 1e-300)
        logs.append(weights @ np.log(value))
        errors.append(found.errors.T @ (weights / value))
    return np.array(logs), np.array(errors)


@dataclass(frozen=True)
class _Cells:
    """Each cell's log density with its errors, and what could not be allowed for."""

    logs: Array
    errors: Array
    seasons: Array  # cells × any columns of the yearly wave that are not allowed for: their means
    has_habitat: bool = True


def _by_the_catches(factors: Factors[Unit], cells: list[Cell], when: Mapping[str, float]) -> _Cells:
    """The same from a level for each cell. The season is allowed for where it varies within the cells.

    Grids are the replicates of what is done to grids, and periods and years those of what changes with time.
    """
    units, keys = [*factors.cells], [f"factor {place}" for place in range(len(factors.names))]
    times = [float(np.nan_to_num(when[unit.session])) for unit in units]
    values = [
        {**dict(zip(keys, factors.cells[unit])), "when": time, "year": time // 1} for unit, time in zip(units, times)
    ]
    strata = strata_with(units, values)
    number = np.array([cells.index(factors.cells[unit]) for unit in units])[strata.unit]
    in_time = [key for key, is_of_grids in zip(keys, factors.are_steady("grid")) if not is_of_grids]
    terms = [("grid",), ("period",), ("year",), ("grid", "period"), ("grid", *in_time)]
    classes = levels_as_columns(strata, "habitat")[:, 1 : 1 if "habitat" in factors.names else None]
    is_in, seasons = (number[:, None] == np.arange(len(cells))).astype(float), seasons_as_columns(strata, spare=1)
    means = (is_in / is_in.sum(axis=0)).T @ seasons  # cells × columns of the wave
    is_told = ((seasons - is_in @ means).std(axis=0) > thresholds.LEAST_SPREAD_OF_A_SEASON / 2) & (
        np.ptp(means, axis=0) > 0.05
    )
    is_told &= not {*factors.names} & _OF_THE_SEASON
    effects = fit_effects(strata, is_in, np.column_stack([classes, seasons[:, is_told]]), terms)
    has_habitat = bool(effects.is_adjusted[: classes.shape[1]].all())
    if not has_habitat and len(factors.names) == 1:
        # With only some of the classes allowed for, the ratio would be that of whichever classes were left over.
        effects = fit_effects(strata, is_in, seasons[:, is_told], terms)
    left = means[:, ~is_told & (not {*factors.names} & _OF_THE_SEASON)]
    return _Cells(effects.coefficients, effects.root, left, has_habitat)


def _why_unbounded(factors: Factors[Unit], corners: list[Cell]) -> str:
    caught = {corner: sum(unit.animals for unit, own in factors.cells.items() if own == corner) for corner in corners}
    fewest = min(caught, key=caught.__getitem__)
    if caught[fewest] >= thresholds.FEWEST_ANIMALS_FOR_A_TREND:
        return "the design cannot tell it from the model's other terms"
    return f'"{cell_name(fewest)}" caught {caught[fewest] or "no"} animals, so the ratio has no limit on that side'


def unreplicated(term: str, arms: list[str]) -> str:
    """Why a contrast has no interval, given the arms that have one grid each."""
    return (
        f"{listing(dict.fromkeys(arms), quoted=True)} has one grid, so no interval can be had for {term}: the "
        "difference may be that grid's own. Each arm needs at least two grids."
    )


def between_levels(
    model: FittedModel,
    factors: Factors[Unit],
    when: Mapping[str, float],
    group: str | None,
    of: Measure,
    confidence: float,
) -> tuple[list[Contrast], list[Finding]]:
    """From the user's formula if that has the names, and else from the units' catches. Raises NoEstimate."""
    term, levels, cells = ":".join(factors.names), factors.levels, [*dict.fromkeys(factors.cells.values())]
    if single := [name for name, own in zip(factors.names, levels) if len(own) < 2]:
        raise NoEstimate(f"{listing(single, quoted=True)} has only one level among the grids that were trapped.")
    names, messages = {*model.predictor.unit_names}, {}
    if model.is_the_users and {*factors.names} <= names and "session" not in names:
        found = _Cells(*_by_the_formula(model, factors, cells), np.empty((len(cells), 0)))
    else:
        found = _by_the_catches(factors, cells, when)
        if not found.has_habitat and len(factors.names) == 1:
            messages["contrast-confounded"] = f'"{term}" goes with the habitat, so its contrast may be that of habitat.'
    rows, untrapped, empty, lone = list[Contrast](), list[str](), list[str](), list[str]()
    for cell, signs in comparisons(levels):
        if missing := [corner for corner in signs if corner not in cells]:
            untrapped += map(cell_name, missing)
            continue
        weights = np.array([signs.get(one, 0) for one in cells], float)[None]
        ratio = Estimates.from_logs(weights @ found.logs, weights @ found.errors)
        has_other_seasons = np.linalg.norm(weights @ found.seasons) > 2 * thresholds.LEAST_SPREAD_OF_A_SEASON
        is_of_periods = (
            len(factors.names) == 1 and all(factors.are_steady("period")) and not all(factors.are_steady("grid"))
        )
        if has_other_seasons and is_of_periods:
            messages["contrast-confounded"] = (
                f'"{term}" goes with the time of year, so its contrast includes the season.'
            )
        if not ratio.value[0] > 1e-100 or ratio.log_se[0] > thresholds.LARGEST_LOG_SE_OF_AN_EFFECT:
            empty.append(_why_unbounded(factors, [*signs]))
        elif has_other_seasons and not is_of_periods:
            empty.append("its sides were trapped at different times of year, so the season would pass for an effect")
        elif ratio.log_se[0] < 1e-9:
            raise NoEstimate(f"Your formula gives {term} no effect. Add it, as in {' * '.join(factors.names)}.")
        else:
            (value,), alone = ratio.values(confidence), factors.arms_of_one_grid([*signs])
            lower, upper = (None, None) if alone else (value.lower, value.upper)
            lone += alone
            labels = {"term": term, "level": cell_name(cell), "reference": cell_name(tuple(own[0] for own in levels))}
            rows.append(Contrast(group=group, ratio=value.estimate, lower=lower, upper=upper, of=of, **labels))
    if lone:
        messages["contrast-unreplicated"] = unreplicated(term, lone)
    if untrapped or empty:
        reasons = [f"no grid was ever {listing(dict.fromkeys(untrapped), quoted=True)}"] * bool(untrapped)
        message = f"a contrast of {term} is missing, since {', and '.join([*reasons, *dict.fromkeys(empty)])}."
        staggered = [
            name
            for name, *steady in zip(factors.names, *map(factors.are_steady, ("grid", "period")))
            if not any(steady)
        ]
        if untrapped and staggered:
            message += (
                f' If "{staggered[0]}" says when each grid is under treatment, give {named("contrast", staggered[0])}.'
            )
        messages["no-contrast"] = message
    return rows, [Finding("warning", code, message, group=group) for code, message in messages.items()]
