"""An open model's coefficients: those of detection, as for a closed population, and then those of the rates."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate, listing, refusal
from spatialcr.formula.design import Factor, Variable, coded_terms, level_name, variable_of
from spatialcr.formula.grammar import Expression, Name, names_in, nearest, written
from spatialcr.inference.mixed import is_spanned
from spatialcr.secr.model.covariates import Ground, Vocabulary, as_column, of_every_session
from spatialcr.secr.model.formula import RATES, Model
from spatialcr.secr.model.plan import FitPlan
from spatialcr.secr.model.terms import Design, Terms
from spatialcr.study.names import natural_key
from spatialcr.study.series import Series
from spatialcr.study.session import Session
from spatialcr.wording import named

_IN_ORDER_OF_TIME = ("session", "period")
_GAP_WITHIN_A_PERIOD = 0.75
"""Of the usual interval. After a longer gap, the grids of a period were not trapped together."""


def habitat_of(series: Series) -> str:
    """The class that most of a grid's traps are in, or "" if that is not known."""
    classes = Counter(name for name in series.sessions[0].habitat_of_traps().tolist() if name)
    return classes.most_common(1)[0][0] if classes else ""


def _class_names(terms: Terms) -> list[str]:
    return list(terms.covariates.of_classes(np.zeros(1, int)))


def names_of_intervals(sessions: list[Session]) -> list[str]:
    """What a rate may depend on, besides the class of animal."""
    return [*dict.fromkeys([*Vocabulary(sessions, None).of_whole_sessions(), "time", "habitat"])]


def with_rates(every_series: list[Series]) -> list[Series]:
    """The grids that bear on the rates."""
    return [series for series in every_series if len(series.tag) and len(series.intervals)]


def _check_name(terms: Terms, rate: str, name: Name, sessions: list[Session]) -> None:
    known = [*names_of_intervals(sessions), *_class_names(terms)]
    if name.text not in known:
        hint = nearest(name.text, known)
        if name.text in ("t", "T"):
            hint = ' For a value in each interval use "period", and for a trend "time".'
        message = (
            f'{named("model")}: {terms.model.label(rate)} cannot depend on "{name}", at character {name.place}.'
            f"{hint} Here it can use: {', '.join(dict.fromkeys(known))}."
        )
        raise refusal("unknown-term", message)


def of_intervals(name: str, series: Series) -> Array:
    """A covariate in each interval of a grid. Raises InputError if some session lacks it."""
    starts = series.sessions[:-1]
    if name == "Session":
        return np.arange(len(starts), dtype=float)
    if name == "time":
        return np.array([session.time for session in starts])
    if name != "habitat":
        return of_every_session(name, starts)
    if not (habitat := habitat_of(series)):
        message = (
            f"The habitat of {listing([series.grid], quoted=True)} is not known. Give {named('habitat')}, or a "
            'column "habitat" of the traps or the sessions.'
        )
        raise refusal("missing-covariate", message)
    return as_column([habitat] * len(starts))


def rate_values(terms: Terms, names: list[str], series: Series) -> dict[str, Array]:
    """A row for each class in each interval."""
    classes = terms.covariates.classes
    of_classes = terms.covariates.of_classes(np.tile(np.arange(classes), len(series.intervals)))
    return {
        name: of_classes[name] if name in of_classes else of_intervals(name, series).repeat(classes) for name in names
    }


def _variable(terms: Terms, expression: Expression, every_series: list[Series]) -> Variable:
    names = [name.text for name in names_in(expression)]
    each = [rate_values(terms, [*names, "time"], series) for series in every_series]
    data = {name: np.concatenate([one[name] for one in each]) for name in names}
    by_time = np.argsort(np.concatenate([one["time"] for one in each]), kind="stable")

    def as_factor(name: str) -> Factor:
        levels = list(dict.fromkeys(data[name][by_time].tolist()))
        if name not in (*_IN_ORDER_OF_TIME, *_class_names(terms)):
            levels.sort(key=natural_key if data[name].dtype == object else None)
        return Factor.of(str(expression), name, levels, {})

    return variable_of(expression, data, as_factor)


def _rounds(every_series: list[Series]) -> dict[str, str]:
    """Each session's period. One that its grids had at clearly different times is several."""
    usual = float(np.median(np.concatenate([series.intervals for series in every_series])))
    found, latest, number = {}, dict[str, float](), Counter[str]()
    for session in sorted((one for series in every_series for one in series.sessions), key=lambda one: one.time):
        number[session.period] += session.time - latest.get(session.period, session.time) > _GAP_WITHIN_A_PERIOD * usual
        latest[session.period] = session.time
        found[session.name] = f"{session.period}/{number[session.period]}"
    return found


def _random_values(terms: Terms, names: Sequence[str], series: Series) -> dict[str, Array]:
    """Intervals share a period's intercept only if they start and end together. One that skips a trip is another."""
    values = rate_values(terms, [*names], series)
    if "period" in values:
        spans = [f"{terms.rounds[one.name]} to {terms.rounds[two.name]}" for one, two in pairwise(series.sessions)]
        values["period"] = as_column(spans).repeat(terms.covariates.classes)
    return values


def _levels(terms: Terms, names: tuple[str, ...], every_series: list[Series]) -> list[tuple[object, ...]]:
    """Each row's values of some names."""
    each = (_random_values(terms, names, series).values() for series in every_series)
    return [level for own in each for level in zip(*(column.tolist() for column in own))]


def _fault_of(terms: Terms, rate: str, names: tuple[str, ...], every_series: list[Series]) -> str | None:
    """Why the design cannot tell the variance of one more random term of a rate, if it cannot."""
    every_series = with_rates(every_series)

    def numbered(own: tuple[str, ...]) -> Array:
        return pd.factorize(pd.Series(_levels(terms, own, every_series)))[0]

    level, where = numbered(names), f"In {terms.model.label(rate)}, {written(names)}"
    if not level.any():
        return f"{where} has one level in these data, so it cannot vary."
    for other in terms.random:
        if other.rate == rate and (numbered(other.names) == level).all():
            return f"{where} is confounded with {written(other.names)}, since they divide these data alike."
    fixed = [rate_designs(terms, one, is_typical=True)[rate].in_full(len(terms.names)) for one in every_series]
    if is_spanned(np.random.default_rng(0).normal(size=level.max() + 1)[level], csr_matrix(np.vstack(fixed))):
        return f"{where} is confounded with the fixed terms, which already give each of its levels a rate."
    return None


def _add_random(terms: Terms, rate: str, names: tuple[str, ...], every_series: list[Series]) -> None:
    terms.add_intercepts(rate, names, [*dict.fromkeys(_levels(terms, names, with_rates(every_series)))])


def open_terms(
    model: Model, every_series: list[Series], plan: FitPlan, ground: Ground, replicates: Sequence[tuple[str, ...]] = ()
) -> Terms:
    """A rate holds over an interval, and has the covariates of the session that starts it. The plan is conditional.

    Each of the ``replicates`` becomes a random term of both rates, wherever the design can tell its variance.
    """
    sessions = [session for series in every_series for session in series.sessions]
    terms = Terms(model, sessions, plan, ground, {})
    terms.rounds = _rounds(every_series)
    for rate in RATES:
        formula = model.formula(rate)
        for name in [*formula.names, *(name for term in formula.random for name in term)]:
            _check_name(terms, rate, name, sessions)
        every = dict.fromkeys(expression for term in formula.terms for expression in term)
        learned = {expression: _variable(terms, expression, with_rates(every_series)) for expression in every}
        terms.variables[rate] = list(learned.values())
        terms.add({rate: coded_terms(formula.terms, formula.has_intercept, learned)})
    for rate in RATES:
        for names in (tuple(name.text for name in term) for term in model.formula(rate).random):
            if fault := _fault_of(terms, rate, names, every_series):
                raise NoEstimate(f"{fault} Leave it out.")
            _add_random(terms, rate, names, every_series)
        for names in replicates:
            if not _fault_of(terms, rate, names, every_series):
                _add_random(terms, rate, names, every_series)
                terms.model = terms.model.with_formula(rate, terms.model.formula(rate).with_random(names))
    return terms


def rate_designs(terms: Terms, series: Series, is_typical: bool = False) -> dict[str, Design]:
    """Each of the RATES, with a row for each class in each interval. A typical rate has no random intercepts."""
    rows = len(series.intervals) * terms.covariates.classes
    if not rows:
        return {rate: Design(np.empty((0, 0)), np.empty(0, int)) for rate in RATES}
    own = rate_values(terms, terms.model.names(*RATES), series)
    designs = {rate: terms.design(rate, own, rows).compact() for rate in RATES}
    for term in [] if is_typical else terms.random:
        designs[term.rate] = designs[term.rate].plus(term.design(_random_values(terms, term.names, series)))
    return designs


def levels_in_words(
    every_terms: list[Terms], rates: tuple[str, ...], series: Series, with_place: bool = False
) -> list[str | None]:
    """For each interval, its values of the covariates in some rates' formulas, but for the class of animal.

    Unless it is to be ``with_place``, the grid and the time are left out too, since a row names them itself.
    """
    left_out = {name for terms in every_terms for name in _class_names(terms)}
    left_out |= set() if with_place else {*_IN_ORDER_OF_TIME, "Session", "time", "grid"}
    names = dict.fromkeys(name for terms in every_terms for name in terms.model.names(*rates) if name not in left_out)
    words = [[f"{name} = {_in_words(one)}" for one in of_intervals(name, series).tolist()] for name in names]
    return [", ".join(own[place] for own in words) or None for place in range(len(series.intervals))]


def _in_words(value: object) -> str:
    return level_name(float(f"{value:.7g}") if isinstance(value, float) else value)


def share_design(terms: Terms, series: Series) -> Design:
    """A row for each class, whose exponentials are as their shares in the grid's first session."""
    classes = terms.covariates.classes
    first = terms.covariates.of_sessions(series.sessions[:1], "pmix")
    own = {name: value.repeat(classes) for name, value in first.items()}
    return terms.design("pmix", {**own, **terms.covariates.of_classes(np.arange(classes))}, classes).compact()
