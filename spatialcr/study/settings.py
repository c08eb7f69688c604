"""The options that every method is told."""

from __future__ import annotations

from spatialcr.estimators.settings import IntervalSettings
from spatialcr.options import option


class FitSettings(IntervalSettings):
    """The level of the intervals, and whether sessions are taken together."""

    joint: bool = option(
        False, "Fit secr to all sessions at once, recommend it, and pool their assessment lines.", advanced=True
    )
