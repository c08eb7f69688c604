"""The layout operation."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialcr.arrays import Array
from spatialcr.errors import Finding, refusal
from spatialcr.geometry.frame import Frame, parse_crs
from spatialcr.geometry.layouts import line_through, placed
from spatialcr.geometry.zones import hectares, polygons_of
from spatialcr.operations.designs import Design, build
from spatialcr.operations.models import LayoutOptions
from spatialcr.operations.outcome import Outcome
from spatialcr.progress import Progress
from spatialcr.read.meaning.points import check_position
from spatialcr.read.meaning.shapes import Drawing
from spatialcr.wording import named
from spatialcr.write.geopackage import on_the_map
from spatialcr.write.layout import write_layout
from spatialcr.write.listings import Listing


class Layout(Outcome):
    """Trap stations on the map, with the outlines that explain them. ``traps`` is a GeoDataFrame."""

    operation = "layout"

    def __init__(self, options: LayoutOptions, layers: dict[str, gpd.GeoDataFrame], findings: list[Finding]) -> None:
        super().__init__(options, findings)
        self._by_name, self.traps = layers, layers["traps"]

    def _contents(self) -> dict[str, Any]:
        table = pd.DataFrame(self.traps.drop(columns="geometry")).assign(
            x=self.traps.geometry.x, y=self.traps.geometry.y
        )
        outlines = [
            {"layer": name, "wkt": shape.wkt}
            for name, layer in self._by_name.items()
            if name != "traps"
            for shape in layer.geometry
        ]
        return {
            "crs": self.traps.crs and self.traps.crs.to_string(),
            "stations": table.to_dict("records"),
            "outlines": outlines,
        }

    def listings(self) -> list[Listing]:
        """The stations and trapping period of each role."""
        rows = [
            [str(role), str(len(part)), f"{part.first_occasion.min()} to {part.last_occasion.max()}"]
            for role, part in self.traps.groupby("role", sort=False)
        ]
        note = f"The perimeter encloses {self._by_name['perimeter'].area_ha.sum():.4f} ha."
        if "habitat" in self.traps:
            counts = self.traps.groupby("habitat", sort=False)["grid"].nunique()
            note = f"Grids: {', '.join(f'{count} in {name}' for name, count in counts.items())}."
        return [Listing("Layout", ["Role", "Stations", "Occasions"], rows, notes=(note,))]

    def _layers(self) -> dict[str, gpd.GeoDataFrame]:
        return self._by_name

    def _write(self, out: Path) -> list[Path]:
        """Write the layout to a file, with a GPX copy and a blank capture sheet beside it."""
        return write_layout(self._by_name, out, self._input_paths(), self.findings)


def _site(options: LayoutOptions) -> tuple[Frame, Array, shapely.Geometry | None]:
    """The frame, the centre on the ground, and what the user drew, about that centre and unturned."""
    crs = parse_crs(options.crs) if options.crs else None
    given = options.area if options.area is not None else options.along
    if given is None:
        if crs is not None and options.centre is None:
            raise refusal("bad-option", f"Say where the layout lies in that CRS, with {named('centre')}.")
        centre = np.array([options.centre or [0.0, 0.0]])
        check_position(centre, crs, named("centre"))
        frame = Frame.at(centre, crs, north_up=True)
        return frame, frame.xy_to_ground(centre)[0], None
    drawing = Drawing.read(given, "area" if options.area is not None else "line", crs)
    middle = shapely.get_coordinates(drawing.geometry.centroid)
    check_position(shapely.get_coordinates(drawing.geometry), drawing.table.crs or crs, drawing.table.source)
    frame = Frame.at(middle, drawing.table.crs or crs, north_up=True)
    centre = frame.xy_to_ground(middle)[0]
    drawn = shapely.transform(
        drawing.on_the_ground(frame), lambda xy: placed(xy - centre, np.zeros(2), -options.rotation)
    )
    if options.area is not None and drawn.area == 0:
        raise refusal(
            "not-polygons", f"there is no polygon in it. For a line, use {named('along')}.", drawing.table.source
        )
    if options.area is not None:
        return frame, centre, polygons_of(drawn)
    return frame, centre, shapely.line_merge(polygons_of(drawn).boundary if drawn.area else drawn)


def _trap_table(options: LayoutOptions, design: Design) -> tuple[dict[str, Any], Array]:
    sizes = [len(group.xy) for group in design.groups]
    role, line = (np.repeat([getattr(group, name) for group in design.groups], sizes) for name in ("role", "line"))
    nights, later = options.nights or (5 if options.design == "grid" else 10), role == "assessment"
    columns = {
        "trap": [name for group in design.groups for name in group.names],
        "role": role,
        "line": line,
        "first_occasion": np.where(later, nights + 1, 1),
        "last_occasion": np.where(later, nights + options.line_nights, nights),
    }
    xy = np.vstack([group.xy for group in design.groups])
    if options.baited:
        reach_m = options.baited * options.spacing / 2
        columns["baited"] = ((role == "grid") & ((xy >= -reach_m + 1e-6) & (xy < reach_m + 1e-6)).all(axis=1)).astype(
            int
        )
    return columns, xy


def _replicated(options: LayoutOptions) -> Layout:
    """The grids are G1, G2 and so on, and their traps' names begin with that."""
    from spatialcr.operations.replicates import place_replicates

    design = build(options, None, None)
    columns, xy = _trap_table(options, design)
    found = place_replicates(options, xy)
    grids = [f"{options.grid_name or 'G'}{(options.grid_number or 1) + number}" for number in range(len(found.centres))]
    table = pd.DataFrame({"grid": grids, "habitat": found.classes}).merge(pd.DataFrame(columns), how="cross")
    table["trap"] = table["grid"] + "-" + table["trap"]
    points = shapely.points(np.vstack([placed(xy, centre, options.rotation) for centre in found.centres]))
    perimeters = [
        shapely.transform(design.perimeter, partial(placed, centre=centre, rotation_degrees=options.rotation))
        for centre in found.centres
    ]
    layers = {
        "traps": on_the_map(dict(table), points, found.frame),
        "perimeter": on_the_map({"grid": grids, "area_ha": hectares(design.perimeter)}, perimeters, found.frame),
    }
    return Layout(options, layers, design.findings + found.findings)


def run(options: LayoutOptions, progress: Progress) -> Layout:
    """Build the design about the origin, then turn it and put it in its place."""
    if options.replicates:
        return _replicated(options)
    frame, centre, drawn = _site(options)
    design = build(options, drawn if options.area is not None else None, drawn if options.area is None else None)

    def layer(columns: dict[str, Any], shapes: Any) -> gpd.GeoDataFrame:
        return on_the_map(columns, shapely.transform(shapes, lambda xy: placed(xy, centre, options.rotation)), frame)

    columns, xy = _trap_table(options, design)
    name = options.grid_name or (options.grid_number and f"G{options.grid_number}")
    labels = {"grid": name} if name else {}
    if labels:
        columns = {**labels, **columns, "trap": [f"{labels['grid']}-{name}" for name in columns["trap"]]}
    layers = {"traps": layer(columns, shapely.points(xy))}
    layers["perimeter"] = layer({**labels, "area_ha": hectares(design.perimeter)}, [design.perimeter])
    if design.perimeter_line is not None:
        layers["perimeter_line"] = layer({}, [design.perimeter_line])
    if lines := [group for group in design.groups if group.role == "assessment"]:
        names = {"line": [group.line for group in lines]}
        layers["assessment_lines"] = layer(names, [line_through(group.xy) for group in lines])
    return Layout(options, layers, design.findings)
