"""Spatially explicit capture-recapture as a density method: a study in, a fit out."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from spatialcr import limits
from spatialcr.batch.run import Workers
from spatialcr.errors import NoEstimate, refusal
from spatialcr.geometry.mask import MaskTooLarge
from spatialcr.progress import Progress
from spatialcr.secr.accounts import Accounts
from spatialcr.secr.bootstrap import bootstrap_test
from spatialcr.secr.details import Details
from spatialcr.secr.effects import effect_plots
from spatialcr.secr.fitting.selection import Selection, select
from spatialcr.secr.model.detection import DETECTION_FUNCTIONS
from spatialcr.secr.model.plan import FitPlan
from spatialcr.secr.prediction import SecrFit
from spatialcr.secr.reach import SecrReach
from spatialcr.secr.settings import SecrSettings, SpatialSettings
from spatialcr.study.session import Session
from spatialcr.study.study import Study
from spatialcr.wording import named

NO_TRAP_SET = "No trap was set."


def with_traps_set(study: Study) -> list[Session]:
    """The sessions in which a trap was set. Raises NoEstimate if there is none."""
    sessions = [session for session in study.sessions if session.effort.any()]
    if not sessions:
        raise NoEstimate(NO_TRAP_SET)
    return sessions


def plan_for(study: Study, settings: SpatialSettings) -> FitPlan:
    """The user's choices, beside the formulas."""
    return FitPlan(
        DETECTION_FUNCTIONS[settings.detection],
        study.detector,
        buffer_m=settings.buffer,
        cell_m=settings.cell_size,
        sigma_m=settings.sigma,
        mixture=settings.mixture,
    )


@contextmanager
def refusing_large_masks(settings: SpatialSettings) -> Iterator[None]:
    """A mask that is too large by the user's own choice is a fault of the input."""
    try:
        yield
    except MaskTooLarge as reason:
        if settings.buffer or settings.cell_size:
            raise refusal("too-large", str(reason)) from None
        raise


def select_model(study: Study, settings: SecrSettings, progress: Progress, workers: Workers | None = None) -> Selection:
    """Fit each of the user's models to all the sessions in which a trap was set."""
    sessions = with_traps_set(study)
    if settings.interval == "profile" and len(sessions) > limits.SECR_PROFILED_SESSIONS:
        message = (
            f"{named('interval', 'profile')} is for a fit of at most {limits.SECR_PROFILED_SESSIONS} sessions, and "
            f"this has {len(sessions):,}. Leave it out, or choose some with {named('session')}."
        )
        raise refusal("too-large", message)
    with refusing_large_masks(settings):
        selection = select(settings.models, sessions, plan_for(study, settings), progress, workers)
    return replace(selection, is_averaged=settings.average and len(selection.fits) > 1)


def fit(study: Study, settings: SecrSettings, progress: Progress, workers: Workers | None = None) -> SecrFit:
    """The model with the lowest AICc, or the models' average, fitted to the study's sessions jointly."""
    selection = select_model(study, settings, progress, workers)
    needs_captures = settings.interval == "profile" or study.sessions[0].landscape.region is not None
    result = SecrFit(
        members=[(weight, fitted.density) for weight, fitted in selection.members],
        confidence=settings.confidence,
        reach=SecrReach.of(selection, is_the_users_model=True),
        has_profile_limits=settings.interval == "profile",
        selection=selection if needs_captures else None,
    )
    details = Details(selection, study.sessions, settings)
    Accounts(result, study, details, effect_plots(selection, settings.confidence)).fill()
    if settings.bootstrap:
        test = bootstrap_test(selection.best, study.sessions, settings.bootstrap)
        for name, account in result.accounts.items():
            if name not in result.at_zero:
                test.add_to(account)
    return result
