"""The options of the estimators of N."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from pydantic import BeforeValidator, Field

from spatialcr.estimators.catalogue import ESTIMATORS
from spatialcr.options import Options, comma_separated, one_of, option

if TYPE_CHECKING:
    EstimatorName = str
else:
    EstimatorName = one_of(ESTIMATORS)


class IntervalSettings(Options):
    """How sure an interval is."""

    confidence: float = option(0.95, "The level of the intervals.", ge=0.5, le=0.999, advanced=True)

    @property
    def interval_header(self) -> str:
        """The heading for a column of limits."""
        return f"{self.confidence * 100:g}% interval"


class EstimatorSettings(IntervalSettings):
    """What every estimator of N is told."""

    window: Annotated[list[int], Field(min_length=2, max_length=2), BeforeValidator(comma_separated)] | None = option(
        None, "The first and last day that janion uses. By default, all.", metavar="FIRST,LAST", advanced=True
    )
