"""What the rows of a new sheet would do to a study: which are new, which it has already, and which it contradicts."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ..core.failures import Failure
from .edits import Edit
from .package import Row, Study

NEW, REPEAT, FILLS, DIFFERS = "new", "in the study", "fills blanks", "differs"
_NOT_THE_SHEETS = ("row", "fid", "geometry", "uuid", "entered")
_SAYS_NOTHING = {"sex": "unknown"}
_AS_GOOD_AS_BLANK = {"fate": "released", "marker": "no"}
_NO_TAGS, _DEATHS = ("", "unidentified"), ("dead", "removed")


@dataclass
class Outcome:
    """``rows`` has each capture with what becomes of it. ``doubts`` are findings, as the core words its own."""

    edit: Edit = field(default_factory=Edit)
    rows: list[tuple[str, Row]] = field(default_factory=list)
    doubts: list[dict[str, Any]] = field(default_factory=list)

    def count(self, what: str) -> int:
        """How many captures have one outcome."""
        return sum(one == what for one, _ in self.rows)

    def doubt(self, message: str, rows: list[Row]) -> None:
        """About some of the sheet's rows, if there are any."""
        if rows:
            self.doubts.append({"level": "warning", "message": message, "lines": sorted({row["row"] for row in rows})})


def _folded(row: Row, name: str) -> str:
    return (row.get(name) or "").casefold()


def _same(first: str, second: str) -> bool:
    try:
        return first.casefold() == second.casefold() or float(first) == float(second)
    except ValueError:
        return False


def _compared(row: Row, known: Row) -> tuple[str, Row]:
    """What a row makes of the study's record of the same capture, and the cells that it would fill in."""
    cells = {name: value for name, value in row.items() if name not in _NOT_THE_SHEETS and value}
    cells = {name: value for name, value in cells.items() if value != _SAYS_NOTHING.get(name)}
    blank = {name for name in cells if known.get(name) in (None, "", _SAYS_NOTHING.get(name))}
    if not all(_same(value, known[name]) for name, value in cells.items() if name not in blank):
        return DIFFERS, {}
    filled = {name: cells[name] for name in blank if cells[name] != _AS_GOOD_AS_BLANK.get(name)}
    return FILLS if filled else REPEAT, filled


def _pairs(rows: list[Row], known: list[Row]) -> dict[int, Row]:
    """For each row that the study has, by its place: that record. Each record stands for one row at most."""
    by_night: dict[tuple[str, ...], list[Row]] = {}
    for record in known:
        by_night.setdefault((record["date"], record["grid"], _folded(record, "animal")), []).append(record)
    pairs: dict[int, Row] = {}
    for alike in (("trap", "species"), ("trap",), ("species",)):
        for place, row in enumerate(rows):
            others = [] if place in pairs else by_night.get((row["date"], row["grid"], _folded(row, "animal")), [])
            for record in others if row.get("animal") or len(alike) > 1 else ():
                if all(_folded(row, name) in ("", _folded(record, name)) for name in alike):
                    pairs[place] = record
                    others.remove(record)
                    break
    return pairs


def _whatever_the_grid(row: Row) -> tuple[str, str, str]:
    """A capture's date, tag and station."""
    return row["date"], _folded(row, "animal"), _folded(row, "trap").replace(f"{_folded(row, 'grid')}-", "", 1)


def _of_another_grid(new: list[Row], known: list[Row]) -> list[Row]:
    """Those that the study has on another grid, and those of a grid whose known tags are mostly from other grids."""
    grids_of: dict[str, set[str]] = {}
    for record in known:
        grids_of.setdefault(_folded(record, "animal"), set()).add(record["grid"])
    captures = {*map(_whatever_the_grid, known)}
    seen = [(row, grids_of[_folded(row, "animal")]) for row in new if _folded(row, "animal") in grids_of]
    lead: Counter[str] = Counter()
    if all(len(grids) == 1 for grids in grids_of.values()):  # Otherwise each grid numbers its own animals.
        for row, grids in seen:
            lead[row["grid"]] += -1 if row["grid"] in grids else 1
    return [
        row
        for row, grids in seen
        if _whatever_the_grid(row) in captures or (row["grid"] not in grids and lead[row["grid"]] > 0)
    ]


def _respelt(new: list[Row], known: list[Row]) -> list[Row]:
    """Those whose tag their grid has only with other case, spaces or leading zeros."""

    def loose(row: Row) -> tuple[str, str]:
        return row["grid"], re.sub(r"(?<!\d)0+(?=\d)|\s", "", _folded(row, "animal"))

    exact, alike = {(record["grid"], record["animal"]) for record in known}, {*map(loose, known)}
    return [row for row in new if (row["grid"], row["animal"]) not in exact and loose(row) in alike]


def _beside_a_death(rows: list[Row], known: list[Row]) -> list[Row]:
    """Those that come after their animal's death, and the deaths that come before one of its captures."""
    histories: dict[tuple[str, str], list[Row]] = {}
    for row in (*known, *rows):
        histories.setdefault((row["grid"], row["animal"]), []).append(row)
    return [
        row
        for row in rows
        for other in histories[row["grid"], row["animal"]]
        if any(
            one.get("fate") in _DEATHS and one["date"] < later["date"] for one, later in ((row, other), (other, row))
        )
    ]


def _doubt_the_tags(found: Outcome, known: list[Row]) -> None:
    """What only the study's earlier records can show to be odd."""
    known = [record for record in known if record["date"] and _folded(record, "animal") not in _NO_TAGS]
    tagged = [(what, row) for what, row in found.rows if _folded(row, "animal") not in _NO_TAGS]
    new = [row for what, row in tagged if what == NEW]
    found.doubt(
        "the study has this tag on another grid. Check which grid the sheet is of.", _of_another_grid(new, known)
    )
    found.doubt(
        "the study has this tag with other case, spaces or leading zeros, so it would count as another animal. If it "
        "is the same, write it alike.",
        _respelt(new, known),
    )
    found.doubt(
        "this animal would be caught after it died or was removed. Correct the tag, the date or the fate.",
        _beside_a_death([row for what, row in tagged if what in (NEW, FILLS)], known),
    )


def _add_captures(found: Outcome, rows: list[Row], known: list[Row]) -> None:
    pairs = _pairs(rows, known)
    for place, row in enumerate(rows):
        what, filled = _compared(row, pairs[place]) if place in pairs else (NEW, {})
        found.rows.append((what, row))
        if filled:
            found.edit.changed.setdefault("captures", {})[pairs[place]["fid"]] = filled
    new = [row for what, row in found.rows if what == NEW]
    found.edit.added["captures"] = [{key: one for key, one in row.items() if key not in _NOT_THE_SHEETS} for row in new]
    message = (
        "the study has this tag on this night, but with other details. It keeps its own, so correct it if it is wrong."
    )
    found.doubt(message, [row for what, row in found.rows if what == DIFFERS])
    nights: dict[tuple[str, ...], list[Row]] = {}
    for row in (row for row in rows if row.get("animal")):
        nights.setdefault(tuple(_folded(row, name) for name in ("date", "grid", "animal", "species")), []).append(row)
    twice = [row for own in nights.values() if len(own) > 1 for row in own if row in new]
    found.doubt("the sheet has this tag twice on one night. Each row will be added.", twice)
    _doubt_the_tags(found, known)
    species = {_folded(record, "species") for record in known}
    if "" not in species:
        found.doubt(
            "there is no species. Choose its column, or type one for these rows.",
            [row for row in new if not row.get("species")],
        )
    if species - {""}:
        unknown = [row for row in new if _folded(row, "species") not in ("", *species)]
        names = ", ".join(sorted({row["species"] for row in unknown}))
        found.doubt(f"the species {names} is new to the study. If it has another name there, use that.", unknown)


def _add_effort(found: Outcome, rows: list[Row], known: list[Row]) -> None:
    efforts, differing = {(row["date"], row["grid"], row["trap"]): row["effort"] for row in known}, []
    for row in rows:
        key = row["date"], row["grid"], row["trap"]
        if key not in efforts:
            efforts[key] = str(row["effort"])
            found.edit.added.setdefault("effort", []).append({name: one for name, one in row.items() if name != "row"})
        elif not _same(efforts[key] or "", str(row["effort"])):
            differing.append(row)
    found.doubt("the study has another effort for this trap on this night, and keeps its own.", differing)


def outcome_of(study: Study, document: dict[str, Any], fields: dict[str, str], species: str) -> Outcome:
    """``document`` is the core's reading. ``fields`` has the user's names for some columns.

    The ``species``, which the user typed, is for the rows that have none.
    """
    own = {name.casefold(): name for name in study.captures.fields().names()}
    rows = []
    for row in document["captures"]:
        names = [fields.get(header, header) for header in row]
        if len({name.casefold() for name in names}) < len(names):
            raise Failure("Two columns would go into one field. Choose another for one of them, or rename it.")
        rows.append({own.get(name.casefold(), name): value for name, value in zip(names, row.values())})
        rows[-1]["species"] = row.get("species") or species
    found = Outcome()
    _add_captures(found, rows, study.rows("captures"))
    _add_effort(found, document["effort"], study.rows("effort"))
    shown = {(row["grid"], row["date"]) for row in document["nights"]}
    planned = [night for night in study.rows("schedule") if night["status"] in (None, "planned")]
    found.edit.changed["schedule"] = {
        night["fid"]: {"status": "trapped"} for night in planned if (night["grid"], night["date"]) in shown
    }
    return found
