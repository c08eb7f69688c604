"""Fitting one model: coarse masks to find the maximum, then finer and wider ones until density stands still."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spatialcr.arrays import Array, one_thread
from spatialcr.errors import NoEstimate, listing
from spatialcr.geometry.mask import Mask, MaskTooLarge
from spatialcr.progress import Progress, silent
from spatialcr.secr.fit import start
from spatialcr.secr.fit.fitted import Fitted
from spatialcr.secr.fit.newton import NO_CONVERGENCE, Peak, climb, scaled_spectrum
from spatialcr.secr.likelihood.block import block_of, sharing_traps
from spatialcr.secr.likelihood.total import Likelihood, sigma_range
from spatialcr.secr.model.detection import Kernel
from spatialcr.secr.model.formula import Model
from spatialcr.secr.model.terms import Terms
from spatialcr.study.session import Session

SETTLED = 0.002
"""The mask is good enough when a finer and wider one moves density by less than this."""
_BUFFER_LEVEL = {2: 8.0, 1: 10.0}
_MOST_SEARCHES = 12
_MOST_REFINEMENTS = 5
_LARGEST_SE_OF_LOG_SIGMA = 0.5
_SIGMA_UNKNOWN = (
    "The size of a home range (sigma) cannot be identified: {}. More recaptures, or assessment lines "
    "after removal trapping, would settle it."
)


@dataclass(frozen=True)
class FitPlan:
    """How to fit. A buffer or cell size of None is chosen from the data."""

    kernel: Kernel
    detector: str = "multi"
    conditional: bool = False
    buffer_m: float | None = None
    cell_m: float | None = None


class _Fitter:
    def __init__(self, model: Model, sessions: list[Session], plan: FitPlan, progress: Progress) -> None:
        self.model, self.plan, self.progress, self.steps = model, plan, progress, 0
        self.sessions = sessions
        self.sigma_m = start.first_sigma_m(self.sessions, plan.kernel)
        self.buffer_m, self.is_given = 0.0, sessions[0].landscape.given_mask is not None
        self._masks: dict[tuple[object, ...], Mask] = {}
        self.classes: dict[str, str] = {}
        if "habitat" in model.terms("D") and sessions[0].landscape.has_classes:
            masks = [self._coarse(session, (self.sigma_m,) * 2) for session in sessions]
            self.classes = start.shared_classes(sessions, masks, plan.kernel.reach_m(self.sigma_m, 2) / 2)
        self.terms = Terms(
            model, sessions, classes=self.classes, conditional=plan.conditional, peak_name=plan.kernel.peak_name
        )
        self.blocks = [block_of(group, self.terms, plan.detector) for group in sharing_traps(sessions, self.terms)]

    def _mask(self, session: Session, sigma_m: float, cell_m: float, widening: float = 1.0) -> Mask:
        kernel = self.plan.kernel
        self.buffer_m = self.plan.buffer_m or widening * kernel.reach_m(sigma_m, _BUFFER_LEVEL[kernel.power])
        key = (session.frame.key, session.traps.xy.tobytes(), self.buffer_m, cell_m)
        if key not in self._masks:
            cell_m = cell_m if self.plan.cell_m == cell_m else min(cell_m, self.buffer_m / 2)
            self._masks[key] = session.landscape.mask(session.traps.xy, self.buffer_m, cell_m, self.model.terms("D"))
        return self._masks[key]

    def _coarse(self, session: Session, sigmas_m: tuple[float, float]) -> Mask:
        cell_m = 0.9 * sigmas_m[0] if self.plan.kernel.power == 2 else 1.3 * sigmas_m[0]
        return self._mask(session, sigmas_m[1], cell_m).coarsened(cell_m)

    def _climb(self, masks: list[Mask], beta: Array, leash: tuple[float, float]) -> Peak:
        """Climb until the maximum, or until sigma leaves the range for which the masks were made."""

        def strayed(beta: Array) -> bool:
            self.steps += 1
            self.progress(self.steps / (self.steps + 10), f"secr: {self.model}")
            least_m, most_m = sigma_range(self.blocks, beta)
            return least_m < leash[0] or most_m > leash[1]

        likelihood = Likelihood(self.blocks, masks, self.terms, self.plan.kernel)
        if not self.steps and not self.plan.conditional:
            animals = sum(len(session.animals) for session in self.sessions)
            beta[0] += math.log(animals / max(likelihood.at(beta).expected_animals, 1e-30))
        strayed(beta)
        return climb(likelihood, beta, strayed)

    def _check_sigma(self, sigmas_m: tuple[float, float]) -> None:
        extent_m = max(float(np.hypot(*np.ptp(block.trap_xy, axis=0))) for block in self.blocks)
        if sigmas_m[1] > max(extent_m, 2 * self.sigma_m):
            raise NoEstimate(_SIGMA_UNKNOWN.format("it grows to more than the width of the array"))
        if sigmas_m[0] < self.sigma_m / 8:
            raise NoEstimate(_SIGMA_UNKNOWN.format("it shrinks toward nothing"))

    def search(self) -> tuple[Peak, list[Mask]]:
        """The maximum on coarse masks, which are made again whenever sigma has moved far."""
        beta = start.first_beta(self.sessions, self.terms, self.plan.kernel, self.sigma_m)
        for _ in range(_MOST_SEARCHES):
            sigmas_m = sigma_range(self.blocks, beta)
            self._check_sigma(sigmas_m)
            masks = [self._coarse(block.sessions[0], sigmas_m) for block in self.blocks]
            peak = self._climb(masks, beta, (sigmas_m[0] / 1.45, sigmas_m[1] * 1.45))
            if peak.reached:
                return peak, masks
            beta = peak.beta
        raise NoEstimate(NO_CONVERGENCE)

    def refine(self, beta: Array, round_number: int) -> Fitted:
        """The maximum on the user's mask, or on one that is finer and wider with each round."""
        least_m, most_m = sigma_range(self.blocks, beta)
        cell_m = self.plan.cell_m or 0.55 * least_m * (2 / 3) ** round_number
        masks = [self._mask(block.sessions[0], most_m, cell_m, 1.1 + 0.2 * round_number) for block in self.blocks]
        peak = self._climb(masks, beta, (least_m / 2, most_m * 2))
        if not peak.reached:
            raise NoEstimate(_SIGMA_UNKNOWN.format("it changes with the mask"))
        return self.fitted(peak, masks)

    def fitted(self, peak: Peak, masks: list[Mask]) -> Fitted:
        """The fit at a maximum, if the maximum is a proper one."""
        values, vectors, scale = scaled_spectrum(peak.information)
        if values[0] < 1e-10:
            names = [name for name, part in zip(self.terms.names, vectors[:, 0]) if abs(part) > 0.2]
            raise NoEstimate(
                f"The Hessian is singular: these data cannot determine {listing(names)}. Choose a simpler model."
            )
        covariance = (vectors / values) @ vectors.T * np.outer(scale, scale)
        typical = np.vstack([block.states.sigma_design for block in self.blocks]).mean(axis=0)
        if typical @ covariance @ typical > _LARGEST_SE_OF_LOG_SIGMA**2:
            raise NoEstimate(_SIGMA_UNKNOWN.format("its interval spans more than a factor of seven"))
        return Fitted(
            terms=self.terms,
            kernel=self.plan.kernel,
            detector=self.plan.detector,
            blocks=self.blocks,
            masks=masks,
            classes=self.classes,
            beta=peak.beta,
            covariance=covariance,
            log_likelihood=peak.value,
            buffer_m=None if self.is_given else self.buffer_m,
        )


def _settled(fitter: _Fitter) -> Fitted:
    peak, masks = fitter.search()
    if fitter.is_given or (fitter.plan.buffer_m and fitter.plan.cell_m):
        return fitter.refine(peak.beta, 0)
    fitted = fitter.fitted(peak, masks)
    for round_number in range(_MOST_REFINEMENTS):
        try:
            before, fitted = fitted, fitter.refine(fitted.beta, round_number)
        except MaskTooLarge:
            if not round_number:
                raise
            break
        fitted.mask_change = fitted.change_from(before)
        if fitted.mask_change < SETTLED:
            break
    return fitted


def fit(model: Model, sessions: list[Session], plan: FitPlan, progress: Progress = silent) -> Fitted:
    """Fit a model to some sessions jointly. Raises NoEstimate with the diagnosis if it cannot be trusted."""
    with one_thread(), np.errstate(all="ignore"):
        return _settled(_Fitter(model, sessions, plan, progress))
