"""The three places where tasks run. Each takes numbered tasks, and gives numbered results as they finish."""

from __future__ import annotations

import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from itertools import islice
from multiprocessing import resource_tracker
from queue import SimpleQueue
from typing import Any

import psutil

from spatialcr.arrays import collect_garbage_seldom, one_thread
from spatialcr.errors import InputError, refusal
from spatialcr.progress import Progress, silent
from spatialcr.version import __version__
from spatialcr.wording import named

Task = Callable[[Progress], Any]
Numbered = Generator[tuple[int, Any], None, None]
_WORKER_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "MALLOC_TRIM_THRESHOLD_": "200000000",
    "MALLOC_MMAP_THRESHOLD_": "30000000",
}
"""The last two keep glibc from returning each array's memory to the system, only to ask for it again."""
_WORKER_DIED = "its worker process died, perhaps for lack of memory"
_FEW_TASKS = 50
"""For each process. With so few, a task that waits behind another may leave this process idle at the end."""
_LOOK_AGAIN_S = 1.0
WAIT_FOR_A_WORKER_S = 20.0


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


def _elsewhere(version: str, task: bytes) -> bytes:
    """The result goes back as one pickle. Dask would send a list's items apart, and so copy the fit that they share."""
    if version != __version__:
        raise refusal(
            "scheduler", f"A worker has spatialcr {__version__}, and this machine {version}. Install the same."
        )
    return pickle.dumps(attempt(pickle.loads(task)))


def _load(module: str) -> None:
    import_module(module)


def _serve(parent: int, modules: Sequence[str]) -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""

    def watch() -> None:
        while psutil.pid_exists(parent):
            time.sleep(1)
        os._exit(1)

    collect_garbage_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    for module in modules:
        _load(module)


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """A process that starts within this inherits it, and so gives no traceback if Ctrl-C comes while it loads."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Its first start lets the signal through again.
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


class Cores:
    """Other processes, which stay until it is closed. loky starts them without running the user's script again.

    They start at once, and load some ``modules`` before they are ready for a task.
    """

    def __init__(self, workers: int, modules: Sequence[str] = ()) -> None:
        self.workers, self._modules = workers, modules
        self._pool: Any = None
        self._ready: Future[Any] = Future()
        self._is_closed, self._starting = False, threading.Lock()
        self._running_pool()

    def _running_pool(self) -> Any:
        from loky import ProcessPoolExecutor

        with self._starting:
            if self._is_closed:
                raise CancelledError
            if self._pool is None:
                self._pool = ProcessPoolExecutor(
                    self.workers, initializer=_serve, initargs=(os.getpid(), self._modules), env=_WORKER_ENVIRONMENT
                )
                with _ctrl_c_held_back():
                    self._ready = self._pool.submit(os.getpid)
            return self._pool

    def load(self, module: str) -> None:
        """Have any processes that are there load a module, without waiting for them."""
        with suppress(BrokenExecutor):
            for _ in range(self.workers if self._pool else 0):
                self._pool.submit(_load, module)

    def _stop(self) -> None:
        """They hold nothing that could be lost, and a process takes a while to end by itself."""
        with self._starting:
            pool, self._pool = self._pool, None
        if pool is not None:
            pool.shutdown(kill_workers=True)

    def close(self) -> None:
        """End the processes for good."""
        self._is_closed = True
        self._stop()

    def _until_broken(
        self, tasks: Iterator[tuple[int, bytes]], suspects: list[tuple[int, bytes]], each: int
    ) -> Numbered:
        """If a process dies, the tasks that were under way join ``suspects``."""
        pool = self._running_pool()
        running: dict[Future[Any], tuple[int, bytes]] = {}
        try:
            while not suspects or running:
                for item in islice(tasks, 0 if suspects else each * self.workers - len(running)):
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
                        yield item[0], pickle.loads(future.result())
        finally:
            if running or suspects:
                self._stop()

    def run(self, tasks: Numbered, each: int = 2) -> Numbered:
        """A process has ``each`` tasks in hand. One that was under way when a process died is tried again alone."""
        while True:
            suspects: list[tuple[int, bytes]] = []
            yield from self._until_broken(tasks, suspects, each)
            if not suspects:
                return
            for item in suspects:
                yield from list(self._until_broken(iter([item]), [], 1)) or [(item[0], Broken(_WORKER_DIED))]

    def run_beside(
        self,
        tasks: dict[int, bytes],
        here: Callable[[int], Any],
        *,
        first: Callable[[], None] | None = None,
        on_arrival: Callable[[int, Any], None] | None = None,
    ) -> Numbered:
        """Share some tasks with this process, which does them by ``here``, after anything that it has to do ``first``.

        The others take none until they are ready, so it never waits for them to start. Put the longest tasks first.
        ``on_arrival`` is called with each of their results, in another thread.
        """
        waiting, arrived = deque(tasks), SimpleQueue[tuple[int, Any] | Exception]()
        none_left: Future[None] = Future()

        def taken() -> Generator[int, None, None]:
            with suppress(IndexError):
                while True:
                    yield waiting.popleft()

        def hand_out() -> None:
            try:
                wait([ready, none_left], return_when=FIRST_COMPLETED)
                if ready.done() and ready.exception() is None:
                    each = 2 if len(tasks) > _FEW_TASKS * self.workers else 1
                    for found in self.run(((number, tasks[number]) for number in taken()), each):
                        if on_arrival is not None:
                            on_arrival(*found)
                        arrived.put(found)
            except Exception as error:
                arrived.put(error)

        def next_arrival() -> tuple[int, Any]:
            if isinstance(found := arrived.get(), Exception):
                raise found
            return found

        self._running_pool()
        ready, left = self._ready, len(tasks)
        thread = threading.Thread(target=hand_out, daemon=True)
        thread.start()
        try:
            if first is not None:
                first()
            for number in taken():
                yield number, here(number)
                left -= 1
                while not arrived.empty():
                    yield next_arrival()
                    left -= 1
            while left:
                yield next_arrival()
                left -= 1
        finally:
            waiting.clear()
            none_left.set_result(None)
            if left:
                self.close()
            thread.join()


class Cluster:
    """A Dask cluster, which moves the tasks of a lost worker to another."""

    def __init__(self, address: str) -> None:
        self.address = address
        self._client: Any = None

    def close(self) -> None:
        """Leave the cluster, which drops any task that is left."""
        if self._client is not None:
            self._client.close()
        self._client = None

    def _threads(self, say: Callable[[str], None]) -> int:
        """How many tasks it can run at once. One with no worker is given a while to find one."""
        began = time.monotonic()
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() - began > WAIT_FOR_A_WORKER_S:
                message = (
                    f"The Dask cluster at {self.address} has had no workers for {WAIT_FOR_A_WORKER_S:g} s. Start one, "
                    "and run this again: the work that was finished is kept."
                )
                raise refusal("scheduler", message)
            say("The cluster has no workers; waiting for one")
            time.sleep(_LOOK_AGAIN_S)
        return int(threads)

    def _results(self, tasks: Numbered, say: Callable[[str], None]) -> Numbered:
        """The executor's futures end once a result has arrived, however long that takes or often it is made."""
        from distributed import KilledWorker

        running: dict[Future[Any], int] = {}
        executor = self._client.get_executor(pure=False)
        while True:
            for number, task in islice(tasks, max(4 * self._threads(say) - len(running), 0)):
                running[executor.submit(_elsewhere, __version__, task)] = number
            if not running:
                return
            for future in wait(running, timeout=_LOOK_AGAIN_S, return_when=FIRST_COMPLETED).done:
                has_died = isinstance(future.exception(), KilledWorker)
                yield running.pop(future), Broken(_WORKER_DIED) if has_died else pickle.loads(future.result())

    def run(self, tasks: Numbered, say: Callable[[str], None]) -> Numbered:
        """``say`` tells the user of a wait."""
        try:
            from distributed import Client
        except ImportError:
            message = f'{named("scheduler")} needs Dask. In the spatialcr folder, run: pip install ".[dask]"'
            raise refusal("scheduler", message) from None
        try:
            if self._client is None:
                self._client = Client(self.address, timeout=10, set_as_default=False)
            yield from self._results(tasks, say)
        except (OSError, CancelledError, ValueError, ImportError) as error:
            message = (
                f"The Dask cluster at {self.address} cannot be used ({error}). Check that it runs, with spatialcr."
            )
            raise refusal("scheduler", message) from None
