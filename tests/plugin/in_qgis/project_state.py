"""What the panel does with the user's own layers, and with a project that has changed since."""

import re
import shutil
from pathlib import Path

from algorithms import complaint, run
from desktop import (
    GIVEN,
    click,
    close,
    dialog_from,
    estimated,
    iface,
    layers_in,
    messages,
    panel,
    pick,
    picture,
    project,
    scratch,
    show_tab,
    tick,
    type_into,
    until,
    was_read,
)
from fieldwork import new_folder
from qgis import processing
from qgis.core import QgsLayoutExporter, QgsProcessingFeatureSourceDefinition, QgsVectorLayer
from qgis.PyQt.QtCore import QDate, QUrl
from qgis.PyQt.QtTest import QTest

SHEET = "tag,night,trap,mass\n012,1,T0,20\n12,1,T1,21.5\n012,2,T1,20\n1.10,2,T2,\n1.1,2,T0,19\n"


def three_traps():
    rows = [(f"Point ({500000 + 10 * n} 5000000)", f"T{n}") for n in range(3)]
    return scratch("Point?crs=EPSG:32634&field=trap:string", "Traps", rows)


def delimited(text, name, query="geomType=none"):
    path = new_folder() / "a sheet.csv"
    path.write_text(text)
    source = f"{bytes(QUrl.fromLocalFile(str(path)).toEncoded()).decode()}?type=csv&detectTypes=yes&{query}"
    return project.addMapLayer(QgsVectorLayer(source, name, "delimitedtext")), path


def result_groups():
    return [group.name() for group in project.layerTreeRoot().findGroups() if group.name().startswith("Density")]


def check_tags_in_a_csv_layer_stay_as_they_were_written():
    traps, (captures, path) = three_traps(), delimited(SHEET, "Captures")
    assert len({feature["tag"] for feature in captures.getFeatures()}) == 2
    dock = panel()
    assert "4 animals, 1 recapture" in was_read(dock)
    assert run("check", TRAPS=traps, CAPTURES=captures)[1]["study"]["animals"] == 4
    captures.selectByExpression('"tag" = 12')
    selected = QgsProcessingFeatureSourceDefinition(captures.id(), True)
    assert run("check", TRAPS=traps, CAPTURES=selected)[1]["study"]["animals"] == 2
    captures.setSubsetString('"night" = 1')
    assert "2 animals, 0 recaptures" in was_read(dock)
    by_gdal = QgsVectorLayer(f"{path}|option:AUTODETECT_TYPE=YES", "by GDAL", "ogr")
    assert by_gdal.fields().field("night").isNumeric()
    assert run("check", TRAPS=traps, CAPTURES=by_gdal)[1]["study"]["animals"] == 4


def check_a_trap_that_qgis_leaves_out_of_a_csv_layer_is_named():
    traps, _ = delimited("trap,x,y\nT0,0,0\nT1,10,0\nT2,20,0\nT3,3o,0\n", "Traps", "xField=x&yField=y&crs=EPSG:32634")
    said = complaint("check", TRAPS=traps, CAPTURES=delimited(SHEET, "Captures")[0])
    assert "leaves out line 5" in said, said


def check_a_column_is_corrected_in_the_panel():
    three_traps()
    rows = [(None, "a", 1, "T0"), (None, "a", 2, "T1")]
    captures = scratch("None?field=mouse:string&field=night:integer&field=trap:string", "Captures", rows)
    dock = panel()
    reading = dock.study_tab.reading
    assert "cannot" in was_read(dock) and 'no "animal" column' in reading.findings.item(0).text()
    dialog = dialog_from(reading.columns_button)
    pick(dialog.boxes["captures", "mouse"], "animal")
    click(dialog.ok_button)
    assert "1 animal, 1 recapture" in was_read(dock) and captures.fields().names()[0] == "mouse"
    dialog = dialog_from(reading.columns_button)
    assert dialog.tree.topLevelItem(1).child(0).text(1) == "animal"
    picture("columns", dialog)
    dialog.reject()


def check_layers_without_dates_do_not_become_a_study():
    dock = panel()
    click(dock.study_tab.field.sample_button)
    click(dock.study_tab.field.adopt_button)
    assert "cannot become a study" in until(messages) and dock.choices.layer("traps").name() == "Sample traps"


def check_two_trips_in_the_users_own_columns_become_a_study():
    three_traps()
    days = [QDate(2024, 4, 3), QDate(2024, 4, 4), QDate(2024, 4, 6), QDate(2024, 7, 1), QDate(2024, 7, 2)]
    rows = [(None, tag, day, "T1", 20.5) for day in days for tag in ("012", "12")]
    scratch("None?field=Ear tag:string&field=Date:date&field=Station:string&field=Mass:double", "Captures", rows)
    dock = panel()
    before = was_read(dock)
    click(dock.study_tab.field.adopt_button)
    assert "copied into a study" in until(messages) and was_read(dock) == before
    study = layers_in(project.layerTreeRoot().findGroup("Study"))
    assert [(one["period"], one["date"]) for one in study["Nights"].getFeatures()] == list(zip("11122", days))
    assert {(one["animal"], one["mass"]) for one in study["Captures"].getFeatures()} == {
        ("012", "20.5"),
        ("12", "20.5"),
    }


def check_a_study_is_opened_in_another_project():
    three_traps()
    rows = [(None, tag, QDate(2024, 4, day), "T1") for day in (3, 4) for tag in "ab"]
    scratch("None?field=tag:string&field=date:date&field=trap:string", "Captures", rows)
    dock = panel()
    field = dock.study_tab.field
    was_read(dock)
    click(field.adopt_button)
    assert "copied into a study" in until(messages)
    path = dock.choices.layer("traps").source().partition("|")[0]
    project.clear()

    def choose(file):
        until(field.open_button.isVisible)
        dialog = dialog_from(field.open_button)
        dialog.selectFile(str(file))
        dialog.accept()

    other = new_folder() / "other.gpkg"
    other.write_text("no study")
    choose(other)
    until(lambda: "other.gpkg has no table" in messages(), 10)
    assert not project.mapLayers()
    choose(path)
    assert "6 trap nights, 2 animals, 2 recaptures" in was_read(dock) and field.trip_button.isVisible()


def check_an_estimate_replaces_the_last_unless_it_is_kept():
    dock = panel()
    click(dock.study_tab.field.sample_button)
    estimated(dock)
    layers = len(project.mapLayers())
    tab = estimated(dock)
    assert len(result_groups()) == 1 and len(project.mapLayers()) == layers
    click(tab.keep_button)
    estimated(dock)
    assert ["(kept" in name for name in result_groups()] == [False, True]
    picture("one-grid")


def check_every_option_is_kept_and_a_stale_result_says_so():
    dock, folder = panel(), new_folder()
    click(dock.study_tab.field.sample_button)
    tab = estimated(dock)
    assert was_read(dock) and not tab.notice.isVisible()
    dialog = dialog_from(dock.options_button)
    for index in range(dialog.tabs.count()):
        show_tab(dialog.tabs, index)
        picture(f"options-{index}", dialog)
    type_into(dialog.widgets["confidence"], "0.9")
    pick(dialog.widgets["units"], "km2")
    pick(dialog.widgets["perimeter"], "convex")
    click(dialog.ok_button)
    assert was_read(dock) and "have changed" in tab.notice.text()
    headline = estimated(dock).headline.text()
    close(float(re.search(r"([\d.]+) animals per km²", headline)[1]), 100 * GIVEN["sample_density"], 50)
    assert "90% interval" in headline
    assert project.write(str(folder / "sample.qgz"))
    until(lambda: "is now in" in messages())
    project.clear()
    assert dock.choices.options == {} and tab.answer is None
    moved = Path(shutil.move(str(folder), f"{folder}-moved"))
    assert project.read(str(moved / "sample.qgz"))
    assert dock.choices.options == {"confidence": "0.9", "units": "km2", "perimeter": "convex"}
    assert was_read(dock) and tab.headline.text() == headline and not tab.notice.isVisibleTo(tab)


def check_a_missing_layer_a_moved_file_and_a_lost_result_are_named():
    dock, folder = panel(), new_folder()
    project.setFileName(str(folder / "sample.qgs"))
    click(dock.study_tab.field.sample_button)
    tab, faults = estimated(dock), dock.study_tab.faults
    shutil.rmtree(tab.folder)
    Path(dock.choices.layer("captures").source()).rename(folder / "elsewhere.csv")
    project.removeMapLayer(dock.choices.layer("habitat"))
    was_read(dock)
    assert "no longer in" in tab.notice.text()
    assert "“Sample habitat” (habitat) is no longer in the project" in faults.text()
    assert "captures.csv. If the file has moved" in faults.text()
    assert dock.study_tab.form.layers["habitat"].currentText() == "Sample habitat (missing)"
    click(dock.estimate_button)
    assert not dock.worker.is_busy and faults.isVisible()
    picture("faults")
    pick(dock.study_tab.form.layers["habitat"], "None")
    assert "habitat" not in faults.text().replace(str(folder), "")


def check_the_model_builder_compares_and_averages():
    dock = panel()
    click(dock.study_tab.field.sample_button)
    was_read(dock)
    dialog = dialog_from(dock.models_button)
    tick(dialog.terms["D"], "habitat")
    tick(dialog.terms["g0"], "b")
    click(dialog.each_button)
    click(dialog.average)
    picture("models", dialog)
    click(dialog.ok_button)
    tab = dock.result_tab
    until(lambda: tab.folder or messages())
    (best,) = tab.answer.estimates(tab.view)
    assert best["method"] == "secr" and best["details"]["averaged"]
    names = {tab.models.topLevelItem(row).text(0) for row in range(tab.models.topLevelItemCount())}
    assert names == {"constant", "g0 ~ b", "D ~ habitat", "D ~ habitat; g0 ~ b"}
    show_tab(tab.pages, tab.pages.indexOf(tab.models))
    picture("models-compared")


def check_the_sample_reserve_is_mapped_by_period():
    dock = panel()
    click(dock.study_tab.field.reserve_button)
    tab = estimated(dock)
    names = [tab.totals.topLevelItem(row).text(0) for row in range(tab.totals.topLevelItemCount())]
    assert names == ["Whole map", "North", "South-east", "South-west"] and tab.totals.isVisible()
    assert {*dock.monitoring_tab.trend.series} == {"forest", "meadow", "scrub"}
    QTest.qWait(300)
    picture("reserve")
    pick(tab.periods, "Period 2024")
    assert result_groups() == ["Density: period 2024"]
    assert layers_in(project.layerTreeRoot().findGroup("Density: period 2024"))["Animals per ha"].renderer().band() == 1


def _printed(dock, name):
    """The texts of the table in a new print layout."""
    click(estimated(dock).map_button)
    (designer,) = iface.openLayoutDesigners()
    layout = designer.layout()
    designer.close()
    until(lambda: not iface.openLayoutDesigners())
    assert not layout.itemById("Map").crs().isGeographic() and layout.itemById("Scale bar").unitsPerSegment() > 0
    if "pictures" in GIVEN:
        QgsLayoutExporter(layout).renderPageToImage(0, dpi=90).save(f"{GIVEN['pictures']}/{name}.png")
    return [row[0].content().strip() for row in layout.itemById("Table").multiFrame().tableContents()]


def check_one_grid_in_degrees_is_printed_with_its_classes():
    dock = panel()
    click(dock.study_tab.field.sample_button)
    reprojection = {"INPUT": dock.choices.layer("traps"), "TARGET_CRS": "EPSG:4326", "OUTPUT": "memory:In degrees"}
    project.addMapLayer(processing.run("native:reprojectlayer", reprojection)["OUTPUT"])
    pick(dock.study_tab.form.layers["traps"], "In degrees")
    assert _printed(dock, "print-one-grid") == ["Method", "secr-auto ★", "forest", "marsh", "meadow"]


def check_many_grids_with_no_habitat_are_printed_by_grid():
    dock = panel()
    click(dock.study_tab.field.reserve_button)
    no_maps = {"habitat": None, "region": None}
    dock.choices.choose(no_maps, map=False, column=["session=grid+period"], method=["secr-auto"])
    assert _printed(dock, "print-many-grids") == ["Grid", *(f"G{number}" for number in range(1, 11)), "2 more"]
    (mean,) = [row for row in dock.result_tab.answer.document["period_means"] if row["period"] == "2025"]
    assert f"{mean['density_per_ha']:.2f} animals per ha" in dock.result_tab.headline.text()
    assert "the mean of 12 grids" in dock.result_tab.headline.text()
    show_tab(dock.tabs, 3)
    picture("many-grids")


def check_only_a_chosen_layer_is_read_again_and_only_while_the_panel_is_open():
    three_traps()
    captures = scratch(
        "None?field=tag:string&field=night:integer&field=trap:string", "Captures", [(None, "a", 1, "T0")]
    )
    other, dock = scratch("None?field=note:string", "Notes", [(None, "x")]), panel()
    was_read(dock)
    for layer, is_read in ((other, False), (captures, True)):
        layer.startEditing()
        layer.changeAttributeValue(1, 0, "b")
        assert dock.study_tab.reading.is_busy == is_read
    was_read(dock)
    dock.close()
    captures.changeAttributeValue(1, 2, "T9")
    assert not dock.study_tab.reading.is_busy and "cannot" in was_read(panel())
