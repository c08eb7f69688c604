"""Writing a set of files so that an interrupted run leaves the earlier ones whole."""

from __future__ import annotations

import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from spatialcr.errors import refusal

_SIDECARS = (".aux.xml", "-wal", "-shm")


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block is done."""
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, lambda caught, _: held.append(caught)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
        for caught in held:
            signal.raise_signal(caught)


def _move_in(stage: Path, folder: Path, inputs: Iterable[Path], stale: Iterable[str]) -> list[Path]:
    targets = [folder / file.name for file in sorted(stage.iterdir())]
    outdated = [path for pattern in stale for path in folder.glob(pattern) if path not in targets]
    for given in inputs:
        if any(path.exists() and given.exists() and path.samefile(given) for path in targets + outdated):
            message = "it is an input, and the result would overwrite it. Choose another place for --out."
            raise refusal("would-overwrite-input", message, given.name)
    for target in filter(Path.exists, targets):
        target.open("r+b").close()  # Fails now, before anything is replaced, if a program holds it.
    with _uninterrupted():
        for path in outdated + [Path(f"{target}{end}") for target in targets for end in _SIDECARS]:
            path.unlink(missing_ok=True)
        for target in targets:
            (stage / target.name).replace(target)
    return targets


@contextmanager
def staged(folder: Path, written: list[Path], inputs: Iterable[Path], stale: Iterable[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files move into ``folder``, and join ``written``, once all exist.

    Files that match a ``stale`` pattern belong to an earlier result, and go.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        try:
            yield stage
            written += _move_in(stage, folder, inputs, stale)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        message = f"the result cannot be written ({error.strerror}). Close it elsewhere, or choose another place."
        raise refusal("cannot-write", message, str(folder)) from None
