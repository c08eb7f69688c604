"""A programme of years in real QGIS, against the command line. The steps are in in_qgis."""

import html

import geopandas as gpd
import pandas as pd
import pytest
from builders import cli_json

import spatialcr

CRS = "EPSG:32634"


def numbers(document, key, *names):
    return [row[name] for row in document[key] for name in names]


def test_random_actions_leave_the_study_that_was_asked_for(qgis):
    (seasons,) = qgis.values(["sequences.seasons"], seeds=[1, 2, 3], steps=24)
    assert len({action for season in seasons for action in season["done"]}) == 12
    for season in seasons:
        by_command = cli_json("estimate", season["study"], "--by", "species", "--method", "secr-auto")
        tables = {name: pd.DataFrame(rows) for name, rows in season["record"].items() if rows}
        from_the_record = spatialcr.estimate(**tables, crs=CRS, by="species", method="secr-auto").to_dict()
        in_qgis = numbers(season["document"], "estimates", "density_per_ha", "se")
        assert in_qgis == pytest.approx(numbers(by_command, "estimates", "density_per_ha", "se"), rel=1e-7)
        assert sorted(in_qgis) == pytest.approx(
            sorted(numbers(from_the_record, "estimates", "density_per_ha", "se")), rel=1e-3
        )
        (headline,) = [row for row in by_command["headlines"] if row["period"] == season["period"]]
        assert (
            html.escape(headline["text"]) in season["headline"]
            and html.escape(headline["detail"]) in season["headline"]
        )


def test_the_monitoring_answers_are_the_command_lines(qgis, tmp_path):
    (found,) = qgis.values(["monitoring.every_answer"])
    shapes = gpd.GeoSeries.from_wkt(found["habitat"], crs=CRS)
    gpd.GeoDataFrame({"habitat": ["forest", "meadow"]}, geometry=shapes).to_file(tmp_path / "habitat.gpkg")
    study = [found["study"], "--by", "species", "--habitat", tmp_path / "habitat.gpkg"]
    term = found["estimate"]["contrasts"][-1]["term"]
    expected = cli_json("estimate", *study, "--method", "secr-auto", "--contrast", term, "--out", tmp_path / "result")
    for key, name in (("trends", "ratio_per_year"), ("contrasts", "ratio")):
        assert numbers(found["estimate"], key, name, "lower") == pytest.approx(
            numbers(expected, key, name, "lower"), rel=1e-6
        )
    model = "phi ~ (1 | grid) + (1 | period); f ~ (1 | grid) + (1 | period)"
    rates = numbers(cli_json("survival", *study, "--model", model), "typical_rates", "estimate", "se")
    assert rates and numbers(found["survival"], "typical_rates", "estimate", "se") == pytest.approx(rates, rel=1e-6)
    options = ["--from", tmp_path / "result", "--group", "vole", "--decline", "0.3", "--years", "6"]
    power = numbers(cli_json("plan", f"{found['study']}:traps", *options), "power", "power")
    assert numbers(found["power"], "power", "power") == pytest.approx(power, abs=0.005)
