"""The core's worker, kept running between requests. It reads them from a pipe, so it ends when QGIS does."""

from __future__ import annotations

import json
import queue
import subprocess  # nosec B404
import tempfile
import threading
import time
from contextlib import suppress
from typing import Any, Callable

from . import child
from .failures import Cancelled, Failure, present

_LONGEST_WAIT_FOR_A_BUSY_ONE_S = 3.0
_LONG_ENOUGH_TO_START_AFRESH_S = 30.0
"""After such a job a new start costs little by comparison, and gives its memory back."""


class _Process:
    def __init__(self, command: list[str]) -> None:
        self.command, self.is_busy = command, False
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = child.start([*command, "worker"], stderr=self._errors, **pipes)
        self._lines: queue.Queue[str] = queue.Queue()
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self) -> None:
        with present(self._process.stdout) as lines:
            for line in lines:
                self._lines.put(line)
        self._process.wait()
        self._lines.put("")

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def send(self, request: dict[str, Any]) -> None:
        """A broken pipe shows as a crash, when the reply is read."""
        with suppress(OSError):
            print(json.dumps(request, default=str), file=self._process.stdin, flush=True)

    def reply(self, feedback: Any) -> dict[str, Any]:
        while not feedback.isCanceled():
            try:
                return json.loads(self._lines.get(timeout=0.05))
            except queue.Empty:
                continue
            except ValueError:
                raise self._crash() from None
        raise Cancelled

    def _crash(self) -> Failure:
        self._errors.seek(0)
        said = " ".join(self._errors.read().decode(errors="replace").splitlines()[-3:])
        return Failure(
            f"The core stopped with status {self._process.poll()}. Try again, which starts it anew. If that fails "
            f"too, install it again. {said}"
        )

    def kill(self) -> None:
        if self.is_alive:
            child.end(self._process)
        self._process.wait()

    def close(self) -> None:
        self.kill()
        self._errors.close()
        with suppress(OSError):
            present(self._process.stdin).close()


_processes: list[_Process] = []
_changed = threading.Condition()


def _discard(process: _Process) -> None:
    _processes.remove(process)
    process.close()


def _take(command: list[str], feedback: Any) -> _Process:
    """The idle one. A busy one is soon free as a rule, so a second is started only after a wait."""
    deadline = time.monotonic() + _LONGEST_WAIT_FOR_A_BUSY_ONE_S
    with _changed:
        while _processes and all(one.is_busy for one in _processes) and time.monotonic() < deadline:
            if feedback.isCanceled():
                raise Cancelled
            _changed.wait(0.05)
        for one in [one for one in _processes if not one.is_busy and (one.command != command or not one.is_alive)]:
            _discard(one)
        if all(one.is_busy for one in _processes):
            _processes.append(_Process(command))
        process = next(one for one in _processes if not one.is_busy)
        process.is_busy = True
        return process


def _give_back(process: _Process, is_worth_keeping: bool) -> None:
    with _changed:
        if is_worth_keeping and all(one.is_busy for one in _processes):
            process.is_busy = False
        else:
            _discard(process)
        _changed.notify_all()


def run(command: list[str], request: dict[str, Any], feedback: Any, on_document: Callable[[Any], None]) -> Any:
    """A request's document, once its files are written. ``on_document`` gets it before that."""
    process, began, has_ended = _take(command, feedback), time.monotonic(), False
    document = None
    try:
        process.send(request)
        while not has_ended:
            reply = process.reply(feedback)
            has_ended = "done" in reply or "refused" in reply
            if "progress" in reply:
                feedback.setProgress(100 * reply["progress"])
                feedback.setProgressText(reply["message"])
            elif "document" in reply:
                document = reply["document"]
                on_document(document)
            elif "refused" in reply:
                raise Failure.of(reply["refused"])
        return document
    finally:
        _give_back(process, has_ended and time.monotonic() - began < _LONG_ENOUGH_TO_START_AFRESH_S)


def stop() -> None:
    """End every worker. Any that is busy fails its request."""
    with _changed:
        for process in [*_processes]:
            if process.is_busy:
                process.kill()
            else:
                _discard(process)
