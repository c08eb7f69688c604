"""N over the perimeter's area and a border strip (Smith et al. 1975, eq. 2.8 and 2.9)."""

from typing import Any

from spatialcr.classic.parts.area import bordered, by_habitat
from spatialcr.classic.parts.survey import Survey
from spatialcr.estimators.interval import Value
from spatialcr.inference.sessions import MethodResult
from spatialcr.study.movement import mmdm

CAUTION = "half the distance moved is too narrow a border: in simulation this method was 33% too high."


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


def fit_session(survey: Survey) -> MethodResult:
    """Density over the perimeter buffered by W_b."""
    size = survey.abundance
    width, origin, movement = _width(survey)
    result, density = bordered(survey, width)
    without_chance = density.se**2 - density.estimate**2 / size.estimate
    result.details.update(movement, wilson_anderson_se=max(without_chance, 0) ** 0.5)
    result.description = (
        f"{survey.abundance_sentence} It was divided by the area within {width.estimate:.1f} m of the grid "
        f"(Smith et al. 1975), that width being {origin}."
    )
    if survey.settings.border == "half-mmdm":
        result.note("method-bias", CAUTION)
    return by_habitat(survey, result, density)
