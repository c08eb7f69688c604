"""What the map that can be explored shows, as plain data for templates/report.js.

Positions are metres east and north on one plane. Sites that have no plane in common are shown one at a time.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import shapely

from spatialcr.arrays import Array
from spatialcr.geometry.frame import Frame
from spatialcr.geometry.perimeter import edge
from spatialcr.inference.sessions import MethodResult, SessionResult
from spatialcr.results.landscape import Drawn, LandscapeResult
from spatialcr.results.rows import Estimate, GridEstimate
from spatialcr.study.movement import tracks
from spatialcr.study.session import Session
from spatialcr.write import palette
from spatialcr.write.units import Display

Results = list[tuple[Session, SessionResult]]
_MOST_VISITS, _MOST_TRAPS, _MOST_MOVES = 1000, 200_000, 100_000
_MOST_RUNS, _MOST_DENSITIES, _CELLS_ACROSS = 120_000, 150_000, 1200
"""They keep the map's part of a report to a few MB."""
_MOST_VERTICES_IN_FULL = 30_000
"""Of all the habitat that was read around the sites. Beyond this, only the ground close to the traps is shown."""
_WIDEST_PLANE_M = 300_000.0
"""Over more ground than this, one scale bar would not hold everywhere."""
_DETAIL = 1 / 600
"""Of a shape's size: smaller bends are left out."""


def _rounded(values: Array) -> list[float | None]:
    return [float(f"{one:.3g}") if math.isfinite(one) else None for one in values.tolist()]


class _Plane:
    """The traps' CRS, stretched so that it is in metres near its origin."""

    def __init__(self, frame: Frame, ground_xy: Array) -> None:
        self._origin = frame.xy_from_ground(ground_xy[None])[0]
        step = np.hypot(*(frame.xy_from_ground(ground_xy[None] + [0, 10])[0] - self._origin))
        ends = frame.xy_to_ground(self._origin + step * np.eye(2))
        self.metres_in_a_unit = np.hypot(*(ends - ground_xy).T) / step

    def of(self, xy: Array) -> Array:
        """Points in the traps' CRS."""
        return (xy - self._origin) * self.metres_in_a_unit

    def placing(self, frame: Frame) -> Callable[[Array], Array]:
        """For points in a frame's ground metres."""
        return lambda xy: self.of(frame.xy_from_ground(xy))


class _Shapes:
    """Each distinct shape once, as its lines or rings. A line is its coordinates in turn."""

    def __init__(self) -> None:
        self.every: list[list[list[float]]] = []
        self._known: dict[tuple[str, bytes], int] = {}

    def add(self, shape: shapely.Geometry, frame: Frame, place: Callable[[Array], Array]) -> int | None:
        """Its place in the list."""
        if shape.is_empty:
            return None
        if (key := (frame.key, shape.wkb)) not in self._known:
            west, south, east, north = shape.bounds
            simple = shape.simplify(_DETAIL * max(east - west, north - south), preserve_topology=False)
            parts = shapely.get_parts(shapely.get_parts(simple))
            kind = shapely.get_dimensions(parts)
            lines = [*shapely.get_rings(parts[kind == 2]), *parts[kind == 1]]
            lines += [shapely.multipoints(parts[kind == 0])] if (kind == 0).any() else []
            xy, line = shapely.get_coordinates(lines, return_index=True)
            pieces = np.split(place(xy).round(1), np.flatnonzero(np.diff(line)) + 1) if len(xy) else []
            self._known[key] = len(self.every)
            self.every.append([piece.ravel().tolist() for piece in pieces])
        return self._known[key]


def _around(shape: shapely.Geometry, session: Session, grid: Session) -> shapely.Geometry:
    """Of a whole session's shape, the parts that one of its grids touches."""
    if len(session.units) < 2:
        return shape
    parts = shapely.get_parts(shape)
    return shapely.geometrycollections(parts[shapely.dwithin(parts, shapely.multipoints(grid.traps.xy).convex_hull, 1)])


class _Explorer:
    def __init__(self, display: Display, plane: _Plane | None, of_grids: Sequence[GridEstimate]) -> None:
        self._of_grids = {(row.session, row.group, row.grid): row for row in of_grids}
        self.display, self.plane, self.shapes = display, plane, _Shapes()
        self.trap_names: dict[tuple[str, ...], int] = {}
        self._habitats: dict[object, dict[str, int | None]] = {}
        self._moves = self._vertices = 0

    def _in_words(self, row: Estimate | GridEstimate) -> str:
        units = self.display.units
        limits = f"{self.display.interval_header} {units.interval(row.lower, row.upper, row.se)}"
        return f"{units.density(row.density_per_ha, row.se)} per {units.name} ({limits})"

    def _add(self, shape: shapely.Geometry, frame: Frame) -> int | None:
        return self.shapes.add(shape, frame, self.plane.placing(frame) if self.plane else lambda xy: xy)

    def _estimated(self, session: Session, grid: Session, best: MethodResult) -> dict[str, Any]:
        whole, *classes = best.estimates
        method = whole.method if whole.recommended else f"{whole.method}, which is not recommended"
        density, by_class = (
            f"{self._in_words(whole)}, by {method}",
            {row.habitat: self._in_words(row) for row in classes},
        )
        if len(session.units) > 1:
            own = self._of_grids.get((*session.key, grid.grid))
            density = f"this grid alone has {self._in_words(own)}" if own else f"all the session's grids have {density}"
        return {
            "area": self._add(_around(best.layer("effective_area")[0].geometry, session, grid), grid.frame),
            "density": density,
            "by_class": by_class if len(session.units) < 2 else {},
            "border_m": whole.border_width_m and round(whole.border_width_m, 1),
        }

    def _habitat(self, session: Session) -> dict[str, int | None]:
        if session.habitat is None or not session.habitat.has_classes:
            return {}
        if session.ground_key not in self._habitats:
            classes = session.habitat.classes
            self._vertices += int(shapely.get_num_coordinates([*classes.values()]).sum())
            if self._vertices > _MOST_VERTICES_IN_FULL:
                spots = shapely.multipoints(session.traps.spots())
                view = spots.envelope.buffer(max(spots.envelope.length / 6, 60), join_style="mitre", cap_style="square")
                classes = {name: ground.intersection(view) for name, ground in classes.items()}
            self._habitats[session.ground_key] = {
                name: self._add(ground, session.frame) for name, ground in classes.items()
            }
        return self._habitats[session.ground_key]

    def visit(self, whole: Session, session: Session, result: SessionResult, with_habitat: bool) -> dict[str, Any]:
        """One grid's part of a whole session, for one group."""
        frame, lines = session.frame, tracks(session)[1]
        self._moves += len(lines)
        shapes = {
            "perimeter": edge(_around(result.shapes[0].geometry, whole, session))
            if result.shapes and session.traps.shapes is None
            else None,
            "movements": shapely.multilinestrings(lines) if len(lines) and self._moves < _MOST_MOVES else None,
            "barrier": session.barrier and session.barrier.lines,
            "searched": None if session.traps.shapes is None else shapely.geometrycollections(session.traps.shapes),
            "traps": shapely.multipoints(session.traps.xy),
        }
        return {
            "group": session.group,
            "period": session.period,
            "name": session.grid
            if whole.name == whole.period or session.grid in whole.name
            else f"{session.grid}, {whole.name}",
            "grid": session.grid,
            "catch": session.captures_per_trap().tolist(),
            "trap_names": self.trap_names.setdefault(tuple(session.traps.names), len(self.trap_names)),
            "habitat": self._habitat(session) if with_habitat else {},
            **{name: self._add(shape, frame) for name, shape in shapes.items() if shape is not None},
            **(self._estimated(whole, session, result.headline) if result.headline else {}),
        }

    def landscape(self, result: LandscapeResult, drawn: Drawn) -> dict[str, Any]:
        """Each cell's stratum as runs along the rows, and each stratum's density in the latest maps."""
        assert self.plane is not None
        step = -(-max(drawn.stratum.shape) // _CELLS_ACROSS)
        while np.count_nonzero(np.diff(cells := drawn.stratum[step // 2 :: step, step // 2 :: step])) > _MOST_RUNS:
            step += 1 + step // 2
        starts = np.flatnonzero(np.diff(cells.ravel(), prepend=-2))
        strata, run = np.unique(cells.ravel()[starts], return_inverse=True)
        run, strata = run - (strata[0] < 0), strata[strata >= 0]
        periods = [one.period for one in result.maps]
        latest = np.argsort([-periods.index(period) for period in periods], kind="stable")
        kept = [result.maps[number] for number in sorted(latest[: max(_MOST_DENSITIES // max(len(strata), 1), 1)])]
        (west, _, _, north), hectares = drawn.canvas.bounds, self.display.units.hectares
        return {
            "corner": self.plane.of(np.array([west, north])).tolist(),
            "cell": (np.array(drawn.canvas.step) * step * self.plane.metres_in_a_unit).tolist(),
            "shape": cells.shape,
            "runs": np.column_stack([run, np.diff(starts, append=cells.size)]).ravel().tolist(),
            "habitat": drawn.habitat[strata].tolist(),
            "is_beyond": drawn.is_beyond[strata].astype(int).tolist(),
            "excluded": sorted(result.reserve.excluded),
            "is_cut": len(kept) < len(result.maps),
            "maps": [
                {
                    "group": one.group,
                    "period": one.period,
                    "numbers": [_rounded(hectares * own[strata]) for own in (one.density, *one.limits)],
                }
                for one in kept
            ],
        }

    def regions(self, result: LandscapeResult) -> list[dict[str, Any]]:
        reserve = result.reserve
        return [{"name": one.name, "shape": self._add(one.ground, reserve.frame)} for one in reserve.regions]


def _common_plane(sessions: list[Session], landscape: LandscapeResult | None) -> _Plane | None:
    if landscape is not None and (drawn := landscape.drawn) is not None:
        rows, columns = drawn.canvas.shape
        return _Plane(drawn.canvas.frame, drawn.canvas.ground_xy(np.array([rows // 2]), np.array([columns // 2]))[0])
    if not all(one.is_placed for one in sessions) or len({one.frame.crs is None for one in sessions}) > 1:
        return None
    plane = _Plane(sessions[0].frame, sessions[0].traps.xy.mean(axis=0))
    sites = {one.ground_key: one for one in sessions}.values()
    middles = np.vstack([plane.placing(one.frame)(one.traps.xy.mean(axis=0)[None]) for one in sites])
    return plane if np.ptp(middles, axis=0).max() < _WIDEST_PLANE_M else None


def _latest(results: Results) -> Results:
    """As many of the latest sessions as a page can hold."""
    latest = sorted(results, key=lambda pair: -pair[0].period_number)[:_MOST_VISITS]
    traps = np.cumsum([len(session.traps) for session, _ in latest])
    return sorted(latest[: np.searchsorted(traps, _MOST_TRAPS, "right")], key=lambda pair: pair[0].period_number)


def explorer(
    results: Results,
    landscape: LandscapeResult | None,
    display: Display,
    of_grids: Sequence[GridEstimate] = (),
    periods: dict[str | None, str] | None = None,
) -> dict[str, Any] | None:
    """None if there is nothing to show. ``periods`` has the groups in order, each with the period to open on."""
    drawn = landscape.drawn if landscape and landscape.maps else None
    results = [pair for pair in results if len(pair[0].traps) and (pair[0].is_placed or drawn is None)]
    if not (shown := _latest(results)) and drawn is None:
        return None
    maker = _Explorer(display, _common_plane([session for session, _ in shown], landscape if drawn else None), of_grids)
    caught: dict[str | None, int] = {}
    for session, _ in shown:
        caught[session.group] = caught.get(session.group, 0) + len(session.animals)
    data = {
        "visits": [
            maker.visit(session, grid, result, with_habitat=drawn is None)
            for session, result in shown
            for grid in (session.by_grid() if len(session.units) > 1 else [session])
        ],
        "landscape": landscape and drawn and maker.landscape(landscape, drawn),
        "regions": maker.regions(landscape) if landscape and maker.plane else [],
        "groups": [*dict.fromkeys([*(periods or {}), *sorted(caught, key=lambda group: -caught[group])])],
        "leading": [*(periods or {}).items()],
        "one_at_a_time": maker.plane is None,
        "is_cut": len(shown) < len(results),
        "unit": display.units.name,
        "interval": display.interval_header,
        "style": {**palette.specification(), "classes": palette.CLASSES},
    }
    return {**data, "shapes": maker.shapes.every, "trap_names": [*maker.trap_names]}
