"""The value of a covariate for a session, or for its occasions, traps, animals or ground."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from pyproj import CRS
from scipy.spatial import cKDTree

from spatialcr.arrays import Array
from spatialcr.geometry.frame import transform_xy
from spatialcr.geometry.mask import Mask
from spatialcr.study.names import term_name
from spatialcr.study.session import Session

COORDINATES = ("x", "y", "x2", "y2", "xy")
_Value = TypeVar("_Value")


def by_term_name(columns: Mapping[str, _Value]) -> dict[str, _Value]:
    """Columns by their names in a formula."""
    return {term_name(header): column for header, column in columns.items()}


def as_column(values: Iterable[float | str]) -> Array:
    """Numbers as floats, and texts as objects."""
    every = list(values)
    return np.array(every, object if every and isinstance(every[0], str) else float)


def is_missing(values: Array) -> Array:
    """True for each blank text, or NaN."""
    return values == "" if values.dtype == object else np.isnan(values)


def trap_columns(session: Session) -> dict[str, Array]:
    """What the traps' own table says of them."""
    traps = session.traps
    return by_term_name({**traps.covariates, "role": traps.role.astype(object), "baited": traps.baited.astype(float)})


def of_session(session: Session, name: str) -> float | str:
    """One of its labels or covariates, or else a column of its traps that is the same for all."""
    labels: dict[str, float | str] = {
        "session": session.name,
        "Session": float(session.number),
        "grid": session.grid,
        "period": session.period,
    }
    own = {**by_term_name(session.covariates), **labels}
    return own[name] if name in own else trap_columns(session)[name].tolist()[0]


def of_occasions(session: Session, name: str) -> Array:
    """A value for each occasion. One on which no trap was set has that of the first on which some were."""
    number = np.arange(session.occasions)
    if name == "T":
        return number.astype(float)
    values = (number + 1).astype(str).astype(object) if name == "t" else by_term_name(session.occasion_covariates)[name]
    is_set = session.effort.any(axis=0)
    return np.where(is_set, values, values[is_set.argmax()])


def of_animals(session: Session, name: str) -> Array:
    """A value for each animal."""
    return by_term_name(session.animals.covariates)[name]


def _grid_of_traps(session: Session) -> Array:
    if len(session.traps.grids) > 1:
        return session.traps.covariates["grid"]
    return np.full(len(session.traps), session.grid, object)


@dataclass(frozen=True)
class Axes:
    """x and y in a formula are the ground's, in one CRS, less their mean over the mask and divided by their SD."""

    crs: CRS | None = None
    centre_m: tuple[float, float] = (0.0, 0.0)
    spread_m: tuple[float, float] = (1.0, 1.0)

    @classmethod
    def over(cls, ground: list[tuple[Session, Mask]]) -> Axes:
        """The axes for the cells of some sessions."""
        unscaled = cls(ground[0][0].frame.ground_crs)
        xy = np.vstack([unscaled._placed(session, mask.xy) for session, mask in ground])
        spread_m = np.where(np.ptp(xy, axis=0) > 0, xy.std(axis=0, ddof=1), 1.0)
        return cls(unscaled.crs, tuple(xy.mean(axis=0).tolist()), tuple(spread_m.tolist()))

    def _placed(self, session: Session, xy: Array) -> Array:
        own = session.frame.ground_crs
        return xy if own is None or self.crs is None else transform_xy(xy, own, self.crs)

    def at(self, session: Session, xy: Array) -> dict[str, Array]:
        """Each of the COORDINATES at some points of a session's ground."""
        x, y = ((self._placed(session, xy) - self.centre_m) / self.spread_m).T
        return {"x": x, "y": y, "x2": x**2, "y2": y**2, "xy": x * y}


def on_the_ground(
    session: Session, xy: Array, known: Mapping[str, Array], names: list[str], axes: Axes
) -> dict[str, Array]:
    """Some covariates at points, given those that the landscape has. A point's grid is its nearest trap's."""
    values = dict(known)
    if any(name in COORDINATES and name not in known for name in names):
        values = {**axes.at(session, xy), **known}
    if "grid" in names and "grid" not in known:
        values["grid"] = _grid_of_traps(session)[cKDTree(session.traps.xy).query(xy)[1]]
    return {name: values[name] for name in names}


def of_traps(session: Session, name: str, axes: Axes) -> Array:
    """A value for each trap. Where they have no such column, the ground at each supplies it."""
    own, xy = trap_columns(session), session.traps.xy
    if name == "grid":
        return _grid_of_traps(session)
    if name in own:
        return own[name]
    return on_the_ground(session, xy, session.landscape.values_at(xy, [name]), [name], axes)[name]
