"""A raster over a whole landscape, which may be far too large to hold in memory."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import rasterio
import shapely
from pyproj import CRS
from rasterio import features
from rasterio.vrt import WarpedVRT
from shapely.geometry import shape

from spatialcr.arrays import Array
from spatialcr.geometry.canvas import Canvas
from spatialcr.geometry.frame import Frame, transform_xy
from spatialcr.geometry.zones import M2_PER_HA
from spatialcr.read.meaning.rasters import RasterHabitat, blocks_of, crs_of, is_fill, opened

_ANY_PLANE = "EPSG:3857"
"""GDAL resamples only between CRSs, so two local grids are both said to be in this one."""


def resampled(path: Path, given_crs: CRS | None, canvas: Canvas) -> Array:
    """The raster's value at the centre of each cell, or NaN."""
    with opened(path) as raster:
        both = crs_of(raster, path, canvas.frame, given_crs), canvas.frame.crs
        source, target = (_ANY_PLANE if crs is None else crs.to_wkt() for crs in both)
        height, width = canvas.shape
        with WarpedVRT(
            raster,
            src_crs=source,
            crs=target,
            transform=canvas.transform,
            width=width,
            height=height,
            dtype="float32",
            nodata=np.nan,
        ) as warped:
            values = warped.read(1)
            return np.where(is_fill(values), np.nan, values) if "float" in raster.dtypes[0] else values


@dataclass(frozen=True, kw_only=True)
class _Block:
    """Some cells of a class raster."""

    transform: rasterio.Affine
    band: np.ma.MaskedArray  # rows × columns
    codes: Array  # those of the whole map's classes
    cell_ha: Array  # rows

    def _areas_ha(self, chosen: Array) -> Array:
        """Of each class, in the chosen cells. Each run of like cells in a row is counted at once."""
        values, chosen = self.band.data, chosen & ~np.ma.getmaskarray(self.band)
        begins_a_run = np.ones(values.shape, bool)
        begins_a_run[:, 1:] = (values[:, 1:] != values[:, :-1]) | (chosen[:, 1:] != chosen[:, :-1])
        first = np.flatnonzero(begins_a_run)
        run_ha = np.diff(first, append=values.size) * self.cell_ha[first // values.shape[1]]
        counts = chosen.ravel()[first]
        return np.bincount(np.searchsorted(self.codes, values.ravel()[first[counts]]), run_ha[counts], len(self.codes))

    @cached_property
    def areas_ha(self) -> Array:
        """Of each class."""
        return self._areas_ha(np.ones(self.band.shape, bool))

    def areas_within_ha(self, region: shapely.Geometry) -> Array:
        """The cells that the region's edge passes through are cut to it."""
        height, width = self.band.shape
        around = shapely.envelope(
            shapely.multipoints([self.transform * (x, y) for x in (-2, width + 2) for y in (-2, height + 2)])
        )
        if not region.intersects(around):
            return np.zeros(len(self.codes))
        if region.contains(around):
            return self.areas_ha
        region = region.intersection(around)
        inside = features.geometry_mask([region], self.band.shape, self.transform, invert=True)
        edge = region.boundary.buffer(1e-3 * abs(self.transform.determinant) ** 0.5, quad_segs=1)
        is_cut = features.geometry_mask([edge], self.band.shape, self.transform, all_touched=True, invert=True)
        areas_ha = self._areas_ha(inside & ~is_cut).astype(float)
        is_cut &= ~np.ma.getmaskarray(self.band)
        for outline, code in features.shapes(self.band.filled(0).astype(np.int32), is_cut, transform=self.transform):
            cells = shape(outline)
            row = int((~self.transform * cells.centroid.coords[0])[1])
            areas_ha[np.searchsorted(self.codes, code)] += (
                self.cell_ha[row] * cells.intersection(region).area / abs(self.transform.determinant)
            )
        return areas_ha


@dataclass(frozen=True)
class WholeRaster:
    """A class raster, read a block at a time."""

    habitat: RasterHabitat
    frame: Frame

    @cached_property
    def classes(self) -> list[str]:
        """Their names, in the order of their codes."""
        return self.habitat.class_names()

    @cached_property
    def _crs(self) -> CRS | None:
        with opened(self.habitat.path) as raster:
            return crs_of(raster, self.habitat.path, self.frame, self.habitat.given_crs)

    def canvas(self, most_cells: int) -> Canvas:
        """Cells that cover it, and that line up with its own if it is in the traps' CRS."""
        with opened(self.habitat.path) as raster:
            transform, corners = raster.transform, [(0, 0), (raster.width, 0), raster.shape[::-1], (0, raster.height)]
        ring = shapely.Polygon([transform * corner for corner in corners])
        xy = shapely.get_coordinates(ring.segmentize(ring.length / 100))
        is_aligned = transform.is_rectilinear and self._crs == self.frame.crs
        if self._crs is not None and self.frame.crs is not None:
            xy = transform_xy(xy, self._crs, self.frame.crs)
        own_step = (abs(transform.a), abs(transform.e)) if is_aligned else None
        return Canvas.over(np.append(xy.min(axis=0), xy.max(axis=0)), self.frame, most_cells, own_step)

    def _cell_ha(self, transform: rasterio.Affine, height: int, width: int) -> Array:
        """The true area of the cell in the middle of each row."""
        row, column = np.arange(height), np.full(height, width // 2)
        corner, right, below = (
            self.frame.xy_to_ground(np.column_stack(transform * (column + x, row + y)), self._crs)
            for x, y in ((0, 0), (1, 0), (0, 1))
        )
        return np.abs(np.linalg.det(np.stack([right - corner, below - corner], axis=1))) / M2_PER_HA

    def areas_ha(self, regions: list[shapely.Geometry]) -> Array:
        """Each region, and last the whole map, × classes."""
        placed = [shapely.make_valid(self.frame.from_ground(region, self._crs)) for region in regions]
        codes, areas_ha = np.array(self.classes, int), np.zeros((len(regions) + 1, len(self.classes)))
        with opened(self.habitat.path) as raster:
            for transform, band in blocks_of(raster):
                cell_ha = self._cell_ha(transform, *band.shape)
                block = _Block(transform=transform, band=band, codes=codes, cell_ha=cell_ha)
                areas_ha += [*map(block.areas_within_ha, placed), block.areas_ha]
        return areas_ha

    def class_numbers(self, canvas: Canvas) -> Array:
        """Each cell's place among the classes, or -1."""
        values = resampled(self.habitat.path, self.habitat.given_crs, canvas)
        return np.where(np.isnan(values), -1, np.searchsorted(np.array(self.classes, np.float32), values)).astype(
            np.int32
        )

    def outlines(self) -> None:
        """It has no polygons."""
