"""What is checked and drawn for a session's abundance estimate, whichever methods use it."""

from __future__ import annotations

import numpy as np

from spatialcr.classic.parts.survey import Survey, histories_of
from spatialcr.errors import Finding
from spatialcr.estimators.catalogue import ESTIMATORS
from spatialcr.estimators.cautions import cautions
from spatialcr.study.results import Plot, Series


def abundance_findings(survey: Survey) -> list[Finding]:
    """Doubts about the grid's N."""
    found = cautions(survey.abundance, histories_of(survey.grid))
    effort = survey.grid.effort.sum(axis=0)
    if effort.min() < 0.8 * effort.max() and ESTIMATORS[survey.estimator].daily is None and survey.estimator != "mt":
        found.append(("uneven-effort", "it assumes the same effort on every occasion, and effort differs by over 20%."))
    return [Finding("warning", code, f"{survey.estimator}: {message}") for code, message in found]


def abundance_plot(survey: Survey) -> Plot:
    """New animals against those caught before, and the line to the estimate."""
    new, size = histories_of(survey.grid).new, survey.abundance.estimate
    before = np.cumsum(new) - new
    remaining = np.maximum(size - before, 1e-9)
    p = float(new @ remaining / (remaining @ remaining))
    series = [
        Series("Occasions", before, new, "points"),
        Series(f"To N = {size:.0f} ({survey.estimator})", np.array([0, size]), np.array([p * size, 0]), "line"),
    ]
    caption = "With equal catchability in a closed population, the points lie on the line."
    return Plot("catch against cumulative catch", "Animals caught before", "New animals", series, caption)
