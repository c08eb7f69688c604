"""The tables of an open-population fit, for people to read."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from spatialcr.errors import listing
from spatialcr.results.through_time import RATES, Row, ThroughTime, TypicalRate, Withheld
from spatialcr.write.digits import Cell, aligned, limits, number, ratio_with_limits
from spatialcr.write.listings import Listing
from spatialcr.write.report.words import models_listing
from spatialcr.write.units import Display

_MOST_ROWS, _RATE = 60, "rate"
_PLACES = ("session", "grid")
RATE_NAMES = {"survival": "Apparent survival", "recruitment": "Recruits per head", "growth": "Growth"}


def titled(title: str, group: str | None) -> str:
    """A heading, for one group."""
    return title if group is None else f"{title}, {group}"


def _shared(values: list[str], every: list[str]) -> str:
    """Which of the grids, or sessions, some rows are for."""
    own = dict.fromkeys(values)
    return "all" if len(own) == len({*every}) > 1 else listing(own)


def _where_and_when(rows: list[Row], every: list[Row]) -> list[str]:
    """The grids and sessions of some rows. Whole periods are named as such, where that is shorter."""
    grids, periods = {row.grid for row in rows}, dict.fromkeys(row.period for row in rows)
    sessions, on_those = [row.session for row in rows], [row for row in every if row.grid in grids]
    where = _shared([row.grid for row in rows], [row.grid for row in every if row.period in periods])
    when = _shared(sessions, [row.session for row in on_those])
    are_whole_periods = len(rows) == sum(row.period in periods for row in on_those)
    if when != "all" and len(periods) < len({*sessions}) and are_whole_periods:
        when = f"period {listing(periods)}"
    return [where, when]


def _numbers(row: Row | TypicalRate) -> list[Cell]:
    se = row.se or (row.upper - row.lower) / 2
    estimate = number(row.estimate if row.se else round(row.estimate, 2), se, _RATE)
    return [estimate, number(row.se, se, _RATE), limits(row.lower, row.upper, se, _RATE)]


def _notes(result: ThroughTime, rates: Sequence[Row | TypicalRate]) -> list[str]:
    notes = [f"Model: {result.details['model']}" + (", averaged with others" if result.details["averaged"] else "")]
    if any(row.se is None for row in rates):
        notes.append(
            "A rate with no SE is near a bound, or rests on one that is. Its limits are from the profile likelihood."
        )
    return notes


def across_listings(result: ThroughTime, display: Display, time_unit: str) -> list[Listing]:
    """What holds across the grids and periods: any typical rates, contrasts and random terms."""
    rates = [
        [RATE_NAMES[row.parameter], row.group or "", row.given or "", *_numbers(row)] for row in result.typical_rates
    ]
    random = [*dict.fromkeys(name for row in result.variation for name in row.term.split(":"))]
    of_rates = (
        f"They are for the median {' and '.join(random)}, with intervals that allow for chance differences there."
    )
    if lacking := [name for name in ("grid", "period") if name not in random]:
        of_rates += f" They leave out any between one {' or '.join(lacking)} and another."
    contrasts = [
        [RATE_NAMES[row.of], row.term, row.level, row.reference, *ratio_with_limits(row.ratio, row.lower, row.upper)]
        for row in result.contrasts
    ]
    of_contrasts = (
        f"Each is a ratio of typical rates per {time_unit}, or for an interaction a ratio of such ratios. 1 is no "
        f"difference. Recruits count only if they live to the end of the {time_unit}, so survival bears on them too."
    )
    variation = [
        [RATE_NAMES[row.parameter], row.term, f"{row.sd:.2f}", f"{row.lower:.2f} to {row.upper:.2f}"]
        for row in result.variation
    ]
    of_variation = "Each is the SD of a random term, on the logit scale for survival and else on the log scale."
    interval = display.interval_header
    tables = [
        Listing(
            titled(f"Typical rates per {time_unit}", result.group),
            ["Rate", "Class", "For", "Estimate", "SE", interval],
            rates,
            notes=(*_notes(result, result.typical_rates), of_rates),
        ).without({"Class": result.group or "", "For": ""}),
        Listing(
            titled("Contrasts", result.group),
            ["Rate", "Term", "Level", "Reference", "Ratio", interval],
            contrasts,
            notes=(of_contrasts,),
        ),
        Listing(
            titled("Variation", result.group), ["Rate", "Between", "SD", interval], variation, notes=(of_variation,)
        ),
    ]
    return [table for table in tables if table.rows]


def rates_listing(result: ThroughTime, display: Display) -> Listing:
    """Each distinct rate once, with the level that it is for, or else the grids and sessions that share it."""
    alike: dict[tuple[str, str | None, str], list[Row]] = {}
    for row in sorted(result.rows, key=lambda row: row.time):
        alike.setdefault((row.parameter, row.group, f"{row.estimate:.6g} {row.upper:.6g}"), []).append(row)
    cells, rates = [], [row for row in result.rows if row.parameter in RATES]
    for parameter in RATES:
        for rows in (rows for key, rows in alike.items() if key[0] == parameter):
            row = rows[0]
            every = [one for one in rates if (one.parameter, one.group) == (parameter, row.group)]
            of_the_level = [one for one in every if one.given == row.given]
            given = row.given if all(one.given == row.given for one in rows) else None
            place = _where_and_when(rows, every)
            if given and len(of_the_level) == len(rows):
                place = ["all" if result.details["grids"] > 1 else row.grid, "all"]
            cells.append([RATE_NAMES[parameter], row.group or "", given or "", *place, *_numbers(row)])
    headers = ["Rate", "Class", "For", "Grid", "From session", "Estimate", "SE", display.interval_header]
    notes = _notes(result, rates)
    if result.variation:
        notes.append(
            "Each grid and period has its own rates, which are drawn toward the typical ones where data are few."
        )
    title = titled(f"Rates per {rates[0].time_unit}" if rates else "Rates", result.group)
    idle = {"Class": result.group or "", "Grid": result.rows[0].grid if result.details["grids"] == 1 else None}
    table = Listing(title, headers, cells, notes=tuple(notes), wraps=True).without({**idle, "For": ""})
    if not any(row.given for row in rates):
        return table
    return table.without({"From session": "all"} | ({"Grid": "all"} if "Grid" in table.headers else {}))


def density_listing(result: ThroughTime, display: Display) -> Listing:
    """Each session's density, with its catch."""
    units, counts = display.units, {(count.grid, count.session): count for count in result.counts}
    cells = []
    for row in (row for row in result.rows if row.parameter == "density"):
        caught = str(counts[row.grid, row.session].animals_caught) if row.group == result.group else ""
        se = row.se or row.upper / 2
        numbers = [units.density(row.estimate, se), units.density(row.se, se), units.interval(row.lower, row.upper, se)]
        cells.append([row.grid, row.session, row.start_date or "", row.group or "", caught, *numbers])
    headers = ["Grid", "Session", "Date", "Class", "Caught", display.density_header, "SE", display.interval_header]
    idle = {"Class": result.group or "", "Date": "", "Grid": result.rows[0].grid}
    return Listing(titled("Density", result.group), headers, cells).without(idle)


def _cut_short(table: Listing) -> Listing:
    if len(table.rows) <= _MOST_ROWS:
        return table
    note = f"{len(table.rows) - _MOST_ROWS:,} more rows are in the report and in survival.csv."
    return Listing(table.title, table.headers, table.rows[:_MOST_ROWS], notes=(note, *table.notes), wraps=table.wraps)


def survival_listings(result: ThroughTime, display: Display, time_unit: str) -> list[Listing]:
    """One group's tables, for the terminal. Typical rates stand in for each grid's own, if those are many."""
    sentences = [f"{one.group}: {one.text}" if one.group else one.text for one in result.statements]
    tables = [Listing(sentences[0], [], [], notes=tuple(sentences[1:]))] if sentences else []
    tables += map(_cut_short, across_listings(result, display, time_unit))
    rates = rates_listing(result, display)
    if result.typical_rates and len(rates.rows) > _MOST_ROWS / 2:
        rates = Listing(
            rates.title, [], [], notes=("Each grid's and period's own are in the report and in survival.csv.",)
        )
    tables += [_cut_short(rates), _cut_short(density_listing(result, display))]
    if len(result.details["models"]) > 1:
        tables.append(models_listing(titled("Models", result.group), result.details))
    return tables


def rates_in_words(result: ThroughTime, display: Display) -> list[str]:
    """What each rate was: its one value, its typical one, or else the range of its values."""
    sentences = []
    for parameter in RATES:
        typical = [row for row in result.typical_rates if row.parameter == parameter]
        rows: list[Row | TypicalRate] = [*(typical or (row for row in result.rows if row.parameter == parameter))]
        if not rows:
            continue
        rows.sort(key=lambda row: row.estimate)
        (least, _, interval), (most, _, _) = aligned([_numbers(rows[0]), _numbers(rows[-1])])
        subject = f"{RATE_NAMES[parameter]} per {rows[0].time_unit}: {'typically ' * bool(typical)}"
        if math.isclose(rows[0].estimate, rows[-1].estimate, rel_tol=1e-6):
            sentences.append(f"{subject}{least} ({display.interval_header} {interval}).")
        else:
            sentences.append(f"{subject}from {least} to {most}. The table below has each value, with its interval.")
    return sentences


def _diagnosis(rows: list[Withheld]) -> str:
    """For rows of one group whose reasons differ at most in their numbers."""
    alike = [row for row in rows if row.reason == rows[0].reason]
    sessions, grids = (listing(dict.fromkeys(filter(None, (vars(row)[key] for row in alike)))) for key in _PLACES)
    place = ", ".join(filter(None, [rows[0].group, f"session {sessions}" if sessions else grids]))
    more = f" The like holds for {len(rows) - len(alike)} more." if len(rows) > len(alike) else ""
    return f"{place}: {rows[0].reason}{more}" if place else rows[0].reason


def withheld_listing(withheld: list[Withheld]) -> Listing:
    """A sentence for each diagnosis, with all that it is for. Those of whole groups and grids come first."""
    alike: dict[tuple[str | None, str], list[Withheld]] = {}
    for row in sorted(withheld, key=lambda row: (row.session is not None, row.grid is not None)):
        kind = row.reason if row.session is None else re.sub(r"\d+", "", row.reason)
        alike.setdefault((row.group, kind), []).append(row)
    return Listing("No estimate", [], [], notes=tuple(map(_diagnosis, alike.values())))
