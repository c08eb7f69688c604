"""What was learned from one group of animals. It predicts for any ground and period, without the captures."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Protocol

import numpy as np
from scipy import sparse

from spatialcr import thresholds
from spatialcr.arrays import Array
from spatialcr.estimators.interval import most_when_none_is_seen
from spatialcr.geometry.frame import Frame
from spatialcr.geometry.mask import Mask
from spatialcr.geometry.reserve import NO_CLASS
from spatialcr.inference.estimates import Estimates
from spatialcr.inference.units import Unit, cells_of, is_steady, labelled
from spatialcr.results.fits import Coefficient
from spatialcr.study.names import natural_key


class Predictor(Protocol):
    """A fitted formula for density."""

    @property
    def unit_names(self) -> list[str]:
        """Its covariates that have one value in a unit."""

    @property
    def ground_names(self) -> list[str]:
        """Its covariates that vary over the ground, such as the habitat class."""

    @property
    def sources(self) -> int:
        """How many sources of error it has."""

    def predict(self, unit: Unit, cells: Mask) -> Estimates:
        """Density per ha at some cells, under the covariates of a unit and in its frame."""


@dataclass(frozen=True, kw_only=True)
class RandomTerm:
    """A term's variation, on the log scale. ``cube_root`` is the posterior mean and SD of the cube root of its SD.

    A prediction is for its own level of a ``known`` term, such as its period. It is the mean over the levels of one
    that is ``lasting``, such as the grid, or ``passing``, such as the grid in a period. Unless it ``is_estimated``, the
    design says nothing of its SD, and it widens the intervals by its prior alone.
    """

    names: tuple[str, ...]
    role: Literal["known", "lasting", "passing"]
    sd: float
    cube_root: tuple[float, float]
    is_estimated: bool

    def __str__(self) -> str:
        return ":".join(self.names)


@dataclass(frozen=True)
class Visit:
    """A grid in a period. One that was not trapped then has a unit made up from another period's."""

    unit: Unit
    weight: float
    was_trapped: bool = True


@dataclass(frozen=True, kw_only=True)
class ClassTable:
    """Each class's mean density in each period. The densities run by period, and then by class."""

    densities: Estimates
    weights: Array  # periods × classes: the grids, each by its share of the class
    area_ha: Array  # periods × classes: the effective area that was trapped, as ground of the class's mean density
    grids: Array  # periods × classes: how many sampled it
    is_known: Array  # periods × classes
    is_empty: Array  # periods × classes: known to be 0, since nothing was caught


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedModel:
    """``classes`` are those whose density it can tell. ``formula`` is density's, as text.

    Where ``rows_are_own``, a session's density is its catch over its effective area, and not the formula's. A model
    that ``is_the_users`` is fitted as written, whatever the grids show. ``lasting_factors`` has the usual density of
    each unit's grid over that of its class. ``of_animals`` are the covariates of the animals that bear on its density.
    """

    units: list[Unit]
    predictor: Predictor
    classes: list[str]
    formula: str
    random_terms: list[RandomTerm] = field(default_factory=list)
    coefficients: list[Coefficient] = field(default_factory=list)
    lasting_factors: dict[Unit, float] = field(default_factory=dict)
    of_animals: list[str] = field(default_factory=list)
    rows_are_own: bool = False
    is_the_users: bool

    @cached_property
    def periods(self) -> list[str]:
        """In order of time."""
        number = {unit.period: unit.period_number for unit in self.units}
        return sorted(number, key=lambda period: (number[period], natural_key(period)))

    @cached_property
    def grids(self) -> list[str]:
        """Their names."""
        return sorted({unit.grid for unit in self.units}, key=natural_key)

    @cached_property
    def units_by_session(self) -> dict[str, list[Unit]]:
        """Each session's units."""
        return _grouped(self.units, lambda unit: unit.session)

    @cached_property
    def units_by_period(self) -> dict[str, list[Unit]]:
        """Each period's units."""
        return _grouped(self.units, lambda unit: unit.period)

    @property
    def covariates_of_the_ground(self) -> list[str]:
        """What density depends on that varies within a class and a region."""
        return [name for name in self.predictor.ground_names if name not in ("habitat", "region")]

    def is_steady(self, name: str, within: Literal["grid", "period"]) -> bool:
        """Whether a covariate of the units has one value for each grid, or for each period."""
        return is_steady(self.units, lambda unit: unit.covariates[name], lambda unit: getattr(unit, within))

    @cached_property
    def _names_of_periods(self) -> list[str] | None:
        """The covariates that a grid takes from a period in which it was not trapped. None if some cannot be told."""
        names = []
        for name in self.predictor.unit_names:
            of_grid, of_period = self.is_steady(name, "grid"), self.is_steady(name, "period")
            if name == "period" or (of_period and not of_grid):
                names.append(name)
            elif not of_grid or (
                of_period and name != "grid" and len({one.covariates[name] for one in self.units}) > 1
            ):
                return None
        return names

    @cached_property
    def _first_units(self) -> dict[str, Unit]:
        return {unit.grid: unit for unit in reversed(self.units)}

    def visits(self, period: str) -> list[Visit]:
        """Every grid, so that periods can be compared. If the model cannot tell the others, only those trapped."""
        trapped = self.units_by_period[period]
        times = Counter(unit.grid for unit in trapped)
        visits = [Visit(unit, 1 / times[unit.grid]) for unit in trapped]
        if self._names_of_periods is not None:
            of_period = {name: trapped[0].covariates[name] for name in self._names_of_periods}
            for grid, unit in self._first_units.items():
                if grid not in times:
                    then = replace(unit, period=period, covariates={**unit.covariates, **of_period})
                    visits.append(Visit(then, 1.0, was_trapped=False))
        return visits

    def _shares(self, unit: Unit) -> Array:
        return np.array([unit.shares.get(name, 0.0) for name in self.classes])

    def _alike(self, visits: list[Visit], by: Callable[[Unit], object]) -> list[tuple[Unit, Array]]:
        """One unit for each set that the formula cannot tell apart, with their weight in each class."""
        found: dict[object, tuple[Unit, Array]] = {}
        for visit in visits:
            key = (by(visit.unit), *(visit.unit.covariates[name] for name in self.predictor.unit_names))
            weights = found.setdefault(key, (visit.unit, np.zeros(len(self.classes))))[1]
            weights += visit.weight * self._shares(visit.unit)
        return list(found.values())

    def _class_numbers(self, cells: Mask) -> Array:
        number = {name: place for place, name in enumerate(self.classes)}
        return np.array([number.get(name, -1) for name in cells.values["habitat"].tolist()], int)

    def _class_means(self, visits: list[Visit]) -> tuple[Estimates, Array]:
        """Each class's mean density on the ground that some grids sample, and their weight in it."""
        count, is_even = len(self.classes), not self.covariates_of_the_ground
        total, weights = Estimates.zeros(count, self.predictor.sources), np.zeros(count)
        for unit, own in self._alike(visits, lambda unit: unit.region if is_even else unit):
            cells = cells_of(self.classes) if is_even else unit.strata.take(self._class_numbers(unit.strata) >= 0)
            number = self._class_numbers(cells)
            of_cells = own[number] * cells.area_ha / np.bincount(number, cells.area_ha)[number]
            by_class = sparse.csr_matrix((of_cells, (number, np.arange(len(cells)))), (count, len(cells)))
            total, weights = total.plus(self.predictor.predict(unit, cells).summed(by_class)), weights + own
        return total.summed(sparse.diags(1 / np.maximum(weights, 1e-300))), weights

    def _unseen(self, period: int, area_ha: Array, is_empty: Array) -> sparse.csr_matrix:
        """Classes × all the classes of all periods."""
        count, empty = len(self.classes), np.flatnonzero(is_empty)
        return sparse.csr_matrix(
            (1 / area_ha[empty], (empty, period * count + empty)), (count, count * len(self.periods))
        )

    def _area_as_of_the_mean(self, units: list[Unit], shares: Array) -> float:
        """Some units' effective area, as the ground of their class's mean density that is as likely to yield nothing.

        A grid that is usually poor counts for less, and so do a few grids where grids differ.
        """
        areas_ha = shares * [unit.area_ha * self.lasting_factors.get(unit, 1.0) for unit in units]
        if not areas_ha.any():
            return 0.0
        lasting, passing = (
            sum(term.sd**2 for term in self.random_terms if term.role == role) for role in ("lasting", "passing")
        )
        by_grid: dict[str, float] = defaultdict(float)
        for unit, area_ha in zip(units, areas_ha):
            by_grid[unit.grid] += area_ha
        variance = passing * areas_ha @ areas_ha
        variance += sum(own**2 * lasting / (1 + lasting * self._catch_of_grids[grid]) for grid, own in by_grid.items())
        variance = min(variance / areas_ha.sum() ** 2, thresholds.LARGEST_VARIANCE_OF_AN_EMPTY_CATCH)
        return float(areas_ha.sum()) * most_when_none_is_seen(0.0, 0.95) / most_when_none_is_seen(variance, 0.95)

    @cached_property
    def _catch_of_grids(self) -> dict[str, int]:
        by_grid = _grouped(self.units, lambda unit: unit.grid)
        return {grid: sum(unit.animals for unit in units) for grid, units in by_grid.items()}

    def _areas_by_class(self, units: list[Unit]) -> Array:
        shares = np.array([*map(self._shares, units)])  # units × classes
        return np.array([self._area_as_of_the_mean(units, own) for own in shares.T])

    def _are_telling(self, units: list[Unit], relative_density: Array) -> Array:
        """For each class, whether some units' ground usually holds enough, beside its mean, to show that it is empty.

        ``relative_density`` is classes × classes: what each class's ground counts for in the test of each.
        """
        areas_ha = np.array([unit.area_ha * self._shares(unit) for unit in units])  # units × classes
        usual = np.array([self.lasting_factors.get(unit, 1.0) for unit in units]) @ areas_ha
        least = thresholds.LEAST_SHARE_OF_THE_USUAL_DENSITY * (relative_density > 0) @ areas_ha.sum(axis=0)
        return np.asarray(relative_density @ usual >= least)

    def _trapping_in(self, period: str) -> tuple[list[int], list[int]]:
        """For each class, the grids that sampled it and their catch there."""
        units = self.units_by_period[period]
        grids = [len({unit.grid for unit in units if unit.samples(name)}) for name in self.classes]
        catch = [
            sum(unit.animals if [name] == [*unit.shares] else unit.captures[name] for unit in units)
            for name in self.classes
        ]
        return grids, catch

    @cached_property
    def table(self) -> ClassTable:
        """A class that is not determined in a period is empty if its traps caught nothing, and otherwise unknown.

        One that was not trapped is empty if it always is, or if the whole period is.
        """
        grids, catch = (np.array(own) for own in zip(*map(self._trapping_in, self.periods)))  # periods × classes
        every_mean, every_weight = zip(*(self._class_means(self.visits(period)) for period in self.periods))
        values, weights = np.array([means.value for means in every_mean]), np.array(every_weight)
        is_determined = (values > 0) & (
            np.array([one.log_se for one in every_mean]) <= thresholds.LARGEST_LOG_SE_OF_A_CLASS
        )
        usual = (values * is_determined).sum(axis=0) / np.maximum(is_determined.sum(axis=0), 1)  # classes
        class_is_empty, period_is_empty = catch.sum(axis=0) == 0, catch.sum(axis=1, keepdims=True) == 0
        caught_nothing = np.where(grids > 0, catch == 0, class_is_empty | period_is_empty)
        is_empty, area_ha = ~is_determined & caught_nothing & (weights > 0), np.zeros(weights.shape)
        in_all_periods, densities = self._areas_by_class(self.units), []
        for number, (period, means) in enumerate(zip(self.periods, every_mean)):
            units, by_others = self.units_by_period[period], (grids[number] == 0) & (usual > 0)
            counts_for = np.where(by_others[:, None], usual / np.maximum(usual[:, None], 1e-300), np.eye(len(usual)))
            area_ha[number] = counts_for @ self._areas_by_class(units)
            area_ha[number] = np.where((grids[number] == 0) & class_is_empty, in_all_periods, area_ha[number])
            is_empty[number] &= (area_ha[number] > 0) & (class_is_empty | self._are_telling(units, counts_for))
            means = means.summed(sparse.diags(is_determined[number].astype(float)))
            densities.append(replace(means, unseen=self._unseen(number, area_ha[number], is_empty[number])))
        return ClassTable(
            densities=Estimates.stacked(densities),
            weights=weights,
            area_ha=area_ha,
            grids=grids,
            is_known=is_determined | is_empty,
            is_empty=is_empty,
        )

    def predict(self, visits: list[Visit], cells: Mask, frame: Frame) -> tuple[Estimates, Array]:
        """Density per ha on any ground, as some grids of one period stand for it; and whether it is known at each cell.

        Ground that has no class gets the mean of the grids, whatever their classes.
        """
        period, table = self.periods.index(visits[0].unit.period), self.table
        has_classes = bool((cells.values["habitat"] != NO_CLASS).any())
        alike = self._alike(visits, lambda unit: None if has_classes else unit.habitat)
        weights = np.array([own for _, own in alike]) * table.is_known[period]  # sets of units × classes
        if not has_classes:
            weights /= max(weights.sum(), 1e-300)
        else:
            if "session" not in self.predictor.unit_names:
                carried = table.is_known[period] & ~weights.any(axis=0)
                weights[:, carried] = weights.sum(axis=1, keepdims=True)
            weights /= np.maximum(weights.sum(axis=0), 1e-300)
        number, total = self._class_numbers(cells), Estimates.zeros(len(cells), self.predictor.sources)
        unseen_at_zero = np.zeros(len(cells))
        for (unit, _), own in zip(alike, weights * ~table.is_empty[period]):
            of_cells = np.append(own, 0)[number] if has_classes else np.full(len(cells), own.sum())
            if len(chosen := np.flatnonzero(of_cells)):
                own_cells = cells.take(chosen) if has_classes else labelled(cells, unit.habitat)
                spread = sparse.csr_matrix(
                    (of_cells[chosen], (chosen, np.arange(len(chosen)))), (len(cells), len(chosen))
                )
                density = self.predictor.predict(replace(unit, frame=frame), own_cells)
                per_animal = self._per_animal_at_zero(unit, own_cells, density)
                total = total.plus(density.summed(spread @ sparse.diags((per_animal == 0).astype(float))))
                unseen_at_zero += spread @ per_animal
        if has_classes:
            of_classes = sparse.csr_matrix((number[:, None] == np.arange(len(self.classes))) * weights.sum(axis=0))
        else:
            of_classes = sparse.csr_matrix(np.tile(weights.sum(axis=0), (len(cells), 1)))
        unseen = of_classes @ self._unseen_by(visits, period)
        places = (np.arange(len(cells)), np.full(len(cells), period * len(self.classes)))
        unseen += sparse.csr_matrix((unseen_at_zero, places), unseen.shape)
        return replace(total, unseen=unseen), np.asarray(of_classes.sum(axis=1)).ravel() > 0

    def _per_animal_at_zero(self, like: Unit, cells: Mask, density: Estimates) -> Array:
        """Where a level of the user's formula caught nothing, the density that one animal on its grids would give."""
        per_animal, names = np.zeros(len(cells)), self.predictor.unit_names
        if (is_at_zero := density.log_se > thresholds.LOG_SE_AT_ZERO).any():
            alike = [unit for unit in self.units if all(unit.covariates[one] == like.covariates[one] for one in names)]
            regions = cells.values.get("region")
            for region in {None} if regions is None else {*regions[is_at_zero].tolist()}:
                units = [unit for unit in alike if region in (None, unit.region)]
                if units and not any(unit.animals for unit in units):
                    here = is_at_zero if regions is None else is_at_zero & (regions == region)
                    per_animal[here] = 1 / self._area_as_of_the_mean(units, np.ones(len(units)))
        return per_animal

    def _unseen_by(self, visits: list[Visit], period: int) -> sparse.csr_matrix:
        """Sessions that each have a density of their own may be empty in a period that is not."""
        if "session" in self.predictor.unit_names and not any(visit.unit.animals for visit in visits):
            area_ha = np.sum([visit.unit.area_ha * self._shares(visit.unit) for visit in visits], axis=0)
            if not self._class_means(visits)[0].value.any():
                return self._unseen(period, area_ha, area_ha > 0)
        return self._unseen(period, self.table.area_ha[period], self.table.is_empty[period])

    @cached_property
    def _own_sources(self) -> dict[object, int]:
        """The place of each area's error and each unit's count, after the formula's sources."""
        names = dict.fromkeys([*(name for unit in self.units for name in unit.sources), *self.units])
        return {name: self.predictor.sources + place for place, name in enumerate(names)}

    def known_cells(self, unit: Unit, cells: Mask) -> Mask:
        """A sliver of a class that no grid sampled counts as the unit's main class."""
        if "habitat" not in cells.values:
            return labelled(cells, unit.habitat)
        classes = np.where(self._class_numbers(cells) >= 0, cells.values["habitat"], unit.habitat)
        return replace(cells, values={**cells.values, "habitat": classes})

    def own_density(self, unit: Unit, cells: Mask | None = None) -> Estimates:
        """A unit's catch over its effective area, with no shrinkage (docs/likelihood.md, eq. 24).

        At some ``cells`` it is shared out as the formula's densities are.
        """
        count, width = 1 if cells is None else len(cells), self.predictor.sources + len(self._own_sources)
        if not unit.animals:
            return Estimates.zeros(count, width)
        relative, expected = Estimates.zeros(count, self.predictor.sources), unit.strata.area_ha
        relative = replace(relative, value=np.full(count, 1 / unit.area_ha))
        if cells is not None:
            cells, strata = self.known_cells(unit, cells), self.known_cells(unit, unit.strata)
            if self.covariates_of_the_ground or len({*cells.values["habitat"], *strata.values["habitat"]}) > 1:
                on_strata = self.predictor.predict(unit, strata)
                catch = on_strata.summed(strata.area_ha[None]).summed(np.ones((count, 1)))
                relative, expected = self.predictor.predict(unit, cells).over(catch), on_strata.value * strata.area_ha
        of_the_level: dict[object, float] = {unit: unit.animals**-0.5}
        of_the_level.update({name: -one for name, one in unit.area_errors_of(expected).items()})
        columns = [self._own_sources[name] for name in of_the_level]
        level = sparse.csr_matrix(([*of_the_level.values()], columns, [0, len(columns)]), (1, width))
        errors = sparse.csr_matrix(
            (relative.errors.data, relative.errors.indices, relative.errors.indptr), (count, width)
        )
        errors = errors + sparse.csr_matrix(relative.value[:, None]) @ level
        return Estimates(unit.animals * relative.value, unit.animals * errors)

    def without_counts(self, own: Estimates) -> Estimates:
        """Some of the units' own densities, as if their counts had no error."""
        return Estimates(own.value, own.errors[:, : -len(self.units)])

    def in_unit(self, unit: Unit, cells: Mask) -> Estimates:
        """The density that a session's rows and maps have at some cells around one of its grids."""
        if self.rows_are_own:
            return self.own_density(unit, cells)
        return self.predictor.predict(unit, cells if "habitat" in cells.values else labelled(cells, unit.habitat))


def _grouped(units: list[Unit], key: Callable[[Unit], str]) -> dict[str, list[Unit]]:
    found: dict[str, list[Unit]] = {}
    for unit in units:
        found.setdefault(key(unit), []).append(unit)
    return found
