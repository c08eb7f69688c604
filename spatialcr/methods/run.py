"""Running the methods on a study, and choosing which to recommend."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module

from spatialcr.batch.executors import Broken
from spatialcr.batch.run import Workers
from spatialcr.classic.parts.diagnostics import add_diagnostics
from spatialcr.classic.parts.fit import fit_each
from spatialcr.classic.parts.survey import Survey
from spatialcr.errors import NoEstimate
from spatialcr.methods.catalogue import Method, most_trusted_first
from spatialcr.methods.settings import Settings
from spatialcr.predict.rows import session_rows
from spatialcr.progress import Progress, silent
from spatialcr.study.fit import NO_CATCH, NUMERICAL_FAILURE, Fit, breakdown_as_reason
from spatialcr.study.results import SessionResult, Skipped
from spatialcr.study.session import Session
from spatialcr.study.study import Key, Study


def fit_method(method: Method, study: Study, settings: Settings, progress: Progress = silent) -> Fit:
    """One method's fit to one group's sessions. Raises NoEstimate if it has none for any of them."""
    module = import_module(method.module)
    if method.by_session:
        return fit_each(study, settings, module.fit_session)
    with breakdown_as_reason():
        return module.fit(study, settings, progress)


def _skip(method: Method, session: Session, reason: object) -> Skipped:
    return Skipped(session.name, session.group, method.name, str(reason))


def _all_skipped(session: Session, settings: Settings, reason: str) -> SessionResult:
    return SessionResult(skipped=[_skip(method, session, reason) for method in settings.methods])


def _add_method(
    method: Method, study: Study, settings: Settings, results: list[SessionResult], progress: Progress
) -> None:
    try:
        fit = fit_method(method, study, settings, progress)
    except NoEstimate as reason:
        for session, result in zip(study.sessions, results):
            result.skipped.append(_skip(method, session, reason))
        return
    for session, result in zip(study.sessions, results):
        try:
            with breakdown_as_reason():
                result.methods.append(session_rows(method.name, fit, session))
        except NoEstimate as reason:
            result.skipped.append(_skip(method, session, reason))


def _recommend(result: SessionResult) -> None:
    """Mark the rows of the most trusted method that gave an estimate."""
    found = {one.method: one for one in result.methods}
    best = next((found[method.name] for method in most_trusted_first() if method.name in found), None)
    if best is None:
        return
    best.estimates = [replace(row, recommended=True) for row in best.estimates]
    for other in result.methods:
        if other is not best:  # Each method's details have this figure; saying it once is enough.
            other.findings = [finding for finding in other.findings if finding.code != "no-habitat"]


def analyse_together(study: Study, settings: Settings, progress: Progress = silent) -> list[SessionResult]:
    """Each session's result, for one group. A method that gives no estimate gives a reason, and stops no other."""
    if len(study.sessions) == 1 and not study.animals_caught:
        return [_all_skipped(study.sessions[0], settings, NO_CATCH)]
    progress(0.0, f"Session {study.sessions[0].name}")
    results = [SessionResult() for _ in study.sessions]
    for method in settings.methods:
        _add_method(method, study, settings, results, progress)
    for session, result in zip(study.sessions, results):
        if len(session.animals):
            with suppress(NoEstimate):  # A session may have no grid, or no N for it.
                add_diagnostics(Survey(session, settings), result)
        _recommend(result)
    return results


def analyse(study: Study, settings: Settings, workers: Workers, progress: Progress) -> list[SessionResult]:
    """Each session's result, in the study's order. Each part of the study that caught something is one task."""
    parts = study.by_group() if settings.takes_sessions_together else study.by_session()
    tasks = [partial(analyse_together, part, settings) for part in parts if part.animals_caught]
    finished = iter(workers.run(tasks, progress, "sessions"))
    results: dict[Key, SessionResult] = {}
    for part in parts:
        found = next(finished) if part.animals_caught else analyse_together(part, settings)
        if isinstance(found, Broken):
            reason = f"{NUMERICAL_FAILURE} ({found.cause})."
            found = [_all_skipped(session, settings, reason) for session in part.sessions]
        results.update(zip((session.key for session in part.sessions), found))
    return [results[session.key] for session in study.sessions]
