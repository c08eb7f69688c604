"""Start-up time, and growth with the number of captures and of habitat vertices."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from harness import COMMAND, REFERENCE, Measure, command_cost, command_seconds

import spatialcr


def study(folder: Path, captures: int, vertices: int = 0, side: int = 30) -> list[object]:
    """The arguments for a made-up study: each animal is caught four times near its first trap."""
    rng = np.random.default_rng(1)
    traps = spatialcr.layout(rows=side, columns=side, spacing=10).traps
    pd.DataFrame({"trap": traps.trap, "x": traps.geometry.x, "y": traps.geometry.y}).to_csv(folder / "t.csv")
    animals = captures // 4
    trap = (np.repeat(rng.integers(side**2, size=animals), 4) + rng.integers(3, size=captures)) % side**2
    occasion = rng.random((animals, 10)).argsort(axis=1)[:, :4].ravel() + 1
    sheet = {"animal": np.repeat(np.arange(animals) + 1, 4), "occasion": occasion, "trap": traps.trap.to_numpy()[trap]}
    pd.DataFrame(sheet).to_csv(folder / "c.csv", index=False)
    arguments: list[object] = [folder / "t.csv", folder / "c.csv", "--method", "strip", "--abundance", "m0"]
    if vertices:
        angle = np.linspace(0, 2 * np.pi, vertices // 2, endpoint=False)
        radius = 120 + 10 * np.sin(40 * angle) + rng.random(len(angle)) * 200 / len(angle)
        wood = shapely.Polygon(np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]))
        ground = [wood, shapely.box(-400, -400, 400, 400).difference(wood)]
        gpd.GeoDataFrame({"habitat": ["wood", "field"]}, geometry=ground, crs=32631).to_file(folder / "h.gpkg")
        arguments += ["--habitat", folder / "h.gpkg", "--crs", "EPSG:32631"]
    return [*COMMAND, "estimate", *arguments]


def growth(name: str, small: dict[str, int], large: dict[str, int]) -> Iterator[Measure]:
    """Ratios beyond what the command costs on a tiny study, so that start-up hides nothing."""
    costs = []
    for size in ({key: 400 if key == "captures" else 100 for key in small}, small, large):
        with tempfile.TemporaryDirectory() as folder:
            arguments = study(Path(folder), **size)
            costs.append(np.median([command_cost(arguments) for _ in range(3)], axis=0))
    time_ratio, memory_ratio = (costs[2] - costs[0]) / (costs[1] - costs[0])
    yield Measure(f"{name}: the larger run", costs[2][0], "s")
    yield Measure(f"{name}: time, whole command", costs[2][0] / costs[1][0], "x", most=12)
    yield Measure(f"{name}: memory, whole command", costs[2][1] / costs[1][1], "x", most=12)
    yield Measure(f"{name}: time beyond start-up", time_ratio, "x")
    yield Measure(f"{name}: memory beyond start-up", memory_ratio, "x")


def measures() -> Iterator[Measure]:
    yield Measure("--help", command_seconds([*COMMAND, "--help"]), "s", most=0.3)
    mice = [REFERENCE / "deermouse/traps.csv", REFERENCE / "deermouse/captures.csv", "--method", "strip", "--json"]
    imports = command_seconds([sys.executable, "-c", "import geopandas, scipy.optimize"])
    ratio = command_seconds([*COMMAND, "estimate", *mice]) / imports
    yield Measure("deer mice by strip, against importing geopandas and scipy.optimize", ratio, "x", most=2)
    default, by_secr = (command_seconds([*COMMAND, "estimate", *mice[:2], *flags]) for flags in ([], ["--method=secr"]))
    yield Measure("deer mice by default, against --method secr", default / by_secr, "x", most=1.5)
    yield from growth("100,000 to 1,000,000 captures", {"captures": 100_000}, {"captures": 1_000_000})
    few, many = ({"captures": 400, "vertices": count} for count in (50_000, 500_000))
    yield from growth("50,000 to 500,000 habitat vertices", few, many)
    with tempfile.TemporaryDirectory() as folder:
        seconds, memory = command_cost(study(Path(folder), 1_000_000, side=317))
    yield Measure("100,489 traps and 1,000,000 captures", seconds, "s")
    yield Measure("100,489 traps and 1,000,000 captures", memory, "MB")
