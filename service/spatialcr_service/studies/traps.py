"""A study's traps: how they are laid out, and which of them a row is at."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from spatialcr.errors import listing, refusal
from spatialcr_service.studies.fields import Unusable
from spatialcr_service.studies.records import Properties, Record, Records, Selection, trap_key

USUAL_SNAP_M = 5.0
_M_IN_A_DEGREE = 111_320
_MOST_COMPARED = 2000
_KEYS = ("grid", "session", "period")


def _box_around(traps: Records) -> list[float] | None:
    """One that crosses the antimeridian, if that makes it narrower."""
    eastward = "west + 360 * (west < 0)"
    what = f"min(west), min(south), max(east), max(north), min({eastward}), max({eastward})"
    west, south, east, north, first, last = traps.summary(what)[0]
    if west is None:
        return None
    return [first, south, last - 360, north] if last - first < east - west - 1e-6 else [west, south, east, north]


def layout_of(traps: Records) -> dict[str, Any]:
    """The names of the ``grids``, whether trap ``names_repeat`` between them, and the ``box`` around them."""
    grids = sorted(traps.summary("min(place), grid", Selection("grid IS NOT NULL"), by="grid"), key=lambda row: row[0])
    grids_of_a_name = traps.summary("count(DISTINCT grid)", by="trap, session, period")
    return {
        "grids": [grid for _, grid in grids],
        "names_repeat": any(count > 1 for (count,) in grids_of_a_name),
        "box": _box_around(traps),
    }


def trap_named(traps: Records, row: Properties) -> Record | None:
    """A row's trap. Where the name repeats, the row's grid, session or period says which."""
    fitting = [
        trap
        for trap in traps.current(Selection.of(trap=trap_key(row["trap"])), "by_trap")
        if all(trap_key(trap.row[key]) == trap_key(row[key]) for key in _KEYS if key in row and key in trap.row)
    ]
    if len({trap.grid for trap in fitting}) > 1:
        raise Unusable("which-traps", f'several grids have a trap "{row["trap"]}". Give the "grid".')
    return next((trap for trap in fitting if trap.row["trap"] == row["trap"]), next(iter(fitting), None))


def no_such_trap(traps: Records, row: Properties) -> Unusable:
    """The refusal of a row whose trap is not known."""
    name = row["trap"][:60]
    if traps.one(Selection.of(trap=trap_key(row["trap"])), "by_trap"):
        where = listing(f'{key} "{row[key][:60]}"' for key in _KEYS if key in row)
        return Unusable("unknown-trap", f'trap "{name}" is not among those of {where}. Correct one of them.')
    known = {trap.row["trap"] for trap in islice(traps.current(), _MOST_COMPARED)}
    near = listing(difflib.get_close_matches(name, known, 2), quoted=True)
    hint = f" The nearest names are {near}." if near else ""
    return Unusable("unknown-trap", f'trap "{name}" is not in the study.{hint} Correct it.')


def _lon_lat(geometry: Any) -> tuple[float, float]:
    with suppress(TypeError, ValueError, LookupError, OverflowError):
        lon, lat = map(float, geometry["coordinates"][:2])
        if math.isfinite(lon) and abs(lat) <= 90:
            return lon, lat
    raise Unusable("bad-position", "its geometry must be a point, in longitude and latitude.")


def as_point(geometry: Any) -> dict[str, Any] | None:
    """A client's geometry with nothing but its place, or None if it is no point."""
    try:
        return {"type": "Point", "coordinates": [*_lon_lat(geometry)]}
    except Unusable:
        return None


def distance_m(one: Any, other: Any) -> float:
    """Between two points that are close together."""
    (lon, lat), (x, y) = _lon_lat(one), _lon_lat(other)
    return _M_IN_A_DEGREE * math.hypot(((x - lon + 180) % 360 - 180) * math.cos(math.radians(lat)), y - lat)


def trap_at(traps: Records, geometry: Any, within_m: float) -> Record:
    """The trap nearest to a point."""
    lat, reach = _lon_lat(geometry)[1], within_m / _M_IN_A_DEGREE
    level = traps.current(Selection("south BETWEEN ? AND ?", (lat - reach, lat + reach)))
    nearest = min(level, key=lambda trap: distance_m(geometry, trap.geometry), default=None)
    if nearest is None or not distance_m(geometry, nearest.geometry) <= within_m:
        raise Unusable("too-far", f'no trap is within {within_m:g} m of its position. Give the "trap".')
    return nearest


def with_their_traps(traps: Records, rows: Iterable[Record]) -> Iterator[tuple[Record, Record | None]]:
    """Each of some stored rows, with its trap if it has one."""
    known: dict[tuple[Any, ...], Record | None] = {}
    for record in rows:
        key = tuple(record.row.get(name) for name in ("trap", *_KEYS))
        if key not in known:
            known[key] = None
            with suppress(Unusable):
                known[key] = trap_named(traps, record.row) if "trap" in record.row else None
        yield record, known[key]


def at_its_trap(record: Record, trap: Record | None) -> Record:
    """A row takes its trap's position and grid."""
    grid = (trap.grid if trap else None) or record.row.get("grid")
    return replace(record, geometry=trap.geometry if trap else None, grid=grid)


def replace_traps(traps: Records, new: Iterable[Record]) -> None:
    """No trap that a stored row is at may go."""
    had, lost = {trap.row["trap"] for trap in traps.current()}, set[str]()
    traps.clear()
    for record in new:
        traps.put(record)
    for records in map(traps.beside, ("captures", "effort")):
        for record, trap in with_their_traps(traps, records.current()):
            if trap is None and record.row.get("trap") in had:
                lost.add(record.row["trap"])
            elif (placed := at_its_trap(record, trap)) != record:
                records.move(record, placed.geometry, placed.grid)
    if lost:
        message = f"the study has rows at {listing(sorted(lost), quoted=True)}. Keep those traps, or change the rows."
        raise refusal("unknown-trap", message, "traps")
