"""Starts the QGIS desktop under Xvfb with a clean profile, and runs functions from tests/plugin/in_qgis inside it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
CHECKS = ROOT / "tests/plugin/in_qgis"
COMMAND = shutil.which("spatialcr", path=Path(sys.executable).parent)


def program(name):
    """Debian's wrappers pass flags that its own version rejects, so the binary comes first."""
    return shutil.which(f"{name}.bin") or shutil.which(name)


def environment(folder):
    """Its own folders, and no spatialcr on the path."""
    folders = [entry for entry in os.environ["PATH"].split(os.pathsep) if not shutil.which("spatialcr", path=entry)]
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "VIRTUAL_ENV"))}
    (folder / "run").mkdir(mode=0o700, exist_ok=True)
    own = {
        "QGIS_CUSTOM_CONFIG_PATH": str(folder),
        "XDG_RUNTIME_DIR": str(folder / "run"),
        "TMPDIR": str(folder / "run"),
    }
    return {
        **kept,
        **own,
        "PATH": os.pathsep.join(["/usr/bin", *folders]),
    }


def run_in_qgis(folder, names, **given):
    """How each function ended, and what QGIS printed."""
    built = subprocess.run(
        [sys.executable, ROOT / "qgis_plugin/build.py", folder], capture_output=True, text=True, check=True
    )
    settings = folder / "profiles/default/QGIS/QGIS3.ini"
    settings.parent.mkdir(parents=True)
    settings.write_text("[core]\nNewsFeed\\httpsfeedqgisorg\\disabled=true\n[auth]\nuse_password_helper=false\n")
    paths = {"zip": built.stdout.strip(), "checks": CHECKS, "outcomes": folder / "outcomes.json", "scratch": folder}
    given = {
        "names": names,
        "seconds": 900,
        "command": COMMAND,
        "sample": ROOT / "sample_layers/live",
        **paths,
        **given,
    }
    command = [
        "xvfb-run",
        "--auto-servernum",
        "--server-args=-screen 0 1400x900x24",
        program("qgis"),
        "--nologo",
        "--noversioncheck",
        "--profiles-path",
        folder,
        "--code",
        CHECKS / "start.py",
    ]
    variables = {**environment(folder), "SPATIALCR_CHECKS": json.dumps(given, default=str)}
    run = subprocess.run(command, env=variables, cwd=folder, capture_output=True, text=True, timeout=1500)
    return json.loads(paths["outcomes"].read_text()) if paths["outcomes"].exists() else {}, run.stderr
