"""What the report leads with, what its map is given, and its figures. The browser's part is in tests/service."""

import json
import re
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from builders import LIVE, SAMPLES, many_grids, small_study

import spatialcr

FILES = {"traps": LIVE / "traps.gpkg", "captures": LIVE / "captures.csv", "habitat": LIVE / "habitat.gpkg"}


def map_data(page):
    return json.loads(re.search(r'<script type="application/json">(.*?)</script>', page.read_text("utf-8"))[1])


def texts_in(figure):
    return [one.text for one in ElementTree.parse(figure).iter() if one.tag.endswith("text")]


@pytest.mark.parametrize("crs", [32634, 4326, 3857])
def test_the_map_is_in_true_metres_and_has_the_density_under_each_trap(crs, tmp_path):
    traps = gpd.read_file(FILES["traps"])
    result = spatialcr.estimate(**{**FILES, "traps": traps.to_crs(crs)}, method="secr", map=True, out=tmp_path)
    data = map_data(tmp_path / "report.html")
    (visit,), ground = data["visits"], data["landscape"]
    xy = np.reshape(data["shapes"][visit["traps"]][0], (-1, 2))
    assert np.hypot(*(xy - xy[0]).T) == pytest.approx(traps.distance(traps.geometry[0]).to_numpy(), abs=1)
    outline = shapely.Polygon(np.reshape(data["shapes"][visit["area"]][0], (-1, 2)))
    assert outline.area / 1e4 == pytest.approx(result.estimates[0].area_ha, rel=0.01)

    strata = np.repeat(ground["runs"][::2], ground["runs"][1::2]).reshape(ground["shape"])
    column, row = ((xy - ground["corner"]) * [1, -1] // ground["cell"]).astype(int).T
    under = np.array(ground["habitat"])[strata[row, column]]
    assert (under == result.layer("traps").habitat).mean() > 0.98
    for total in [one for one in result.landscape if one.habitat]:
        shown = [own[ground["habitat"].index(total.habitat)] for own in ground["maps"][0]["numbers"]]
        assert shown == pytest.approx(np.array([total.abundance, total.lower, total.upper]) / total.area_ha, rel=0.006)

    for figure in ("landscape-period-1.svg", "grid-session-1.svg"):
        texts = texts_in(tmp_path / "figures" / figure)
        assert all(any(name in text for text in texts) for name in ("forest", "marsh", "meadow", " 1"))
        assert any(re.fullmatch(r"\d+ k?m", text) for text in texts)
        assert "N" in texts


def test_sites_that_are_far_apart_are_shown_one_at_a_time(tmp_path):
    traps, captures = small_study()
    for apart_m, is_apart in ((5_000, False), (900_000, True)):
        both = pd.concat([traps.assign(session="a"), traps.assign(session="b", x=traps.x + apart_m)])
        spatialcr.check(both, pd.concat([captures.assign(session=name) for name in "ab"]), out=tmp_path)
        assert map_data(tmp_path / "study.html")["one_at_a_time"] is is_apart


@pytest.mark.slow
def test_a_report_names_its_files_and_its_run(tmp_path):
    def run_of(**changes):
        spatialcr.estimate(**{**FILES, "method": "naive", **changes}, out=tmp_path)
        run = json.loads((tmp_path / "result.json").read_text())["run"]
        assert re.search(
            rf"From traps.gpkg, .*captures.csv.*run {run}\.", (tmp_path / "report.html").read_text("utf-8")
        )
        return run

    (edited := tmp_path / "captures.csv").write_text(FILES["captures"].read_text().rsplit("\n", 2)[0])
    assert len({run_of(), run_of(), run_of(method="strip"), run_of(captures=edited)}) == 3


def test_a_check_lists_the_fields_of_a_study_that_it_cannot_read(tmp_path):
    sheet = pd.DataFrame({"Who": range(100), "Kind": ["vole", "mouse"] * 50})
    spatialcr.check(FILES["traps"], sheet).write(tmp_path)
    fields = json.loads((tmp_path / "fields.json").read_text())["captures"]
    assert fields == [{"name": "Who", "values": None}, {"name": "Kind", "values": ["mouse", "vole"]}]


def test_of_many_species_the_commonest_lead_and_the_others_are_folded(tmp_path):
    traps, sheet = gpd.read_file(FILES["traps"]), pd.read_csv(FILES["captures"])
    tags = sheet.animal.unique()
    species = [sheet[sheet.animal.isin(tags[cut * 8 :])].assign(species=name) for cut, name in enumerate("edcba")]
    captures = pd.concat(species).assign(animal=lambda rows: rows.species + rows.animal.astype(str))
    spatialcr.estimate(traps, captures, by="species", method="secr", out=tmp_path)
    lead = (tmp_path / "report.html").read_text("utf-8").split('<div class="headline">')[1].split("</div>")[0]
    shown, folded = (re.findall(r"<b>(\w):?</b>", part) for part in lead.split("<details>"))
    assert (shown, folded) == (["e", "d", "c"], ["b", "a"])


def test_a_survival_report_leads_with_its_rates_and_has_the_grid_on_a_map(tmp_path):
    files = (SAMPLES / "seasons" / name for name in ("traps.gpkg", "captures.csv"))
    result = spatialcr.survival(*files, model="phi ~ 1; f ~ session", out=tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    survival, recruits = (
        [row for row in result.estimates if row.parameter == name] for name in ("survival", "recruitment")
    )
    said = re.search(
        r"survival per \w+: (\S+) \(95% interval (\S+) to (\S+)\)\. Recruits.*?from (\S+) to (\S+)\. ", page
    )
    rates = [row.estimate for row in recruits]
    expected = [survival[0].estimate, survival[0].lower, survival[0].upper, min(rates), max(rates)]
    assert [*map(float, said.groups())] == pytest.approx(expected, abs=0.006)
    assert len(map_data(tmp_path / "report.html")["visits"]) == len(result.sessions)


def test_a_survival_figure_of_one_grid_says_that_its_rates_are_from_all(tmp_path):
    spatialcr.survival(*(SAMPLES / "seasons" / name for name in ("traps.gpkg", "captures.csv")), out=tmp_path)
    (figure,) = (tmp_path / "figures").glob("survival*.svg")
    grids = gpd.read_file(SAMPLES / "seasons/traps.gpkg").grid.nunique()
    assert any(f"one fit to {grids} grids" in text for text in texts_in(figure))


def test_long_names_that_differ_at_their_ends_and_one_of_several_far_grids(tmp_path):
    names = [f"Semi-natural broadleaved woodland with a bramble understorey, {end}" for end in ("grazed", "fenced")]
    study = many_grids([30, 60, 20, 20], classes=names)
    for table in (study["traps"], study["captures"]):
        table["session"], table["trap"] = table.session.str[-1], table.grid + table.trap
    spatialcr.estimate(**study, method="secr-auto", out=tmp_path)
    assert {text[-6:] for text in texts_in(tmp_path / "figures/trend.svg") if "…" in text} == {"grazed", "fenced"}
    (figure,) = (tmp_path / "figures").glob("grid*.svg")
    assert any("grid G1" in text for text in texts_in(figure))
    assert any(re.fullmatch("[12]0 m", text) for text in texts_in(figure))
