"""QGIS's own client for OGC API - Features, on a study in the service."""

from desktop import GIVEN
from qgis.core import QgsApplication, QgsAuthMethodConfig, QgsDataSourceUri, QgsFeature, QgsVectorLayer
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
