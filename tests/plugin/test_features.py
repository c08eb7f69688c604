"""Real QGIS as a client of a study in the service. Its steps are in in_qgis/features.py."""

import re

import geopandas as gpd
import pytest
from builders import LIVE
from qgis_runner import marks_for
from serving import Service, feature


def test_qgis_reads_a_study_and_from_3_44_edits_it(qgis, tmp_path):
    with Service(tmp_path, workers=1, token="a-long-enough-test-token") as service:
        study = service.new_study(traps=LIVE / "traps.gpkg")
        traps = study.items("traps")
        steps = ["features.read", "features.add_change_and_delete"] if qgis.source == "conda" else ["features.read"]
        given = {
            "service": service.url,
            "study": study.id,
            "token": study.token(),
            "trap": traps[0]["properties"]["trap"],
        }
        assert qgis.values(steps, **given)[0] == len(traps)
        if qgis.source == "conda":
            (path,) = re.findall(r"DELETE /(\S+)", service.log.read_text())
            versions = [one["properties"] for one in service.client.get(f"{path}/history").json()["versions"]]
            first = {"date": "2024-06-01", "trap": given["trap"], "animal": "012"}
            assert versions == [first, {**first, "sex": "f"}, {**first, "sex": "m"}, None] and study.items() == []


@pytest.mark.parametrize("qgis", [pytest.param("conda", marks=marks_for("conda"))], indirect=True)
def test_saving_again_changing_one_field_moving_and_filtering(qgis, tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "Pacific/Auckland")
    with Service(tmp_path, workers=1, token="a-long-enough-test-token") as service:
        study = service.new_study(traps=LIVE / "traps.gpkg")
        first, other = study.items("traps")[0], study.items("traps")[40]
        trap, stamp = first["properties"]["trap"], "2024-06-01T06:45:00+02:00"
        study.add(feature("stamped", animal="stamped", trap=trap, date=stamp, species="vole"))
        for day in (2, 3, 4):
            study.add(feature(animal=f"of day {day}", trap=trap, date=f"2024-06-0{day}"))
        steps = ["save_four_rows_three_times", "change_the_sex_and_move_the_point", "filter_by_date"]
        given = {"service": service.url, "study": study.id, "token": study.token(), "trap": trap}
        saves, was_moved_nowhere, (days, extent) = qgis.values(
            [f"features.{step}" for step in steps], **given, other_point=other["geometry"]["coordinates"]
        )
        stamped, *others = (one["properties"] for one in study.items())
    assert saves == [False, False, True]
    assert sorted(row["animal"] for row in others[3:]) == ["a", "b", "c", "d"]
    assert [stamped[name] for name in ("sex", "species", "tail", "date")] == ["f", "shrew", "40", stamp]
    assert (stamped["trap"], was_moved_nowhere) == (other["properties"]["trap"], False)
    assert days == {">=": [3, 4, 5], "<=": [1, 2, 3], "=": [3]}
    assert extent == pytest.approx(gpd.read_file(LIVE / "traps.gpkg").to_crs(4326).total_bounds.tolist())
