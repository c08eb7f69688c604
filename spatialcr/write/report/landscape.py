"""The report's maps of the whole landscape: density, and its precision."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from spatialcr.arrays import Array
from spatialcr.results.landscape import DensityMap, Drawn, LandscapeResult
from spatialcr.write.landscape_files import map_label
from spatialcr.write.palette import EXCLUDED, INK, RED, UNSAMPLED
from spatialcr.write.report.figures import embedded, label
from spatialcr.write.units import Units

_PIXELS_ACROSS, _MOST_MAPS, _MOST_NAMED = 700, 6, 20
_HIGHEST_CV_SHOWN = 100.0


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

    def _draw_regions(self, axes: Axes) -> None:
        reserve = self.result.reserve
        for region in reserve.regions:
            outline = reserve.frame.from_ground(region.ground)
            rings = [*map(shapely.get_coordinates, shapely.get_parts(outline.boundary))]
            axes.add_collection(LineCollection(rings, color=INK, linewidth=0.9), autolim=False)
            if region.name and len(reserve.regions) <= _MOST_NAMED:
                middle = outline.representative_point()
                halo = [withStroke(linewidth=2.5, foreground="white")]
                axes.text(
                    middle.x,
                    middle.y,
                    label(region.name),
                    ha="center",
                    path_effects=halo,
                    clip_on=True,
                )

    def _draw_scale(self, axes: Axes) -> None:
        west, south, east, north = self.drawn.canvas.bounds
        per_unit = self._metres_in_a_unit()[0]
        power = 10 ** math.floor(math.log10((east - west) * per_unit / 4))
        length_m = max(step * power for step in (1, 2, 5) if step * power <= (east - west) * per_unit / 4)
        y = south - 0.03 * (north - south)
        axes.plot(
            [west, west + length_m / per_unit], [y, y], color=INK, linewidth=3, solid_capstyle="butt", clip_on=False
        )
        text = f"{length_m:g} m" if length_m < 1000 else f"{length_m / 1000:g} km"
        axes.annotate(
            text,
            (west + length_m / per_unit, y),
            (5, 0),
            textcoords="offset points",
            va="center",
            annotation_clip=False,
        )

    def _draw_ground(self, axes: Axes, one: DensityMap) -> list[Artist]:
        """All but the shading, and what the legend needs for it."""
        drawn, handles = self.drawn, list[Artist]()
        is_excluded = np.isin(drawn.habitat, [*self.result.reserve.excluded])
        for name, colour, own in (
            ("Not sampled", UNSAMPLED, np.isnan(one.density)),
            ("Holds no animals", EXCLUDED, is_excluded),
        ):
            if own.any():
                self._image(axes, np.where(own, 1.0, np.nan), cmap=ListedColormap([colour]))
                handles.append(Patch(color=colour, label=name))
        if (is_beyond := drawn.is_beyond & ~is_excluded & ~np.isnan(one.density)).any():
            west, south, east, north = drawn.canvas.bounds
            marks = np.append(is_beyond, False)[self._stratum[::3, ::3]]
            axes.contourf(
                marks, [0.5, 1.5], colors="none", hatches=["///"], extent=(west, east, south, north), origin="upper"
            )
            handles.append(Patch(facecolor="none", hatch="///", label="Beyond the sampled range"))
        self._draw_regions(axes)
        handles.append(
            axes.scatter(
                self.result.trap_xy[:, 0],
                self.result.trap_xy[:, 1],
                s=2,
                color=RED,
                linewidths=0,
                label="Traps",
                rasterized=True,
            )
        )
        self._draw_scale(axes)
        west, south, east, north = drawn.canvas.bounds
        across, up = self._metres_in_a_unit()
        axes.set(xlim=(west, east), ylim=(south, north), aspect=up / across)
        axes.set_axis_off()
        return handles

    def _shade(self, axes: Axes, values: Array, title: str, colours: str, most: float) -> None:
        image = self._image(axes, values, cmap=colours, vmin=0, vmax=most or 1)
        axes.figure.colorbar(
            image, cax=axes.inset_axes((0.15, -0.13, 0.7, 0.035)), orientation="horizontal", label=title
        )

    def draw_density(self, axes: Axes, one: DensityMap) -> list[Artist]:
        """All of a group's periods have one scale. Returns what a legend needs."""
        of_the_group = np.array([other.density for other in self.result.maps if other.group == one.group])
        within = np.nan_to_num(of_the_group[:, ~self.drawn.is_beyond]).max(initial=0)
        most = min(np.nan_to_num(of_the_group).max(), 2 * within or math.inf) * self.units.hectares
        self._shade(axes, one.density * self.units.hectares, f"Animals per {self.units.name}", "YlGn", most)
        return self._draw_ground(axes, one)

    def _figure(self, one: DensityMap) -> str:
        rows, columns = self.drawn.stratum.shape
        figure = Figure(figsize=(9.6, 4.6 * min(max(rows / columns, 0.4), 1.3)))
        left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.06, "left": 0, "right": 1, "bottom": 0, "top": 1})
        handles = self.draw_density(left, one)
        cv = 100 * one.se / np.where(one.density > 0, one.density, np.nan)
        usual = np.quantile(np.nan_to_num(cv)[self._stratum[self._stratum >= 0]], 0.99)  # Slivers do not set the scale.
        most = min(10 * math.ceil(usual / 10), _HIGHEST_CV_SHOWN)
        self._shade(right, cv, "Standard error, as % of density", "Oranges", most)
        self._draw_ground(right, one)
        figure.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, markerscale=3)
        return embedded(figure)

    def figures(self) -> list[tuple[str, str]]:
        """Each map's title and image. Of many, they are each group's last."""
        maps = self.result.maps
        if len(maps) > _MOST_MAPS:
            maps = [*{one.group: one for one in maps}.values()][:_MOST_MAPS]
        return [(map_label(one) if len(self.result.maps) > 1 else "", self._figure(one)) for one in maps]


def landscape_maps(result: LandscapeResult, units: Units) -> LandscapeMaps | None:
    """None if nothing was drawn."""
    return None if result.drawn is None or not result.maps else LandscapeMaps(result, result.drawn, units)
