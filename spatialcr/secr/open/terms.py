"""An open model's coefficients: those of detection, as for a closed population, and then those of the rates."""

from __future__ import annotations

from collections import Counter

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import listing, refusal
from spatialcr.formula.design import Factor, Variable, coded_terms, variable_of
from spatialcr.formula.grammar import Expression, Name, names_in, nearest
from spatialcr.secr.model.covariates import Ground, Vocabulary, as_column, of_every_session
from spatialcr.secr.model.plan import FitPlan
from spatialcr.secr.model.terms import Design, Terms
from spatialcr.secr.open.formula import RATES, OpenModel
from spatialcr.study.names import natural_key
from spatialcr.study.series import Series
from spatialcr.study.session import Session
from spatialcr.wording import named

_IN_ORDER_OF_TIME = ("session", "period")


def habitat_of(series: Series) -> str:
    """The class that most of a grid's traps are in, or "" if that is not known."""
    classes = Counter(name for name in series.sessions[0].habitat_of_traps().tolist() if name)
    return classes.most_common(1)[0][0] if classes else ""


class OpenTerms(Terms):
    """A rate holds over an interval, and has the covariates of the session that starts it. The plan is conditional."""

    model: OpenModel

    def __init__(self, model: OpenModel, every_series: list[Series], plan: FitPlan, ground: Ground) -> None:
        sessions = [session for series in every_series for session in series.sessions]
        super().__init__(model, sessions, plan, ground, {})
        informative = [series for series in every_series if len(series.tag) and len(series.intervals)]
        for rate in RATES:
            formula = model.formula(rate)
            for name in formula.names:
                self._check_name(rate, name, sessions)
            every = dict.fromkeys(expression for term in formula.terms for expression in term)
            learned = {expression: self._variable(expression, informative) for expression in every}
            self.variables[rate] = list(learned.values())
            coded = coded_terms(formula.terms, formula.has_intercept, learned)
            self._check_size(len(self.names) + sum(term.width for term in coded))
            for term in coded:
                self._add(rate, term, model.label(rate))

    @property
    def _class_names(self) -> list[str]:
        return list(self.covariates.of_classes(np.zeros(1, int)))

    def _check_name(self, rate: str, name: Name, sessions: list[Session]) -> None:
        known = [*Vocabulary(sessions, None).of_whole_sessions(), "time", "habitat", *self._class_names]
        if name.text not in known:
            hint = nearest(name.text, known)
            if name.text in ("t", "T"):
                hint = ' For a value in each interval use "period", and for a trend "time".'
            message = (
                f'{named("model")}: {self.model.label(rate)} cannot depend on "{name}", at character {name.place}.'
                f"{hint} Here it can use: {', '.join(dict.fromkeys(known))}."
            )
            raise refusal("unknown-term", message)

    def _of_intervals(self, name: str, series: Series) -> Array:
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

    def _values(self, names: list[str], series: Series) -> dict[str, Array]:
        """A row for each class in each interval."""
        classes = self.covariates.classes
        of_classes = self.covariates.of_classes(np.tile(np.arange(classes), len(series.intervals)))
        return {
            name: of_classes[name] if name in of_classes else self._of_intervals(name, series).repeat(classes)
            for name in names
        }

    def _variable(self, expression: Expression, every_series: list[Series]) -> Variable:
        names = [name.text for name in names_in(expression)]
        each = [self._values([*names, "time"], series) for series in every_series]
        data = {name: np.concatenate([one[name] for one in each]) for name in names}
        by_time = np.argsort(np.concatenate([one["time"] for one in each]), kind="stable")

        def as_factor(name: str) -> Factor:
            levels = list(dict.fromkeys(data[name][by_time].tolist()))
            if name not in (*_IN_ORDER_OF_TIME, *self._class_names):
                levels.sort(key=natural_key if data[name].dtype == object else None)
            return Factor.of(str(expression), name, levels, {})

        return variable_of(expression, data, as_factor)

    def rate_designs(self, series: Series) -> dict[str, Design]:
        """Each of the RATES, with a row for each class in each interval."""
        rows = len(series.intervals) * self.covariates.classes
        if not rows:
            return {rate: Design(np.empty((0, 0)), np.empty(0, int)) for rate in RATES}
        own = self._values(self.model.names(*RATES), series)
        return {rate: self.design(rate, own, rows).compact() for rate in RATES}

    def share_design(self, series: Series) -> Design:
        """A row for each class, whose exponentials are as their shares in the grid's first session."""
        classes = self.covariates.classes
        first = self.covariates.of_sessions(series.sessions[:1], "pmix")
        own = {name: value.repeat(classes) for name, value in first.items()}
        return self.design("pmix", {**own, **self.covariates.of_classes(np.arange(classes))}, classes).compact()
