"""Running the methods on a study."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module

from spatialcr.batch.executors import Broken
from spatialcr.batch.run import Workers
from spatialcr.classic.parts.area import fit_each
from spatialcr.classic.parts.diagnostics import add_diagnostics
from spatialcr.classic.parts.survey import Survey
from spatialcr.errors import NUMERICAL_FAILURE, NoEstimate, breakdown_as_reason
from spatialcr.inference.sessions import NO_CATCH, MethodResult, SessionResult, each_session, with_rows
from spatialcr.methods.catalogue import Method
from spatialcr.methods.recommend import recommend
from spatialcr.methods.settings import Settings
from spatialcr.progress import Progress, silent
from spatialcr.results.rows import Skipped
from spatialcr.study.session import Session
from spatialcr.study.study import Key, Study

_MOST_SESSIONS_IN_A_TASK = 100
_FIRST_TASKS, _SESSIONS_LIKE_A_LONG_TASK = 20, 20
_ANIMALS_WORTH_OTHER_CORES = 300
"""In the joint fits. They then take longer than it does to start other processes."""


def _skip(method: Method, session: Session, reason: object) -> Skipped:
    return Skipped(session.name, session.group, method.name, str(reason))


def _all_skipped(session: Session, methods: list[Method], reason: str) -> SessionResult:
    return SessionResult(skipped=[_skip(method, session, reason) for method in methods])


def run_method(
    method: Method, study: Study, settings: Settings, progress: Progress = silent, workers: Workers | None = None
) -> list[MethodResult | Skipped]:
    """One method's result in each of one group's sessions, or its reason for having none."""
    module = import_module(method.module)
    found: list[MethodResult | str]
    try:
        with breakdown_as_reason():
            if method.needs_trapping and not all(session.is_trapping for session in study.sessions):
                raise NoEstimate("It is for captures at trap stations, and not for searches or mark-resight.")
            if method.by_session:
                found = fit_each(study, settings, module.fit_session)
            else:
                found = module.fit(study, settings, progress, workers, method in settings.contenders)
    except NoEstimate as reason:
        found = [str(reason)] * len(study.sessions)
    outcomes: list[MethodResult | Skipped] = []
    for session, one in zip(study.sessions, found):
        if not isinstance(one, str):
            (one,) = each_session([session], partial(with_rows, method.name, result=one))
        outcomes.append(_skip(method, session, one) if isinstance(one, str) else one)
    return outcomes


def _in_one_session(
    methods: list[Method], study: Study, settings: Settings, progress: Progress
) -> list[MethodResult | Skipped]:
    return [run_method(method, study, settings, progress)[0] for method in methods]


def _shared_out(
    methods: list[Method], study: Study, settings: Settings, progress: Progress, workers: Workers
) -> dict[Method, list[MethodResult | Skipped]]:
    """The outcomes of the methods that work a session at a time, with each session as a task."""
    methods = [method for method in methods if method.by_session]
    tasks = [partial(_in_one_session, methods, part, settings) for part in study.by_session() if methods]
    by_session = workers.run(tasks, progress, "sessions") if tasks else []
    for number, (session, found) in enumerate(zip(study.sessions, by_session)):
        if isinstance(found, Broken):
            by_session[number] = [_skip(method, session, f"{NUMERICAL_FAILURE} ({found.cause}).") for method in methods]
    return {method: list(outcomes) for method, outcomes in zip(methods, zip(*by_session))}


@dataclass(frozen=True, kw_only=True)
class _Job:
    """Some methods on one session, or on one group's sessions. One job for each session ``adds_diagnostics``."""

    study: Study
    methods: list[Method]
    settings: Settings
    adds_diagnostics: bool = True

    def __call__(self, progress: Progress = silent, workers: Workers | None = None) -> list[SessionResult]:
        """Each session's result. A method that gives no estimate gives a reason, and stops no other."""
        study, settings = self.study, self.settings
        if len(study.sessions) == 1 and not study.animals_caught:
            return [_all_skipped(study.sessions[0], self.methods, NO_CATCH)]
        progress(0.0, f"Session {study.sessions[0].name}")
        found = {} if workers is None else _shared_out(self.methods, study, settings, progress, workers)
        results = [SessionResult() for _ in study.sessions]
        for method in self.methods:
            outcomes = found.get(method) or run_method(method, study, settings, progress, workers)
            for result, outcome in zip(results, outcomes):
                if isinstance(outcome, Skipped):
                    result.skipped.append(outcome)
                else:
                    result.methods.append(outcome)
        for session, result in zip(study.sessions, results):
            if len(session.animals) and self.adds_diagnostics:
                if len(study.sessions) > 1:
                    progress(1.0, f"Checking session {session.name}")
                with suppress(NoEstimate):  # A session may have no grid, or no N for it.
                    add_diagnostics(Survey(session, settings), result)
        return results


def analyse_together(study: Study, settings: Settings) -> list[SessionResult]:
    """Each session's result, for one group, in this process."""
    study = settings.divided(study)
    results = _Job(study=study, methods=settings.methods, settings=settings)()
    recommend(study.sessions, results, settings)
    return results


def _jobs(study: Study, settings: Settings) -> list[_Job]:
    """Each session for the methods that take it alone, and then each group, the largest first, for the rest."""
    groups = sorted(study.by_group(), key=lambda group: -group.animals_caught)
    if len(groups) == len(study.sessions) or settings.takes_sessions_together(study):
        return [_Job(study=group, methods=settings.methods, settings=settings) for group in groups]
    alone = [method for method in settings.methods if not method.pools_sessions]
    pooling = [method for method in settings.methods if method.pools_sessions]
    jobs = [_Job(study=part, methods=alone, settings=settings) for part in study.by_session() if alone]
    if pooling:
        jobs += [_Job(study=group, methods=pooling, settings=settings, adds_diagnostics=not alone) for group in groups]
    return jobs


def analyse(study: Study, settings: Settings, workers: Workers, progress: Progress) -> list[SessionResult]:
    """Each session's result, in the order of a study that was ``divided``.

    Each job that has a catch is one task. A joint fit that is large, or the only one, is instead led from here, and
    gives the workers tasks of its own.
    """
    jobs = _jobs(study, settings)
    with_catch = [number for number, job in enumerate(jobs) if job.study.animals_caught]
    most_in_a_task = 1 if len(with_catch) == 1 else _MOST_SESSIONS_IN_A_TASK
    sent = [number for number in with_catch if len(jobs[number].study.sessions) <= most_in_a_task]
    of_groups = [jobs[number].study.animals_caught for number in sent if len(jobs[number].study.sessions) > 1]
    is_long = sum(of_groups) >= _ANIMALS_WORTH_OTHER_CORES and len(sent) == len(with_catch) > 1
    if is_long:
        modules = [__name__, *(method.module for method in settings.methods)]
        workers.expect_long_tasks(len(of_groups) + len(sent) // _SESSIONS_LIKE_A_LONG_TASK, modules)
    # A few short tasks show whether processes are worth starting. Then the long ones must not wait until last.
    first = 0 if is_long else _FIRST_TASKS
    sent[first:] = sorted(sent[first:], key=lambda number: len(jobs[number].study.sessions) == 1)
    noun = "sessions" if all(len(jobs[number].study.sessions) == 1 for number in sent) else "analyses"
    finished = dict(zip(sent, workers.run([jobs[number] for number in sent], progress, noun)))
    by_key: dict[Key, SessionResult] = {}
    for number, job in enumerate(jobs):
        if number in finished:
            found = finished[number]
        elif job.study.animals_caught:
            found = workers.run_here(job, progress, partial(job, workers=workers))
        else:
            found = job()
        if isinstance(found, Broken):
            reason = f"{NUMERICAL_FAILURE} ({found.cause})."
            found = [_all_skipped(session, job.methods, reason) for session in job.study.sessions]
        for session, result in zip(job.study.sessions, found):
            if (earlier := by_key.setdefault(session.key, result)) is not result:
                earlier.methods += result.methods
                earlier.skipped += result.skipped
    results = [by_key[session.key] for session in study.sessions]
    recommend(study.sessions, results, settings)
    return results
