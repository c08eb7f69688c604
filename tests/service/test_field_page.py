"""The page for the field, in Chromium at the size of a phone."""

import json
import re

import pandas as pd
import pytest
from builders import LIVE, SAMPLES
from phone import SCREEN, Phone, stored
from playwright.sync_api import expect
from relay import Signal
from serving import Service, feature
from spatialcr_service.discovery import STATIC

import spatialcr

TOKEN = "a-long-enough-test-token"
TRAPS = ("t.csv", "trap,x,y\nA1,0,0\nA2,10,0\nB1,0,10\nB2,10,10\n")
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("field"), workers=1, token=TOKEN) as running:
        yield running
    assert "Traceback" not in running.log.read_text()


@pytest.fixture
def signal(service):
    with Signal(service) as running:
        yield running


@pytest.fixture
def phone(browser):
    made = Phone(browser)
    yield made
    assert not made.errors


@pytest.fixture
def study(service, signal, phone):
    """One with no captures, which is open on the phone."""
    made = service.new_study(traps=TRAPS, title="<b>Wood")
    phone.open(signal.url, made.token(), "<b>Wood")
    phone.keep_the_page()
    return made


@slow
def test_a_night_entered_with_no_signal_is_stored_once(browser, service, signal):
    sheet = pd.read_csv(LIVE / "captures.csv", dtype=str)[["animal", "occasion", "trap"]]
    earlier, tonight = sheet[sheet["occasion"] < "4"], sheet[sheet["occasion"] == "4"][:6]
    study = service.new_study(traps=LIVE / "traps.gpkg", captures=("c.csv", earlier.to_csv(index=False)), title="Wood")
    phone = Phone(browser, estimates=True)
    phone.open(signal.url, study.token(), "Wood")
    phone.set(occasion=4)
    phone.shows("#density", "in 3 nights")
    phone.keep_the_page()
    signal.is_on = False
    for row in tonight.itertuples():
        phone.add(trap=row.trap, animal=row.animal)
    phone.add(trap="Z99", animal="<i>new")
    phone.shows("#doubts", "Trap Z99 is not among")
    phone.tap("#anyway")
    phone.page.reload()
    phone.shows("#status", "No connection. 7 waiting.")
    phone.shows("#count", "This night's catch: 7")
    assert phone.page.evaluate("document.documentElement.scrollWidth") <= SCREEN["width"]
    assert len(study.items()) == len(earlier)

    signal.is_on = signal.loses_answers = True
    while len(study.items()) == len(earlier):
        phone.come_back()
    signal.loses_answers = False
    phone.come_back()
    expect(phone.page.locator("#status")).to_have_text("1 refused.")
    phone.tap_beside("<i>new", "Correct")
    phone.set(trap=tonight["trap"].iloc[0])
    phone.tap("#save")
    phone.has_sent_everything()
    held = pd.DataFrame(stored(study))[[*sheet]]
    assert held["animal"][len(earlier) :].tolist() == [*tonight["animal"], "<i>new"]
    (so_far,) = spatialcr.plan(LIVE / "traps.gpkg", captures=held).so_far
    phone.page.reload()
    phone.shows("#density", f"About {so_far.density_per_ha:.3g} animals per ha")
    phone.shows("#density", f"in 4 nights. Its CV is {so_far.cv:.0%}")
    assert not phone.errors


@slow
def test_a_trip_on_one_of_twelve_grids_shows_that_grids_density(browser, service):
    files = {name: next((SAMPLES / "reserve").glob(f"{name}.*")) for name in ("traps", "captures")}
    study, phone = service.new_study(**files, title="Reserve"), Phone(browser, estimates=True)
    sheet = pd.read_csv(files["captures"], dtype=str)
    again = sheet.query("grid == 'G4' and period == '2024'").assign(period="autumn")
    phone.open(service.url, study.token(), "Reserve")
    phone.start_trip("autumn")
    phone.set(grid="G4")
    phone.has_sent_everything()
    *theirs, ours = again.to_dict("records")
    study.add({"type": "FeatureCollection", "features": [feature(**row) for row in theirs]}).raise_for_status()
    phone.come_back()
    phone.add(occasion=ours["occasion"], trap=ours["trap"].removeprefix("G4-"), animal=ours["animal"])
    if phone.is_shown("#doubts"):  # The other phone's nights may not have arrived yet.
        phone.tap("#anyway")
    phone.has_sent_everything()
    whole = spatialcr.estimate(files["traps"], pd.concat([sheet, again]), method="secr-auto")
    (own,) = [row for row in whole.grid_estimates if row.period == "autumn" and row.grid == "G4"]
    phone.shows("#density", f"Grid G4, trip autumnAbout {own.density_per_ha:.3g} animals per ha")
    phone.set(grid="G5")
    phone.shows("#density", "This grid has no capture on this trip yet.")
    assert not phone.errors


@slow
def test_a_new_trip_stays_when_the_screen_is_locked(study, phone, signal):
    phone.start_trip("June")
    phone.add(date="2024-06-01", trap="A1", animal="1")
    phone.has_sent_everything()
    signal.is_on = False
    phone.start_trip("July")
    phone.set(date=phone.today(), trap="a 2", animal="2", weight="18,5")
    signal.is_on = True
    phone.has_sent_everything()
    phone.tap("#add")
    phone.has_sent_everything()
    usual = {"date": phone.today(), "fate": "released"}
    assert stored(study) == [
        {**usual, "trap": "A1", "animal": "1", "period": "June", "date": "2024-06-01"},
        {**usual, "trap": "A2", "animal": "2", "period": "July", "weight": "18.5"},
    ]
    assert not any(one["properties"]["findings"] for one in study.items())
    phone.start_trip(" j une")
    assert phone.form()["trip"] == '{"period":"June"}'


@slow
def test_two_phones_with_no_signal_start_one_trip(study, phone, signal, browser):
    other = Phone(browser)
    other.open(signal.url, study.token(), "<b>Wood")
    study.add(feature(trap="A1", animal="before it had a name", date="2024-06-01")).raise_for_status()
    signal.is_on = False
    for own, names, trap in ((phone, ["Jluy", "July"], "A2"), (other, ["july "], "B1")):
        for name in names:
            own.start_trip(name)
        own.add(trap=trap, animal=f"at {trap}")
    signal.is_on = True
    for own in (phone, other, phone):
        own.has_sent_everything()
    for own in (phone, other):
        own.shows("#count", "This night's catch: 2")
    first, second, third = (row.get("period") for row in stored(study))
    assert first is None and second == third
    assert {one["period"] for one in study.run("check").json()["sessions"]} == {"first", second}


@slow
def test_a_correction_is_of_one_entry_and_leaves_the_days_form_alone(study, phone):
    yesterday = phone.today()
    phone.add(trap="Z9", animal="1")
    phone.tap("#anyway")
    phone.set(trap="B1")
    phone.tap("#sprung")
    phone.pass_midnight()
    phone.add(trap="A2", animal="2")
    phone.shows("#hint", "First say which night this is.")
    phone.tap("#next-night")
    phone.page.select_option("#nights", index=1)
    phone.tap_beside("Z9", "Correct")
    phone.shows("#correcting", "Correcting Z9: 1")
    assert not phone.is_shown("#add")
    phone.tap("#cancel")
    phone.tap("#add")
    phone.tap_beside("B1: sprung", "Correct")
    phone.set(trap="B2")
    phone.tap("#save", twice=True)
    phone.add(trap="A1", animal="3")
    expect(phone.page.locator("#status")).to_have_text("1 refused.")
    assert [(row["animal"], row["date"]) for row in stored(study)] == [("2", phone.today()), ("3", phone.today())]
    assert stored(study, "effort") == [{"date": yesterday, "trap": "B2", "effort": 0.5}]


@slow
def test_enter_and_a_double_tap_store_nothing_more(study, phone):
    phone.set(trap="A1")
    for _ in range(6):
        phone.page.keyboard.press("Enter")
    phone.tap("#empty", twice=True)
    phone.tap("#empty")
    phone.shows("#hint", "no catch already")
    phone.has_sent_everything()
    assert (stored(study), len(stored(study, "effort")), phone.form()["trap"]) == ([], 1, "A1")


@slow
def test_a_recapture_is_filled_in_and_checked_with_no_signal(study, phone, signal):
    earlier = {"date": "2024-06-01", "trap": "A1", "species": "vole", "sex": "Female", "Mass": 20}
    study.add(feature(animal="12", **earlier))
    study.add(feature(animal="13", **earlier, fate="dead"))
    study.add(feature(animal="14", date=phone.today(), trap="B2"))
    phone.come_back()
    phone.shows("#catch", "B2: 14")
    signal.is_on = False
    phone.page.reload()
    phone.shows("#count", "This night's catch: 1")
    phone.set(trap="A2", animal="12")
    assert (phone.form()["species"], phone.form()["sex"]) == ("vole", "Female")
    phone.set(animal="123")
    assert (phone.form()["species"], phone.form()["sex"]) == ("", "")
    for values, doubt in (
        ({"animal": "13"}, "Tag 13 was recorded as dead"),
        ({"animal": "14"}, "is there already for this night, at B2"),
        ({"animal": ""}, "There is no tag"),
        ({"sex": "m", "animal": "12"}, "had the sex Female before"),
    ):
        phone.add(**values)
        phone.shows("#doubts", doubt)
    phone.add(sex="Female", weight="21")
    box = phone.page.locator("#last li", has_text="Added A2: 12, vole, Female, weight 21").bounding_box()
    assert box["y"] >= 0 and box["y"] + box["height"] < SCREEN["height"]
    signal.is_on = True
    phone.has_sent_everything()
    assert stored(study)[-1]["Mass"] == "21"


@slow
def test_corrections_with_no_signal_leave_another_phones_standing(study, phone, signal, service):
    for name in "abc":
        study.add(feature(name, animal=f"tag-{name}", date=phone.today(), trap="A1"))
    phone.come_back()
    phone.shows("#count", "3")
    signal.is_on = False
    for name in "ab":
        phone.tap_beside(f"tag-{name}", "Correct")
        phone.set(sex="m")
        phone.tap("#save")
    phone.tap_beside("tag-c", "Delete")
    phone.shows("#status", "3 waiting.")
    service.client.patch(study.path("captures", "items", "a"), json={"properties": {"trap": "B2"}})
    service.client.delete(study.path("captures", "items", "b"))
    signal.is_on = True
    phone.come_back()
    expect(phone.page.locator("#status")).to_have_text("1 refused.")
    phone.shows("#catch .refused", "someone else has deleted it")
    assert [(row["animal"], row["trap"], row["sex"]) for row in stored(study)] == [("tag-a", "B2", "m")]
    phone.tap_beside("tag-b", "Correct")
    phone.tap("#save")
    phone.has_sent_everything()
    assert [(row["animal"], row["sex"]) for row in stored(study)] == [("tag-a", "m"), ("tag-b", "m")]


@slow
def test_each_study_gets_its_own_entries_whichever_is_open(study, phone, signal, service):
    other = service.new_study(traps=TRAPS, title="Heath")
    signal.is_on = False
    phone.add(trap="A1", animal="of the wood")
    phone.open(signal.url, token := other.token())
    phone.shows("#status", "A study needs a signal the first time that it is opened. 1 waiting.")
    assert not phone.is_shown("#work")
    phone.page.close()
    signal.is_on = True
    phone.new_tab()
    phone.open(signal.url, token, "Heath")
    phone.add(trap="A1", animal="of the heath")
    phone.has_sent_everything()
    assert [[row["animal"] for row in stored(one)] for one in (study, other)] == [["of the wood"], ["of the heath"]]


@slow
def test_unsent_entries_are_saved_as_a_file_that_another_phone_sends(study, phone, signal, service, browser, tmp_path):
    signal.is_on = False
    phone.add(trap="A1", animal="=1+1")
    with phone.page.expect_download() as download:
        phone.tap("#to-file")
    download.value.save_as(file := tmp_path / "unsent.geojson")
    (saved,) = json.loads(file.read_text())["features"]
    assert (saved["properties"]["animal"], saved["properties"]["study"]) == ("=1+1", "<b>Wood")
    other = Phone(browser)
    other.open(service.url, study.token(), "<b>Wood")
    other.page.set_input_files("#file", file)
    other.shows("#catch .stored", "=1+1")
    signal.is_on = True
    phone.has_sent_everything()
    assert len(stored(study)) == 1


@slow
def test_entries_wait_through_a_revoked_token_and_a_full_storage(study, phone, signal, service):
    (token,) = service.client.get(f"studies/{study.id}/tokens").json()["tokens"]
    service.client.delete(f"studies/{study.id}/tokens/{token['id']}")
    phone.add(trap="A1", animal="1")
    phone.shows("#status", "Ask for the study's address. 1 waiting.")
    phone.page.fill("#token", f"{signal.url}static/field.html#{study.token()}")
    phone.page.press("#token", "Enter")
    phone.has_sent_everything()
    phone.page.evaluate("() => { Storage.prototype.setItem = () => { throw new DOMException('full'); }; }")
    phone.add(trap="A2", animal="2")
    phone.shows("#hint", "Write it on paper.")
    assert (phone.form()["animal"], len(stored(study))) == ("2", 1)


@slow
def test_entries_that_wait_from_the_page_of_release_b3c640b_are_sent(service, phone):
    study = service.new_study(traps=TRAPS, title="Wood")
    kept = {"token": study.token(), "studies": [{"id": study.id, "title": "Wood"}], f"{study.id} form": {"on": "x"}}
    rows = [("captures", {"trap": "A1", "animal": "012"}), ("effort", {"trap": "B1", "effort": 0.5})]
    rows.append(("captures", {"trap": "Z9", "animal": "7"}))
    for number, (collection, properties) in enumerate(rows):
        entry = {"id": f"{number:032}", "study": study.id, "collection": collection, "made": number}
        kept[f"entry {entry['id']}"] = {**entry, "properties": {"date": "2024-06-01", **properties}}
    kept[f"entry {2:032}"]["refusal"] = 'trap "Z9" is not in the study.'
    phone.page.goto(f"{service.url}health")
    for key, value in kept.items():
        phone.page.evaluate("([key, text]) => localStorage.setItem(key, text)", [f"spatialcr {key}", json.dumps(value)])
    phone.page.goto(f"{service.url}static/field.html")
    expect(phone.page.locator("#status")).to_have_text("1 refused.")
    phone.tap_beside("Z9: 7", "Correct")
    phone.set(trap="B2")
    phone.tap("#save")
    phone.has_sent_everything()
    assert [one["id"] for name in ("captures", "effort") for one in study.items(name)] == [
        f"{n:032}" for n in (0, 2, 1)
    ]
    assert {row["date"] for row in stored(study)} == {"2024-06-01"}


@slow
def test_the_first_page_keeps_a_study_and_gives_the_crews_address(phone, tmp_path):
    page = phone.context.new_page()
    page.on("dialog", lambda dialog: dialog.accept("Wood"))
    with Service(tmp_path, workers=1) as service:
        page.goto(service.url)
        page.wait_for_selector("#drop")  # A file that is set sooner, as no user can, is not noticed.
        page.set_input_files("#choose", LIVE / "traps.gpkg")
        page.tap("#keep")
        phone.page.goto(page.get_attribute("#addresses a", "href"))
        phone.shows("#studies", "Wood")
        phone.shows("#storage", "may delete unsent entries")
        manifest = service.client.get("static/" + phone.page.get_attribute("[rel=manifest]", "href")).json()
        assert service.client.get(f"static/field/{manifest['icons'][0]['src']}").content.startswith(b"\x89PNG")
        assert "start_url" not in manifest  # It must start from the address that has the token.


def test_every_file_of_the_page_is_kept_for_when_there_is_no_signal():
    worker = (STATIC / "offline.js").read_text()
    for path in (STATIC / "field").iterdir():
        assert f'"{path.stem}"' in worker if path.suffix == ".js" else f'"field/{path.name}"' in worker, path.name


def test_the_page_uses_nothing_that_safari_15_lacks():
    """Those that the browser's tests cannot take away: syntax, styles, and what the test driver needs itself."""
    lacking = re.compile(
        r":has\(|:focus-visible|\d[dsl]vh|@layer|@container|<dialog|\(\?<[=!]|\.at\(|hasOwn\(|static \{"
    )
    for path in [STATIC / "field.html", STATIC / "page.css", STATIC / "dom.js", *STATIC.glob("field/*.[cj]s*")]:
        assert not lacking.findall(path.read_text(encoding="utf-8")), path.name
