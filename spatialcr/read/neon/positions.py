"""Where the 100 traps of a NEON plot stand."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pyproj import CRS

from spatialcr.arrays import Array
from spatialcr.geometry import layouts
from spatialcr.geometry.frame import transform_xy

WGS84 = CRS.from_epsg(4326)
GRID = layouts.grid(10, 10, 10.0)
"""Its columns and rows follow the UTM grid, as the recorded positions show."""
_OFFSETS = pd.Series(GRID.xy @ np.array([1, 1j]), index=GRID.names)
_MISPLACED_M = 5.0


def _degrees(records: pd.DataFrame, lon: str, lat: str) -> pd.DataFrame:
    """The usual position that is recorded for each station."""
    numbers = records[[lon, lat]].apply(pd.to_numeric, errors="coerce").set_axis(["lon", "lat"], axis=1).astype(float)
    good = (numbers["lon"].abs() <= 180) & (numbers["lat"].abs() <= 84)
    return numbers[good].groupby(records["trap"][good]).median()


def _completed(known: pd.Series) -> tuple[Array, bool]:
    """Recorded positions, and for the other stations those of the grid that fits them best."""
    offsets = _OFFSETS[known.index].to_numpy()
    spread, moved = offsets - offsets.mean(), known.to_numpy() - known.mean()
    turn = (moved * spread.conj()).sum() if len(known) >= 3 else 1.0
    fitted = known.mean() + (_OFFSETS - offsets.mean()) * (turn / abs(turn) if turn else 1)
    is_regular = bool((fitted[known.index] - known).abs().max() <= _MISPLACED_M)
    return known.reindex(GRID.names).fillna(fitted).to_numpy(), is_regular


def trap_positions(records: pd.DataFrame) -> tuple[Array, str] | None:
    """Longitude and latitude of each station of ``GRID``, and what they rest on: traps, irregular or centre."""
    stations = records[records["trap"].isin(GRID.names)]
    own = _degrees(stations, "trap_lon", "trap_lat")
    own = own if len(own) else _degrees(stations[~stations["at_centre"].astype(bool)], "lon", "lat")
    is_centre = not len(own) or (len(own) > 1 and len(own.drop_duplicates()) == 1)
    given = _degrees(records, "lon", "lat") if not len(own) else own
    if not len(given):
        return None
    lon, lat = given.median()
    utm = CRS.from_epsg((32600 if lat >= 0 else 32700) + int((lon + 180) // 6) % 60 + 1)
    if is_centre:
        return transform_xy(transform_xy(np.array([[lon, lat]]), WGS84, utm) + GRID.xy, utm, WGS84), "centre"
    places, is_regular = _completed(
        pd.Series(transform_xy(given.to_numpy(), WGS84, utm) @ np.array([1, 1j]), given.index)
    )
    return transform_xy(np.column_stack([places.real, places.imag]), utm, WGS84), "traps" if is_regular else "irregular"
