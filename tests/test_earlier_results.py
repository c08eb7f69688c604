"""What starts from a result's folder: predict, rerun, and a plan from the user's own fit."""

import dataclasses
import json
import re
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from builders import cli, codes
from programmes import EAST, WEST, effort_of, estimated, grids_of, layer, one, trapped

import spatialcr
from spatialcr.write.geopackage import write_layer

CRS, NORTH = "EPSG:32634", 5_900_000
REGIONS = {"south": shapely.box(0, 0, 5000, 3000), "north": shapely.box(0, 3000, 5000, 9000)}


def placed(field, shapes):
    moved = {
        name: shapely.transform(shape, lambda xy: xy + np.array([500_000, NORTH])) for name, shape in shapes.items()
    }
    return layer(field, moved).set_crs(CRS)


def write_height(path, rise):
    path.parent.mkdir(exist_ok=True)
    heights = np.tile(np.linspace(0, 1, 60, dtype="float32"), (100, 1)) + rise
    transform = rasterio.Affine(100, 0, 499_500, 0, -100, NORTH + 9500)
    with rasterio.open(path, "w", "GTiff", 60, 100, 1, CRS, transform, "float32") as raster:
        raster.write(heights, 1)
    return path


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(8)
    grids = grids_of("poor", 1500, {"1": 12, "2": 15}, rng, count=2) + grids_of(
        "rich", 4000, {"1": 36, "2": 30}, rng, count=2
    )
    study = trapped(grids, rng)
    effort_of(study, grids).to_csv(folder / "effort.csv", index=False)
    study["traps"].assign(x=lambda own: own.x + 500_000, y=lambda own: own.y + NORTH).to_csv(
        folder / "traps.csv", index=False
    )
    sheet = study["captures"]
    sheet.assign(sex=np.where(pd.factorize(sheet.animal)[0] % 3, "F", "M")).to_csv(folder / "captures.csv", index=False)
    write_layer(placed("habitat", {"poor": WEST, "rich": EAST}), folder / "habitat.gpkg", "habitat")
    write_layer(placed("name", REGIONS), folder / "regions.gpkg", "regions")
    write_height(folder / "height.tif", 0)
    estimate(folder, method="secr", model="D ~ habitat", joint=True, out=folder / "result")
    return folder


@pytest.fixture
def folder(made, tmp_path):
    """Moved, with its inputs."""
    return shutil.copytree(made, tmp_path / "moved")


def estimate(folder, **options):
    files = {name: folder / f"{name}.csv" for name in ("traps", "captures", "effort")}
    ground = {"habitat": folder / "habitat.gpkg", "region": folder / "regions.gpkg", "region_field": "name"}
    return spatialcr.estimate(**files, **ground, crs=CRS, workers=1, **options)


def refused(operation, *arguments, **options):
    with pytest.raises(spatialcr.InputError) as error:
        operation(*arguments, **options)
    return error.value.findings[0]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "secr-auto", "map": True},
        {"method": "secr", "model": "D ~ habitat + (1 | grid) + (1 | period)"},
        {"method": "secr", "model": "D ~ habitat"},
        {"method": "secr", "model": "D ~ session"},
        {"method": "secr", "model": "D ~ habitat + session"},
        {"method": "secr", "model": "D ~ poly(height, 2) + scale(y); sigma ~ sex", "mixture": "sex", "covariate": True},
    ],
)
def test_the_saved_model_gives_the_estimates_own_totals(folder, options):
    options = {**options, "covariate": folder / "height.tif"} if "covariate" in options else options
    result = estimate(folder, **options)
    result.model.write(folder)
    fitted = {"habitat": folder / "habitat.gpkg", "covariate": options.get("covariate")}
    regions = {"region": folder / "regions.gpkg", "region_field": "name", "map": options.get("map")}
    saved = spatialcr.predict(folder / "model.json", **fitted, **regions)
    assert len(result.regions) > 2
    for prediction in (saved, result.model.predict(map=options.get("map"))):
        for name in ("regions", "landscape"):
            pd.testing.assert_frame_equal(prediction.to_frame(name), result.to_frame(name), rtol=1e-9)


def test_a_scenario_changes_the_total_by_the_classes_densities(folder):
    cleared = placed("habitat", {"poor": WEST | (EAST & REGIONS["north"]), "rich": EAST & REGIONS["south"]})
    prediction = spatialcr.load(folder / "result").predict(habitat=cleared, out=folder / "cleared")
    fit = json.loads((folder / "result/result.json").read_text())["fits"][0]
    rich = next(row for row in fit["coefficients"] if row["name"] == "D.habitatrich")
    ratio = 5 / (3 + 2 * np.exp(rich["beta"]))
    factor = np.exp(1.959964 * rich["se"] * (1 - 0.6 * ratio))
    north, south = (one(prediction.differences, region=name, period="2") for name in ("north", "south"))
    assert (north.ratio, north.lower, north.upper) == pytest.approx((ratio, ratio / factor, ratio * factor), rel=1e-4)
    assert (south.lower, south.upper) == pytest.approx((1, 1))
    assert "maps-differ-in-extent" not in codes(prediction)
    assert "maps-differ-in-extent" in codes(
        spatialcr.predict(folder / "result", habitat=placed("habitat", {"poor": EAST}))
    )
    assert {"differences.csv", "report.html"} <= {path.name for path in (folder / "cleared").iterdir()}


def test_a_prediction_leads_with_its_total_and_its_ratio_to_the_fitted_maps(folder):
    cleared = placed("habitat", {"poor": WEST | (EAST & REGIONS["north"]), "rich": EAST & REGIONS["south"]})
    prediction = spatialcr.predict(folder / "result", habitat=cleared, map=True, out=folder / "cleared")
    whole = one(prediction.differences, region=None, period="2")
    lead = re.search('<div class="headline">(.*?)</div>', (folder / "cleared/report.html").read_text(), re.S)[1]
    assert "Period 2" in lead
    assert f"{round(whole.abundance, -2):,.0f} animals on 4,500 ha<" in lead
    ratio, fitted = re.search(r"That is ([\d.]+) times .* the ([\d,]+) on the map that was fitted", lead).groups()
    assert float(ratio) == pytest.approx(whole.ratio, abs=0.005)
    assert int(fitted.replace(",", "")) == pytest.approx(whole.fitted_abundance, rel=0.005)


def test_what_is_made_from_an_estimate_repeats_its_warnings(folder):
    sheet = pd.read_csv(folder / "captures.csv")
    sheet.loc[sheet.index[-1], "trap"] = "Nowhere"
    sheet.to_csv(folder / "captures.csv", index=False)
    result = estimate(folder, method="secr", model="D ~ habitat", joint=True, buffer=15, out=folder / "doubtful")
    assert {"unknown-trap", "buffer-too-narrow"} <= codes(result)
    shutil.copy(folder / "doubtful/model.json", folder / "alone.json")
    for made_from_it in (
        result.model.predict(),
        spatialcr.predict(folder / "alone.json", habitat=folder / "habitat.gpkg", out=folder / "predicted"),
        spatialcr.plan(folder / "traps.csv", from_=folder / "doubtful"),
    ):
        said = " ".join(own.message for own in made_from_it.findings if own.code == "warning-of-the-estimate")
        assert re.search("left some data out.*Nowhere", said)
        assert "`buffer" in said
        assert made_from_it.exit_status == 0
    assert "--buffer" in cli("predict", folder / "doubtful").stderr
    assert "Nowhere" in (folder / "predicted/report.html").read_text().split('class="fold"')[0]


def test_a_warning_about_the_fitted_map_is_not_said_of_another(folder):
    mined = placed("habitat", {"poor": WEST, "rich": EAST, "mine": shapely.box(0, 9000, 5000, 9400)})
    files = {name: folder / f"{name}.csv" for name in ("traps", "captures", "effort")}
    result = spatialcr.estimate(**files, habitat=mined, crs=CRS, workers=1, method="secr", joint=True, map=True)
    assert "unsampled" in codes(result)
    prediction = result.model.predict(habitat=folder / "habitat.gpkg")
    assert not any('"mine"' in own.message for own in prediction.findings)


def test_a_model_that_was_saved_without_warnings_is_not_taken_to_have_none(folder):
    model = dataclasses.replace(spatialcr.load(folder / "result"), warnings=None)
    assert "warnings-not-saved" in codes(model.predict())
    assert "warnings-not-saved" not in codes(spatialcr.predict(folder / "result"))


def test_a_study_in_one_file_is_predicted_from_its_own_habitat_and_options(folder):
    path, lake = folder / "study.gpkg", shapely.box(0, 9000, 5000, 9400)
    options = {"crs": "32634", "habitat_field": "cover", "exclude_habitat": ["lake"]}
    for name in ("traps", "captures", "effort"):
        write_layer(pd.read_csv(folder / f"{name}.csv"), path, name)
    write_layer(placed("cover", {"poor": WEST, "rich": EAST, "lake": lake}).assign(by=[*"abc"]), path, "habitat")
    write_layer(placed("name", REGIONS), path, "region")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE gpkg_contents SET description = ? WHERE table_name = 'traps'", [json.dumps(options)])
    result = spatialcr.estimate(path, method="secr", joint=True, workers=1, out=folder / "whole")
    assert 'region="study.gpkg:region"' in one(result.findings, code="other-table").message
    felled = placed("cover", {"poor": WEST | EAST, "lake": lake}).assign(by=[*"ab"])
    for model in (result.model, spatialcr.load(folder / "whole")):
        prediction = model.predict(habitat=felled)
        assert one(prediction.differences, period="1").upper < 1
        assert "unsampled" not in codes(prediction)
    plan = spatialcr.plan(path, from_=folder / "whole", crs=CRS)
    assert 'habitat="study.gpkg:habitat"' in one(plan.findings, code="other-table").message
    plan = spatialcr.plan(
        path, from_=folder / "result", crs=CRS, habitat=path, habitat_field="cover", exclude_habitat="lake"
    )
    assert "other-table" not in codes(plan)
    mistaken = spatialcr.check(path, habitat=felled)
    assert "its own habitat is not used" in one(mistaken.findings, code="other-table").message
    assert "other-table" not in codes(spatialcr.check(path, habitat=f"{path}:habitat"))


def test_a_class_that_caught_nothing_widens_a_ratio_only_where_it_is_gained_or_lost():
    rng = np.random.default_rng(2)
    grids = grids_of("rich", 4000, {"1": 30}, rng, count=3)
    empty = [dataclasses.replace(grid, name=f"bare{grid.y}", x=1500, densities={"1": 30}) for grid in grids]
    study = trapped(grids + empty, rng)
    study["captures"] = study["captures"][study["captures"].trap.str.startswith("rich")]
    ground = {"habitat": layer("habitat", {"bare": WEST, "rich": EAST}), "region": layer("name", REGIONS)}
    model = estimated(study, effort=effort_of(study, grids + empty), **ground, region_field="name").model
    lost = layer("habitat", {"bare": WEST & REGIONS["south"], "pond": WEST & REGIONS["north"], "rich": EAST})
    south, north = (
        one(model.predict(habitat=lost, exclude_habitat="pond").differences, region=name) for name in REGIONS
    )
    assert (south.lower, south.ratio, south.upper) == pytest.approx((1, 1, 1))
    assert (north.ratio, north.upper) == pytest.approx((1, 1))
    assert north.lower < 0.99


def test_a_scenarios_classes_may_differ_in_case_from_the_models(folder):
    prediction = spatialcr.predict(folder / "result", habitat=placed("habitat", {"Poor": WEST, "RICH": EAST}))
    assert [row.ratio for row in prediction.differences] == pytest.approx([1] * len(prediction.differences))
    assert prediction.differences and "habitat-overlap" not in codes(prediction)


def test_a_polygon_that_is_drawn_over_a_smaller_one_is_warned_of(folder):
    drawn = placed("habitat", {"poor": shapely.union(WEST, EAST), "rich": EAST})
    (finding,) = [
        own for own in spatialcr.predict(folder / "result", habitat=drawn).findings if own.code == "habitat-overlap"
    ]
    assert f"{EAST.area / 1e4:.3g} ha" in finding.message


def test_a_class_that_was_never_sampled_is_unknown_and_no_loss(folder):
    mined = placed("habitat", {"poor": WEST, "rich": EAST & REGIONS["south"], "mine": EAST & REGIONS["north"]})
    unknown = spatialcr.predict(folder / "result", habitat=mined)
    assert one(unknown.regions, region="north", period="1", habitat=None).unsampled_ha == pytest.approx(1200)
    assert {row.region for row in unknown.differences} == {"south"}
    assert {"unsampled", "no-difference"} <= codes(unknown)
    empty = spatialcr.predict(folder / "result", habitat=mined, exclude_habitat="mine")
    assert one(empty.differences, region="north", period="1").upper < 0.6


@pytest.mark.slow
def test_a_covariate_beyond_its_range_is_marked_and_a_missing_one_refused(folder):
    estimate(
        folder, method="secr", model="D ~ height", joint=True, covariate=folder / "height.tif", out=folder / "by height"
    )
    fit = json.loads((folder / "by height/result.json").read_text())["fits"][0]
    slope = next(row["beta"] for row in fit["coefficients"] if row["name"] == "D.height")
    higher = spatialcr.predict(folder / "by height", covariate=write_height(folder / "later/height.tif", 1))
    assert one(higher.differences, region="north", period="1").ratio == pytest.approx(np.exp(slope), rel=1e-3)
    assert one(higher.regions, region="north", period="1", habitat=None).extrapolated_ha == pytest.approx(3000)
    assert (
        refused(spatialcr.predict, folder / "by height", covariate=write_height(folder / "h2.tif", 1)).code
        == "unknown-term"
    )
    (folder / "height.tif").unlink()
    assert "height.tif cannot be found" in refused(spatialcr.predict, folder / "by height").message


def test_a_map_that_was_edited_in_place_is_not_taken_for_the_fitted_one(folder):
    original = shutil.move(folder / "habitat.gpkg", folder / "old.gpkg")
    write_layer(placed("habitat", {"poor": WEST | EAST}), folder / "habitat.gpkg", "habitat")
    blind = spatialcr.predict(folder / "result", habitat=folder / "habitat.gpkg")
    assert not blind.differences
    assert "has changed since the fit" in one(blind.findings, code="no-difference").message
    told = spatialcr.predict(folder / "result", habitat=folder / "habitat.gpkg", fitted_habitat=original)
    assert all(row.upper < 1 for row in told.differences)
    assert len(told.differences) == 4


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda text: text.replace('"model_format":1', '"model_format":2'), "later-version"),
        (lambda text: text.replace('"animals":', '"animals":1', 1), "edited-model"),
        (lambda text: text[:-20], "unreadable"),
        (lambda text: "{}", "not-a-model"),
    ],
)
def test_a_model_that_cannot_be_trusted_is_refused(folder, change, code):
    path = folder / "result/model.json"
    path.write_text(change(path.read_text()))
    assert refused(spatialcr.load, folder / "result").code == code


def test_a_model_survives_another_layout_and_is_never_overwritten(folder):
    path = folder / "result/model.json"
    path.write_text(json.dumps(json.loads(path.read_text()), indent=2, sort_keys=False))
    assert spatialcr.load(path).formulas == {None: "D ~ habitat"}
    assert "holds an estimate" in refused(spatialcr.predict, folder / "result", out=folder / "result").message


def test_a_moved_folder_is_repeated_exactly(folder, made):
    before = json.loads((made / "result/result.json").read_text())
    again = spatialcr.rerun(folder / "result", workers=1, out=folder / "again")
    assert (again.changed_inputs, again.moved) == ([], [])
    after = json.loads((folder / "again/result.json").read_text())
    assert all(after[name] == before[name] for name in ("estimates", "regions", "options", "inputs", "command"))
    assert "--model 'D ~ habitat'" in after["command"]


def test_a_result_that_recorded_no_paths_is_repeated_from_the_files_beside_it(folder):
    path = folder / "result/result.json"
    record = json.loads(path.read_text())
    record["inputs"] = {key: {"name": own["name"], "sha256": own["sha256"]} for key, own in record["inputs"].items()}
    path.write_text(json.dumps({key: own for key, own in record.items() if key not in ("operation", "command")}))
    ran = cli("rerun", folder / "result", "--workers", 1)
    assert ran.exit_code == 0
    assert "None of the earlier result's" in ran.stdout


def test_a_changed_input_is_named_with_the_figures_that_it_moved(folder):
    sheet = pd.read_csv(folder / "captures.csv")
    sheet[~sheet.animal.str.match(r"rich0-2-.*[02468]$")].to_csv(folder / "captures.csv", index=False)
    again = spatialcr.rerun(folder / "result", workers=1)
    assert [own["input"] for own in again.changed_inputs] == ["captures"]
    total = one(again.moved, list="regions", of="region north, habitat rich, period 1")
    assert total.now == one(again.regions, region="north", habitat="rich", period="1").abundance < total.earlier


def test_a_record_alone_opens_no_file_and_chooses_no_cluster(folder):
    path = folder / "result/result.json"
    record = json.loads(path.read_text())
    path.write_text(json.dumps({**record, "options": {**record["options"], "scheduler": "nowhere", "mask": "x.csv"}}))
    assert refused(spatialcr.rerun, path).code == "input-missing"
    assert spatialcr.rerun(folder / "result", workers=1).moved == []


def test_a_plan_from_a_result_expects_the_catch_that_it_had(folder):
    sheet = pd.read_csv(folder / "captures.csv")
    ran = cli("plan", folder / "traps.csv", "--from", folder / "result", "--nights", 4, "--json")
    assert json.loads(ran.stdout)["expected"][0]["animals"] == pytest.approx(sheet.animal.nunique() / 2, rel=0.1)
    assert spatialcr.plan(folder / "traps.csv", from_=folder / "result", sigma=30).options.sigma == 30


def test_a_guess_that_is_given_stays_although_it_is_the_usual_one(folder):
    found = json.loads((folder / "result/result.json").read_text())["estimates"][0]["details"]["g0"]["estimate"]
    options = spatialcr.plan(folder / "traps.csv", from_=folder / "result", sigma=20).options
    assert (options.sigma, options.g0) == (20, pytest.approx(found))
    assert "g0 is 0.15." in cli("plan", folder / "traps.csv", "--from", folder / "result", "--g0", 0.15).stdout


def test_a_plan_from_a_result_expects_each_classs_own_catch(folder):
    with_marsh = placed("habitat", {"Poor": WEST, "rich": EAST, "marsh": shapely.box(0, 9000, 5000, 9400)})
    plan = spatialcr.plan(folder / "traps.csv", from_=folder / "result", habitat=with_marsh, crs=CRS)
    tags = pd.read_csv(folder / "captures.csv").animal.drop_duplicates()
    for name in ("Poor", "rich"):
        caught = tags.str.startswith(name.lower()).sum() / 2
        assert one(plan.expected, habitat=name).animals == pytest.approx(caught, rel=0.1)
    densities = {row["habitat"]: row["abundance"] / row["area_ha"] for row in plan.to_dict()["landscape"]["classes"]}
    assert densities["Poor"] < densities["marsh"] < densities["rich"]
    given = spatialcr.plan(folder / "traps.csv", from_=folder / "result", habitat=with_marsh, crs=CRS, density=20)
    assert one(given.expected, habitat="Poor").animals == pytest.approx(
        one(given.expected, habitat="rich").animals, rel=0.02
    )


def test_a_plan_puts_no_grid_where_no_animal_lives(folder):
    with_a_lake = placed("habitat", {"poor": WEST, "rich": EAST, "lake": shapely.box(0, 9000, 5000, 9400)})
    plan = spatialcr.plan(
        folder / "traps.csv", habitat=with_a_lake, crs=CRS, density={"poor": 9, "rich": 30, "lake": 0}
    )
    assert plan.to_dict()["landscape"]["next_grid"] != "lake"
    assert plan.to_dict()["landscape"]["unsampled_ha"] == 0
    unknown = spatialcr.plan(folder / "traps.csv", habitat=with_a_lake, crs=CRS, density={"poor": 9, "rich": 30})
    assert unknown.to_dict()["landscape"]["next_grid"] == "lake"


def test_a_plan_never_advises_the_spacing_that_it_has():
    traps = spatialcr.layout(rows=6, columns=6, spacing=30).traps
    middle = traps.geometry.x.mean()
    shore = layer("habitat", {"land": shapely.box(middle - 900, -900, middle + 10, 900)})
    document = spatialcr.plan(traps, habitat=shore, sigma=20).to_dict()
    even = spatialcr.plan(traps, sigma=20).to_dict()
    assert document["expected"][0]["cv"] > 1.2 * even["expected"][0]["cv"]
    assert document["cv_on_even_ground"] == pytest.approx(even["expected"][0]["cv"], rel=0.04)
    assert document["better_spacing"] is None


@pytest.mark.slow
def test_a_plan_from_a_result_of_several_groups(folder):
    estimate(folder, method="secr", by="sex", joint=True, out=folder / "by sex")
    assert refused(spatialcr.plan, folder / "traps.csv", from_=folder / "by sex").code == "unknown-group"
    females, males = (spatialcr.plan(folder / "traps.csv", from_=folder / "by sex", group=sex) for sex in "FM")
    assert females.expected[0].animals / males.expected[0].animals == pytest.approx(2, rel=0.1)
