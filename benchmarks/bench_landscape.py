"""Mapping 100 simulated grids on very large habitat maps, as whole commands with their files."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from harness import COMMAND, Measure, command_cost
from rasterio.windows import Window

import spatialcr
from spatialcr.read.assembly.study import design_of
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet

CRS, CORNER, CLASSES = "EPSG:32633", np.array([480_000, 5_500_000]), 5
CELL_M, CELLS_IN_A_PATCH, POLYGON_HA = 5, 60, 2.5


def write_study(folder: Path, side_m: float) -> None:
    """10 x 10 grids of 7 x 7 traps over a square, each trapped once, and its four quarters as regions."""
    rng, design = np.random.default_rng(1), design_of(spatialcr.layout(rows=7, columns=7, nights=4).traps)
    traps, captures = [], []
    for number, place in enumerate(np.ndindex(10, 10)):
        x, y = (design.traps.xy + CORNER + (np.array(place) + 0.5) * side_m / 10).T
        traps.append(pd.DataFrame({"session": number, "trap": design.traps.names, "x": x, "y": y}))
        captures.append(
            capture_sheet(trap(design, 12.0, Behaviour(sigma=14, g0=0.2), rng).session).assign(session=number)
        )
    pd.concat(traps).to_csv(folder / "traps.csv", index=False)
    pd.concat(captures).to_csv(folder / "captures.csv", index=False)
    corners = CORNER + np.array([*np.ndindex(2, 2)]) * side_m / 2
    quarters = shapely.box(*corners.T, *(corners + side_m / 2).T)
    gpd.GeoDataFrame({"name": [*"ABCD"]}, geometry=quarters, crs=CRS).to_file(folder / "regions.gpkg")


def write_raster(folder: Path, cells: int) -> tuple[Path, float]:
    """Square patches of random classes."""
    side = round(cells**0.5)
    patches = np.random.default_rng(2).integers(1, CLASSES + 1, (side // CELLS_IN_A_PATCH + 1,) * 2, np.uint8)
    transform = rasterio.Affine(CELL_M, 0, CORNER[0], 0, -CELL_M, CORNER[1] + side * CELL_M)
    profile = {"width": side, "height": side, "count": 1, "dtype": "uint8", "tiled": True, "compress": "deflate"}
    with rasterio.open(folder / "habitat.tif", "w", crs=CRS, transform=transform, **profile) as raster:
        for top in range(0, side, 1024):
            rows = np.arange(top, min(top + 1024, side))
            block = patches[np.ix_(rows // CELLS_IN_A_PATCH, np.arange(side) // CELLS_IN_A_PATCH)]
            raster.write(block, 1, window=Window(0, top, side, len(rows)))
    return folder / "habitat.tif", side * CELL_M


def write_polygons(folder: Path, count: int) -> tuple[Path, float]:
    """The Voronoi cells of random points, in random classes."""
    rng, side_m = np.random.default_rng(3), (count * POLYGON_HA * 1e4) ** 0.5
    square = shapely.box(*CORNER, *CORNER + side_m)
    points = shapely.multipoints(CORNER + rng.uniform(0, side_m, (count, 2)))
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(points, extend_to=square)), square)
    names = [f"class {number}" for number in rng.integers(CLASSES, size=count)]
    gpd.GeoDataFrame({"habitat": names}, geometry=cells, crs=CRS).to_file(folder / "habitat.gpkg")
    return folder / "habitat.gpkg", side_m


def cost(write_habitat: Callable[[Path, int], tuple[Path, float]], size: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        habitat, side_m = write_habitat(folder, size)
        write_study(folder, side_m)
        flags = ["--crs", CRS, "--habitat", habitat, "--map", "--region", "regions.gpkg", "--region-field", "name"]
        return command_cost([*COMMAND, "estimate", "traps.csv", "captures.csv", *flags, "--out", "result"], cwd=folder)


def measures() -> Iterator[Measure]:
    for name, write, size in (("raster cells", write_raster, 100_000_000), ("polygons", write_polygons, 100_000)):
        (seconds, memory), (tenth_seconds, tenth_memory) = cost(write, size), cost(write, size // 10)
        yield Measure(f"100 grids on {size:,} {name}", seconds, "s", most=60)
        yield Measure(f"100 grids on {size:,} {name}", memory, "MB", most=2000)
        yield Measure("over a tenth of the area: time", seconds / tenth_seconds, "x", most=12)
        yield Measure("over a tenth of the area: memory", memory / tenth_memory, "x", most=12)
