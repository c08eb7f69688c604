"""The three places where tasks run. Each takes numbered tasks, and gives numbered results as they finish."""

from __future__ import annotations

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from dataclasses import dataclass
from itertools import islice
from typing import Any

import psutil

from spatialcr.arrays import one_thread
from spatialcr.errors import InputError, refusal
from spatialcr.progress import Progress, silent
from spatialcr.version import __version__
from spatialcr.wording import named

Task = Callable[[Progress], Any]
Numbered = Iterator[tuple[int, Any]]
_WORKER_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "MALLOC_TRIM_THRESHOLD_": "200000000",
    "MALLOC_MMAP_THRESHOLD_": "30000000",
}
"""The last two keep glibc from returning each array's memory to the system, only to ask for it again."""
_WORKER_DIED = "its worker process died, perhaps for lack of memory"


@dataclass(frozen=True)
class Broken:
    """Stands for the result of a task that failed in a way that nothing foresaw."""

    cause: str


def attempt(task: Task, progress: Progress = silent) -> Any:
    """A task's result. Only a refusal of the input, which concerns every task, is raised."""
    try:
        with one_thread():
            return task(progress)
    except InputError:
        raise
    except Exception as error:  # One bad task must not stop the others; its cause reaches the user.
        return Broken(f"{type(error).__name__}: {error}")


def _elsewhere(version: str, task: bytes) -> Any:
    if version != __version__:
        raise refusal(
            "scheduler", f"A worker has spatialcr {__version__}, and this machine {version}. Install the same."
        )
    return attempt(pickle.loads(task))


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""

    def watch() -> None:
        while psutil.pid_exists(parent):
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _until_broken(tasks: Numbered, workers: int, suspects: list[tuple[int, bytes]]) -> Numbered:
    """If a process dies, the tasks that were under way join ``suspects``."""
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(workers, initializer=_serve, initargs=(os.getpid(),), env=_WORKER_ENVIRONMENT)
    running: dict[Future[Any], tuple[int, bytes]] = {}
    try:
        while not suspects or running:
            for item in islice(tasks, 0 if suspects else 2 * workers - len(running)):
                try:
                    running[pool.submit(_elsewhere, __version__, item[1])] = item
                except BrokenExecutor:
                    suspects.append(item)
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                item = running.pop(future)
                if isinstance(future.exception(), BrokenExecutor):
                    suspects.append(item)
                else:
                    yield item[0], future.result()
    finally:
        pool.shutdown(kill_workers=bool(running))


def on_cores(tasks: Numbered, workers: int) -> Numbered:
    """In other processes. loky starts them without running the user's script again, on every platform."""
    while True:
        suspects: list[tuple[int, bytes]] = []
        yield from _until_broken(tasks, workers, suspects)
        if not suspects:
            return
        for item in suspects:
            yield from list(_until_broken(iter([item]), 1, [])) or [(item[0], Broken(_WORKER_DIED))]


def on_dask(tasks: Numbered, address: str, progress: Progress) -> Numbered:
    """On a cluster, which moves the tasks of a lost worker to another."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise refusal(
            "scheduler", f'{named("scheduler")} needs Dask. In the spatialcr folder, run: pip install ".[dask]"'
        ) from None
    try:
        with Client(address, timeout=10, set_as_default=False) as client:
            if not client.nthreads():
                progress(0.0, "Waiting for the cluster's first worker")
            numbers: dict[object, int] = {}
            running = as_completed(loop=client.loop)
            while True:
                for number, task in islice(tasks, max(4 * sum(client.nthreads().values()) - len(numbers), 1)):
                    future = client.submit(_elsewhere, __version__, task, pure=False)
                    numbers[future.key] = number
                    running.add(future)
                if not numbers:
                    return
                future = next(running)
                try:
                    yield numbers[future.key], future.result()
                except KilledWorker:
                    yield numbers[future.key], Broken(_WORKER_DIED)
                del numbers[future.key]
    except (OSError, CancelledError, ValueError, ImportError) as error:
        message = f"The Dask cluster at {address} cannot be used ({error}). Check that it runs, with spatialcr."
        raise refusal("scheduler", message) from None
