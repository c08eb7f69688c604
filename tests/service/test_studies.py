"""Studies that live in the service, as their clients use them."""

import geopandas as gpd
import httpx
import pandas as pd
import pyogrio
import pytest
from builders import LIVE, LIVE_ARGS, SAMPLES, cli_json
from owslib.ogcapi.features import Features
from serving import Service, Study, feature, file_links, several

from spatialcr.write.geopackage import write_layer

TRAPS, TOKEN = LIVE / "traps.gpkg", "a-long-enough-test-token"
SAMPLE = {"traps": TRAPS, "captures": LIVE / "captures.csv", "habitat": LIVE / "habitat.gpkg"}
A, B = gpd.read_file(TRAPS)["trap"][:2]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("studies"), token=TOKEN) as running:
        yield running
    assert "Traceback" not in running.log.read_text()


@pytest.fixture
def study(service):
    return service.new_study(traps=TRAPS)


def capture(feature_id=None, **properties):
    return feature(feature_id, **{"animal": "012", "trap": A, "date": "2024-06-01", **properties})


def densities(document):
    return [row["density_per_ha"] for row in document["estimates"]]


def refusal(response):
    assert response.status_code == 422, response.text
    return response.json()["findings"][0]["code"]


@pytest.mark.slow
def test_the_deer_mice_night_by_night_with_repeats_and_a_restart(reference, tmp_path):
    files = [reference / "deermouse" / name for name in ("traps.csv", "captures.csv")]
    sheet, service = pd.read_csv(files[1], dtype=str).fillna(""), Service(tmp_path, workers=1)
    nights = [several(feature(f"r{n}", **row) for n, row in own.iterrows()) for _, own in sheet.groupby("occasion")]
    with service:
        study = service.new_study(traps=files[0])
        assert [study.add(night).status_code for night in [*nights[:3], nights[1]]] == [201, 201, 201, 200]
        early = study.run("plan", target_cv=0.14).json()
        assert early["nights"] == 3 and early["expected"][0]["cv"] > 0.14 and early["nights_needed"] != 3
        service.process.kill()
    with service:
        assert [study.add(night).status_code for night in nights[2:]] == [200, 201, 201, 201]
        assert study.add(nights[0]["features"][0]).status_code == 200 and len(study.items()) == len(sheet)
        expected = cli_json("estimate", *files)
        assert densities(study.run().json()) == pytest.approx(densities(expected), rel=1e-9)
        (latest,) = study.items("density")
        best = next(row for row in expected["estimates"] if row["recommended"])
        assert latest["properties"]["density_per_ha"] == pytest.approx(best["density_per_ha"], rel=1e-9)


@pytest.mark.slow
def test_every_process_with_data_takes_a_study(service):
    study = service.new_study(**SAMPLE, method="strip", border=20)
    expected = cli_json("estimate", *LIVE_ARGS, "--method", "strip", "--border", 20)
    answer = study.run()
    assert densities(answer.json()) == densities(expected) != densities(study.run(border=30).json())
    study.add(feature(animal="late", trap=A, occasion=1))
    assert densities(service.client.get(file_links(answer.json())["result.json"]).json()) == densities(expected)
    assert len(study.run(method=None, border=None).json()["estimates"]) > len(expected["estimates"])
    extras = {"compare": {"replicates": 2, "method": ["naive"]}, "layout": {"replicates": 1, "rows": 2, "columns": 2}}
    for process in ("check", "abundance", "export-secr", "plan", "simulate", "compare", "layout"):
        assert study.run(process, **extras.get(process, {})).status_code == 200, process
    assert study.run("plan", density=["5"]).json()["so_far"] == [] != study.run("plan").json()["so_far"]


@pytest.mark.slow
def test_a_study_of_many_grids_is_exported_as_the_command_line_reads_it(service, tmp_path):
    files = {name: next((SAMPLES / "reserve").glob(f"{name}.*")) for name in ("traps", "captures", "habitat")}
    study = service.new_study(**files, method="strip")
    assert study.add(feature(trap="G1-A1", period="2024", occasion=1, effort=0), "effort").status_code == 201
    path = tmp_path / "study.gpkg"
    path.write_bytes(service.client.get(f"studies/{study.id}/export").content)
    checked = cli_json("check", path)["study"]
    assert checked == study.run("check").json()["study"] and checked["trap_nights"] == 2 * 12 * 64 * 4 - 1
    again = service.new_study(traps=path, method="strip")
    assert densities(again.run().json()) == pytest.approx(densities(study.run().json()))


@pytest.mark.slow
def test_a_plugins_study_goes_on_in_the_service(service, tmp_path):
    tables = {
        "traps": gpd.read_file(TRAPS).assign(grid="G1"),
        "captures": pd.DataFrame({"Tag": ["a"], "Station": A, "date": "01/06/2024", "mass": 20}),
        "schedule": pd.DataFrame({"grid": "G1", "period": "1", "date": ["01/06/2024", "02/06/2024", "13/06/2024"]}),
    }
    for name, table in tables.items():
        write_layer(table, tmp_path / "study.gpkg", name)
    study = service.new_study(traps=tmp_path / "study.gpkg", date_order="dmy")
    assert study.add(feature(Tag="a", Station=B, date="2024-06-02")).status_code == 201
    assert refusal(study.add(capture(date="2024-06-03"))) == "date-without-effort"
    rows = [[one["properties"][key] for key in ("animal", "date", "mass")] for one in study.items()]
    assert rows == [["a", "2024-06-01", "20"], ["a", "2024-06-02", None]]
    assert study.run("check").json()["study"]["nights"] == 2


def test_a_study_is_listed_changed_and_deleted(service):
    def create():
        return service.send_form("POST", "studies", {"Idempotency-Key": "once"}, traps=TRAPS, title="Wood")

    study, client = Study(service, create().json()["id"]), service.client
    assert create().json()["id"] == study.id and study.add(capture()).status_code == 201
    assert [one["title"] for one in client.get("studies").json()["studies"]].count("Wood") == 1
    change = {"json": {"inputs": {"method": "naive", "title": "Copse"}}, "headers": {"If-Match": '"1"'}}
    assert [client.patch(f"studies/{study.id}", **change).status_code for _ in "ab"] == [200, 412]
    moved = gpd.read_file(TRAPS).to_crs(4326)
    moved["geometry"] = moved.translate(0.01, 0)
    for traps, status in ((moved[1:], 422), (moved, 200)):
        assert (
            client.patch(f"studies/{study.id}", json={"inputs": {"traps": traps.__geo_interface__}}).status_code
            == status
        )
    assert study.items()[0]["geometry"]["coordinates"] == pytest.approx(moved.geometry[0].coords[0])
    described = client.get(f"studies/{study.id}").json()
    assert (described["title"], described["options"], described["counts"]["captures"]) == (
        "Copse",
        {"method": ["naive"]},
        1,
    )
    assert client.delete(f"studies/{study.id}").status_code == 204
    assert client.get(study.path()).status_code == 404 and not (service.folder / "data/studies" / study.id).exists()


def test_bad_uploads_make_no_study(service):
    before = service.client.get("studies").json()["studies"]
    sheet = ("sheet.csv", b"animal,occasion,trap\n1,1,Z99\n")
    assert refusal(service.send_form("POST", "studies", traps=TRAPS, captures=sheet)) == "unknown-trap"
    assert refusal(service.send_form("POST", "studies", title="No traps")) == "bad-option"
    assert service.client.get("studies").json()["studies"] == before


@pytest.mark.slow
def test_owslib_reads_and_writes_and_gdal_reads(service, monkeypatch):
    study = service.new_study(**SAMPLE)
    client, name = Features(service.url, headers={"Authorization": f"Bearer {TOKEN}"}), f"{study.id}.captures"
    assert name in client.feature_collections()
    client.collection_item_create(name, feature("new", animal="z", trap=A, occasion=2))
    stored = client.collection_item(name, "new")
    client.collection_item_update(name, "new", {**stored, "properties": {**stored["properties"], "trap": B}})
    assert client.collection_item(name, "new")["properties"]["trap"] == B
    client.collection_item_delete(name, "new")
    count = len(pd.read_csv(SAMPLE["captures"]))
    assert client.collection_items(name, limit=5)["numberMatched"] == count
    monkeypatch.setenv("GDAL_HTTP_USERPWD", f"crew:{study.token('read')}")
    layers = {
        one: pyogrio.read_dataframe(f"OAPIF:{service.url}", layer=f"{study.id}.{one}")
        for one in ("captures", "density")
    }
    assert len(layers["captures"]) == count and layers["captures"].geometry.notna().all()
    ground = layers["density"].to_crs(32634)
    assert len(ground) == 4 and (ground.area / 1e4).tolist() == pytest.approx(ground["area_ha"].tolist(), rel=1e-3)


def test_an_edit_that_names_a_stale_version_is_refused_and_history_is_kept(service, study):
    client, path = service.client, study.path("captures", "items", "x")
    first = {"If-Match": study.add(capture("x")).headers["etag"]}
    read = client.get(path).json()
    assert [client.put(path, json=capture(trap=B), headers=first).status_code for _ in "ab"] == [200, 200]
    assert client.put(path, json=capture(sex="f"), headers=first).status_code == 412
    assert client.put(path, json=read).status_code == client.delete(path, headers=first).status_code == 412
    assert study.add(capture("x", sex="m")).status_code == 409 and client.delete(path).status_code == 204
    assert study.add(capture("x")).status_code == 200 and study.items() == []
    versions = client.get(f"{path}/history").json()["versions"]
    assert [one["properties"] and one["properties"]["trap"] for one in versions] == [A, B, None]


def test_a_night_is_added_replaced_and_deleted_whole(service, study):
    client, night = service.client, study.path("captures", "nights", "2024-06-01")
    refused = study.add(several([capture("a"), capture("b", trap="Z99")]))
    assert refused.json()["findings"][0]["rows"] == [2] and study.items() == []
    study.add(several([capture("a"), capture("b", animal="2"), capture("c", date="2024-06-02")]))
    then = {"If-Match": client.get(night).headers["etag"]}
    assert client.put(night, json=several([capture("b", animal="3"), capture("d", date=None)]), headers=then).is_success
    assert {one["id"]: one["properties"]["animal"] for one in study.items()} == {"b": "3", "c": "012", "d": "012"}
    assert refusal(client.put(night, json=capture("e", date="2024-06-05"))) == "other-night"
    assert [client.delete(night, headers=headers).status_code for headers in (then, {})] == [412, 204]
    assert [one["id"] for one in study.items()] == ["c"]


def test_a_capture_is_checked_as_it_arrives(study):
    study.add(several([capture(species="vole"), capture(animal="d", fate="dead")]))
    unusable = {
        "unknown-trap": {"trap": "Z99"},
        "bad-date": {"date": "01/06/2024"},
        "missing-column": {"date": None},
        "mixed-times": {"occasion": 2},
        "bad-fate": {"fate": "fine"},
        "bad-value": {"animal": ["a"]},
        "capture-after-death": {"animal": "d", "date": "2024-06-02"},
    }
    assert [refusal(study.add(capture(**one))) for one in unusable.values()] == [*unusable]
    doubtful = {
        "repeated-capture": {"trap": B},
        "trait-differs": {"species": "shrew", "date": "2024-06-02"},
        "untagged": {"animal": None},
        "blank-trap": {"animal": "b", "trap": None},
        "future-date": {"animal": "f", "date": "2099-01-01"},
    }
    assert [study.add(capture(**one)).json()["findings"][0]["code"] for one in doubtful.values()] == [*doubtful]
    assert [bool(one["properties"]["findings"]) for one in study.items()] == [False, False, *[True] * len(doubtful)]
    assert not [one for one in study.run("check").json()["findings"] if one["level"] == "error"]


def test_a_position_finds_its_trap(study):
    lon, lat = study.items("traps")[1]["geometry"]["coordinates"]
    near, far = (
        {**capture(trap=None), "geometry": {"type": "Point", "coordinates": [lon, lat + step]}} for step in (2e-5, 1)
    )
    assert study.add(near).json()["properties"]["trap"] == B and refusal(study.add(far)) == "too-far"


def test_sprung_traps_and_an_empty_night_count_and_findings_name_their_features(study):
    traps = len(study.items("traps"))
    study.add(
        several([capture("kept"), capture("shut", animal="b", trap=B), *(capture(animal=n) for n in range(1, 9))])
    )
    effort = [feature(trap=B, date="2024-06-01", effort=0), feature(date="2024-06-02", effort=1)]
    assert study.add(several(effort), "effort").status_code == 201
    checked = study.run("check").json()
    assert checked["study"]["trap_nights"] == 2 * traps - 1
    assert ["shut"] in [one.get("features") for one in checked["findings"] if one["level"] == "warning"]


def test_a_studys_token_reaches_nothing_else(service, study):
    other = service.new_study(**SAMPLE, method="naive")
    theirs, loose = other.run(), service.post({"counts": [9, 5, 2]}, "abundance")
    job, file = theirs.links["monitor"]["url"], file_links(theirs.json())["estimates.csv"]
    secret = study.token()
    with httpx.Client(base_url=service.url, auth=("", secret), trust_env=False, timeout=900) as crew:
        assert crew.post(study.path("captures", "items"), json=capture()).status_code == 201
        own = crew.post("processes/check/execution", json={"inputs": {"study": study.id}})
        assert [one["jobID"] for one in crew.get("jobs").json()["jobs"]] == [own.links["monitor"]["url"][-32:]]
        assert [one["id"] for one in crew.get("studies").json()["studies"]] == [study.id]
        assert {one["id"][:32] for one in crew.get("collections").json()["collections"]} == {study.id}
        hidden = [job, f"{job}/results", file, loose.links["monitor"]["url"], f"studies/{other.id}"]
        hidden += [f"studies/{other.id}/{part}" for part in ("export", "tokens")]
        parts = [[], ["schema"], ["items"], ["items", "upload-1"], ["items", "upload-1", "history"], ["nights", 1]]
        hidden += [other.path("captures", *more) for more in parts] + [other.path("density", "items")]
        assert {crew.get(path).status_code for path in hidden} == {404}
        assert {crew.delete(path).status_code for path in hidden} <= {404, 405}
        assert crew.post(other.path("captures", "items"), json=capture()).status_code == 404
        assert crew.post("processes/check/execution", json={"inputs": {"study": other.id}}).status_code == 404
        forbidden = [
            ("POST", "studies"),
            ("POST", f"studies/{study.id}/tokens"),
            ("POST", "processes/layout/execution"),
        ]
        forbidden += [(method, f"studies/{study.id}") for method in ("PATCH", "DELETE")]
        assert {crew.request(method, path, json={}).status_code for method, path in forbidden} == {403}
        (listed,) = service.client.get(f"studies/{study.id}/tokens").json()["tokens"]
        assert service.client.delete(f"studies/{study.id}/tokens/{listed['id']}").status_code == 204
        assert crew.get("studies").status_code == 401
    assert service.client.get(file).is_success and secret not in service.log.read_text()


def test_a_token_that_reads_cannot_write(service, study):
    study.add(capture("x"))
    with httpx.Client(base_url=service.url, auth=("", study.token("read")), trust_env=False, timeout=900) as reader:
        items = study.path("captures", "items")
        assert reader.get(items).is_success and reader.options(items).headers["allow"] == "GET, HEAD, OPTIONS"
        writes = [("POST", items), ("PUT", f"{items}/x"), ("DELETE", f"{items}/x")]
        writes.append(("DELETE", study.path("captures", "nights", "2024-06-01")))
        assert {reader.request(method, path, json=capture()).status_code for method, path in writes} == {403}


def test_effort_that_serves_every_session_does_not_stop_a_capture(service):
    traps, effort = ("t.csv", b"trap,x,y\nA,0,0\nB,9,0\n"), ("e.csv", b"trap,1,2\nA,1,1\nB,1,0\n")
    study = service.new_study(
        traps=traps, effort=effort, captures=("c.csv", b"session,animal,occasion,trap\n1,a,1,A\n")
    )
    assert study.add(feature(session=2, animal="a", occasion=2, trap="A")).status_code == 201
    assert study.run("check").json()["study"]["trap_nights"] == 2 * 3


def test_the_checks_follow_the_studys_options(service):
    traps = gpd.read_file(TRAPS).to_crs(4326).__geo_interface__
    inputs = {"traps": traps, "fate": "2=dead", "bout_gap": "2"}
    study = Study(service, service.client.post("studies", json={"inputs": inputs}).json()["id"])
    assert study.add(capture(fate=2)).status_code == 201
    assert refusal(study.add(capture(date="2024-06-03"))) == "capture-after-death"
    assert study.add(capture(date="2024-06-05")).json()["findings"][0]["code"] == "capture-after-death"


def test_capture_histories_become_a_feature_for_each_capture(service):
    traps, sheet = ("t.csv", b"trap,x,y\nA,0,0\nB,9,0\n"), ("c.csv", b"tag,Night 1,Night 2,Night 3\na,A,B,\nb,,B,\n")
    study = service.new_study(traps=traps, captures=sheet)
    rows = [[value for value in one["properties"].values() if value] for one in study.items()]
    assert rows == [[1, "A", "a"], [2, "B", "a"], [2, "B", "b"]] and study.run("check").json()["study"]["nights"] == 3
