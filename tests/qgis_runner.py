"""Starts the QGIS desktop under Xvfb with a profile of its own, and runs functions from tests/plugin/in_qgis in it."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
CHECKS = ROOT / "tests/plugin/in_qgis"
COMMAND = shutil.which("spatialcr", path=Path(sys.executable).parent)
CONDA_PREFIX = Path(os.environ.get("SPATIALCR_QGIS_PREFIX", ROOT / ".venv/qgis"))
SETTINGS = """
[core]
NewsFeed\\httpsfeedqgisorg\\disabled=true
[auth]
use_password_helper=false
[fonts]
downloadMissingFonts=false
"""


def marks_for(source):
    """Each QGIS's tests go to one worker, so that the two run side by side."""
    return [pytest.mark.slow, pytest.mark.xdist_group(source)]


@dataclass(frozen=True)
class Qgis:
    """The system's QGIS, or conda-forge's, with a folder for its profile."""

    source: str
    folder: Path

    def program(self, name):
        """Its command, or None. Debian's wrappers pass flags that its QGIS rejects, so the binary comes first."""
        if self.source == "conda":
            is_there = shutil.which("micromamba") and (CONDA_PREFIX / "bin" / name).exists()
            return [shutil.which("micromamba"), "run", "--prefix", CONDA_PREFIX, name] if is_there else None
        found = shutil.which(f"{name}.bin") or shutil.which(name)
        return found and [found]

    @property
    def is_installed(self):
        return bool(self.program("qgis") and shutil.which("xvfb-run"))

    def environment(self):
        """Its own folders, and no spatialcr on the path."""
        path = [entry for entry in os.environ["PATH"].split(os.pathsep) if not shutil.which("spatialcr", path=entry)]
        kept = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "VIRTUAL_ENV"))}
        (self.folder / "run").mkdir(mode=0o700, exist_ok=True)
        own = dict.fromkeys(["XDG_RUNTIME_DIR", "TMPDIR"], str(self.folder / "run"))
        return {
            **kept,
            **own,
            "QGIS_CUSTOM_CONFIG_PATH": str(self.folder),
            "PATH": os.pathsep.join(["/usr/bin", *path]),
        }

    def _new_profile(self):
        """Returns the plugin's zip, which is still to be installed."""
        settings = self.folder / "profiles/default/QGIS/QGIS3.ini"
        if settings.exists():
            return None
        settings.parent.mkdir(parents=True)
        settings.write_text(SETTINGS)
        build = [sys.executable, ROOT / "qgis_plugin/build.py", self.folder]
        return subprocess.run(build, capture_output=True, text=True, check=True).stdout.strip()

    def run(self, names, project=None, **given):
        """How each function ended, and what QGIS printed. With a ``project``, QGIS starts with that open."""
        outcomes = self.folder / "outcomes.json"
        outcomes.unlink(missing_ok=True)
        paths = {"zip": self._new_profile(), "checks": CHECKS, "outcomes": outcomes, "scratch": self.folder}
        given = {
            "seconds": 900,
            "command": COMMAND,
            "sample": ROOT / "sample_layers/live",
            **paths,
            **given,
        }
        flags = ["--nologo", "--noversioncheck", "--profiles-path", self.folder, "--code", CHECKS / "start.py"]
        if project:
            flags += ["--project", project]
        screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1366x768x24"]
        checks = json.dumps({"names": names, "project": project, **given}, default=str)
        run = subprocess.run(
            [*screen, *self.program("qgis"), *flags],
            env={**self.environment(), "SPATIALCR_CHECKS": checks},
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=1500,
        )
        return json.loads(outcomes.read_text()) if outcomes.exists() else {}, run.stdout + run.stderr

    def values(self, names, **given):
        """What each function returned. None of them may fail."""
        outcomes, printed = self.run(names, **given)
        for name in names:
            assert_passed(name, outcomes, printed)
        return [outcomes[name]["value"] for name in names]


def assert_passed(name, outcomes, printed):
    assert name in outcomes, f"QGIS stopped first:\n{printed[-3000:]}"
    assert "error" not in outcomes[name], outcomes[name]["error"]
