"""The first page and the report in a real browser, at a laptop's size and at a phone's."""

import json
import os
import re
import subprocess

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest
import shapely
from axe_playwright_python.sync_playwright import Axe
from builders import LIVE, SAMPLES
from playwright.sync_api import expect
from serving import PATIENCE_S, Service

import spatialcr

pytestmark = pytest.mark.slow

TOKEN = "a-long-enough-test-token"
SCREENS = {"laptop": {"width": 1280, "height": 720}, "phone": {"width": 375, "height": 667}}
ONE_GRID = {"traps": LIVE / "traps.gpkg", "captures": LIVE / "captures.csv", "habitat": LIVE / "habitat.gpkg"}
SHAPEFILE_HEADER = b"\0\0\x27\x0a" + 96 * b"\0"
RESERVE = SAMPLES / "reserve"
expect.set_options(timeout=1000 * PATIENCE_S)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service"), workers=1, token=TOKEN) as running:
        yield running


@pytest.fixture(params=["laptop"])
def page(request, browser, service):
    """Signed in. It must meet no fault of a script, and ask nothing of any other host."""
    page, faults, asked = browser.new_context(viewport=SCREENS[request.param]).new_page(), [], []
    page.set_default_timeout(1000 * PATIENCE_S)
    page.on("pageerror", faults.append)
    page.on("request", lambda one: asked.append(one.url))
    page.on("dialog", lambda dialog: dialog.accept("<b>Wood</b>"))
    # Playwright catches file dialogs only while something listens, and a key that is pressed as it starts to
    # listen can open one first. So something listens from the start.
    page.on("filechooser", lambda chooser: None)
    page.goto(service.url)
    page.fill("#token", TOKEN)
    page.keyboard.press("Enter")
    expect(page.locator("#drop")).to_be_visible()
    yield page
    assert not faults
    assert all(url.startswith((service.url, "blob:", "data:")) for url in asked)


on_both_screens = pytest.mark.parametrize("page", SCREENS, indirect=True)


def give(page, *files):
    page.set_input_files("#choose", [*files])
    was_read(page)


def was_read(page):
    expect(page.locator("#reading")).to_be_visible()
    expect(page.locator("#read-status")).not_to_have_text("Reading…")


def answer(page, question):
    """The report's text."""
    page.check(f"[name=question][value={question}]")
    page.click("#run")
    expect(page.locator("#result:visible, #findings li").first).to_be_visible()
    assert page.locator("#findings li").all_inner_texts() == []
    return page.inner_text("#report .report")


def is_fit_to_use(page, picture):
    """Nothing is wider than the screen, and an automated check of accessibility finds nothing serious."""
    if folder := os.environ.get("SPATIALCR_PICTURES"):
        page.screenshot(path=f"{folder}/{picture}-{page.viewport_size['width']}.png", full_page=True)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    violations = Axe().run(page).response["violations"]
    serious = [one for one in violations if one["impact"] in ("serious", "critical")]
    assert [(one["id"], one["nodes"][0]["html"]) for one in serious] == []


def printed(page, folder):
    page.pdf(path=folder / "page.pdf")
    return subprocess.run(["pdftotext", folder / "page.pdf", "-"], capture_output=True, text=True).stdout


def recommended(**study):
    return next(row for row in spatialcr.estimate(**study).estimates if row.recommended)


def tab_to(page, selector):
    for _ in range(150):
        if page.locator(selector).first.evaluate("one => one.matches(':focus')"):
            return
        page.keyboard.press("Tab")
    raise AssertionError(f"the keyboard does not reach {selector}")


@on_both_screens
def test_the_sample_by_keyboard_from_token_to_download(page, tmp_path):
    tab_to(page, "#sample")
    page.keyboard.press("Enter")
    was_read(page)
    expect(page.locator("#as-read canvas")).to_be_visible()
    tab_to(page, "#run")
    page.keyboard.press("Enter")
    headline, row = page.locator("#report .headline strong"), recommended(**ONE_GRID)
    expect(headline).to_have_text(f"{row.density_per_ha:.1f} animals per ha")
    expect(headline).to_be_in_viewport()
    tab_to(page, "#report canvas")
    page.keyboard.press("+")
    expect(page.locator("#report .readout")).to_contain_text(f"{row.lower:.1f} to {row.upper:.1f}")
    is_fit_to_use(page, "sample")
    page.reload()
    expect(headline).to_have_text(f"{row.density_per_ha:.1f} animals per ha")
    tab_to(page, "[download='result.gpkg']")
    with page.expect_download() as download:
        page.keyboard.press("Enter")
    download.value.save_as(tmp_path / "result.gpkg")
    assert len(gpd.read_file(tmp_path / "result.gpkg", layer="traps")) > 100


def give_by_keyboard(page, *files):
    tab_to(page, "#choose")
    with page.expect_file_chooser() as chooser:
        page.keyboard.press("Space")
    chooser.value.set_files([*files])
    was_read(page)


def ask_by_keyboard(page, question, **typed):
    """The report's heading, which has the focus and is in view."""
    tab_to(page, "[name=question]:checked")
    for _ in range(6):
        if not page.is_checked(f"[name=question][value={question}]"):
            page.keyboard.press("ArrowDown")
    for name, text in typed.items():
        expect(page.locator(f"#of-question [name={name}]")).to_be_visible()
        tab_to(page, f"#of-question [name={name}]")
        page.keyboard.type(text)
    tab_to(page, "#run")
    page.keyboard.press("Enter")
    expect(page.locator("#result")).to_be_focused()
    expect(page.locator("#report h1")).to_be_in_viewport()
    return page.inner_text("#report .report")


@on_both_screens
def test_the_questions_of_one_trip_by_keyboard_alone(page, tmp_path):
    changed = gpd.read_file(ONE_GRID["habitat"])
    changed.assign(habitat=changed.habitat.replace("marsh", "meadow")).to_file(tmp_path / "new habitat.gpkg")
    give_by_keyboard(page, *ONE_GRID.values())
    assert "The landscape, with its precision" in ask_by_keyboard(page, "map")
    give_by_keyboard(page, tmp_path / "new habitat.gpkg")
    assert "Difference from the fitted map" in ask_by_keyboard(page, "whatIf")
    assert "Expected in 3 nights" in ask_by_keyboard(page, "plan", nights="3", density="12")


@on_both_screens
def test_the_questions_of_many_trips_by_keyboard_alone(page):
    give_by_keyboard(page, *(SAMPLES / "seasons" / name for name in ("traps.gpkg", "captures.csv")))
    assert "The mean in each period" in ask_by_keyboard(page, "trend")
    assert "Apparent survival per " in ask_by_keyboard(page, "survival")
    tab_to(page, "nav [href='#jobs']")
    page.keyboard.press("Enter")
    expect(page.locator("#list")).to_be_focused()
    tab_to(page, "#list li a")
    page.keyboard.press("Enter")
    expect(page.locator("#report h1")).to_have_text("Survival and density through time")


def test_a_lone_workbook_is_a_whole_study_until_other_traps_come(page, tmp_path):
    traps = gpd.read_file(ONE_GRID["traps"])
    with pd.ExcelWriter(tmp_path / "2024.xlsx") as book:
        traps.drop(columns="geometry").assign(x=traps.geometry.x, y=traps.geometry.y).to_excel(
            book, sheet_name="traps", index=False
        )
        pd.read_csv(ONE_GRID["captures"]).to_excel(book, sheet_name="captures", index=False)
    give(page, tmp_path / "2024.xlsx")
    expect(page.locator("#as-read canvas")).to_be_visible()
    give(page, ONE_GRID["traps"])
    expect(page.get_by_label("What 2024.xlsx is")).to_have_value("captures")
    expect(page.get_by_label("What traps.gpkg is")).to_have_value("traps")


@on_both_screens
def test_a_map_with_choices_from_the_data(page, service, tmp_path):
    give(page, *(RESERVE / name for name in ("traps.gpkg", "captures.csv", "habitat.gpkg", "regions.gpkg")))
    for name in ("lake", "scrub", "scrub"):
        page.click(f"[name=exclude_habitat][value={name}]")
        was_read(page)
    page.check("[name=question][value=map]")
    page.select_option("select[name=region_field]", "name")
    assert "Period 2025" in answer(page, "map")
    result = service.client.get(f"jobs/{page.url[-32:]}/results").json()
    page.select_option("#report [name=grid]", "G2")
    page.locator("#report canvas").click()
    (own,) = [row for row in result["grid_estimates"] if (row["grid"], row["period"]) == ("G2", "2025")]
    key = {"region": "North", "habitat": "forest", "period": "2025"}
    (there,) = [row for row in result["regions"] if key.items() <= row.items()]
    per_ha = [there[name] / there["area_ha"] for name in ("abundance", "lower", "upper")]
    said = page.inner_text("#report .readout")
    assert "In North. forest: {:.3g} per ha (95% interval {:.3g} to {:.3g}).".format(*per_ha) in said
    assert f"G2: this grid alone has {own['density_per_ha']:.1f} per ha" in said
    page.select_option("#report [name=period]", "2024")
    page.locator("#report canvas").click()
    assert page.inner_text("#report .readout") != said
    page.locator("#report summary", has_text="Totals").click()
    overflows = "all => all.filter(one => one.checkVisibility() && one.scrollWidth > one.clientWidth + 1).length"
    page.wait_for_function("() => new Promise(requestAnimationFrame)")
    assert page.eval_on_selector_all("#report .scroll", overflows) == 0
    is_fit_to_use(page, "map")
    whole = printed(page, tmp_path)
    assert all(words in whole for words in ("animals on", "Each grid's own density", "This command repeats"))
    assert "Your files" not in whole
    page.get_by_label("Print only the parts that are open").check()
    brief = printed(page, tmp_path)
    assert all(words in brief for words in ("animals on", "if the grids stand for their classes"))
    assert not any(words in brief for words in ("How the study was read", "This command repeats", "Print only"))


@on_both_screens
def test_survival_a_trend_and_the_way_back_to_each(page):
    give(page, *(SAMPLES / "seasons" / name for name in ("traps.gpkg", "captures.csv")))
    assert "Survival and density through time" in answer(page, "survival")
    of_survival = page.url
    is_fit_to_use(page, "survival")
    assert "Animal density" in answer(page, "trend")
    expect(page.locator("#report picture img")).to_be_visible()
    page.goto(of_survival)
    expect(page.locator("#report h1")).to_have_text("Survival and density through time")
    expect(page.locator("#analysis")).to_be_hidden()
    page.goto(page.url[:-32] + 32 * "0")
    expect(page.locator("#findings")).to_contain_text("never existed")
    expect(page.locator("#result")).to_be_hidden()
    page.get_by_role("link", name="Results").click()
    expect(page.locator("#list li").first).to_contain_text("captures.csv")
    is_fit_to_use(page, "results")
    page.get_by_role("link", name=re.compile("^Density and trend, ")).first.click()
    expect(page.locator("#report h1")).to_have_text("Animal density")


@on_both_screens
def test_what_if_and_a_plan(page, tmp_path):
    changed = gpd.read_file(ONE_GRID["habitat"])
    changed.assign(habitat=changed.habitat.replace("marsh", "<i>mine</i>")).to_file(tmp_path / "new habitat.gpkg")
    give(page, *ONE_GRID.values())
    page.check("[name=question][value=whatIf]")
    page.click("#run")
    expect(page.locator("#findings")).to_contain_text("two maps")
    give(page, tmp_path / "new habitat.gpkg")
    page.get_by_label("<i>mine</i>").check()
    was_read(page)
    assert "Predicted density" in answer(page, "whatIf")
    is_fit_to_use(page, "what-if")
    page.check("[name=question][value=plan]")
    page.fill("#of-question [name=density]", "12")
    page.fill("#of-question [name=nights]", "3")
    expected = spatialcr.plan(ONE_GRID["traps"], habitat=ONE_GRID["habitat"], density=12, nights=3).expected[0]
    assert f"{expected.animals:.0f}" in answer(page, "plan")
    is_fit_to_use(page, "plan")


def test_what_if_on_a_study_gives_what_its_files_give_and_repeats_the_estimates_warning(page, service, tmp_path):
    def differences():
        assert "give a wider “Buffer" in answer(page, "whatIf")
        return pd.DataFrame(service.client.get(f"jobs/{page.url[-32:]}/results").json()["differences"])

    habitat, changed = gpd.read_file(ONE_GRID["habitat"]), tmp_path / "new habitat.gpkg"
    habitat.assign(habitat=habitat.habitat.replace("marsh", "mine")).to_file(changed)
    whole = gpd.GeoDataFrame({"block": ["All of it"]}, geometry=[habitat.union_all()], crs=habitat.crs)
    whole.to_file(tmp_path / "regions.gpkg")
    give(page, *ONE_GRID.values(), tmp_path / "regions.gpkg")
    page.select_option("select[name=region_field]", "block")
    page.click("#more summary")
    page.fill("[name=buffer]", "20")
    page.click("#keep")
    page.get_by_role("link", name="Analyse it").click()
    expect(page.locator("#chosen li")).to_have_count(0)
    was_read(page)
    page.check("[name=question][value=whatIf]")
    page.click("#run")
    expect(page.locator("#findings")).to_contain_text("needs the changed habitat map")
    give(page, changed)
    page.get_by_label("mine").check()
    of_the_study = differences()
    is_fit_to_use(page, "what-if-on-a-study")
    assert {*of_the_study.region.dropna()} == {"All of it"}
    assert (of_the_study.upper < 1).all()
    page.click("#to-new")
    expect(page.locator("#chosen li")).to_have_count(4)
    give(page, changed)
    page.get_by_label("mine").check()
    pd.testing.assert_frame_equal(differences(), of_the_study, rtol=1e-6)


def test_what_if_on_a_study_in_one_file(page, service, tmp_path):
    study = service.new_study(**ONE_GRID)
    (tmp_path / "export.gpkg").write_bytes(service.client.get(f"studies/{study.id}/export").content)
    habitat = gpd.read_file(ONE_GRID["habitat"])
    habitat.assign(habitat=habitat.habitat.replace("forest", "meadow")).to_file(tmp_path / "felled habitat.gpkg")
    give(page, tmp_path / "export.gpkg", tmp_path / "felled habitat.gpkg")
    expect(page.locator("#as-read")).to_contain_text("its own habitat is not used")
    page.get_by_label("What felled habitat.gpkg is").select_option("new_habitat")
    expect(page.locator("#as-read")).not_to_contain_text("its own habitat is not used")
    was_read(page)
    assert "on the map that was fitted" in answer(page, "whatIf")


@on_both_screens
def test_one_file_offers_its_classes_its_regions_and_a_plan_from_its_captures(page, service, tmp_path):
    path, habitat = tmp_path / "whole.gpkg", gpd.read_file(ONE_GRID["habitat"])
    gpd.read_file(ONE_GRID["traps"]).to_file(path, layer="traps")
    pyogrio.write_dataframe(pd.read_csv(ONE_GRID["captures"]), path, layer="captures")
    habitat.to_file(path, layer="habitat")
    habitat.rename(columns={"habitat": "block"}).dissolve("block").reset_index().to_file(path, layer="blocks")
    give(page, path)
    expect(page.locator("[name=exclude_habitat]")).to_have_count(3)
    page.get_by_label("Use again whole.gpkg").click()
    page.get_by_label("The sheet or layer of whole.gpkg (2)").fill("blocks")
    page.keyboard.press("Tab")
    page.get_by_label("What whole.gpkg (2) is").select_option("region")
    page.select_option("select[name=region_field]", "block")
    assert "Each region" in answer(page, "map")
    is_fit_to_use(page, "one-file")
    forest = next(
        row for row in spatialcr.estimate(**ONE_GRID).estimates if row.recommended and row.habitat == "forest"
    )
    page.check("[name=question][value=plan]")
    page.select_option("select[name=basis]", "An estimate from these captures")
    page.click("#run")
    expect(page.locator("#report .report")).to_contain_text(f"{forest.density_per_ha:.3g} in forest")
    page.select_option("select[name=basis]", "The trip that is under way")
    assert "The CV of density is now" in answer(page, "plan")


def test_an_answer_goes_at_the_first_key_so_that_the_next_click_is_not_lost(page):
    give(page, ONE_GRID["traps"])
    answer(page, "plan")
    page.locator("#of-question [name=sigma]").press_sequentially("17")
    expect(page.locator("#result")).to_be_hidden()
    page.click("#run")
    expect(page.locator("#report .report")).to_contain_text("sigma is 17 m")


@pytest.mark.parametrize("as_a_study", [False, True])
def test_a_plan_says_whether_it_is_from_guesses_an_estimate_or_the_trip_so_far(page, tmp_path, as_a_study):
    sheet = pd.read_csv(ONE_GRID["captures"])
    sheet.assign(species=(sheet.animal.factorize()[0] % 3 > 0)).replace(
        {"species": {True: "vole", False: "shrew"}}
    ).to_csv(tmp_path / "captures.csv", index=False)
    give(page, ONE_GRID["traps"], tmp_path / "captures.csv")
    page.select_option("select[name=by]", "species")
    was_read(page)
    if as_a_study:
        page.click("#keep")
        page.get_by_role("link", name="Analyse it").click()
        was_read(page)
    assert "the animals per ha are 20, sigma is 20 m" in answer(page, "plan")
    page.select_option("select[name=basis]", "The trip that is under way")
    expect(page.locator("[name=decline]")).to_have_count(0)
    assert "Nights needed" in answer(page, "plan")
    page.select_option("select[name=basis]", "An estimate from these captures")
    page.click("#run")
    expect(page.locator("#findings")).to_contain_text("Choose it under “Plan for”")
    page.select_option("select[name=group_to_plan]", "vole")
    page.click("#run")
    row = recommended(traps=ONE_GRID["traps"], captures=tmp_path / "captures.csv", by="species", group="vole")
    expect(page.locator("#report .report")).to_contain_text(f"the animals per ha are {row.density_per_ha:.3g},")


@on_both_screens
def test_columns_are_mended_from_a_list_and_a_corrected_sheet_is_asked_for(page, tmp_path):
    sheet, path = pd.read_csv(ONE_GRID["captures"], dtype=str), tmp_path / "sheet.csv"
    sheet = sheet.rename(columns={"animal": "Who", "trap": "Where"})
    sheet.assign(Where=["<b>Z</b>", *sheet.Where[1:]]).to_csv(path, index=False)
    give(page, ONE_GRID["traps"], path)
    expect(page.locator("#as-read")).to_contain_text('there is no "animal" column')
    is_fit_to_use(page, "columns")
    for meaning, header in (("animal", "Who"), ("trap", "Where")):
        page.select_option(f"select[name='captures:{meaning}']", header)
        was_read(page)
    page.click("#run")
    error = page.locator("#findings li")
    expect(error).to_contain_text('sheet.csv, row 2: trap "<b>Z</b>" is not in')
    expect(error).to_be_in_viewport()
    sheet.to_csv(path, index=False)
    os.utime(path, (1e9, 1e9))
    page.click("#run")
    expect(error).to_contain_text("sheet.csv: it has changed on disk")
    give(page, path)
    row = recommended(traps=ONE_GRID["traps"], captures=ONE_GRID["captures"])
    assert f"{row.density_per_ha:.1f} animals per ha" in answer(page, "density")


@on_both_screens
def test_an_error_names_its_box_and_keeps_what_was_typed(page, service):
    give(page, *ONE_GRID.values())
    page.click("#more summary")
    page.fill("[name=model]", "g0 ~ b\ng0 ~ 1")
    page.fill("[name=buffer]", "-3")
    page.click("#run")
    expect(page.locator("#findings li")).to_contain_text("“Buffer (m)”")
    expect(page.locator("[name=buffer]")).to_have_attribute("aria-invalid", "true")
    page.fill("[name=buffer]", "")
    answer(page, "density")
    assert service.client.get(f"jobs/{page.url[-32:]}/files/result.json").json()["options"]["model"] == [
        "g0 ~ b",
        "g0 ~ 1",
    ]
    page.select_option("select[name=units]", "km2")
    expect(page.locator("#result")).to_be_hidden()


@pytest.mark.parametrize(
    ("name", "typed", "label"), [("buffer", "-3", "Buffer (m)"), ("no_catch", "x", "Codes for no")]
)
def test_a_message_on_keeping_a_study_names_its_box_too(page, name, typed, label):
    give(page, *ONE_GRID.values())
    page.click("#more summary")
    page.fill(f"[name={name}]", typed)
    page.click("#keep")
    expect(page.locator("#findings li").first).to_be_visible()
    assert f"“{label}" in page.inner_text("#findings")


def test_no_message_has_a_path_on_the_server(service):
    half = service.upload(traps=("traps.shp", SHAPEFILE_HEADER), captures=ONE_GRID["captures"]).text
    assert "traps.shx" in half
    assert service.folder.name not in half
    for name, contents in (
        ("traps.gpkg", b"SQLite format 3\0" + 999 * b"x"),
        ("traps.geojson", b'{"type": "Feature"}'),
    ):
        for process in ("check", "estimate"):
            said = service.upload(process, traps=(name, contents), captures=ONE_GRID["captures"]).json()
            assert said["findings"]
            assert str(service.folder) not in json.dumps(said)


@on_both_screens
def test_the_sample_goes_when_the_user_brings_files(page):
    page.click("#sample")
    was_read(page)
    page.get_by_label("Remove habitat.gpkg").click()
    expect(page.locator("#chosen li")).to_have_count(2)
    give(page, RESERVE / "traps.gpkg")
    expect(page.locator("#chosen b")).to_have_text(["traps.gpkg"])
    expect(page.locator("#read-status")).to_contain_text("no captures yet")


@on_both_screens
def test_a_year_that_is_left_out_is_said_beside_the_totals_that_remain(page, tmp_path):
    sheet = pd.read_csv(RESERVE / "captures.csv", dtype=str)
    sheet.loc[sheet.index[-1], "trap"] = "Nowhere"
    sheet.to_csv(tmp_path / "captures.csv", index=False)
    give(page, RESERVE / "traps.gpkg", tmp_path / "captures.csv")
    answer(page, "density")
    headline = page.locator("#report .headline").first
    expect(headline).to_be_in_viewport()
    assert re.search("Period 2024.*Session 2025 is left out", headline.inner_text(), re.S)
    expect(page.locator("#report .findings .error").first).to_contain_text("Nowhere")


@on_both_screens
def test_a_study_its_addresses_and_its_results(page, browser, tmp_path):
    give(page, *ONE_GRID.values())
    page.click("#keep")
    expect(page.locator("#list h2")).to_have_text("<b>Wood</b>")
    crew = page.get_attribute("#addresses a.write", "href")
    page.get_by_role("button", name="Add one that only reads").click()
    expect(page.locator("#addresses a")).to_have_count(2)
    page.reload()
    assert page.get_attribute("#addresses a.write", "href") == crew
    reading = page.get_attribute("#addresses a.read", "href")
    is_fit_to_use(page, "study")
    with page.expect_download() as download:
        page.get_by_role("link", name="Export it").click()
    download.value.save_as(tmp_path / "study.gpkg")
    assert len(gpd.read_file(tmp_path / "study.gpkg", layer="captures")) == len(pd.read_csv(ONE_GRID["captures"]))
    page.get_by_role("link", name="Analyse it").click()
    was_read(page)
    headline = answer(page, "density").split("animals per ha")[0]

    visitor = browser.new_page()
    visitor.goto(reading)
    expect(visitor.locator("#list li")).to_have_count(1)
    visitor.get_by_role("link", name="<b>Wood</b>").click()
    expect(visitor.get_by_role("link", name=re.compile("^Density and trend, "))).to_be_visible()
    expect(visitor.locator("#list button")).to_have_count(0)
    visitor.get_by_role("link", name=re.compile("^Density and trend, ")).click()
    assert visitor.inner_text("#report .report").startswith(headline)


def test_files_and_a_study_each_keep_their_own_options(page, service):
    def options_of_the_answer():
        answer(page, "density")
        given = service.client.get(f"jobs/{page.url[-32:]}/files/result.json").json()["options"]
        return given["exclude_habitat"], given["confidence"]

    give(page, *ONE_GRID.values())
    page.check("[name=exclude_habitat][value=marsh]")
    page.click("#more summary")
    page.select_option("select[name=outside]", "nearest")
    page.click("#keep")
    expect(page.locator("#list h2")).to_be_visible()
    of_the_study = page.url.replace("#study", "#analyse")
    page.click("#to-new")
    page.fill("[name=confidence]", "0.8")
    page.goto(of_the_study)
    expect(page.locator("[name=confidence]")).to_have_value("")
    was_read(page)
    expect(page.locator("#more summary")).to_contain_text("Ground beyond")
    page.uncheck("[name=exclude_habitat][value=marsh]")
    assert options_of_the_answer() == ([], 0.95)
    page.click("#to-new")
    expect(page.locator("[name=confidence]")).to_have_value("0.8")
    assert options_of_the_answer() == (["marsh"], 0.8)
    page.click("#to-new")
    page.select_option("select[name=units]", "km2")
    page.go_back()
    expect(page.locator("#result")).to_be_visible()
    expect(page.locator("#analysis")).to_be_hidden()


def test_odd_names_a_workbook_of_years_and_half_a_shapefile(page, tmp_path):
    habitat, sheet = gpd.read_file(ONE_GRID["habitat"]), pd.read_csv(ONE_GRID["captures"])
    habitat.rename(columns={"habitat": "class"}).to_file(tmp_path / "habitat #2.gpkg", layer="Łąki, (2024)")
    gpd.read_file(ONE_GRID["traps"]).to_file(tmp_path / "traps.shp")
    with pd.ExcelWriter(tmp_path / "catch.xlsx") as book:
        for year in ("2023", "2024"):
            sheet.assign(session=year).to_excel(book, sheet_name=f"Y{year}", index=False)
    give(page, *(tmp_path / name for name in ("traps.shp", "catch.xlsx", "habitat #2.gpkg")))
    expect(page.locator("#read-findings")).to_contain_text("Add its .shx and .dbf")
    give(page, *(tmp_path / f"traps.{suffix}" for suffix in ("shx", "dbf", "prj")))
    page.get_by_label("The sheet or layer of catch.xlsx").fill("*")
    page.keyboard.press("Tab")
    expect(page.locator("#as-read")).to_contain_text("2 sessions")
    expect(page.locator("[name=exclude_habitat]")).to_have_count(3)


def test_a_report_that_is_served_alone_has_its_map(browser, service):
    job = service.upload(**ONE_GRID, method="strip").links["monitor"]["url"]
    page = browser.new_context(extra_http_headers={"Authorization": f"Bearer {TOKEN}"}).new_page()
    page.goto(f"{job}/files/report.html")
    page.locator("canvas").click()
    expect(page.locator(".readout")).to_contain_text("by strip")


def test_a_regions_name_is_within_it_and_off_the_grid(browser, tmp_path):
    """Both regions have the grid at the middle of their bounds, and the ring does not hold its own middle."""
    traps = gpd.read_file(ONE_GRID["traps"])
    middle = shapely.box(*traps.total_bounds).centroid
    core, whole = middle.buffer(280), middle.buffer(450)
    regions = gpd.GeoDataFrame({"name": ["Core", "Ring"]}, geometry=[core, whole - core], crs=traps.crs)
    spatialcr.estimate(traps, ONE_GRID["captures"], method="secr", region=regions, region_field="name", out=tmp_path)
    page = browser.new_page(viewport=SCREENS["laptop"])
    page.goto((tmp_path / "report.html").as_uri())
    page.get_by_label("Zoom out").click(click_count=2)
    names = page.eval_on_selector(".explorer", "holder => holder.map.names")
    assert [one["name"] for one in names] == ["Core", "Ring"]
    for one in names:
        left, top, right, bottom = one["box"]
        page.locator("canvas").hover(position={"x": (left + right) / 2, "y": (top + bottom) / 2})
        assert page.inner_text(".readout").startswith(f"In {one['name']}.")
        assert "border zone" not in page.inner_text(".readout")
