"""The JSON document's format."""

from __future__ import annotations

import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

FORMAT_VERSION = 1


def strict(value: Any) -> Any:
    """Make a value fit for strict JSON: plain Python types, and None for what is not finite.

    >>> strict({"a": np.array([1.5, np.nan])})
    {'a': [1.5, None]}
    """
    if value is None or type(value) in (str, int, bool):
        return value
    if is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
