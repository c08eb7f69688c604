"""The default analysis as a density method: a group's sessions in, a fit out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatialcr.arrays import one_thread, reuse_freed_memory
from spatialcr.batch.run import Workers
from spatialcr.progress import Progress
from spatialcr.secr.accounts import Accounts
from spatialcr.secr.default.analysis import analyse
from spatialcr.secr.default.checks import findings_of_the_fit
from spatialcr.secr.default.design import hold_one_animal
from spatialcr.secr.default.details import AutoDetails
from spatialcr.secr.effects import effect_plots
from spatialcr.secr.method import NO_TRAP_SET, plan_for, refusing_large_masks, with_traps_set
from spatialcr.secr.prediction import SecrFit
from spatialcr.secr.reach import SecrReach
from spatialcr.secr.settings import SecrSettings
from spatialcr.study.detectors import MULTI_CATCH, SINGLE_CATCH
from spatialcr.study.study import Study


def fit(study: Study, settings: SecrSettings, progress: Progress, workers: Workers | None = None) -> SecrFit:
    """Of the user's choices it takes the curve, the mask and any fixed sigma, but no model."""
    sessions, plan = with_traps_set(study), replace(plan_for(study, settings), mixture=None)
    is_single_catch_inferred = study.detector == MULTI_CATCH and hold_one_animal(sessions)
    if is_single_catch_inferred:
        plan = replace(plan, detector=SINGLE_CATCH)
    reuse_freed_memory()
    with refusing_large_masks(settings), one_thread(), np.errstate(all="ignore"):
        analysed = analyse(sessions, plan, progress, workers)
    selection, contrasts = analysed.selection, analysed.contrasts
    result = SecrFit(
        members=[(weight, fitted.density) for weight, fitted in selection.members],
        confidence=settings.confidence,
        selection=selection if sessions[0].landscape.region is not None else None,
        reach=SecrReach.of(selection, is_the_users_model=False),
        known_classes={session.name: contrasts.known_in(session) for session in sessions} if contrasts else None,
        declined={session.name: NO_TRAP_SET for session in study.sessions if not session.effort.any()},
        own_checks=("not-closed",),
    )
    effects = effect_plots(selection, settings.confidence) if len(sessions) == 1 else []
    details = AutoDetails(analysed, settings, is_single_catch_inferred)
    Accounts(result, replace(study, sessions=analysed.sessions), details, effects).fill()
    result.description = details.shared_description if len(sessions) > 1 else ""
    result.findings = findings_of_the_fit(analysed, list(result.accounts.values()), is_single_catch_inferred)
    return result
