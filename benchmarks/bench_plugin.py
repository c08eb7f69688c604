"""The plugin in the QGIS desktop, under Xvfb. python benchmarks/bench_plugin.py FOLDER takes the manual's pictures."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import ROOT, Measure

sys.path.append(str(ROOT / "tests"))
from qgis_runner import program, run_in_qgis


def _values(*names: str, **given: Path) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        outcomes, printed = run_in_qgis(Path(folder), [f"pictures.{name}" for name in names], **given)
    if len(outcomes) < len(names) or any("error" in outcome for outcome in outcomes.values()):
        raise RuntimeError(f"{outcomes}\n{printed[-2000:]}")
    return [outcome["value"] for outcome in outcomes.values()]


def measures() -> Iterator[Measure]:
    if not program("qgis"):
        print("Skipped: QGIS is not installed.")
        return
    start, frame = _values("start_seconds", "frame_seconds")
    yield Measure("added to QGIS's start, slowest of 5", start, "s", most=0.2)
    yield Measure("a mouse move and repaint with 1,024 stations", 1000 * frame, "ms", most=1000 / 30)


if __name__ == "__main__":
    _values("take", pictures=Path(sys.argv[1]).resolve())
