"""Running the methods on one session, and choosing which to recommend."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from importlib import import_module

import numpy as np
from shapely.errors import ShapelyError

from spatialcr.classic.parts.bias import cautions
from spatialcr.classic.parts.diagnostics import abundance_findings, abundance_plot
from spatialcr.classic.parts.survey import Pool, Survey, histories_of
from spatialcr.errors import Finding, NoEstimate
from spatialcr.estimators.closed import closure_test
from spatialcr.geometry.zones import hectares
from spatialcr.methods.catalogue import METHODS, PREFERENCE
from spatialcr.progress import Progress, silent
from spatialcr.study.results import MethodResult, SessionResult, Shape, Skipped

NUMERICAL_FAILURE = "The calculation broke down on these data"


def methods_asked(survey_methods: list[str]) -> list[str]:
    """The methods to run, each once."""
    return list(dict.fromkeys(survey_methods)) or list(METHODS)


def run_method(method: str, survey: Survey) -> MethodResult:
    """One method's result. Raises NoEstimate if it has none."""
    if len(survey.session.animals) == 0 and not (method == "secr" and survey.pool.surveys):
        raise NoEstimate("No animal was caught.")
    try:
        return import_module(METHODS[method]).estimate(survey)
    except (ArithmeticError, np.linalg.LinAlgError, ShapelyError) as error:
        raise NoEstimate(f"{NUMERICAL_FAILURE} ({error}).") from error


def recommend(result: SessionResult) -> None:
    """Mark the rows of the most trusted method that gave an estimate."""
    found = {method.method: method for method in result.methods}
    best = next((name for name in PREFERENCE if name in found), None)
    for name, method in found.items():
        method.estimates = [replace(row, recommended=name == best) for row in method.estimates]
        if best is not None and name != best:  # Each method's details have this figure; saying it once is enough.
            method.findings = [finding for finding in method.findings if finding.code != "no-habitat"]


def _add_shared(survey: Survey, result: SessionResult) -> None:
    """What concerns the session as a whole: its perimeter, the test of closure, and its N."""
    result.shapes.append(Shape("perimeter", survey.perimeter, {"area_ha": hectares(survey.perimeter)}))
    closure = closure_test(histories_of(survey.session if survey.has_dense_line else survey.grid))
    for method in result.methods:
        method.estimates[0].details["closure_test"] = closure
    if closure is not None and closure["p"] < 0.05 and result.methods:
        message = (
            f"animals seem to have arrived or left during the trapping (closure test, p = {closure['p']:.2g}), "
            "which inflates the estimates. A response to capture can look the same."
        )
        result.findings.append(Finding("warning", "not-closed", message))
    if users := [method for method in result.methods if "estimator" in method.estimates[0].details]:
        result.findings += abundance_findings(survey) if users[0].method != "assessment-lines" else []
        users[0].plots.insert(0, abundance_plot(survey))


def run_session(survey: Survey) -> SessionResult:
    """Run each method. One that cannot give an estimate gives a reason, and stops no other."""
    session, result = survey.session, SessionResult()
    for method in methods_asked(survey.settings.method):
        try:
            result.methods.append(run_method(method, survey))
            result.methods[-1].findings += cautions(method, survey.settings)
        except NoEstimate as reason:
            result.skipped.append(Skipped(session.name, session.group, method, str(reason)))
    if len(session.animals):
        with suppress(NoEstimate):  # A session may have no grid, or no N for it.
            _add_shared(survey, result)
    recommend(result)
    return result


def run_pool(surveys: list[Survey], detector: str, progress: Progress = silent) -> list[SessionResult]:
    """Run the methods on sessions that are analysed together, or on one alone."""
    progress(0.0, f"Session {surveys[0].session.name}")
    pool = Pool([], detector, progress)
    joined = [replace(survey, pool=pool) for survey in surveys]
    pool.surveys = joined if len(joined) > 1 else []
    return [run_session(survey) for survey in joined]


def broken(survey: Survey, cause: str) -> SessionResult:
    """The result of a session whose task failed."""
    session, reason = survey.session, f"{NUMERICAL_FAILURE} ({cause})."
    return SessionResult(
        skipped=[Skipped(session.name, session.group, name, reason) for name in methods_asked(survey.settings.method)]
    )
