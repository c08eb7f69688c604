"""A collection's features. A change adds a version and ends the last, so nothing that was stored is ever lost."""

from __future__ import annotations

import json
import sqlite3
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

Properties = dict[str, Any]
_MOST_BYTES_IN_A_PAGE = 10_000_000


@dataclass(frozen=True, kw_only=True)
class Record:
    """One version of a feature. That of a deletion has no ``properties``. ``place`` orders the features."""

    id: str
    properties: Properties | None
    geometry: dict[str, Any] | None = None
    findings: list[dict[str, Any]] = field(default_factory=list)
    version: int = 0
    place: int | None = None
    stored: float = 0.0
    author: str | None = None


@dataclass(frozen=True)
class Selection:
    """A condition in SQL, and its values."""

    condition: str = "1"
    values: tuple[Any, ...] = ()

    def __and__(self, other: Selection) -> Selection:
        return Selection(f"({self.condition}) AND ({other.condition})", self.values + other.values)


def trap_key(name: Any) -> str | None:
    """What a trap is looked up by."""
    return None if name is None else "".join(str(name).split()).casefold()


def _record(row: sqlite3.Row) -> Record:
    plain = {name: row[name] for name in ("id", "version", "place", "stored", "author")}
    return Record(**plain, **{name: json.loads(row[name] or "null") for name in ("properties", "geometry", "findings")})


def _points(coordinates: list[Any]) -> Iterator[list[float]]:
    if coordinates and not isinstance(coordinates[0], list):
        yield coordinates
    else:
        for part in coordinates:
            yield from _points(part)


def _bounds(geometry: dict[str, Any] | None) -> list[float | None]:
    points = [*_points(geometry["coordinates"])] if geometry else []
    return [extreme((point[axis] for point in points), default=None) for extreme in (min, max) for axis in (0, 1)]


class Records:
    """One collection of one study, within a transaction."""

    def __init__(self, database: sqlite3.Connection, study_id: str, collection: str) -> None:
        self.database, self.study_id, self.collection = database, study_id, collection

    def beside(self, collection: str) -> Records:
        """Another collection of the study."""
        return Records(self.database, self.study_id, collection)

    def _select(self, what: str, where: Selection, rest: str = "", index: str = "") -> sqlite3.Cursor:
        table = f"records INDEXED BY {index}" if index else "records"
        statement = f"SELECT {what} FROM {table} WHERE study = ? AND collection = ? AND {where.condition} {rest}"
        return self.database.execute(statement, [self.study_id, self.collection, *where.values])

    def history(self, feature_id: str) -> list[Record]:
        """Every version of a feature, the oldest first."""
        return [*map(_record, self._select("*", Selection("id = ?", (feature_id,)), "ORDER BY version", "by_id"))]

    def get(self, feature_id: str) -> Record | None:
        """A feature as it is now."""
        return next((last for last in self.history(feature_id)[-1:] if last.properties is not None), None)

    def current(self, where: Selection = Selection(), index: str = "in_order") -> Iterator[Record]:
        """The features that there are now, in the order in which they came."""
        return map(_record, self._select("*", Selection("ended IS NULL") & where, "ORDER BY place", index))

    def page(self, where: Selection, limit: int, offset: int) -> tuple[list[Record], bool]:
        """Some of them, and whether more follow."""
        found, size = list[Record](), 0
        for row in self._select("*", Selection("ended IS NULL") & where, f"ORDER BY place LIMIT -1 OFFSET {offset:d}"):
            if len(found) == limit or size > _MOST_BYTES_IN_A_PAGE:
                return found, True
            found.append(_record(row))
            size += len(row["properties"]) + len(row["geometry"] or "")
        return found, False

    def count(self, where: Selection = Selection()) -> int:
        """How many there are now."""
        return self._select("count(*)", Selection("ended IS NULL") & where).fetchone()[0]

    def as_of(self, version: int) -> Iterator[Record]:
        """The features that there were when the study had a version."""
        then = Selection("version <= ? AND coalesce(ended > ?, 1) AND properties IS NOT NULL", (version, version))
        return map(_record, self._select("*", then, "ORDER BY place"))

    def put(self, record: Record, earlier: Record | None = None) -> int:
        """Store a new version, in place of an earlier one, and return its number."""
        own = record.properties or {}
        texts = [None if part is None else json.dumps(part) for part in (record.properties, record.geometry)]
        keys = [own.get("date") and own["date"][:10], own.get("occasion"), trap_key(own.get("trap")), own.get("animal")]
        row = [self.study_id, self.collection, record.id, *texts, *_bounds(record.geometry), *keys]
        version = self.database.execute(
            "INSERT INTO records (study, collection, id, properties, geometry, west, south, east, north, date, "
            f"occasion, trap, animal, findings, stored, author) VALUES ({', '.join('?' * 16)})",
            [*row, json.dumps(record.findings), time.time(), record.author],
        ).lastrowid
        assert version is not None
        place, ended = earlier.place if earlier else version, version if record.properties is None else None
        self.database.execute("UPDATE records SET place = ?, ended = ? WHERE version = ?", [place, ended, version])
        if earlier is not None:
            self.database.execute("UPDATE records SET ended = ? WHERE version = ?", [version, earlier.version])
        if self.collection != "density":
            self.database.execute("UPDATE studies SET version = ? WHERE id = ?", [version, self.study_id])
        return version

    def move(self, record: Record, geometry: dict[str, Any] | None) -> None:
        """A capture lies where its trap does, so this is no change to it."""
        self.database.execute(
            "UPDATE records SET geometry = ?, west = ?, south = ?, east = ?, north = ? WHERE version = ?",
            [geometry and json.dumps(geometry), *_bounds(geometry), record.version],
        )

    def clear(self) -> None:
        """For a collection that is made from the study's files, and has no history of its own."""
        self.database.execute(
            "DELETE FROM records WHERE study = ? AND collection = ?", [self.study_id, self.collection]
        )
