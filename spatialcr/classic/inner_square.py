"""The inner stations' animals over their own area (Smith et al. 1975, eq. 2.11)."""

from spatialcr.classic.parts.area import account_for, by_habitat
from spatialcr.classic.parts.fit import SessionFit
from spatialcr.classic.parts.interior import Belts
from spatialcr.classic.parts.survey import Survey

CAUTION = "in simulation this method was 2% too high for removal trapping, and 7% for live trapping."


def fit_session(survey: Survey) -> SessionFit:
    """Density with the outer belts left out."""
    outer = survey.settings.outer_belts
    belts = Belts.of(survey, outer + 1)
    account = account_for(survey, belts.inner_area(outer), None)
    density = belts.inner_abundance(outer).scaled(1 / account.area.ground.area_ha)
    account.plots.append(belts.plot(outer))
    account.description = (
        f"The {outer} outer belts of stations were left out, and the animals first caught at the others were "
        f"divided by the area within half a spacing of them (Smith et al. 1975). {survey.abundance_sentence}"
    )
    inner = survey.grid.with_captures((belts.of_animal >= outer)[survey.grid.captures.animal])
    caught = inner.on_traps(belts.of_trap >= outer)
    account.details.update(estimator=survey.estimator, outer_belts=outer, animals_caught=len(inner.animals))
    account.rests_on_abundance = True
    account.note("method-bias", CAUTION, "info")
    return by_habitat(survey, account, density, caught)
