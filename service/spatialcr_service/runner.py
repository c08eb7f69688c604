"""The queue of jobs, and a thread for each worker process that takes from it."""

from __future__ import annotations

import logging
import sqlite3
import threading
import time
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field

from spatialcr_service.config import Config
from spatialcr_service.data_folder import has_room
from spatialcr_service.problems import Problem
from spatialcr_service.process import WorkerProcess
from spatialcr_service.store import Job, Store
from spatialcr_service.studies.store import Studies
from spatialcr_service.worker import Task

_MOST_ATTEMPTS = 2
_log = logging.getLogger("spatialcr")


@dataclass
class Ticket:
    """A task that is waiting or running. ``done`` gets None, or the problem if it failed."""

    task: Task
    done: Future[Problem | None] = field(default_factory=Future)
    progress: tuple[float, str] = (0.0, "Waiting for a worker")
    is_wanted: bool = True

    def report(self, fraction: float, message: str) -> None:
        """Record progress."""
        self.progress = fraction, message


class Runner:
    """Runs the store's jobs."""

    def __init__(self, config: Config, store: Store, studies: Studies) -> None:
        self.config, self.store, self.studies = config, store, studies
        self.tickets: dict[str, Ticket] = {}
        self._waiting: deque[Ticket] = deque()
        self._changed, self._stopping = threading.Condition(), threading.Event()
        jobs = [self._work] * config.workers + [self._expire]
        self._threads = [threading.Thread(target=job, daemon=True) for job in jobs]

    def start(self) -> None:
        """Take up what an earlier run left. A job is tried twice, in case it was what brought the service down."""
        self.store.sweep()
        for job in self.store.unfinished():
            if job.attempts < _MOST_ATTEMPTS:
                self.store.requeue(job.id)
                self.submit(job)
            else:
                problem = Problem("job-failed", "The service stopped twice while running this job. Send it again.")
                self.store.finish(job.id, "failed", problem.stored())
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """End the workers. Their jobs are taken up at the next start."""
        with self._changed:
            self._stopping.set()
            self._changed.notify_all()
        for thread in self._threads:
            thread.join(5)

    def check_room(self) -> None:
        """Refuse a job that would make the queue too long, or that the disk has no room for."""
        if not has_room(self.store.root):
            raise Problem.disk_full()
        if len(self.tickets) >= self.config.workers + self.config.queue:
            raise Problem("queue-full", f"{self.config.queue} jobs are waiting, which is the limit. Try again shortly.")

    def submit(self, job: Job, may_defer: bool = False) -> Ticket:
        """Queue a job or, if it has finished, the writing of its files."""
        task = Task(
            job_id=job.id,
            process=job.process,
            request=job.request,
            folder=self.store.folder(job.id),
            may_defer=may_defer,
            for_files=job.status == "successful",
            scheduler=self.config.scheduler,
            studies=self.studies.root,
        )
        with self._changed:
            if job.id not in self.tickets:
                self.tickets[job.id] = Ticket(task)
                self._waiting.append(self.tickets[job.id])
                self._changed.notify()
            return self.tickets[job.id]

    def dismiss(self, job_id: str) -> None:
        """Stop a job, and delete its files."""
        self.store.finish(job_id, "dismissed", {})
        with self._changed:
            ticket = self.tickets.get(job_id)
            if ticket is not None:
                ticket.is_wanted = False
                if ticket not in self._waiting:
                    return
                self._waiting.remove(ticket)
                self._close(ticket, Problem("dismissed", "The job was dismissed."))
        self.store.discard(job_id)

    def _close(self, ticket: Ticket, problem: Problem | None) -> None:
        with self._changed:
            del self.tickets[ticket.task.job_id]
        if not ticket.is_wanted:
            self.store.discard(ticket.task.job_id)
        ticket.done.set_result(problem)

    def _next(self) -> Ticket | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._stopping.is_set())
            return None if self._stopping.is_set() else self._waiting.popleft()

    def _run(self, process: WorkerProcess, ticket: Ticket) -> Problem | None:
        task, began = ticket.task, time.monotonic()
        with suppress(sqlite3.OperationalError):
            self.store.start(task.job_id)
        ticket.report(0.0, "Starting")
        status, outcome = process.run(task, ticket.report, lambda: ticket.is_wanted and not self._stopping.is_set())
        if status == "failed" and self._stopping.is_set():
            return Problem("unavailable", "The service is stopping. The job goes on when it starts again.")
        if status == "successful" or not task.for_files:
            self.store.finish(task.job_id, status, outcome)
        _log.info(
            "Job %s (%s): %s in %.2f s",
            task.job_id,
            task.process,
            outcome.get("kind", status),
            time.monotonic() - began,
        )
        return Problem(**outcome) if status == "failed" else None

    def _work(self) -> None:
        process = WorkerProcess(self.config)
        while ticket := self._next():
            try:
                problem = self._run(process, ticket)
            except (OSError, sqlite3.Error) as error:
                _log.exception("Job %s could not be run", ticket.task.job_id)
                problem = Problem("unavailable", f"The service cannot run the job ({error}).")
                if not ticket.task.for_files:
                    with suppress(sqlite3.Error):
                        self.store.finish(ticket.task.job_id, "failed", problem.stored())
            self._close(ticket, problem)
        process.stop()

    def _expire(self) -> None:
        keep_s = self.config.keep_hours * 3600
        while not self._stopping.wait(min(keep_s / 4, 10)):
            try:
                self.store.catch_up()
                self.store.expire(time.time() - keep_s)
            except sqlite3.Error:
                _log.exception("Old jobs could not be removed")
