"""What the service refuses. Every path and address named here is one that the test made."""

import io
import json
import socket
import sqlite3
import zipfile
from contextlib import closing

import geopandas as gpd
import httpx
import numpy as np
import pytest
import r_files
from builders import LIVE, small_study
from click.testing import CliRunner
from serving import Service, file_links
from spatialcr_service.main import main

TOKEN = "a-long-enough-test-token"
FILES = {"traps": LIVE / "traps.gpkg", "captures": LIVE / "captures.csv"}
POINT = {"type": "Feature", "properties": {"trap": "A"}, "geometry": {"type": "Point", "coordinates": [1, 2]}}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    settings = {"workers": 1, "body_mb": 1, "unzipped_mb": 2, "features": 1000, "vertices": 5000}
    with Service(tmp_path_factory.mktemp("guards"), **settings) as running:
        yield running
    assert "Traceback" not in running.log.read_text()


@pytest.fixture
def bait():
    """An address of our own, which nothing may call."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/traps.geojson"
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def zipped(entries):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in entries.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def code(response, status=422):
    assert response.status_code == status, response.text
    return response.json()["findings"][0]["code"]


def test_paths_and_urls_are_not_opened(service, bait):
    for named in (str(FILES["traps"]), bait):
        for given in (named, {"href": named}, {"value": named}, [named], [{"href": named}]):
            assert code(service.post({"traps": given, "captures": []})) == "not-allowed"
        assert code(service.upload(**FILES, perimeter=named)) == "not-allowed"
    for crs in (f"+init={FILES['traps']}:1", f"+proj=longlat +nadgrids={bait}", bait):
        assert code(service.upload(**FILES, crs=crs)) == "not-allowed"


@pytest.mark.slow
def test_a_jobs_record_and_model_lead_to_no_file(service, tmp_path):
    links = file_links(service.upload(**FILES, habitat=LIVE / "habitat.gpkg", method="secr").json())
    model, record = (service.client.get(links[name]).json() for name in ("model.json", "result.json"))

    def upload(process, document, **inputs):
        return service.upload(process, result=("given.json", json.dumps(document).encode()), **inputs)

    maps = {"habitat": LIVE / "habitat.gpkg", "fitted_habitat": LIVE / "habitat.gpkg"}
    assert [row["ratio"] for row in upload("predict", model, **maps).json()["differences"]] == [pytest.approx(1)]
    assert upload("rerun", record, **FILES, habitat=LIVE / "habitat.gpkg").json()["moved"] == []
    for name, own in record["inputs"].items():
        own["path"] = own["name"] = str(FILES.get(name, LIVE / "habitat.gpkg"))
    assert code(upload("rerun", record)) == "input-missing"
    names_a_file = f"+proj=longlat +nadgrids={tmp_path}/grid"
    assert code(upload("rerun", {**record, "options": {"crs": names_a_file}})) == "not-allowed"
    assert code(upload("predict", {**model, "study": {"is": "crs", "wkt": names_a_file}})) == "not-allowed"
    assert code(service.post({"result": str(tmp_path)}, "predict")) == "unreadable"


def test_files_of_r_are_screened_and_several_studies_come_as_zips(service):
    traps, sheet = small_study()
    bomb, before = r_files.rds(np.zeros(1_000_000), "xz"), len(service.client.get("jobs").json()["jobs"])
    assert code(service.upload("import-secr", files=("a.rds", bomb)), 413) == "too-large"
    assert (
        code(service.upload("import-camtrap-dp", files=("a.zip", zipped({"deployments.csv.gz": bomb}))), 413)
        == "too-large"
    )
    assert code(service.upload("import-secr", files=("a.RData", b"trap,x,y\n"))) == "unreadable"
    assert len(service.client.get("jobs").json()["jobs"]) == before

    data = r_files.workspace(voles=r_files.capthist(traps, sheet), mice=r_files.capthist(traps, sheet[:9]))
    links = file_links(service.upload("import-secr", files=("a.RData", data)).json())
    assert sorted(links) == ["mice.zip", "result.json", "voles.zip"]
    with zipfile.ZipFile(io.BytesIO(service.client.get(links["voles.zip"]).content)) as archive:
        assert archive.read("captures.csv").count(b"\n") == len(sheet) + 1


def test_files_that_name_other_sources_are_not_read(service, bait, tmp_path):
    layer = f'<OGRVRTLayer name="traps"><SrcDataSource>{FILES["traps"]}</SrcDataSource></OGRVRTLayer>'
    vrt = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>".encode()
    linked = json.dumps({**POINT, "crs": {"type": "link", "properties": {"href": bait}}}).encode()
    (copy := tmp_path / "view.gpkg").write_bytes(FILES["traps"].read_bytes())
    with closing(sqlite3.connect(copy)) as db:
        db.execute("CREATE VIEW other AS SELECT * FROM traps")
    uploads = [
        *((f"traps{suffix}", vrt) for suffix in (".vrt", ".gpkg", ".shp", ".geojson", ".kml", ".gpx", ".fgb", ".tif")),
        ("traps.zip", zipped({"traps.shp": vrt})),
        ("traps.zip", zipped({"../traps.dbf": b""})),
        ("traps.geojson", linked),
        ("traps.kml", f"<kml><NetworkLink><Link><href>{bait}</href></Link></NetworkLink></kml>".encode()),
        ("traps.gpx", f'<!DOCTYPE gpx [<!ENTITY e SYSTEM "{bait}">]><gpx>&e;</gpx>'.encode()),
        copy,
    ]
    before = len(service.client.get("jobs").json()["jobs"])
    for upload in uploads:
        assert code(service.upload(**{**FILES, "traps": upload})) in ("not-allowed", "unreadable")
    assert len(service.client.get("jobs").json()["jobs"]) == before


@pytest.mark.parametrize("name", ["t.gpkg", "t.geojson", "t.fgb", "t.kml", "t.shp.zip"])
def test_ordinary_layers_pass(service, tmp_path, name):
    layer = gpd.read_file(FILES["traps"]).rename(columns={"trap": "Name"}).to_crs(3857 if "kml" not in name else 4326)
    layer.to_file(tmp_path / name, driver="KML" if "kml" in name else None)
    upload = (f"../../{name}", (tmp_path / name).read_bytes())
    assert service.upload("check", traps=upload, captures=FILES["captures"]).json()["sessions"][0]["traps"] == len(
        layer
    )
    assert not [path for path in service.folder.rglob(name) if path.parent.name != "traps"]


def test_limits_answer_at_once(service):
    url, line = "processes/check/execution", {"type": "LineString", "coordinates": [[1, 2]] * 5001}
    assert service.upload(traps=("t.csv", b"x" * 1_100_000)).status_code == 413
    assert service.client.post(url, content=iter([b" " * 600_000] * 2)).status_code == 413
    for traps in ({"type": "FeatureCollection", "features": [POINT] * 1001}, line, [{"trap": "A"}] * 1001):
        assert code(service.post({"traps": traps, "captures": []}), 413) == "too-large"
    for name in ("t.zip", "t.xlsx"):
        assert code(service.upload(traps=(name, zipped({"a.dbf": bytes(3_000_000)}))), 413) == "too-large"
    for depth in (40, 100_000):
        assert code(service.client.post(url, content="[" * depth + "]" * depth)) == "too-deep"


@pytest.mark.parametrize(
    ("media_type", "body", "status"),
    [
        ("application/json", b'{"inputs": {"counts": [NaN]}}', 400),
        ("application/json", b'{"inputs": {"counts": [1e999], "by": "\\ud800"}}', 422),
        ("application/json", b'{"inputs": {"captures": [{"animal": {"a": [1]}, "occasion": "\\ud800"}]}}', 422),
        ("application/json", b"\xff\xfe\x00", 400),
        ("multipart/form-data; boundary=x", b"--y\r\nnonsense", 400),
        ("multipart/form-data", b"", 400),
        ("text/plain", b"hello", 415),
    ],
)
def test_malformed_requests(service, media_type, body, status):
    response = service.client.post("processes/abundance/execution", content=body, headers={"Content-Type": media_type})
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")


def test_other_sites_are_kept_out(service):
    assert service.client.get("jobs", headers={"Host": "elsewhere.invalid"}).status_code == 403
    response = service.client.get("jobs", headers={"Origin": "http://elsewhere.invalid"})
    assert response.status_code == 403 and "access-control-allow-origin" not in response.headers


@pytest.mark.slow
def test_the_token_guards_jobs_and_files(tmp_path):
    with Service(tmp_path, workers=1, token=TOKEN, cors_origins="http://gis.invalid") as service:
        answer = service.upload(**FILES, method="strip")
        report, job = file_links(answer.json())["report.html"], answer.links["monitor"]["url"]
        with httpx.Client(base_url=service.url, trust_env=False, timeout=60) as stranger:
            for url in ("processes", "jobs", job, f"{job}/results", report):
                assert stranger.get(url).status_code == stranger.get(url, auth=("", "wrong")).status_code == 401
            assert stranger.delete(job).status_code == stranger.post("processes/check/execution").status_code == 401
            assert stranger.get("health").status_code == 200
            page = stranger.get(report, auth=("anyone", TOKEN), headers={"Origin": "http://gis.invalid"})
    assert "animals per ha" in page.text and page.headers["access-control-allow-origin"] == "http://gis.invalid"
    assert TOKEN not in service.log.read_text() and f"GET /jobs/{job[-32:]}/results" in service.log.read_text()


def test_another_address_needs_a_token(tmp_path):
    result = CliRunner().invoke(main, ["--host", "0.0.0.0", "--data-dir", str(tmp_path)], env={"SPATIALCR_TOKEN": None})
    assert result.exit_code == 2 and "SPATIALCR_TOKEN" in result.stderr


def test_json_is_counted_before_it_is_built(service):
    url, many = "processes/check/execution", b"0," * 310_000
    assert code(service.client.post(url, content=b"[" + many + b"this would not parse"), 413) == "too-large"
    in_a_text = b'{"inputs": {"by": "\\\\\\"' + many + b'"}}'
    assert code(service.client.post(url, content=in_a_text)) == "bad-option"


@pytest.mark.parametrize("name", ["con.csv", "NUL.csv", "com1.old.csv", "lpt9 .csv"])
def test_an_uploads_name_is_safe_on_windows(service, name):
    response = service.upload("abundance", captures=(name, b"animal\n1\n"))
    assert response.json()["findings"][0]["source"] == f"_{name}"
