"""The inner stations' animals over their own area (Smith et al. 1975, eq. 2.11)."""

from spatialcr.classic.parts.area import Sampled
from spatialcr.classic.parts.interior import Belts
from spatialcr.classic.parts.survey import Survey
from spatialcr.study.results import MethodResult


def estimate(survey: Survey) -> MethodResult:
    """Density with the outer belts left out."""
    outer = survey.settings.outer_belts
    belts = Belts.of(survey, outer + 1)
    sampled = Sampled(survey, "inner-square", belts.inner_area(outer), None)
    density = belts.inner_abundance(outer).scaled(1 / sampled.area_ha)
    sampled.result.plots.append(belts.plot(outer))
    description = (
        f"The {outer} outer belts of stations were left out, and the animals first caught at the others were "
        f"divided by the area within half a spacing of them (Smith et al. 1975). {survey.abundance_sentence}"
    )
    inner = survey.grid.with_captures((belts.of_animal >= outer)[survey.grid.captures.animal])
    caught = inner.on_traps(belts.of_trap >= outer)
    details = {"estimator": survey.estimator, "outer_belts": outer, "animals_caught": len(inner.animals)}
    return sampled.finish(density, caught, description, **details)
