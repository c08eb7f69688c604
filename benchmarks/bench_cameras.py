"""The default analysis of simulated camera surveys over 90 days, with staggered effort, as whole commands."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import COMMAND, ROOT, Measure, command_cost

sys.path.append(str(ROOT / "tests"))
from staggered import cameras

SEEDS, PER_KM2 = 12, 0.35


def _cost(seed: int, rows: int, columns: int) -> tuple[float, float]:
    """Every other seed has animals that are recorded three times as often, which need finer cells."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for table, frame in cameras(seed, rows, columns, per_km2=PER_KM2, g0=0.075 if seed % 2 else 0.025).items():
            frame.to_csv(folder / f"{table}.csv", index=False)
        study = [folder / "traps.csv", folder / "captures.csv", "--effort", folder / "effort.csv"]
        cost = command_cost([*COMMAND, "estimate", *study, "--detector=proximity", "--out", folder / "result"])
        (row,) = [
            row for row in json.loads((folder / "result/result.json").read_text())["estimates"] if row["recommended"]
        ]
    if abs(row["density_per_ha"] - PER_KM2 / 100) > 4 * row["se"]:
        raise ValueError("The fit does not recover the simulation.")
    return cost


def measures() -> Iterator[Measure]:
    seconds, memory_mb = zip(*(_cost(seed, 10, 10) for seed in range(SEEDS)))
    yield Measure(f"100 cameras, the slowest of {SEEDS} seeds", max(seconds), "s", most=10)
    yield Measure(f"100 cameras, the largest of {SEEDS} seeds", max(memory_mb), "MB", most=1000)
    seconds, memory_mb = zip(*(_cost(seed, 20, 30) for seed in range(2)))
    yield Measure("600 cameras, the slower of 2 seeds", max(seconds), "s", most=60)
    yield Measure("600 cameras, the larger of 2 seeds", max(memory_mb), "MB", most=1500)
