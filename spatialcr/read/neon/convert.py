"""A NEON release as traps, captures and effort. A record that is left out is named in a finding."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialcr.errors import Finding, InputError, Level, listing
from spatialcr.read.converted import Converted
from spatialcr.read.formats.table import Table
from spatialcr.read.meaning.dates import Calendar, iso, order_shown, read_moments
from spatialcr.read.neon.effort import trap_nights
from spatialcr.read.neon.positions import GRID, WGS84, trap_positions
from spatialcr.read.neon.tables import Release

_RELEASED = ("", "released", "processed", "not processed", "escaped", "nontarget")
_FATES = {"dead": "dead", **dict.fromkeys(_RELEASED, "released")}
_STAND_IN_TAG = r"(?:^|\.)(?:[O0]+\d{1,3}[A-JX](?:10|[1-9X])(?:\d{8})?(?:\.\d+)?|UNABLE)$"
"""An untagged animal's ID is a plot and a station, as in NEON.MAM.D01.O001F1, and in later years a date too."""
_LONGEST_PAUSE_IN_A_BOUT_DAYS = 7
_ORIGINS: dict[str, tuple[Level, str, str]] = {
    "centre": ("info", "positions-from-centre", "has only its centre, so its traps were laid out around that"),
    "unknown": ("warning", "place-unknown", "has no position, so it is kept on a grid of its own, off the map"),
    "irregular": ("warning", "irregular-plot", "has traps over 5 m off a regular grid. Check the traps layer"),
}


def _without(release: Release, records: pd.DataFrame, unfit: pd.Series, code: str, cause: str) -> pd.DataFrame:
    release.note("warning", code, f"{cause}, so the row is left out.", records[unfit])
    return records[~unfit]


def _with_days(records: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """The records with a day number, which is 0 if the date cannot be read."""
    days = np.zeros(len(records), int)
    for source, at in records.groupby("source").indices.items():
        dates = records["date"].iloc[at].str.replace(r"T.*", "", regex=True).to_numpy(object)
        days[at] = read_moments(Table(source, {}, records["row"].to_numpy()[at]), dates, calendar).night
    return records.assign(day=days, trap=records["trap"].str.upper())


def _usable(release: Release, records: pd.DataFrame) -> pd.DataFrame:
    """Records with a plot and a date, each once."""
    records = _without(
        release,
        records,
        (records["day"] == 0) | (records["plot"] == ""),
        "incomplete-row",
        "the plot or the date is missing",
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


def _traps(release: Release, records: pd.DataFrame) -> gpd.GeoDataFrame:
    """Each session's stations, with the plot's commonest land cover. A plot of unknown place has local_x and _y."""
    parts, origins = [], dict[str, list[str]]()
    for plot, own in records.groupby("plot"):
        lon_lat, origin = trap_positions(own) or (None, "unknown")
        origins.setdefault(origin, []).append(plot)
        habitat = next(iter(own["habitat"][own["habitat"] != ""].mode()), "")
        stations = pd.DataFrame({"trap": GRID.names, "plot": plot, "habitat": habitat})
        stations["geometry"] = None if lon_lat is None else shapely.points(lon_lat)
        if lon_lat is None:
            stations[["local_x", "local_y"]] = GRID.xy
        parts.append(pd.DataFrame({"session": sorted({*own["session"]})}).merge(stations, how="cross"))
    for origin, (level, code, words) in _ORIGINS.items():
        if origin in origins:
            release.findings.append(Finding(level, code, f"Plot {listing(origins[origin])} {words}."))
    return gpd.GeoDataFrame(pd.concat(parts, ignore_index=True), geometry="geometry", crs=WGS84)


def _nights_without_rows(release: Release, records: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """The nights that mam_perplotnight adds to the bouts that have records."""
    planned = _with_days(release.plot_nights[release.plot_nights["impractical"].isin(["", "OK"])], calendar)
    planned = planned.assign(session=planned["plot"] + " " + planned["bout"])
    return planned[planned["session"].isin(records["session"]) & (planned["day"] > 0)]


def _aliases(captures: pd.DataFrame) -> pd.Series:
    """The tag at the same site that replacedTag names, by its ending. Often it names only an ear."""
    aliases = pd.Series("", index=captures.index, dtype=object)
    for _, own in captures.groupby(captures["plot"].str.replace(r"_.*", "", regex=True)):
        tags = [tag for tag in pd.unique(own["animal"]) if tag]
        for end, rows in own[own["replaced"].str.count(r"\d") > 2].groupby("replaced"):
            found = [tag for tag in tags if tag.endswith(end)]
            if len(found) == 1:
                aliases[rows.index[rows["animal"] != found[0]]] = found[0]
    return aliases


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


def convert(release: Release, date_order: str | None = None) -> Converted:
    """Each plot and bout becomes a session."""
    dates = np.concatenate([pd.unique(part["date"]) for part in (release.nights, release.captures)]).astype(object)
    calendar = Calendar(order=date_order or order_shown(dates))
    nights, captures = (_usable(release, _with_days(part, calendar)) for part in (release.nights, release.captures))
    records = pd.concat([part for part in (nights, captures) if len(part)] or [nights], ignore_index=True)
    if not len(records):
        raise InputError([Finding("error", "incomplete-row", "No row has a plot and a date."), *release.findings])
    sessions = _sessions(release, records)
    nights, captures, records = (part.join(sessions, on=["plot", "day"]) for part in (nights, captures, records))
    captures["trap"] = captures["trap"].where(captures["trap"].isin(GRID.names), "")
    traps = _traps(release, records)
    effort = trap_nights(release, nights, captures, _nights_without_rows(release, records, calendar))
    return Converted(traps, _captures(release, captures).reset_index(drop=True), effort)
