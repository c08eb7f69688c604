"""The options that steer the density methods."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from spatialcr import limits
from spatialcr.density.catalogue import METHODS
from spatialcr.estimators.catalogue import ESTIMATORS
from spatialcr.options import Options, as_list, one_of, option, source

if TYPE_CHECKING:
    MethodName = str
    EstimatorName = str
else:
    MethodName, EstimatorName = one_of(METHODS), one_of(ESTIMATORS)

Metres = Annotated[float, Field(ge=0, le=limits.DISTANCE_M)]


class Settings(Options):
    """Which methods to run, and how."""

    method: Annotated[list[MethodName], BeforeValidator(as_list)] = option(
        [], "The methods to run. By default, every one that the design supports."
    )
    abundance: EstimatorName | None = option(
        None,
        "The estimator of N for the area methods. By default jackknife, or zippin for removal trapping.",
        advanced=True,
    )
    border: Metres | Literal["half-mmdm", "mmdm", "half-spacing"] = option(
        "half-mmdm",
        "The strip's width W_b: metres, half-mmdm, mmdm (mean maximum distance moved) or half-spacing.",
        metavar="METRES|half-mmdm|mmdm|half-spacing",
    )
    perimeter: Any = source(
        "outline",
        "The outline through the outer stations, their convex hull, or a layer that you drew.",
        "polygons",
        keywords=("outline", "convex"),
        advanced=True,
    )
    confidence: float = option(0.95, "The level of the intervals.", ge=0.5, le=0.999, advanced=True)

    @property
    def reach_m(self) -> float:
        """How far from the traps the user's own choices reach."""
        return 0.0 if isinstance(self.border, str) else self.border
