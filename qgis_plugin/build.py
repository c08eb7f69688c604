"""Builds the zip for QGIS's "Install from ZIP": python qgis_plugin/build.py [FOLDER]

The plugin repository also wants --email, --homepage, --repository and --tracker.
"""

from __future__ import annotations

import argparse
import json
import re
import subprocess
import sys
import tempfile
import zipfile
from dataclasses import asdict
from pathlib import Path

from spatialcr.operations.catalogue import OPERATIONS
from spatialcr.operations.parameters import parameters
from spatialcr.read.formats.headers import SYNONYMS
from spatialcr.version import __version__
from spatialcr.write.palette import specification

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = ROOT / "qgis_plugin" / "spatialcr_qgis"
ADDRESSES = {"email": r"[^\s@]+@[^\s@]+", **dict.fromkeys(("homepage", "repository", "tracker"), r"https?://\S+")}


def _catalogue() -> str:
    """The operations with their options, and the styles, which the plugin reads since it cannot import the core."""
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
    shared = {"styles": specification(), "class_fields": ["habitat", *SYNONYMS["habitat"]]}
    return json.dumps({"version": __version__, "operations": operations, **shared}, indent=1)


def build(folder: Path, addresses: dict[str, str]) -> Path:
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
        metadata += "".join(f"{name}={address.replace('%', '%%')}\n" for name, address in addresses.items())
        archive.writestr(f"{PACKAGE.name}/metadata.txt", metadata)
        archive.writestr(f"{PACKAGE.name}/operations.json", _catalogue())
    return target


def main() -> None:
    """The addresses go together, since the repository refuses a plugin that lacks one."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "dist")
    for name in ADDRESSES:
        parser.add_argument(f"--{name}")
    given = vars(parser.parse_args())
    addresses = {name: given[name] for name in ADDRESSES if given[name] is not None}
    for name, pattern in ADDRESSES.items() if addresses else ():
        if not re.fullmatch(pattern, addresses.get(name, "")):
            parser.error(f"to publish, give --{name} too, as a whole address")
    print(build(given["folder"].resolve(), addresses))


if __name__ == "__main__":
    main()
