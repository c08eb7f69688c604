"""What tells a reader where a map is: its scale, its north and its coordinates; and what its colours mean."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from matplotlib.transforms import ScaledTranslation
from pyproj import CRS

from spatialcr.geometry.frame import lon_lat
from spatialcr.write.palette import INK
from spatialcr.write.report.figures import label

PATCH = {"facecolor": "#ffffffc8", "linewidth": 0, "boxstyle": "round,pad=0.15"}
"""Behind text, so that it can be read on any colour. An outline would turn the text of an SVG into shapes."""


def draw_scale(axes: Axes, metres_in_a_unit: float = 1.0) -> None:
    """A bar in the lower left corner. The axes must have their limits."""
    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    most_m = (east - west) * metres_in_a_unit / 4
    power = 10 ** math.floor(math.log10(most_m))
    length_m = max(step * power for step in (1, 2, 5) if step * power <= most_m)
    x, y, length = west + 0.04 * (east - west), south + 0.035 * (north - south), length_m / metres_in_a_unit
    edge = [withStroke(linewidth=5, foreground="white")]
    axes.plot([x, x + length], [y, y], color=INK, linewidth=3, solid_capstyle="butt", path_effects=edge, zorder=5)
    text = f"{length_m:g} m" if length_m < 1000 else f"{length_m / 1000:g} km"
    axes.annotate(text, (x, y), (0, 5), textcoords="offset points", bbox=PATCH, zorder=5)


def draw_north(axes: Axes, crs: CRS | None) -> None:
    """An arrow to true north. A local grid has none."""
    if crs is None or (geod := crs.get_geod()) is None:
        return
    x, (south, north) = np.mean(axes.get_xlim()), axes.get_ylim()
    (lon, lat), (lon_up, lat_up) = lon_lat(np.array([[x, south], [x, north]]), crs)
    turn = -math.radians(geod.inv(lon, lat, lon_up, lat_up)[0])
    axes.annotate(
        "N",
        xy=(0.95, 0.97),
        xytext=(-26 * math.sin(turn), -26 * math.cos(turn)),
        xycoords="axes fraction",
        textcoords="offset points",
        arrowprops={"arrowstyle": "-|>", "color": INK},
        ha="center",
        va="center",
        bbox=PATCH,
        zorder=5,
    )


class _ClearOfTheCorners(MaxNLocator):
    """The long numbers of two axes would run into each other there."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        ticks, margin = np.asarray(super().tick_values(vmin, vmax)), 0.08 * (vmax - vmin)
        return ticks[(ticks > vmin + margin) & (ticks <= vmax)]


def draw_coordinates(axes: Axes, crs: CRS | None, is_the_users: bool = True) -> None:
    """Ticks in a CRS, which is named. If it is one of our own making, the place of its origin is given instead."""
    for axis in (axes.xaxis, axes.yaxis):
        formatter = ScalarFormatter(useOffset=False)
        formatter.set_scientific(False)
        axis.set(major_locator=_ClearOfTheCorners(3), major_formatter=formatter)
    axes.tick_params(labelsize=7.5)
    axes.tick_params(axis="y", labelrotation=90)
    for text in axes.get_yticklabels():
        text.set_verticalalignment("center")
    axes.spines[:].set_visible(True)
    name = "Metres on a local grid" if crs is None else label(crs.name)
    if crs is not None and not is_the_users:
        ((lon, lat),) = lon_lat(np.zeros((1, 2)), crs)
        name = f"Metres from longitude {lon:.4f}, latitude {lat:.4f}"
    axes.set_xlabel(name, fontsize=7.5)


def draw_colour_bar(image: AxesImage, title: str, width_over_height: float) -> None:
    """Below the coordinates of an image's map, whatever its shape."""
    axes = image.axes
    below = ScaledTranslation(0, -0.62, axes.figure.dpi_scale_trans)  # in inches
    bar = axes.inset_axes((0.15, 0, 0.7, 0.03 * max(width_over_height, 1)), transform=axes.transAxes + below)
    is_cut = (np.ma.asarray(image.get_array()).filled(0) > 1.001 * image.get_clim()[1]).any()
    words = f"{title} (the arrow is for higher values)" if is_cut else title
    axes.figure.colorbar(image, cax=bar, orientation="horizontal", label=words, extend="max" if is_cut else "neither")
