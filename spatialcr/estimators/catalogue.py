"""The abundance estimators by name. Each loads on first use."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Entry:
    """Where an estimator lives, and how a methods paragraph names it."""

    location: str
    title: str

    def load(self) -> Any:
        """The estimator's function."""
        module, name = self.location.split(".")
        return getattr(import_module(f"spatialcr.estimators.{module}"), name)


ESTIMATORS = {
    "count": Entry("closed.count", "the number of distinct animals caught"),
    "m0": Entry("closed.m0", "model M0 (Otis et al. 1978)"),
    "mt": Entry("closed.mt", "model Mt (Otis et al. 1978)"),
    "zippin": Entry("removal.zippin", "the removal estimator (Zippin 1956)"),
    "jackknife": Entry("closed.jackknife", "the interpolated jackknife (Burnham and Overton 1979)"),
    "chao": Entry("closed.chao", "Chao's (1987) estimator"),
}
