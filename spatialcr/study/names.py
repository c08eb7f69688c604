"""How names are ordered, and how a formula refers to a column."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any


def natural_key(name: str) -> list[Any]:
    """Sorts "2" before "10"."""
    key: list[Any] = re.split(r"(\d+)", name)
    key[1::2] = [(len(digits.lstrip("0")), digits) for digits in key[1::2]]
    return key


@lru_cache(maxsize=1024)
def term_name(header: str) -> str:
    """The name by which a formula refers to a column, field or raster.

    >>> term_name("Body mass (g)")
    'body_mass_g'
    """
    return re.sub(r"[\W_]+", "_", header.casefold()).strip("_")
