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
from spatialcr.study.results import MethodResult, SessionResult, Skipped
from spatialcr.study.session import Session
from spatialcr.study.study import Key, Study

_MOST_SESSIONS_IN_A_TASK = 100


def fit_method(
    method: Method, study: Study, settings: Settings, progress: Progress = silent, workers: Workers | None = None
) -> Fit:
    """One method's fit to one group's sessions. Raises NoEstimate if it has none for any of them."""
    module = import_module(method.module)
    if method.by_session:
        return fit_each(study, settings, module.fit_session)
    with breakdown_as_reason():
        return module.fit(study, settings, progress, workers)


def _skip(method: Method, session: Session, reason: object) -> Skipped:
    return Skipped(session.name, session.group, method.name, str(reason))


def _all_skipped(session: Session, settings: Settings, reason: str) -> SessionResult:
    return SessionResult(skipped=[_skip(method, session, reason) for method in settings.methods])


def _outcomes(
    method: Method, study: Study, settings: Settings, progress: Progress, workers: Workers | None = None
) -> list[MethodResult | Skipped]:
    """One method's result in each session, or its reason for having none."""
    try:
        fit = fit_method(method, study, settings, progress, workers)
    except NoEstimate as reason:
        return [_skip(method, session, reason) for session in study.sessions]
    outcomes: list[MethodResult | Skipped] = []
    for session in study.sessions:
        try:
            with breakdown_as_reason():
                outcomes.append(session_rows(method.name, fit, session))
        except NoEstimate as reason:
            outcomes.append(_skip(method, session, reason))
    return outcomes


def _in_one_session(
    methods: list[Method], study: Study, settings: Settings, progress: Progress
) -> list[MethodResult | Skipped]:
    return [_outcomes(method, study, settings, progress)[0] for method in methods]


def _shared_out(
    study: Study, settings: Settings, progress: Progress, workers: Workers
) -> dict[Method, list[MethodResult | Skipped]]:
    """The outcomes of the methods that work a session at a time, with each session as a task."""
    methods = [method for method in settings.methods if method.by_session]
    tasks = [partial(_in_one_session, methods, part, settings) for part in study.by_session() if methods]
    by_session = workers.run(tasks, progress, "sessions") if tasks else []
    for number, (session, found) in enumerate(zip(study.sessions, by_session)):
        if isinstance(found, Broken):
            by_session[number] = [_skip(method, session, f"{NUMERICAL_FAILURE} ({found.cause}).") for method in methods]
    return {method: list(outcomes) for method, outcomes in zip(methods, zip(*by_session))}


def _recommend(result: SessionResult) -> None:
    """Mark the rows of the most trusted method that gave an estimate."""
    found = {one.method: one for one in result.methods}
    best = next((found[method.name] for method in most_trusted_first() if method.name in found), None)
    if best is None:
        return
    best.estimates = [replace(row, recommended=True) for row in best.estimates]
    best.subgroup_estimates = [replace(row, recommended=True) for row in best.subgroup_estimates]
    for other in result.methods:
        if other is not best:  # Each method's details have this figure; saying it once is enough.
            other.findings = [finding for finding in other.findings if finding.code != "no-habitat"]


def analyse_together(
    study: Study, settings: Settings, progress: Progress = silent, workers: Workers | None = None
) -> list[SessionResult]:
    """Each session's result, for one group. A method that gives no estimate gives a reason, and stops no other."""
    if len(study.sessions) == 1 and not study.animals_caught:
        return [_all_skipped(study.sessions[0], settings, NO_CATCH)]
    progress(0.0, f"Session {study.sessions[0].name}")
    found = {} if workers is None else _shared_out(study, settings, progress, workers)
    results = [SessionResult() for _ in study.sessions]
    for method in settings.methods:
        for result, outcome in zip(results, found.get(method) or _outcomes(method, study, settings, progress, workers)):
            if isinstance(outcome, Skipped):
                result.skipped.append(outcome)
            else:
                result.methods.append(outcome)
    for session, result in zip(study.sessions, results):
        if len(session.animals):
            with suppress(NoEstimate):  # A session may have no grid, or no N for it.
                add_diagnostics(Survey(session, settings), result)
        _recommend(result)
    return results


def analyse(study: Study, settings: Settings, workers: Workers, progress: Progress) -> list[SessionResult]:
    """Each session's result, in the study's order.

    Each part of the study that caught something is one task. A joint fit that is large, or the only one, is instead
    led from here, and gives the workers tasks of its own.
    """
    parts = study.by_group() if settings.takes_sessions_together(study) else study.by_session()
    most_in_a_task = 1 if sum(bool(part.animals_caught) for part in parts) == 1 else _MOST_SESSIONS_IN_A_TASK
    tasks = [partial(analyse_together, part, settings) for part in parts]
    sent = [number for number, part in enumerate(parts) if part.animals_caught and len(part.sessions) <= most_in_a_task]
    finished = dict(zip(sent, workers.run([tasks[number] for number in sent], progress, "sessions")))
    results: dict[Key, SessionResult] = {}
    for number, (part, task) in enumerate(zip(parts, tasks)):
        if number in finished:
            found = finished[number]
        else:
            found = workers.run_here(task, progress, partial(task, workers=workers)) if part.animals_caught else task()
        if isinstance(found, Broken):
            reason = f"{NUMERICAL_FAILURE} ({found.cause})."
            found = [_all_skipped(session, settings, reason) for session in part.sessions]
        results.update(zip((session.key for session in part.sessions), found))
    return [results[session.key] for session in study.sessions]
