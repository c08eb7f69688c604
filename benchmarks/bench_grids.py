"""The default command on 40 and on 400 simulated grids, all in one session."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import COMMAND, ROOT, Measure, command_cost

sys.path.append(str(ROOT / "tests"))
import programmes

DENSITY, GRID_CV, GPS_ERROR_M = 15.0, 0.4, 1.0


def write_study(count: int, folder: Path) -> None:
    """Each grid is 10 x 10, and its stations stand a little differently, so no two grids share their hazards."""
    rng = np.random.default_rng(24)
    densities = [DENSITY * programmes.factor(GRID_CV, rng) for _ in range(count)]
    grids = [programmes.Grid(f"G{n}", 1000 * (n % 20), 1000 * (n // 20), {"1": own}) for n, own in enumerate(densities)]
    study = programmes.trapped(grids, rng, side=10)
    study["traps"][["x", "y"]] += rng.normal(0, GPS_ERROR_M, (len(study["traps"]), 2))
    for name in ("traps", "captures"):
        study[name].to_csv(folder / f"{name}.csv", index=False)


def _cost(count: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_study(count, folder)
        files = [folder / "traps.csv", folder / "captures.csv"]
        cost = command_cost([*COMMAND, "estimate", *files, "--out", folder / "result"])
        result = json.loads((folder / "result/result.json").read_text())
    (mean,) = result["habitat_means"]
    if len(result["grid_estimates"]) != count or abs(mean["density_per_ha"] - DENSITY) > 3 * mean["se"]:
        raise ValueError("The fit does not recover the simulation.")
    return cost


def measures() -> Iterator[Measure]:
    (few_s, _), (many_s, many_mb) = _cost(40), _cost(400)
    yield Measure("400 grids in one session, with the report and maps", many_s, "s", most=60)
    yield Measure("400 grids in one session, with the report and maps", many_mb, "MB", most=1500)
    yield Measure("400 grids over 40", many_s / few_s, "x", most=12)
