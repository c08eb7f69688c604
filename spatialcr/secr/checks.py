"""Checks of a spatial fit against its data and its assumptions."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import chdtrc

from spatialcr.secr.fit.fitted import Fitted
from spatialcr.secr.fit.search import SETTLED
from spatialcr.secr.fit.select import Selection
from spatialcr.secr.likelihood.total import sigma_range
from spatialcr.study.fit import Account
from spatialcr.study.movement import movers
from spatialcr.study.results import Plot, Series, strict
from spatialcr.study.session import Session
from spatialcr.wording import named

_HIGH_SATURATION = 0.6
_FEW_MOVERS = 5
_LEAST_EXPECTED = 3.0


def _pearson_p(seen: np.ndarray, expected: np.ndarray) -> float | None:
    """Pearson's test, with neighbouring occasions pooled until each expects a few animals."""
    bins, total = np.zeros(len(seen), int), 0.0
    for index in range(1, len(seen)):
        total += expected[index - 1]
        is_full = total >= _LEAST_EXPECTED and expected[index:].sum() >= _LEAST_EXPECTED
        bins[index], total = bins[index - 1] + is_full, 0.0 if is_full else total
    seen, expected = np.bincount(bins, seen), np.bincount(bins, expected)
    return float(chdtrc(len(seen) - 1, ((seen - expected) ** 2 / expected).sum())) if len(seen) > 1 else None


def _check_first_captures(account: Account, session: Session, fitted: Fitted) -> None:
    first = session.captures.occasion[np.unique(session.captures.animal, return_index=True)[1]]
    seen, expected = np.bincount(first, minlength=session.occasions), fitted.density.sessions[session.name].expected_new
    p, nights = _pearson_p(seen, expected), np.arange(1, session.occasions + 1)
    account.details["fit_test"] = strict({"observed": seen, "expected": expected, "p": p})
    series = [Series("Observed", nights, seen, "bars"), Series("Expected", nights, expected, "line")]
    caption = "The model should follow the fall in new animals." + ("" if p is None else f" Chi-squared p = {p:.2g}.")
    account.plots.append(Plot("Check of fit", "Occasion", "Animals caught for the first time", series, caption))
    if p is not None and p < 0.01:
        message = (
            f"new animals were not caught when the model expects (p = {p:.2g}). Nights may differ, or animals may "
            f'learn or arrive: compare "g0 ~ 1", "g0 ~ t" and "g0 ~ b" with {named("model")}.'
        )
        account.note("poor-fit", message)


def _check_saturation(account: Account, session: Session, fitted: Fitted) -> None:
    captures = session.captures.located()
    share = len(np.unique(captures.trap * session.occasions + captures.occasion)) / np.count_nonzero(session.effort)
    account.details["trap_saturation"] = share
    if fitted.detector in ("multi", "single") and share > _HIGH_SATURATION:
        message = (
            f"{share:.0%} of the traps were occupied each night. If a trap holds only one animal, g0 is too low "
            "and contrasts between habitats are flattened. Set more traps at each station."
        )
        account.note("traps-saturated", message)
    elif fitted.detector == "single":
        message = f"single-catch traps were treated as multi-catch; {share:.0%} were occupied, so that matters little."
        account.note("single-catch", message, "info")


def _check_mask(account: Account, session: Session, fitted: Fitted) -> None:
    least_m, most_m = sigma_range(fitted.blocks, fitted.beta)
    needed_m, reach_m = fitted.kernel.reach_m(most_m, 6.0), fitted.buffer_m
    if reach_m is None:
        reach_m = float(cKDTree(fitted.blocks[0].trap_xy).query(fitted.masks[0].xy)[0].max())
    if reach_m < needed_m:
        message = (
            f"the mask reaches {reach_m:.0f} m from the traps, but animals are caught from {needed_m:.0f} m. "
            "Unless there is no habitat beyond it, density is too high: widen it."
        )
        account.note("buffer-too-narrow", message)
    if fitted.masks[0].cell_m > 1.2 * least_m:
        account.note("cells-too-large", f"the cells are wider than sigma, {least_m:.3g} m. Use smaller ones.")
    elif (fitted.mask_change or 0) >= SETTLED:
        account.note("mask-not-settled", f"density still moved by {fitted.mask_change:.1%} on the finest mask.")


def _check_design(account: Account, session: Session, fitted: Fitted) -> None:
    sessions = [one for block in fitted.blocks for one in block.sessions]
    if session.is_removal and not session.traps.with_role("assessment").any():
        message = "removal on one array tells sigma only by the extra catch at its edge, so it rests on even density."
        account.note("removal-only", message)
    elif not session.is_removal and (count := movers(sessions)) < _FEW_MOVERS:
        account.note(
            "few-recaptures", f"sigma rests on {count} animals caught at two places, so density is unreliable."
        )
    if len(sessions) > 1 and "session" not in fitted.terms.model.terms("D") and not fitted.terms.conditional:
        account.note("shared-density", 'the sessions share their density. "D ~ session" gives each its own.', "info")
    if len(account.area.ground.by_class) > 1 and not fitted.terms.in_scope("cell"):
        account.note("shared-density", 'the classes share their density. "D ~ habitat" gives each its own.', "info")
    if session.traps.with_role("assessment").any() and session.effort.all():
        message = "every trap is taken as set on every night. If the lines came later, give each trap's first_occasion."
        account.note("no-periods", message)


def check(account: Account, session: Session, selection: Selection) -> None:
    """Add the plot of fit, and a finding for each check that fails."""
    fitted = selection.best
    for one_check in (_check_first_captures, _check_saturation, _check_mask, _check_design):
        one_check(account, session, fitted)
    for model, reason in selection.failures.items():
        account.note("model-failed", f"{model} was left out of the comparison. {reason}")
