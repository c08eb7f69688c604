"""Noticing an input that is saved while it is being analysed, when its checksum would no longer be that of the data."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from spatialcr.errors import Finding, InputError
from spatialcr.options import Options
from spatialcr.read.formats import sources

_MESSAGE = (
    "it was saved while the analysis ran. If it was changed, these figures may lack that change, so run it again."
)


def _stamp(file: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = file.stat()
        return status.st_size, status.st_mtime_ns
    return None


class Watch:
    """The size and time of each input's files. A source that cannot be found is left for its reader to refuse.

    A folder is not watched, since one that was given by mistake could take minutes to search.
    """

    def __init__(self, options: Options) -> None:
        self._stamps: dict[Path, tuple[int, int] | None] = {}
        for name in options.source_names():
            value = getattr(options, name)
            for given in filter(sources.is_path, value if isinstance(value, list) else [value]):
                with suppress(InputError, OSError, ValueError):
                    files = [] if Path(given).is_dir() else sources.files_of(given)
                    self._stamps.update({file.absolute(): _stamp(file) for file in files})

    def findings(self) -> list[Finding]:
        """One for each file that is no longer as it was."""
        changed = [file for file, stamp in self._stamps.items() if _stamp(file) != stamp]
        return [Finding("warning", "input-changed", _MESSAGE, file.name) for file in changed]
