"""The page for the field, in Chromium at the size of a phone."""

import pandas as pd
import pytest
from builders import LIVE
from playwright.sync_api import expect
from relay import Signal
from serving import PATIENCE_S, Service

import spatialcr

expect.set_options(timeout=1000 * PATIENCE_S)
TOKEN = "a-long-enough-test-token"


def enter(page, trap, tag):
    page.fill("[name=trap]", trap)
    page.fill("[name=animal]", tag)
    page.tap("#add")


@pytest.mark.slow
def test_a_night_entered_with_no_signal_is_stored_once(browser, tmp_path):
    sheet = pd.read_csv(LIVE / "captures.csv", dtype=str)[["animal", "occasion", "trap"]]
    earlier, tonight = sheet[sheet["occasion"] < "4"], sheet[sheet["occasion"] == "4"][:6]
    phone, errors = browser.new_context(viewport={"width": 375, "height": 700}, has_touch=True, is_mobile=True), []
    page = phone.new_page()
    page.on("pageerror", errors.append)
    with Service(tmp_path, workers=1, token=TOKEN) as service, Signal(service) as signal:
        study = service.new_study(
            traps=LIVE / "traps.gpkg", captures=("c.csv", earlier.to_csv(index=False)), title="<b>Wood"
        )
        page.goto(f"{signal.url}static/field.html#{study.token()}")
        expect(page.locator("#density")).to_contain_text("after 3 nights")
        page.evaluate("navigator.serviceWorker.ready.then(() => null)")
        signal.is_on = False
        page.fill("[name=occasion]", "4")
        for row in tonight.itertuples():
            enter(page, row.trap, row.animal)
        enter(page, "Z99", "<i>new")
        page.reload()
        expect(page.locator("#status")).to_have_text("No connection. 7 waiting.")
        assert (page.inner_text("#count"), page.inner_text("#studies")) == ("This night's catch: 7", "<b>Wood")
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert len(study.items()) == len(earlier)

        def lose_the_answer(route):
            route.fetch()
            route.abort()

        phone.route("**/*.captures/items", lose_the_answer, times=1)
        signal.is_on = True
        page.reload()
        expect(page.locator("#status")).to_have_text("1 refused.")
        page.get_by_text("Correct", exact=True).tap()
        page.fill("[name=trap]", tonight["trap"].iloc[0])
        page.tap("#add")
        expect(page.locator("#status")).to_have_text("Everything is sent.")
        stored = pd.DataFrame([one["properties"] for one in study.items()])[[*sheet]]
        assert stored["animal"][len(earlier) :].tolist() == [*tonight["animal"], "<i>new"]
        (so_far,) = spatialcr.plan(LIVE / "traps.gpkg", captures=stored).so_far
        expect(page.locator("#density")).to_contain_text(f"{so_far.density_per_ha:.3g} per ha")
        expect(page.locator("#density")).to_contain_text(f"CV {so_far.cv:.0%} after 4 nights")
    assert not errors


@pytest.mark.slow
def test_the_first_page_keeps_a_study_and_gives_the_crews_address(browser, tmp_path):
    page = browser.new_page(viewport={"width": 375, "height": 700}, has_touch=True)
    page.on("dialog", lambda dialog: dialog.accept("Wood"))
    with Service(tmp_path, workers=1) as service:
        page.goto(service.url)
        page.set_input_files("[name=traps]", LIVE / "traps.gpkg")
        page.tap("#keep")
        page.tap("#kept a")
        expect(page.locator("#studies")).to_have_text("Wood")
        enter(page, pd.read_csv(LIVE / "captures.csv")["trap"][0], "012")
        page.tap("#empty")
        expect(page.locator("#catch .stored")).to_have_count(2)
        page.locator("#catch li", has_text="012").get_by_text("Delete").tap()
        expect(page.locator("#count")).to_have_text("This night's catch: 0")
