"""What is checked and drawn for a session as a whole, whichever methods ran: its perimeter, closure and N."""

from __future__ import annotations

import numpy as np

from spatialcr.classic.parts.survey import Survey
from spatialcr.errors import Finding
from spatialcr.estimators.catalogue import ESTIMATORS
from spatialcr.estimators.cautions import cautions
from spatialcr.geometry.zones import hectares
from spatialcr.inference.sessions import SessionResult
from spatialcr.results.figures import Plot, PlotSeries, Shape
from spatialcr.study.closure import closure_test_of
from spatialcr.study.session import DENSE_ROLES


def _abundance_findings(survey: Survey) -> list[Finding]:
    """Doubts about the grid's N."""
    found = cautions(survey.abundance, survey.grid.histories())
    effort = survey.grid.effort.sum(axis=0)
    if effort.min() < 0.8 * effort.max() and ESTIMATORS[survey.estimator].daily is None and survey.estimator != "mt":
        found.append(("uneven-effort", "it assumes the same effort on every occasion, and effort differs by over 20%."))
    return [
        Finding("warning", code, f"{survey.estimator}: {message}", made_by=survey.estimator) for code, message in found
    ]


def _abundance_plot(survey: Survey) -> Plot:
    """New animals against those caught before, and the line to the estimate."""
    new, size = survey.grid.histories().new, survey.abundance.estimate
    before = np.cumsum(new) - new
    remaining = np.maximum(size - before, 1e-9)
    p = float(new @ remaining / (remaining @ remaining))
    series = [
        PlotSeries("Occasions", before, new, "points"),
        PlotSeries(f"To N = {size:.0f} ({survey.estimator})", np.array([0, size]), np.array([p * size, 0]), "line"),
    ]
    caption = "With equal catchability in a closed population, the points lie on the line."
    return Plot("catch against cumulative catch", "Animals caught before", "New animals", series, caption)


def _add_closure_test(survey: Survey, result: SessionResult) -> None:
    """A dense line competes with the grid for animals, so there the test takes all the traps."""
    has_dense_line = survey.session.traps.with_role(*DENSE_ROLES).any()
    result.closure = closure_test_of(survey.session if has_dense_line else survey.grid)
    for method in result.methods:
        method.estimates[0].details["closure_test"] = result.closure


def add_diagnostics(survey: Survey, result: SessionResult) -> None:
    """Raises NoEstimate, having added what it could, if the session has no grid or no N."""
    result.shapes.append(Shape("perimeter", survey.perimeter, {"area_ha": hectares(survey.perimeter)}))
    _add_closure_test(survey, result)
    if any(method.rests_on_abundance for method in result.methods):
        result.abundance_findings = _abundance_findings(survey)
    if counting := [method for method in result.methods if "estimator" in method.estimates[0].details]:
        counting[0].plots.insert(0, _abundance_plot(survey))
