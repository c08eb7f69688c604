"""The one writer. Every command's files go through it, so that none can destroy a user's data.

Files are drafted apart and then moved in, all or none. One that is already there is replaced only if
the caller knows it for an earlier result's.
"""

from __future__ import annotations

import errno
import os
import shutil
import signal
import sqlite3
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spatialcr.errors import Finding, InputError, refusal
from spatialcr.progress import STOPPING_SIGNALS

_SIDECARS = (".aux.xml", ".ovr", "-wal", "-shm")
"""What a GIS keeps beside a file. They describe the old contents, and would spoil the new."""
_SAID_OF_A_FULL_DISK = ("disk is full", os.strerror(errno.ENOSPC), "quota exceeded", "Failed to commit transaction")
"""The last is all that pyogrio says, and by then SQLite has given the room back."""
_AS_GOOD_AS_FULL_BYTES = 1_000_000


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block is done."""
    held: list[int] = []
    numbers = STOPPING_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, lambda caught, _: held.append(caught)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
        for caught in held:
            signal.raise_signal(caught)


def _new_folder(parent: Path, prefix: str) -> Path:
    """Unlike tempfile's, it has its parent's usual permissions, and so do the files made in it."""
    folder = parent / f"{prefix}{uuid.uuid4().hex[:12]}"
    folder.mkdir()
    return folder


def _keep_a_copy(path: Path, copy: Path) -> None:
    try:
        os.link(path, copy)
    except OSError:
        shutil.copy2(path, copy)


def files_within(folder: Path) -> list[str]:
    """The path of each file from a folder, such as figures/map.png."""
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def _undo(changed: dict[Path, Path], earlier: Path) -> None:
    """``changed`` gives the place where each file's earlier self was put, if it had one."""
    try:
        for path, kept in reversed(changed.items()):
            if kept.exists():
                kept.replace(path)
            else:
                path.unlink()
    except OSError as error:
        message = f"the result could not be written, nor the earlier one put back ({error.strerror}). It is in here."
        raise refusal("cannot-write", message, str(earlier)) from None
    shutil.rmtree(earlier, ignore_errors=True)


def _swap(folder: Path, new: dict[Path, Path], outdated: list[Path]) -> None:
    """Move each new file to its place, and the outdated ones out. If any step fails, undo those before it."""
    earlier = _new_folder(folder, "earlier-result-")
    kept = {path: earlier / "-".join(path.relative_to(folder).parts) for path in [*outdated, *new]}
    changed: dict[Path, Path] = {}
    try:
        for path in outdated:
            path.replace(kept[path])
            changed[path] = kept[path]
        for target, file in new.items():
            target.parent.mkdir(exist_ok=True)
            if target.exists():
                _keep_a_copy(target, kept[target])
            file.replace(target)
            changed[target] = kept[target]
    except BaseException:
        _undo(changed, earlier)
        raise
    finally:
        for within in {path.parent for path in kept} - {folder}:
            with suppress(OSError):
                within.rmdir()  # Only if nothing is left in it.
    shutil.rmtree(earlier, ignore_errors=True)


class Draft:
    """Files that are being written for a folder. ``path`` is where to write them.

    ``is_earlier_result`` tells whether a file in the folder is just as spatialcr left it.
    """

    def __init__(self, folder: Path, inputs: Iterable[Path], is_earlier_result: Callable[[Path], bool]) -> None:
        self.folder = folder
        self.path = _new_folder(folder, ".writing-")
        self._inputs = [given for given in inputs if given.exists()]
        self._is_earlier_result = is_earlier_result

    def _is_input(self, path: Path) -> bool:
        return path.exists() and any(path.samefile(given) for given in self._inputs)

    def may_replace(self, path: Path) -> bool:
        """Whether nothing would be lost with this file. One that cannot be understood is the user's."""
        if not path.exists():
            return not path.is_symlink()
        if self._is_input(path) or not path.is_file():
            return False
        path.open("r+b").close()  # Fails now, before anything is replaced, if a program holds it.
        try:
            return path.stat().st_size == 0 or self._is_earlier_result(path)
        except (OSError, ValueError, LookupError, TypeError, sqlite3.Error):
            return False

    def _obstacle(self, path: Path) -> Finding:
        if self._is_input(path):
            message = "it is an input, and the result would overwrite it. Choose another place for the result."
        else:
            message = (
                "it is not as spatialcr wrote it, so it may be field data or other work of yours, and nothing was "
                "written. Choose another place for the result, or move this file away."
            )
        return Finding("error", "would-overwrite-input", message, str(path))

    def publish(self, outdated: Iterable[Path] = ()) -> list[Path]:
        """Move the files in, and return their paths. ``outdated`` ones go, unless the user has changed them."""
        names = sorted(files_within(self.path), key=lambda name: name == "result.json")
        new = {self.folder / name: self.path / name for name in names}
        targets = [*new]
        if obstacles := [self._obstacle(target) for target in targets if not self.may_replace(target)]:
            raise InputError(obstacles)
        leaving = [path for path in outdated if path not in targets and path.exists() and self.may_replace(path)]
        sidecars = [Path(f"{path}{ending}") for path in targets + leaving for ending in _SIDECARS]
        with _uninterrupted():
            _swap(self.folder, new, leaving + [path for path in sidecars if path.is_file()])
        return sorted(targets)


def tells_of_a_full_disk(error: BaseException) -> bool:
    """GDAL and SQLite say so in words alone."""
    return any(words in str(error) for words in _SAID_OF_A_FULL_DISK)


def _cannot_write(error: OSError, folder: Path) -> InputError:
    name = Path(error.filename2 or error.filename or "the result").name
    remedy = "Make room" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "Close it in other programs"
    message = (
        f"{name} cannot be written ({error.strerror or error}), and any earlier result is unchanged. "
        f"{remedy}, or choose another place."
    )
    return refusal("cannot-write", message, str(folder))


def check_writable(folder: Path) -> None:
    """Raises InputError if a folder could not be made or written in. It leaves nothing behind."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        trial = _new_folder(nearest, ".writing-")
        try:
            (trial / "trial").write_bytes(b"0")
        finally:
            shutil.rmtree(trial, ignore_errors=True)
    except OSError as error:
        message = f"the result cannot be written there ({error.strerror or error}). Choose another place."
        raise refusal("cannot-write", message, str(folder)) from None


@contextmanager
def drafting(folder: Path, inputs: Iterable[Path], is_earlier_result: Callable[[Path], bool]) -> Iterator[Draft]:
    """A draft that is cleared away afterwards, whether or not it was published."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        draft = Draft(folder, inputs, is_earlier_result)
        try:
            yield draft
        except (InputError, MemoryError):
            raise
        except Exception as error:  # GDAL has many kinds, and some say only that a write failed.
            if tells_of_a_full_disk(error) or shutil.disk_usage(folder).free < _AS_GOOD_AS_FULL_BYTES:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from None
            raise
        finally:
            shutil.rmtree(draft.path, ignore_errors=True)
    except OSError as error:
        raise _cannot_write(error, folder) from None
