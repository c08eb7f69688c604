"""Three whole commands beside release b3c640b, taken in turn so that a change in the machine's speed hits both."""

import compileall
import shutil
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import COMMAND, REFERENCE, ROOT, Measure, command_cost, source_of

import spatialcr

RELEASE, REPEATS, TIMES_AS_FAST = "b3c640b", 3, 3


def _commands(folder: Path) -> dict[str, list]:
    reserve, possum, neon, out = ROOT / "sample_layers/reserve", REFERENCE / "possum", folder / "neon", folder / "out"
    spatialcr.import_neon(REFERENCE / "neon", out=neon)
    return {
        "the demo": [
            *(reserve / "traps.gpkg", reserve / "captures.csv", "--habitat", reserve / "habitat.gpkg", "--map"),
            *("--exclude-habitat=lake", "--region", reserve / "regions.gpkg", "--region-field=name", "--out", out),
        ],
        "the possums by default": [
            *(possum / "traps.csv", possum / "captures.csv", "--crs=EPSG:27200"),
            *("--habitat", possum / "forest.shp", "--habitat-field=forest"),
        ],
        "NEON by species, with files": [
            *(neon / "traps.gpkg", neon / "captures.csv", "--effort", neon / "effort.csv", "--by=species", "--out", out)
        ],
    }


def measures() -> Iterator[Measure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sources = (source_of(RELEASE, folder), ROOT)
        for source in sources:  # As pip does. Python may be set to keep no bytecode of its own.
            compileall.compile_dir(source / "spatialcr", quiet=1)
        for title, arguments in _commands(folder).items():
            times: tuple[list[float], list[float]] = ([], [])
            for _ in range(REPEATS):
                for own, source in zip(times, sources):
                    shutil.rmtree(folder / "out", ignore_errors=True)
                    own.append(command_cost([*COMMAND, "estimate", *arguments], cwd=source)[0])
            then, now = map(statistics.median, times)
            yield Measure(f"{title} ({now:.1f} s, {then:.1f} s)", then / now, "x", least=TIMES_AS_FAST)
