"""Signs that a well-formed session was misread."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree

from spatialcr.arrays import Array
from spatialcr.errors import InputError, Level, listing
from spatialcr.geometry.barrier import NO_WAY_M, Barrier
from spatialcr.read.assembly.animals import SessionRows
from spatialcr.read.assembly.plan import SessionPlan, Tables
from spatialcr.read.assembly.sites import Site
from spatialcr.read.formats.table import Table
from spatialcr.read.meaning.dates import MOST_STRAY_DATES, STRAY_DATE
from spatialcr.study.session import MAIN_ROLES
from spatialcr.wording import named

_FEWEST_MOVERS = 5
_FAR_IN_USUAL_MOVES = 6
_FEWEST_PLACES_OF_A_NON_ANIMAL = 6
_CATCHES_EXPECTED_NEARBY = 7
_IDLE_SHARE = 0.25
_MOST_TRAPS_TESTED, _MOST_NEIGHBOURS = 300, 2000
_MOST_EFFORT_IN_A_NIGHT, _MOST_TIMES_THE_USUAL_EFFORT = 4, 30
_NIGHTLY_CATCH_SELDOM_MISSING = 3
_MOST_IN_A_TRAP, _MOST_SHARING_SINGLE_TRAPS = 2.0, 0.1


def _ranges(animal: Array, xy: Array) -> Array:
    """The diagonal of the box around each animal's captures."""
    low, high = np.full((animal.max() + 1, 2), np.inf), np.full((animal.max() + 1, 2), -np.inf)
    np.minimum.at(low, animal, xy)
    np.maximum.at(high, animal, xy)
    return np.hypot(*np.maximum(high - low, 0).T)


def _on_two_distant_grids(records: SessionRows, site: Site, rows: Array, range_m: Array) -> Array:
    """The animals that were caught farther apart than any grid is wide."""
    grids = site.traps.covariates.get("grid")
    if grids is None:
        return np.zeros(len(range_m), bool)
    grid, xy = pd.factorize(grids)[0], site.traps.xy
    if site.traps.shapes is not None:
        xy, shape = shapely.get_coordinates(site.traps.shapes, return_index=True)
        grid = grid[shape]
    widest_m = _ranges(grid, xy).max()
    jumps = range_m > max(2 * widest_m, 10 * site.spacing_m)
    where = rows[jumps[records.animal[rows]]]
    message = (
        f"tag {listing(pd.unique(records.tag[where]), quoted=True)} was caught on two distant grids, and counts as "
        "one animal that moved between them. Correct the tag or the trap. If each grid has its own series of tags, "
        "make each grid a session."
    )
    records.table.note("warning", "tag-on-two-grids", message, where)
    return jumps


def _check_movements(records: SessionRows, site: Site, rows: Array) -> None:
    animal, trap = records.animal[rows], records.trap[rows]
    xy = (
        site.traps.xy[trap]
        if records.xy is None
        else np.where(np.isnan(records.xy[rows]), site.traps.xy[trap], records.xy[rows])
    )
    range_m = _ranges(animal, xy)  # animals
    range_m[_on_two_distant_grids(records, site, rows, range_m)] = 0
    if np.count_nonzero(range_m) < _FEWEST_MOVERS:
        return
    usual_m = max(float(np.median(range_m[range_m > 0])), site.spacing_m)
    places = np.bincount(np.unique(animal * len(site.traps) + trap) // len(site.traps), minlength=len(range_m))
    array_m = float(np.hypot(*np.ptp(site.traps.spots(), axis=0)))
    is_everywhere = (places >= _FEWEST_PLACES_OF_A_NON_ANIMAL) & (range_m > max(3 * usual_m, 0.7 * array_m))
    is_everywhere &= places >= 2 * np.median(places[range_m > 0])
    where = rows[is_everywhere[animal]]
    message = (
        f"{listing(pd.unique(records.tag[where]), quoted=True)} was caught all over the array, as few animals are. "
        "If it is a word for an untagged animal, make it blank. If it is a code for a sprung trap, give it to "
        f"{named('trap_status')}, and if for an empty one, to {named('no_catch')}."
    )
    records.table.note("warning", "caught-everywhere", message, where)
    is_far = (range_m > _FAR_IN_USUAL_MOVES * usual_m) & ~is_everywhere
    where = rows[is_far[animal]]
    message = (
        f"animal {listing(pd.unique(records.tag[where]), quoted=True)} moved up to {range_m[is_far].max(initial=0):.0f}"
        f" m, where most moved about {usual_m:.0f} m. Check the tag and the trap: one slip can make ranges too wide."
    )
    records.table.note("warning", "far-movement", message, where)


def _check_crossings(records: SessionRows, site: Site, barrier: Barrier, rows: Array) -> None:
    """No centre could give a history with no way between its traps, and a long way round makes sigma too wide."""
    rows = rows[np.lexsort((records.occasion[rows], records.animal[rows]))]
    is_move = (np.diff(records.animal[rows]) == 0) & (np.diff(records.trap[rows]) != 0)
    start, end = rows[:-1][is_move], rows[1:][is_move]
    if not len(start):
        return
    xy = site.traps.xy[records.trap[end]]
    way_m = barrier.ways_from(site.traps.xy).pair_lengths_m(records.trap[start], xy)
    straight_m = np.hypot(*(xy - site.traps.xy[records.trap[start]]).T)
    usual_m = max(float(np.median(straight_m)), site.spacing_m)
    remedy = "Correct the tag or the trap. If animals do cross there, leave a gap in the barrier, or leave it out."
    is_shut, is_long = way_m >= NO_WAY_M, (way_m > _FAR_IN_USUAL_MOVES * usual_m) & (way_m > 2 * straight_m)
    for level, crosses, fault in (
        ("error", is_shut, "there is no way round near the traps"),
        ("warning", is_long & ~is_shut, f"the way round is far longer than the usual move of {usual_m:.0f} m"),
    ):
        where = np.append(start[crosses], end[crosses])
        tags = listing(pd.unique(records.tag[where]), quoted=True)
        message = f"animal {tags} was caught on both sides of the barrier, and {fault}. {remedy}"
        records.table.note(cast(Level, level), "crosses-barrier", message, where)


def _check_idle_traps(records: SessionRows, site: Site, rows: Array, effort: Array) -> None:
    """Were the catch spread evenly, under one trap in a thousand would have no animal among its neighbours."""
    used = np.flatnonzero(site.traps.with_role(*MAIN_ROLES) & effort.any(axis=1))
    first_rows = rows[np.unique(records.animal[rows], return_index=True)[1]]
    animals = int(np.isin(records.trap[first_rows], used).sum())
    neighbours = max(int(np.ceil(_CATCHES_EXPECTED_NEARBY * len(used) / max(animals, 1))), 9)
    if neighbours > min(len(used) / 2, _MOST_NEIGHBOURS):
        return
    tested = used[:: len(used) // _MOST_TRAPS_TESTED + 1]
    near = used[cKDTree(site.traps.xy[used]).query(site.traps.xy[tested], k=neighbours)[1]]
    has_caught = np.bincount(records.trap[rows], minlength=len(site.traps)) > 0
    is_idle = ~has_caught[near].any(axis=1)
    if is_idle.mean() >= _IDLE_SHARE:
        message = (
            f"{is_idle.mean():.0%} of the array caught nothing, around traps "
            f"{listing(site.traps.names[tested[is_idle]], quoted=True)}, while the rest caught {animals} animals. "
            "If those traps were not set in this session, density is too low: leave them out, or list the effort."
        )
        records.table.note("warning", "idle-traps", message)


def _check_effort(records: SessionRows, effort: Array, is_daily: bool) -> None:
    inputs, given = records.tables.inputs, effort[effort > 0]
    usual, days = float(np.median(given)), inputs.occasion_days or 1
    if (is_daily or records.tables.holds_animals) and usual > _MOST_EFFORT_IN_A_NIGHT * days:
        message = (
            f"a trap's usual effort is {usual:g} on each occasion, where one trap for one night is 1. Check that it "
            "is not in hours, or each trap's total."
        )
        records.table.note("warning", "effort-out-of-scale", message)
    elif given.max() > _MOST_TIMES_THE_USUAL_EFFORT * usual:
        message = f"one effort is {given.max():g}, where most are {usual:g}. Check for a slip, or a code for no data."
        records.table.note("warning", "effort-out-of-scale", message)


def _check_crowding(records: SessionRows, rows: Array, effort: Array) -> None:
    nights = float(np.maximum(effort[effort > 0], 1).sum())
    remedy = "Check for a column that tells grids or trips apart, and that the detectors are traps."
    if records.tables.holds_animals and len(rows) > _MOST_IN_A_TRAP * nights:
        message = f"there are {len(rows):,} captures in {nights:,.0f} trap nights, more than traps can hold. {remedy}"
        records.table.note("warning", "traps-overfull", message)
    elif records.tables.detector.fills:
        cell = records.trap[rows] * effort.shape[1] + records.occasion[rows]
        beyond_room = np.bincount(cell, minlength=effort.size) - np.ceil(effort.ravel())
        if np.maximum(beyond_room, 0).sum() > max(_MOST_SHARING_SINGLE_TRAPS * len(rows), 2):
            message = f"several animals share a trap on one night, which single-catch traps do not allow. {remedy}"
            records.table.note("warning", "traps-overfull", message, rows[beyond_room[cell] > 0])


def check(records: SessionRows, site: Site, effort: Array, is_daily: bool) -> None:
    """Add a finding for each sign. All of a session's groups are taken together."""
    is_a_search = site.traps.shapes is not None
    if effort.any() and not is_a_search:
        _check_effort(records, effort, is_daily)
    rows = np.flatnonzero(records.keep & (records.trap >= 0))
    if len(rows):
        _check_movements(records, site, rows)
        if site.barrier is not None:
            _check_crossings(records, site, site.barrier, rows)
    if len(rows) and not is_a_search and records.mark is None:
        _check_idle_traps(records, site, rows, effort)
    if not is_a_search:
        _check_crowding(records, rows[~records.are_sightings[rows]], effort)


@dataclass(frozen=True, kw_only=True)
class Length:
    """How long a session was. Unless that ``is_stated``, it is known from the captures alone."""

    session: str
    occasions: int
    captures: int
    is_stated: bool


def check_lengths(lengths: list[Length], tables: Tables) -> None:
    """Warn of sessions that may only seem short, since they catch so little that a night often has nothing."""
    counts = Counter(one.occasions for one in lengths)
    usual = max(counts, key=lambda occasions: (counts[occasions], occasions), default=0)
    short = [
        f'"{one.session}" ({one.occasions})'
        for one in lengths
        if not one.is_stated and one.occasions < usual and one.captures < _NIGHTLY_CATCH_SELDOM_MISSING * one.occasions
    ]
    if short and tables.inputs.occasions is None:
        remedy = f"Give {named('occasions')}"
        if tables.has_traps and tables.effort is None:
            remedy += f", or list the nights in {named('effort')}"
        message = (
            f"the usual session has {usual} occasions, but the captures show fewer for {listing(short)}. If nights "
            f"that caught nothing are missing, detection is too high. {remedy}."
        )
        tables.sheet.table.note("warning", "short-sessions", message)


def refuse_a_stray_date(plan: SessionPlan, sheet: Table, own: Table) -> None:
    """Raises InputError for a session that exists only because of a date whose year seems to be mistyped.

    It would count as a trip that caught almost nothing, years from the others, and that can reverse a trend.
    """
    if not plan.bout or len(plan.effort) or not 0 < len(own) <= MOST_STRAY_DATES:
        return
    message = (
        "this date alone would make a session, which is left out. Correct its year or, if traps were really set on "
        f"that night, list the nights in {named('effort')}."
    )
    stray = {(one.source, row) for one in sheet.findings if one.code == STRAY_DATE for row in one.rows}
    errors = own.findings_for("error", STRAY_DATE, message, np.arange(len(own)))
    if all((one.source, row) in stray for one in errors for row in one.rows):
        raise InputError(errors)
