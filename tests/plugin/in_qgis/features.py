"""QGIS's own client for OGC API - Features, on a study in the service."""

import json
import urllib.request

from desktop import GIVEN
from qgis.core import (
    QgsApplication,
    QgsAuthMethodConfig,
    QgsDataSourceUri,
    QgsFeature,
    QgsGeometry,
    QgsPointXY,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QDate


def collection(name):
    QgsApplication.authManager().setMasterPassword("for the tests", True)
    config, uri = QgsAuthMethodConfig("Basic"), QgsDataSourceUri()
    config.setName("crew")
    config.setConfig("username", "crew")
    config.setConfig("password", GIVEN["token"])
    QgsApplication.authManager().storeAuthenticationConfig(config)
    uri.setParam("url", GIVEN["service"])
    uri.setParam("typename", f"{GIVEN['study']}.{name}")
    uri.setAuthConfigId(config.id())
    layer = QgsVectorLayer(uri.uri(False), name, "OAPIF")
    assert layer.isValid(), name
    return layer


def read():
    return len([trap for trap in collection("traps").getFeatures() if trap.hasGeometry()])


def add_change_and_delete():
    captures = collection("captures")
    assert captures.startEditing()
    feature = QgsFeature(captures.fields())
    feature["animal"], feature["trap"], feature["date"] = "012", GIVEN["trap"], QDate(2024, 6, 1)
    assert captures.addFeature(feature) and captures.commitChanges(False), captures.commitErrors()
    (stored,) = captures.getFeatures()
    for sex in ("f", "m"):
        assert captures.changeAttributeValue(stored.id(), captures.fields().lookupField("sex"), sex)
        assert captures.commitChanges(False), captures.commitErrors()
    assert captures.deleteFeature(stored.id()) and captures.commitChanges(), captures.commitErrors()


def _typed_in(layer, **values):
    feature = QgsFeature(layer.fields())
    for name, value in values.items():
        feature[name] = value
    assert layer.addFeature(feature)
    return feature


def save_four_rows_three_times():
    """The third is refused until it is corrected. Returns whether each save worked."""
    captures = collection("captures")
    assert captures.startEditing()
    for tag, trap in zip("abcd", [GIVEN["trap"], GIVEN["trap"], "Z99", GIVEN["trap"]]):
        _typed_in(captures, animal=tag, trap=trap, date=QDate(2024, 6, 5))
    saves = [captures.commitChanges(False) for _ in range(2)]
    (refused,) = [row for row in captures.editBuffer().addedFeatures().values() if row["trap"] == "Z99"]
    assert captures.changeAttributeValue(refused.id(), captures.fields().lookupField("trap"), GIVEN["trap"])
    return [*saves, captures.commitChanges()]


def _as_another_client(method, path, document):
    request = urllib.request.Request(
        f"{GIVEN['service']}collections/{GIVEN['study']}.captures/{path}",
        json.dumps(document).encode(),
        {"Authorization": f"Bearer {GIVEN['token']}", "Content-Type": "application/json"},
        method=method,
    )
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()


def change_the_sex_and_move_the_point():
    """Returns whether a move to where there is no trap was saved."""
    captures = collection("captures")
    (stamped,) = [row for row in captures.getFeatures() if row["animal"] == "stamped"]
    _as_another_client("PATCH", "items/stamped", {"properties": {"species": "shrew", "tail": 40}})
    assert captures.startEditing()
    assert captures.changeAttributeValue(stamped.id(), captures.fields().lookupField("sex"), "f")
    assert captures.commitChanges(False), captures.commitErrors()
    lon, lat = GIVEN["other_point"]
    assert captures.changeGeometry(stamped.id(), QgsGeometry.fromPointXY(QgsPointXY(lon + 1e-5, lat)))
    assert captures.commitChanges(False), captures.commitErrors()
    assert captures.changeGeometry(stamped.id(), QgsGeometry.fromPointXY(QgsPointXY(lon + 1, lat)))
    was_saved = captures.commitChanges(False)
    captures.rollBack()
    return was_saved


def filter_by_date():
    """The days that each filter leaves, and the layer's extent."""
    days = {}
    for condition in (">=", "<=", "="):
        captures = collection("captures")
        assert captures.setSubsetString(f"\"date\" {condition} '2024-06-03'")
        days[condition] = sorted({row["date"].day() for row in captures.getFeatures()})
    extent = collection("traps").extent()
    return days, [extent.xMinimum(), extent.yMinimum(), extent.xMaximum(), extent.yMaximum()]
