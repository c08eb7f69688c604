"""The model of density across grids and time (docs/likelihood.md, eq. 21 to 23).

    log D = fixed terms + random intercepts

It is fitted to each unit's catch and effective area, so it serves whichever method found those.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from spatialcr import limits, thresholds
from spatialcr.arrays import Array, one_thread
from spatialcr.errors import NoEstimate, listing
from spatialcr.formula.design import CodedTerm, Factor, Variable, coded_terms, level_name, variable_of
from spatialcr.formula.grammar import Expression, Formula, names_in, parse, written
from spatialcr.geometry.axes import COORDINATES, Axes
from spatialcr.geometry.mask import Mask
from spatialcr.inference.estimates import Estimates
from spatialcr.inference.mixed import Catch, PoissonMixedModel, is_spanned, root_of
from spatialcr.inference.model import FittedModel, RandomTerm
from spatialcr.inference.units import Unit, is_steady
from spatialcr.results.fits import Coefficient
from spatialcr.study.names import natural_key

Names = tuple[str, ...]
_DEFAULT_TERMS = (("habitat", "period"), ("grid",), ("grid", "period"), ("region",), ("region", "period"))
"""Of two that the design cannot tell apart, the earlier stays."""
_OF_THE_MAP = ("habitat", "region")


def _value_in(unit: Unit, name: str) -> float | str:
    return unit.covariates[name] if name in unit.covariates else getattr(unit, name)


def _values(unit: Unit, cells: Mask, names: Iterable[str], axes: Axes) -> dict[str, Array]:
    """Some covariates at cells around a unit. The ground's own values prevail, but not over a column of the user's."""
    found = {}
    for name in names:
        if name in cells.values and name not in unit.covariates:
            found[name] = cells.values[name]
        elif name in COORDINATES and name not in unit.covariates:
            found[name] = axes.at(unit.frame, cells.xy)[name]
        else:
            value = _value_in(unit, name)
            found[name] = np.full(len(cells), value, object if isinstance(value, str) else float)
    return found


@dataclass(frozen=True)
class Levels:
    """Numbers the combinations of some names' values. Each name has one more level, for any value that is new."""

    known: dict[str, dict[object, int]]

    @classmethod
    def of(cls, names: Iterable[str], values: dict[str, Array]) -> Levels:
        """In the order in which the values first come."""
        return cls({name: {one: place for place, one in enumerate(pd.unique(values[name]).tolist())} for name in names})

    @property
    def count(self) -> int:
        """How many combinations there are."""
        return math.prod(len(own) + 1 for own in self.known.values())

    def numbers(self, values: dict[str, Array], rows: int) -> Array:
        """The combination in each row."""
        number: Array = np.zeros(rows, np.int64)
        for name, own in self.known.items():
            number = number * (len(own) + 1) + [own.get(value, len(own)) for value in values[name].tolist()]
        return number


@dataclass(frozen=True, kw_only=True)
class KnownTerm:
    """A random term whose level a prediction knows. A level that no unit had is 0, with the term's whole variance.

    A region's ``anchors`` move it from the posterior's centre to its own grids, so their size counts as an error too.
    """

    levels: Levels
    fitted: Array  # the numbers of the levels that some unit had, in order
    anchors: Array  # fitted
    sd: float


@dataclass(frozen=True, kw_only=True)
class MixedPredictor:
    """The mean density of new ground. ``anchors`` raise the median to the mean of the grids that were sampled."""

    unit_names: list[str]
    ground_names: list[str]
    axes: Axes
    fixed: list[CodedTerm]
    known_terms: list[KnownTerm]
    parameters: Array  # the coefficients, and then the known terms' intercepts
    root: Array  # parameters × sources
    anchor_levels: Levels
    anchors: Array

    @property
    def sources(self) -> int:
        """The fitted parameters', and then one for each level that a known term could have."""
        return len(self.parameters) + sum(term.levels.count for term in self.known_terms)

    def predict(self, unit: Unit, cells: Mask) -> Estimates:
        """Density per ha at some cells."""
        values, rows = _values(unit, cells, [*self.unit_names, *self.ground_names], self.axes), len(cells)
        for factor in (one for term in self.fixed for one, _ in term.factors if isinstance(one, Factor)):
            if factor.name not in _OF_THE_MAP and (new := {*values[factor.name].tolist()} - {*factor.number}):
                levels = listing(sorted(map(level_name, new)))
                raise NoEstimate(f'"{factor.name}" is {levels} on some of the ground, and never so near the traps.')
        design, of_levels = [sparse.csr_matrix(term.matrix(values, rows)) for term in self.fixed], []
        anchor = self.anchors[self.anchor_levels.numbers(values, rows)]
        for term in self.known_terms:
            number = term.levels.numbers(values, rows)
            place = np.minimum(np.searchsorted(term.fitted, number), len(term.fitted) - 1)
            is_fitted, every = (term.fitted[place] == number).astype(float), np.arange(rows)
            design.append(sparse.csr_matrix((is_fitted, (every, place)), (rows, len(term.fitted))))
            anchor = anchor + is_fitted * term.anchors[place]
            error = np.where(is_fitted, term.anchors[place], term.sd)
            of_levels.append(sparse.csr_matrix((error, (every, number)), (rows, term.levels.count)))
        whole = sparse.hstack(design, "csr")
        log_density = whole @ self.parameters + anchor
        return Estimates.from_logs(
            log_density, sparse.hstack([sparse.csr_matrix(whole @ self.root), *of_levels], "csr")
        )


def sampled_classes(units: list[Unit]) -> list[str]:
    """The classes that some grid stands for."""
    found = {name for unit in units for name in unit.shares if name == unit.habitat or unit.samples(name)}
    return sorted(found, key=natural_key)


class Strata:
    """The strata of some units, one after another. A sliver of a class that is not among ``classes`` joins its unit."""

    def __init__(self, units: list[Unit], classes: Sequence[str], names: Iterable[str], axes: Axes) -> None:
        self.units = units
        self.unit = np.repeat(np.arange(len(units)), [len(unit.strata) for unit in units])  # strata
        names = list(dict.fromkeys(["habitat", "period", "grid", *names]))
        each = [_values(unit, unit.strata, names, axes) for unit in units]
        self.values = {name: np.concatenate([own[name] for own in each]) for name in names}
        if "habitat" not in units[0].covariates:
            main = np.array([unit.habitat for unit in units], object)[self.unit]
            self.values["habitat"] = np.where(np.isin(self.values["habitat"], classes), self.values["habitat"], main)
        self.area_ha = np.concatenate([unit.strata.area_ha for unit in units])
        self.share = self.area_ha / np.bincount(self.unit, self.area_ha)[self.unit]
        self.is_sampled = np.array(
            [name == unit.habitat or unit.samples(name) for unit in units for name in unit.strata.values["habitat"]]
        )

    @cached_property
    def catch(self) -> Catch:
        """Their counts and areas."""
        sources = {
            name: place for place, name in enumerate(dict.fromkeys(n for one in self.units for n in one.sources))
        }
        columns = [np.tile([sources[name] for name in unit.sources], len(unit.strata)) for unit in self.units]
        lengths = np.array([len(unit.sources) for unit in self.units])[self.unit]
        errors = np.concatenate([unit.area_errors.ravel() for unit in self.units])
        return Catch(
            log_area=np.log(self.area_ha),
            counts=np.concatenate([unit.counts for unit in self.units]),
            origins=sparse.block_diag([sparse.csr_matrix(unit.origins) for unit in self.units], "csr"),
            area_errors=sparse.csr_matrix(
                (errors, np.concatenate(columns).astype(int), np.append(0, np.cumsum(lengths))),
                (len(self.unit), len(sources)),
            ),
        )

    def level(self, names: Names) -> Array:
        """Each stratum's level of a random term, numbered from 0 with none left out."""
        return np.unique(Levels.of(names, self.values).numbers(self.values, len(self.unit)), return_inverse=True)[1]

    def is_told_by(self, names: Names, fixed: sparse.csr_matrix) -> bool:
        """Whether some fixed terms already give each level of a random term a density."""
        level = pd.factorize(self.level(names)[self.is_sampled])[0]
        return is_spanned(np.random.default_rng(0).normal(size=level.max() + 1)[level], fixed[self.is_sampled])

    def fault_of(self, names: Names, fixed: sparse.csr_matrix | None, earlier: Iterable[Names]) -> str | None:
        """Why the design cannot tell a random term's variance, if it cannot. Slivers of a class do not count."""
        level = pd.factorize(self.level(names)[self.is_sampled])[0]
        if not level.any():
            return f"{written(names)} has one level in these data, so it cannot vary."
        for other in earlier:
            if (pd.factorize(self.level(other)[self.is_sampled])[0] == level).all():
                return f"{written(names)} is confounded with {written(other)}, since they divide these data alike."
        if fixed is not None and self.is_told_by(names, fixed):
            return (
                f"{written(names)} is confounded with the fixed terms, which already give each of its levels a density."
            )
        return None

    def role_of(self, names: Names) -> Literal["known", "lasting", "passing"]:
        """What a prediction makes of a random term."""

        def are_steady(own: Iterable[str], within: str) -> bool:
            of_units = [name for name in own if name != "habitat"]
            return is_steady(
                self.units, lambda unit: [_value_in(unit, one) for one in of_units], lambda unit: getattr(unit, within)
            )

        on_the_map = [name for name in _OF_THE_MAP if name == "habitat" or name not in self.units[0].covariates]
        if "grid" not in names and are_steady((name for name in names if name not in on_the_map), "period"):
            return "known"
        return "lasting" if are_steady(names, "grid") else "passing"


class _Design:
    """A formula on some units."""

    def __init__(self, units: list[Unit], formula: Formula, axes: Axes) -> None:
        self.formula, self.axes, self.classes = formula, axes, sampled_classes(units)
        self.terms = [tuple(name.text for name in term) for term in formula.random]
        self.fixed_names = [name.text for name in formula.names]
        self.strata = Strata(
            units, self.classes, [*self.fixed_names, *(one for own in self.terms for one in own)], axes
        )
        every = dict.fromkeys(expression for term in formula.terms for expression in term)
        self.coded = coded_terms(formula.terms, formula.has_intercept, {one: self._variable(one) for one in every})
        self.labels = [f"D.{suffix}" if suffix else "D" for term in self.coded for suffix in term.suffixes()]
        if len(self.labels) > limits.PERIODS + limits.SECR_COEFFICIENTS:
            raise NoEstimate(f"D has {len(self.labels):,} coefficients. Make a factor of many levels a random term.")
        columns = [sparse.csr_matrix(term.matrix(self.strata.values, len(self.strata.unit))) for term in self.coded]
        self.fixed = sparse.hstack(columns, "csr")

    def _is_of_the_ground(self, name: str) -> bool:
        unit = self.strata.units[0]
        return name not in unit.covariates and name != "grid"

    def _variable(self, expression: Expression) -> Variable:
        """Means and knots are learned from the units or, for a covariate of the ground, from their strata."""
        names = [name.text for name in names_in(expression)]
        is_first = np.diff(self.strata.unit, prepend=-1) > 0
        rows = slice(None) if any(map(self._is_of_the_ground, names)) else is_first
        data = {name: self.strata.values[name][rows] for name in names}
        number = {unit.period: unit.period_number for unit in self.strata.units}

        def as_factor(name: str) -> Factor:
            levels = sorted({*data[name].tolist()}, key=natural_key if data[name].dtype == object else None)
            return Factor.of(
                str(expression), name, sorted(levels, key=number.__getitem__) if name == "period" else levels, {}
            )

        return variable_of(expression, data, as_factor)

    def check(self) -> None:
        """Raises NoEstimate, naming it, if the design cannot tell some term of a user's formula."""
        for column, label in enumerate(self.labels):
            own = self.fixed[:, [column]].toarray().ravel()
            if ":" in label and not own.any():
                raise NoEstimate(
                    f"{label} is for a combination that was never trapped. A random term needs no such grid, so write "
                    "the interaction as one, as in (1 | habitat:period)."
                )
            if column and is_spanned(own, self.fixed[:, :column]):
                raise NoEstimate(
                    f"{label} is confounded with the terms before it, or is constant. Leave one out or, if it is made "
                    "from a number that is far from 0, such as a year, centre that with scale()."
                )
        for number, names in enumerate(self.terms):
            if fault := self.strata.fault_of(names, self.fixed, self.terms[:number]):
                raise NoEstimate(f"{fault} Leave it out.")

    @cached_property
    def model(self) -> PoissonMixedModel:
        return PoissonMixedModel(self.strata.catch, self.fixed, [*map(self.strata.level, self.terms)])

    def _mean_of_the_grids(self, by_role: dict[str, Array], role: str, level: Array, count: int) -> Array:
        """For each level, the log of the mean factor that the terms of a role give its grids (eq. 23).

        ``by_role`` has each stratum's log density from the terms of each role. A level with no grid gets that of all.
        """
        if role == "lasting":
            grid = pd.factorize(self.strata.values["grid"])[0]
            weights = self.strata.share / np.bincount(grid, self.strata.share)[grid]
        else:
            weights = self.strata.share * np.exp(np.minimum(by_role["known"] + by_role["lasting"], 50))
        sums, totals = np.bincount(level, weights * np.exp(by_role[role]), count), np.bincount(level, weights, count)
        return np.log(np.where(totals > 0, sums / np.maximum(totals, 1e-300), sums.sum() / totals.sum()))

    def _anchors_of_classes(self, by_role: dict[str, Array], names: list[str]) -> tuple[Levels, Array]:
        """By class and by period, as far as the formula tells those apart. They are moved into the known part."""
        values, rows = self.strata.values, len(self.strata.unit)
        by_class = Levels.of(["habitat"] if "habitat" in names else [], values)
        levels = Levels({**by_class.known, **Levels.of(["period"] if "period" in names else [], values).known})
        anchors = np.zeros(levels.count)
        for role, own in (("lasting", by_class), ("passing", levels)):
            level = own.numbers(values, rows)
            anchor = self._mean_of_the_grids(by_role, role, level, own.count)
            by_role[role], by_role["known"] = by_role[role] - anchor[level], by_role["known"] + anchor[level]
            anchors += anchor.repeat(levels.count // own.count)
        return levels, anchors

    def _anchors_of_regions(self, by_role: dict[str, Array], names: Names) -> Array:
        """For each level of a known term. They are 0 but for a region, or a region in a period, with enough grids.

        They also restore the part of its catch that was drawn toward the other regions'.
        """
        strata, level = self.strata, self.strata.level(names)
        grids = pd.Series(strata.values["grid"]).groupby(level).nunique().to_numpy()
        if {*names} - {"period"} != {"region"}:
            return np.zeros(len(grids))
        anchors = self._mean_of_the_grids(by_role, "passing" if "period" in names else "lasting", level, len(grids))
        if "period" in names or {"region", "period"} not in map(set, self.terms):
            caught = np.bincount(level, strata.share * np.array([unit.animals for unit in strata.units])[strata.unit])
            expected = np.bincount(level, strata.area_ha * np.exp(np.minimum(sum(by_role.values()), 50)))
            anchors += np.log((caught + 1) / (expected + 1))
        return anchors * (grids >= thresholds.FEWEST_GRIDS_TO_STAND_FOR_A_REGION)

    def fitted(self, is_the_users: bool) -> FittedModel:
        strata, model, count = self.strata, self.model, len(self.labels)
        roles = [*map(strata.role_of, self.terms)]
        known = [number for number, role in enumerate(roles) if role == "known"]
        columns = np.concatenate([np.arange(count), *(np.arange(*model.starts[one : one + 2]) for one in known)])
        posterior = model.posterior(columns)
        by_role = {role: np.zeros(len(strata.unit)) for role in ("known", "lasting", "passing")}
        by_role["known"] += self.fixed @ posterior.mode[:count]
        for role, start, level in zip(roles, model.starts, model.terms):
            by_role[role] += posterior.mode[start + level]
        names = list(dict.fromkeys([*self.fixed_names, *(name for number in known for name in self.terms[number])]))
        anchor_levels, anchors = self._anchors_of_classes(by_role, names)
        known_terms = []
        for number in known:
            levels = Levels.of(self.terms[number], strata.values)
            fitted = np.unique(levels.numbers(strata.values, len(strata.unit)))
            sd, own = math.sqrt(posterior.mean_variances[number]), self._anchors_of_regions(by_role, self.terms[number])
            known_terms.append(KnownTerm(levels=levels, fitted=fitted, anchors=own, sd=sd))
        errors = np.sqrt(np.diag(posterior.covariance)).tolist()
        lasting_factors = np.bincount(strata.unit, strata.share * np.exp(by_role["lasting"]))
        return FittedModel(
            units=strata.units,
            predictor=MixedPredictor(
                unit_names=[name for name in names if not self._is_of_the_ground(name)],
                ground_names=[name for name in names if self._is_of_the_ground(name)],
                axes=self.axes,
                fixed=self.coded,
                known_terms=known_terms,
                parameters=posterior.mode[columns],
                root=root_of(posterior.covariance),
                anchor_levels=anchor_levels,
                anchors=anchors,
            ),
            classes=self.classes,
            formula=f"D ~ {self.formula.text}",
            random_terms=[
                RandomTerm(
                    names=own,
                    role=role,
                    sd=float(sd),
                    cube_root=tuple(root.tolist()),
                    is_estimated=not strata.is_told_by(own, self.fixed),
                )
                for own, role, sd, root in zip(self.terms, roles, posterior.sds, posterior.cube_roots.T)
            ],
            coefficients=[Coefficient(*row) for row in zip(self.labels, posterior.mode.tolist(), errors)],
            lasting_factors=dict(zip(strata.units, lasting_factors.tolist())),
            rows_are_own=True,
            is_the_users=is_the_users,
        )


def _formula(parts: Iterable[str]) -> Formula:
    return parse(f"D ~ {' + '.join(parts) or '1'}", ["D"])["D"]


def default_model(units: list[Unit]) -> FittedModel:
    """Habitat and period as fixed terms, and every random term that the design supports.

    Regions keep theirs even if the fixed terms are confounded with it, since a move from one region to another would
    otherwise pass for a sure change in time.
    """
    periods = len({unit.period for unit in units})
    fixed = ["habitat"] * (len(sampled_classes(units)) > 1) + ["period"] * (1 < periods <= limits.PERIODS)
    with one_thread(), np.errstate(all="ignore"):
        design = _Design(units, _formula(fixed), Axes())
        strata, terms = Strata(units, design.classes, ["region"], Axes()), list[Names]()
        for names in _DEFAULT_TERMS:
            is_wanted = "grid" in names or "period" in fixed or "period" not in names
            if is_wanted and not strata.fault_of(names, None if names == ("region",) else design.fixed, terms):
                terms.append(names)
        return _Design(units, _formula([*fixed, *map(written, terms)]), Axes()).fitted(is_the_users=False)


class UsersFormula:
    """A user's formula for density on some units. Raises NoEstimate if their design cannot support it."""

    def __init__(self, units: list[Unit], formula: Formula, axes: Axes) -> None:
        self._design = _Design(units, formula, axes)
        self._design.check()
        self.parameters = len(self._design.labels) + len(self._design.terms)
        self.log_likelihood = self._design.model.maximum_likelihood().log_likelihood

    def fitted(self) -> FittedModel:
        """Its intervals allow for how poorly its variances are known."""
        return self._design.fitted(is_the_users=True)


def _candidate_terms(model: FittedModel) -> list[Names]:
    """The grids, the periods and both. A covariate such as the year comes before the periods within it."""
    periods = len(model.periods)
    of_periods = [name for name in model.predictor.unit_names if model.is_steady(name, "period")]
    coarser = [name for name in of_periods if len({unit.covariates[name] for unit in model.units}) < periods]
    return [("grid",), *((name,) for name in coarser), ("period",), ("grid", "period")]


def missing_terms(model: FittedModel) -> list[Names]:
    """The random terms that the catches call for, and that a user's formula lacks. The strongest is taken first."""
    table, number = model.table, {period: place for place, period in enumerate(model.periods)}
    has_density = [{*np.array(model.classes, object)[row]} for row in table.is_known & ~table.is_empty]  # periods
    units = [unit for unit in model.units if unit.habitat in has_density[number[unit.period]]]
    predicted = [(unit, model.predictor.predict(unit, model.known_cells(unit, unit.strata))) for unit in units]
    predicted = [(unit, own) for unit, own in predicted if own.value.all()]
    if len(predicted) < 2:
        return []
    present = [term.names for term in model.random_terms]
    terms = [term.names for term in model.random_terms if term.role != "known"]
    candidates, missing = [names for names in _candidate_terms(model) if {*names} not in map(set, present)], []
    units, densities = [unit for unit, _ in predicted], Estimates.stacked([own for _, own in predicted])
    units = [replace(unit, covariates={**unit.covariates, "grid": unit.grid}) for unit in units]
    strata = Strata(units, model.classes, [name for names in [*terms, *candidates] for name in names], Axes())
    # The errors of the log densities span what the formula's own coefficients can change.
    fixed = sparse.csr_matrix(sparse.diags(1 / densities.value) @ densities.errors)
    fixed = fixed[:, np.flatnonzero(np.asarray(abs(fixed).sum(axis=0)).ravel() > 1e-9)]
    catch = replace(strata.catch, log_area=strata.catch.log_area + np.log(densities.value))

    def log_likelihood(own: list[Names]) -> float:
        return PoissonMixedModel(catch, fixed, [*map(strata.level, own)]).rough_log_likelihood()

    with one_thread(), np.errstate(all="ignore"):
        while candidates := [names for names in candidates if not strata.fault_of(names, fixed, terms)]:
            without = log_likelihood(terms)
            gains = [2 * (log_likelihood([*terms, names]) - without) for names in candidates]
            if max(gains) <= thresholds.DEVIANCE_FOR_A_RANDOM_TERM:
                break
            best = candidates[int(np.argmax(gains))]
            terms.append(best)
            missing.append(best)
            candidates.remove(best)
    return sorted(missing, key=_candidate_terms(model).index)
