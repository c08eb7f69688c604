"""Columns that were given no meaning, but could change what the rows mean."""

from __future__ import annotations

import datetime as dt
import re

import numpy as np
import pandas as pd

from spatialcr.arrays import Array
from spatialcr.errors import listing
from spatialcr.read.formats import values
from spatialcr.read.formats.table import Origin, combined, each_distinct
from spatialcr.read.meaning.captures import CaptureTable
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.dates import has_year, looks_like_dates
from spatialcr.study.study import COVARIATE, UNUSED
from spatialcr.wording import named

_TRAITS = re.compile(
    r"sex|sx|gender|age|stage|class|cohort|species|spp|genus|taxon|name|abbrev|weight|mass|wgt|wt|length|size|colou?r|"
    r"morph|repro|breed|preg|lact|test|condition|mark|tag|ear|foot|tail|group|juv|adult|collar|flank|side"
)
_TRAIT_VALUES = {
    "m",
    "f",
    "u",
    "male",
    "female",
    "unknown",
    "a",
    "j",
    "s",
    "ad",
    "juv",
    "adult",
    "juvenile",
    "subadult",
}
_PLACES_AND_TIMES = re.compile(
    r"(study|trap|trapping|sampling|field)?(year|yr|season|month|survey|round|campaign|replicate|rep|visit|block|area|"
    r"locality|location|transect|web|region|island|population|event)(id|no|name|number)?"
)
_FATES = re.compile(
    r".*(dead|died|death|mortalit|alive|surviv|fate).*|mort|removed|released?|status|outcome|disposition"
)
_DEATH_WORDS = re.compile(
    r"(found |trap )?(dead|died|death|mort(ality)?)( in trap)?|removed|killed|euthani[sz]ed|collected|doa"
)
_DEATH_LETTER, _LIFE_LETTERS = "d", {"l", "a", "r", "rel", "ok", "live", "alive", "released"}
_YES = ("1", "y", "yes", "true", "t", "x")
_COUNTS = ("count", "nanimals", "numberofanimals", "individuals", "ndetections", "detections", "ncaptures")
_EFFORTS = re.compile(
    r"(trap|camera|active|n|no|total)?(effort|usage|days|nights|hours)(active|set|operational|working|running|out)?|active|operational"
)
_FAILURES = re.compile(r".*(fail|stopped|stolen|lost|last(photo|picture|image|record|active|working)).*")
_OF_A_WAYPOINT = re.compile(r"(date|time|stamp)+|.*(creat|edit|modif|updat|gps|survey|measur|mapp).*")
_DEPLOYMENT_ENDS = ("start", "end")
_MOST_CROSSING = 0.05
_FEWEST_RECAUGHT = 5
_MOST_FATES = 5
_FEWEST_MEASUREMENTS, _FIRST_YEAR = 6, 1900


def _unexplained(columns: Columns) -> dict[str, Array]:
    cells = columns.table.columns
    return {header: cells[header] for header in cells if columns.uses.get(header, UNUSED) in (COVARIATE, UNUSED)}


def _levels_within(within: Array, code: Array) -> Array:
    """For each value of ``within``, how many codes it has."""
    pairs = np.unique(within * (code.max(initial=0) + 1) + code)
    return np.bincount(pairs // (code.max(initial=0) + 1))


class _Sheet:
    """The tagged captures, as numbers."""

    def __init__(self, sheet: CaptureTable, tags: Array, sessions: Array) -> None:
        self.rows = np.flatnonzero((tags != "") & (sessions != ""))
        times = sheet.when.night if sheet.when.occasion is None else sheet.when.occasion
        assert times is not None
        self.session = pd.factorize(sessions[self.rows])[0]
        self.animal = pd.factorize(combined(sessions[self.rows], tags[self.rows]))[0]
        self.trap = pd.factorize(combined(sessions[self.rows], sheet.trap[self.rows]))[0]
        self.has_traps, self.time = any(sheet.trap), times[self.rows]
        self.animal_night = pd.factorize(self.animal * (times.max(initial=0) + 1) + times[self.rows])[0]

    def are_mostly_last(self, is_chosen: Array) -> bool:
        """Whether the chosen rows of the sheet are nearly all their animals' last."""
        is_last = self.time == pd.Series(self.time).groupby(self.animal).transform("max").to_numpy()
        chosen = is_chosen[self.rows]
        return bool((chosen & ~is_last).sum() <= _MOST_CROSSING * chosen.sum())

    def parts_the_animals(self, code: Array) -> bool:
        """Whether almost no animal crosses between a column's few values, which are not those of its traps."""
        is_recaught = np.bincount(self.animal) > 1
        levels = _levels_within(self.session, code)
        if is_recaught.sum() < _FEWEST_RECAUGHT or levels.sum() > len(is_recaught) / 3:
            return False
        if self.has_traps and _levels_within(self.trap, code).max() == 1:
            return False
        crossing = (_levels_within(self.animal, code) > 1).sum()
        is_other = code != pd.Series(code).mode()[0]
        recaught_others = is_recaught[np.unique(self.animal[is_other])].sum()
        return bool(crossing <= _MOST_CROSSING * is_recaught.sum() and recaught_others > 2 * crossing + 1)

    def explains_repeats(self, code: Array) -> bool:
        """Whether a column's few values tell apart nearly all the rows that have one tag on one night."""
        rows = np.bincount(self.animal_night)
        repeats = (rows - 1).sum()
        if repeats < max(_FEWEST_RECAUGHT, 0.05 * len(code)) or len({*code.tolist()}) > rows.max() * 4:
            return False
        return bool((rows - _levels_within(self.animal_night, code)).sum() <= _MOST_CROSSING * repeats)


def _is_a_measurement(distinct: Array) -> bool:
    """Many numbers that do not count from 1, as those of plots would, and that are not years."""
    numbers = values.as_numbers(distinct, None)
    return numbers is not None and len(distinct) >= _FEWEST_MEASUREMENTS and 1 < np.nanmin(numbers) < _FIRST_YEAR


def _why_a_session(word: str, cells: Array, tagged: _Sheet, holds_animals: bool) -> str:
    """Why a column, whose plain header is ``word``, may tell sessions apart, or ""."""
    code, distinct = pd.factorize(cells[tagged.rows])
    if len(distinct) < 2 or _levels_within(tagged.session, code).max() < 2:
        return ""
    if _PLACES_AND_TIMES.fullmatch(word) and not (tagged.has_traps and _levels_within(tagged.trap, code).max() == 1):
        return f"has the values {listing(distinct, quoted=True)} within one session"
    if _TRAITS.search(word) or {cell.casefold() for cell in distinct} <= _TRAIT_VALUES | values.MISSING:
        return ""
    if tagged.parts_the_animals(code) and not _is_a_measurement(distinct):
        return "parts the animals, so that almost none is caught under two of its values"
    if holds_animals and tagged.explains_repeats(code):
        return "tells apart the rows that have one tag twice on one night"
    return ""


def _deaths_in(header: str, word: str, cells: Array, sheet: CaptureTable, tagged: _Sheet) -> str:
    """A message, if a column's header or its codes speak of death. Animals with a D must not be caught again."""
    codes = {
        cell.casefold(): cell for cell in pd.unique(cells[sheet.is_capture]) if cell.casefold() not in values.MISSING
    }
    dead = [cell for code, cell in codes.items() if _DEATH_WORDS.fullmatch(code)]
    if _DEATH_LETTER in codes and (len(codes) == 1 or _LIFE_LETTERS & {*codes}) and len(codes) <= _MOST_FATES:
        dead += [codes[_DEATH_LETTER]] * tagged.are_mostly_last(cells == codes[_DEATH_LETTER])
    varies = len(pd.unique(cells[sheet.is_capture])) > 1
    if not dead and not (_FATES.fullmatch(word) and codes and varies):
        return ""
    explained = "say what each code means with " + named("fate")
    if dead and len(codes) <= _MOST_FATES:
        meanings = (f"{cell[:30]}={'dead' if cell in dead else 'released'}" for cell in codes.values())
        explained = " ".join(named("fate", meaning) for meaning in meanings)
    return (
        f'column "{header}" may say which animals died, and was not used, so all count as released. If it does, give '
        f"{named('column', f'fate={header}')}, and {explained}."
    )


def _deaths_missed(word: str, cells: Array, sheet: CaptureTable) -> Array:
    """The captures that count as releases, though a cell says "dead", or "yes" under a header that does."""
    is_a_flag = bool(_DEATH_WORDS.fullmatch(word))
    says_dead = each_distinct(
        cells,
        lambda cell: bool(_DEATH_WORDS.fullmatch(cell.casefold())) or (is_a_flag and cell.casefold() in _YES),
        bool,
    )
    if not _FATES.fullmatch(word):  # Elsewhere, what was collected or removed may be a sample or a tick.
        says_dead &= ~np.isin(each_distinct(cells, str.casefold), ["collected", "removed"]) & (word != "collected")
    return says_dead & sheet.is_capture & ~sheet.lost


def _check_years(header: str, cells: Array, sheet: CaptureTable) -> None:
    """A spreadsheet gives this year to a date that is typed without one. A season may run into the next year."""
    assert sheet.when.night is not None
    stated = each_distinct(cells, lambda cell: int(cell) if re.fullmatch(r"(19|20)\d\d", cell) else 0, int)
    dated = each_distinct(
        sheet.when.night, lambda day: dt.date.fromordinal(day).year if day and has_year(day) else 0, int
    )
    message = f'"{header}" is not the year of the date, and the date is used. Correct the one that is wrong.'
    sheet.table.note("warning", "stray-date", message, (stated > 0) & (dated > 0) & (abs(stated - dated) > 1))


def check_capture_columns(
    columns: Columns, sheet: CaptureTable, tags: Array, sessions: Array, by: str | None, holds_animals: bool
) -> None:
    """Warn of each column that could be a session, a fate or a count. ``sessions`` has each row's."""
    tagged, table = _Sheet(sheet, tags, sessions), sheet.table
    key = "+".join(header for header, use in columns.uses.items() if use == "session")
    for header, cells in _unexplained(columns).items():
        if by and header in columns.named(by):
            continue
        words = {cell.casefold() for cell in pd.unique(cells)} - values.MISSING
        is_a_date = columns.word(header) in ("year", "yr", "month") and sheet.when.night is not None
        if is_a_date and columns.word(header) != "month":
            _check_years(header, cells, sheet)
        elif columns.has("fate") and (missed := _deaths_missed(columns.word(header), cells, sheet)).any():
            message = (
                f'column "{header}" seems to say that the animal died, but its fate does not, so it counts as '
                "released. If it died, say so in the fate."
            )
            table.note("warning", "unused-column", message, missed)
        elif not columns.has("fate") and (message := _deaths_in(header, columns.word(header), cells, sheet, tagged)):
            table.note("warning", "unused-column", message)
        elif table.origin is not Origin.HEADED:
            continue
        elif columns.word(header) in _COUNTS and words - {"1", "1.0"}:
            message = (
                f'column "{header}" was not used, so each row is one capture. Repeat a row for each that it counts.'
            )
            table.note("warning", "unused-column", message)
        elif not is_a_date and (why := _why_a_session(columns.word(header), cells, tagged, holds_animals)):
            choice = named("column", f"session={key}+{header}" if key else f"session={header}")
            message = f'column "{header}" {why}, and was not used. If it marks separate grids or trips, give {choice}.'
            table.note("warning", "unused-column", message)


def check_trap_columns(columns: Columns, has_effort: bool) -> None:
    """Warn of each column that could say when a trap was set, or when it failed."""
    is_deployed = "start" in columns.uses.values()
    for header, cells in _unexplained(columns).items():
        word, is_dated = columns.word(header), looks_like_dates(cells)
        is_an_end = any(header in columns.candidates(name) for name in _DEPLOYMENT_ENDS)
        if len({*cells}) < 2:
            continue
        if not has_effort and (
            _EFFORTS.fullmatch(word) or is_an_end or (is_dated and not _OF_A_WAYPOINT.fullmatch(word))
        ):
            ends = f"{named('column', 'start=Header')} and {named('column', 'end=Header')}"
            message = (
                f'column "{header}" differs between traps, and was not used as effort, so every trap counts as set '
                f"throughout. To say when each was set, give {named('effort')}, or its dates with {ends}."
            )
            columns.table.note("warning", "unused-column", message)
        elif is_deployed and ((is_dated and _FAILURES.fullmatch(word)) or _falls_short(columns, word, cells)):
            message = (
                f'column "{header}" may say that some traps stopped early, and was not used, so each counts as set '
                'until its end. For one that failed, give that date as its end, or in a column "Problem1_from" '
                'beside a "Problem1_to".'
            )
            if not is_dated:
                message += f" If every capture is of occasion 1, {named('column', f'effort={header}')} will do."
            columns.table.note("warning", "unused-column", message)


def _falls_short(columns: Columns, word: str, cells: Array) -> bool:
    """Whether a column of days differs by more than a day between traps that have the same start and end."""
    days = values.as_numbers(cells, columns.table.decimal_mark) if _EFFORTS.fullmatch(word) else None
    if days is None:
        return False
    ends = [columns.table.columns[header] for header, use in columns.uses.items() if use in _DEPLOYMENT_ENDS]
    alike = pd.Series(days).groupby(combined(*ends))
    return bool((alike.max() - alike.min() > 1).any())


_LIKE_NO_CATCH = re.compile(
    r"-?9{3,}|no[ _-]?(catch|captures?|animals?|detections?)|nothing|empty|nil|dummy|blank", re.IGNORECASE
)


def check_codes_for_no_catch(sheet: CaptureTable, sessions: Array) -> None:
    """Warn of an "animal" that is the only record of several sessions, or that reads as a code."""
    rows = pd.DataFrame({"tag": sheet.tags.tag, "session": sessions})[sheet.is_capture & (sessions != "")]
    alone = rows[rows.groupby("session")["tag"].transform("size") == 1]["tag"].value_counts()
    counts = rows["tag"].value_counts()
    for tag in dict.fromkeys([*alone.index[alone > 1], *filter(_LIKE_NO_CATCH.fullmatch, counts.index)]):
        is_only_record = alone.get(tag, 0) > 1 and alone[tag] == counts[tag]
        is_a_code = bool(_LIKE_NO_CATCH.fullmatch(tag)) and (tag in alone or not tag.isdecimal())
        if tag and (is_only_record or is_a_code):
            why = f"is the only record of {alone[tag]} sessions" if is_only_record else "reads as a code"
            message = (
                f'animal "{tag[:60]}" {why}, and counts as a real one. If it stands for no catch, give '
                f"{named('no_catch', tag[:60])}."
            )
            sheet.table.note("warning", "code-for-no-catch", message, (sheet.tags.tag == tag) & sheet.is_capture)


_SHARE_THAT_AFFECTS_EFFORT = 0.01
"""If fewer rows have a species that is never tagged, it would not matter even if it stood for a sprung trap."""


def check_species(sheet: CaptureTable) -> None:
    """Warn of species that are pooled, and of a "species" that may be a trap's status."""
    species = sheet.covariates.get("species")
    if species is None:
        return
    is_an_animal = (sheet.tags.tag != "") | sheet.lost | sheet.tags.is_unidentified
    never_tagged = sorted({*species} - {*species[is_an_animal]} - {""})
    is_common = np.isin(species, never_tagged).mean() >= _SHARE_THAT_AFFECTS_EFFORT
    if never_tagged and is_common and any(sheet.tags.tag):
        message = (
            f"species {listing(never_tagged, quoted=True)} never has a tag. If that is a code for a sprung or missing "
            f"trap, say what effort it leaves, as in {named('trap_status', f'{never_tagged[0][:30]}=0.5')}."
        )
        sheet.table.note("warning", "species-never-tagged", message)
    every = sorted({*species} - {""})
    if sheet.group is None and len(every) > 1:
        message = f"species {listing(every, quoted=True)} are pooled. Add {named('by', 'species')} to estimate each."
        sheet.table.note("warning", "species-pooled", message)
