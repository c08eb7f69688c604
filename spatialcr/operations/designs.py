"""A layout's options to its stations and outlines, before it is turned and placed."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import shapely

from spatialcr import limits
from spatialcr.errors import Finding, refusal
from spatialcr.geometry import layouts
from spatialcr.geometry.layouts import Stations
from spatialcr.geometry.perimeter import outline
from spatialcr.geometry.stations import network
from spatialcr.operations.models import LayoutOptions
from spatialcr.wording import named


@dataclass
class Design:
    """Stations, the lines that explain them by layer, and findings."""

    groups: list[Stations]
    perimeter: shapely.Geometry
    perimeter_line: shapely.Geometry | None = None
    findings: list[Finding] = field(default_factory=list)


def _within_limit(stations: float) -> None:
    if stations > limits.TRAPS:
        message = (
            f"The layout would span about {stations:,.0f} stations; the limit is {limits.TRAPS:,}. Widen the spacing."
        )
        raise refusal("too-large", message)


def _grid(options: LayoutOptions, area: shapely.Geometry | None) -> Design:
    rows, columns = (options.rows, options.columns) if area is None else layouts.grid_size(area, options.spacing)
    _within_limit(rows * columns)
    if area is None:
        stations = layouts.grid(rows, columns, options.spacing)
        return Design([stations], shapely.multipoints(stations.xy).convex_hull)
    stations = layouts.filled(area, options.spacing)
    if len(stations.xy) < 2:
        raise refusal(
            "area-too-small",
            f"The area holds under two stations {options.spacing:g} m apart. Reduce {named('spacing')}.",
        )
    return Design([stations], outline(network(stations.xy)))


def _census(options: LayoutOptions, line: shapely.Geometry | None) -> Design:
    if line is None and options.design == "octagon":
        line = layouts.octagon((options.stations or 16) * options.spacing)
    elif line is None:
        half_m = ((options.stations or 60) - 1) * options.spacing / 2
        line = shapely.LineString([(-half_m, 0), (half_m, 0)])
    _within_limit(line.length / options.spacing)
    return Design(layouts.census(line, options.spacing), line)


def _gap_m(options: LayoutOptions, findings: list[Finding]) -> float:
    """Line X's distance a, which must satisfy r_h - b < a/2 < r_l (Smith et al. 1972)."""
    spacing_m = options.spacing
    if options.range_radius is None:
        gap_m = options.gap or 2 * spacing_m
        message = (
            f"the dense line suits animals whose recapture radius is between {gap_m / 2:g} and "
            f"{gap_m / 2 + spacing_m:g} m. Give {named('range_radius')} to have that checked."
        )
        findings.append(Finding("info", "dense-line-suits", message))
        return gap_m
    least_m, most_m = max(2 * (max(options.range_radius) - spacing_m), 0), 2 * min(options.range_radius)
    if least_m >= most_m:
        raise refusal(
            "dense-line-gap", f"No dense line suits radii that differ by a spacing or more. Widen {named('spacing')}."
        )
    multiple_m = spacing_m * max(round((least_m + most_m) / 2 / spacing_m), 1)
    gap_m = options.gap or (multiple_m if least_m < multiple_m < most_m else (least_m + most_m) / 2)
    if not least_m < gap_m < most_m:
        message = (
            f"A gap of {gap_m:g} m breaks r_h - b < a/2 < r_l. Set {named('gap')} between {least_m:g} and {most_m:g} m."
        )
        raise refusal("dense-line-gap", message)
    return gap_m


def _add_assessment_lines(options: LayoutOptions, design: Design) -> None:
    step_m, outside_m = options.line_spacing or options.spacing / 2, options.line_length or 8 * options.spacing
    count = options.lines or (4 if options.design == "cross-lines" else 8)
    _within_limit(2 * count * outside_m / step_m / np.sin(np.radians(options.angle)))
    if options.design == "assessment-lines":
        inside_m = min(3 * options.spacing, np.diff(np.reshape(design.perimeter.bounds, (2, 2)), axis=0).min() / 3)
        design.groups += layouts.radiating(design.perimeter, inside_m, outside_m, step_m)
        return
    for part in shapely.get_parts(design.perimeter)[np.argsort(-shapely.length(shapely.get_parts(design.perimeter)))][
        :1
    ]:
        if part.is_closed:  # Drawn clockwise, so that the right is the inside, where lines must not meet.
            ring = shapely.reverse(part) if shapely.is_ccw(part) else part
            inside_m = min(outside_m, 0.7 * shapely.maximum_inscribed_circle(shapely.Polygon(ring)).length)
            design.groups += layouts.crossing(ring, count, 90, (inside_m, outside_m), step_m)
        else:
            design.groups += layouts.crossing(part, count, options.angle, (outside_m, outside_m), step_m)


def build(options: LayoutOptions, area: shapely.Geometry | None, line: shapely.Geometry | None) -> Design:
    """The design, on a drawn area or line if there is one."""
    if options.design in ("cross-lines", "octagon") or line is not None:
        design = _census(options, line if area is None else shapely.line_merge(area.boundary))
    else:
        design = _grid(options, area)
    if options.design in ("assessment-lines", "dense-line") and design.perimeter.area == 0:
        raise refusal(
            "bad-option", f"The {options.design} design needs a grid of at least 2 by 2. For a line, use cross-lines."
        )
    if options.design == "dense-line":
        gap_m = _gap_m(options, design.findings)
        _within_limit(5 * (design.perimeter.length + 8 * gap_m) / options.spacing)
        design.groups += layouts.dense_lines(design.perimeter, gap_m, options.spacing)
        design.perimeter_line = layouts.ring_around(design.perimeter, gap_m / 2)
    elif options.design != "grid":
        _add_assessment_lines(options, design)
    _within_limit(sum(len(group.xy) for group in design.groups))
    return design
