"""The inner stations' animals over their own area (Smith et al. 1975, eq. 2.11)."""

from spatialcr.classic.parts.area import by_habitat, result_for
from spatialcr.classic.parts.interior import Belts
from spatialcr.classic.parts.survey import Survey
from spatialcr.inference.sessions import MethodResult

CAUTION = "in simulation this method was 2% too high for removal trapping, and 7% for live trapping."


def fit_session(survey: Survey) -> MethodResult:
    """Density with the outer belts left out."""
    outer = survey.settings.outer_belts
    belts = Belts.of(survey, outer + 1)
    result = result_for(survey, belts.inner_area(outer), None)
    density = belts.inner_abundance(outer).scaled(1 / result.area.ground.area_ha)
    result.plots.append(belts.plot(outer))
    result.description = (
        f"The {outer} outer belts of stations were left out, and the animals first caught at the others were "
        f"divided by the area within half a spacing of them (Smith et al. 1975). {survey.abundance_sentence}"
    )
    inner = survey.grid.with_captures((belts.of_animal >= outer)[survey.grid.captures.animal])
    caught = inner.on_traps(belts.of_trap >= outer)
    result.details.update(estimator=survey.estimator, outer_belts=outer, animals_caught=len(inner.animals))
    result.rests_on_abundance = True
    result.note("method-bias", CAUTION, "info")
    return by_habitat(survey, result, density, caught)
