"""Which trap a row means, by name or by position."""

from __future__ import annotations

import difflib
import re

import numpy as np
from scipy.spatial import cKDTree

from spatialcr.arrays import Array
from spatialcr.errors import listing
from spatialcr.read.formats.table import Table, each_distinct, groups_of
from spatialcr.read.formats.values import MISSING, is_missing
from spatialcr.study.session import UNKNOWN_TRAP
from spatialcr.wording import named

_MOST_NOTES = 20
_MOST_COMPARED = 5000


def loose(name: str) -> str:
    """A name without case, spaces or leading zeros.

    >>> loose("a 01"), loose("A1")
    ('a1', 'a1')
    """
    return re.sub(r"(?<!\d)0+(?=\d)", "", name.casefold().replace(" ", ""))


def _by_loose_name(known: Array) -> dict[str, int]:
    """Positions by loose name, for the names that stay distinct."""
    groups = groups_of(np.array([loose(name) for name in known], dtype=object))
    return {name: int(index[0]) for name, index in groups.items() if len(index) == 1}


def _unknown_message(name: str, known: Array, trap_source: str) -> str:
    near = difflib.get_close_matches(name[:60], known[:_MOST_COMPARED].tolist(), n=2, cutoff=0.5)
    hint = f" The nearest name{'s are' if len(near) > 1 else ' is'} {listing(near, True)}." if near else ""
    return f'trap "{name[:60]}" is not in {trap_source}.{hint} Correct these rows, or add the trap.'


def _exactly(names: Array, known: Array) -> Array:
    positions = {name: position for position, name in enumerate(known)}
    return each_distinct(names, lambda name: positions.get(name, UNKNOWN_TRAP), int)


def matched_loosely(names: Array, known: Array) -> Array:
    """Each name's position among the known, or -1. Case, spaces and leading zeros matter only where they must."""
    found = _exactly(names, known)
    pending = np.flatnonzero((found == UNKNOWN_TRAP) & ~is_missing(names))
    if len(pending):
        loosely = _by_loose_name(known)
        found[pending] = each_distinct(names[pending], lambda name: loosely.get(loose(name), UNKNOWN_TRAP), int)
    return found


def match_names(table: Table, names: Array, known: Array, trap_source: str) -> Array:
    """Each row's trap. A blank name is UNKNOWN_TRAP; so is an unknown one, with an error."""
    found = _exactly(names, known)
    pending = np.flatnonzero(found == UNKNOWN_TRAP)
    if not len(pending):
        return found
    found[pending] = matched_loosely(names[pending], known)
    by_name = {name: pending[at] for name, at in groups_of(names[pending]).items() if name.casefold() not in MISSING}
    message = f"the name differs from one in {trap_source} only in case, spaces or leading zeros; matched to it."
    table.note("info", "trap-spelling", message, pending[found[pending] != UNKNOWN_TRAP])
    unknown = [(name, rows) for name, rows in by_name.items() if found[rows[0]] == UNKNOWN_TRAP]
    for name, rows in unknown[:_MOST_NOTES]:
        table.note("error", "unknown-trap", _unknown_message(name, known, trap_source), rows)
    if rest := unknown[_MOST_NOTES:]:
        message = f"{len(rest)} more traps are not in {trap_source}. Check that the two files belong together."
        table.note("error", "unknown-trap", message, np.concatenate([rows for _, rows in rest]))
    return found


def snap(table: Table, xy: Array, swapped: Array, trap_xy: Array, within_m: float) -> Array:
    """The nearest trap to each row's position. One that is too far gets an error."""
    distance, nearest = cKDTree(trap_xy).query(np.nan_to_num([xy, swapped], posinf=1e12, neginf=-1e12))
    far, nearest = distance[0] > within_m, nearest[0]
    if far.any() and (distance[1, far] <= within_m).all() and distance[0, far].min() > np.ptp(trap_xy, axis=0).max():
        table.note("error", "bad-position", "its two coordinates seem to be swapped: exchange them.", far)
        return np.where(far, UNKNOWN_TRAP, nearest)
    message = (
        f"the capture is up to {distance[0].max():.1f} m from the nearest trap, and the limit is {within_m:.1f} m. "
        f"Correct its position or CRS, name its trap, or raise {named('snap_distance')}."
    )
    table.note("error", "far-from-trap", message, far)
    if not far.any():
        table.note("info", "snapped", f"captures were placed at their nearest trap, within {within_m:.1f} m.")
    return np.where(far, UNKNOWN_TRAP, nearest)
