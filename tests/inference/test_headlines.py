"""The figure that leads must not move, or lose a part of the study, in silence."""

import re

import numpy as np
import pandas as pd
import programmes
import pytest
import shapely
from builders import codes, many_grids, small_study

import spatialcr


def test_a_stray_waypoint_is_named_and_is_no_replicate_grid():
    traps, captures = small_study()
    clean = spatialcr.estimate(traps, captures, method="secr")
    with_a_car = pd.concat([traps, pd.DataFrame([{"trap": "CAR", "x": 170.0, "y": 30.0}])])
    result = spatialcr.estimate(with_a_car, captures, method="secr")
    assert "stray-trap" not in codes(clean)
    assert ['"CAR"' in one.message for one in result.findings if one.code == "stray-trap"] == [True]
    assert "grids" not in result.headlines[0].detail
    leading, expected = (float(one.headlines[0].text.split()[0]) for one in (result, clean))
    assert leading == pytest.approx(expected, rel=0.06)  # The trap samples a little ground, and catches nothing.


def test_a_session_that_is_left_out_for_an_error_is_named_in_the_headline():
    study = many_grids([40, 40, 40], trips=1)
    captures = study["captures"].reset_index(drop=True).assign(fate="released")
    assert "left out" not in spatialcr.estimate(**{**study, "captures": captures}, method="secr").headlines[0].detail
    captures.loc[captures.animal.duplicated(keep="last").idxmax(), "fate"] = "dead"
    result = spatialcr.estimate(**{**study, "captures": captures}, method="secr")
    assert "Session G0-0 is left out" in result.headlines[0].detail


def test_a_trip_that_has_only_begun_does_not_lead_and_says_what_it_rests_on(tmp_path):
    rng = np.random.default_rng(3)
    grids = programmes.grids_of("G", 1500, {"2023": 30, "2024": 30}, rng)
    grids[0].densities["2025"] = 30
    study = programmes.trapped(grids, rng)
    regions = programmes.layer(
        "name", {"south": shapely.box(0, 0, 3000, 2000), "north": shapely.box(0, 2000, 3000, 4000)}
    )
    ground = {"habitat": programmes.layer("habitat", {"wood": regions.union_all()}), "region": regions}
    result = programmes.estimated(
        study, effort=programmes.effort_of(study, grids), **ground, region_field="name", map=True, out=tmp_path / "fit"
    )
    details = {one.period: one.detail for one in result.headlines}
    assert "only 25% of the usual effort, on G0. This period has no grid in north" in details["2025"]
    assert "This period" not in details["2024"]
    page = (tmp_path / "fit/report.html").read_text()
    assert re.search(r"<b>Period 2024</b></p><p><strong>.*period 2025:</b>[^<]*25% of the usual", page, re.S)
    of_regions = re.search(r"<details[^>]* open><summary><h2>Each region, in period 2024(.*?)</table>", page, re.S)[1]
    north = programmes.one(result.regions, region="north", period="2024", habitat=None)
    shown = re.search(r"north</td><td>(\d+)<", of_regions)[1]
    assert int(shown) == pytest.approx(north.abundance, abs=north.se / 20)
    assert '"leading":[[null,"2024"]]' in page
    flooded = programmes.layer(
        "habitat", {"wood": shapely.box(0, 0, 3000, 3000), "pond": shapely.box(0, 3000, 3000, 4000)}
    )
    spatialcr.predict(
        tmp_path / "fit/model.json",
        habitat=flooded,
        exclude_habitat="pond",
        fitted_habitat=ground["habitat"],
        region=regions,
        region_field="name",
        out=tmp_path / "predicted",
    )
    lead = re.search('<div class="headline">(.*?)</div>', (tmp_path / "predicted/report.html").read_text(), re.S)[1]
    assert re.search(r"<b>Period 2024</b>.*on 300 ha in north.*That is 0.50 times", lead)
    assert "south" not in lead


def test_a_programme_that_traps_its_grids_in_turn_names_each_periods_grid():
    study = many_grids([40, 40], trips=1)
    in_turn = {
        **study,
        "captures": study["captures"].assign(period=lambda own: own.grid.map({"G0": "May", "G1": "June"})),
    }
    details = {one.period: one.detail for one in spatialcr.estimate(**in_turn, method="secr").headlines}
    assert details["June"].endswith("This period was trapped only on G1")
