"""The options that steer the classic methods."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from spatialcr import limits
from spatialcr.estimators.settings import EstimatorName, EstimatorSettings
from spatialcr.options import as_text, option
from spatialcr.study.settings import FitSettings

Metres = Annotated[float, Field(ge=0, le=limits.DISTANCE_M)]


class ClassicSettings(FitSettings, EstimatorSettings):
    """Each method reads those that concern it."""

    topic = "The classic methods"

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
