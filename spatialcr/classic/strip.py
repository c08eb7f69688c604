"""N over the perimeter's area and a border strip (Smith et al. 1975, eq. 2.8 and 2.9)."""

from typing import Any

from spatialcr.classic.parts.area import abundance_details, bordered
from spatialcr.classic.parts.movement import mmdm
from spatialcr.classic.parts.survey import Survey
from spatialcr.estimators.interval import Value
from spatialcr.study.results import MethodResult


def _width(survey: Survey) -> tuple[Value, str, dict[str, Any]]:
    """W_b, the words for where it came from, and its details."""
    rule = survey.settings.border
    if not isinstance(rule, str):
        return Value.exact(rule), "chosen beforehand", {}
    if rule == "half-spacing":
        return Value.exact(survey.network.spacing_m / 2), "half the trap spacing", {}
    moved = mmdm(survey.grid, survey.settings.confidence)
    details = {"mmdm_m": moved.estimate, "mmdm_se_m": moved.se, "mmdm_animals": moved.details["animals"]}
    words = "the mean maximum distance moved, whose variance enters the interval (Wilson and Anderson 1985)"
    return (moved, words, details) if rule == "mmdm" else (moved.scaled(0.5), f"half {words}", details)


def estimate(survey: Survey) -> MethodResult:
    """Density over the perimeter buffered by W_b."""
    details = abundance_details(survey)
    width, origin, movement = _width(survey)
    sampled, density = bordered(survey, "strip", width)
    without_chance = density.se**2 - density.estimate**2 / survey.abundance.estimate
    details["wilson_anderson_se"] = max(without_chance, 0) ** 0.5
    description = (
        f"{survey.abundance_sentence} It was divided by the area within {width.estimate:.1f} m of the grid "
        f"(Smith et al. 1975), that width being {origin}."
    )
    return sampled.finish(density, survey.grid, description, **details, **movement)
