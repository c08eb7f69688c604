"""Whatever the user gave, a path, a pattern or a data frame, as a Table."""

from __future__ import annotations

import hashlib
import os
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from spatialcr import limits
from spatialcr.errors import Finding, listing, refusal
from spatialcr.read.formats import compressed, forms, layers, mark_inp, patterns, secr_text, sheets, text
from spatialcr.read.formats.records import empty_file, too_many
from spatialcr.read.formats.table import Table

RASTER_SUFFIXES = (".tif", ".tiff", ".asc", ".img")
_WITH_PARTS = (*layers.SUFFIXES, *sheets.SUFFIXES)


def split_path(given: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file, and the layer or sheet named after a colon.

    >>> split_path("study.gpkg:traps")[1], split_path("C:/data/traps.csv")[1]
    ('traps', None)
    """
    file, _, part = os.fspath(given).rpartition(":")
    return (Path(file), part) if file.lower().endswith(_WITH_PARTS) else (Path(given), None)


def is_path(given: Any) -> bool:
    """Whether a source names a file."""
    return isinstance(given, str | os.PathLike)


def _is_whole_folder(path: Path) -> bool:
    """Whether it is a pattern such as traps/*.txt, which only its folder tells from another."""
    return path.stem == "*" and bool(path.parent.name)


def label(given: Any, usual: str) -> str:
    """The name by which findings refer to a source."""
    if not is_path(given):
        return usual
    path, part = split_path(given)
    name = f"{path.parent.name}/{path.name}" if _is_whole_folder(path) else path.name
    return f"{name}:{part}" if part else name or usual


def existing_file(given: str | os.PathLike[str]) -> Path:
    """The file that a source names, checked for size and access."""
    path = split_path(given)[0]
    try:
        with path.open("rb"):
            size = path.stat().st_size
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "not a file name"
        raise refusal("no-file", f"the file cannot be opened ({cause}). Check its path.", str(path)) from None
    if size > limits.FILE_BYTES:
        raise too_many(path.name, "bytes", limits.FILE_BYTES)
    if size == 0:
        raise empty_file(path.name)
    return path


def parts_in(path: Path) -> list[str]:
    """The names of a file's layers or sheets. Other kinds of file have none."""
    if path.suffix.lower() in sheets.SUFFIXES:
        return sheets.sheet_names(path)
    return layers.layer_names(path) if path.suffix.lower() == ".gpkg" else []


@contextmanager
def unzipped(path: Path, is_wanted: Callable[[str], bool]) -> Iterator[list[Path]]:
    """The wanted files of a zip, side by side in a folder that is then cleared away."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            with zipfile.ZipFile(path) as archive:
                entries = [
                    one for one in archive.infolist() if is_wanted(one.filename) and "__MACOSX" not in one.filename
                ]
                if sum(entry.file_size for entry in entries) > limits.FILE_BYTES:
                    raise too_many(path.name, "bytes once unzipped", limits.FILE_BYTES)
                files = []
                for number, entry in enumerate(entries):
                    name = PurePosixPath(entry.filename.replace("\\", "/")).name.replace(":", "_")
                    file = Path(folder) / name
                    if file.exists():
                        file = Path(folder) / f"namesake {number}" / name
                        file.parent.mkdir()
                    file.write_bytes(archive.read(entry))
                    files.append(file)
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError, NotImplementedError):
            raise refusal("unreadable", "the zip cannot be unpacked. Download it again.", path.name) from None
        yield files


def _read_text(path: Path, usual: str, source: str, most_rows: int) -> Table:
    findings: list[Finding] = []
    data = existing_file(path).read_bytes()
    if path.suffix.lower() == ".gz":
        data = compressed.expanded(data, source, limits.FILE_BYTES)
    lines = text.split_lines(text.decode(data, source, findings), source, most_rows)
    if path.suffix.lower() == ".inp":
        table = mark_inp.read(lines, source, most_rows)
    elif secr_text.recognised(lines, usual):
        table = secr_text.read(lines, source, usual)
    else:
        table = text.parse_delimited(lines, source)
    table.findings += findings
    return table


def _with_its_relatives(table: Table, path: Path, usual: str, most_rows: int) -> Table:
    """A table of ODK's repeats gets its parents, and one of submissions gives way to the repeats that serve."""
    is_submissions = {"KEY", "SubmissionDate"} <= {*table.columns}
    if not (is_submissions or "PARENT_KEY" in table.columns):
        return table
    others = {one.name: _read_text(one, usual, one.name, most_rows) for one in forms.files_beside(path)}
    export = forms.Export({path.name: table, **others})
    serving = [] if forms.is_repeat(table.columns) else export.serving(usual)
    return export.joined(serving[0] if len(serving) == 1 else path.name)


def _read_zipped_text(path: Path, usual: str, most_rows: int) -> Table:
    with unzipped(path, lambda name: name.lower().endswith(".csv")) as files:
        main = [file for file in files if forms.submissions_file(file) == file and not forms.is_audit(file)]
        if len(main) != 1:
            message = "the zip holds no Shapefile, and is not one export from ODK. Unpack it and give the file."
            raise refusal("unreadable", message, path.name)
        return _read_file(main[0], None, usual, main[0].name, most_rows)


def _read_sheets(path: Path, pattern: str, usual: str, source: str, most_rows: int) -> Table:
    """The sheets whose names match a pattern, as if each were a file."""
    every = sheets.sheet_names(path)
    names = [name for name in every if fnmatchcase(name.casefold(), pattern.casefold())]
    if not names:
        raise refusal("unknown-sheet", f"no sheet matches. It has {listing(every, quoted=True)}.", source)
    if len(names) > limits.FILES_IN_A_PATTERN:
        raise too_many(source, "sheets", limits.FILES_IN_A_PATTERN)
    tables = sheets.read_sheets(path, names, most_rows)
    return patterns.joined(source, tables, patterns.differing_parts(Path(pattern), [Path(name) for name in names]))


def refuse_a_file_of_r(path: Path, source: str) -> None:
    """It holds objects, not a table."""
    if path.suffix.lower() in compressed.R_SUFFIXES:
        message = 'it is a file of R. Turn its secr objects into tables first, with the operation "import secr".'
        raise refusal("unreadable", message, source)


def _read_file(path: Path, part: str | None, usual: str, source: str, most_rows: int) -> Table:
    suffix = existing_file(path).suffix.lower()
    refuse_a_file_of_r(path, source)
    if suffix == ".zip" and not layers.shapefiles_in(path):
        return _read_zipped_text(path, usual, most_rows)
    if suffix in layers.SUFFIXES:
        return layers.read_layer(path, part, usual, source, most_rows)
    if suffix in sheets.SUFFIXES and part and {*part} & {*"*?"}:  # No sheet's name can have these.
        return _read_sheets(path, part, usual, source, most_rows)
    if suffix in sheets.SUFFIXES:
        return sheets.read_sheet(path, part, usual, source, most_rows)
    return _with_its_relatives(_read_text(path, usual, source, most_rows), path, usual, most_rows)


def _read_pattern(pattern: Path, part: str | None, usual: str, source: str, most_rows: int) -> Table:
    files, tables, rows = patterns.matching(pattern), [], 0
    names_differ = len({file.name for file in files}) == len(files)
    for file in files:
        name = f"{file.parent.name}/{file.name}" if _is_whole_folder(pattern) else file.name
        tables.append(_read_file(file, part, usual, name if names_differ else str(file), most_rows))
        rows += len(tables[-1])
        if rows > most_rows:
            raise too_many(source, "rows", most_rows)
    if any(table.files for table in tables):
        raise refusal("bad-option", "a pattern can stand for files or for sheets, but not for both.", source)
    return patterns.joined(source, tables, patterns.differing_parts(pattern, files))


def read_table(given: Any, usual: str, most_rows: int) -> Table:
    """Read a source. ``usual`` is its part in the study, such as "traps"."""
    source = label(given, usual)
    if isinstance(given, pd.DataFrame):
        return layers.from_frame(given, source, most_rows)
    if not is_path(given):
        raise refusal("bad-option", f"give a file's path or a data frame, not {type(given).__name__}.", usual)
    path, part = split_path(given)
    read = _read_pattern if patterns.is_pattern(path) else _read_file
    table = read(path, part, usual, source, most_rows)
    if len(table) > most_rows:
        raise too_many(source, "rows", most_rows)
    return table


def tables_in(given: Any, is_wanted: Callable[[str], bool], most_rows: int) -> Iterator[Table]:
    """A table, or those in a folder or a zip whose names are wanted."""
    if is_path(given) and Path(given).is_dir():
        for path in sorted(Path(given).rglob("*")):
            if is_wanted(path.name) and "__MACOSX" not in path.parts:
                yield from tables_in(path, is_wanted, most_rows)
    elif is_path(given) and Path(given).suffix.lower() == ".zip":
        with unzipped(existing_file(given), lambda name: is_wanted(PurePosixPath(name).name)) as files:
            yield from (read_table(file, "files", most_rows) for file in files)
    else:
        yield read_table(given, "files", most_rows)


def files_of(given: str | os.PathLike[str]) -> list[Path]:
    """Every file that a source stands for: a pattern's, a folder's tables, or a Shapefile's attributes and CRS."""
    path = split_path(given)[0]
    if patterns.is_pattern(path):
        return [file for match in patterns.matching(path) for file in files_of(match)]
    if path.is_dir():
        return sorted(filter(Path.is_file, [*path.rglob("*.csv"), *path.rglob("*.csv.gz")]))
    others = [path.with_suffix(end) for end in (".dbf", ".prj")] if path.suffix.lower() == ".shp" else []
    return [file for file in (path, *others) if file.is_file()]


def checksum(given: Any) -> str:
    """The SHA-256 of a source's contents."""
    digest = hashlib.sha256()
    if not is_path(given):
        frame = given.to_wkb(hex=True) if hasattr(given, "to_wkb") else given
        digest.update(frame.to_csv(escapechar="\\").encode(errors="replace"))
        return digest.hexdigest()
    for file in files_of(given):
        with file.open("rb") as stream:
            while block := stream.read(1 << 20):
                digest.update(block)
    return digest.hexdigest()
