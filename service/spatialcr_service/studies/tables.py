"""In a worker: a study's features as tables, which the core can read and a GeoPackage can hold.

Each feature was checked alone, and came from a client that knew little of the others. Here they are made to agree.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from spatialcr.read.formats import values
from spatialcr.read.formats.headers import ROUNDED_TAG, SYNONYMS, meanings_in, plain
from spatialcr.read.meaning.tags import is_one_of_two_tags
from spatialcr_service.studies.fields import COLLECTIONS, FEATURE_ID, FIRST_TRIP, POSITIONS, UPLOADED
from spatialcr_service.studies.records import Properties, date_in, trap_key
from spatialcr_service.studies.trips import TRIP_KEYS

_NOTED = "noted_"
_OF_A_GEOPACKAGE = ("fid", "geom", "geometry", FEATURE_ID)
_STRUCTURAL = {"trap", "animal", "occasion", "date", "session", "grid", "period", "species", "fate", *POSITIONS}
"""A column that the core took for one of these would change what the other rows mean."""


def _is_a_share(value: object) -> bool:
    try:
        return 0 <= float(str(value)) <= 1
    except ValueError:
        return False


_USABLE: dict[str, Callable[[str], bool]] = {
    "time": lambda _: True,
    "status": lambda _: True,
    "alias": lambda tag: not ROUNDED_TAG.fullmatch(tag),
    "second_tag": lambda tag: not ROUNDED_TAG.fullmatch(tag),
    "marker": values.is_a_flag,
    "trap_effort": _is_a_share,
}
"""The further columns of captures that the core reads, each with a test of a value."""
_MEANINGS = {plain(word): name for name in (*_USABLE, *POSITIONS) for word in (name, *SYNONYMS[name])}


@dataclass(frozen=True, kw_only=True)
class Contents:
    """The rows of a study. ``uploaded_fields`` has each collection's own at first; without it, all were uploaded."""

    captures: list[Properties]
    effort: list[Properties]
    traps: list[Properties] = field(default_factory=list)
    uploaded_fields: dict[str, list[str]] | None = None


def _is_uploaded(row: Properties) -> bool:
    return row.get(FEATURE_ID, UPLOADED).startswith(UPLOADED)


def _could_mislead(name: str) -> bool:
    """In a form's export, the core also reads "group-field" as the field."""
    words = {plain(name), plain(name.rpartition("-")[2])}
    if "-" in name and words & {*_MEANINGS}:
        return True
    return bool(
        words & {*POSITIONS, "reviewstate"} or meanings_in(words) & _STRUCTURAL or any(map(is_one_of_two_tags, words))
    )


class _Columns:
    """The column for each property of a collection. One that could be misread is only *noted*, under another name."""

    def __init__(self, collection: str, rows: list[Properties], uploaded_fields: dict[str, list[str]] | None) -> None:
        self.collection, self.standard = collection, {*COLLECTIONS[collection].fields, FEATURE_ID}
        names = {name: None for row in rows for name in row if name not in self.standard}
        self.uploaded = {*names} if uploaded_fields is None else {*uploaded_fields.get(collection, [])}
        self.meanings = {name: _MEANINGS.get(plain(name)) if collection == "captures" else None for name in names}
        self.columns = {name: self._usual_column(name) for name in names}

    def _usual_column(self, name: str) -> str:
        if name.casefold() in _OF_A_GEOPACKAGE:
            return _NOTED + name
        if name in self.uploaded:
            return name
        if (meaning := self.meanings[name]) in _USABLE:
            return str(meaning)
        return _NOTED + name.replace("-", "_") if self.collection == "effort" or _could_mislead(name) else name

    def _column(self, name: str, row: Properties) -> str:
        column, meaning = self.columns[name], self.meanings[name]
        if meaning in POSITIONS:  # The trap of a row that was posted is settled when it arrives.
            is_read = _is_uploaded(row) and "trap" not in row
            return column if is_read or column != name else _NOTED + name
        if column in _USABLE and not _USABLE[column](str(row[name])):
            return _NOTED + name
        return column

    def of(self, row: Properties) -> Properties:
        """A row under its columns' names."""
        if self.standard.issuperset(row):
            return row
        named: Properties = {}
        for name, value in row.items():
            column = name if name in self.standard else self._column(name, row)
            while column in named:
                column += "_too"
            named[column] = value
        return named


def _table(rows: list[Properties]) -> pd.DataFrame:
    """A GeoPackage cannot have two columns that differ only in case. They are joined, unless a row has both."""
    table, first = pd.DataFrame(rows, dtype=object), dict[str, str]()
    for name in [*table.columns]:
        other = first.setdefault(name.casefold(), name)
        if other != name and not (table[name].notna() & table[other].notna()).any():
            table[other] = table[other].where(table[other].notna(), table.pop(name))
        elif other != name:
            table = table.rename(columns={name: f"{name}_{table.columns.get_loc(name) + 1}"})
    return table


def _with_their_trips(captures: list[Properties], effort: list[Properties], has_schedule: bool) -> None:
    """A schedule gives each date its period. Without one, the rows from before any trip was named are the first."""
    every = captures + effort
    if has_schedule:
        for row in every:
            row.pop("period", None)
    elif any("period" in row for row in every):
        on_a_trip = captures + [row for row in effort if "trap" not in row or not _is_uploaded(row)]
        if any("period" not in row for row in on_a_trip):
            for row in every:
                row.setdefault("period", FIRST_TRIP)


class _EffortTable:
    """Effort that lists every trap night. A crew that carries on lists only exceptions, so its nights are filled in."""

    def __init__(self, rows: list[Properties], traps: list[Properties]) -> None:
        self.traps = traps
        self._grids_of: dict[str | None, set[str | None]] = {}
        for trap in traps:
            self._grids_of.setdefault(trap_key(trap["trap"]), set()).add(trap.get("grid"))
        first = next((row for row in rows if _is_uploaded(row)), rows[0])
        self.keys = [key for key in ("occasion" if "occasion" in first else "date", *TRIP_KEYS) if key in first]
        self.names_grids = "grid" in first
        self.rows: dict[tuple[object, ...], dict[str | None, Properties]] = {}  # by night, and then by trap
        self.exceptions: list[Properties] = []
        for row in sorted(rows, key=lambda row: not _is_uploaded(row)):
            listed = self.rows.setdefault(self._night(row), {})
            is_narrower = any(key in row and key not in self.keys for key in TRIP_KEYS)
            if is_narrower or (not _is_uploaded(row) and trap_key(row["trap"]) in listed):
                self.exceptions.append(row)
            else:
                listed[trap_key(row["trap"])] = row

    def _night(self, row: Properties) -> tuple[object, ...]:
        """A row's grid, and then its value for each of the keys."""
        grids = self._grids_of.get(trap_key(row.get("trap")), set())
        grid = next(iter(grids)) if len(grids) == 1 and None not in grids else row.get("grid")
        return (trap_key(grid), *(date_in(row) if key == "date" else row.get(key) for key in self.keys))

    def _unlisted_traps(self, night: tuple[object, ...], like: Properties) -> list[Properties]:
        listed, filled = self.rows.get(night, {}), {}
        for trap in self.traps:
            is_on_the_grid = night[0] is None or trap_key(trap.get("grid")) in (None, night[0])
            is_on_the_trip = all(trap[key] == like.get(key, trap[key]) for key in TRIP_KEYS if key in trap)
            if is_on_the_grid and is_on_the_trip and trap_key(trap["trap"]) not in listed:
                grid = {"grid": trap.get("grid", like.get("grid"))} if self.names_grids else {}
                row = {**dict(zip(self.keys, night[1:])), **grid, "trap": trap["trap"], "effort": 1}
                filled[trap.get("grid"), trap["trap"]] = row
        return list(filled.values())

    def _may_be_of_the_next_night(self, row: Properties) -> bool:
        """A time stamp of the evening belongs to the night that ends on the next day."""
        date = date_in(row)
        if "date" not in self.keys or date is None or date == row["date"]:
            return False
        following = dt.date.fromisoformat(date) + dt.timedelta(days=1)
        return self._night({**row, "date": following.isoformat()}) in self.rows

    def missing(self, records: list[Properties]) -> list[Properties]:
        """The rows for each night on which most of what was posted is at traps that the table does not list."""
        by_night: dict[tuple[object, ...], list[Properties]] = {}
        for row in records:
            if not _is_uploaded(row) and not self._may_be_of_the_next_night(row):
                by_night.setdefault(self._night(row), []).append(row)
        missing = []
        for night, own in by_night.items():
            listed = self.rows.get(night, {})
            has_a_set_trap = any(row["effort"] >= 1 for row in listed.values())
            are_listed = [trap_key(row["trap"]) in listed if "trap" in row else has_a_set_trap for row in own]
            is_stated = any(map(_is_uploaded, listed.values()))
            if None not in night[1:] and not is_stated and 2 * sum(are_listed) < len(own):
                missing += self._unlisted_traps(night, own[0])
        return missing


def _among_the_captures(row: Properties) -> Properties:
    named = {name: value for name, value in row.items() if name != "effort"}
    return {**named, "trap_effort": min(row["effort"], 1)}


def _lists_every_night(of_traps: list[Properties], captures: list[Properties]) -> bool:
    """A stray effort of 1 among a crew's sprung traps does not make their list a table of all that was set."""
    set_traps = [row for row in of_traps if row["effort"] >= 1]
    if not set_traps or any(map(_is_uploaded, set_traps)):
        return bool(set_traps)
    listed = {trap_key(row["trap"]) for row in set_traps}
    are_listed = [trap_key(row["trap"]) in listed for row in captures if "trap" in row]
    uploaded_nights = {(row.get("occasion"), date_in(row)) for row in captures if _is_uploaded(row)}
    has_those_nights = uploaded_nights <= {(row.get("occasion"), date_in(row)) for row in of_traps}
    return 2 * sum(are_listed) >= len(are_listed) and has_those_nights


def as_tables(contents: Contents, has_schedule: bool) -> dict[str, pd.DataFrame]:
    """Effort that lists only sprung or closed traps cannot say which nights there were.

    So it goes among the captures, as do the nights that caught nothing.
    """
    rows = {}
    for name, own in (("captures", contents.captures), ("effort", contents.effort)):
        columns = _Columns(name, own, contents.uploaded_fields)
        rows[name] = [dict(columns.of(row)) for row in own]
    captures, effort = rows["captures"], rows["effort"]
    _with_their_trips(captures, effort, has_schedule)
    listed, moved = [row for row in effort if "trap" in row], [row for row in effort if "trap" not in row]
    if not has_schedule and _lists_every_night(listed, captures):
        table = _EffortTable(listed, contents.traps)
        exceptions = {id(row) for row in table.exceptions}
        listed = [row for row in listed if id(row) not in exceptions] + table.missing(captures + moved)
        moved += table.exceptions
    elif not has_schedule:
        listed, moved = [], effort
    sheet = _table(captures + [*map(_among_the_captures, moved)])
    needed = ["animal", "trap"] if len(sheet) else ["animal", "trap", "date"]
    tables = {"captures": sheet.assign(**{name: None for name in needed if name not in sheet})}
    return {**tables, "effort": _table(listed)} if listed else tables
