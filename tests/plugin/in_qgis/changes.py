"""The changes that real work brings to a study. None may alter the data or the answer in silence."""

import re

from desktop import (
    canvas,
    click,
    click_row,
    dialog_from,
    estimated,
    iface,
    look_at,
    messages,
    mouse,
    offered_button,
    open_dialog,
    panel,
    pick,
    picture,
    project,
    scratch,
    show_tab,
    texts,
    type_into,
    until,
    was_read,
)
from fieldwork import (
    CRS,
    EAST,
    NORTH,
    Form,
    a_study,
    add_points,
    catch,
    has_read,
    import_rows,
    look_at_sheet,
    move_trap,
    new_folder,
    press_ok,
    press_save,
    saved,
    sheet,
    start_trip,
    stations,
    study,
    study_path,
    type_date,
)
from qgis import processing
from qgis.core import QgsGeometry, QgsRectangle, QgsVectorLayer
from qgis.PyQt.QtCore import QDate, Qt, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QDialogButtonBox, QMessageBox, QPushButton

CAPTURE = ("date", "grid", "trap", "species", "animal")
DATES = [f"2024-05-0{night}" for night in range(1, 5)]


def as_saved(rows):
    return sorted(tuple(row[name] for name in CAPTURE) for row in rows)


def listed(findings):
    return " ".join(findings.item(row).text() for row in range(findings.count()))


def paste_into(layer, source):
    """Copy and paste with QGIS's own commands. If it asks about the invalid rows, all are pasted."""

    def answer():
        for window in QApplication.topLevelWidgets():
            if window.metaObject().className() == "QgsFixAttributeDialog" and window.isVisible():
                click(next(one for one in window.findChildren(QPushButton) if "Paste All" in one.text()))

    timer = QTimer()
    timer.timeout.connect(answer)
    timer.start(100)
    source.selectAll()
    iface.setActiveLayer(source)
    iface.copySelectionToClipboard(source)
    iface.setActiveLayer(layer)
    layer.startEditing()
    iface.actionPasteFeatures().trigger()
    QTest.qWait(600)
    timer.stop()


def check_a_pasted_sheet_keeps_its_own_dates_species_and_tags():
    dock = panel()
    voles, mice = a_study(dock), catch("G1", stations("G1", 0), DATES, 2, "mouse", 8)
    rows = [(None, *(row[name] for name in CAPTURE)) for row in mice]
    fields = "&".join(f"field={name}:string" for name in ("Check date", "grid", "trap", "Sp", "Tag"))
    paste_into(study("Captures"), scratch(f"None?{fields}", "Mice", rows))
    dialog = open_dialog()
    assert has_read(dialog) == f"{len(mice)} new captures." and not study("Captures").isModified()
    assert 'column "Sp" was taken as the species' in listed(dialog.findings) and not dialog.ok_button.isEnabled()
    click(dialog.seen)
    dialog.file.setText("Pasted rows.tsv")  # The manual shows no path of a test.
    picture("qgis-import", dialog)
    press_ok(dialog)
    assert saved("captures", *CAPTURE) == as_saved(voles + mice)


def check_no_field_but_the_uuid_has_a_default_and_the_widgets_are_those_of_field_apps():
    a_study(panel())
    for name in ("Captures", "Closed or sprung traps", "Nights", "Traps"):
        layer = study(name)
        places = range(layer.fields().count())
        assert {layer.defaultValueDefinition(place).expression() for place in places} <= {"", "uuid()"}
        kinds = {layer.editorWidgetSetup(place).type() for place in places}
        assert kinds <= {"Hidden", "TextEdit", "DateTime", "ValueMap", "ValueRelation"}
    assert len({*saved("captures", "uuid")} - {("",)}) == study("Captures").featureCount()


def check_an_import_knows_repeats_keeps_columns_and_is_undone_at_once():
    dock = panel()
    rows, field = a_study(dock), dock.study_tab.field
    before = saved("captures", *CAPTURE, "uuid")
    assert has_read(dialog := look_at_sheet(dock, sheet(rows))).startswith(
        f"0 new captures. The study has {len(rows)} already"
    )
    assert not dialog.ok_button.isEnabled()
    dialog.reject()
    new = {**rows[0], "animal": "007", "trap": "a2"}
    again = [
        {**new, "weight": "21.5"},
        {**rows[1], "weight": "30"},
        {**rows[2], "trap": "A1" if rows[2]["trap"] != "G1-A1" else "A2", "weight": ""},
    ]
    dialog = look_at_sheet(dock, sheet(again, date="when"))
    assert "cannot be imported" in has_read(dialog) and not dialog.ok_button.isEnabled()
    pick(dialog.boxes["when"], "date")
    assert re.match("1 new capture. It has 1 with blanks .* It has 1 with other details", has_read(dialog))
    assert "row 4: the study has this tag" in listed(dialog.findings) and not dialog.ok_button.isEnabled()
    click(dialog.seen)
    press_ok(dialog)
    weighed = [row for row in saved("captures", "animal", "trap", "weight") if row[2]]
    assert weighed == sorted([("007", "G1-A2", "21.5"), (rows[1]["animal"], rows[1]["trap"], "30")])
    click(field.undo_button)
    assert saved("captures", *CAPTURE, "uuid") == before and study("Captures").fields().lookupField("weight") < 0
    assert not field.undo_button.isVisible()


def check_a_sheet_with_one_bad_row_changes_nothing():
    dock = panel()
    rows = a_study(dock)
    dialog = look_at_sheet(dock, sheet([{**rows[0], "animal": "a"}, {**rows[0], "animal": "b", "date": "2024-06-01"}]))
    assert "row 3: Nights" in listed(dialog.findings) and not dialog.ok_button.isEnabled(), listed(dialog.findings)
    dialog.reject()
    assert saved("captures", *CAPTURE) == as_saved(rows)


def check_a_gpx_of_six_grids_and_a_sheet_of_two_keep_their_grids():
    dock, folder = panel(), new_folder()
    for number in range(6):
        add_points(dock, f"G{number + 1}", stations(f"G{number + 1}", number, side=4))
    dialog = dialog_from(dock.study_tab.field.gpx_button)
    dialog.selectFile(str(folder / "six.gpx"))
    dialog.accept()
    rows = [
        row for number in (0, 1) for row in catch(f"G{number + 1}", stations(f"G{number + 1}", number, 4), DATES, 1)
    ]
    for source, provider in (
        (f"{folder / 'six.gpx'}?type=waypoint", "gpx"),
        (f"{folder / 'six.gpx'}|layername=waypoints", "ogr"),
    ):
        project.clear()
        iface.messageBar().clearWidgets()
        project.addMapLayers([QgsVectorLayer(source, "Traps", provider), QgsVectorLayer(str(sheet(rows)), "Captures")])
        was_read(dock)
        click(dock.study_tab.field.adopt_button)
        assert "G3, G4, G5, G6 count as not trapped" in until(messages), messages()
        assert saved("captures", *CAPTURE) == as_saved(rows)
        assert all(trap.startswith(f"{grid}-") for grid, trap in saved("traps", "grid", "trap"))
        assert was_read(dock).startswith("Read as 2 grids, 1 period, 2 sessions, 128 trap nights")


def check_a_filter_is_named_beside_the_answer():
    dock = panel()
    rows = a_study(dock)
    study("Captures").setSubsetString("\"date\" < '2024-05-04'")
    was_read(dock)
    assert "Captures has the filter" in dock.study_tab.faults.text()
    tab = estimated(dock)
    assert "Captures has the filter" in tab.caveats.text() and tab.caveats.isVisible()
    picture("filtered")
    show_tab(dock.tabs, 0)
    import_rows(dock, [*rows, {**rows[-1], "date": DATES[-1], "animal": "new"}])
    assert len(saved("captures", "uuid")) == len(rows) + 1
    study("Captures").setSubsetString("")
    assert not estimated(dock).caveats.isVisible()


def check_a_date_mistyped_as_the_eighth_night_is_named_beside_the_answer():
    dock = panel()
    rows = a_study(dock, nights=8)
    click(dock.study_tab.field.captures_button)
    form = Form()
    form.fill({**rows[0], "date": "2024-05-08"})
    form.press(QDialogButtonBox.Ok)
    Form().press(QDialogButtonBox.Cancel)
    was_read(dock)
    assert "counts as trapped on 2024-05-05 to 2024-05-08" in dock.study_tab.reading.findings.item(0).text()
    assert "2024-05-05 to 2024-05-08, with 1 record" in estimated(dock).caveats.text()


def check_a_second_sprung_trap_is_on_the_first_ones_grid_and_date():
    dock = panel()
    rows = a_study(dock, ("G1", "G2"))
    click(dock.study_tab.field.captures_button)
    form = Form()
    form.fill({**rows[0], "animal": "new", "date": DATES[3]})
    form.press(QDialogButtonBox.Ok)
    Form().press(QDialogButtonBox.Cancel)
    click(dock.study_tab.field.closed_button)
    form = Form()
    form.fill({"date": DATES[1], "grid": "G2", "trap": "G2-A1"})
    form.press(QDialogButtonBox.Ok)
    form = Form()
    QTest.keyClicks(form["trap"].lineEdit(), "b02")
    form.press(QDialogButtonBox.Ok)
    Form().press(QDialogButtonBox.Cancel)
    assert saved("effort", "date", "trap", "effort") == [(DATES[1], "G2-A1", "0.5"), (DATES[1], "G2-B2", "0.5")]


def check_a_recapture_fills_in_its_animal_and_a_repeat_is_questioned():
    dock = panel()
    a_study(dock)
    first = {"date": DATES[0], "grid": "G1", "trap": "G1-A3", "species": "shrew", "animal": "12"}
    import_rows(dock, [{**first, "sex": "female"}])
    click(dock.study_tab.field.captures_button)
    form = Form()
    form.fill({**first, "animal": "99", "species": "vole"})
    form.press(QDialogButtonBox.Ok)
    form = Form()
    type_into(form["trap"].lineEdit(), "Z9")
    assert not form.dialog.findChild(QDialogButtonBox).button(QDialogButtonBox.Ok).isEnabled()
    type_into(form["trap"].lineEdit(), "A3")
    type_into(form["animal"], "123")
    assert (form["species"].text(), form["sex"].currentText()) == ("vole", "unknown")
    type_into(form["animal"], "12")
    assert (form["species"].text(), form["sex"].currentText()) == ("shrew", "f")
    assert form.warnings() == "This tag has a capture on this night already. Is this row a repeat?"
    picture("qgis-form", form.dialog)
    form.press(QDialogButtonBox.Ok)
    Form().press(QDialogButtonBox.Cancel)
    assert saved("captures", "animal", "species", "sex").count(("12", "shrew", "f")) == 2


def waypoints(path):
    layer = QgsVectorLayer(f"{path}|layername=waypoints", "", "ogr")
    moved = processing.run("native:reprojectlayer", {"INPUT": layer, "TARGET_CRS": CRS, "OUTPUT": "memory:"})["OUTPUT"]
    return {one["name"]: tuple(round(part, 1) for part in one.geometry().asPoint()) for one in moved.getFeatures()}


def check_the_gpx_and_the_outline_follow_traps_that_are_deleted_or_moved():
    dock, places = panel(), stations("G1", 0)
    add_points(dock, "G1", places)
    traps = study("Traps")
    traps.startEditing()
    traps.selectByExpression("\"trap\" LIKE 'G1-E%'")
    traps.deleteSelectedFeatures()
    traps.changeGeometry(1, QgsGeometry.fromWkt(f"Point ({EAST} {NORTH + 10})"))
    assert traps.commitChanges()
    expected = {**{name: xy for name, xy in places.items() if "-E" not in name}, "G1-A1": (EAST, NORTH + 10)}
    assert waypoints(study_path().with_name("G1.gpx")) == expected
    assert round(next(study("Grids").getFeatures()).geometry().area()) == 30 * 40 + 30 * 10 / 2


def check_a_trap_moved_from_a_date_leaves_the_earlier_trip_as_it_was():
    dock = panel()
    rows = a_study(dock)
    dock.choices.choose({}, method=["naive"])
    (before,) = estimated(dock).answer.document["estimates"]
    show_tab(dock.tabs, 0)
    dialog = move_trap(dock, rows[0]["trap"], DATES[0])
    assert "has a record on" in dialog.problem.text()
    look_at(CRS, QgsRectangle(EAST - 100, NORTH - 100, EAST + 60, NORTH + 60))
    click(dialog.pick_button)
    mouse("press", 0, 0)
    place = mouse("release", 0, 0)
    until(dialog.isVisible, 5)
    type_date(dialog.date, QDate(2024, 6, 1))
    picture("move", dialog)
    press_ok(dialog)
    now = {**stations("G1", 0), rows[0]["trap"]: (round(place.x(), 1), round(place.y(), 1))}
    found = waypoints(study_path().with_name("G1.gpx"))
    assert all(abs(found[name][axis] - now[name][axis]) < 0.15 for name in now for axis in (0, 1)) and len(found) == 25
    start_trip(dock, "2", "2024-06-01", {"G1": 4})
    import_rows(dock, catch("G1", now, [date.replace("-05-", "-06-") for date in DATES], 2))
    first, second = estimated(dock).answer.document["estimates"]
    assert (first["area_ha"], first["density_per_ha"]) == (before["area_ha"], before["density_per_ha"])
    assert second["area_ha"] != first["area_ha"]


def without_questions(step):
    """Do something, and return the texts of any message boxes that it brought up."""
    asked, timer = [], QTimer()

    def answer():
        if isinstance(box := QApplication.activeModalWidget(), QMessageBox):
            asked.append(box.text())
            box.reject()

    timer.timeout.connect(answer)
    timer.start(50)
    step()
    timer.stop()
    return asked


def check_a_project_is_saved_twice_and_then_in_another_folder():
    iface.newProject()
    dock, first, second = panel(), new_folder(), new_folder()
    rows = a_study(dock)
    headline = estimated(dock).headline.text()
    project.setFileName(str(first / "a.qgz"))
    for _ in range(2):
        assert not without_questions(press_save)
        QTest.qWait(1100)
    assert first in study_path().parents and not project.isDirty()
    iface.messageBar().clearWidgets()
    project.setFileName(str(second / "b.qgz"))
    assert not without_questions(press_save)
    assert f"The study is still in {first}" in messages() and dock.choices.result_folder.exists()
    iface.messageBar().clearWidgets()
    assert iface.addProject(str(second / "b.qgz")) and f"The study is still in {first}" in messages()
    offer, captures = offered_button(), study("Captures")
    captures.startEditing()
    captures.deleteFeature(next(captures.getFeatures()).id())
    click(offer)
    assert "has unsaved edits" in messages() and first in study_path().parents
    captures.rollBack()
    iface.messageBar().popWidget()
    assert not without_questions(lambda: click(offer))
    assert second in study_path().parents and not project.isDirty()
    show_tab(dock.tabs, 0)
    import_rows(dock, [{**rows[0], "animal": "new"}])
    for folder, name, more in ((first, "a.qgz", 0), (second, "b.qgz", 1)):
        assert iface.addProject(str(folder / name))
        assert folder in study_path().parents and len(saved("captures", "uuid")) == len(rows) + more
        assert folder in dock.result_tab.folder.parents and dock.result_tab.headline.text() == headline
    iface.newProject()


def check_of_two_models_the_one_that_was_fitted_has_the_headline_and_the_map():
    dock = panel()
    a_study(dock, ("G1", "G2"))
    estimated(dock)
    for is_joint in (False, True):
        dock.choices.choose({}, model=["D ~ 1; g0 ~ b", "D ~ grid + session; g0 ~ t + T"], joint=is_joint)
        tab = estimated(dock)
        rows = tab.answer.estimates(tab.view)
        assert rows and all(row["details"]["model"].startswith("D ~ 1; g0 ~ b") for row in rows)
        assert "animals per ha" in tab.headline.text() and "was left out" in tab.caveats.text()
        (shaded,) = project.mapLayersByName("Density")
        on_the_map = sorted(round(one["density_per_ha"], 6) for one in shaded.getFeatures())
        assert on_the_map == sorted(round(row["density_per_ha"], 6) for row in rows)
    picture("a-model-failed")
    dock.choices.choose({}, model=["g0 ~ t + T"])
    headline = estimated(dock).headline.text()
    assert "No estimate is recommended" in headline and "the map shows secr-auto, which is not" in headline, headline
    picture("every-model-failed")


def forest_and_lake():
    halves = ((0, "forest"), (1500, "lake"))
    rows = [
        (QgsGeometry.fromRect(QgsRectangle(EAST + west, NORTH, EAST + west + 1500, NORTH + 1500)).asWkt(), 7, name, "x")
        for west, name in halves
    ]
    return scratch(f"Polygon?crs={CRS}&field=id:integer&field=cover:string&field=note:string", "Habitat", rows)


def check_an_empty_class_is_chosen_before_there_is_a_study_and_gets_no_grid():
    forest_and_lake()
    dock = panel(1)
    tab = dock.layout_tab
    look_at(CRS, QgsRectangle(EAST, NORTH, EAST + 3000, NORTH + 1500))
    assert texts(dock.study_tab.form.excluded) == ["forest", "lake"] and dock.study_tab.form.excluded.isEnabled()
    type_into(tab.replicates, "2")
    click(tab.replicates_button)
    until(lambda: "2 in lake" in tab.count.text() or messages())
    QTest.mouseClick(tab.excluded, Qt.LeftButton)
    click_row(tab.excluded.view(), 1)
    tab.excluded.hidePopup()
    until(lambda: "Grids: 2 in forest." in tab.count.text() and not tab.is_busy)
    click(tab.create_button)
    until(lambda: "Added G1 to G2" in tab.count.text() or messages())
    assert max(float(x) for (x,) in saved("traps", "x")) < EAST + 1500


def check_a_classic_design_has_its_name_lines_and_nights_and_is_warned_of_its_place():
    forest_and_lake()
    dock = panel()
    dock.choices.choose({}, exclude_habitat=["lake"])
    add_points(dock, "G1", {name: (x + 1400, y + 770) for name, (x, y) in stations("G1", 0).items()})
    QTest.qWait(300)
    show_tab(dock.tabs, 1)
    tab, boxes = dock.layout_tab, dock.layout_tab.form.widgets
    look_at(CRS, QgsRectangle(EAST + 1200, NORTH + 500, EAST + 1700, NORTH + 1000))
    type_into(tab.name, "North wood")
    pick(boxes["design"], "assessment-lines")
    assert boxes["line_length"].isVisible() and not boxes["gap"].isVisible()
    for name, text in (
        ("rows", "4"),
        ("columns", "4"),
        ("line_length", "60"),
        ("line_spacing", "20"),
        ("line_nights", "3"),
    ):
        type_into(boxes[name], text)
    click(tab.place_button)
    mouse("press", 0, 0)
    mouse("release", 0, 0)
    until(lambda: tab.preview.stations and not tab.is_busy)
    assert "It crosses G1" in tab.doubts.text() and "in lake, which holds no animals" in tab.doubts.text()
    picture("classic-design")
    QTest.keyClick(canvas, Qt.Key_Return)
    until(lambda: "Added North wood. It crosses G1" in tab.count.text() or messages())
    lines = [(float(x), trap) for x, trap, role in saved("traps", "x", "trap", "role") if role == "assessment"]
    assert all(trap.startswith("North wood-") for _, trap in lines) and abs(max(lines)[0] - min(lines)[0] - 165) < 21
    show_tab(dock.tabs, 0)
    dialog = dialog_from(dock.study_tab.field.trip_button)
    assert {grid: row[2].value() for grid, row in dialog.rows.items()} == {"G1": 5, "North wood": 13}
    picture("trip", dialog)
    dialog.reject()


def check_a_deleted_trip_leaves_a_copy_that_can_be_imported():
    dock = panel()
    rows = a_study(dock)
    dialog = dialog_from(dock.study_tab.field.change_button)
    click(dialog.delete_button)
    assert dialog.isVisible() and saved("captures", *CAPTURE) == as_saved(rows)
    click(dialog.deletes_records)
    picture("change-a-trip", dialog)
    click(dialog.delete_button)
    assert not saved("captures", "uuid") and not saved("schedule", "date")
    start_trip(dock, "1", DATES[0], {"G1": 4})
    press_ok(look_at_sheet(dock, study_path().parent / "deleted-1/captures.csv"))
    assert saved("captures", *CAPTURE) == as_saved(rows)


def doubts_about(dock, rows):
    dialog = look_at_sheet(dock, sheet(rows))
    said, is_held = listed(dialog.findings), not dialog.ok_button.isEnabled()
    dialog.reject()
    return said if is_held else ""


def check_a_sheet_that_the_study_contradicts_is_held_back():
    dock = panel()
    own = [row for row in a_study(dock, ("G1", "G2")) if row["grid"] == "G1"]
    start_trip(dock, "2", "2024-06-01", {"G1": 4, "G2": 4})
    later = [{**row, "date": row["date"].replace("-05-", "-06-")} for row in own]
    assert not doubts_about(dock, later)
    for rows in (own, later):
        misfiled = [{**row, "grid": "G2", "trap": row["trap"].removeprefix("G1-")} for row in rows]
        assert "on another grid" in doubts_about(dock, misfiled)
    assert "leading zeros" in doubts_about(dock, [{**row, "animal": row["animal"].lstrip("0")} for row in later])
    first = next(row for row in own if sum(other["animal"] == row["animal"] for other in own) > 1)
    assert "after it died" in doubts_about(dock, [{**first, "fate": "dead"}])


def check_an_import_that_filled_a_blank_cannot_be_undone_over_the_users_own_edit():
    dock = panel()
    rows, captures = a_study(dock), study("Captures")
    import_rows(dock, [{**rows[0], "remarks": "torn ear"}])
    assert "the details of 1 more" in messages()
    captures.startEditing()
    filled = next(row for row in captures.getFeatures() if row["remarks"] == "torn ear")
    captures.changeAttributeValue(filled.id(), captures.fields().lookupField("remarks"), "left ear")
    undo = dock.study_tab.field.undo_button
    assert undo.isEnabled() and undo.isVisible()
    assert captures.commitChanges() and not (undo.isEnabled() and undo.isVisible())


def check_nights_of_another_year_join_a_trip_only_if_the_user_says_so():
    dock = panel()
    add_points(dock, "G1", stations("G1", 0))
    for name, first in (("June", "2024-06-01"), ("june", "2024-06-05"), ("May", "2024-05-01")):
        start_trip(dock, name, first, {"G1": 4})
    dialog = dialog_from(dock.study_tab.field.trip_button)
    type_into(dialog.name.lineEdit(), "June")
    type_date(dialog.first, QDate(2025, 6, 1))
    click(dialog.ok_button)
    assert "the nearest is 2024-06-08" in dialog.problem.text() and len(saved("schedule", "date")) == 12
    picture("same-trip", dialog)
    dialog.reject()
    dialog = dialog_from(dock.study_tab.field.change_button)
    assert texts(dialog.trip) == ["June", "May"]
    type_into(dialog.name, "may")
    click(dialog.ok_button)
    assert dialog.same_trip.isVisible() and {*saved("schedule", "period")} == {("June",), ("May",)}
    click(dialog.same_trip)
    press_ok(dialog)
    assert {*saved("schedule", "period")} == {("May",)}


def check_a_trip_that_is_given_other_dates_names_the_traps_that_changed_during_it():
    dock = panel()
    add_points(dock, "G1", stations("G1", 0))
    start_trip(dock, "1", DATES[0], {"G1": 4})
    trap = next(iter(stations("G1", 0)))
    move_trap(dock, trap, DATES[2], (EAST - 7, NORTH - 7))
    dialog = dialog_from(dock.study_tab.field.change_button)
    type_date(dialog.first, QDate(2024, 4, 20))
    press_ok(dialog)
    assert f"{trap} was moved or retired during these nights" in messages()


def check_the_map_of_an_estimate_that_is_out_of_date_says_so():
    dock = panel()
    rows = a_study(dock)
    tab = estimated(dock)
    show_tab(dock.tabs, 0)
    import_rows(dock, [{**rows[0], "animal": "77"}])
    until(lambda: tab.is_stale)
    show_tab(dock.tabs, 2)
    click(tab.map_button)
    (layout,) = project.layoutManager().printLayouts()
    assert layout.itemById("Title").text().endswith("out of date")
    for designer in iface.openLayoutDesigners():
        designer.close()
