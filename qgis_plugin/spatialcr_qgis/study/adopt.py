"""Copying the user's own layers into a new study. The layers themselves stay as they are."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import QDate, Qt

from ..core.export import Features, cell_text
from ..core.failures import Failure
from .package import Row, Study, rows_of

REFUSAL = "These layers cannot become a study, since {}. The project remembers them as they are."
_FIELDS = {
    "traps": ("grid", "trap", "role", "line", "first_occasion", "last_occasion", "baited"),
    "captures": ("date", "grid", "trap", "species", "animal", "fate", "marker", "alias", "second_tag", "time"),
    "effort": ("date", "grid", "trap", "effort"),
}
_SAID_BY_THE_SCHEDULE = ("session", "period", "occasion")
_ONLY_GRID = "G1"


def _date(value: Any) -> QDate:
    text = cell_text(value) or ""
    date = QDate.fromString(text, Qt.DateFormat.ISODate) if len(text) == len("yyyy-mm-dd") else QDate()
    if not date.isValid():
        raise Failure(REFUSAL.format("each row needs a date such as 2024-05-31, in a field of its own"))
    return date


def _value(field: str, value: Any) -> Any:
    if field == "date":
        return _date(value)
    text = cell_text(int(value) if isinstance(value, float) and value.is_integer() else value)
    return text and text.strip()


def _rows(table: str, features: Features, columns: list[dict[str, str]]) -> list[Row]:
    """With each column under the name of what the core took it for. Others keep their own."""
    uses = {one["column"]: one["use"] for one in columns if one["source"] == features.file_name}
    names = {}
    for header in features.field_names:
        use = uses.get(header, header.casefold())
        if header != "fid" and use not in _SAID_BY_THE_SCHEDULE:
            names[header] = use if use in _FIELDS[table] else header.casefold()
    if len({*names.values()}) < len(names):
        raise Failure(REFUSAL.format(f"two columns of {features.name} have the same meaning"))
    return [
        {**{name: _value(name, row[header]) for header, name in names.items()}, "geometry": row["geometry"]}
        for row in rows_of(features.read(), features.field_names)
    ]


def _with_grids(tables: dict[str, list[Row]]) -> None:
    traps = tables["traps"]
    if not all(row.get("trap") and row["geometry"] for row in traps) or len({row["trap"] for row in traps}) < len(
        traps
    ):
        raise Failure(REFUSAL.format("each trap needs a point and a name of its own"))
    for row in traps:
        row["grid"] = row.get("grid") or _ONLY_GRID
    grid_of = {row["trap"]: row["grid"] for row in traps}
    for row in tables["captures"] + tables["effort"]:
        if "date" not in row:
            raise Failure(REFUSAL.format("a study goes by dates, and these have none"))
        row.update(grid=grid_of.get(row.get("trap"), row.get("grid") or traps[0]["grid"]), geometry=None)


def _add_past_nights(study: Study, sessions: list[dict[str, Any]], records: list[Row]) -> None:
    """A session's nights are its dates with a record, and then as many empty ones as it takes."""
    grids = study.grid_names()
    for session in {session["session"]: session for session in sessions}.values():
        grid = session["grid"] if len(grids) > 1 else grids[0]
        first, count = QDate.fromString(session["start_date"] or "", Qt.DateFormat.ISODate), session["occasions"]
        recorded = sorted({first.daysTo(row["date"]) for row in records if row["grid"] == grid})
        days = [day for day in recorded if day >= 0][:count]
        if len(days) < count or days[-1] > 2 * count + 7:
            days = list(range(count))
        study.add_nights(session["period"], [grid], [first.addDays(day) for day in days], "trapped")


def copy_into_a_study(path: Path, inputs: dict[str, Any], reading: dict[str, Any]) -> Study:
    """``reading`` is the core's check of the inputs. The caller compares it with that of the copy."""
    tables = {name: _rows(name, inputs[name], reading["columns"]) if name in inputs else [] for name in _FIELDS}
    _with_grids(tables)
    more_fields = {name: [key for key in rows[0] if key != "geometry"] for name, rows in tables.items() if rows}
    study = Study.create(path, inputs["traps"].crs, more_fields)
    study.add_traps(tables["traps"], inputs["traps"].crs)
    study.add_records(tables["captures"], [row for row in tables["effort"] if row.get("effort") != "1"])
    _add_past_nights(study, reading["sessions"], tables["captures"] + tables["effort"])
    return study


def reads_the_same(before: dict[str, Any], after: dict[str, Any]) -> bool:
    """Whether two checks found the same sessions, whatever their names."""

    def counts(document: dict[str, Any]) -> list[str]:
        keys = ("group", "start_date", "traps", "occasions", "trap_nights", "animals", "captures", "lost")
        return sorted(str([session[key] for key in keys]) for session in document["sessions"])

    return counts(before) == counts(after)
