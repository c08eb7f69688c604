"""What a GIS and a phone may send: repeats, patches, moves, odd names and rows that contradict each other."""

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest
from builders import LIVE, cli_json
from serving import Service, feature, several

import spatialcr

TRAPS = LIVE / "traps.gpkg"
A, B, C, D = gpd.read_file(TRAPS)["trap"][:4]
FOUR = ("t.csv", "trap,x,y\nA,0,0\nB,9,0\nC,0,9\nD,9,9\n")


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("editing"), workers=1) as running:
        yield running
    assert "Traceback" not in running.log.read_text()


@pytest.fixture
def study(service):
    return service.new_study(traps=TRAPS)


def capture(feature_id=None, **properties):
    return feature(feature_id, **{"animal": "012", "trap": A, "date": "2024-06-01", **properties})


def patch(study, feature_id, headers=None, collection="captures", **document):
    return study.service.client.patch(study.path(collection, "items", feature_id), json=document, headers=headers)


def filled(one):
    return {name: value for name, value in one["properties"].items() if value is not None}


def finding(response, status=201):
    assert response.status_code == status, response.text
    (only,) = response.json()["findings"]
    return only["code"], only["message"]


def exported(study, path):
    path.write_bytes(study.service.client.get(f"studies/{study.id}/export").raise_for_status().content)
    return path


def test_a_row_with_no_id_is_stored_once_unless_it_could_be_a_second_animal(study):
    first, again = (study.add(capture(sex=None)) for _ in range(2))
    assert (first.status_code, again.status_code) == (201, 200)
    assert again.headers["location"] == first.headers["location"]
    patch(study, first.json()["id"], properties={"sex": "f"})
    assert study.add(capture()).status_code == 200
    dead = capture(animal=None, fate="dead")
    assert study.add(dead).json()["findings"] == []
    code, message = finding(study.add(dead))
    assert code == "possible-repeat" and f'trap "{A}" on 2024-06-01' in message
    sprung = feature(trap=B, date="2024-06-01", effort=0.5)
    assert [study.add(sprung, "effort").status_code for _ in range(2)] == [201, 200]
    assert (len(study.items()), len(study.items("effort"))) == (3, 1)


def test_a_tag_that_was_corrected_can_be_entered_for_its_own_animal(study):
    patch(study, study.add(capture()).json()["id"], properties={"animal": "013"})
    assert study.add(capture()).status_code == 201


def test_a_second_picture_on_one_day_is_kept(service):
    cameras = service.new_study(traps=TRAPS, detector="count")
    cameras.add(capture())
    assert finding(cameras.add(capture()))[0] == "possible-repeat"
    assert [cameras.add(capture(date="2024-06-01T21:15:00")).status_code for _ in range(2)] == [201, 200]


def test_a_patch_changes_only_what_it_names(study, service):
    stamp = "2024-06-01T06:45:00+02:00"
    study.add(capture("x", date=stamp, species="vole", tail=40))
    changed = patch(study, "x", {"Idempotency-Key": "k"}, properties={"Sex": "f", "species": None, "date": stamp[:10]})
    assert filled(changed.json()) == {"date": stamp, "trap": A, "animal": "012", "sex": "f", "tail": "40"}
    patch(study, "x", properties={"sex": "m"})
    assert patch(study, "x", {"Idempotency-Key": "k"}, properties={"sex": "f"}).json()["properties"]["sex"] == "m"
    assert patch(study, "x", {"If-Match": changed.headers["etag"]}, properties={"tail": 41}).status_code == 412
    assert finding(patch(study, "x", properties={"trap": "Z99"}), 422)[0] == "unknown-trap"
    assert (patch(study, "y", properties={}).status_code, patch(study, "x", sex="f").status_code) == (404, 400)
    assert "tail" in service.client.get(study.path("captures", "schema")).json()["properties"]


def test_a_point_that_is_moved_changes_the_trap_or_is_refused(study, service):
    def near(trap, north=1e-5):
        lon, lat = next(one for one in study.items("traps") if one["properties"]["trap"] == trap)["geometry"][
            "coordinates"
        ]
        return {"type": "Point", "coordinates": [lon, lat + north]}

    path, by_gps = study.path("captures", "items", "x"), {**capture("x"), "geometry": near(D)}
    study.add(by_gps)
    assert service.client.put(path, json=by_gps).json()["properties"]["trap"] == A
    assert patch(study, "x", geometry=near(B)).json()["properties"]["trap"] == B
    read = service.client.get(path).json()
    assert service.client.put(path, json={**read, "geometry": near(C)}).json()["properties"]["trap"] == C
    assert finding(patch(study, "x", geometry=near(A, north=1)), 422)[0] == "too-far"
    assert finding(patch(study, "x", geometry=None), 422)[0] == "bad-position"


def test_a_name_in_another_case_is_the_same_field(study, tmp_path):
    study.add(several([capture(weight=20), capture(animal="2", Weight=21), capture(animal="3", WEIGHT=22)]))
    assert [one["properties"]["weight"] for one in study.items()] == ["20", "21", "22"]
    table = pyogrio.read_dataframe(exported(study, tmp_path / "study.gpkg"), layer="captures")
    assert table["weight"].tolist() == ["20", "21", "22"]
    assert finding(study.add(capture(animal="4", weight=1, Weight=2)), 422)[0] == "ambiguous-column"


def test_no_name_changes_how_the_other_rows_are_read_and_each_is_exported(study, tmp_path):
    names = ["FID", "geom", "Geometry", "Feature_ID", "x", "y", "Easting", "lon", "lat", "so", "marker", "oldtag"]
    names += ["previoustag", "ReviewState", "a-session", "a-trap", "left_tag", "right_tag", 'say "when"', "время"]
    study.add(several([capture(animal=number) for number in range(1, 6)] + [capture(animal="lost", trap=None)]))
    plain = study.run("check").json()["study"]
    for number, name in enumerate(names):
        patch(study, study.items()[number % 6]["id"], properties={name: f"rejected {number}"}).raise_for_status()
    study.add(feature(date="2024-06-01", effort=1, tag="none of its business"), "effort").raise_for_status()
    path = exported(study, tmp_path / "study.gpkg")
    assert study.run("check").json()["study"] == cli_json("check", path)["study"] == plain
    cells = {*pyogrio.read_dataframe(path, layer="captures").to_numpy().ravel()}
    assert {f"rejected {number}" for number in range(len(names))} <= cells


def test_limits_on_text_count_characters(study, service):
    for letter in "aя鼠🐁":
        assert study.add(capture(animal=letter, remarks=letter * 3900)).status_code == 201
        assert study.add(capture(animal=letter, remarks=letter * 4000)).status_code == 413
    assert study.add(capture("चूहा-१", animal="h")).status_code == 201
    title = "موش\u200cها\u3000" + "鼠" * 190
    assert service.send_form("POST", "studies", traps=FOUR, title=title).json()["title"] == title


def test_a_period_that_is_on_no_trip_gets_a_finding(study, service):
    study.add(capture(period="2024"))
    code, message = finding(study.add(capture(animal="2", trap=B, period="2204", date="2024-06-02")))
    assert code == "new-trip" and f'trap "{B}" on 2024-06-02 has period "2204"' in message
    assert finding(study.add(capture(animal="3", period="2024", date="2025-06-01")))[0] == "far-from-its-trip"
    assert service.client.post(f"studies/{study.id}/trips", json={"period": "2025"}).status_code == 201
    assert study.add(capture(animal="4", period="2025", date="2025-06-02")).json()["findings"] == []
    codes = {one["code"] for one in study.add(capture(animal="5", period="2025")).json()["findings"]}
    assert codes == {"far-from-its-trip", "date-on-two-trips"}
    assert service.client.post(f"studies/{study.id}/trips", json={"session": "1"}).status_code == 422


def test_a_trip_that_stays_empty_leaves_the_list_and_dates_that_part_trips_rule_out_names(study, service):
    def listed(own):
        return service.client.get(f"studies/{own.id}/fieldwork").json()

    for name in ("Jnue", "June", "JUNE", "July"):
        service.client.post(f"studies/{study.id}/trips", json={"period": name}).raise_for_status()
    assert study.add(capture(period="june")).json()["properties"]["period"] == "June"
    assert [trip["names"]["period"] for trip in listed(study)["trips"]] == ["July", "June"]
    by_date = service.new_study(traps=FOUR, captures=("c.csv", "animal,date,trap\na,2024-05-01,A\na,2024-06-01,B\n"))
    assert listed(by_date)["keys_of_a_new_trip"] == []
    assert service.client.post(f"studies/{by_date.id}/trips", json={"period": "July"}).status_code == 422


def test_a_period_that_is_not_the_schedules_gets_a_finding_and_stops_nothing(service):
    schedule = ("s.csv", "period,date\nMay,2024-05-01\nJune,2024-06-01\n")
    study = service.new_study(traps=FOUR, schedule=schedule)
    study.add(capture(trap="A", date="2024-05-01"))
    code, message = finding(study.add(capture(trap="B", period="Jnue")))
    assert code == "other-period" and 'trap "B" on 2024-06-01' in message and '"June"' in message
    assert {one["period"] for one in study.run("check").json()["sessions"]} == {"May", "June"}
    shorter = service.send_form("PATCH", f"studies/{study.id}", schedule=("s.csv", "period,date\nMay,2024-05-01\n"))
    assert finding(shorter, 422)[0] == "date-without-effort"


def test_a_second_trip_can_be_started_where_the_first_had_no_name(service):
    study = service.new_study(traps=FOUR, captures=("c.csv", "animal,occasion,trap\na,1,A\na,3,B\n"))
    later = feature(animal="b", occasion=1, trap="A", period="autumn")
    assert finding(study.add(later), 422)[0] == "mixed-times"
    service.client.post(f"studies/{study.id}/trips", json={"period": "autumn"}).raise_for_status()
    assert study.add(later).status_code == 201
    assert finding(study.add(feature(animal="c", occasion=1, trap="A")))[0] == "no-trip"
    sessions = {one["period"]: one["animals"] for one in study.run("check").json()["sessions"]}
    assert sessions == {"first": 2, "autumn": 1}


def test_effort_that_contradicts_a_capture_gets_a_finding_until_one_is_corrected(study):
    study.add(capture("first"))
    code, message = finding(study.add(feature("shut", trap=A, date="2024-06-01", effort=0), "effort"))
    assert code == "effort-conflict" and f'trap "{A}" on 2024-06-01 is closed' in message
    assert finding(study.add(capture("second", animal="2")))[0] == "effort-conflict"
    assert finding(study.add(capture(animal="3")), 422)[0] == "effort-conflict"
    code, message = finding(study.add(feature(date="2024-06-01", effort=1), "effort"))
    assert code == "effort-conflict" and f'trap "{A}" has a capture' in message
    assert not [one for one in study.run("check").json()["findings"] if one["level"] == "error"]
    patch(study, "shut", collection="effort", properties={"trap": B})
    assert [one["properties"]["findings"] for one in study.items()] == [None, None]


def test_a_crew_carries_on_where_the_effort_listed_every_trap_night(service):
    effort = ("e.csv", "trap,2024-06-01,2024-06-02\nA,1,1\nB,1,0\nC,1,1\nD,1,1\n")
    study = service.new_study(traps=FOUR, effort=effort, captures=("c.csv", "animal,date,trap\na,2024-06-01,A\n"))
    study.add(capture(trap="A", date="2024-06-03")).raise_for_status()
    rows = [feature(trap="C", date=f"2024-06-0{day}", effort=0.5) for day in (2, 3)]
    study.add(several([*rows, feature(date="2024-06-04", effort=1)]), "effort").raise_for_status()
    checked = study.run("check").json()["study"]
    assert (checked["nights"], checked["trap_nights"]) == (4, 4 + 2.5 + 3.5 + 4)


def test_one_effort_of_1_among_the_sprung_traps_closes_no_other_trap(study):
    study.add(several(capture(animal=trap, trap=trap) for trap in (A, B, C)))
    study.add(feature(trap=D, date="2024-06-01", effort=1), "effort").raise_for_status()
    assert study.run("check").json()["study"]["trap_nights"] == len(study.items("traps"))


def test_a_capture_after_a_death_is_refused_however_long_the_trip(study):
    study.add(several(capture(animal=f"n{day}", date=f"2024-06-{day:02}") for day in range(1, 30, 3)))
    study.add(capture(fate="dead"))
    assert finding(study.add(capture(date="2024-06-28")), 422)[0] == "capture-after-death"


def test_time_stamps_in_any_order_of_parts_take_further_captures(service):
    sheet = ("c.csv", "animal,date,trap\na,13/06/2024 06:10,A\na,14/06/2024 06:30,B\n")
    study = service.new_study(traps=FOUR, captures=sheet)
    assert study.add(feature(animal="a", trap="C", date="2024-06-15")).status_code == 201
    assert [one["properties"]["date"][:16] for one in study.items()][:2] == ["2024-06-13T06:10", "2024-06-14T06:30"]
    assert finding(study.add(feature(animal="b", trap="C", date="2024-06-15T06:00:00Z")), 422)[0] == "no-timezone"
    assert study.run("check").json()["study"]["nights"] == 3


def test_an_export_is_read_with_the_studys_options(service, tmp_path):
    traps = ("t.csv", "trap,x,y,last_occasion\nA,0,0,9\nB,9,0,9\n")
    sheet = pd.DataFrame({"animal": [*"aabb"], "occasion": [1, 2] * 2, "trap": [*"ABBA"], "species": [*"xxyy"]})
    study = service.new_study(traps=traps, captures=("c.csv", sheet.to_csv(index=False)), by="species")
    path = exported(study, tmp_path / "study.gpkg")
    checked = cli_json("check", path)
    assert [(one["group"], one["trap_nights"]) for one in checked["sessions"]] == [("x", 4), ("y", 4)]
    assert "--by" in next(one["message"] for one in checked["findings"] if one["code"] == "stored-options")
    assert service.new_study(traps=path).run("check").json()["study"] == checked["study"]
    assert {one["group"] for one in spatialcr.check(path, by="trap").sessions} <= {"A", "B"}


def test_a_phone_is_told_only_what_has_changed(study, service):
    def fieldwork(since=""):
        return service.client.get(f"studies/{study.id}/fieldwork", params={"since": since}).raise_for_status().json()

    study.add(several([capture("a"), capture("b", trap=B), capture("c", animal="2")]))
    first = fieldwork()
    assert len(first["setup"]["traps"]) == len(study.items("traps")) and len(first["entries"]) == 3
    service.client.delete(study.path("captures", "items", "a"))
    news = fieldwork(first["state"])
    assert "setup" not in news
    assert {one["id"]: (bool(one["properties"]), one["findings"]) for one in news["entries"]} == {
        "a": (False, []),
        "b": (True, []),
    }
    assert fieldwork(news["state"])["entries"] == [] and "setup" in fieldwork("1.999999")
