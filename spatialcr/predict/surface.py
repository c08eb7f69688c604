"""A method's predictions at points, for maps."""

from __future__ import annotations

import numpy as np
import shapely

from spatialcr.arrays import Array
from spatialcr.inference.sessions import MethodResult
from spatialcr.study.session import Session


def density_at(session: Session, result: MethodResult, xy: Array) -> Array:
    """Density and its SE (2 × points), class by class where classes have them. NaN where the method says nothing."""
    values = np.full((2, len(xy)), np.nan, dtype=np.float32)
    whole, *classes = result.predictions
    for prediction in classes or [whole]:
        shapely.prepare(prediction.ground.polygon)
        inside = shapely.intersects_xy(prediction.ground.polygon, *xy.T)
        if inside.any():
            values[:, inside] = prediction.at(session, xy[inside])
    return values
