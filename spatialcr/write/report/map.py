"""The report's map, drawn in ground metres."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from spatialcr.geometry.barrier import Barrier
from spatialcr.geometry.perimeter import edge
from spatialcr.geometry.zones import polygons_of
from spatialcr.inference.sessions import MethodResult, SessionResult, density_at
from spatialcr.study.movement import tracks
from spatialcr.study.session import DENSE_ROLES, MAIN_ROLES, Session
from spatialcr.write.palette import AMBER, BLUE, CLASSES, GREEN, GREENS, INK, ORANGE, PURPLE, RED
from spatialcr.write.report.bearings import draw_colour_bar, draw_coordinates, draw_north, draw_scale
from spatialcr.write.report.figures import label
from spatialcr.write.report.words import session_title
from spatialcr.write.units import Units

if TYPE_CHECKING:
    from spatialcr.geometry.resistance import Resistance

_TRAP_STYLES = (
    ("Trap", MAIN_ROLES, "o", INK),
    ("Assessment line", ("assessment",), "^", RED),
    ("Dense line", DENSE_ROLES, "s", PURPLE),
)
_PALE_GREENS = LinearSegmentedColormap.from_list("pale greens", GREENS[:-1])
"""Traps and movements would not show on the darkest."""
_MANY, _GRIDS_ACROSS_A_MAP = 2000, 6


def _fill(axes: Axes, area: shapely.Geometry, **style: Any) -> None:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygons_of(area))))
    if len(rings):
        path = Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))
        axes.add_artist(PathPatch(path, rasterized=len(path.vertices) > 10 * _MANY, **style))  # type: ignore[arg-type]


def _trace(axes: Axes, lines: Any, **style: Any) -> None:
    segments = [shapely.get_coordinates(part) for part in shapely.get_parts(lines)]
    if segments:
        axes.add_collection(LineCollection(segments, rasterized=len(segments) > _MANY, **style), autolim=False)


def _draw_ground(axes: Axes, session: Session, best: MethodResult | None, view: shapely.Geometry, units: Units) -> None:
    """Habitat, pale beyond the sampled area, and the density within it."""
    strata = {shape.attributes["habitat"]: shape for shape in best.layer("strata")} if best else {}
    if session.habitat is not None:
        _fill(axes, view.difference(session.habitat.cover), facecolor="#e9edf1", linewidth=0, label="No habitat")
        for index, (name, ground) in enumerate(session.habitat.classes.items()):
            style = {"facecolor": CLASSES[index % len(CLASSES)], "linewidth": 0}
            _fill(
                axes,
                seen := ground.intersection(view),
                alpha=0.4,
                label=None if name in strata else label(name),
                **style,
            )
            if name in strata and not seen.is_empty:
                numbers = strata[name].attributes
                text = f"{label(name)}: {units.density(numbers['density_per_ha'], numbers['se'])} per {units.name}"
                _fill(axes, strata[name].geometry, label=text, **style)
    elif best is not None and not best.is_uneven:
        text = f"{units.density(best.estimates[0].density_per_ha, best.estimates[0].se)} per {units.name}"
        _fill(axes, best.layer("effective_area")[0].geometry, facecolor="#cfe5d4", linewidth=0, label=text)
    if best is not None and best.is_uneven:
        west, south, east, north = view.bounds
        x, y = np.meshgrid(np.linspace(west, east, 300), np.linspace(north, south, 300))
        values = density_at(session, best, np.column_stack([x.ravel(), y.ravel()]))[0].reshape(x.shape)
        shading: dict[str, Any] = {"cmap": _PALE_GREENS, "vmin": 0, "zorder": 1.1, "interpolation": "none"}
        image = axes.imshow(units.hectares * values, extent=(west, east, south, north), **shading)
        draw_colour_bar(image, f"Fitted animals per {units.name}", (east - west) / (north - south))


def _draw_zones(axes: Axes, session: Session, result: SessionResult, best: MethodResult | None) -> None:
    shapes = [shape for method in result.methods for shape in method.shapes]
    for shape in best.layer("border_zone") if best else []:
        text = f"Border zone, {shape.attributes['border_width_m']:.1f} m"
        _fill(axes, shape.geometry, fill=False, hatch="///", edgecolor="#ffffffb0", linewidth=0, zorder=1.2)
        axes.fill([], [], facecolor="#b9c4bb", hatch="///", edgecolor="white", label=text)
    for shape in [shape for shape in shapes if shape.layer == "removal_zones"]:
        kind = shape.attributes["zone"]
        style = "--" if kind == "complete" else ":"
        _trace(axes, shape.geometry.boundary, color=RED, linestyle=style, zorder=2.5, label=f"Edge of {kind} removal")
    for shape in [shape for shape in shapes if shape.layer == "perimeter_line"]:
        _trace(axes, shape.geometry, color=AMBER, linestyle="-.", zorder=2.5, label="Perimeter line")
    for shape in best.layer("home_range") if best else []:
        text = f"A typical home range, {shape.attributes['area_ha']:.3g} ha"
        _trace(axes, shape.geometry.boundary, color=PURPLE, linewidth=1.8, zorder=2.7, label=text)
    if best is not None:
        area = best.layer("effective_area")[0]
        text = f"Effective area ({best.method}), {area.attributes['area_ha']:.2f} ha"
        _trace(axes, area.geometry.boundary, color=GREEN, linewidth=1.6, label=text)
    for shape in result.shapes if session.traps.shapes is None else []:
        _trace(axes, edge(shape.geometry), color=INK, linewidth=1, linestyle="--", label="Grid perimeter")


def _draw_resistance(axes: Axes, resistance: Resistance, view: shapely.Geometry) -> None:
    """As a grey shade over the other colours."""
    west, south, east, north = view.bounds
    x, y = np.meshgrid(np.linspace(west, east, 200), np.linspace(north, south, 200))
    z = resistance.z_at(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    shade = np.zeros((*z.shape, 4))
    shade[..., 3] = 0.35 * np.clip((z - z.min()) / max(np.quantile(z, 0.99) - z.min(), 1e-9), 0, 1)
    axes.imshow(shade, extent=(west, east, south, north), zorder=1.15, interpolation="none")
    axes.fill([], [], facecolor="#00000059", linewidth=0, label="High in the resistance raster")


def _draw_barrier(axes: Axes, barrier: Barrier, view: shapely.Geometry) -> None:
    _fill(axes, barrier.area.intersection(view), facecolor=BLUE, alpha=0.35, linewidth=0, zorder=1.3)
    if (lines := barrier.lines.intersection(view)).length:
        _trace(axes, lines, color=BLUE, linewidth=2, zorder=2.6, label="Barrier")


def _draw_traps(axes: Axes, session: Session, view: shapely.Geometry) -> None:
    _trace(axes, tracks(session)[1], color=ORANGE, linewidth=0.7, alpha=0.55, label="Movements")
    if session.fixes:
        x, y = session.fixes.xy.T
        axes.scatter(x, y, 14, BLUE, marker="+", linewidths=0.6, zorder=2.8, rasterized=len(x) > _MANY, label="Fix")
    if session.traps.shapes is not None:
        lines = shapely.boundary(session.traps.shapes) if session.traps.dimensions == 2 else session.traps.shapes
        _trace(axes, lines, color=INK, linewidth=1.4, zorder=2.9, label="Searched")
        xy = session.captures.located().positions(session.traps)
        axes.scatter(xy[:, 0], xy[:, 1], s=10, color=INK, zorder=3, rasterized=len(xy) > _MANY, label="Record")
        return
    catch, xy = session.captures_per_trap(), session.traps.xy
    if session.sightings and session.sightings.unmarked is not None:
        seen = session.sightings.unmarked.sum(axis=1)
        size = min(1.0, 250 / len(xy)) * 160 * seen / max(seen.max(), 1)
        axes.scatter(
            xy[:, 0],
            xy[:, 1],
            s=size,
            facecolor="none",
            edgecolor=PURPLE,
            zorder=2.9,
            label="Unmarked animals, sized by sightings",
        )
    scale = min(1.0, 250 / max(shapely.intersects_xy(view, *xy.T).sum(), 1))
    for name, roles, marker, colour in _TRAP_STYLES:
        chosen = session.traps.with_role(*roles)
        style: dict[str, Any] = {
            "marker": marker,
            "zorder": 3,
            "rasterized": len(xy) > _MANY,
            "linewidths": 0.6,
        }
        if (hit := chosen & (catch > 0)).any():
            size = scale * (8 + 42 * catch[hit] / catch.max())
            axes.scatter(xy[hit, 0], xy[hit, 1], s=size, color=colour, label=f"{name}, sized by catch", **style)
        if (empty := chosen & (catch == 0)).any():
            axes.scatter(
                xy[empty, 0],
                xy[empty, 1],
                s=9 * scale**0.5,
                facecolor="white",
                edgecolor=colour,
                label=f"{name}, no catch",
                **style,
            )


def draw_map(axes: Axes, session: Session, result: SessionResult, units: Units, grid: Session | None = None) -> None:
    """Habitat, zones, movements and traps, with a scale bar and legend. The view may be of one ``grid`` alone."""
    best = result.headline
    spots = shapely.multipoints((grid or session).traps.spots())
    drawn = [spots, *(shape.geometry for shape in (best.shapes if best else []))]
    if grid is not None:
        parts = shapely.get_parts([shape.geometry for shape in best.layer("effective_area")] if best else spots)
        drawn = [spots, *parts[shapely.dwithin(parts, spots.convex_hull, 1)]]
    west, south, east, north = shapely.total_bounds(drawn)
    longest = max(east - west, north - south, 10)
    pad_x, pad_y = (max(0.1 * longest, (0.5 * longest - side) / 2) for side in (east - west, north - south))
    view = shapely.box(west - pad_x, south - pad_y, east + pad_x, north + pad_y)
    _draw_ground(axes, session, best, view, units)
    _draw_zones(axes, session, result, best)
    if session.barrier is not None:
        _draw_barrier(axes, session.barrier, view)
    if session.resistance is not None:
        _draw_resistance(axes, session.resistance, view)
    _draw_traps(axes, session, view)
    axes.set(xlim=view.bounds[::2], ylim=view.bounds[1::2], aspect="equal")
    ground = session.frame.ground_crs if session.is_placed else None
    draw_scale(axes)
    draw_north(axes, ground)
    draw_coordinates(axes, ground, is_the_users=session.frame.crs is ground)
    if not session.is_placed:
        axes.text(0.5, 0.98, "The place of this grid is unknown", transform=axes.transAxes, ha="center", va="top")
    title = None if grid is None else "The figures are for all the session's grids"
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), labelspacing=0.8, title=title, alignment="left")


def _grid_to_show(session: Session) -> Session | None:
    """That with the largest catch, if the grids are so far apart that each would be a blot on a map of them all."""
    if len(session.units) < 2:
        return None
    grid = max(session.by_grid(), key=lambda one: len(one.captures))
    own_m, whole_m = (np.ptp(one.traps.spots(), axis=0).max() for one in (grid, session))
    return grid if whole_m > _GRIDS_ACROSS_A_MAP * own_m else None


def study_map(session: Session, result: SessionResult, units: Units) -> Figure:
    """The map, with its session and first night named."""
    figure = Figure(figsize=(7.2, 7.2))
    draw_map(axes := figure.subplots(), session, result, units, grid := _grid_to_show(session))
    parts = [
        session_title(*session.key),
        f"grid {grid.grid}" if grid else "",
        session.start_date and f"from {session.start_date}",
    ]
    axes.set_title(", ".join(map(label, filter(None, parts))), loc="left")
    return figure
