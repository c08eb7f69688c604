"""A crew that does everything in any order. The service must end up with what the screen showed at each tap, once."""

import json
import random

import pytest
from phone import TEXT_FIELDS, Phone
from playwright.sync_api import expect
from relay import Signal
from serving import Service, feature

TOKEN = "a-long-enough-test-token"
STAKES = [f"{row}{number}" for row in "ABC" for number in (1, 2, 3)]
ONE_GRID = "trap,x,y\n" + "".join(f"{name},{n % 3 * 10},{n // 3 * 10}\n" for n, name in enumerate(STAKES))
TWO_GRIDS = "grid,trap,x,y\n" + "".join(
    f"{grid},{name},{east + n % 3 * 10},{n // 3 * 10}\n"
    for grid, east in (("Oak", 0), ("Elm", 900))
    for n, name in enumerate(STAKES)
)
NO_SUCH_TRAP = "Z9"
EFFORTS = {"#sprung": 0.5, "#closed": 0}


def as_properties(form, button):
    """What a tap on a button should store, from what the screen shows."""
    where = {**json.loads(form["trip"]), "grid": form.get("grid"), "date": form.get("date")}
    where["occasion"] = int(form["occasion"]) if "occasion" in form else None
    if button in EFFORTS:
        own = {"trap": form["trap"], "remarks": form["remarks"], "effort": EFFORTS[button]}
    elif button == "#empty" or "trap" not in form:
        own = {"effort": 1}
    elif "effort" in form:
        own = {"trap": form["trap"], "effort": float(form["effort"])}
    else:
        own = {name: form[name] for name in (*TEXT_FIELDS, "sex", "fate")}
    return {name: value for name, value in {**where, **own}.items() if value not in ("", None)}


class Crew:
    """``expected`` has each study's entries by their ids, from the screen alone."""

    def __init__(self, phone, signal, studies, chance):
        self.phone, self.signal, self.studies, self.chance = phone, signal, studies, chance
        self.tokens = {title: study.token() for title, study in studies.items()}
        self.expected = {title: {} for title in studies}
        self.correcting = dict.fromkeys(studies)
        self.settled_on, self.count, self.done = {}, 0, []
        for title in studies:
            phone.open(signal.url, self.tokens[title], title)
            self.settled_on[title] = phone.today()
            phone.set(**({"trip": '{"period":"spring"}', "grid": "Oak"} if title == "Dated" else {"occasion": 1}))
        phone.keep_the_page()

    @property
    def title(self):
        return self.phone.form()["study"]

    def fresh(self, prefix):
        self.count += 1
        return f"{prefix}{self.count}"

    def type_something(self):
        form, chance = self.phone.form(), self.chance
        values = {
            "trap": chance.choice(STAKES + [NO_SUCH_TRAP] * 2 * (not self.correcting[self.title])),
            "animal": chance.choice(["t1", "t2", self.fresh("n"), self.fresh("0")]),
            "species": chance.choice(["vole", "mouse", "<b>shrew"]),
            "weight": chance.choice(["", "21", "18.5"]),
            "remarks": chance.choice(["", "wet", "雨"]),
            "sex": chance.choice(["f", "m", ""]),
            "effort": chance.choice(["0.5", "0"]),
        }
        names = [
            name for name in values if name in form and (chance.random() < 0.4 or (name == "trap" and not form[name]))
        ]
        self.phone.set(**{name: values[name] for name in names})
        if "trap" in form and chance.random() < 0.3:
            self.phone.page.press("[name=trap]", "Enter")

    def go_elsewhere(self):
        form, chance = self.phone.form(), self.chance
        if chance.random() < 0.25 and not self.correcting[self.title]:
            self.phone.start_trip(self.fresh("trip "))
            self.settled_on[self.title] = self.phone.today()
        elif "grid" in form:
            self.phone.set(grid=chance.choice(["Oak", "Elm"]))
        else:
            self.phone.set(occasion=chance.randint(1, 3))
            if not self.correcting[self.title]:
                self.settled_on[self.title] = self.phone.today()

    def _answer_a_new_day(self):
        phone, title = self.phone, self.title
        if self.settled_on[title] != phone.today():
            phone.tap("#add")
            phone.shows("#hint", "First say which night this is")
            answer = self.chance.choice(["#next-night", "#next-night", "#same-night"])
            phone.tap(answer)
            assert answer == "#same-night" or phone.form().get("date", phone.today()) == phone.today()
            self.settled_on[title] = phone.today()

    def _tap(self, button):
        """The id of the entry, if the page took it. Doubts are overruled, but not those of a trap's effort."""
        phone = self.phone
        phone.tap(button, twice=self.chance.random() < 0.3)
        if phone.is_shown("#doubts"):
            is_of_effort = any(words in phone.page.inner_text("#doubts") for words in ("is noted as", "has a capture"))
            phone.tap("#go-back" if is_of_effort else "#anyway", twice=self.chance.random() < 0.3)
            if is_of_effort:
                return None
        return None if phone.is_shown("#hint.mistake") else phone.page.get_attribute("#last li", "data-id")

    def enter(self):
        if self.correcting[self.title]:
            return self.end_the_correction()
        self._answer_a_new_day()
        self.type_something()
        button = self.chance.choice(["#add"] * 6 + ["#sprung", "#closed", "#empty"])
        form, entries = self.phone.form(), self.expected[self.title]
        if entry := self._tap(button):
            assert entry not in entries
            entries[entry] = as_properties(form, button)
        return None

    def _pick_a_row(self):
        page = self.phone.page
        if not self.expected[self.title]:
            return None, None
        entry = self.chance.choice([*self.expected[self.title]])
        row = page.locator(f"#catch [data-id='{entry}']")
        for night in page.locator("#nights option").evaluate_all("options => options.map((one) => one.value)"):
            page.select_option("#nights", night)
            if row.count():
                return entry, row
        raise AssertionError(f"{self.expected[self.title][entry]} is in no night's list, after {self.done}")

    def begin_a_correction(self):
        entry, row = self._pick_a_row()
        if entry and not self.correcting[self.title]:
            self.correcting[self.title] = entry, self.phone.form()
            self.phone.tap(row.get_by_role("button", name="Correct"))
            shown, was = as_properties(self.phone.form(), "#save"), self.expected[self.title][entry]
            assert shown == {name: value for name, value in was.items() if name != "remarks" or "effort" not in was}

    def end_the_correction(self):
        phone, title = self.phone, self.title
        entry, before = self.correcting[title]
        self.type_something()
        form, was = phone.form(), self.expected[title][entry]
        if self.chance.random() < 0.25 or form.get("trap") == NO_SUCH_TRAP:
            phone.tap("#cancel")
        elif self._tap("#save") == entry:
            remarks = {"remarks": was["remarks"]} if "effort" in was and "remarks" in was else {}
            self.expected[title][entry] = {**as_properties(form, "#save"), **remarks}
        else:
            phone.tap("#cancel")
        self.correcting[title] = None
        assert phone.form() == before

    def delete(self):
        entry, row = self._pick_a_row()
        if entry and not self.correcting[self.title]:
            self.phone.tap(row.get_by_role("button", name="Delete"))
            del self.expected[self.title][entry]

    def _leaves_the_form(self, event):
        before = self.phone.form()
        event()
        self.phone.shows("#studies option:checked", before["study"])
        assert self.phone.form() == before

    def change_the_signal(self):
        self.signal.is_on, self.signal.loses_answers = self.chance.choice([(True, False), (False, False), (True, True)])
        self._leaves_the_form(lambda: self.phone.page.evaluate("dispatchEvent(new Event('online'))"))

    def hide_the_page(self):
        self._leaves_the_form(self.phone.come_back)

    def reload(self):
        self._leaves_the_form(self.phone.page.reload)

    def pass_midnight(self):
        self._leaves_the_form(self.phone.pass_midnight)

    def hear_from_another_phone(self):
        properties = {"period": "spring", "grid": "Elm", "date": "2024-06-01", "trap": "A1", "animal": self.fresh("x")}
        self.studies["Dated"].add(feature(self.fresh("other"), **properties, remarks="theirs")).raise_for_status()
        self._leaves_the_form(self.phone.come_back)

    def change_study(self):
        title, way = self.chance.choice([*self.studies]), self.chance.choice(["list", "address", "tab"])
        if way == "list":
            self.phone.page.select_option("#studies", label=title)
        else:
            if way == "tab":
                self.phone.new_tab()
            self.phone.open(self.signal.url, self.tokens[title], title)
        assert self.title == title

    def carry_on(self, steps):
        weights = {
            self.enter: 12,
            self.type_something: 2,
            self.go_elsewhere: 3,
            self.begin_a_correction: 5,
            self.delete: 2,
            self.change_the_signal: 4,
            self.hide_the_page: 1,
            self.reload: 2,
            self.pass_midnight: 1,
            self.hear_from_another_phone: 1,
            self.change_study: 3,
        }
        for step in self.chance.choices([*weights], [*weights.values()], k=steps):
            self.done.append(step.__name__)
            step()


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("random"), workers=1, token=TOKEN) as running:
        yield running
    assert "Traceback" not in running.log.read_text()


@pytest.mark.slow
@pytest.mark.xdist_group("crews")
@pytest.mark.parametrize("seed", range(3))
def test_the_service_holds_what_the_screen_showed(browser, service, seed):
    studies = {
        "Dated": service.new_study(traps=("t.csv", TWO_GRIDS), title="Dated"),
        "Numbered": service.new_study(traps=("t.csv", ONE_GRID), title="Numbered"),
    }
    service.client.post(f"studies/{studies['Dated'].id}/trips", json={"period": "spring"}).raise_for_status()
    studies["Numbered"].add(feature("other", occasion=1, trap="A1", animal="first")).raise_for_status()
    phone = Phone(browser)
    with Signal(service) as signal:
        crew = Crew(phone, signal, studies, random.Random(seed))
        crew.carry_on(steps=70)
        signal.is_on, signal.loses_answers = True, False
        entries = [one for own in crew.expected.values() for one in own.values()]
        refused = sum(one.get("trap") == NO_SUCH_TRAP for one in entries)
        phone.come_back()
        phone.shows("#status", f"{refused} refused." if refused else "Everything is sent.")
        expect(phone.page.locator("#status")).not_to_contain_text("waiting")
    for title, study in studies.items():
        held = {
            one["id"]: {name: value for name, value in one["properties"].items() if value is not None}
            for name in ("captures", "effort")
            for one in study.items(name)
            if not one["id"].startswith("other")
        }
        for properties in held.values():
            properties.pop("findings", None)
        assert held == {key: one for key, one in crew.expected[title].items() if one.get("trap") != NO_SUCH_TRAP}
    assert len(entries) > 5
    assert not phone.errors
