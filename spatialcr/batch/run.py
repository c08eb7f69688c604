"""Running lists of tasks to the end, wherever the user chose."""

from __future__ import annotations

import io
import math
import pickle
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any, TypeVar

from spatialcr.batch.checkpoints import Checkpoints
from spatialcr.batch.executors import Broken, Cluster, Cores, Numbered, Task, attempt
from spatialcr.batch.settings import Where
from spatialcr.progress import Progress, part_of

_WORTH_STARTING_PROCESSES_S = 4.0
_LONG_ENOUGH_TO_JUDGE_S = 0.5
_WORTH_KEEPING_S = 0.5
_STEP_WORTH_KEEPING_S = 0.02

_Result = TypeVar("_Result")


class Workers:
    """Its processes, or its cluster, serve one list of tasks after another until it is closed.

    Tasks must pickle, and must not return None. Their results are kept until the ``checkpoints`` are cleared.
    """

    def __init__(self, where: Where) -> None:
        self.where, self.checkpoints = where, Checkpoints()
        self._cluster = Cluster(where.scheduler) if where.scheduler else None
        self._cores: Cores | None = None
        self._spent_here_s = 0.0
        self._task, self._task_began, self._steps = b"", 0.0, 0

    def close(self) -> None:
        """End the processes, or leave the cluster."""
        for place in (self._cores, self._cluster):
            if place is not None:
                place.close()

    @property
    def were_asked_for(self) -> bool:
        """Whether the user named a cluster, or several processes."""
        return self._cluster is not None or (self.where.workers or 1) > 1

    def _start_cores_if_worth_it(self, tasks_left: int, seconds_left: float) -> None:
        from loky import cpu_count

        workers = self.where.workers or cpu_count()
        is_long = max(seconds_left, self._spent_here_s) > _WORTH_STARTING_PROCESSES_S
        if self._cores is None and min(workers, tasks_left) > 1 and (is_long or self.where.workers):
            self._cores = Cores(workers)

    def expect_long_work(self, tasks: int) -> None:
        """Start other processes at once, where a long task would otherwise run here before that was seen."""
        if self._cluster is None:
            self._start_cores_if_worth_it(tasks, math.inf)

    def _on_this_machine(self, tasks: Sequence[Task], pending: list[int], progress: Progress) -> Numbered:
        """Work in this process until what is left is seen to repay the start of others."""
        spent_s = 0.0
        for done, number in enumerate(pending):
            left = len(pending) - done
            self._start_cores_if_worth_it(left, spent_s / done * left if spent_s > _LONG_ENOUGH_TO_JUDGE_S else 0.0)
            if self._cores is not None:
                yield from self._cores.run(_pickled(tasks, pending[done:]))
                return
            began, share = time.monotonic(), 1 - left / len(tasks)
            result = attempt(tasks[number], part_of(progress, share, share + 1 / len(tasks)))
            spent_s += time.monotonic() - began
            self._spent_here_s += time.monotonic() - began
            yield number, result

    def run_here(self, task: Task, progress: Progress, work: Task | None = None) -> Any:
        """One task's result, or a Broken. ``work`` may stand in for the task, doing the same with these workers."""
        path, began = self.checkpoints.path_of(pickle.dumps(task)), time.monotonic()
        result = self.checkpoints.load(path)
        if result is not None:
            progress(1.0, "Resuming after the fit")
            return result
        self._task, self._task_began, self._steps = path.name.encode(), began, 0
        try:
            result = attempt(work or task, progress)
        finally:
            self._task = b""
        if not isinstance(result, Broken) and time.monotonic() - began > _WORTH_KEEPING_S:
            self.checkpoints.keep(path, result)
        return result

    def step(self, what: object, work: Callable[[], _Result]) -> _Result:
        """The next step of the task that runs here. It is kept once that task is long, so that it can be resumed.

        A task takes the same steps in the same order in each run. ``what`` must pickle, and guards against a slip.
        """
        if not self._task:
            return work()
        self._steps += 1
        path = self.checkpoints.path_of(_by_value((self._task, self._steps, what)))
        result, began = self.checkpoints.load(path), time.monotonic()
        if result is None:
            result = work()
            if began - self._task_began > _WORTH_KEEPING_S and time.monotonic() - began > _STEP_WORTH_KEEPING_S:
                self.checkpoints.keep(path, result)
        return result

    def run(self, tasks: Sequence[Task], progress: Progress, noun: str) -> list[Any]:
        """Each task's result, or a Broken, in order."""
        if len(tasks) <= 1 and self._cluster is None:
            return [self.run_here(task, progress) for task in tasks]
        paths = [self.checkpoints.path_of(pickle.dumps(task)) for task in tasks]
        kept = {number: self.checkpoints.load(path) for number, path in enumerate(paths)}
        results = {number: result for number, result in kept.items() if result is not None}
        pending = [number for number in kept if number not in results]

        def say(message: str) -> None:
            progress(len(results) / max(len(tasks), 1), message)

        if results:
            say(f"Resuming after {len(results)} {noun}")
        if self._cluster is None:
            finishing = self._on_this_machine(tasks, pending, progress)
        else:
            finishing = self._cluster.run(_pickled(tasks, pending), say)
        with closing(finishing):
            for number, result in finishing:
                results[number] = result
                if not isinstance(result, Broken):
                    self.checkpoints.keep(paths[number], result)
                say(f"{len(results)} of {len(tasks)} {noun}")
        return [results[number] for number in range(len(tasks))]


def _by_value(small: object) -> bytes:
    """A usual pickle also tells which of its parts are one object, and that differs once a step was resumed."""
    buffer = io.BytesIO()
    pickler = pickle.Pickler(buffer)
    pickler.fast = True
    pickler.dump(small)
    return buffer.getvalue()


def _pickled(tasks: Sequence[Task], numbers: list[int]) -> Numbered:
    for number in numbers:
        yield number, pickle.dumps(tasks[number])


def run_tasks(tasks: Sequence[Task], where: Where, progress: Progress, noun: str) -> list[Any]:
    """One list's results, of which nothing is kept once all are there."""
    with closing(Workers(where)) as workers:
        results = workers.run(tasks, progress, noun)
    workers.checkpoints.clear()
    return results
