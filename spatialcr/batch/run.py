"""Running a list of tasks to the end, wherever the user chose."""

from __future__ import annotations

import pickle
import time
from collections.abc import Sequence
from typing import Any

from spatialcr.batch.checkpoints import Checkpoints
from spatialcr.batch.executors import Broken, Numbered, Task, attempt, on_cores, on_dask
from spatialcr.batch.settings import Where
from spatialcr.progress import Progress, part_of

_WORTH_STARTING_PROCESSES_S = 4.0
_LONG_ENOUGH_TO_JUDGE_S = 0.5


class _Batch:
    def __init__(self, tasks: Sequence[Task], where: Where, progress: Progress, noun: str) -> None:
        self.tasks, self.where, self.progress, self.noun = tasks, where, progress, noun
        self.checkpoints = Checkpoints()
        self.paths = [self.checkpoints.path_of(pickle.dumps(task)) for task in tasks]
        kept = {number: self.checkpoints.load(path) for number, path in enumerate(self.paths)}
        self.results = {number: result for number, result in kept.items() if result is not None}
        self.pending = [number for number in kept if number not in self.results]

    def _here_first(self) -> Numbered:
        """Work in this process until what is left is seen to repay the start of others."""
        from loky import cpu_count

        workers, began = self.where.workers or cpu_count(), time.monotonic()
        for done, number in enumerate(self.pending):
            spent, left = time.monotonic() - began, len(self.pending) - done
            is_long = spent > _LONG_ENOUGH_TO_JUDGE_S and spent / max(done, 1) * left > _WORTH_STARTING_PROCESSES_S
            if min(workers, left) > 1 and (is_long or self.where.workers):
                yield from on_cores(self._pickled(self.pending[done:]), min(workers, left))
                return
            share = len(self.results) / len(self.tasks)
            yield number, attempt(self.tasks[number], part_of(self.progress, share, share + 1 / len(self.tasks)))

    def _pickled(self, numbers: list[int]) -> Numbered:
        return ((number, pickle.dumps(self.tasks[number])) for number in numbers)

    def run(self) -> list[Any]:
        if self.results:
            self.progress(len(self.results) / len(self.tasks), f"Resuming after {len(self.results)} {self.noun}")
        address = self.where.scheduler
        for number, result in (
            on_dask(self._pickled(self.pending), address, self.progress) if address else self._here_first()
        ):
            self.results[number] = result
            if not isinstance(result, Broken):
                self.checkpoints.keep(self.paths[number], result)
            self.progress(len(self.results) / len(self.tasks), f"{len(self.results)} of {len(self.tasks)} {self.noun}")
        self.checkpoints.clear()
        return [self.results[number] for number in range(len(self.tasks))]


def run_tasks(tasks: Sequence[Task], where: Where, progress: Progress, noun: str) -> list[Any]:
    """Each task's result, or a Broken, in order. Tasks must pickle, and must not return None."""
    if len(tasks) <= 1 and not where.scheduler:
        return [attempt(task, progress) for task in tasks]
    return _Batch(tasks, where, progress, noun).run()
