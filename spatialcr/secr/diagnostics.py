"""Checks of a spatial fit against its data and its assumptions."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtrc

from spatialcr import thresholds
from spatialcr.estimators.interval import Value
from spatialcr.geometry.zones import M2_PER_HA
from spatialcr.inference.sessions import MethodResult
from spatialcr.results.document import strict
from spatialcr.results.figures import Plot, PlotSeries
from spatialcr.secr.fitting.filling import occupied, own_occupants
from spatialcr.secr.fitting.maximum import LikelihoodFit
from spatialcr.secr.fitting.selection import Selection
from spatialcr.secr.model.terms import GROUND
from spatialcr.study.detectors import Detector
from spatialcr.study.movement import movers
from spatialcr.study.session import Session
from spatialcr.study.study import Study
from spatialcr.wording import named


def _pearson_p(seen: np.ndarray, expected: np.ndarray) -> float | None:
    """Pearson's test, with neighbouring occasions pooled until each expects a few animals."""
    bins, total = np.zeros(len(seen), int), 0.0
    for index in range(1, len(seen)):
        total += expected[index - 1]
        is_full = (
            total >= thresholds.LEAST_EXPECTED_IN_A_BIN and expected[index:].sum() >= thresholds.LEAST_EXPECTED_IN_A_BIN
        )
        bins[index], total = bins[index - 1] + is_full, 0.0 if is_full else total
    seen, expected = np.bincount(bins, seen), np.bincount(bins, expected)
    return float(chdtrc(len(seen) - 1, ((seen - expected) ** 2 / expected).sum())) if len(seen) > 1 else None


def _check_first_captures(result: MethodResult, as_fitted: list[Session], fitted: LikelihoodFit) -> None:
    """A session's grids are added up, each from its own first night."""
    seen, expected = (
        np.zeros(max(one.occasions for one in as_fitted), int),
        np.zeros(max(one.occasions for one in as_fitted)),
    )
    for session in as_fitted:
        first = session.captures.occasion[np.unique(session.captures.animal, return_index=True)[1]]
        seen += np.bincount(first, minlength=len(seen))
        if len(session.animals) or not fitted.terms.sums_sessions:
            expected[: session.occasions] += fitted.sampled.sessions[session.name].expected_new
    p, nights = _pearson_p(seen, expected), np.arange(1, len(seen) + 1)
    result.details["fit_test"] = strict({"observed": seen, "expected": expected, "p": p})
    series = [PlotSeries("Observed", nights, seen, "bars"), PlotSeries("Expected", nights, expected, "line")]
    caption = "The model should follow the fall in new animals." + ("" if p is None else f" Chi-squared p = {p:.2g}.")
    result.plots.append(Plot("Check of fit", "Occasion", "Animals caught for the first time", series, caption))
    if p is not None and p < thresholds.CLEAR_P:
        message = (
            f"new animals were not caught when the model expects (p = {p:.2g}). Nights may differ, or animals may "
            f'learn or arrive: compare "g0 ~ 1", "g0 ~ t" and "g0 ~ b" with {named("model")}.'
        )
        result.note("poor-fit", message)


def _saturation(session: Session, detector: Detector) -> float:
    is_full = occupied(session) if detector.fills else own_occupants(session) > 0
    return float(np.mean(is_full[session.effort > 0]))


def saturation_caution(session: Session, detector: Detector) -> dict[str, str]:
    """A message by its code, if too many traps were full."""
    share = _saturation(session, detector)
    if detector.holds_animals and not detector.fills and share > thresholds.HIGH_SATURATION:
        message = (
            f"{share:.0%} of the traps were occupied each night. If a trap holds only one animal, g0 is too low "
            f"and contrasts between habitats are flattened: give {named('detector', 'single')}."
        )
    elif detector.fills and share > thresholds.HIGHEST_VALIDATED_SATURATION:
        message = (
            f"{share:.0%} of the traps were occupied each night. With so many, the allowance for full traps falls "
            "short, and contrasts between habitats are flattened. Set more traps at each station."
        )
    else:
        return {}
    return {"traps-saturated": message}


def _check_saturation(result: MethodResult, session: Session, detector: Detector) -> None:
    share = result.details["trap_saturation"] = _saturation(session, detector)
    cautions = saturation_caution(session, detector)
    for code, message in cautions.items():
        result.note(code, message)
    if detector.fills and not cautions:
        message = f"{share:.0%} of the traps were occupied each night, and each counts for the part that it was open."
        result.note("single-catch", message, "info")


def _tail_share(session: Session, fitted: LikelihoodFit, detection: dict[str, Value]) -> float:
    """About how much a hazard-rate curve would add to the effective area, on a mask that reached ten times as far."""
    sampling, (peak, sigma, z) = fitted.sampled.sessions[session.name], (one.estimate for one in detection.values())
    inner_m = sampling.mask_reach_m + float(np.ptp(session.traps.xy, axis=0).mean()) / 2
    edges_m = np.geomspace(inner_m, 10 * inner_m, 200)
    hazard = -np.log1p(peak * np.expm1(-((np.sqrt(edges_m[1:] * edges_m[:-1]) / sigma) ** -z)))
    beyond_m2 = -np.expm1(-hazard * session.effort.sum()) @ np.diff(math.pi * edges_m**2)
    return float(beyond_m2 / M2_PER_HA / sampling.effective_area_ha)


def mask_cautions(session: Session, fitted: LikelihoodFit, detection: dict[str, Value]) -> dict[str, str]:
    """Messages by their codes, if a session's mask is too narrow or too coarse."""
    found = {}
    (least_m, most_m), detection_function = fitted.sigmas_m, fitted.terms.plan.detection_function
    reach_m = fitted.sampled.sessions[session.name].mask_reach_m
    if detection_function.has_z and (tail := _tail_share(session, fitted, detection)) > thresholds.LARGEST_TAIL:
        found["buffer-too-narrow"] = (
            f"the hazard-rate curve has a long tail: as fitted, it would add about {tail:.0%} to the effective area "
            f"beyond the mask's {reach_m:.0f} m, so density may depend on its edge. Try a wider {named('buffer')}."
        )
    elif not detection_function.has_z and reach_m < (needed_m := detection_function.reach_m(most_m, 6.0)):
        found["buffer-too-narrow"] = (
            f"the mask reaches {reach_m:.0f} m from the traps, but animals are caught from {needed_m:.0f} m. "
            f"Unless there is no habitat beyond it, density is too high: give a wider {named('buffer')} or mask."
        )
    if fitted.sampled.cell_m > 1.2 * least_m:
        found["cells-too-large"] = f"the cells are wider than sigma, {least_m:.3g} m. Use smaller ones."
    elif (fitted.mask_change or 0) >= thresholds.SETTLED_MASK:
        found["mask-not-settled"] = f"density still moved by {fitted.mask_change:.1%} on the finest mask."
    return found


class Diagnostics:
    """What holds for a whole fit is worked out once, and said of each of its sessions."""

    def __init__(self, selection: Selection, study: Study, is_across_units: bool) -> None:
        self.selection, self.fitted, self._is_across_units = selection, selection.best, is_across_units
        self._movers, self._grids = movers(self.fitted.sessions), len({session.grid for session in study.sessions})

    def _check_sigma(self, result: MethodResult, session: Session) -> None:
        if (sigma_m := self.fitted.terms.plan.sigma_m) is not None:
            message = (
                f"sigma was fixed at {sigma_m:g} m, and the interval takes that as exact. Try the ends of its own "
                "interval too."
            )
            result.note("sigma-fixed", message)
        elif any(one.fixes for one in self.fitted.sessions):
            return
        elif session.is_removal and not session.traps.with_role("assessment").any():
            message = (
                "removal on one array tells sigma only by the extra catch at its edge, so it rests on even density."
            )
            result.note("removal-only", message)
        elif not session.is_removal and self._movers < thresholds.FEW_MOVERS:
            message = (
                f"sigma rests on {self._movers} animals caught at two places, so density is unreliable. If another "
                f"study tells the size of a home range, give {named('sigma')}."
            )
            result.note("few-recaptures", message)

    def _check_model(self, result: MethodResult) -> None:
        every = [fitted.terms for _, fitted in self.selection.members]
        differs = any(terms.sums_sessions or terms.covariates.names("session", "D") for terms in every)
        if len(self.fitted.sessions) > 1 and not differs:
            result.note("shared-density", 'the sessions share their density. "D ~ session" gives each its own.', "info")
        by_class = self._is_across_units or any(terms.names_in(GROUND) for terms in every)
        if len(result.area.ground.by_class) > 1 and not by_class:
            result.note("shared-density", 'the classes share their density. "D ~ habitat" gives each its own.', "info")
        for name in dict.fromkeys(name for terms in every for name in terms.constant_factors()):
            message = f'"{name}" is constant in these data, so it has no effect in the model.'
            remedy = ' To compare clusters of traps, name them in a column "grid".' if name == "grid" else ""
            result.note("constant-covariate", message + remedy)
        if self._grids > 1 and any("Session" in terms.model.names() for terms in every):
            message = (
                '"Session" counts the sessions in the order of their names, across all the grids. For a trend in time, '
                f"give a number for each in {named('session_covariates')}."
            )
            result.note("session-order", message)
        for model, reason in self.selection.failures.items():
            result.note("model-failed", f"{model} was left out of the comparison. {reason}")

    def add_to(
        self, result: MethodResult, session: Session, as_fitted: list[Session], detection: dict[str, Value]
    ) -> None:
        """Add the plot of fit, and a finding for each check that fails."""
        _check_first_captures(result, as_fitted, self.fitted)
        if session.is_trapping:
            _check_saturation(result, session, self.fitted.terms.plan.detector)
        for code, message in mask_cautions(as_fitted[0], self.fitted, detection).items():
            result.note(code, message)
        self._check_sigma(result, session)
        if session.traps.with_role("assessment").any() and session.effort.all():
            message = (
                "every trap is taken as set on every night. If the lines came later, give each trap's first_occasion."
            )
            result.note("no-periods", message)
        self._check_model(result)
