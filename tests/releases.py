"""What earlier releases offered, answered and stored. The records lie beside the reference data."""

import json
import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
REFERENCE = Path(os.environ.get("SPATIALCR_REFERENCE", ROOT / "../shared/reference")).resolve()
RELEASES = sorted(path.parent for path in REFERENCE.parent.glob("releases/*/surface.json"))
NOT_FOUND = pytest.mark.skip(reason="the records of the releases were not found: set SPATIALCR_REFERENCE")

each_release = pytest.mark.parametrize(
    "release", [pytest.param(folder, id=folder.name) for folder in RELEASES] or [pytest.param(None, marks=NOT_FOUND)]
)


def recorded(release, name):
    return json.loads((release / name).read_text(encoding="utf-8"))


def writable_copy(folder, to):
    """The records are read-only, and a user's own folders are not."""
    shutil.copytree(folder, to, copy_function=shutil.copyfile)
    for path in [to, *to.rglob("*")]:
        if path.is_dir():
            path.chmod(0o755)
    return to
