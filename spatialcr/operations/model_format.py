"""A fitted model as plain JSON, and back (docs/predict.md). Only the kinds that are listed here can be built.

A kind's name and its fields are the format. To change one, raise MODEL_FORMAT and read the earlier form too.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import fields
from typing import Any

import numpy as np
from pyproj import CRS

from spatialcr.formula import bases
from spatialcr.formula.design import CodedTerm, Factor, Numeric
from spatialcr.formula.grammar import Arithmetic, Call, Name, Number
from spatialcr.geometry.axes import Axes
from spatialcr.geometry.frame import Frame
from spatialcr.geometry.mask import Mask
from spatialcr.inference.across import KnownTerm, Levels, MixedPredictor
from spatialcr.inference.landscape import Mappable
from spatialcr.inference.model import FittedModel, RandomTerm
from spatialcr.inference.pooling import EachSession, GroupModel
from spatialcr.inference.units import Unit
from spatialcr.results.fits import Coefficient
from spatialcr.secr.fitted import SpatialPredictor
from spatialcr.secr.model.density import DensityFormula, SessionLevel

MODEL_FORMAT = 1
_KINDS: dict[str, Any] = {
    "study": Mappable,
    "group": GroupModel,
    "model": FittedModel,
    "unit": Unit,
    "cells": Mask,
    "frame": Frame,
    "axes": Axes,
    "coefficient": Coefficient,
    "random_term": RandomTerm,
    "mixed_predictor": MixedPredictor,
    "known_term": KnownTerm,
    "levels": Levels,
    "each_session": EachSession,
    "spatial_predictor": SpatialPredictor,
    "density_formula": DensityFormula,
    "session_level": SessionLevel,
    "term": CodedTerm,
    "factor": Factor,
    "numeric": Numeric,
    "name": Name,
    "number": Number,
    "arithmetic": Arithmetic,
    "call": Call,
    **bases.KINDS,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}
_SHARED = (Unit, FittedModel, Frame)
"""Each is written once with an id, and referred to afterwards."""
_NOT_SAVED: dict[type, dict[str, Any]] = {
    GroupModel: {"left_out": []},
    Unit: {"counts": np.empty(0), "origins": np.empty(0), "sources": (), "area_errors": np.empty(0)},
}
"""What only fitting needs, such as where each animal may have lived, with what stands for it in a loaded model."""
_ELEMENTS = {"f": "real", "i": "integer", "u": "integer", "b": "flag", "O": "label", "U": "label"}
_DTYPES = {"real": float, "integer": np.int64, "flag": bool, "label": object}


def _saved_fields(kind: type) -> list[str]:
    return [field.name for field in fields(kind) if field.name not in _NOT_SAVED.get(kind, ())]


class Encoder:
    """Turns one model into JSON's own types. Anything else is an object whose "is" gives its kind."""

    def __init__(self) -> None:
        self._ids: dict[object, int] = {}

    def __call__(self, value: Any) -> Any:
        """The plain form of a value."""
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not math.isfinite(value):
            return {"is": "real", "value": str(value)}
        if isinstance(value, str | int | float | None):
            return value
        if isinstance(value, list):
            return [*map(self, value)]
        if isinstance(value, tuple):
            return {"is": "tuple", "items": [*map(self, value)]}
        if isinstance(value, dict):
            pairs = [[self(key), self(item)] for key, item in value.items()]
            return {"is": "counts" if isinstance(value, Counter) else "mapping", "pairs": pairs}
        if isinstance(value, np.ndarray):
            items = value.ravel().tolist()
            is_plain = value.dtype != object and (value.dtype.kind != "f" or np.isfinite(value).all())
            about = {"is": "array", "of": _ELEMENTS[value.dtype.kind], "shape": [*value.shape]}
            return {**about, "items": items if is_plain else self(items)}
        return {"is": "crs", "wkt": value.to_wkt()} if isinstance(value, CRS) else self._of_a_kind(value)

    def _of_a_kind(self, value: Any) -> dict[str, Any]:
        plain: dict[str, Any] = {"is": _NAMES[type(value)]}
        if isinstance(value, _SHARED):
            key = (value.key, value.longitude) if isinstance(value, Frame) else value
            if key in self._ids:
                return {"is": "same", "id": self._ids[key]}
            plain["id"] = self._ids[key] = len(self._ids)
        return {**plain, **{name: self(getattr(value, name)) for name in _saved_fields(type(value))}}


class Decoder:
    """Builds one model again. What is malformed raises KeyError, TypeError or ValueError."""

    def __init__(self) -> None:
        self._by_id: dict[int, Any] = {}

    def __call__(self, plain: Any) -> Any:
        """The value that a plain form stands for."""
        if not isinstance(plain, dict):
            return [*map(self, plain)] if isinstance(plain, list) else plain
        kind = plain["is"]
        if kind == "same":
            return self._by_id[plain["id"]]
        if kind == "real":
            return float(plain["value"])
        if kind == "tuple":
            return tuple(self(plain["items"]))
        if kind in ("mapping", "counts"):
            pairs = dict(self(plain["pairs"]))
            return Counter(pairs) if kind == "counts" else pairs
        if kind == "array":
            return np.array(self(plain["items"]), _DTYPES[plain["of"]]).reshape(plain["shape"])
        if kind == "crs":
            return CRS.from_wkt(plain["wkt"])
        given = {name: self(plain[name]) for name in _saved_fields(_KINDS[kind])}
        value = _KINDS[kind](**given, **_NOT_SAVED.get(_KINDS[kind], {}))
        if "id" in plain:
            self._by_id[plain["id"]] = value
        return value
