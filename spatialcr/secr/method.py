"""Spatially explicit capture-recapture as a density method: a study in, a fit out."""

from __future__ import annotations

from dataclasses import replace

from spatialcr import limits
from spatialcr.batch.run import Workers
from spatialcr.errors import NoEstimate, refusal
from spatialcr.geometry.mask import MaskTooLarge
from spatialcr.progress import Progress
from spatialcr.secr.accounts import Accounts
from spatialcr.secr.fit.select import Selection, select
from spatialcr.secr.model.detection import KERNELS
from spatialcr.secr.model.plan import FitPlan
from spatialcr.secr.prediction import SecrFit
from spatialcr.secr.settings import SecrSettings
from spatialcr.study.study import Study
from spatialcr.wording import named


def select_model(study: Study, settings: SecrSettings, progress: Progress, workers: Workers | None = None) -> Selection:
    """Fit each of the user's models to all the sessions in which a trap was set."""
    sessions = [session for session in study.sessions if session.effort.any()]
    if not sessions:
        raise NoEstimate("No trap was set.")
    if settings.interval == "profile" and len(sessions) > limits.SECR_PROFILED_SESSIONS:
        message = (
            f"{named('interval', 'profile')} is for a fit of at most {limits.SECR_PROFILED_SESSIONS} sessions, and "
            f"this has {len(sessions):,}. Leave it out, or choose some with {named('session')}."
        )
        raise refusal("too-large", message)
    plan = FitPlan(
        KERNELS[settings.detection],
        study.detector,
        buffer_m=settings.buffer,
        cell_m=settings.cell_size,
        sigma_m=settings.sigma,
        mixture=settings.mixture,
    )
    try:
        selection = select(settings.models, sessions, plan, progress, workers)
    except MaskTooLarge as reason:
        if settings.buffer or settings.cell_size:
            raise refusal("too-large", str(reason)) from None
        raise
    return replace(selection, is_averaged=settings.average and len(selection.fits) > 1)


def fit(study: Study, settings: SecrSettings, progress: Progress, workers: Workers | None = None) -> SecrFit:
    """The model with the lowest AICc, or the models' average, fitted to the study's sessions jointly."""
    selection = select_model(study, settings, progress, workers)
    needs_captures = settings.interval == "profile" or study.sessions[0].landscape.region is not None
    result = SecrFit(
        members=[(weight, fitted.density) for weight, fitted in selection.members],
        confidence=settings.confidence,
        has_profile_limits=settings.interval == "profile",
        selection=selection if needs_captures else None,
    )
    accounts = Accounts(result, selection, study, settings)
    for session in study.sessions:
        with result.declining(session):
            result.accounts[session.name] = accounts.of(session)
    return result
