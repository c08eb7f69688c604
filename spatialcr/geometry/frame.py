"""The plane in which lengths and areas are true, and the way to and from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion
from pyproj.exceptions import CRSError, ProjError

from spatialcr.arrays import Array
from spatialcr.errors import refusal

SCALE_TOLERANCE = 0.0025
_SEGMENT_M = 25.0
_MOST_SEGMENTS = 2000


def parse_crs(text: str) -> CRS:
    """The CRS that an authority code, WKT or PROJ string names."""
    try:
        return flat(CRS.from_user_input(text))
    except (CRSError, UnicodeError):
        raise refusal("unknown-crs", f'"{text[:80]}" is not a known CRS. Give a code such as EPSG:32633.') from None


def flat(crs: CRS) -> CRS:
    """The horizontal part of a CRS, which must be tied to the ground."""
    if crs.is_compound:
        crs = crs.sub_crs_list[0]
    if not (crs.is_projected or crs.is_geographic):
        raise CRSError(f"{crs.name} is neither projected nor geographic")
    return crs.to_2d() if len(crs.axis_info) > 2 else crs


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)


def transform_xy(xy: Array, source: CRS, target: CRS) -> Array:
    """Points in another CRS. Those with no place there come back infinite."""
    if source is target or source.srs == target.srs:
        return xy
    try:
        transformer = _transformer(source.srs, target.srs)
    except ProjError:
        raise refusal(
            "unknown-crs", f"There is no way from {source.name} to {target.name}. Check each layer's CRS."
        ) from None
    if len(xy) == 1:
        return np.array([transformer.transform(float(xy[0, 0]), float(xy[0, 1]))])
    return np.column_stack(transformer.transform(xy[:, 0], xy[:, 1]))


@lru_cache(maxsize=64)
def _degrees_crs(srs: str) -> CRS:
    geodetic = CRS.from_user_input(srs).geodetic_crs
    in_degrees = geodetic is not None and geodetic.axis_info[0].unit_name.lower().startswith("degree")
    return geodetic if geodetic is not None and in_degrees else CRS.from_epsg(4326)


def lon_lat(xy: Array, crs: CRS) -> Array:
    """Longitude and latitude in degrees."""
    return transform_xy(xy, crs, _degrees_crs(crs.srs))


def _middle(points: Array) -> tuple[float, float]:
    """The mean longitude and latitude, also across the antimeridian."""
    lon = np.angle(np.exp(1j * np.radians(points[:, 0])).mean(), deg=True)
    return float(lon), float(points[:, 1].mean())


def _is_true_to_scale(crs: CRS, site: Array) -> bool:
    """Whether a unit is a metre on the ground in every direction, and area is kept."""
    if not crs.is_projected or crs.axis_info[0].unit_conversion_factor != 1:
        return False
    step = 100.0
    lon, lat = lon_lat(site + np.array([[0, 0], [step, 0], [0, step]]), crs).T
    geod = crs.get_geod()
    assert geod is not None
    azimuth, _, length = geod.inv(lon[[0, 0]], lat[[0, 0]], lon[1:], lat[1:])
    jacobian = length / step * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
    if not np.isfinite(jacobian).all():
        return False
    scales = np.linalg.svd(jacobian, compute_uv=False)
    return bool(np.abs(np.append(scales, scales.prod()) - 1).max() <= SCALE_TOLERANCE)


@lru_cache(maxsize=64)
def _equal_area(srs: str, lon: float, lat: float) -> CRS:
    """It is kept as WKT, since PROJ takes ten times as long to read it as JSON, and does so for each transformer."""
    conversion = LambertAzimuthalEqualAreaConversion(lat, lon)
    return CRS.from_wkt(ProjectedCRS(conversion, "Local equal-area", geodetic_crs=_degrees_crs(srs)).to_wkt())


@dataclass(frozen=True)
class Frame:
    """The user's CRS and the ground CRS in which we compute. Both are None for a local grid."""

    crs: CRS | None = None
    ground_crs: CRS | None = None
    longitude: float = 0.0

    @classmethod
    def at(cls, xy: Array, crs: CRS | None, north_up: bool = False) -> Frame:
        """The frame for a site.

        A local projection is centred on a whole tenth of a degree, so that neighbouring
        sessions share it, or with ``north_up`` on the site itself.
        """
        if crs is None:
            return cls()
        lon, lat = _middle(lon_lat(xy, crs))
        if not north_up:
            lon, lat = round(lon, 1), round(lat, 1)
        if _is_true_to_scale(crs, xy.mean(axis=0)):
            return cls(crs, crs, lon)
        return cls(crs, _equal_area(crs.srs, lon, lat), lon)

    @property
    def key(self) -> str:
        """Equal for frames that share their ground coordinates."""
        return "" if self.ground_crs is None else str(self.ground_crs.srs)

    def xy_to_ground(self, xy: Array, crs: CRS | None = None) -> Array:
        """Points from ``crs`` (by default the user's) in ground metres."""
        if self.crs is None or self.ground_crs is None:
            return xy
        return transform_xy(xy, crs or self.crs, self.ground_crs)

    def world_width(self, crs: CRS | None = None) -> float:
        """The jump in x at the antimeridian, for a site near it; otherwise 0."""
        target = crs or self.crs
        if target is None or abs(self.longitude) < 170:
            return 0.0
        sides = transform_xy(np.array([[180.0, 0], [-180, 0]]), _degrees_crs(target.srs), target)
        return float(np.ptp(sides[:, 0])) if np.isfinite(sides).all() and np.ptp(sides[:, 0]) > 1 else 0.0

    def xy_from_ground(self, xy: Array, crs: CRS | None = None) -> Array:
        """Ground points in ``crs``. x runs on past the antimeridian, to keep a site in one piece."""
        if self.crs is None or self.ground_crs is None:
            return xy
        result = transform_xy(xy, self.ground_crs, crs or self.crs)
        if width := self.world_width(crs):
            return result + np.outer(result[:, 0] * self.longitude < 0, [np.copysign(width, self.longitude), 0])
        return result

    def to_ground(self, geometry: shapely.Geometry, crs: CRS | None = None) -> shapely.Geometry:
        """A geometry from ``crs`` in ground metres."""
        return shapely.transform(geometry, lambda xy: self.xy_to_ground(xy, crs))

    def from_ground(self, geometry: shapely.Geometry, crs: CRS | None = None) -> shapely.Geometry:
        """A ground geometry in ``crs``, with long edges divided so that it keeps its area."""
        if crs is None and self.crs is self.ground_crs:
            return geometry
        if geometry.length > 0:
            geometry = shapely.segmentize(geometry, max(_SEGMENT_M, geometry.length / _MOST_SEGMENTS))
        return shapely.transform(geometry, lambda xy: self.xy_from_ground(xy, crs))

    def describe(self) -> str:
        """A sentence on where lengths and areas were measured."""
        if self.crs is None:
            return "Coordinates were taken as a local grid in metres."
        if self.crs is self.ground_crs:
            return f"Lengths and areas were measured in {self.crs.name}."
        return "Lengths and areas were measured in an equal-area projection centred on the site."
