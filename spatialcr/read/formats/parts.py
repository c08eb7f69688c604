"""Which sheet of a workbook, or layer of a GIS file, is meant."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from spatialcr.errors import listing, refusal
from spatialcr.read.formats.headers import field_of, meanings_in, nightly_headers
from spatialcr.read.formats.records import empty_file


def _meanings(headers: Collection[str]) -> set[str]:
    """A form's question counts without its groups. Its own "_id" is no animal's."""
    fields = [field_of(header) for header in headers if field_of(header) != header]
    return meanings_in([*(header for header in headers if header != "_id"), *fields])


def names_animals(headers: Collection[str]) -> bool:
    """Whether some header is that of a tag or a species."""
    return bool(_meanings(headers) & {"animal", "species"})


def serves_as(usual: str, headers: Sequence[str], has_points: bool = False) -> bool:
    """Whether some headers are those of traps, captures or effort."""
    found = _meanings(headers)
    is_nightly = bool(nightly_headers(headers))
    has_time = is_nightly or bool(found & {"occasion", "date"})
    if usual == "traps":
        is_placed = has_points or {"x", "y"} <= found or {"lon", "lat"} <= found
        return is_placed and not ("animal" in found and found & {"occasion", "date"})
    if usual == "captures":
        is_somewhere = not is_nightly and (has_points or bool(found & {"trap", "fate", "x", "lon"}))
        return has_time and "effort" not in found and (bool(found & {"animal", "species"}) or is_somewhere)
    return usual == "effort" and "trap" in found and "animal" not in found and ("effort" in found or is_nightly)


def choose_part(
    names: list[str], asked: str | None, usual: str, path: Path, noun: str, serves: Callable[[str], bool] | None = None
) -> str:
    """The part that was asked for, the only one, the one with the usual name, or the only one that ``serves``."""
    if not names:
        raise empty_file(path.name)
    matching = [name for name in names if name.casefold() == (asked or usual).casefold()]
    if matching:
        return matching[0]
    if asked is None:
        serving = [name for name in names if serves(name)] if serves and len(names) > 1 else names
        if len(serving) == 1:
            return serving[0]
    problem = f'there is no {noun} "{asked}"' if asked else f"it is not clear which {noun} holds the {usual}"
    message = f"{problem}. It has {listing(names, quoted=True)}. Name one as {path.name}:{names[0]}."
    if noun == "sheet":
        message += f" A pattern such as {path.name}:* reads several."
    raise refusal(f"unknown-{noun}", message, path.name)
