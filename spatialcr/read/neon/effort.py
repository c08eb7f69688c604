"""The effort of each of a plot's traps on each night."""

from __future__ import annotations

import pandas as pd

from spatialcr.errors import Finding, listing
from spatialcr.read.meaning.dates import iso
from spatialcr.read.neon.positions import GRID
from spatialcr.read.neon.tables import Release

EFFORT = {"0": 0.0, "1": 0.0, "2": 0.5, "3": 1.0, "4": 1.0, "5": 1.0, "6": 1.0}
"""By trapStatus. A disturbed trap was working for an unknown part of the night, and counts as half."""
_KEY = ["session", "day", "trap"]
_SET_AND_EMPTY = "6"


def _stated(release: Release, nights: pd.DataFrame) -> pd.Series:
    """The effort of each trap night that has a status."""
    effort = nights["status"].str[:1].map(EFFORT)
    message = "trapStatus is not from 0 to 6, so the trap counts as not set."
    release.note("warning", "bad-status", message, nights[effort.isna()])
    is_station = nights["trap"].isin(GRID.names)
    release.note("info", "unknown-station", "the station is unknown, so the row adds no effort.", nights[~is_station])
    listed = nights.assign(effort=effort.astype(float).fillna(0))[is_station]
    message = "the trap is listed again for that night; the larger effort is used."
    release.note("info", "repeated-trap-night", message, listed[listed.duplicated(_KEY)])
    return listed.groupby(_KEY)["effort"].max()


def trap_nights(release: Release, nights: pd.DataFrame, captures: pd.DataFrame, planned: pd.DataFrame) -> pd.DataFrame:
    """One row for each trap on each night. A trap that caught an animal was set, whatever its status.

    A session with captures but no empty trap was filtered down to its captures. Its other traps count as set, on its
    ``planned`` nights too.
    """
    filtered = {*captures["session"]} - {*nights["session"][nights["status"].str[:1] == _SET_AND_EMPTY]}
    stated, caught = _stated(release, nights).to_dict(), captures[captures["trap"] != ""]
    caught_keys = list(zip(*(caught[name] for name in _KEY)))
    is_unset = [stated.get(key, key[0] in filtered) == 0 for key in caught_keys]
    message = "the trap is not listed as set, and is taken as set."
    release.note("warning", "capture-in-closed-trap", message, caught.loc[is_unset])
    stated.update(dict.fromkeys(caught_keys, 1.0))
    parts = (nights, captures, planned[planned["session"].isin(filtered)])
    every = sorted({night for part in parts for night in zip(part["session"], part["day"])})
    table = pd.DataFrame(
        [(session, trap, iso(day), stated.get((session, day, trap))) for session, day in every for trap in GRID.names],
        columns=["session", "trap", "date", "effort"],
    ).astype({"effort": float})
    is_assumed = table["effort"].isna() & table["session"].isin(filtered)
    if is_assumed.any():
        message = (
            f"Session {listing(pd.unique(table['session'][is_assumed]), quoted=True)} lists only captures, so its "
            "effort is unknown. Every trap is taken as set, and a night or a bout with no catch may be missing, which "
            "makes means too high. Import the whole of mam_pertrapnight if you can."
        )
        release.findings.append(Finding("warning", "effort-unknown", message))
        table.loc[is_assumed, "effort"] = 1.0
    if absent := int(table["effort"].isna().sum()):
        message = f"{absent:,} trap nights are not listed, and count as not set."
        release.findings.append(Finding("warning", "effort-not-listed", message))
    return table.fillna({"effort": 0.0})
