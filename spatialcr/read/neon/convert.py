"""A NEON release as traps, captures and effort. A record that is left out is named in a finding."""

from __future__ import annotations

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialcr.arrays import Array
from spatialcr.errors import Finding, InputError, Level, listing
from spatialcr.read.formats.table import Table
from spatialcr.read.meaning.dates import Calendar, iso, read_moments
from spatialcr.read.neon.positions import GRID, WGS84, trap_positions
from spatialcr.read.neon.tables import Release

EFFORT = {"0": 0.0, "1": 0.0, "2": 0.5, "3": 1.0, "4": 1.0, "5": 1.0, "6": 1.0}
"""By trapStatus. A disturbed trap was working for an unknown part of the night, and counts as half."""
_FATES = {"dead": "dead", **dict.fromkeys(("", "released", "processed", "escaped", "nontarget"), "released")}
_STAND_IN_TAG = r"\.[O0]+\d{1,3}[A-JX](?:10|[1-9X])$"
"""Older releases give untagged animals an ID such as NEON.MAM.D01.O001F1: every shrew in trap F1 of plot 001."""
_LONGEST_PAUSE_IN_A_BOUT_DAYS = 7
_ORIGINS: dict[str, tuple[Level, str, str]] = {
    "centre": ("info", "positions-from-centre", "has only its centre, so its traps were laid out around that"),
    "irregular": ("warning", "irregular-plot", "has traps over 5 m off a regular grid. Check the traps layer"),
}


@dataclass(frozen=True)
class Converted:
    """The three tables that ``estimate`` reads."""

    traps: gpd.GeoDataFrame
    captures: pd.DataFrame
    effort: pd.DataFrame


def _without(release: Release, records: pd.DataFrame, unfit: pd.Series, code: str, cause: str) -> pd.DataFrame:
    release.note("warning", code, f"{cause}, so the row is left out.", records[unfit])
    return records[~unfit]


def _usable(release: Release, records: pd.DataFrame) -> pd.DataFrame:
    """Records with a plot and a date, each once."""
    days = np.zeros(len(records), int)
    for source, at in records.groupby("source").indices.items():
        dates = records["date"].iloc[at].str.replace(r"T.*", "", regex=True).to_numpy(object)
        days[at] = read_moments(Table(source, {}, records["row"].to_numpy()[at]), dates, Calendar()).night
    records = records.assign(day=days, trap=records["trap"].str.upper())
    records = _without(
        release, records, (days == 0) | (records["plot"] == ""), "incomplete-row", "the plot or the date is missing"
    )
    repeated = records.duplicated(["uid", "plot", "day", "trap", "animal"]) & (records["uid"] != "")
    return _without(release, records, repeated, "repeated-row", "its uid was read before")


def _sessions(release: Release, records: pd.DataFrame) -> pd.Series:
    """The session of each plot and day. With no eventID, a pause of over a week starts a new bout."""
    by_night = release.plot_nights.query("night != ''").drop_duplicates("night").set_index("night")["bout"]
    bouts = records["bout"].where(records["bout"] != "", records["night"].map(by_night.to_dict()))
    days = bouts.mask(bouts == "").groupby([records["plot"], records["day"]]).first().rename("bout").reset_index()
    run = ((days["day"].diff() > _LONGEST_PAUSE_IN_A_BOUT_DAYS) | (days["plot"] != days["plot"].shift())).cumsum()
    days["bout"] = days["bout"].astype(object).where(days["bout"].notna(), days["bout"].groupby(run).transform("first"))
    if (unnamed := days["bout"].isna()).any():
        message = f"{unnamed.sum()} plot nights have no eventID, so dates were used. Add mam_perplotnight."
        release.findings.append(Finding("info", "bouts-from-dates", message))
        days.loc[unnamed, "bout"] = days["day"].groupby(run).transform("min")[unnamed].map(iso)
    return pd.Series(
        [f"{plot} {bout}" for plot, bout in zip(days["plot"], days["bout"])],
        pd.MultiIndex.from_frame(days[["plot", "day"]]),
        object,
        "session",
    )


def _plots(release: Release, records: pd.DataFrame) -> dict[str, tuple[Array, str]]:
    """The positions of each plot's traps, and its commonest land cover."""
    plots, origins = {}, dict[str, list[str]]()
    for plot, own in records.groupby("plot"):
        if placed := trap_positions(own):
            plots[plot] = placed[0], next(iter(own["habitat"][own["habitat"] != ""].mode()), "")
            origins.setdefault(placed[1], []).append(plot)
    for origin, (level, code, words) in _ORIGINS.items():
        if origin in origins:
            release.findings.append(Finding(level, code, f"Plot {listing(origins[origin])} {words}."))
    return plots


def _effort(release: Release, nights: pd.DataFrame, captures: pd.DataFrame) -> pd.DataFrame:
    """One row for each trap on each night. A trap that caught an animal was set, whatever its status."""
    key, effort = ["session", "day", "trap"], nights["status"].str[:1].map(EFFORT)
    release.note(
        "warning", "bad-status", "trapStatus is not from 0 to 6, so the trap counts as not set.", nights[effort.isna()]
    )
    is_station = nights["trap"].isin(GRID.names)
    release.note("info", "unknown-station", "the station is unknown, so the row adds no effort.", nights[~is_station])
    listed, caught = nights.assign(effort=effort.fillna(0).astype(float))[is_station], captures[captures["trap"] != ""]
    repeats = listed[listed.duplicated(key)]
    release.note(
        "info", "repeated-trap-night", "the trap is listed again for that night; the larger effort is used.", repeats
    )
    stated = listed.groupby(key)["effort"].max()
    unset = ~(caught.join(stated, on=key)["effort"] > 0)
    release.note(
        "warning", "capture-in-closed-trap", "the trap is not listed as set, and is taken as set.", caught[unset]
    )
    merged = pd.concat([listed[[*key, "effort"]], caught[key].assign(effort=1.0)]).groupby(key)["effort"].max()
    every = pd.concat([nights, captures])[key[:2]].drop_duplicates().sort_values(key[:2])
    table = every.merge(pd.DataFrame({"trap": GRID.names}), how="cross").join(merged, on=key)
    if absent := int(table["effort"].isna().sum()):
        release.findings.append(
            Finding("warning", "effort-not-listed", f"{absent:,} trap nights are not listed, and count as not set.")
        )
    return pd.DataFrame(
        {
            "session": table["session"],
            "trap": table["trap"],
            "date": table["day"].map(iso),
            "effort": table["effort"].fillna(0),
        }
    )


def _aliases(captures: pd.DataFrame) -> list[str]:
    """The tag that replacedTag names, by its ending. Often it names only an ear."""
    tags = [tag for tag in pd.unique(captures["animal"]) if tag]
    ends = {
        end: [tag for tag in tags if tag.endswith(end)]
        for end in {*captures["replaced"]}
        if sum(map(str.isdigit, end)) > 2
    }
    found = [ends.get(end, []) for end in captures["replaced"]]
    return [one[0] if len(one) == 1 and one[0] != own else "" for one, own in zip(found, captures["animal"])]


def _captures(release: Release, captures: pd.DataFrame) -> pd.DataFrame:
    fate = captures["fate"].str.lower().map(_FATES)
    release.note(
        "warning", "bad-fate", "the fate is not one of NEON's, and is taken as released.", captures[fate.isna()]
    )
    is_stand_in = captures["animal"].str.contains(_STAND_IN_TAG)
    message = "the ID is made of a plot and a station, and is not a tag, so the animal counts as untagged."
    release.note("info", "stand-in-tag", message, captures[is_stand_in])
    notes = (
        ("unknown-station", "the station is unknown. The capture counts for abundance, but not for position.", "trap"),
        ("untagged", "the animal has no tag. It counts if it died, and is otherwise left out of estimates.", "animal"),
        ("no-species", "there is no taxonID, so an estimate by species leaves the capture out.", "species"),
    )
    for code, message, column in notes:
        release.note("info", code, message, captures[captures[column] == ""])
    captures = captures.assign(animal=captures["animal"].mask(is_stand_in, ""))
    table = captures.assign(date=captures["day"].map(iso), fate=fate.fillna("released"), alias=_aliases(captures))
    return table.sort_values(["session", "day"], kind="stable")[
        ["session", "animal", "date", "trap", "species", "fate", "alias", "sex", "life_stage", "weight", "uid"]
    ]


def convert(release: Release) -> Converted:
    """Each plot and bout becomes a session."""
    nights, captures = _usable(release, release.nights), _usable(release, release.captures)
    plots = _plots(release, pd.concat([nights, captures], ignore_index=True))
    cause = "no row of this plot has a position"
    nights, captures = (
        _without(release, part, ~part["plot"].isin(plots), "no-position", cause) for part in (nights, captures)
    )
    if not len(nights):
        raise InputError(
            [Finding("error", "no-position", "No plot has both trap nights and a position."), *release.findings]
        )
    sessions = _sessions(release, pd.concat([nights, captures], ignore_index=True))
    nights, captures = (part.join(sessions, on=["plot", "day"]) for part in (nights, captures))
    captures["trap"] = captures["trap"].where(captures["trap"].isin(GRID.names), "")
    names = sorted({(session, plot) for (plot, _), session in sessions.items()})
    columns = {
        "session": np.repeat([session for session, _ in names], len(GRID.names)),
        "trap": GRID.names * len(names),
        "plot": np.repeat([plot for _, plot in names], len(GRID.names)),
        "habitat": np.repeat([plots[plot][1] for _, plot in names], len(GRID.names)),
    }
    traps = gpd.GeoDataFrame(
        columns, geometry=shapely.points(np.vstack([plots[plot][0] for _, plot in names])), crs=WGS84
    )
    effort = _effort(release, nights, captures)
    return Converted(traps, _captures(release, captures).reset_index(drop=True), effort.reset_index(drop=True))
