"""What a density analysis returns. No I/O happens here."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from shapely import Geometry

from spatialcr.arrays import Array
from spatialcr.errors import Finding
from spatialcr.study.prediction import Prediction, Reach

FORMAT_VERSION = 1


def strict(value: Any) -> Any:
    """Make a value fit for strict JSON: plain Python types, and None for what is not finite.

    >>> strict({"a": np.array([1.5, np.nan])})
    {'a': [1.5, None]}
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True)
class Estimate:
    """Density by one method, in one habitat class or (``habitat`` is None) the whole area.

    ``se``, ``lower`` and ``upper`` are of density; ``density_per_ha * area_ha == abundance``.
    """

    session: str
    group: str | None
    method: str
    habitat: str | None
    recommended: bool
    density_per_ha: float
    se: float
    lower: float
    upper: float
    abundance: float
    area_ha: float
    border_width_m: float | None
    details: dict[str, Any]


@dataclass(frozen=True)
class Skipped:
    """Why a method gave no estimate for a session, or for one habitat class of it."""

    session: str
    group: str | None
    method: str
    reason: str
    habitat: str | None = None

    def in_words(self) -> tuple[str, str | None, str, str]:
        """The session, the group, what was skipped, and why."""
        what = self.method if self.habitat is None else f"{self.method} in {self.habitat}"
        return self.session, self.group, what, self.reason


@dataclass(frozen=True)
class Shape:
    """A geometry in the session's ground metres, and the result layer that it belongs to."""

    layer: str
    geometry: Geometry
    attributes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class PlotSeries:
    """One set of values in a diagnostic plot."""

    label: str
    x: Array
    y: Array
    style: Literal["points", "line", "bars", "mark"]
    lower: Array | None = None
    upper: Array | None = None


@dataclass(frozen=True)
class Plot:
    """A diagnostic plot, as data. The report draws it. With ``x_names``, x counts those from 0."""

    title: str
    x_label: str
    y_label: str
    series: list[PlotSeries]
    caption: str = ""
    x_names: tuple[str, ...] = ()


@dataclass(kw_only=True)
class MethodResult:
    """Everything that one method found in one session. Each estimate is of one prediction, the whole area's first.

    ``subgroup_estimates`` are for kinds of animal within the session's group, and have a group of their own.
    What is ``shared`` is about all the sessions of the fit. For the other flags, see ``Account`` and ``Fit``.
    """

    method: str
    predictions: list[Prediction]
    estimates: list[Estimate]
    description: str
    summary: str
    shapes: list[Shape]
    findings: list[Finding]
    skipped: list[Skipped]
    plots: list[Plot]
    rests_on_abundance: bool
    holds_here: bool = True
    reach: Reach | None = None
    own_checks: tuple[str, ...] = ()
    shared_description: str = ""
    shared_findings: list[Finding] = field(default_factory=list)
    effects: list[Plot] = field(default_factory=list)
    subgroup_estimates: list[Estimate] = field(default_factory=list)

    @property
    def whole(self) -> Prediction:
        """The prediction for the sampled area."""
        return self.predictions[0]

    def layer(self, name: str) -> list[Shape]:
        """The shapes of one layer."""
        return [shape for shape in self.shapes if shape.layer == name]


@dataclass
class SessionResult:
    """Every method's result for one session. ``shared_findings`` are about its group's other sessions too."""

    methods: list[MethodResult] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    abundance_findings: list[Finding] = field(default_factory=list)
    shared_findings: list[Finding] = field(default_factory=list)
    shapes: list[Shape] = field(default_factory=list)

    @property
    def recommended(self) -> MethodResult | None:
        """The result to publish, if there is one."""
        return next((result for result in self.methods if result.estimates[0].recommended), None)

    @property
    def headline(self) -> MethodResult | None:
        """The recommended result, else that of the most trusted method, which the map shows in its place."""
        return self.recommended or next((one for one in self.methods if "stands_in" in one.estimates[0].details), None)
