"""A collection's features. A change adds a version and ends the last, so nothing that was stored is ever lost."""

from __future__ import annotations

import json
import re
import sqlite3
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

Properties = dict[str, Any]
Geometry = dict[str, Any]
_MOST_BYTES_IN_A_PAGE = 10_000_000
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)

SCHEMA = """
CREATE TABLE records (
    version INTEGER PRIMARY KEY AUTOINCREMENT, collection TEXT NOT NULL, id TEXT NOT NULL, place INTEGER,
    properties TEXT, geometry TEXT, findings TEXT NOT NULL, stored REAL NOT NULL, author TEXT, request_key TEXT,
    sent_geometry TEXT, ended INTEGER, touched INTEGER, west REAL, south REAL, east REAL, north REAL,
    date TEXT, occasion INTEGER, trap TEXT, animal TEXT, grid TEXT, session TEXT, period TEXT
);
CREATE INDEX by_id ON records (collection, id);
CREATE INDEX by_change ON records (touched);
CREATE INDEX in_order ON records (collection, place) WHERE ended IS NULL;
CREATE INDEX by_trap ON records (collection, trap, date, occasion) WHERE ended IS NULL;
CREATE INDEX by_animal ON records (animal) WHERE ended IS NULL AND animal IS NOT NULL;
CREATE INDEX by_trip ON records (collection, session, period, date, occasion, grid) WHERE ended IS NULL;
CREATE INDEX by_grid ON records (collection, grid) WHERE ended IS NULL;
CREATE INDEX in_doubt ON records (version) WHERE ended IS NULL AND findings != '[]';
"""
"""``ended`` is the version that replaced a row. ``touched`` is the study's version when it, or its findings, last
changed. The columns after those repeat what the properties and the geometry say, for looking rows up."""


@dataclass(frozen=True, kw_only=True)
class Record:
    """One version of a feature. That of a deletion has no ``properties``. ``place`` orders the features.

    ``grid`` is the one that it names, or else its trap's. ``sent_geometry`` is the point that its client last gave,
    and ``request_key`` the Idempotency-Key of the change that made this version.
    """

    id: str
    properties: Properties | None
    geometry: Geometry | None = None
    findings: list[dict[str, Any]] = field(default_factory=list)
    version: int = 0
    place: int | None = None
    stored: float = 0.0
    author: str | None = None
    grid: str | None = None
    sent_geometry: Geometry | None = None
    request_key: str | None = None

    @property
    def row(self) -> Properties:
        """Its properties, of which a deletion has none."""
        return self.properties or {}


@dataclass(frozen=True)
class Selection:
    """A condition in SQL, and its values."""

    condition: str = "1"
    values: tuple[Any, ...] = ()

    def __and__(self, other: Selection) -> Selection:
        return Selection(f"({self.condition}) AND ({other.condition})", self.values + other.values)

    @classmethod
    def of(cls, **columns: Any) -> Selection:
        """The rows with these values. None stands for no value."""
        return cls(" AND ".join(f"{name} IS ?" for name in columns) or "1", tuple(columns.values()))


EVERY = Selection()
_CURRENT = Selection("ended IS NULL")


def trap_key(name: Any) -> str | None:
    """What a trap or a grid is looked up by."""
    return None if name is None else "".join(str(name).split()).casefold()


def date_in(row: Properties) -> str | None:
    """A row's date without its time, if it has one that is written as 2024-05-31."""
    found = _ISO_DATE.match(row.get("date", ""))
    return found[0] if found else None


def _record(row: sqlite3.Row) -> Record:
    plain = {name: row[name] for name in ("id", "version", "place", "stored", "author", "grid", "request_key")}
    parsed = {name: json.loads(row[name] or "null") for name in ("properties", "geometry", "findings", "sent_geometry")}
    return Record(**plain, **parsed)


def _text(part: Any) -> str | None:
    return None if part is None else json.dumps(part)


def _points(coordinates: list[Any]) -> Iterator[list[float]]:
    if coordinates and not isinstance(coordinates[0], list):
        yield coordinates
    else:
        for part in coordinates:
            yield from _points(part)


def _position(geometry: Geometry | None) -> dict[str, Any]:
    points = [*_points(geometry["coordinates"])] if geometry else []
    bounds = [extreme((point[axis] for point in points), default=None) for extreme in (min, max) for axis in (0, 1)]
    return {"geometry": _text(geometry), **dict(zip(("west", "south", "east", "north"), bounds))}


class Records:
    """One collection of a study, within a transaction."""

    def __init__(self, database: sqlite3.Connection, collection: str) -> None:
        self.database, self.collection = database, collection

    def beside(self, collection: str) -> Records:
        """Another collection of the study."""
        return Records(self.database, collection)

    def _select(self, what: str, where: Selection, rest: str = "", index: str = "") -> sqlite3.Cursor:
        table = f"records INDEXED BY {index}" if index else "records"
        statement = f"SELECT {what} FROM {table} WHERE collection = ? AND {where.condition} {rest}"
        return self.database.execute(statement, [self.collection, *where.values])

    def history(self, feature_id: str) -> list[Record]:
        """Every version of a feature, the oldest first."""
        return [*map(_record, self._select("*", Selection("id = ?", (feature_id,)), "ORDER BY version", "by_id"))]

    def get(self, feature_id: str) -> Record | None:
        """A feature as it is now."""
        return next((last for last in self.history(feature_id)[-1:] if last.properties is not None), None)

    def current(self, where: Selection = EVERY, index: str = "in_order") -> Iterator[Record]:
        """The features that there are now, in the order in which they came."""
        return map(_record, self._select("*", _CURRENT & where, "ORDER BY place", index))

    def one(self, where: Selection = EVERY, index: str = "in_order") -> Record | None:
        """Whichever of them is found first."""
        return next(map(_record, self._select("*", _CURRENT & where, "LIMIT 1", index)), None)

    def newest(self, limit: int, where: Selection = EVERY, index: str = "in_order") -> list[Record]:
        """The last of them to come, the newest first."""
        return [*map(_record, self._select("*", _CURRENT & where, f"ORDER BY place DESC LIMIT {limit:d}", index))]

    def summary(self, what: str, where: Selection = EVERY, by: str = "", index: str = "") -> list[sqlite3.Row]:
        """Some aggregates in SQL, of them all or ``by`` some columns."""
        return self._select(what, _CURRENT & where, f"GROUP BY {by}" if by else "", index).fetchall()

    def page(self, where: Selection, limit: int, offset: int) -> tuple[list[Record], bool]:
        """Some of them, and whether more follow."""
        found, size = list[Record](), 0
        for row in self._select("*", _CURRENT & where, f"ORDER BY place LIMIT -1 OFFSET {offset:d}"):
            if len(found) == limit or size > _MOST_BYTES_IN_A_PAGE:
                return found, True
            found.append(_record(row))
            size += len(row["properties"]) + len(row["geometry"] or "")
        return found, False

    def count(self, where: Selection = EVERY) -> int:
        """How many there are now."""
        return self.summary("count(*)", where)[0][0]

    def as_of(self, version: int) -> Iterator[Record]:
        """The features that there were when the study had a version."""
        then = Selection("version <= ? AND coalesce(ended > ?, 1) AND properties IS NOT NULL", (version, version))
        return map(_record, self._select("*", then, "ORDER BY place"))

    def changed_since(self, version: int, limit: int) -> list[Record]:
        """The last version of each feature that was added, changed or deleted after the study had a version."""
        since = Selection("touched > ? AND (ended IS NULL OR properties IS NULL)", (version,))
        return [*map(_record, self._select("*", since, f"ORDER BY version LIMIT {limit:d}", "by_change"))]

    def insert(self, record: Record, ended: int | None = None) -> int:
        """Write one version as it stands, and return its number. One that has none gets the next."""
        row = record.row
        values = {
            "version": record.version or None,
            "collection": self.collection,
            "id": record.id,
            "place": record.place,
            "properties": _text(record.properties),
            "findings": json.dumps(record.findings),
            "stored": record.stored or time.time(),
            "author": record.author,
            "request_key": record.request_key,
            "sent_geometry": _text(record.sent_geometry),
            "ended": ended,
            "touched": record.version,
            **_position(record.geometry),
            "date": date_in(row),
            "trap": trap_key(row.get("trap")),
            "grid": record.grid or row.get("grid"),
            **{name: row.get(name) for name in ("occasion", "animal", "session", "period")},
        }
        statement = f"INSERT INTO records ({', '.join(values)}) VALUES ({', '.join('?' * len(values))})"
        version = self.database.execute(statement, [*values.values()]).lastrowid
        assert version is not None
        return version

    def put(self, record: Record, earlier: Record | None = None) -> int:
        """Store a new version, in place of an earlier one, and return its number."""
        version = self.insert(replace(record, version=0, stored=0.0))
        place, ended = earlier.place if earlier else version, version if record.properties is None else None
        statement = "UPDATE records SET place = ?, ended = ?, touched = version WHERE version = ?"
        self.database.execute(statement, [place, ended, version])
        if earlier is not None:
            self.database.execute("UPDATE records SET ended = ? WHERE version = ?", [version, earlier.version])
        if self.collection != "density":
            self.database.execute("UPDATE study SET version = ?", [version])
        return version

    def move(self, record: Record, geometry: Geometry | None, grid: str | None) -> None:
        """A capture lies where its trap does, so this is no change to it."""
        values = {**_position(geometry), "grid": grid}
        assignments = ", ".join(f"{name} = ?" for name in values)
        self.database.execute(f"UPDATE records SET {assignments} WHERE version = ?", [*values.values(), record.version])

    def set_findings(self, record: Record, findings: list[dict[str, Any]]) -> None:
        """Findings follow from the other rows too, so this is no change to it either."""
        statement = "UPDATE records SET findings = ?, touched = (SELECT version FROM study) WHERE version = ?"
        self.database.execute(statement, [json.dumps(findings), record.version])

    def clear(self) -> None:
        """For a collection that is made from the study's files, and has no history of its own."""
        self.database.execute("DELETE FROM records WHERE collection = ?", [self.collection])
