"""The animals that a simulation traps."""

from __future__ import annotations

from typing import Literal

from spatialcr.options import Options, option


class Behaviour(Options):
    """How animals range and how readily they are caught."""

    sigma: float = option(
        20.0,
        "The scale of a home range; 95% of activity is within 2.45 sigma.",
        metavar="METRES",
        ge=0.1,
        le=20_000,
    )
    g0: float = option(0.15, "The chance of capture in one night by a trap at the range's centre.", gt=0, le=0.99)
    removal: bool = option(False, "Remove the animals that are caught, rather than release them.")
    detector: Literal["multi", "single", "proximity", "count"] = option(
        "multi", "Traps that hold several animals, traps that fill up with one, or detectors.", advanced=True
    )
    prebait_nights: int = option(
        0, "Nights for which the baited stations offer a marker before trapping.", ge=0, le=100, advanced=True
    )
