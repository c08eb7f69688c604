"""One cell or header of a clean study is spoiled. The study is read as before, or a message names that cell."""

import os
import random
import re
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from builders import design, grid_xy

from spatialcr import InputError
from spatialcr.operations.covariates import with_covariates_checked
from spatialcr.operations.models import EstimateOptions
from spatialcr.read.assembly.landscape import read_study_in_landscape
from spatialcr.secr.model.covariates import Vocabulary, by_term_name
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet

ROUNDS = int(os.environ.get("SPATIALCR_FUZZ_ROUNDS", 40))
GRIDS, TRIPS = {"North": 0, "Marsh": 400, "Ridge": 800}, {"spring": "2024-05-1", "autumn": "2024-10-2"}
EAST, NORTH, CRS = 500_000, 5_960_000, "EPSG:32634"
COVARIATES = {"bait", "slope", "weight", "sex", "rain", "moon", "wetness"}
"""A blank in one of these is a value that is not known, and no slip."""


@cache
def _clean_tables():
    rng, layout, xy = np.random.default_rng(3), design(grid_xy(4, 4), nights=3), grid_xy(4, 4)
    tables = {name: [] for name in ("traps", "captures", "effort", "sessions", "occasions", "schedule", "mask")}
    for grid, offset in GRIDS.items():
        names = np.array([f"{grid[0]}{name}" for name in layout.traps.names])
        place = {"x": xy[:, 0] + EAST + offset + 0.5, "y": xy[:, 1] + NORTH + 0.5}
        covariates = {"bait": ["oats", "peanut"] * 8, "slope": rng.uniform(1, 9, 16).round(1)}
        tables["traps"].append(pd.DataFrame({"grid": grid, "trap": names, **place, **covariates}))
        for trip, start in TRIPS.items():
            session, dates = f"{grid} {trip}", [f"{start}{day}" for day in (3, 4, 5)]
            sheet = capture_sheet(trap(layout, 90, Behaviour(sigma=9, g0=0.3), rng).session)
            number = pd.factorize(sheet.animal)[0]
            is_last = ~sheet.animal.duplicated(keep="last")
            captures = {
                "session": session,
                "grid": grid,
                "animal": [f"K{offset + 100 * (trip == 'spring') + 1010 + 3 * one}" for one in number],
                "date": np.array(dates)[sheet.occasion - 1],
                "trap": grid[0] + sheet.trap,
                "species": np.where(number % 3, "bank vole", "wood mouse"),
                "sex": np.where(number % 2, "female", "male"),
                "weight": 15.5 + number,
                "fate": np.where(is_last & (number % 5 == 0), "dead", "released"),
            }
            tables["captures"].append(pd.DataFrame(captures))
            nights = pd.DataFrame({"session": session, "date": dates})
            tables["effort"].append(nights.merge(pd.DataFrame({"trap": names, "effort": 1}), how="cross"))
            tables["occasions"].append(nights.assign(moon=rng.uniform(0.1, 0.9, 3).round(2)))
            tables["schedule"].append(pd.DataFrame({"grid": grid, "period": trip, "date": dates, "status": "trapped"}))
            tables["sessions"].append(
                pd.DataFrame(
                    {"session": [session], "period": trip, "rain": 10.5 + offset / 100 + len(tables["sessions"])}
                )
            )
        cells = grid_xy(9, 9) + [EAST + offset - 25, NORTH - 25]
        tables["mask"].append(
            pd.DataFrame({"x": cells[:, 0], "y": cells[:, 1], "wetness": rng.uniform(1, 9, 81).round(1)})
        )
    tables = {name: pd.concat(parts, ignore_index=True).astype(str) for name, parts in tables.items()}
    tables["habitat"] = pd.DataFrame(
        {"habitat": ["forest", "meadow"] * 6, "wetness": [str(2.5 + one) for one in range(12)]}
    )
    return tables


def _study(kind):
    """The tables and options of a study in which one kind of table counts."""
    tables = _clean_tables()
    options = {"crs": CRS, "by": "species", "model": ["D ~ rain; g0 ~ bait + slope + moon + sex + weight"]}
    kept = ["traps", "captures", "effort", "sessions", "occasions"]
    if kind == "schedule":
        own = {"traps": tables["traps"], "captures": tables["captures"].drop(columns="session"), kind: tables[kind]}
        return own, {"crs": CRS}
    if kind in ("mask", "habitat"):
        return {name: tables[name] for name in ("traps", "captures", kind)}, {"crs": CRS, "model": ["D ~ wetness"]}
    return {name: tables[name] for name in kept}, options


def _written(tables, folder):
    inputs = {}
    for name, table in tables.items():
        path = folder / f"{name}.csv"
        if name == "habitat":
            strips = [
                shapely.box(EAST - 200 + 100 * one, NORTH - 200, EAST - 100 + 100 * one, NORTH + 200)
                for one in range(12)
            ]
            inputs[name] = gpd.GeoDataFrame(table, geometry=strips, crs=CRS)
        else:
            table.to_csv(path, index=False)
            inputs[{"sessions": "session_covariates", "occasions": "occasion_covariates"}.get(name, name)] = path
    return inputs


def _as_lists(columns, names):
    found = by_term_name(columns)
    return [[str(value).casefold() for value in np.atleast_1d(found[name])] for name in names if name in found]


def _read(tables, options, folder):
    """All that a fit would be given, or None; and the messages that a user would see."""
    settings = EstimateOptions.checked({**_written(tables, folder), **options})
    try:
        study = read_study_in_landscape(settings, 0)
    except InputError as error:
        return None, error.findings
    try:
        study = with_covariates_checked(study, settings)
        for model in settings.models if study.sessions else ():
            Vocabulary(study.sessions, None).scopes(model)
    except InputError as error:
        return None, study.findings + error.findings
    contents = []
    for one in study.sessions:
        ground = one.landscape.values_at(one.traps.xy, ["wetness"])
        mask = one.landscape.given_mask
        arrays = [
            one.traps.xy,
            one.effort,
            *vars(one.captures).values(),
            *([] if mask is None else [mask.xy, *mask.values.values()]),
        ]
        covariates = (one.traps.covariates, one.animals.covariates, one.covariates, one.occasion_covariates, ground)
        labels = [str(label).casefold() for label in (one.name, one.group, one.grid, one.period, one.start_date)]
        contents.append(
            [
                labels,
                [array.tolist() for array in arrays if array is not None],
                [_as_lists(own, [*COVARIATES, "habitat"]) for own in covariates],
            ]
        )
    return sorted(contents), study.findings


def _transposed(text, rng):
    places = [
        found.start() for found in re.finditer(r"(?=[a-z]{2})", text) if text[found.start()] != text[found.start() + 1]
    ]
    at = rng.choice(places) if places else None
    return text if at is None else text[:at] + text[at + 1] + text[at] + text[at + 2 :]


def _as_a_date(text, form):
    return pd.Timestamp(text).strftime(form) if re.fullmatch(r"\d{4}-\d\d-\d\d", text) else text


SLIPS = {
    "capitals": lambda text, rng: text.upper(),
    "small letters": lambda text, rng: text.lower(),
    "blanks around": lambda text, rng: f" {text}\u00a0",
    "a blank doubled or lost": lambda text, rng: text.replace(" ", rng.choice(["  ", ""])),
    "letters transposed": _transposed,
    "a failed formula": lambda text, rng: rng.choice(["#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "########"]),
    "a remark": lambda text, rng: "see notes",
    "a doubt": lambda text, rng: text + "?",
    "a unit": lambda text, rng: text + " m" if re.fullmatch(r"[\d.]+", text) else text,
    "a decimal comma": lambda text, rng: text.replace(".", ","),
    "O for 0": lambda text, rng: text.replace("0", "O", 1),
    "emptied": lambda text, rng: "",
    "a date in another form": lambda text, rng: _as_a_date(
        text, rng.choice(["%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%d-%b"])
    ),
    "a date as its serial number": lambda text, rng: (
        text if text == _as_a_date(text, "") else str((pd.Timestamp(text) - pd.Timestamp("1899-12-30")).days)
    ),
    "the wrong year": lambda text, rng: text.replace("2024-", rng.choice(["2023-", "2042-"])),
    "a digit lost from a position": lambda text, rng: text[1:] if re.fullmatch(r"\d{6,}\.\d", text) else text,
}
HEADER_SLIPS = {
    **{name: SLIPS[name] for name in ("capitals", "blanks around", "letters transposed", "emptied")},
    "a letter doubled": lambda text, rng: text + text[-1] if len(text) > 3 else text,
    "a colon": lambda text, rng: text + ":",
}


def _spoiled(table, rng):
    """The table with one slip, what the slip was, its row from 0 or None for the header, and the text."""
    while True:
        header, row = rng.choice([*table]), None if rng.random() < 0.2 else rng.randrange(len(table))
        slip, make = rng.choice([*(HEADER_SLIPS if row is None else SLIPS).items()])
        before = header if row is None else table.at[row, header]
        after = make(before, rng)
        if after != before and not (
            slip == "emptied" and (header in COVARIATES or (row is not None and header == "fate"))
        ):
            break
    if row is None:
        return (
            table.rename(columns={header: after}),
            f"{slip} in {header}",
            None,
            after or f"column {[*table].index(header) + 1}",
        )
    spoiled = table.copy()
    spoiled.at[row, header] = after
    return spoiled, f"{slip} in {header}", row, after


@pytest.mark.slow
@pytest.mark.parametrize("kind", _clean_tables())
def test_one_spoiled_cell_or_header(tmp_path, kind):
    tables, options = _study(kind)
    clean, findings = _read(tables, options, tmp_path)
    assert len(clean) >= len(GRIDS) * len(TRIPS)
    assert not [one for one in findings if one.level != "info" and one.code != "species-pooled"]
    unchanged, unnoticed = 0, []
    for seed in range(ROUNDS):
        table, slip, row, text = _spoiled(tables[kind], random.Random(seed))
        result, findings = _read({**tables, kind: table}, options, tmp_path)
        serious = [one for one in findings if one.level != "info"]
        if row is None:
            is_named = any(text.strip().casefold() in one.message.casefold() for one in serious)
        else:
            number = row + (1 if kind == "habitat" else 2)
            is_named = any(
                (one.source or "").startswith(kind) and number in one.rows and len(one.rows) < 10 for one in serious
            )
            is_named = is_named or (len(text) > 2 and any(f'"{text}"' in one.message for one in serious))
        unchanged += result == clean
        if result != clean and not is_named:
            unnoticed.append(f"seed {seed}: {slip}, {text!r}: {[str(one)[:150] for one in serious[:2]]}")
    assert not unnoticed, "\n".join(unnoticed)
    assert 0 < unchanged < ROUNDS
