"""What a result draws: shapes for the map, and plots."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

from shapely import Geometry

from spatialcr.arrays import Array


@dataclass(frozen=True)
class Shape:
    """A geometry in the session's ground metres, and the result layer that it belongs to."""

    layer: str
    geometry: Geometry
    attributes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class PlotSeries:
    """One set of values in a diagnostic plot."""

    label: str
    x: Array
    y: Array
    style: Literal["points", "line", "bars", "mark"]
    lower: Array | None = None
    upper: Array | None = None


@dataclass(frozen=True)
class Plot:
    """A diagnostic plot, as data. The report draws it. With ``x_names``, x counts those from 0."""

    title: str
    x_label: str
    y_label: str
    series: list[PlotSeries]
    caption: str = ""
    x_names: tuple[str, ...] = ()
