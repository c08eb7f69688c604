"""Running lists of tasks to the end, wherever the user chose."""

from __future__ import annotations

import io
import multiprocessing
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cached_property
from typing import Any, TypeVar

from spatialcr.batch.checkpoints import Checkpoints
from spatialcr.batch.executors import Broken, Cluster, Cores, Numbered, Task, attempt
from spatialcr.batch.settings import Where
from spatialcr.progress import Progress, part_of, silent

_WORTH_STARTING_PROCESSES_S = 4.0
_LONG_ENOUGH_TO_JUDGE_S = 0.5
_WORTH_KEEPING_S = 0.5
_STEP_WORTH_KEEPING_S = 0.02
_MOST_BYTES_PICKLED_AT_ONCE = 100_000_000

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
        """End the processes, or leave the cluster. Later work starts them again if it needs them."""
        for place in (self._cores, self._cluster):
            if place is not None:
                place.close()
        self._cores, self._spent_here_s = None, 0.0

    @contextmanager
    def closed_on_failure(self) -> Iterator[Workers]:
        """For work after which the processes may still help to write the result."""
        try:
            yield self
        except BaseException:
            self.close()
            raise

    @property
    def were_asked_for(self) -> bool:
        """Whether the user named a cluster, or several processes."""
        return self._cluster is not None or (self.where.workers or 1) > 1

    @cached_property
    def _available(self) -> int:
        """How many processes may work. A worker of the user's own ``multiprocessing.Pool`` may start no other."""
        from loky import cpu_count

        return 1 if multiprocessing.current_process().daemon else self.where.workers or cpu_count()

    def _start(self, count: int, modules: Sequence[str] = ()) -> None:
        try:
            self._cores = Cores(count, modules)
        except (OSError, NotImplementedError):  # Some sandboxes allow no process, or no semaphore.
            self._available = 1

    def _start_cores_if_worth_it(self, tasks_left: int, seconds_left: float) -> None:
        is_long = max(seconds_left, self._spent_here_s) > _WORTH_STARTING_PROCESSES_S
        if self._cores is None and tasks_left > 1 and (is_long or self.where.workers) and self._available > 1:
            self._start(self._available)

    def expect_long_tasks(self, count: int, modules: Sequence[str]) -> None:
        """Have a process for each beside this one, since a long task would otherwise run here before that was seen."""
        if self._cores is None and self._cluster is None and not self.where.workers and self._available > 1:
            self._start(min(count, self._available - 1), modules)

    def load(self, module: str) -> None:
        """Any other processes load a module that later tasks need, while this one goes on."""
        if self._cores is not None:
            self._cores.load(module)

    def _on_this_machine(
        self, tasks: Sequence[Task], pending: list[int], progress: Progress, keep: Callable[[int, Any], None]
    ) -> Numbered:
        """Work in this process until what is left is seen to repay the start of others.

        Once there is another for each core, this one only hands out the tasks. Until then, what the others finish
        goes to ``keep`` at once, since this process may be in the middle of a long task.
        """
        if self._cores is not None and self._cores.workers < self._available:
            if (pickled := _all_pickled(tasks, pending)) is not None:
                # The first task is the longest, so the bar follows it.
                own = {pending[0]: part_of(progress, 0, 0.8)} if pending else {}
                yield from self._cores.run_beside(
                    pickled, lambda one: attempt(tasks[one], own.get(one, silent)), on_arrival=keep
                )
                return
            self.close()
            self._start(self._available)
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

    def run_unkept(self, tasks: Sequence[Task], first: Callable[[], None]) -> list[Any]:
        """The results of some quick tasks, of which nothing is kept. This process has other work to do ``first``.

        Only processes that are already there take part. A task that fails in one is done here, and may then raise.
        """
        numbers = list(range(len(tasks)))
        if self._cores is None or (pickled := _all_pickled(tasks, numbers)) is None:
            first()
            return [task(silent) for task in tasks]
        with closing(self._cores.run_beside(pickled, lambda number: tasks[number](silent), first=first)) as finishing:
            found = dict(finishing)
        return [
            task(silent) if isinstance(found[number], Broken) else found[number] for number, task in enumerate(tasks)
        ]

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
        unkept = {number: paths[number] for number in pending}

        def say(message: str) -> None:
            progress(len(results) / max(len(tasks), 1), message)

        def keep(number: int, result: Any) -> None:
            if not isinstance(result, Broken) and (path := unkept.pop(number, None)):
                self.checkpoints.keep(path, result)

        if results:
            say(f"Resuming after {len(results)} {noun}")
        if self._cluster is None:
            finishing = self._on_this_machine(tasks, pending, progress, keep)
        else:
            finishing = self._cluster.run(_pickled(tasks, pending), say)
        with closing(finishing):
            for number, result in finishing:
                results[number] = result
                keep(number, result)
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


def _all_pickled(tasks: Sequence[Task], numbers: list[int]) -> dict[int, bytes] | None:
    """They cannot be pickled while this process works on objects that they share. None if they are too large."""
    pickled, size = {}, 0
    for number, task in _pickled(tasks, numbers):
        pickled[number], size = task, size + len(task)
        if size > _MOST_BYTES_PICKLED_AT_ONCE:
            return None
    return pickled


def run_tasks(tasks: Sequence[Task], where: Where, progress: Progress, noun: str) -> list[Any]:
    """One list's results, of which nothing is kept once all are there."""
    with closing(Workers(where)) as workers:
        results = workers.run(tasks, progress, noun)
    workers.checkpoints.clear()
    return results
