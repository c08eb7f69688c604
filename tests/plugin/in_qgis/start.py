"""Run by ``qgis --code``: installs the zip as the plugin manager does, runs the checks, and writes how each ended."""

import faulthandler
import importlib
import json
import os
import sys
import traceback
import warnings
from pathlib import Path

from qgis.core import QgsSettings
from qgis.PyQt.QtCore import QTimer

GIVEN = json.loads(os.environ["SPATIALCR_CHECKS"])
sys.path.insert(0, GIVEN["checks"])
sys.dont_write_bytecode = True


def catch_strays(stray):
    """An exception in a slot, or a deprecation warning from the plugin's code, fails the check that caused it."""

    def on_warning(message, category, filename, lineno, file=None, line=None):
        if "spatialcr_qgis" in filename and issubclass(category, DeprecationWarning):
            stray.append(f"{filename}:{lineno}: {message}")

    sys.excepthook = lambda *error: stray.append("".join(traceback.format_exception(*error)))
    warnings.simplefilter("always", DeprecationWarning)
    warnings.showwarning = on_warning


def run_all(outcomes):
    import pyplugin_installer
    from desktop import fresh, iface

    stray = []
    catch_strays(stray)
    iface.mainWindow().resize(1366, 700)  # What a title bar and a task bar leave of 1366 x 768.
    if GIVEN["zip"]:
        pyplugin_installer.instance().installFromZipFile(GIVEN["zip"])
    for name in GIVEN["names"]:
        module, function = name.split(".")
        # A dialog that waits for an answer would otherwise hold the tests up for ever.
        faulthandler.dump_traceback_later(GIVEN["seconds"], exit=True, file=sys.__stderr__)
        try:
            if not GIVEN["project"]:
                fresh()
            outcomes[name] = {"value": getattr(importlib.import_module(module), function)()}
        except Exception:
            stray.append(traceback.format_exc())
        if stray:
            outcomes[name] = {"error": "\n".join(stray)}
        stray.clear()
        Path(GIVEN["outcomes"]).write_text(json.dumps(outcomes))


def main():
    faulthandler.enable(sys.__stderr__)
    faulthandler.dump_traceback_later(GIVEN["seconds"], exit=True, file=sys.__stderr__)
    try:
        run_all({})
        desktop = importlib.import_module("desktop")
        if GIVEN.get("quits") and not desktop.project.isDirty():
            desktop.iface.actionExit().trigger()
            return
        desktop.fresh()
        QgsSettings().sync()
    except Exception:
        traceback.print_exc(file=sys.__stderr__)
    os._exit(0)


QTimer.singleShot(0, main)
