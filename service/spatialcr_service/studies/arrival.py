"""The checks of a capture or a row of effort as it arrives. They look at few rows, however large the study is.

What would stop the core from reading a session is refused. What the core would warn of is kept, with a finding.
"""

from __future__ import annotations

import datetime as dt
import difflib
import math
from itertools import islice
from typing import Any

from spatialcr.errors import Finding, listing
from spatialcr.read.inputs import FATES, USUAL_BOUT_GAP_DAYS, parse_fates
from spatialcr_service.studies.fields import Unusable
from spatialcr_service.studies.records import Properties, Record, Records, Selection, trap_key
from spatialcr_service.studies.store import Study

_M_IN_A_DEGREE = 111_320
_USUAL_SNAP_M = 5.0
_MOST_COMPARED = 2000


def _own(record: Record) -> Properties:
    assert record.properties is not None
    return record.properties


def _day(row: Properties) -> int:
    return dt.date.fromisoformat(row["date"][:10]).toordinal()


def _night(row: Properties) -> int:
    return row.get("occasion") or _day(row)


def _when(row: Properties) -> str:
    return f"occasion {row['occasion']}" if "occasion" in row else row["date"][:10]


def trap_named(traps: Records, row: Properties) -> Record | None:
    """A row's trap. Where the name repeats, the row's grid, session or period says which."""
    named = traps.current(Selection("trap = ?", (trap_key(row["trap"]),)), "by_trap")
    fitting = [
        trap
        for trap in named
        if all(
            trap_key(_own(trap)[key]) == trap_key(row[key])
            for key in ("grid", "session", "period")
            if key in row and key in _own(trap)
        )
    ]
    if len({_own(trap).get("grid") for trap in fitting}) > 1:
        raise Unusable("which-traps", f'several grids have a trap "{row["trap"]}". Give the "grid".')
    return next((trap for trap in fitting if _own(trap)["trap"] == row["trap"]), next(iter(fitting), None))


class Arrival:
    """Checks one row against the study as it stands. ``findings`` gathers the doubts."""

    def __init__(self, study: Study, records: Records, feature_id: str) -> None:
        self.records, self.traps, self.feature_id = records, records.beside("traps"), feature_id
        self.options, self.nights = study.setup["options"], study.setup["nights"]
        self.findings: list[dict[str, Any]] = []
        self._fates = {**FATES, **parse_fates(self.options.get("fate", []))}

    def _doubt(self, code: str, message: str) -> None:
        self.findings.append(Finding("warning", code, message, self.records.collection).to_dict())

    def _nearest_trap(self, geometry: Any) -> Record:
        try:
            lon, lat = map(float, geometry["coordinates"][:2])
            east_m, within_m = math.cos(math.radians(lat)), self.options.get("snap_distance") or _USUAL_SNAP_M
        except (TypeError, ValueError, LookupError, OverflowError):
            raise Unusable("bad-position", "its geometry must be a point, in longitude and latitude.") from None

        def distance_m(trap: Record) -> float:
            assert trap.geometry is not None
            x, y = trap.geometry["coordinates"]
            return _M_IN_A_DEGREE * math.hypot((x - lon) * east_m, y - lat)

        reach = within_m / _M_IN_A_DEGREE
        nearest = min(
            self.traps.current(Selection("south BETWEEN ? AND ?", (lat - reach, lat + reach))),
            key=distance_m,
            default=None,
        )
        if nearest is None or not distance_m(nearest) <= within_m:
            raise Unusable("too-far", f'no trap is within {within_m:g} m of its position. Give the "trap".')
        return nearest

    def locate(self, row: Properties, geometry: Any) -> Record | None:
        """Its trap, by name or else by position. The row gets the trap's own spelling."""
        if "trap" in row:
            trap = trap_named(self.traps, row)
            if trap is None:
                known = [_own(one)["trap"] for one in islice(self.traps.current(), _MOST_COMPARED)]
                near = listing(difflib.get_close_matches(row["trap"][:60], {*known} - {row["trap"]}, 2), quoted=True)
                hint = f" The nearest names are {near}." if near else ""
                where = "on this grid and in this session" if row["trap"] in known else "in the study"
                raise Unusable("unknown-trap", f'trap "{row["trap"][:60]}" is not {where}.{hint} Correct it.')
        elif geometry is not None:
            trap = self._nearest_trap(geometry)
            row.update({key: value for key, value in _own(trap).items() if key == "grid"})
        else:
            return None
        row["trap"] = _own(trap)["trap"]
        return trap

    def _check_keys(self, row: Properties) -> None:
        """Every row must say which night it is of in the same way."""
        if "occasion" not in row and "date" not in row:
            raise Unusable("missing-column", 'it needs a "date" or an "occasion".')
        others = Selection("id != ?", (self.feature_id,))
        nearest_first = dict.fromkeys([self.records.collection, "captures", "effort"])
        other = next((one for name in nearest_first for one in self.records.beside(name).current(others)), None)
        for key in ("occasion", "session", "period"):
            if other is not None and (key in row) != (key in _own(other)):
                has, remedy = ("no", "Leave it out") if key in row else ("their", "Give it")
                raise Unusable("mixed-times", f'the other rows of the study have {has} "{key}". {remedy} here too.')

    def _check_night(self, row: Properties, trap: Record | None) -> None:
        if "date" in row and _day(row) > dt.date.today().toordinal() + 1:
            self._doubt("future-date", f"{row['date'][:10]} is still to come. Check the date.")
        if self.nights is not None:
            grid, date = row.get("grid") or (trap and _own(trap).get("grid")) or "", row.get("date", "")[:10]
            if "session" in row or date not in self.nights.get(trap_key(grid) or "", []) + self.nights.get("", []):
                message = "the study's schedule has no open night on this date for this grid. Correct one of them."
                raise Unusable("date-without-effort", message)

    def _is_lost(self, row: Properties) -> bool:
        return self._fates.get(row.get("fate", "released").casefold(), False)

    def _are_in_one_session(self, row: Properties, other: Properties) -> bool:
        if any(row.get(key) != other.get(key) for key in ("session", "period")):
            return False
        if "grid" in row and "grid" in other and row["grid"] != other["grid"]:
            return False
        pause = self.options.get("bout_gap") or USUAL_BOUT_GAP_DAYS
        return "occasion" in row or "session" in row or abs(_day(row) - _day(other)) <= pause

    def _compare(self, row: Properties, other: Properties) -> None:
        """With another capture of the same tag."""
        tag = row["animal"][:60]
        for trait in ("species", "sex"):
            if len({one.get(trait, "unknown").casefold() for one in (row, other)} - {"unknown"}) > 1:
                self._doubt(
                    "trait-differs", f'tag "{tag}" had the {trait} "{other[trait]}" on {_when(other)}. Check it.'
                )
                return
        is_together = self._are_in_one_session(row, other)
        first, second = sorted((row, other), key=_night)
        if self._is_lost(first) and _night(first) < _night(second) and (is_together or "occasion" not in row):
            message = f'tag "{tag}" was {first["fate"]} on {_when(first)}, and caught on {_when(second)}. Correct one.'
            if is_together:
                raise Unusable("capture-after-death", message)
            self._doubt("capture-after-death", message)
        elif (
            is_together
            and _night(row) == _night(other)
            and self.options.get("detector", "multi") in ("multi", "single")
        ):
            self._doubt(
                "repeated-capture", f'tag "{tag}" is there already for {_when(row)}. Only the first will count.'
            )

    def _check_capture(self, row: Properties, trap: Record | None) -> None:
        if row.get("fate", "released").casefold() not in self._fates:
            raise Unusable("bad-fate", f'fate "{row["fate"][:30]}" is not known. Use {", ".join(self._fates)}.')
        if trap is None:
            self._doubt("blank-trap", "it has no trap, so it will count for abundance but not for position.")
        if self.options.get("by") and self.options["by"] not in row:
            self._doubt("blank-group", f'it has no "{self.options["by"]}", by which the study is analysed.')
        if "animal" not in row:
            if not self._is_lost(row):
                self._doubt("untagged", "it was released with no tag, so it will be left out.")
            return
        same_tag = Selection("animal IS NOT NULL AND animal = ? AND id != ?", (row["animal"], self.feature_id))
        for other in islice(self.records.current(same_tag, "by_animal"), _MOST_COMPARED):
            self._compare(row, _own(other))
        self.findings = list({finding["code"]: finding for finding in self.findings}.values())

    def _check_effort(self, row: Properties, trap: Record | None) -> None:
        if "effort" not in row or (trap is None and row["effort"] != 1):
            raise Unusable("bad-effort", 'give a "trap" and its "effort", or an effort of 1 for a night with no catch.')
        that_night = Selection("trap IS ? AND id != ?", (trap_key(row.get("trap")), self.feature_id))
        for other in self.records.current(that_night, "by_trap") if trap else ():
            is_same = all(row.get(key) == _own(other).get(key) for key in ("session", "period", "grid", "occasion"))
            if is_same and _night(row) == _night(_own(other)) and row["effort"] != _own(other)["effort"]:
                raise Unusable("repeated-effort", f'feature "{other.id}" has another effort for that night. Change it.')

    def check(self, row: Properties, trap: Record | None) -> None:
        """Raises Unusable, or adds to the findings."""
        self._check_keys(row)
        self._check_night(row, trap)
        if self.records.collection == "captures":
            self._check_capture(row, trap)
        else:
            self._check_effort(row, trap)
