"""N over the perimeter's own area (Smith et al. 1975, eq. 2.7)."""

from spatialcr.classic.parts.area import bordered, by_habitat
from spatialcr.classic.parts.survey import Survey
from spatialcr.errors import NoEstimate
from spatialcr.estimators.interval import Value
from spatialcr.inference.sessions import MethodResult

CAUTION = "traps also catch animals from beyond the grid, so this overestimate was 50% to 87% high in simulation."


def fit_session(survey: Survey) -> MethodResult:
    """No border zone. It is no estimate of density, so its interval is just that of N."""
    if survey.perimeter.area == 0:
        raise NoEstimate("The traps stand in a line, which has no area.")
    result, density = bordered(survey, Value.exact(0.0), size=survey.abundance)
    result.description = f"{survey.abundance_sentence} It was divided by the area within the outer stations."
    result.note("overestimate", CAUTION)
    return by_habitat(survey, result, density)
