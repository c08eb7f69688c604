"""Fitting the candidate models, and ranking them by AICc."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from spatialcr.errors import NoEstimate
from spatialcr.progress import Progress, part_of
from spatialcr.secr.fit.fitted import Fitted
from spatialcr.secr.fit.search import FitPlan, fit
from spatialcr.secr.model.covariates import needs_conditional
from spatialcr.secr.model.formula import Model
from spatialcr.study.session import Session


@dataclass(frozen=True)
class Selection:
    """The fits, best first, and the reason for each model that has none."""

    fits: list[Fitted]
    failures: dict[Model, str]

    @property
    def best(self) -> Fitted:
        """The fit with the lowest AICc."""
        return self.fits[0]

    def table(self) -> list[dict[str, Any]]:
        """A row for each model, with its Akaike weight."""
        best = self.fits[0].aicc
        deltas = [0.0 if fitted.aicc == best else fitted.aicc - best for fitted in self.fits]
        total = sum(math.exp(-delta / 2) for delta in deltas)
        rows = [
            {
                "model": str(fitted.terms.model),
                "coefficients": len(fitted.beta),
                "log_likelihood": fitted.log_likelihood,
                "aicc": fitted.aicc,
                "delta_aicc": delta,
                "weight": math.exp(-delta / 2) / total,
            }
            for fitted, delta in zip(self.fits, deltas)
        ]
        return rows + [{"model": str(model), "reason": reason} for model, reason in self.failures.items()]


def select(models: list[Model], sessions: list[Session], plan: FitPlan, progress: Progress) -> Selection:
    """If any model needs the conditional likelihood all get it, so that they can be compared."""
    models = list(dict.fromkeys(model.with_default(sessions[0].landscape.has_classes) for model in models))
    plan = replace(plan, conditional=any(needs_conditional(model, sessions[0]) for model in models))
    if any("session" in model.g0 + model.sigma for model in models):
        sessions = [session for session in sessions if len(session.animals)] or sessions
    fits, failures = [], {}
    for done, model in enumerate(models):
        try:
            fits.append(fit(model, sessions, plan, part_of(progress, done / len(models), (done + 1) / len(models))))
        except NoEstimate as reason:
            if len(models) == 1:
                raise
            failures[model] = str(reason)
    if not fits:
        raise NoEstimate(failures[models[0]])
    return Selection(sorted(fits, key=lambda fitted: (fitted.aicc, len(fitted.beta))), failures)
