"""Real QGIS as a client of a study in the service. Its steps are in in_qgis/features.py."""

import re

from builders import LIVE
from serving import Service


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
