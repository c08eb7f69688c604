"""The report's maps of the whole landscape: density, and its precision."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from spatialcr.arrays import Array
from spatialcr.geometry.zones import polygons_of
from spatialcr.results.landscape import DensityMap, Drawn, LandscapeResult
from spatialcr.write.landscape_files import class_outlines, map_label
from spatialcr.write.palette import EXCLUDED, INK, MUTED, UNSAMPLED
from spatialcr.write.report.bearings import PATCH, draw_colour_bar, draw_coordinates, draw_north, draw_scale
from spatialcr.write.report.figures import label
from spatialcr.write.report.gallery import Gallery, Image
from spatialcr.write.units import Units

_PIXELS_ACROSS, _MOST_MAPS, _MOST_NAMED = 700, 6, 20
_MOST_VERTICES, _MOST_WRITTEN_OUT = 100_000, 6
_HIGHEST_CV_SHOWN = 100.0
_SQUARES_ACROSS, _WIDTH_OVER_HEIGHT_OF_A_NAME = 80, 2.5


@dataclass(frozen=True)
class LandscapeMaps:
    """The maps of one result."""

    result: LandscapeResult
    drawn: Drawn
    units: Units

    @property
    def _stratum(self) -> Array:
        step = -(-max(self.drawn.stratum.shape) // _PIXELS_ACROSS)
        return self.drawn.stratum[step // 2 :: step, step // 2 :: step]

    @property
    def _is_excluded(self) -> Array:
        return np.isin(self.drawn.habitat, [*self.result.reserve.excluded])

    def _image(self, axes: Axes, values: Array, **style: Any) -> AxesImage:
        west, south, east, north = self.drawn.canvas.bounds
        pixels = np.append(values, np.nan)[self._stratum]
        return axes.imshow(pixels, extent=(west, east, south, north), interpolation="none", **style)

    def _metres_in_a_unit(self) -> Array:
        """Of x and of y."""
        canvas = self.drawn.canvas
        middle, right, below = canvas.ground_xy(
            canvas.shape[0] // 2 + np.array([0, 0, 1]), canvas.shape[1] // 2 + np.array([0, 1, 0])
        )
        return np.hypot(*np.array([right - middle, below - middle]).T) / canvas.step

    @cached_property
    def _taken(self) -> shapely.Geometry:
        """The squares of a coarse lattice that hold a trap, and the corners that hold the scale and north."""
        west, south, east, north = self.drawn.canvas.bounds
        width, height, side = east - west, north - south, (east - west) / _SQUARES_ACROSS
        of_the_scale = shapely.box(west, south, west + 0.3 * width, south + 0.13 * height)
        of_north = shapely.box(east - 0.09 * width, north - 0.22 * height, east, north)
        x, y = side * np.unique(np.floor(self.result.trap_xy / side), axis=0).T
        squares = shapely.box(x - side / 4, y - side / 4, x + 1.25 * side, y + 1.25 * side)
        return shapely.union_all([*squares, of_the_scale, of_north])

    def _place_for_a_name(self, shape: shapely.Geometry) -> Array:
        """The middle of the largest flat ellipse within a shape that is not taken, if any of it is free."""
        whole = polygons_of(shapely.make_valid(shape))
        clear = polygons_of(whole.difference(self._taken))
        if not (room := clear if clear.area else whole).area:
            return shapely.get_coordinates(shape)[0]
        stretch = np.array([_WIDTH_OVER_HEIGHT_OF_A_NAME, 1])
        circle = shapely.maximum_inscribed_circle(shapely.transform(room, lambda xy: xy / stretch))
        return shapely.get_coordinates(circle)[0] * stretch

    def _draw_regions(self, axes: Axes, is_named: bool) -> None:
        reserve = self.result.reserve
        for region in reserve.regions:
            outline = reserve.frame.from_ground(region.ground)
            rings = [*map(shapely.get_coordinates, shapely.get_parts(outline.boundary))]
            axes.add_collection(LineCollection(rings, color=INK, linewidth=0.9), autolim=False)
            if is_named and region.name and len(reserve.regions) <= _MOST_NAMED:
                x, y = self._place_for_a_name(outline)
                axes.text(x, y, label(region.name), ha="center", va="center", bbox=PATCH, zorder=4, clip_on=True)

    @cached_property
    def _classes(self) -> dict[str, shapely.Geometry]:
        """Their outlines, as fine as a page can show."""
        west, _, east, _ = self.drawn.canvas.bounds
        outlines = class_outlines(self.result, self.drawn, _MOST_VERTICES) if len({*self.drawn.habitat}) > 1 else {}
        return {
            name: one.simplify((east - west) / _PIXELS_ACROSS / 2, preserve_topology=False)
            for name, one in outlines.items()
        }

    def _draw_classes(self, axes: Axes, is_named: bool) -> None:
        """Each name goes in its class's largest patch. Where they are many, a number does, and a key has the names."""
        is_numbered = len(self._classes) > _MOST_WRITTEN_OUT
        if is_named and is_numbered and len(self._classes) <= _MOST_NAMED:
            names = [f"{number}: {label(name)}".replace(" ", "\u00a0") for number, name in enumerate(self._classes, 1)]
            key = textwrap.fill(",  ".join(names), 150, break_on_hyphens=False)
            axes.annotate(key, (0, 0), (0, -88), "axes fraction", "offset points", va="top", fontsize=8)
        for number, (name, outline) in enumerate(self._classes.items(), 1):
            patches = shapely.get_parts(polygons_of(outline))
            rings = [*map(shapely.get_coordinates, shapely.get_rings(patches))]
            axes.add_collection(LineCollection(rings, color=MUTED, linewidth=0.4), autolim=False)
            if is_named and len(patches) and len(self._classes) <= _MOST_NAMED:
                x, y = self._place_for_a_name(patches[shapely.area(patches).argmax()])
                axes.text(
                    x,
                    y,
                    str(number) if is_numbered else label(name),
                    ha="center",
                    va="center",
                    fontsize=8,
                    style="italic",
                    bbox=PATCH,
                    zorder=4,
                )

    def _draw_ground(self, axes: Axes, one: DensityMap, names_classes: bool) -> list[Artist]:
        """All but the shading, and what the legend needs for it. It names the classes, or else the regions."""
        drawn, handles = self.drawn, list[Artist]()
        is_excluded = self._is_excluded
        if (is_unsampled := np.isnan(one.density)).any():
            self._image(axes, np.where(is_unsampled & ~is_excluded, 1.0, np.nan), cmap=ListedColormap([UNSAMPLED]))
            handles.append(Patch(color=UNSAMPLED, label="Not sampled"))
        if is_excluded.any():
            handles.append(Patch(color=EXCLUDED, label="Holds no animals"))
        if (is_beyond := drawn.is_beyond & ~is_excluded & ~np.isnan(one.density)).any():
            west, south, east, north = drawn.canvas.bounds
            marks = np.append(is_beyond, False)[self._stratum[::3, ::3]]
            axes.contourf(
                marks, [0.5, 1.5], colors="none", hatches=["///"], extent=(west, east, south, north), origin="upper"
            )
            handles.append(Patch(facecolor="none", hatch="///", label="Beyond the sampled range"))
        self._draw_classes(axes, is_named=names_classes)
        self._draw_regions(axes, is_named=not (names_classes and self._classes))
        axes.scatter(
            self.result.trap_xy[:, 0],
            self.result.trap_xy[:, 1],
            s=14,
            color="white",
            linewidths=0,
            zorder=2.9,
            rasterized=True,
        )
        handles.append(
            axes.scatter(
                self.result.trap_xy[:, 0],
                self.result.trap_xy[:, 1],
                s=2,
                color=INK,
                linewidths=0,
                zorder=3,
                label="Traps",
                rasterized=True,
            )
        )
        west, south, east, north = drawn.canvas.bounds
        across, up = self._metres_in_a_unit()
        axes.set(xlim=(west, east), ylim=(south, north), aspect=up / across)
        draw_scale(axes, across)
        draw_north(axes, drawn.canvas.frame.crs)
        draw_coordinates(axes, drawn.canvas.frame.crs)
        return handles

    def _shade(self, axes: Axes, values: Array, title: str, colours: str, most: float) -> None:
        """Excluded ground is given a value below the scale, since an image of its own would take as long again."""
        scale = colormaps[colours].with_extremes(under=EXCLUDED)
        image = self._image(axes, np.where(self._is_excluded, -1.0, values), cmap=scale, vmin=0, vmax=most or 1)
        west, south, east, north = self.drawn.canvas.bounds
        across, up = self._metres_in_a_unit()
        draw_colour_bar(image, title, (east - west) * across / ((north - south) * up))

    def draw_density(self, axes: Axes, one: DensityMap) -> list[Artist]:
        """All of a group's periods have one scale. Returns what a legend needs."""
        of_the_group = np.array([other.density for other in self.result.maps if other.group == one.group])
        within = np.nan_to_num(of_the_group[:, ~self.drawn.is_beyond]).max(initial=0)
        most = min(np.nan_to_num(of_the_group).max(), 2 * within or math.inf) * self.units.hectares
        self._shade(axes, one.density * self.units.hectares, f"Animals per {self.units.name}", "YlGn", most)
        return self._draw_ground(axes, one, names_classes=True)

    def _figure(self, one: DensityMap) -> Figure:
        rows, columns = self.drawn.stratum.shape
        figure = Figure(figsize=(9.6, 4.6 * min(max(rows / columns, 0.4), 1.3)))
        left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.06, "left": 0, "right": 1, "bottom": 0, "top": 1})
        handles = self.draw_density(left, one)
        cv = 100 * one.se / np.where(one.density > 0, one.density, np.nan)
        usual = np.quantile(np.nan_to_num(cv)[self._stratum[self._stratum >= 0]], 0.99)  # Slivers do not set the scale.
        most = min(10 * math.ceil(usual / 10), _HIGHEST_CV_SHOWN)
        self._shade(right, cv, "Standard error, as % of density", "Oranges", most)
        self._draw_ground(right, one, names_classes=False)
        if ((one.density == 0) & ~self._is_excluded).any():
            handles.append(Patch(facecolor="white", edgecolor=MUTED, label="A density of 0"))
        right.tick_params(labelleft=False)
        left.set_title(", ".join(label(part) for part in (one.group, f"Period {one.period}") if part), loc="left")
        right.legend(
            handles=handles,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=2,
            markerscale=2,
            fontsize=8,
            borderaxespad=0.1,
        )
        return figure

    def figures(self, gallery: Gallery) -> list[Image]:
        """Each map as an image. Of many, they are each group's last."""
        maps = self.result.maps
        if len(maps) > _MOST_MAPS:
            maps = [*{one.group: one for one in maps}.values()][:_MOST_MAPS]
        return [gallery.add(partial(self._figure, one), ["landscape", map_label(one)], stays_here=True) for one in maps]


def landscape_maps(result: LandscapeResult, units: Units) -> LandscapeMaps | None:
    """None if nothing was drawn."""
    return None if result.drawn is None or not result.maps else LandscapeMaps(result, result.drawn, units)
