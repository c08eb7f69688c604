"""A whole field season in real QGIS, against the command line. The steps are in in_qgis/season.py."""

import subprocess

import psutil
import pytest
from builders import cli_json
from field_season import season


def test_a_season_gives_the_command_lines_numbers(qgis, tmp_path):
    given = season(tmp_path)
    (first,) = qgis.values(["season.first_sitting"], quits=True, **given)
    assert first["workers"] and not any(map(psutil.pid_exists, first["workers"]))
    (second,) = qgis.values(["season.second_sitting"], project=tmp_path / "season.qgz", **given)
    assert second["headline"] == first["headline"]

    (study,) = tmp_path.glob("spatialcr/study-*/study.gpkg")
    maps = ["--habitat", tmp_path / "habitat.gpkg", "--exclude-habitat", "lake", "--map"]
    regions = ["--region", tmp_path / "regions.gpkg", "--region-field", "name"]
    expected = cli_json("estimate", study, "--by", "species", *maps, *regions)
    assert sum(row["captures"] for row in expected["sessions"]) == sum(map(len, given["captures"].values()))
    for key, numbers in (("estimates", "density_per_ha"), ("regions", "abundance"), ("landscape", "abundance")):
        for name in (numbers, "se"):
            in_qgis = [row[name] for row in second["document"][key]]
            assert in_qgis and in_qgis == pytest.approx([row[name] for row in expected[key]], rel=1e-7)

    total = next(row for row in expected["landscape"] if (row["group"], row["period"]) == ("vole", "1"))
    assert float(second["total"].replace(",", "")) == pytest.approx(total["abundance"], rel=0.005)
    printed = subprocess.run(["pdftotext", tmp_path / "map.pdf", "-"], capture_output=True, text=True).stdout
    assert all(words in printed for words in ("vole, period 1", second["total"], "South-west", "trap nights"))
    assert all(words in printed for words in ("G1", "G2", "G3", str(given["first_checks"]["1"])))
