"""The density map as a GeoTIFF in the trap layer's CRS, in animals per ha."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
from rasterio.features import geometry_mask
from rasterio.windows import Window

from spatialcr.arrays import Array
from spatialcr.inference.sessions import MethodResult, uneven_density_at
from spatialcr.study.session import Session
from spatialcr.write.styles import write_raster_style

NO_DATA = -9999.0
PROFILE = {
    "driver": "GTiff",
    "dtype": "float32",
    "nodata": NO_DATA,
    "compress": "deflate",
    "zlevel": 1,
    "tiled": True,
    "interleave": "band",
}
_PIXELS_ACROSS = 300
_MOST_PIXELS_ACROSS = 4096
_MOST_MAPS = 200


@dataclass
class _Sheet:
    """Maps that lie close enough together to share one file."""

    maps: list[tuple[Session, MethodResult, Array]]
    bounds: Array
    pixel: float

    def take(self, session: Session, result: MethodResult, bounds: Array) -> bool:
        if session.is_placed != self.maps[0][0].is_placed:
            return False
        joined = np.array([np.minimum(self.bounds[0], bounds[0]), np.maximum(self.bounds[1], bounds[1])])
        if np.ptp(joined, axis=0).max() > _MOST_PIXELS_ACROSS * self.pixel or len(self.maps) >= _MOST_MAPS:
            return False
        self.maps.append((session, result, bounds))
        self.bounds = joined
        return True


def _sheets(maps: list[tuple[Session, MethodResult]]) -> list[_Sheet]:
    sheets: list[_Sheet] = []
    for session, result in sorted(maps, key=lambda pair: not pair[0].is_placed):
        area = session.frame.from_ground(result.whole.ground.polygon)
        bounds = np.reshape(area.bounds, (2, 2))
        if not any(sheet.take(session, result, bounds) for sheet in sheets):
            pixel = np.ptp(bounds, axis=0).max() / _PIXELS_ACROSS
            sheets.append(_Sheet([(session, result, bounds)], bounds, float(f"{pixel:.1g}")))
    return sheets


def _pixels(session: Session, result: MethodResult, transform: rasterio.Affine, shape: tuple[int, int]) -> Array:
    """Density and its SE (2 × rows × columns), class by class where classes have them."""
    values = np.full((2, *shape), NO_DATA, np.float32)
    for prediction in result.predictions[1:] or result.predictions:
        if prediction.ground.polygon.is_empty:
            continue
        inside = geometry_mask([session.frame.from_ground(prediction.ground.polygon)], shape, transform, invert=True)
        if not (result.is_uneven and result.fit.model):
            values[0][inside], values[1][inside] = prediction.density_per_ha.estimate, prediction.density_per_ha.se
        elif inside.any():
            row, column = np.nonzero(inside)
            xy = session.frame.xy_to_ground(np.column_stack(transform * (column + 0.5, row + 0.5)))
            values[:, inside] = np.nan_to_num(uneven_density_at(session, result.fit.model, xy), nan=NO_DATA)
    return values


def _write_sheet(sheet: _Sheet, path: Path) -> None:
    west, north = (np.floor(sheet.bounds[0, 0] / sheet.pixel), np.ceil(sheet.bounds[1, 1] / sheet.pixel))
    transform = rasterio.Affine(sheet.pixel, 0, west * sheet.pixel, 0, -sheet.pixel, north * sheet.pixel)
    width, height = (np.ceil(np.ptp(sheet.bounds, axis=0) / sheet.pixel) + 2).astype(int)
    crs = sheet.maps[0][0].frame.crs
    with rasterio.open(
        path,
        "w",
        width=width,
        height=height,
        count=2 * len(sheet.maps),
        crs=crs and crs.to_wkt(),
        transform=transform,
        **PROFILE,
        sparse_ok=True,  # It has no "num_threads", since a process that is forked later would wait for them for ever.
    ) as raster:
        for index, (session, result, bounds) in enumerate(sheet.maps):
            left, right = (bounds[:, 0] / sheet.pixel - west).astype(int) + [0, 1]
            bottom, top = (north - bounds[:, 1] / sheet.pixel).astype(int) + [1, 0]
            corner = transform * rasterio.Affine.translation(left, top)
            values = _pixels(session, result, corner, (bottom - top, right - left))
            bands = [2 * index + 1, 2 * index + 2]
            raster.write(values, bands, Window(left, top, right - left, bottom - top))
            place = "" if session.is_placed else "place unknown"
            label = ", ".join(filter(None, [f"session {session.name}", session.group, result.method, place]))
            for band, what in zip(bands, ("density", "standard error")):
                raster.set_band_description(band, f"{what} ({label})")
                raster.set_band_unit(band, "animals per ha")


def write_geotiffs(maps: list[tuple[Session, MethodResult]], folder: Path) -> None:
    """Write density.tif, with a band of density and one of its SE for each map.

    Sites too far from the first to share its pixels, or of unknown place, go to density-site-2.tif and so on.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        for number, sheet in enumerate(_sheets(maps), start=1):
            path = folder / ("density.tif" if number == 1 else f"density-site-{number}.tif")
            _write_sheet(sheet, path)
            write_raster_style(path, band=1, most=max(row.density_per_ha for row in sheet.maps[0][1].estimates))
