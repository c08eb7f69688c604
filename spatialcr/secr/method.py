"""Spatially explicit capture-recapture as a density method: a study in, a fit out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatialcr.errors import NoEstimate, refusal
from spatialcr.geometry.mask import MaskTooLarge
from spatialcr.geometry.zones import zone
from spatialcr.progress import Progress
from spatialcr.secr import checks, details
from spatialcr.secr.fit.search import FitPlan
from spatialcr.secr.fit.select import Selection, select
from spatialcr.secr.model.detection import KERNELS
from spatialcr.secr.prediction import SecrFit
from spatialcr.secr.settings import SecrSettings
from spatialcr.study.fit import NO_CATCH, Account
from spatialcr.study.ground import SampledArea
from spatialcr.study.outline import Outline
from spatialcr.study.session import MAIN_ROLES, Session
from spatialcr.study.study import Study


def select_model(study: Study, settings: SecrSettings, progress: Progress) -> Selection:
    """Fit each of the user's models to all the sessions in which a trap was set."""
    sessions = [session for session in study.sessions if session.effort.any()]
    if not sessions:
        raise NoEstimate("No trap was set.")
    plan = FitPlan(KERNELS[settings.detection], study.detector, buffer_m=settings.buffer, cell_m=settings.cell_size)
    try:
        return select(settings.models, sessions, plan, progress)
    except MaskTooLarge as reason:
        if settings.buffer or settings.cell_size:
            raise refusal("too-large", str(reason)) from None
        raise


def _sampled_area(session: Session, area_ha: float) -> SampledArea:
    """The zone around the perimeter that has the effective area. With no grid, all the traps serve as one."""
    landscape = session.landscape
    on_the_map = replace(session, habitat=landscape.habitat)
    if not (session.traps.with_role(*MAIN_ROLES) & session.effort.any(axis=1)).any():
        on_the_map = replace(on_the_map, traps=replace(session.traps, role=np.full(len(session.traps), "grid")))
    outline = Outline(on_the_map, landscape.has_classes)
    width_m = outline.width_for_area(area_ha)
    if width_m is None:
        width_m = outline.widest_m
    return outline.sampled_area(zone(outline.perimeter, width_m), width_m)


def _add_session(result: SecrFit, session: Session, selection: Selection) -> None:
    if session.name not in result.density.sessions:
        raise NoEstimate(NO_CATCH)
    account = Account(
        area=_sampled_area(session, result.density.sessions[session.name].effective_area_ha),
        description=details.description(session, selection, result.confidence),
        summary=details.summary(session, selection.best, result.confidence),
        details=details.details(session, selection, result.confidence),
    )
    if len(session.animals) or "session" not in selection.best.terms.model.terms("D"):
        account.plots.append(details.detection_plot(session, selection.best, result.confidence))
        checks.check(account, session, selection)
    else:
        result.at_zero.add(session.name)
        account.area = replace(account.area, classes=())
        account.note("empty-session", "no animal was caught, so read the upper limit and not the estimate.")
    result.accounts[session.name] = account


def fit(study: Study, settings: SecrSettings, progress: Progress) -> SecrFit:
    """The model with the lowest AICc, fitted to the study's sessions jointly."""
    selection = select_model(study, settings, progress)
    result = SecrFit(density=selection.best.density, confidence=settings.confidence)
    for session in study.sessions:
        with result.declining(session):
            _add_session(result, session, selection)
    return result
