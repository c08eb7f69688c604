"""One worker process, seen from the service: started ahead of need, watched, and replaced."""

from __future__ import annotations

import multiprocessing
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import psutil

from spatialcr.progress import Progress
from spatialcr_service import worker
from spatialcr_service.config import Config
from spatialcr_service.problems import Problem
from spatialcr_service.screening import GDAL_DRIVERS

_WATCH_EVERY_S = 0.05
_LONGEST_START_S = 120
_MOST_TASKS = 2000


@cache
def _environment() -> dict[str, str]:
    """One thread each, no network for PROJ, and no vector driver but those of the allow-list."""
    import pyogrio

    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    skipped = ",".join(name for name in pyogrio.list_drivers() if name not in GDAL_DRIVERS)
    return {**threads, "PROJ_NETWORK": "OFF", "OGR_SKIP": skipped, "CPL_VSIL_CURL_ALLOWED_FILENAME": "none"}


class WorkerProcess:
    """Used by one thread."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=worker.serve, args=(theirs, _environment()), daemon=True)
        self._process.start()
        theirs.close()
        self._tasks = 0

    def stop(self) -> None:
        """End the process at once."""
        self._process.kill()
        self._process.join()
        self._pipe.close()

    def _replace(self) -> None:
        self.stop()
        self._start()

    def _memory_mb(self) -> float:
        with suppress(psutil.Error):
            return psutil.Process(self._process.pid).memory_info().rss / 1e6
        return 0.0

    def _watch(self, seconds: float, progress: Progress, is_wanted: Callable[[], bool]) -> tuple[str, Any]:
        deadline = time.monotonic() + seconds
        while is_wanted():
            if self._pipe.poll(_WATCH_EVERY_S):
                kind, content = self._pipe.recv()
                if kind != "progress":
                    return kind, content
                progress(*content)
            if time.monotonic() > deadline:
                raise Problem("over-cap", f"The job ran for over {seconds:g} s, the service's cap. Split the data.")
            if self._memory_mb() > self.config.job_memory_mb:
                raise Problem(
                    "over-cap",
                    f"The job needed over {self.config.job_memory_mb:g} MB, the service's cap. Split the data.",
                )
        raise Problem("dismissed", "The job was dismissed.")

    def run(self, task: worker.Task, progress: Progress, is_wanted: Callable[[], bool]) -> tuple[str, dict[str, Any]]:
        """A task's status and outcome. Whatever becomes of the process, a sound one is there afterwards."""
        if not self._process.is_alive():
            self._replace()
        try:
            if not self._tasks:
                self._watch(_LONGEST_START_S, progress, is_wanted)
            self._tasks += 1
            self._pipe.send(task)
            result = self._watch(self.config.job_seconds, progress, is_wanted)
            if self._tasks < _MOST_TASKS and self._memory_mb() < self.config.job_memory_mb / 3:
                return result
        except Problem as problem:
            result = "failed", problem.stored()
        except (EOFError, OSError):
            self._process.join(2)
            detail = f"The worker died during this job (exit code {self._process.exitcode}). Check the files."
            result = "failed", Problem("job-failed", detail).stored()
        self._replace()
        return result
