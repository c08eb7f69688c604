"""Builds the zip for QGIS's "Install from ZIP": python qgis_plugin/build.py [FOLDER]"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import zipfile
from dataclasses import asdict
from pathlib import Path

from spatialcr.operations.catalogue import OPERATIONS
from spatialcr.operations.parameters import parameters
from spatialcr.version import __version__

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = ROOT / "qgis_plugin" / "spatialcr_qgis"


def _catalogue() -> str:
    """The operations and their options, which the plugin reads since it cannot import the core."""
    operations = {
        name: {
            "title": operation.title,
            "description": operation.description,
            "positional": operation.positional,
            "out_file": operation.out_file,
            "parameters": [asdict(parameter) for parameter in parameters(operation.options)],
        }
        for name, operation in OPERATIONS.items()
    }
    return json.dumps({"version": __version__, "operations": operations}, indent=1)


def build(folder: Path) -> Path:
    """Write the zip, with the core's wheel and the samples in it."""
    folder.mkdir(parents=True, exist_ok=True)
    target = folder / f"spatialcr_qgis-{__version__}.zip"
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        command = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", scratch]
        subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        files = {
            path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".svg")
        }
        for sample in ("live", "reserve"):
            files.update(
                {f"samples/{sample}/{path.name}": path for path in (ROOT / "sample_layers" / sample).iterdir()}
            )
        files.update({path.name: path for path in (ROOT / "LICENSE", *Path(scratch).glob("*.whl"))})
        for name, path in sorted(files.items()):
            archive.write(path, f"{PACKAGE.name}/{name}")
        metadata = (PACKAGE / "metadata.txt").read_text(encoding="utf-8") + f"version={__version__}\n"
        archive.writestr(f"{PACKAGE.name}/metadata.txt", metadata)
        archive.writestr(f"{PACKAGE.name}/operations.json", _catalogue())
    return target


if __name__ == "__main__":
    print(build(Path(sys.argv[1]).resolve() if len(sys.argv) > 1 else ROOT / "dist"))
