"""A Camera Trap Data Package as traps, captures and effort. Every observation is kept or named in a finding."""

from __future__ import annotations

import datetime as dt
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import Finding, InputError, listing, refusal
from spatialcr.geometry.stations import nearest_gaps
from spatialcr.read.converted import Converted
from spatialcr.read.formats import sources, values
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import Table, blank_column, combined, each_distinct, groups_of
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.dates import SECONDS_IN_A_DAY, iso, local_zone
from spatialcr.read.meaning.deployments import Spans
from spatialcr.read.meaning.points import read_points

UNIDENTIFIED = "unidentified"
_DEPLOYMENT_FIELDS = ("deploymentID", "latitude", "longitude", "deploymentStart", "deploymentEnd")
_OBSERVATION_FIELDS = ("deploymentID", "observationType", "eventStart")
_OLDER_NAMES = {"deploymentStart": "start", "deploymentEnd": "end", "eventStart": "timestamp", "eventID": "sequenceID"}
_TRAP_COVARIATES = {"habitat": "habitat", "feature": "featureType", "bait": "baitUse"}
_SAME_PLACE_DEGREES = 1e-4
_UNCERTAIN_M = 100
_COARSE_IN_SPACINGS = 0.2
_M_IN_A_DEGREE = 111_000
_DESCRIPTION = "datapackage.json"


def _cells(table: Table, field: str) -> Array:
    """A field under its name in version 1 of the standard, or its older one."""
    cells = table.columns.get(field, table.columns.get(_OLDER_NAMES.get(field, field), blank_column(len(table))))
    return np.where(np.isin(cells, ["NA", "NaN", "nan"]), "", cells)


def _has(table: Table, fields: tuple[str, ...]) -> bool:
    return all(field in table.columns or _OLDER_NAMES.get(field) in table.columns for field in fields)


def _is_wanted(name: str) -> bool:
    return name.lower().endswith((".csv", ".csv.gz")) and (
        "deployments" in name.lower() or "observations" in name.lower()
    )


def _two_tables(files: list[Any]) -> tuple[Table, Table]:
    """The deployments and the observations. A datapackage.json stands for its folder."""
    given = [Path(one).parent if sources.is_path(one) and str(one).endswith(".json") else one for one in files]
    tables = [table for one in given for table in sources.tables_in(one, _is_wanted, limits.CAPTURE_ROWS)]
    chosen = []
    for name, fields in (("deployments", _DEPLOYMENT_FIELDS), ("observations", _OBSERVATION_FIELDS)):
        found = [table for table in tables if _has(table, fields)]
        if len(found) != 1:
            problem = f"{len(found)} tables have" if found else "No table has"
            message = f"{problem} the fields {listing(fields)}. Give one package's folder, with its {name}.csv."
            raise refusal("missing-table", message)
        chosen.append(found[0])
    return chosen[0], chosen[1]


def _descriptions(given: Any) -> Iterator[Path]:
    """Any datapackage.json that is given, or is in a folder or zip that is."""
    path = Path(given) if sources.is_path(given) else None
    if path is not None and path.suffix.lower() == ".zip":
        with sources.unzipped(path, lambda name: name.endswith(_DESCRIPTION)) as files:
            yield from files
    elif path is not None:
        yield from path.rglob(_DESCRIPTION) if path.is_dir() else filter(Path.is_file, [path.with_name(_DESCRIPTION)])


def _precision_findings(files: list[Any], lon_lat: Array) -> list[Finding]:
    """Publishers round the positions of rare species, and say so in the package's description."""
    for path in (path for given in files for path in _descriptions(given)):
        try:
            precision_m = (
                float(json.loads(sources.existing_file(path).read_bytes())["coordinatePrecision"]) * _M_IN_A_DEGREE
            )
        except (ValueError, KeyError, TypeError, RecursionError, OverflowError, InputError):
            continue
        level = lon_lat * [math.cos(math.radians(lon_lat[0, 1])), 1] * _M_IN_A_DEGREE
        gaps_m = nearest_gaps(level)[0]
        if precision_m > min(
            _UNCERTAIN_M, _COARSE_IN_SPACINGS * float(np.median(gaps_m)) if len(gaps_m) > 1 else math.inf
        ):
            message = (
                f"its coordinatePrecision says that positions were rounded to about {precision_m:,.0f} m, which "
                "distorts the animals' moves and so the density. Ask its publisher for the exact positions."
            )
            return [Finding("warning", "uncertain-position", message, _DESCRIPTION)]
    return []


def _stamp(text: str) -> dt.datetime | None:
    from dateutil.parser import isoparse

    try:
        moment = isoparse(text)
        return moment if moment.utcoffset() is not None and 1900 < moment.year < 2200 else None
    except (ValueError, OverflowError):
        return None


def _stamps(table: Table, field: str) -> Array:
    stamps = each_distinct(_cells(table, field), _stamp)
    message = f"{field} is not a time with its offset from UTC. Write it as 2024-04-03T21:30:00+02:00."
    table.note("error", "bad-date", message, pd.isna(stamps))
    return stamps


def _local_days(stamps: Array, zones: Array) -> Array:
    """Local times as day numbers with a fraction."""
    local = [stamp.astimezone(zone) for stamp, zone in zip(stamps, zones)]
    seconds = [3600 * one.hour + 60 * one.minute + one.second for one in local]
    return np.array([one.toordinal() for one in local], float) + np.array(seconds, float) / SECONDS_IN_A_DAY


def _stop_at_errors(*tables: Table) -> None:
    findings = [finding for table in tables for finding in table.findings]
    if any(finding.level == "error" for finding in findings):
        raise InputError(findings)


@dataclass(frozen=True, kw_only=True)
class _Deployments:
    """Each has a value for each deployment. ``start`` and ``end`` are in local days."""

    table: Table
    station: Array
    lon_lat: Array  # deployments × 2
    zone: Array
    start: Array
    end: Array


def _stations(table: Table, lon_lat: Array) -> Array:
    """Each deployment's location. One name at several places is several stations."""
    names = _cells(table, "deploymentID")
    for field in ("locationID", "locationName"):
        names = np.where(_cells(table, field) != "", _cells(table, field), names)
    is_moved = np.zeros(len(names), bool)
    for name, rows in groups_of(names).items():
        number = 1
        while len(rows := rows[np.abs(lon_lat[rows] - lon_lat[rows[0]]).max(axis=1) > _SAME_PLACE_DEGREES]):
            number += 1
            names[rows], is_moved[rows] = f"{name} ({number})", True
    table.note("warning", "moved-station", "the location is at a new place here, and is a new station.", is_moved)
    return names


def _read_deployments(table: Table, timezone: str | None) -> _Deployments:
    """Days are those of the named zone, else of a deployment's own offset, else of sun time."""
    if not len(table):
        raise table.refusal("empty-file", "there are no deployments in it. Add one row for each.")
    points = read_points(Columns(table), None)
    assert points is not None
    starts, ends = _stamps(table, "deploymentStart"), _stamps(table, "deploymentEnd")
    is_repeated = pd.Series(_cells(table, "deploymentID")).duplicated(keep=False).to_numpy()
    table.note("error", "repeated-deployment", "the deploymentID is used twice. Give each its own.", is_repeated)
    _stop_at_errors(table)
    site_zone = local_zone(timezone, float(np.median(points.xy[:, 0])))
    zone = np.array([start.tzinfo if start.utcoffset() and not timezone else site_zone for start in starts], object)
    start, end = _local_days(starts, zone), _local_days(ends, zone)
    table.note("error", "bad-date", "the end is before the start. Exchange or correct them.", end < start)
    _stop_at_errors(table)
    has_issues = each_distinct(_cells(table, "timestampIssues"), lambda text: text.casefold() in ("true", "1"), bool)
    table.note("warning", "timestamp-issues", "its times are marked as unreliable, but were used.", has_issues)
    uncertainty_m = values.parse_numbers(_cells(table, "coordinateUncertainty"), ".")
    if uncertainty_m is not None:
        message = f"the position is uncertain by over {_UNCERTAIN_M} m. If it was rounded, use the exact one."
        table.note("warning", "uncertain-position", message, uncertainty_m > _UNCERTAIN_M)
    station = _stations(table, points.xy)
    return _Deployments(table=table, station=station, lon_lat=points.xy, zone=zone, start=start, end=end)


def _traps(deployments: _Deployments) -> gpd.GeoDataFrame:
    first = np.sort(np.unique(deployments.station, return_index=True)[1])
    columns = {name: _cells(deployments.table, field)[first] for name, field in _TRAP_COVARIATES.items()}
    return gpd.GeoDataFrame(
        {"trap": deployments.station[first], **{name: cells for name, cells in columns.items() if any(cells)}},
        geometry=shapely.points(deployments.lon_lat[first]),
        crs="EPSG:4326",
    )


def _effort(deployments: _Deployments) -> pd.DataFrame:
    """The share of each day for which each station ran. Two cameras at one station count once."""
    source = deployments.table.source
    days = Spans(np.arange(len(deployments.start)), deployments.start, deployments.end).by_day(source)
    days["trap"] = deployments.station[days["row"]]
    every = pd.MultiIndex.from_product([pd.unique(deployments.station), np.unique(days["day"])], names=["trap", "day"])
    if len(every) > limits.EFFORT_ROWS:
        raise too_many(source, "stations times days", limits.EFFORT_ROWS)
    table = days.groupby(["trap", "day"])["share"].sum().reindex(every, fill_value=0.0).reset_index()
    effort = np.minimum(np.ceil(table["share"].round(8) * 1e4) / 1e4, 1.0)
    return pd.DataFrame({"trap": table["trap"], "date": table["day"].map(iso), "effort": effort})


def _is_told_already(table: Table) -> Array:
    """True for a picture's row whose event has a row already, unless it is the first to name some individual."""
    deployment, event, animal = (_cells(table, field) for field in ("deploymentID", "eventID", "individualID"))
    is_picture = _cells(table, "observationLevel") == "media"
    order = np.argsort(is_picture, kind="stable")
    is_repeat = np.zeros(len(table), bool)
    is_repeat[order] = pd.Series(combined(deployment, event, animal)[order]).duplicated().to_numpy()
    of_event = pd.Series(combined(deployment, event))
    is_repeat |= (animal == "") & of_event.isin({*of_event[~is_picture]}).to_numpy()
    of_animal = pd.Series(combined(deployment, animal))
    is_in_some_event = of_animal.isin({*of_animal[~is_picture]}).to_numpy()
    return is_picture & np.where(event == "", is_in_some_event, is_repeat)


def _animal_rows(table: Table) -> Table:
    """One row for each animal in each event."""
    is_animal = _cells(table, "observationType") == "animal"
    table.note("info", "not-an-animal", "the observation is not of an animal, and is left out.", ~is_animal)
    table = table.take(is_animal)
    is_told = _is_told_already(table)
    table.note("info", "same-visit", "the picture is part of an event that has a row already.", is_told)
    return table.take(~is_told)


def _captures(table: Table, deployments: _Deployments) -> pd.DataFrame:
    deployment = pd.Index(_cells(deployments.table, "deploymentID")).get_indexer(_cells(table, "deploymentID"))
    message = f"its deploymentID is not in {deployments.table.source}. Correct it, or add the deployment."
    table.note("error", "unknown-trap", message, deployment < 0)
    stamps = _stamps(table, "eventStart")
    _stop_at_errors(deployments.table, table)
    when = _local_days(stamps, deployments.zone[deployment])
    is_within = (deployments.start[deployment] <= when) & (when <= deployments.end[deployment])
    message = "the observation is outside its deployment's dates, and is left out. Check the camera's clock."
    table.note("warning", "capture-in-closed-trap", message, ~is_within)
    animal = _cells(table, "individualID")
    message = "there is no individualID, so estimates leave the observation out."
    table.note("warning" if not any(animal) else "info", "untagged", message, is_within & (animal == ""))
    local = [stamp.astimezone(zone) for stamp, zone in zip(stamps, deployments.zone[deployment])]
    columns = {
        "animal": np.where(animal == "", UNIDENTIFIED, animal),
        "date": [one.date().isoformat() for one in local],
        "time": [one.strftime("%H:%M:%S") for one in local],
        "trap": deployments.station[deployment],
        "species": _cells(table, "scientificName"),
        "sex": _cells(table, "sex"),
        "life_stage": _cells(table, "lifeStage"),
        "uid": _cells(table, "observationID"),
    }
    return pd.DataFrame(columns)[is_within].sort_values(["date", "time"], kind="stable", ignore_index=True)


def convert(files: list[Any], timezone: str | None) -> tuple[Converted, list[Finding], int]:
    """The three tables, the findings, and how many observations were read."""
    deployment_table, observations = _two_tables(files)
    deployments = _read_deployments(deployment_table, timezone)
    captures = _captures(_animal_rows(observations), deployments)
    tables = Converted(_traps(deployments), captures, _effort(deployments))
    findings = deployment_table.findings + observations.findings + _precision_findings(files, deployments.lon_lat)
    return tables, findings, len(observations)
