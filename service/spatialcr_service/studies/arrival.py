"""The checks of a capture or a row of effort as it arrives. They look at few rows, however large the study is.

What would stop the core from reading a session is refused. What the core would warn of is kept, with a finding.
"""

from __future__ import annotations

import datetime as dt
import re
from itertools import pairwise
from typing import Any

from spatialcr.errors import Finding, listing
from spatialcr.read.formats.headers import ROUNDED_TAG
from spatialcr_service.studies.fields import UPLOADED, Unusable
from spatialcr_service.studies.records import EVERY, Properties, Record, Records, Selection, date_in, trap_key
from spatialcr_service.studies.study import Study
from spatialcr_service.studies.trips import (
    TRIP_KEYS,
    night_in_words,
    on_the_trip,
    scheduled_nights,
    trip_in_words,
    trip_of,
)

OF_OTHER_ROWS = (
    "repeated-capture",
    "possible-repeat",
    "trait-differs",
    "capture-after-death",
    "effort-conflict",
    "date-on-two-trips",
)
"""The findings that may lapse when another row is corrected."""
_MOST_COMPARED = 2000
_LONGEST_PAUSE_DAYS = 21
"""No longer pause is ever within a session that the core finds from the dates of traps that hold animals."""
_MOST_IN_CLOSED_TRAPS = 2
"""On one trip. The core leaves out this many captures whatever the catch; with more it may give no estimate."""
_IN_UTC = re.compile(r".*[T ](?!00:00)\d\d:\d\d.*(Z|[+-]00:?00)")
_SEXES = {"female": "f", "male": "m", "u": "unknown", "?": "unknown"}


def _day(date: str) -> int:
    return dt.date.fromisoformat(date).toordinal()


def _night(row: Properties) -> Any:
    """It puts the rows of one trip in order."""
    return row.get("occasion") or date_in(row) or ""


def _that_night(row: Properties) -> Selection:
    when = {"occasion": row["occasion"]} if "occasion" in row else {"date": date_in(row)}
    return Selection.of(**when)


def _agree(row: Properties, other: Properties) -> bool:
    """Whether two rows could be of one trip. Effort that names none serves them all."""
    return all(row[key] == other[key] for key in TRIP_KEYS if key in row and key in other)


def _trait(row: Properties, name: str) -> str:
    value = row.get(name, "unknown").casefold()
    return _SEXES.get(value, value) if name == "sex" else value


class Arrival:
    """Checks one row against the study as it stands. ``findings`` gathers the doubts."""

    def __init__(self, study: Study, records: Records, record: Record) -> None:
        self.study, self.records, self.record, self.row = study, records, record, record.row
        self.options, self.layout = study.setup["options"], study.setup["layout"]
        self.is_scheduled = study.setup["nights"] is not None
        self.findings: list[dict[str, Any]] = []
        self._fates = study.fates

    def _doubt(self, code: str, message: str) -> None:
        if all(finding["code"] != code for finding in self.findings):
            self.findings.append(Finding("warning", code, message, self.records.collection).to_dict())

    def _others(self, collection: str, where: Selection = EVERY) -> tuple[Records, Selection]:
        is_another = Selection("id != ?", (self.record.id,)) if collection == self.records.collection else Selection()
        return self.records.beside(collection), where & is_another

    def _another(self, collection: str, where: Selection = EVERY, index: str = "by_trip") -> Record | None:
        records, others = self._others(collection, where)
        return records.one(others, index)

    @property
    def _place(self) -> str:
        """Such as: trap "A1" on occasion 3."""
        trap = f'trap "{self.row["trap"][:60]}"' if "trap" in self.row else "the row"
        return f"{trap} on {night_in_words(self.row)}"

    def _is_written_so(self, key: str) -> bool:
        """Whether the other rows give a key if this does, and lack it if this does. Effort may follow the captures."""
        alike = Selection(f"{key} IS {'NOT ' * (key in self.row)}NULL")
        with_rows = [name for name in ("captures", "effort") if self._another(name)]
        models = with_rows[:1] if self.records.collection == "captures" else with_rows
        return not models or any(self._another(name, alike) for name in models)

    def _check_keys(self) -> None:
        """Every row must say which night it is of in the same way. A trip that was started may be the first named."""
        row = self.row
        if "occasion" not in row and "date" not in row:
            raise Unusable("missing-column", 'it needs a "date" or an "occasion".')
        is_started = trip_of(row) in self.study.setup.get("trips", [])
        for key in ("occasion", *TRIP_KEYS):
            is_free = (key == "period" and is_started) or (self.is_scheduled and key != "session")
            if not is_free and not self._is_written_so(key):
                has, remedy = ("no", "Leave it out") if key in row else ("their", "Give it")
                message = f'{self._place}: the other rows of the study have {has} "{key}". {remedy} here too.'
                raise Unusable("mixed-times", message)

    def _check_grid(self) -> None:
        grids, grid = self.layout["grids"], self.record.grid
        if grids and grid is not None and grid not in grids:
            raise Unusable("unknown-grid", f'there is no grid "{grid[:60]}". The grids are {listing(grids, True)}.')
        if grids:
            is_needed = len(grids) > 1 and (self.layout["names_repeat"] or self.is_scheduled)
            if grid is None and is_needed and "session" not in self.row:
                raise Unusable("which-traps", 'it has no trap, so it needs its "grid".')
            return
        # The traps are one layout. Once the rows put it at two places, each row must say at which.
        named = self._another("captures", Selection("grid IS NOT NULL"), "by_grid")
        elsewhere = named and (grid or named.grid)
        has_two = named and self._another("captures", Selection("grid < ? OR grid > ?", (elsewhere,) * 2), "by_grid")
        if has_two and grid is None and "session" not in self.row:
            raise Unusable("which-traps", 'the study has several grids with these traps. Give the "grid".')
        if has_two and "session" not in self.row and self._another("captures", Selection.of(grid=None), "by_grid"):
            raise Unusable("which-traps", 'other rows have no "grid", so this cannot name a second. Give them theirs.')

    def _check_schedule(self) -> None:
        nights = scheduled_nights(self.study, self.record.grid or next(iter(self.layout["grids"]), None))
        date = date_in(self.row)
        if "session" in self.row or date not in nights:
            message = "the study's schedule has no open night on this date for this grid. Correct one of them."
            raise Unusable("date-without-effort", f"{self._place}: {message}")
        if nights[date] and self.row.get("period", nights[date]) != nights[date]:
            message = f'{self._place} has {trip_in_words(self.row)}, but by the schedule it counts in "{nights[date]}".'
            self._doubt("other-period", f"{message} Correct the period or the date.")

    def _check_trip(self) -> None:
        trip, traps = trip_of(self.row), self.records.beside("traps")
        for key, name in trip.items():
            if traps.one(Selection(f"{key} IS NOT NULL"), "by_trip") and not traps.one(
                Selection(f"{key} IS NULL OR {key} = ?", (name,)), "by_trip"
            ):
                raise Unusable(
                    "no-traps", f'{self._place}: the study has no traps for {key} "{name[:60]}". Correct it.'
                )
        if not trip:
            if self._another("captures", Selection("session IS NULL AND period IS NOT NULL")):
                self._doubt("no-trip", f'{self._place} has no "period", so it counts in the first trip. Check that.')
        elif not any(self._another(name, on_the_trip(self.row)) for name in ("captures", "effort")):
            is_known = trip in self.study.setup.get("trips", []) or traps.one(on_the_trip(self.row), "by_trip")
            if not is_known and self._another("captures"):
                message = f"{self._place} has {trip_in_words(self.row)}, which is on no trip so far, and starts one."
                self._doubt("new-trip", f"{message} Check its spelling.")
        elif self.study.holds_animals and "occasion" not in self.row:
            self._check_dates_of_the_trip()

    def _check_dates_of_the_trip(self) -> None:
        day, trip = _day(self.row["date"][:10]), on_the_trip(self.row)
        around = tuple(dt.date.fromordinal(day + sign * _LONGEST_PAUSE_DAYS).isoformat() for sign in (-1, 1))
        near = trip & Selection("date BETWEEN ? AND ?", around)
        if not any(self._another(name, near) for name in ("captures", "effort")):
            message = f"{self._place} is over {_LONGEST_PAUSE_DAYS} days from the rest of {trip_in_words(self.row)}."
            self._doubt("far-from-its-trip", f"{message} Check the date and the trip.")

    def _check_date_is_of_one_trip(self) -> None:
        """The core would take neither period for a round of trapping. A night's first row speaks for the rest."""
        that_night = Selection.of(date=date_in(self.row), grid=self.record.grid)
        if "session" in self.row or self._another("captures", on_the_trip(self.row) & that_night):
            return
        if other := self._another("captures", that_night & Selection.of(session=None)):
            message = (
                f"{self._place} is on another trip than that date's rows of {trip_in_words(other.row) or 'the first'}."
            )
            self._doubt("date-on-two-trips", f"{message} Correct the trip or the date.")

    def _check_date(self) -> None:
        date = date_in(self.row)
        if date and _day(date) > dt.date.today().toordinal() + 1:
            self._doubt("future-date", f"{date} is still to come. Check the date.")
        has_no_local_time = self.layout["box"] is None and not self.options.get("timezone")
        if has_no_local_time and "occasion" not in self.row and _IN_UTC.fullmatch(self.row.get("date", "")):
            message = (
                'its time is in UTC, and the study has no CRS or "timezone" to tell the night by. Give local time.'
            )
            raise Unusable("no-timezone", message)

    def _is_lost(self, row: Properties) -> bool:
        return self._fates.get(row.get("fate", "released").casefold(), False)

    def _are_in_one_session(self, other: Record) -> bool:
        """In case of doubt they are, as the core then takes them to be."""
        row, grids = self.row, {self.record.grid, other.grid} - {None}
        grids_are_apart = self.layout["names_repeat"] or self.is_scheduled or not self.layout["grids"]
        if len(grids) > 1 and grids_are_apart:
            return False
        dates = sorted(filter(None, [date_in(row), date_in(other.row)]))
        if self.is_scheduled:
            periods = {scheduled_nights(self.study, self.record.grid).get(date) for date in dates}
            if None not in periods:
                return len(periods) == 1
        elif trip_of(row) != trip_of(other.row):
            return False
        elif "occasion" in row or (not self.options.get("bout_gap") and (trip_of(row) or not self.study.holds_animals)):
            return True
        between = Selection("date BETWEEN ? AND ?", (dates[0], dates[-1]))
        for name in ("captures", "effort"):
            dates += [date for (date,) in self.records.beside(name).summary("date", between, by="date")]
        pauses = (_day(later) - _day(earlier) for earlier, later in pairwise(sorted(dates)))
        return max(pauses, default=0) <= (self.options.get("bout_gap") or _LONGEST_PAUSE_DAYS)

    def _compare(self, earlier: Record) -> None:
        """With another capture of the same tag. One that is on another species on the same night is another animal."""
        row, other, tag = self.row, earlier.row, self.row["animal"][:60]
        for trait in ("species", "sex"):
            if len({_trait(row, trait), _trait(other, trait)} - {"unknown"}) > 1:
                message = f'tag "{tag}" had the {trait} "{other[trait]}" on {night_in_words(other)}. Check it.'
                self._doubt("trait-differs", message)
        first, second = sorted((row, other), key=lambda one: str(_night(one)).zfill(10))
        if self._is_lost(first) and _night(first) != _night(second):
            message = f'tag "{tag}" was {first["fate"]} on {night_in_words(first)}, and caught on '
            message += f"{night_in_words(second)}. Correct one."
            if self._are_in_one_session(earlier):
                raise Unusable("capture-after-death", message)
            if "occasion" not in row:
                self._doubt("capture-after-death", message)
        elif _night(row) == _night(other) and self.study.holds_animals and self._are_in_one_session(earlier):
            message = f'tag "{tag}" is there already for {night_in_words(row)}. Only the first will count.'
            self._doubt("repeated-capture", message)

    def _at_the_same_trap(self, collection: str) -> list[Record]:
        """The other rows of that trap and night. For a row with no trap, those that have none either."""
        where = Selection.of(trap=trap_key(self.row.get("trap"))) & _that_night(self.row)
        records, others = self._others(collection, where)
        return [
            other
            for other in records.newest(_MOST_COMPARED, others, "by_trap")
            if _agree(self.row, other.row) and len({self.record.grid, other.grid} - {None}) < 2
        ]

    def _check_closed_traps(self, captures: int) -> None:
        """For a row that puts some more captures in a closed trap."""
        statement = """
            SELECT count(*) FROM records AS effort INDEXED BY by_trip JOIN records AS caught INDEXED BY by_trap
            ON caught.collection = 'captures' AND caught.ended IS NULL AND caught.trap = effort.trap
                AND coalesce(caught.occasion = effort.occasion, caught.date = effort.date)
                AND caught.grid IS effort.grid AND caught.session IS effort.session AND caught.period IS effort.period
            WHERE effort.collection = 'effort' AND effort.ended IS NULL AND effort.session IS ? AND effort.period IS ?
                AND json_extract(effort.properties, '$.effort') = 0 AND ? NOT IN (effort.id, caught.id)
        """
        values = [*on_the_trip(self.row).values, self.record.id]
        if captures + self.records.database.execute(statement, values).fetchone()[0] > _MOST_IN_CLOSED_TRAPS:
            message = (
                f"{self._place} is closed and has a capture. With over {_MOST_IN_CLOSED_TRAPS} such captures the trip "
                "could get no estimate, so correct those captures, or the traps' effort."
            )
            raise Unusable("effort-conflict", message)

    def _compare_effort(self, effort: float, captures: int) -> None:
        """A trap's effort on a night on which it has some captures."""
        if effort == 0:
            self._check_closed_traps(captures)
            message = f"{self._place} is closed and has a capture, which will be left out. Correct one of them."
            self._doubt("effort-conflict", message)
        elif effort < 1 and self.study.holds_animals:
            message = f"{self._place} is sprung, with an effort of {effort:g}, and has a capture. Check both."
            self._doubt("effort-conflict", message)

    def _check_capture(self) -> None:
        row = self.row
        if row.get("fate", "released").casefold() not in self._fates:
            raise Unusable("bad-fate", f'fate "{row["fate"][:30]}" is not known. Use {", ".join(self._fates)}.')
        if ROUNDED_TAG.fullmatch(row.get("animal", "")):
            raise Unusable("rounded-tag", f'tag "{row["animal"]}" has been rounded by a spreadsheet. Give it in full.')
        if "trap" not in row:
            self._doubt("blank-trap", "it has no trap, so it will count for abundance but not for position.")
        if self.options.get("by") and self.options["by"] not in row:
            self._doubt("blank-group", f'it has no "{self.options["by"]}", by which the study is analysed.')
        if "animal" in row:
            records, same_tag = self._others("captures", Selection("animal = ?", (row["animal"],)))
            for other in records.newest(_MOST_COMPARED, same_tag, "by_animal"):
                self._compare(other)
        elif not self._is_lost(row):
            self._doubt("untagged", "it was released with no tag, so it will be left out.")
        is_one_of_many = "animal" not in row or not self.study.holds_animals
        if is_one_of_many and any(other.row == row for other in self._at_the_same_trap("captures")):
            message = f"{self._place} has a capture that is the same in every way. If it was sent twice, delete one."
            self._doubt("possible-repeat", message)
        if "trap" in row and (efforts := self._at_the_same_trap("effort")):
            self._compare_effort(min(other.row["effort"] for other in efforts), captures=1)

    def _check_effort(self) -> None:
        row = self.row
        if "effort" not in row or ("trap" not in row and row["effort"] != 1):
            raise Unusable("bad-effort", 'give a "trap" and its "effort", or an effort of 1 for a night with no catch.')
        if "trap" not in row:
            where = on_the_trip(row) & _that_night(row) & Selection("coalesce(grid = ?, 1)", (self.record.grid,))
            if caught := self._another("captures", where):
                at = f'trap "{caught.row["trap"][:60]}"' if "trap" in caught.row else "the grid"
                message = (
                    f"it says that nothing was caught on {night_in_words(row)}, but {at} has a capture. Check both."
                )
                self._doubt("effort-conflict", message)
            return
        for other in self._at_the_same_trap("effort"):
            is_an_exception = other.id.startswith(UPLOADED) and other.row["effort"] == 1 > row["effort"]
            if other.row["effort"] != row["effort"] and not is_an_exception:
                message = f'{self._place} has an effort of {other.row["effort"]:g} already, as feature "{other.id}".'
                raise Unusable("repeated-effort", f"{message} Change that.")
        if captures := self._at_the_same_trap("captures"):
            self._compare_effort(row["effort"], len(captures))

    def check(self) -> list[dict[str, Any]]:
        """The findings. Raises Unusable if the row cannot be kept."""
        self._check_keys()
        self._check_grid()
        self._check_date()
        if self.is_scheduled:
            self._check_schedule()
        else:
            self._check_trip()
            if "date" in self.row:
                self._check_date_is_of_one_trip()
        if self.records.collection == "captures":
            self._check_capture()
        else:
            self._check_effort()
        return self.findings
