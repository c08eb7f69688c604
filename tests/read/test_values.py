"""Values that are not what they seem. Each gives what the tidy files give, or a message that names the cause."""

import datetime as dt
import gzip
import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from builders import cli, codes, design, grid_xy, small_study, trap_frame, whole
from test_camtrap_dp import DEPLOYMENTS, OBSERVATIONS

import spatialcr
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet

TRAPS, SHEET = small_study()
SHEET = SHEET.drop(columns="fate")
CRS, EAST, NORTH = "EPSG:32634", 500_000, 5_960_000
PLACED = TRAPS.assign(x=TRAPS.x + EAST, y=TRAPS.y + NORTH)
TRIPS = pd.concat(
    [small_study(seed)[1].assign(session=name) for seed, name in enumerate(["first", "second", "third"])],
    ignore_index=True,
)


def density(traps=TRAPS, captures=SHEET, **options):
    return whole(spatialcr.estimate(traps, captures, method="secr", **options), "secr").density_per_ha


def sessions(traps=TRAPS, captures=SHEET, keys=("occasions", "trap_nights", "animals", "captures"), **options):
    checked = spatialcr.check(traps, captures, **options)
    assert checked.sessions, checked.findings
    return [tuple(one[key] for key in keys) for one in checked.sessions]


def finding(code, traps=TRAPS, captures=SHEET, **options):
    (found,) = [one for one in spatialcr.check(traps, captures, **options).findings if one.code == code]
    return found


def refused(operation, *arguments, **options):
    with pytest.raises(spatialcr.InputError) as error:
        operation(*arguments, **options)
    return str(error.value)


def write_raster(path, values, west, north, cell, **profile):
    transform = rasterio.Affine(cell, 0, west, 0, -cell, north)
    height, width = values.shape
    with rasterio.open(path, "w", "GTiff", width, height, 1, CRS, transform, values.dtype, **profile) as raster:
        raster.write(values, 1)
    return path


@pytest.mark.parametrize(
    ("headers", "metres", "options"),
    [
        (("X (km)", "Y (km)"), 1000, {}),
        (("UTM_X_km", "UTM_Y_km"), 1000, {"crs": CRS}),
        (("Easting [ft]", "Northing [ft]"), 0.3048, {}),
        (("x", "y"), 1000, {"coordinate_unit": "km"}),
    ],
)
def test_coordinates_in_another_unit(headers, metres, options):
    traps = pd.DataFrame({"trap": PLACED.trap, headers[0]: PLACED.x / metres, headers[1]: PLACED.y / metres})
    assert density(traps, **options) == pytest.approx(density(), rel=2e-3)


def test_a_unit_in_the_row_under_the_header(tmp_path):
    rows = TRAPS.assign(x=TRAPS.x / 1000, y=TRAPS.y / 1000).to_csv(index=False, header=False)
    (tmp_path / "t.csv").write_text(f"trap,x,y\n,km,km\n{rows}")
    assert density(tmp_path / "t.csv") == pytest.approx(density(), rel=1e-4)


def test_feet_stay_feet_in_a_crs_of_feet():
    in_feet = pd.DataFrame(
        {"trap": TRAPS.trap, "x (ft)": TRAPS.x / 0.3048 + 984_250, "y (ft)": TRAPS.y / 0.3048 + 200_000}
    )
    assert density(in_feet, crs="EPSG:2263") == pytest.approx(density(), rel=2e-3)


def test_an_absurd_spacing_is_questioned():
    in_km = TRAPS.assign(x=TRAPS.x * 0.15 + 730.2, y=TRAPS.y * 0.15 + 4712.4)
    assert finding("unit-needed", in_km).options == ("coordinate_unit",)
    assert finding("unit-needed", PLACED.assign(x=PLACED.x / 1000, y=PLACED.y / 1000)).level == "error"
    close = TRAPS.assign(x=TRAPS.x / 4, y=TRAPS.y / 4)
    assert finding("doubtful-scale", close, detector="count").level == "warning"
    assert "doubtful-scale" not in codes(spatialcr.check(close, SHEET))


def test_an_absurd_estimate_questions_the_unit():
    tiny = spatialcr.estimate(TRAPS.assign(x=TRAPS.x / 100, y=TRAPS.y / 100), SHEET, method="secr", coordinate_unit="m")
    (message,) = [one.message for one in tiny.findings if one.code == "doubtful-scale"]
    assert "sigma is 0.1" in message or "sigma is 0.09" in message
    assert "doubtful-scale" not in codes(spatialcr.estimate(TRAPS, SHEET, method="secr"))


def test_names_that_differ_by_case_or_blanks_are_one_in_every_table():
    untidy = TRIPS.assign(species="Bank vole")
    untidy.loc[[3, 40], ["session", "species"]] = [["FIRST", "bankvole"], [TRIPS.session[40].title(), "BANK  VOLE"]]
    rain = pd.DataFrame({"session": ["First", "SECOND", "third"], "rain": [1, 5, 2]})
    options = {"by": "species", "session_covariates": rain, "keys": ("session", "group", "captures")}
    assert sessions(captures=untidy, **options) == [
        (name, "Bank vole", len(own)) for name, own in TRIPS.groupby("session")
    ]
    assert "unknown-session" not in codes(spatialcr.check(TRAPS, untidy, session_covariates=rain))


@pytest.mark.parametrize(
    ("names", "is_a_slip"),
    [(("Meadow", "Medaow"), True), (("Plot A", "Plot B"), False), (("G1", "G2"), False), (("PELE", "PEMA"), False)],
)
def test_a_rare_near_spelling(names, is_a_slip):
    sheet = SHEET.assign(species=np.where(SHEET.animal.isin(SHEET.animal[:3]), names[1], names[0]))
    assert ("near-spelling" in codes(spatialcr.check(TRAPS, sheet))) == is_a_slip


@pytest.mark.parametrize("cell", ["#DIV/0!", "#WERT!", "gauge broken", "<5"])
def test_a_stray_cell_stops_only_the_model_that_uses_it(cell):
    rain = pd.DataFrame({"session": ["first", "second", "third"], "Rain (mm)": ["12", cell, "19.5"]})
    options = {"session_covariates": rain, "method": "secr"}
    assert f'row 2: "Rain (mm)" is a column of numbers, but has "{cell}"' in refused(
        spatialcr.estimate, TRAPS, TRIPS, model="D ~ rain_mm", **options
    )
    assert len(spatialcr.estimate(TRAPS, TRIPS, **options).estimates) == 3


@pytest.mark.parametrize("classes", [["1", "2", "3+"], ["none", "oats", "nuts"]])
def test_classes_stay_classes(classes):
    fit = spatialcr.estimate(TRAPS.assign(kind=np.resize(classes, 49)), SHEET, method="secr", model="g0 ~ kind").fits[0]
    assert sum(one.name.startswith("g0.kind") for one in fit.coefficients) == 2


@pytest.mark.parametrize(
    ("header", "live", "dead"), [("LIVEDEAD", "L", "D"), ("Cond", "A", "D"), ("Zustand", "", "dead in trap")]
)
def test_deaths_under_any_header_get_the_options_that_read_them(header, live, dead):
    is_dead = ~SHEET.animal.duplicated(keep="last") & (SHEET.index % 4 == 0)
    sheet = SHEET.assign(**{header: np.where(is_dead, dead, live)})
    assert f'`column="fate={header}"`' in (message := finding("unused-column", captures=sheet).message)
    assert f'`fate="{dead}=dead"`' in message
    fates = [f"{dead}=dead", *([f"{live}=released"] if live else [])]
    assert sessions(captures=sheet, keys=["lost"], column=f"fate={header}", fate=fates) == [(is_dead.sum(),)]
    assert f"fate={header}" in finding("missing-column", captures=sheet, fate=f"{dead}=dead").message


def test_light_and_dark_are_no_deaths():
    sheet = SHEET.assign(morph=np.where(pd.factorize(SHEET.animal)[0] % 2, "L", "D"))
    assert "unused-column" not in codes(spatialcr.check(TRAPS, sheet))


def test_a_code_for_no_catch():
    empty = pd.DataFrame({"session": ["B", "C"], "animal": "777", "occasion": 5, "trap": "T1"})
    sheet = pd.concat([SHEET.assign(session="A"), empty], ignore_index=True)
    assert finding("code-for-no-catch", captures=sheet).rows == (len(SHEET) + 1, len(SHEET) + 2)
    assert sessions(captures=sheet, no_catch="777")[1:] == [(5, 245, 0, 0)] * 2


def dated(first=dt.date(2024, 5, 10)):
    return [first + dt.timedelta(days=int(night) - 1) for night in SHEET.occasion]


@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d.%m.%Y"])
def test_dates_that_a_spreadsheet_half_converted(tmp_path, form):
    cells = [day.replace(month=day.day, day=day.month) if day.day <= 12 else day.strftime(form) for day in dated()]
    SHEET.drop(columns="occasion").assign(date=cells).to_excel(tmp_path / "c.xlsx", index=False)
    assert sessions(captures=tmp_path / "c.xlsx", keys=("start_date", "occasions", "captures")) == [
        ("2024-05-10", 5, len(SHEET))
    ]
    assert len(finding("dates-swapped", captures=tmp_path / "c.xlsx").rows) == (SHEET.occasion <= 3).sum()


def test_dates_that_were_converted_rightly_stay():
    cells = [day.isoformat() if day.day <= 12 else day.strftime("%d/%m/%Y") for day in dated()]
    checked = spatialcr.check(TRAPS, SHEET.drop(columns="occasion").assign(date=cells))
    assert ([one["occasions"] for one in checked.sessions], "dates-swapped" in codes(checked)) == ([5], False)


@pytest.mark.parametrize("first", [dt.date(2024, 5, 10), dt.date(2024, 5, 6)])
def test_each_file_has_its_own_order_of_dates(first):
    sheet = SHEET.drop(columns="occasion").assign(date=[day.strftime("%m/%d/%Y") for day in dated(first)])
    nights = pd.DataFrame({"date": pd.date_range(first, periods=9).strftime("%d/%m/%Y")})
    effort = TRAPS[["trap"]].merge(nights, how="cross").assign(effort=1)
    assert sessions(captures=sheet, effort=effort, keys=("start_date", "occasions", "captures")) == [
        (str(first), 9, len(SHEET))
    ]


def test_a_lost_camera_alone_is_left_out():
    sheet = SHEET[SHEET.trap != "T3"]
    ends = np.where(TRAPS.trap == "T3", "", "2024-05-14")
    by_dates = {
        "traps": TRAPS.assign(Setup_date="2024-05-10", Retrieval_date=ends),
        "captures": sheet.assign(date=pd.Series(dated())).drop(columns="occasion"),
    }
    by_days = {
        "traps": TRAPS.assign(effort=np.where(TRAPS.trap == "T3", "NA", "5")),
        "captures": sheet.assign(occasion=1),
    }
    for study in (by_dates, by_days):
        assert sessions(**study, keys=["trap_nights"], detector="count") == [(48 * 5,)]
        assert finding("blank-effort", **study, detector="count").rows == (3,)


def test_deployment_dates_beside_numbered_occasions():
    is_late = ~TRAPS.trap.isin(SHEET.trap[SHEET.occasion < 3])
    traps = TRAPS.assign(Out=np.where(is_late, "2024-05-12", "2024-05-10"), In="2024-05-14")
    options = {"column": ["start=Out", "end=In"], "detector": "count"}
    nights = 245 - 2 * is_late.sum()
    assert sessions(traps, keys=("start_date", "occasions", "trap_nights"), **options) == [("2024-05-10", 5, nights)]
    assert sessions(traps, SHEET.assign(occasion=1), keys=("occasions", "trap_nights"), **options) == [(1, nights)]
    assert "hardly days" in finding("mixed-times", traps.assign(In="2024-07-14"), **options).message
    assert "both a start and an end" in finding("missing-column", traps, column="start=Out").message
    of_traps = traps.rename(columns={"Out": "Setup_date"}).drop(columns="In").assign(Retrieval_date="2024-05-15")
    assert sessions(of_traps, keys=("occasions", "trap_nights")) == [(5, nights)]


def test_dated_columns_of_effort_beside_numbered_occasions():
    traps = TRAPS.assign(**{f"{day}/02/2023": 1 for day in (13, 14, 15, 20, 21, 22)})
    assert sessions(traps, keys=("start_date", "occasions", "captures")) == [("2023-02-13", 6, len(SHEET))]


def test_usage_of_each_session_and_in_groups():
    sheet = pd.concat([SHEET.assign(session="long"), SHEET[SHEET.occasion < 4].assign(session="short")])
    effort = pd.concat(
        [TRAPS[["trap"]].assign(session=name, usage=usage) for name, usage in (("long", "111 110"), ("short", "111"))]
    )
    assert sessions(captures=sheet, effort=effort, keys=("occasions", "trap_nights")) == [(6, 245), (3, 147)]


def by_night(sheet):
    cells = sheet.astype(str).groupby(["trap", "occasion"]).animal.agg(", ".join).unstack()
    return cells.reindex(TRAPS.trap).fillna("O").add_prefix("Night ").reset_index()


def test_a_row_for_each_trap_with_tags_in_the_cells():
    wide = by_night(SHEET)
    assert density(captures=wide) == pytest.approx(density())
    wide.loc[wide["Night 2"].eq("O").idxmax(), "Night 2"] = "S"
    assert '`trap_status="S=0.5"`' in finding("bad-status", captures=wide).message
    assert sessions(captures=wide, trap_status="S=0.5", keys=["trap_nights"]) == [(244.5,)]


def test_nights_that_are_headed_by_bare_numbers_are_not_taken_for_a_line_of_secr(tmp_path):
    by_night(SHEET).rename(columns=lambda header: header.removeprefix("Night ")).to_csv(tmp_path / "c.csv", index=False)
    assert (tmp_path / "c.csv").read_text().startswith("trap,1,2,3")
    assert density(captures=tmp_path / "c.csv") == pytest.approx(density())


def test_two_ear_tags_in_a_cell_and_nights_that_a_grid_never_had():
    wide = by_night(SHEET.assign(animal=SHEET.animal.astype(str) + " / 9" + SHEET.animal.astype(str)))
    both = pd.concat([wide.assign(site="a", **{"Night 6": "O"}), wide.assign(site="b", **{"Night 6": ""})])
    assert sessions(captures=both, keys=("occasions", "animals")) == [
        (6, SHEET.animal.nunique()),
        (5, SHEET.animal.nunique()),
    ]


def test_a_trap_table_with_a_row_for_each_night():
    rows = TRAPS.merge(pd.DataFrame({"night": range(1, 7)}), how="cross")
    rows = rows[(rows.night < 6) | (rows.x < 20)]
    assert density(rows) == pytest.approx(density(effort=rows[["trap", "night"]].assign(effort=1)))
    assert sessions(rows, keys=("traps", "trap_nights")) == [(49, 245 + 14)]


@pytest.mark.parametrize(("header", "new", "old"), [("recap", "n", "y"), ("New/Recap", "N", "R"), ("is_new", "1", "0")])
def test_a_recapture_flag_and_no_tags(header, new, old):
    is_old = SHEET.animal.duplicated()
    message = finding(
        "no-identities", captures=SHEET.drop(columns="animal").assign(**{header: np.where(is_old, old, new)})
    ).message
    counts, again = (
        ",".join(map(str, own)) for own in (SHEET.groupby("occasion").size(), is_old.groupby(SHEET.occasion).sum())
    )
    assert f'`counts="{counts}"` and `recaptures="{again}"`' in message


@pytest.mark.parametrize("told_by", ["session", "year", "date"])
def test_a_trap_file_for_each_year_is_periods_of_one_grid(tmp_path, told_by):
    sheets = []
    for year, traps in ((2019, TRAPS), (2020, TRAPS[:42]), (2021, TRAPS[:35])):
        traps.to_csv(tmp_path / f"traps_{year}.csv", index=False)
        sheet = SHEET.assign(date=dated(dt.date(year, 5, 10)))[SHEET.trap.isin(traps.trap)]
        sheets.append(
            sheet.drop(columns="occasion")
            if told_by == "date"
            else sheet.drop(columns="date").assign(
                session=f"Trip {year}" if told_by == "session" else f"s{year % 10}", year=year
            )
        )
    found = sessions(tmp_path / "traps_20[12]?.csv", pd.concat(sheets), keys=("grid", "period", "traps"))
    assert sorted(found) == [("Grid 1", "2019", 49), ("Grid 1", "2020", 42), ("Grid 1", "2021", 35)]


def test_each_session_has_its_own_mask_in_a_joint_fit():
    cells = pd.DataFrame(grid_xy(28, 28, 5.0) - 37.5, columns=["x", "y"])
    masks = {"a": cells, "b": (cells + 1.7)[cells.x > -5]}
    sheet = pd.concat([SHEET.assign(session=name) for name in masks])
    mask = pd.concat([own.assign(Session=name.upper()) for name, own in masks.items()])
    alone = [density(mask=own) for own in masks.values()]
    for model in ("D ~ session; g0 ~ session; sigma ~ session", "D ~ session"):
        rows = spatialcr.estimate(TRAPS, sheet, mask=mask, method="secr", model=model).estimates
        assert [row.density_per_ha for row in rows] == pytest.approx(alone, rel=1e-3 if "g0" in model else 0.05)
    assert alone[1] > 1.1 * alone[0]
    assert 'no cells for session "b"' in str(
        spatialcr.estimate(TRAPS, sheet, mask=cells.assign(session="a"), method="secr")
    )


def test_the_habitat_is_read_as_far_as_the_animals_range(tmp_path):
    layout = design(np.vstack([grid_xy(2, 2, 10.0) + corner for corner in grid_xy(4, 4, 400.0)]), nights=5)
    session = trap(layout, 0.15, Behaviour(sigma=300, g0=0.05), np.random.default_rng(1)).session
    traps = trap_frame(session).assign(x=lambda own: own.x + EAST, y=lambda own: own.y + NORTH)
    everywhere = write_raster(tmp_path / "h.tif", np.ones((80, 80), "uint8"), EAST - 3500, NORTH + 4500, 100)
    study = {"traps": traps, "captures": capture_sheet(session), "crs": CRS}
    assert density(**study, habitat=everywhere) == pytest.approx(density(**study), rel=0.005)


@pytest.mark.parametrize("fill", [np.finfo("float32").min, -9999])
def test_a_fill_value_is_no_data(tmp_path, fill):
    values = np.ones((40, 40), "float32")
    values[:, :19] = fill
    filled = write_raster(tmp_path / "a.tif", values, EAST - 200, NORTH + 200, 10)
    declared = write_raster(tmp_path / "b.tif", values, EAST - 200, NORTH + 200, 10, nodata=fill)
    results = [
        spatialcr.estimate(PLACED, SHEET, crs=CRS, habitat=one, outside="empty", method="secr", map=True)
        for one in (filled, declared)
    ]
    assert results[0].to_frame("landscape").equals(results[1].to_frame("landscape"))
    assert ["raster-fill-value" in codes(one) for one in results] == [True, False]
    with_gaps = spatialcr.estimate(PLACED, SHEET, crs=CRS, covariate=filled, model="D ~ a", method="secr")
    assert '"a" has no value' in with_gaps.skipped[0].reason


def layer(*shapes, **columns):
    return gpd.GeoDataFrame(
        columns, geometry=[shapely.transform(one, lambda xy: xy + [EAST, NORTH]) for one in shapes], crs=CRS
    )


ISLAND = shapely.box(-5, -8, 70, 90)


@pytest.mark.parametrize("drawn", [ISLAND, ISLAND.boundary])
def test_a_boundary_is_habitat_with_no_classes(drawn):
    bounded = spatialcr.estimate(PLACED, SHEET, crs=CRS, boundary=layer(drawn, name=["x"], owner=["y"]), map=True)
    as_habitat = spatialcr.estimate(PLACED, SHEET, crs=CRS, habitat=layer(ISLAND), outside="empty")
    for method in ("secr-auto", "strip"):
        assert whole(bounded, method).density_per_ha == pytest.approx(
            whole(as_habitat, method).density_per_ha, rel=1e-3
        )
    assert {row.habitat for row in bounded.estimates} == {None}
    assert bounded.landscape[0].area_ha == pytest.approx(ISLAND.area / 1e4, rel=1e-3)
    assert "habitat-ends-at-the-traps" not in codes(bounded)


def test_a_boundary_cuts_a_habitat_map():
    halves = [shapely.box(-300, -300, 25, 300), shapely.box(25, -300, 300, 300)]
    options = {"crs": CRS, "method": "secr", "map": True}
    bounded = spatialcr.estimate(
        PLACED, SHEET, habitat=layer(*halves, habitat=["a", "b"]), boundary=layer(ISLAND), **options
    )
    cut = layer(*(half & ISLAND for half in halves), habitat=["a", "b"])
    by_hand = spatialcr.estimate(PLACED, SHEET, habitat=cut, outside="empty", **options)
    for name in ("estimates", "landscape"):
        assert [row.abundance for row in getattr(bounded, name)] == pytest.approx(
            [row.abundance for row in getattr(by_hand, name)], rel=2e-3
        )


def test_equal_classes_have_no_coefficient():
    sheet = SHEET.assign(sex=np.where(pd.factorize(SHEET.animal)[0] % 4, "f", "m"))
    plain = spatialcr.estimate(TRAPS, sheet, method="secr")
    equal = spatialcr.estimate(TRAPS, sheet, method="secr", mixture="sex", model="pmix ~ 0")
    assert [one.name for one in equal.fits[0].coefficients] == ["D", "g0", "sigma"]
    assert whole(equal, "secr").density_per_ha == pytest.approx(density(), rel=1e-4)
    of_each_sex = plain.fits[0].models[0].log_likelihood + SHEET.animal.nunique() * np.log(0.5)
    assert equal.fits[0].models[0].log_likelihood == pytest.approx(of_each_sex, abs=1e-3)


def test_sessions_covariates_in_order_or_under_another_header():
    def slope(table):
        return (
            spatialcr.estimate(TRAPS, TRIPS, method="secr", model="D ~ rain", session_covariates=table)
            .fits[0]
            .coefficients[1]
            .beta
        )

    rain = pd.DataFrame({"session": ["first", "second", "third"], "rain": [1, 7, 2]})
    assert slope(rain[["rain"]]) == pytest.approx(slope(rain))
    assert slope(rain.rename(columns={"session": "Survey"})[::-1]) == pytest.approx(slope(rain))
    assert finding("sessions-by-order", captures=TRIPS, session_covariates=rain[["rain"]]).level == "info"
    assert finding("sessions-by-order", captures=TRIPS[::-1], session_covariates=rain[["rain"]]).level == "warning"
    assert "a row for each of 3" in refused(spatialcr.estimate, TRAPS, TRIPS, session_covariates=rain[["rain"]][:2])


def nested_form():
    """Nights, the traps that were visited on each, and the animals in each of those."""
    visits = SHEET[["occasion", "trap"]].drop_duplicates().reset_index(drop=True)
    animals = SHEET.merge(visits.reset_index(names="visit"))
    return pd.DataFrame({"night": range(1, 6)}), visits, animals


def kobo_workbook(path):
    nights, visits, animals = nested_form()
    with pd.ExcelWriter(path) as book:
        pd.DataFrame(
            {
                "start": "2024-05-01T07:00",
                "end": "2024-05-01T09:00",
                "round/night": nights.night,
                "_id": 900 + nights.night,
                "_uuid": "u",
                "_index": nights.night,
            }
        ).to_excel(book, sheet_name="form", index=False)
        pd.DataFrame(
            {
                "visit/trap": visits.trap,
                "_index": visits.index + 1,
                "_parent_table_name": "form",
                "_parent_index": visits.occasion,
            }
        ).to_excel(book, sheet_name="visit", index=False)
        pd.DataFrame(
            {
                "visit/catch/tag": animals.animal,
                "_index": animals.index + 1,
                "_parent_table_name": "visit",
                "_parent_index": animals.visit + 1,
            }
        ).to_excel(book, sheet_name="catch", index=False)
    return path


def odk_files():
    nights, visits, animals = nested_form()
    tables = {
        "form.csv": pd.DataFrame(
            {"SubmissionDate": "2024-05-09", "round-night": nights.night, "KEY": "n" + nights.night.astype(str)}
        ),
        "form-visit.csv": pd.DataFrame(
            {
                "trap": visits.trap,
                "PARENT_KEY": "n" + visits.occasion.astype(str),
                "KEY": "v" + visits.index.astype(str),
            }
        ),
        "form-catch.csv": pd.DataFrame(
            {"tag": animals.animal, "PARENT_KEY": "v" + animals.visit.astype(str), "KEY": animals.index}
        ),
        "form - audit.csv": pd.DataFrame({"instance ID": ["n1"], "event": ["form start"]}),
    }
    return {name: table.to_csv(index=False).encode() for name, table in tables.items()}


def test_nested_repeats_are_joined_level_by_level(tmp_path):
    with zipfile.ZipFile(tmp_path / "form.zip", "w") as archive:
        for name, data in odk_files().items():
            archive.writestr(name, data)
            (tmp_path / name).write_bytes(data)
    for export in (kobo_workbook(tmp_path / "kobo.xlsx"), tmp_path / "form.zip", tmp_path / "form-catch.csv"):
        assert density(captures=export) == pytest.approx(density())


def test_a_kobo_point():
    place = layer(*shapely.points(TRAPS[["x", "y"]].to_numpy())).to_crs(4326).geometry
    columns = {
        "start": "2024-05-01T07:00",
        "end": "2024-05-01T07:05",
        "g/name": TRAPS.trap,
        "g/_gps_latitude": place.y,
        "g/_gps_longitude": place.x,
        "_uuid": "u",
    }
    assert density(pd.DataFrame(columns)) == pytest.approx(density(), rel=2e-3)


@pytest.mark.parametrize(("precision", "is_coarse"), [(0.01, True), (1e-6, False)])
def test_a_gzipped_package_and_its_precision(tmp_path, precision, is_coarse):
    for name, table in (("deployments", DEPLOYMENTS), ("observations", OBSERVATIONS)):
        table.to_csv(tmp_path / f"{name}.csv.gz", index=False)
    (tmp_path / "datapackage.json").write_text(json.dumps({"coordinatePrecision": precision}))
    imported = spatialcr.import_camtrap_dp(tmp_path)
    assert imported.captures.equals(spatialcr.import_camtrap_dp(DEPLOYMENTS, OBSERVATIONS).captures)
    assert any(one.source == "datapackage.json" for one in imported.findings) == is_coarse
    (tmp_path / "observations.csv.gz").write_bytes(gzip.compress(b"deploymentID\n" * 99)[:-9])
    assert "cut short" in refused(spatialcr.import_camtrap_dp, tmp_path)


@pytest.mark.parametrize(
    ("text", "animals"),
    [
        ("110 1 20; 101 2 22; 110 1 25; 011 1 19;", {None: 5}),
        ("110 1 0 20; 101 0 2 22; 110 0 1 25; 011 1 0 19;", {"1": 2, "2": 3}),
        ("110 12 9; 101 3 0; 011 7 11;", {"1": 22, "2": 20}),
        ("glabel(1)=all; 110 3 20; 101 2 22; 011 4 19;", {None: 9}),
        (
            "proc chmatrix occasions=3 groups=2; glabel(1)=adult males;\nglabel(2)=young; 110 3 20; 101 2 22;",
            {"adult males": 5, "young": 42},
        ),
        ("110 3 20; 101 2 22; 011 4 19;", None),
    ],
)
def test_groups_and_covariates_in_mark(tmp_path, text, animals):
    (tmp_path / "a.inp").write_text(text)
    if animals is None:
        assert "glabel(1)" in refused(spatialcr.abundance, tmp_path / "a.inp")
    else:
        rows = spatialcr.abundance(
            tmp_path / "a.inp", estimator="count", by=None if None in animals else "group"
        ).estimates
        assert {row.group: row.abundance for row in rows} == animals


def by_year(tmp_path, change):
    """A pattern of three yearly sheets, of which ``change`` is given the second."""
    for year in (2021, 2022, 2023):
        sheet = SHEET.assign(date=[f"{11 + night}/06/{year}" for night in SHEET.occasion], fate="released")
        sheet = sheet.drop(columns="occasion")
        (change(sheet) if year == 2022 else sheet).to_csv(tmp_path / f"catch_{year}.csv", index=False)
    return tmp_path / "catch_*.csv"


@pytest.mark.parametrize(
    "change",
    [
        lambda sheet: sheet.rename(columns={"animal": "Tag", "trap": "Station"}),
        lambda sheet: sheet.assign(date=sheet.date.str.replace(r"(\d+)/(\d+)", r"\2/\1", n=1, regex=True)),
    ],
)
def test_each_file_of_a_pattern_is_read_in_its_own_way(tmp_path, change):
    assert sessions(captures=by_year(tmp_path, change)) == 3 * sessions()


def test_deaths_under_another_header_in_one_file(tmp_path):
    def with_a_death(sheet):
        return sheet.drop(columns="fate").assign(Disposition=["released"] * (len(sheet) - 1) + ["dead"])

    pattern = by_year(tmp_path, with_a_death)
    assert '"Disposition"' in finding("unlike-files", captures=pattern).message
    missed = finding("unused-column", captures=pattern)
    assert (missed.source, missed.rows) == ("catch_2022.csv", (len(SHEET) + 1,))


def test_trap_files_in_different_units_are_refused(tmp_path):
    TRAPS.to_csv(tmp_path / "t_2021.csv", index=False)
    TRAPS.rename(columns={"x": "x (ft)", "y": "y (ft)"}).to_csv(tmp_path / "t_2022.csv", index=False)
    assert "t_2022.csv: by their headers, its x and y are in ft" in refused(density, tmp_path / "t_*.csv")


def test_a_unit_in_a_title_or_a_column_is_asked_about(tmp_path):
    in_feet = TRAPS.assign(x=TRAPS.x / 0.3048, y=TRAPS.y / 0.3048)
    (tmp_path / "t.csv").write_text("Positions in feet from the corner\n" + in_feet.to_csv(index=False))
    for traps in (tmp_path / "t.csv", in_feet.assign(units="feet")):
        assert "speaks of ft" in refused(density, traps)
        assert density(traps, coordinate_unit="ft") == pytest.approx(density(), rel=1e-4)


def test_sheets_by_a_pattern(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, sheet in TRIPS.groupby("session"):
            sheet.to_excel(book, sheet_name="captures" if name == "first" else f"captures {name}", index=False)
    assert sorted(sessions(captures=f"{tmp_path}/book.xlsx:capt*")) == sorted(sessions(captures=TRIPS))
    assert "book.xlsx:captures*" in finding("sheet-chosen", captures=tmp_path / "book.xlsx").message


@pytest.mark.parametrize("spelling", ["M-{}", "M{}*", "(M{})", "M{} recap", "M{} R", "m{}", "{}"])
def test_a_tag_in_another_spelling_on_a_later_trip(spelling):
    numbers = 100 + pd.factorize(SHEET.animal)[0]
    trips = [
        SHEET.assign(session=name, animal=[*map(form.format, numbers)])
        for name, form in (("a", "M{}"), ("b", spelling))
    ]
    assert f'"M100", "{spelling.format(100)}"' in finding("similar-tags", captures=pd.concat(trips)).message


@pytest.mark.parametrize("forms", [("1-1{}", "11-{}"), ("M{}", "F{}"), ("1.{}", "1{}")])
def test_tags_that_are_meant_to_differ(forms):
    numbers = pd.factorize(SHEET.animal)[0]
    trips = [SHEET.assign(session=form, animal=[*map(form.format, numbers + 101)]) for form in forms]
    assert "similar-tags" not in codes(spatialcr.check(TRAPS, pd.concat(trips)))


@pytest.mark.parametrize(
    ("cell", "code"), [("bait gone", "odd-tag"), ("A999 (dead)", "odd-tag"), ("Total", "total-row")]
)
def test_a_remark_in_the_place_of_a_tag(cell, code):
    assert finding(code, captures=SHEET.assign(animal=[cell, *SHEET.animal[1:]])).rows == (1,)


def test_years_that_disagree():
    assert (
        '"22"'
        in finding("near-spelling", captures=TRIPS.replace({"first": "2021", "second": "22", "third": "2023"})).message
    )
    mangled = SHEET.assign(date=dated(dt.date(2026, 6, 1)), year=2021).drop(columns="occasion")
    assert "not the year of the date" in finding("stray-date", captures=mangled).message


def test_yearly_trap_files_that_each_have_several_grids(tmp_path):
    both = pd.concat([TRAPS.assign(grid="North"), TRAPS.assign(grid="South", x=TRAPS.x + 900)])
    for year in (2021, 2022):
        both[: len(both) - 7 * (year - 2021)].to_csv(tmp_path / f"t_{year}.csv", index=False)
    inner = SHEET[SHEET.trap.isin(TRAPS.trap[:42])]
    sheet = pd.concat([inner.assign(grid=grid, period=year) for grid in ("North", "South") for year in (2021, 2022)])
    found = sessions(tmp_path / "t_*.csv", sheet, keys=("grid", "period", "traps"))
    assert sorted(found) == [("North", "2021", 49), ("North", "2022", 49), ("South", "2021", 49), ("South", "2022", 42)]
    in_one = pd.concat([both.assign(year=year) for year in (2021, 2022)])
    assert "period=year" in finding("repeated-trap", in_one, sheet).message


def test_cameras_that_failed():
    cameras = TRAPS.assign(Setup_date="2024-05-01", Retrieval_date="2024-05-10")
    sheet = SHEET.assign(date=dated(dt.date(2024, 5, 1))).drop(columns="occasion")
    failed = ["2024-05-09", *[""] * 48]
    options = {"keys": ("trap_nights",), "detector": "proximity"}
    assert sessions(cameras.assign(Problem1_from=failed, Problem1_to=""), sheet, **options) == [(49 * 10 - 2,)]
    assert "stopped early" in finding("unused-column", cameras.assign(**{"Date failed": failed}), sheet).message
    assert (
        '"Date in"'
        in finding("unused-column", TRAPS.assign(**{"Date in": ["2024-05-10"] * 48 + ["2024-05-03"]}), sheet).message
    )


def test_a_plan_within_a_boundary():
    outline = gpd.GeoDataFrame(geometry=[shapely.MultiPoint(PLACED[["x", "y"]].to_numpy()).convex_hull], crs=CRS)
    fenced, free = (spatialcr.plan(PLACED, crs=CRS, **own).to_dict()["expected"] for own in ({"boundary": outline}, {}))
    assert [row["habitat"] for row in fenced] == [None]
    assert fenced[0]["animals"] < 0.8 * free[0]["animals"]


def test_a_chosen_column_of_total_effort_comes_before_the_dates_of_deployment():
    cameras = TRAPS.assign(start="2024-05-01", end=["2024-05-10"] * 48 + ["2024-05-12"], Effort=[5, 8] * 24 + [9])
    sheet, options = SHEET.assign(occasion=1), {"keys": ("trap_nights",), "detector": "count"}
    assert sessions(cameras, sheet, **options) == [(48 * 10 + 12,)]
    assert "effort=Effort" in finding("unused-column", cameras, sheet, detector="count").message
    assert sessions(cameras, sheet, column="effort=Effort", **options) == [(24 * 13 + 9,)]


def test_an_altitude_and_secrs_slash_are_no_slips_in_the_headers(tmp_path):
    rows = "".join(f"{one.trap},{one.x},{one.y},/,{4000 + one.Index}\n" for one in TRAPS.itertuples())
    (tmp_path / "traps.csv").write_text("trap,x,y,,Altitude\n" + rows)
    assert "unused-column" not in codes(spatialcr.check(tmp_path / "traps.csv", SHEET))


def test_the_command_line_asks_for_the_captures_as_the_argument_that_they_are(tmp_path):
    TRAPS.to_csv(tmp_path / "traps.csv", index=False)
    assert "Give CAPTURES too" in " ".join(cli("check", tmp_path / "traps.csv").output.split())
