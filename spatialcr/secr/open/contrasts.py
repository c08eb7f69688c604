"""Ratios of the rates between the levels of a factor, and what a model needs to give them an honest interval."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import log_expit

from spatialcr import thresholds
from spatialcr.arrays import Array
from spatialcr.errors import Finding, listing, refusal
from spatialcr.formula.grammar import Formula, names_in, nearest, parse
from spatialcr.inference.contrasts import Cell, Factors, cell_name, check_levels, comparisons, unreplicated
from spatialcr.inference.mixed import root_of
from spatialcr.inference.statements import of_a_contrast
from spatialcr.inference.variances import normal_lattice
from spatialcr.results.rows import Rate, Statement
from spatialcr.results.through_time import RateContrast, ThroughTime
from spatialcr.secr.fitting.maximum import LikelihoodFit
from spatialcr.secr.model.covariates import Mixture, Vocabulary, as_column, by_term_name, is_missing, of_session
from spatialcr.secr.model.formula import RATES, Model
from spatialcr.secr.model.plan import FitPlan
from spatialcr.secr.model.rates import names_of_intervals, of_intervals, rate_values, with_rates
from spatialcr.secr.open.screening import MarkedAtLarge
from spatialcr.study.series import Series
from spatialcr.study.session import Session
from spatialcr.wording import named

Names = tuple[str, ...]
_DRAWS = 4_000
_SUBJECTS = {"survival": "apparent survival", "recruitment": "recruitment", "growth": "growth"}


@dataclass(frozen=True)
class Interval:
    """One class of animal on a grid, from a session to the next."""

    grid: str
    period: str
    period_number: float
    animal_class: str


def class_among(contrasts: Sequence[Names], sessions: list[Session]) -> str | None:
    """The first name that is a column of the captures. Raises InputError for one that no column has."""
    known, of_animals = names_of_intervals(sessions), [*by_term_name(sessions[0].animals.covariates)]
    others = [name for names in contrasts for name in names if name not in known]
    if unknown := [name for name in others if name not in of_animals]:
        usable = [name for name in [*known, *of_animals] if name not in ("Session", "time", "role", "baited")]
        message = (
            f'no session, grid or capture has "{unknown[0]}".{nearest(unknown[0], usable)} Add it to '
            f"{named('session_covariates')}, or to the traps with one value for each grid. There are {listing(usable)}."
        )
        raise refusal("unknown-term", f"{named('contrast')}: {message}")
    return next(iter(others), None)


def factors_of(names: Names, every_series: list[Series], mixture: Mixture | None) -> Factors[Interval]:
    """Each interval's levels. Raises InputError if they make no contrast."""
    of_class = [name for name in names if name not in names_of_intervals(every_series[0].sessions)]
    if mixture is not None and (others := [name for name in of_class if name != mixture.name]):
        message = (
            f'an open model takes one column of the captures, and that is "{mixture.name}". Leave out "{others[0]}".'
        )
        raise refusal("bad-term", f"{named('contrast')}: {message}")
    cells: dict[Interval, Cell] = {}
    for series in with_rates(every_series):
        own = {name: of_intervals(name, series).tolist() for name in names if name not in of_class}
        for (place, start), kind in product(enumerate(series.sessions[:-1]), mixture.classes if mixture else [""]):
            cell = tuple(own[name][place] if name in own else kind for name in names)
            cells[Interval(series.grid, start.period, start.time, kind)] = cell
    check_levels({name: {cell[place] for cell in cells.values()} for place, name in enumerate(names)}, "phi")
    return Factors(names, cells)


def _why_none(factors: Factors[Interval]) -> str | None:
    if single := [name for name, own in zip(factors.names, factors.levels) if len(own) < 2]:
        return f"{listing(single, quoted=True)} has only one level among the sessions that start an interval"
    if missing := [cell_name(cell) for cell in product(*factors.levels) if cell not in {*factors.cells.values()}]:
        return f"no interval starts from a session that is {listing(missing, quoted=True)}"
    return None


def _has(formula: Formula, names: Names) -> bool:
    return any({*names} <= {name.text for one in term for name in names_in(one)} for term in formula.terms)


def _rates_with(model: Model, names: Names) -> list[str]:
    return [rate for rate in RATES if _has(model.formula(rate), names)]


def _with_term(model: Model, factors: Factors[Interval], parameters: Sequence[str]) -> Model:
    is_a_number = (len(levels) > 2 and isinstance(levels[0], float) for levels in factors.levels)
    term = " * ".join(f"factor({name})" if flag else name for name, flag in zip(factors.names, is_a_number))
    for parameter in parameters:
        before = model.formula(parameter).text
        try:
            (formula,) = parse(f"phi ~ {term if before == '1' else f'{before} + {term}'}", ["phi"]).values()
        except ValueError as fault:
            raise refusal("bad-term", f"{named('contrast')}: {term} cannot be added to the model: {fault}") from None
        model = model.with_formula(parameter, formula)
    return model


def _can_bear_on_detection(name: str, sessions: list[Session], plan: FitPlan) -> bool:
    vocabulary = Vocabulary(sessions, plan.mixture)
    if name not in vocabulary.of_whole_sessions():
        return name in vocabulary.names("g0")
    return not is_missing(as_column(of_session(session, name) for session in sessions)).any()


def with_their_terms(
    models: Sequence[Model], contrasts: Sequence[Factors[Interval]], sessions: list[Session], plan: FitPlan
) -> Sequence[Model]:
    """A contrast that no formula has goes into both rates of every model. Interactions go first, with their names.

    Animals that become harder to catch seem to die. So each model also gets a twin whose detection has the terms,
    unless the user gave detection some of their names.
    """
    of_detection = ("g0", "sigma") if plan.sigma_m is None else ("g0",)
    usable = sorted((one for one in contrasts if not _why_none(one)), key=lambda one: -len(one.names))
    for factors in usable:
        if not any(_rates_with(model, factors.names) for model in models):
            models = [_with_term(model, factors, RATES) for model in models]
    twins = models
    for factors in usable:
        is_given = any({*factors.names, "session"} & {*model.names(*of_detection)} for model in twins)
        if not is_given and all(_can_bear_on_detection(name, sessions, plan) for name in factors.names):
            twins = [_with_term(model, factors, of_detection) for model in twins]
    return [*dict.fromkeys([*models, *twins])]


def replicates_of(contrasts: Sequence[Factors[Interval]], mixture: Mixture | None) -> list[Names]:
    """Grids and periods differ by chance. So does the effect of whatever varies within a grid, and that of a class."""
    found: list[Names] = []
    for factors in contrasts:
        within = [name for name, is_steady in zip(factors.names, factors.are_steady("grid")) if not is_steady]
        found += [("grid",), ("period",), ("grid", *within)]
        found += [("period", mixture.name)] if mixture and mixture.name in factors.names else []
    return [*dict.fromkeys(found)]


def _log_rates(links: Array, is_by_growth: bool) -> dict[Rate, Array]:
    """For one unit of time, from links whose last axis is the RATES."""
    survival, other = log_expit(links[..., 0]), links[..., 1]
    if not is_by_growth:
        return {"survival": survival, "recruitment": other, "growth": np.logaddexp(survival, other)}
    recruitment = np.log(np.maximum(np.exp(other) - np.exp(survival), 0))
    return {"survival": survival, "recruitment": recruitment, "growth": np.maximum(other, survival)}


class Contrasts:
    """Fills a result. Each contrast comes from the best model that has its term."""

    def __init__(
        self, fits: list[LikelihoodFit], every_series: list[Series], result: ThroughTime, time_unit: str, level: float
    ) -> None:
        self._fits, self._every_series, self._result = fits, with_rates(every_series), result
        self._time_unit, self._tails = time_unit, [(1 - level) / 2, (1 + level) / 2]

    def _rows_of(self, fitted: LikelihoodFit, names: Names, cell: Cell) -> Array:
        """RATES × coefficients: the mean link over all the intervals, as if each had the cell's levels."""
        terms, each = fitted.terms, []
        for series in self._every_series:
            count = len(series.intervals) * terms.covariates.classes
            values = rate_values(terms, terms.model.names(*RATES), series)
            values.update({name: as_column([level] * count) for name, level in zip(names, cell)})
            each.append([terms.design(rate, values, count).in_full(len(terms.names)) for rate in RATES])
        return np.concatenate(each, axis=1).mean(axis=1)

    def _unknown_rates(self, fitted: LikelihoodFit, names: Names, corners: list[Cell], rows: Array) -> set[str]:
        """Those of the RATES that are at a bound, or hardly known, in some corner. All rest on survival."""
        errors = np.sqrt(((rows @ fitted.density.covariance) * rows).sum(axis=2)).max(axis=0)
        unknown = {rate for rate, se in zip(RATES, errors) if not se < thresholds.SE_THAT_NEEDS_A_PROFILE}
        marked, mixture = MarkedAtLarge(self._every_series, fitted.terms), fitted.terms.covariates.mixture
        if mixture is not None and mixture.name in names:
            classes = {mixture.classes.index(str(corner[names.index(mixture.name)])) for corner in corners}
            if any(marked.of_class(one)[0] < thresholds.FEWEST_RELEASED for one in classes):
                return {*RATES}
        return {*RATES} if "phi" in unknown or not all(map(marked.bear_on, rows[:, 0])) else unknown

    def _ratios(
        self, fitted: LikelihoodFit, names: Names, signs: dict[Cell, int]
    ) -> Iterator[tuple[Rate, list[float] | None]]:
        """The ratio and its limits for each rate that the term bears on, or None if the data do not determine it."""
        rows = np.array([self._rows_of(fitted, names, corner) for corner in signs])  # corners × RATES × coefficients
        flat, model = rows.reshape(-1, len(fitted.beta)), fitted.terms.model
        errors = normal_lattice(_DRAWS, len(flat)) @ root_of(flat @ fitted.density.covariance @ flat.T).T
        links = (flat @ fitted.beta + np.vstack([np.zeros(len(flat)), errors])).reshape(-1, *rows.shape[:2])
        with_the_term, unknown = {*_rates_with(model, names)}, self._unknown_rates(fitted, names, [*signs], rows)
        for parameter, logs in _log_rates(links, model.is_by_growth).items():
            has_its_own = (parameter == "growth") == model.is_by_growth
            rests_on = {"phi"} if parameter == "survival" else {"recruitment"} if has_its_own else {*RATES}
            if rests_on & with_the_term:
                ratios = np.exp(logs @ [*signs.values()])
                numbers = [
                    float(ratios[0]),
                    *np.quantile(np.nan_to_num(ratios[1:], nan=math.inf), self._tails).tolist(),
                ]
                is_known = not rests_on & unknown and all(0 < number < 1e100 for number in numbers)
                yield parameter, numbers if is_known else None

    def _warn(self, code: str, message: str) -> None:
        self._result.findings.append(Finding("warning", code, message))

    def add(self, names: Names) -> None:
        """The contrasts of one term, and a warning for any that cannot be had."""
        fitted = next((one for one in self._fits if _rates_with(one.terms.model, names)), None)
        factors = factors_of(names, self._every_series, (fitted or self._fits[0]).terms.covariates.mixture)
        term, reference = ":".join(names), cell_name(tuple(own[0] for own in factors.levels))
        if (why := _why_none(factors)) or fitted is None:
            self._warn("no-contrast", f"There is no contrast of {term}, since {why or 'no model with it was fitted'}.")
            return
        crossed = {
            name
            for own in (one for rate in RATES for one, _ in fitted.terms.part(rate))
            if {*names} < {*own.names}
            for name in own.names
        }
        if others := sorted(crossed - {*names}):
            message = f"The model lets the effect of {term} depend on {listing(others)}. Its contrast is their mean."
            self._warn(
                "contrast-averaged", f"{message} For the change, give {named('contrast', ':'.join([*names, *others]))}."
            )
        lone: list[str] = []
        for cell, signs in comparisons(factors.levels):
            alone, level, unknown = factors.arms_of_one_grid([*signs]), cell_name(cell), []
            for parameter, numbers in self._ratios(fitted, names, signs):
                if numbers is None:
                    unknown.append(parameter)
                    continue
                row = RateContrast(
                    group=self._result.group,
                    term=term,
                    level=level,
                    reference=reference,
                    ratio=numbers[0],
                    lower=numbers[1],
                    upper=numbers[2],
                    of=parameter,
                    time_unit=self._time_unit,
                )
                self._add_row(replace(row, lower=None, upper=None) if alone else row)
                lone += alone
            if unknown:
                self._warn(
                    "no-contrast",
                    f'For {term}, "{level}" against "{reference}" has no ratio of {" or ".join(unknown)}: on one side '
                    "a rate is at its bound, or too few animals bear on it.",
                )
        if lone:
            self._warn("contrast-unreplicated", unreplicated(term, lone))

    def _add_row(self, row: RateContrast) -> None:
        text = of_a_contrast(row, f"{_SUBJECTS[row.of]} per {row.time_unit}")
        self._result.contrasts.append(row)
        self._result.statements.append(Statement(group=row.group, topic="contrast", text=text))
