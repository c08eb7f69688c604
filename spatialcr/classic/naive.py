"""N over the perimeter's own area (Smith et al. 1975, eq. 2.7)."""

from spatialcr.classic.parts.area import abundance_details, bordered
from spatialcr.classic.parts.survey import Survey
from spatialcr.errors import NoEstimate
from spatialcr.estimators.interval import Value
from spatialcr.study.results import MethodResult


def estimate(survey: Survey) -> MethodResult:
    """Density with no border zone."""
    if survey.perimeter.area == 0:
        raise NoEstimate("The traps stand in a line, which has no area.")
    sampled, density = bordered(survey, "naive", Value.exact(0.0))
    description = f"{survey.abundance_sentence} It was divided by the area within the outer stations."
    return sampled.finish(density, survey.grid, description, **abundance_details(survey))
