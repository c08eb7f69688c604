"""What starts from an earlier result: a prediction on the sample reserve, and the table of power."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import COMMAND, ROOT, Measure, seconds

RESERVE = ROOT / "sample_layers/reserve"
GROUND = ["--map", "--region", "regions.gpkg", "--region-field", "name"]


def _seconds(*words: object) -> float:
    return seconds(
        lambda: subprocess.run([*COMMAND, *map(str, words)], cwd=RESERVE, check=True, capture_output=True), 1
    )


def measures() -> Iterator[Measure]:
    with tempfile.TemporaryDirectory() as folder:
        result, habitat = Path(folder, "result"), ["--habitat", "habitat.gpkg"]
        estimate = _seconds(
            "estimate", "traps.gpkg", "captures.csv", *habitat, "--exclude-habitat", "lake", *GROUND, "--out", result
        )
        predict = _seconds("predict", result, *habitat, *GROUND, "--out", Path(folder, "predicted"))
        yield Measure("predict on the sample reserve, over its estimate", predict / estimate, "", most=0.5)
        power = _seconds("plan", "traps.gpkg", "--from", result, "--decline", 0.3, "--years", 10, "--year-cv", 0.3)
        yield Measure("plan with the table of power", power, "s", most=10)
