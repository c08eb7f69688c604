"""An open model's coefficients: those of detection, as for a closed population, and then those of the rates."""

from __future__ import annotations

from collections import Counter

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import listing, refusal
from spatialcr.formula.design import Factor, Variable, coded_terms, level_name, variable_of
from spatialcr.formula.grammar import Expression, Name, names_in, nearest
from spatialcr.secr.model.covariates import Ground, Vocabulary, as_column, of_every_session
from spatialcr.secr.model.formula import RATES, Model
from spatialcr.secr.model.plan import FitPlan
from spatialcr.secr.model.terms import Design, Terms
from spatialcr.study.names import natural_key
from spatialcr.study.series import Series
from spatialcr.study.session import Session
from spatialcr.wording import named

_IN_ORDER_OF_TIME = ("session", "period")


def habitat_of(series: Series) -> str:
    """The class that most of a grid's traps are in, or "" if that is not known."""
    classes = Counter(name for name in series.sessions[0].habitat_of_traps().tolist() if name)
    return classes.most_common(1)[0][0] if classes else ""


def _class_names(terms: Terms) -> list[str]:
    return list(terms.covariates.of_classes(np.zeros(1, int)))


def _check_name(terms: Terms, rate: str, name: Name, sessions: list[Session]) -> None:
    known = [*Vocabulary(sessions, None).of_whole_sessions(), "time", "habitat", *_class_names(terms)]
    if name.text not in known:
        hint = nearest(name.text, known)
        if name.text in ("t", "T"):
            hint = ' For a value in each interval use "period", and for a trend "time".'
        message = (
            f'{named("model")}: {terms.model.label(rate)} cannot depend on "{name}", at character {name.place}.'
            f"{hint} Here it can use: {', '.join(dict.fromkeys(known))}."
        )
        raise refusal("unknown-term", message)


def _of_intervals(name: str, series: Series) -> Array:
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


def _values(terms: Terms, names: list[str], series: Series) -> dict[str, Array]:
    """A row for each class in each interval."""
    classes = terms.covariates.classes
    of_classes = terms.covariates.of_classes(np.tile(np.arange(classes), len(series.intervals)))
    return {
        name: of_classes[name] if name in of_classes else _of_intervals(name, series).repeat(classes) for name in names
    }


def _variable(terms: Terms, expression: Expression, every_series: list[Series]) -> Variable:
    names = [name.text for name in names_in(expression)]
    each = [_values(terms, [*names, "time"], series) for series in every_series]
    data = {name: np.concatenate([one[name] for one in each]) for name in names}
    by_time = np.argsort(np.concatenate([one["time"] for one in each]), kind="stable")

    def as_factor(name: str) -> Factor:
        levels = list(dict.fromkeys(data[name][by_time].tolist()))
        if name not in (*_IN_ORDER_OF_TIME, *_class_names(terms)):
            levels.sort(key=natural_key if data[name].dtype == object else None)
        return Factor.of(str(expression), name, levels, {})

    return variable_of(expression, data, as_factor)


def open_terms(model: Model, every_series: list[Series], plan: FitPlan, ground: Ground) -> Terms:
    """A rate holds over an interval, and has the covariates of the session that starts it. The plan is conditional."""
    sessions = [session for series in every_series for session in series.sessions]
    terms = Terms(model, sessions, plan, ground, {})
    informative = [series for series in every_series if len(series.tag) and len(series.intervals)]
    for rate in RATES:
        formula = model.formula(rate)
        for name in formula.names:
            _check_name(terms, rate, name, sessions)
        every = dict.fromkeys(expression for term in formula.terms for expression in term)
        learned = {expression: _variable(terms, expression, informative) for expression in every}
        terms.variables[rate] = list(learned.values())
        terms.add({rate: coded_terms(formula.terms, formula.has_intercept, learned)})
    return terms


def rate_designs(terms: Terms, series: Series) -> dict[str, Design]:
    """Each of the RATES, with a row for each class in each interval."""
    rows = len(series.intervals) * terms.covariates.classes
    if not rows:
        return {rate: Design(np.empty((0, 0)), np.empty(0, int)) for rate in RATES}
    own = _values(terms, terms.model.names(*RATES), series)
    return {rate: terms.design(rate, own, rows).compact() for rate in RATES}


def levels_in_words(every_terms: list[Terms], rates: tuple[str, ...], series: Series) -> list[str | None]:
    """For each interval, its values of the covariates in some rates' formulas. A row names its own place and class."""
    in_a_row = {
        *_IN_ORDER_OF_TIME,
        "Session",
        "time",
        "grid",
        *(name for terms in every_terms for name in _class_names(terms)),
    }
    names = dict.fromkeys(name for terms in every_terms for name in terms.model.names(*rates) if name not in in_a_row)
    words = [[f"{name} = {level_name(one)}" for one in _of_intervals(name, series).tolist()] for name in names]
    return [", ".join(own[place] for own in words) or None for place in range(len(series.intervals))]


def share_design(terms: Terms, series: Series) -> Design:
    """A row for each class, whose exponentials are as their shares in the grid's first session."""
    classes = terms.covariates.classes
    first = terms.covariates.of_sessions(series.sessions[:1], "pmix")
    own = {name: value.repeat(classes) for name, value in first.items()}
    return terms.design("pmix", {**own, **terms.covariates.of_classes(np.arange(classes))}, classes).compact()
