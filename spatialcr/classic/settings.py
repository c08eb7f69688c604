"""The options that steer the density methods."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from spatialcr import limits
from spatialcr.estimators.catalogue import ESTIMATORS
from spatialcr.methods.catalogue import METHODS
from spatialcr.options import Options, as_list, as_text, comma_separated, one_of, option, source
from spatialcr.secr.model.formula import candidates

if TYPE_CHECKING:
    MethodName = str
    EstimatorName = str
else:
    MethodName, EstimatorName = one_of(METHODS), one_of(ESTIMATORS)

Metres = Annotated[float, Field(ge=0, le=limits.DISTANCE_M)]


def _readable(formulas: list[str]) -> list[str]:
    candidates(formulas)
    return formulas


class EstimatorSettings(Options):
    """What every estimator of N is told."""

    window: Annotated[list[int], Field(min_length=2, max_length=2), BeforeValidator(comma_separated)] | None = option(
        None, "The first and last day that janion uses. By default, all.", metavar="FIRST,LAST", advanced=True
    )
    confidence: float = option(0.95, "The level of the intervals.", ge=0.5, le=0.999, advanced=True)

    @property
    def interval_header(self) -> str:
        """The heading for a column of limits."""
        return f"{self.confidence * 100:g}% interval"


class Settings(EstimatorSettings):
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
        label="Border width W_b for strip (metres, or a rule)",
    )
    perimeter: Any = source(
        "outline",
        "The outline through the outer stations, their convex hull, or a layer that you drew.",
        "polygons",
        keywords=("outline", "convex"),
        advanced=True,
    )
    model: Annotated[list[str], BeforeValidator(as_list), AfterValidator(_readable)] = option(
        [],
        'A secr formula, such as "D ~ habitat" or "g0 ~ b". Several for one parameter are compared by AICc.',
        metavar="FORMULA",
        label="SECR formulas",
    )
    detection: Literal["halfnormal", "exponential", "hazard-halfnormal"] = option(
        "halfnormal", "The shape of secr's detection curve.", advanced=True
    )
    buffer: float | None = option(
        None,
        "How far from the traps secr looks for centres. By default, from the data.",
        metavar="METRES",
        ge=0.1,
        le=limits.DISTANCE_M,
        advanced=True,
    )
    cell_size: float | None = option(
        None,
        "The side of secr's cells. By default, from the data.",
        metavar="METRES",
        ge=0.01,
        le=limits.DISTANCE_M,
        advanced=True,
    )
    joint: bool = option(False, "Fit secr to all sessions at once, and pool their assessment lines.", advanced=True)
    outer_belts: int = option(2, "The belts of stations that inner-square leaves out.", ge=1, le=100, advanced=True)
    fit_lines: int | None = option(
        None,
        "Fit 2 or 3 lines to the catch on assessment lines. By default, 3 only if they fit clearly better.",
        ge=2,
        le=3,
        advanced=True,
    )
    corners: Literal["round", "square"] = option("round", "The corners of the removal zones.", advanced=True)
    residency: Annotated[Literal["1972", "1978"], BeforeValidator(as_text)] = option(
        "1972",
        "A resident has under 60% of its captures on the dense line (1972), or 60% or more on the grid (1978).",
        advanced=True,
    )
    dense_estimator: Literal["daily", "em2"] = option(
        "daily", "The daily estimates that dense-line averages: the 1972 ones, or EM-2.", advanced=True
    )
    dense_interval: Literal["exact", "normal"] = option(
        "exact", "The interval on days when N comes from crossings of the dense line.", advanced=True
    )

    @property
    def reach_m(self) -> float:
        """How far from the traps the user's own choices reach."""
        return max(0.0 if isinstance(self.border, str) else self.border, self.buffer or 0.0)

    @property
    def pools_sessions(self) -> bool:
        """Whether the sessions of a group are analysed together."""
        return self.joint or any(model.names("session") for model in candidates(self.model))
