"""What a spatial fit found, beside density. It stands once in a result, however many rows refer to it."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Coefficient:
    """On its link scale, and named as R names it."""

    name: str
    beta: float
    se: float


@dataclass(frozen=True, kw_only=True)
class RankedModel:
    """One of the models that were compared. A candidate of the default analysis says what it ``allows_for``."""

    model: str
    coefficients: int
    log_likelihood: float
    aicc: float | None
    delta_aicc: float | None
    weight: float
    allows_for: str | None = None


@dataclass(frozen=True, kw_only=True)
class FailedModel:
    """A model that could not be fitted, and why."""

    model: str
    reason: str
    allows_for: str | None = None


@dataclass(frozen=True, kw_only=True)
class MaskSummary:
    """``buffer_m`` is None for a mask that the user gave. ``last_change`` is in density, on the finest mask."""

    cells: int
    cell_m: float
    buffer_m: float | None
    last_change: float | None


@dataclass(frozen=True, kw_only=True)
class SharingLevel:
    """One way in which detection may vary, with its Akaike weight and its SDs on the link scales."""

    level: str
    weight: float
    sd_of_g0: float
    sd_of_sigma: float


@dataclass(frozen=True, kw_only=True)
class Coordinates:
    """What x and y in a formula were centred on and divided by."""

    centre_m: tuple[float, float]
    sd_m: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class SpatialFit:
    """``model`` and ``coefficients`` are the best model's.

    Where density was fitted across grids and periods, ``density_model`` is that formula, with coefficients of its own.
    """

    method: str
    group: str | None
    model: str
    detection: str
    detector: str
    likelihood: str
    sessions_fitted: int
    log_likelihood: float
    aicc: float | None
    models: list[RankedModel | FailedModel]
    averaged: bool
    interval: str
    sigma_fixed: bool
    mask: MaskSummary
    coefficients: list[Coefficient]
    coordinates: Coordinates | None = None
    sessions_compared: int | None = None
    columns_not_tried: dict[str, str] | None = None
    sharing: list[SharingLevel] | None = None
    density_model: str | None = None
    density_coefficients: list[Coefficient] = field(default_factory=list)
