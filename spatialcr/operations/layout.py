"""The layout operation."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from spatialcr import limits
from spatialcr.errors import refusal
from spatialcr.geometry import layouts
from spatialcr.geometry.frame import Frame, parse_crs
from spatialcr.io.geopackage import on_the_map, write_layer
from spatialcr.io.staging import staged
from spatialcr.operations.models import LayoutOptions
from spatialcr.operations.outcome import Listing, Outcome
from spatialcr.progress import Progress


class Layout(Outcome):
    """Trap stations on the map. ``traps`` is a GeoDataFrame."""

    def __init__(self, options: LayoutOptions, traps: Any) -> None:
        super().__init__(options, [])
        self.traps = traps

    def _contents(self) -> dict[str, Any]:
        return {"stations": len(self.traps)}

    def listings(self) -> list[Listing]:
        """The number of stations."""
        return [Listing("Layout", ["Stations"], [[str(len(self.traps))]])]

    def write(self, out: str | os.PathLike[str]) -> list[Path]:
        """Write the stations as a GeoPackage."""
        written: list[Path] = []
        with staged(Path(out).parent, written, []) as stage:
            write_layer(self.traps, stage / Path(out).name, "traps")
        return written


def run(options: LayoutOptions, progress: Progress) -> Layout:
    """Place a grid."""
    if options.rows * options.columns > limits.TRAPS:
        raise refusal("too-large", f"A layout may have at most {limits.TRAPS:,} stations.")
    centre = np.array([options.centre or [0.0, 0.0]])
    frame = Frame.at(centre, parse_crs(options.crs) if options.crs else None, north_up=True)
    grid = layouts.grid(options.rows, options.columns, options.spacing)
    xy = layouts.placed(grid.xy, frame.xy_to_ground(centre)[0], options.rotation)
    return Layout(options, on_the_map({"trap": grid.names, "role": "grid"}, shapely.points(xy), frame))
