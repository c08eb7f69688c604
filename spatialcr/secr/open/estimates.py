"""Each session's rates and density, with their limits, from fitted open models (docs/likelihood.md, eq. 33)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.estimators.interval import Value, poisson_limits, z_for
from spatialcr.secr.fitted import averaged
from spatialcr.secr.model.terms import Design
from spatialcr.secr.open.fit import OpenFit
from spatialcr.secr.open.profile import Profiles
from spatialcr.secr.open.terms import rate_designs
from spatialcr.secr.open.turnover import Turnover
from spatialcr.secr.parameters import lognormal
from spatialcr.study.series import Series

_WIDE_SE, _SE_AT_A_BOUND = 1.5, 8.0
"""On the link scale."""
_NEARLY_NONE, _AS_GOOD_AS_NONE = 0.03, 1e-3
_MOST_RECRUITS_A_HEAD = 100.0
_LARGEST_SE_OF_LOG_AREA = 1.0
_NONE_MARKED = (
    "No marked animal was at large then, so survival cannot be separated from recruitment. Let more sessions or grids "
    "share it, with a simpler formula."
)
_UNDETERMINED = (
    "These data cannot separate this {} from the other parameters: its interval would cover almost any value. "
    "Let more sessions or grids share it, with a simpler formula."
)


@dataclass(frozen=True)
class OnLink:
    """An estimate on its link scale: logit for survival, and else log. It may have limits of its own."""

    link: float
    se: float
    limits: tuple[float, float] | None = None


def _natural(parameter: str, link: float) -> float:
    return float(expit(link)) if parameter == "survival" else math.exp(min(link, 700))


def _natural_se(parameter: str, found: OnLink) -> float:
    estimate = _natural(parameter, found.link)
    return found.se * estimate * (1 - estimate if parameter == "survival" else 1)


def _value(parameter: str, found: OnLink, confidence: float) -> Value:
    """At a bound there is no standard error."""
    estimate = _natural(parameter, found.link)
    if found.limits is not None:
        return Value(estimate, _natural_se(parameter, found) if found.se < _SE_AT_A_BOUND else math.nan, *found.limits)
    if parameter != "survival":
        return lognormal(found.link, found.se, confidence)
    lower, upper = (_natural(parameter, found.link + side * z_for(confidence) * found.se) for side in (-1, 1))
    return Value(estimate, _natural_se(parameter, found), lower, upper)


def combined(parameter: str, weights: list[float], each: list[OnLink], confidence: float) -> Value:
    """The mean of some models' estimates. If one has profile limits, the interval spans every model's."""
    if all(found.limits is None for found in each):
        link, se = averaged(weights, np.array([one.link for one in each]), np.array([one.se**2 for one in each]))
        return _value(parameter, OnLink(float(link), float(se)), confidence)
    values = [_value(parameter, found, confidence) for found in each]
    estimate, se = averaged(weights, *np.array([(value.estimate, value.se**2) for value in values]).T)
    return Value(float(estimate), float(se), min(one.lower for one in values), max(one.upper for one in values))


class GridEstimates:
    """What one model says of one grid. Its methods raise NoEstimate for what the data leave undetermined."""

    def __init__(self, fitted: OpenFit, series: Series, profiles: Profiles, confidence: float) -> None:
        self.fitted, self.series, self._profiles, self._confidence = fitted, series, profiles, confidence
        self.sampling, self._classes = fitted.sampling[series.grid], fitted.terms.covariates.classes
        self._designs = rate_designs(fitted.terms, series)

    def _se(self, gradient: Array) -> float:
        return math.sqrt(max(gradient @ self.fitted.maximum.density.covariance @ gradient, 0))

    def _rate_at(self, beta: Array, parameter: str, interval: int, animal_class: int) -> tuple[float, Array]:
        """A rate's link for one unit of time, and its gradient."""
        row, length = interval * self._classes + min(animal_class, self._classes - 1), self.series.intervals[interval]
        of_phi, of_recruitment = (
            Design(design.matrix[[row]], design.columns).in_full(len(beta)) for design in self._designs.values()
        )
        if parameter == "survival":
            return float(of_phi[0] @ beta), of_phi[0]
        links = (of_phi @ beta)[None], (of_recruitment @ beta)[None]
        turnover = Turnover.of(*links, np.array([length]), self.fitted.terms.model.is_by_growth)
        log_phi, dilution = turnover.log_survival.item() / length, max(turnover.dilution.item() / length, 1e-300)
        if parameter == "growth":
            link, on_dilution = log_phi + dilution, 1.0
        else:
            link, on_dilution = log_phi + dilution + math.log(-math.expm1(-dilution)), -1 / math.expm1(-dilution)
        on_phi, on_recruitment = turnover.by_links(np.array(1 / length), np.array(on_dilution / length))
        return link, (on_phi @ of_phi + on_recruitment @ of_recruitment)[0]

    def _with_limits(self, parameter: str, interval: int, animal_class: int) -> OnLink:
        """Survival or recruitment. One that is poorly known gets the limits of its profile."""
        link, gradient = self._rate_at(self.fitted.beta, parameter, interval, animal_class)
        found, estimate = OnLink(link, self._se(gradient)), _natural(parameter, link)
        if found.se < _WIDE_SE:
            return found
        lower, upper = (
            _natural(parameter, bound if beta is None else self._rate_at(beta, parameter, interval, animal_class)[0])
            for beta, bound in zip(self._profiles.limits(gradient), (-math.inf, math.inf))
        )
        lower = 0.0 if lower < _AS_GOOD_AS_NONE * upper else min(lower, estimate)
        return replace(found, limits=(lower, max(upper, estimate)))

    def _growth(self, interval: int, animal_class: int) -> OnLink:
        """Its SE takes a rate at a bound as known, so its limits gain what that rate's profile has beyond its SE."""
        link, gradient = self._rate_at(self.fitted.beta, "growth", interval, animal_class)
        found = OnLink(link, self._se(gradient))
        parts = {name: self._with_limits(name, interval, animal_class) for name in ("survival", "recruitment")}
        if all(part.limits is None for part in parts.values()):
            return found
        value = _value("growth", found, self._confidence)
        squares = (np.array([value.lower, value.upper]) - value.estimate) ** 2
        for name, part in parts.items():
            if part.limits is not None:
                reach = np.minimum(np.abs(np.array(part.limits) - _natural(name, part.link)), _MOST_RECRUITS_A_HEAD**2)
                squares += np.maximum(reach**2 - (z_for(self._confidence) * _natural_se(name, part)) ** 2, 0)
        below, above = np.sqrt(squares).tolist()
        return replace(found, limits=(max(value.estimate - below, 0.0), value.estimate + above))

    def rate(self, parameter: str, interval: int, animal_class: int) -> OnLink:
        """Survival, recruitment or growth, from one session to the next."""
        if not self.fitted.marked.bear_on(self._rate_at(self.fitted.beta, "survival", interval, animal_class)[1]):
            raise NoEstimate(_NONE_MARKED)
        if parameter == "growth":
            found = self._growth(interval, animal_class)
        else:
            found = self._with_limits(parameter, interval, animal_class)
        value = _value(parameter, found, self._confidence)
        length = min(self.series.intervals[interval], np.median(self.series.intervals))  # The unit must not matter.
        if parameter == "survival":
            is_undetermined = value.lower**length < _NEARLY_NONE and value.upper**length > 1 - _NEARLY_NONE
        else:
            most_growth = value.upper if parameter == "growth" else 1 + value.upper
            is_undetermined = length * math.log(most_growth) > math.log(_MOST_RECRUITS_A_HEAD)
        if is_undetermined:
            raise NoEstimate(_UNDETERMINED.format(parameter))
        return found

    def density(self, session: int, animal_class: int | None) -> OnLink:
        """The session's catch over its effective area, or one class's share of that."""
        sampling, caught = self.sampling, int(self.series.histories.catch[session])
        log_per_animal, gradient = -sampling.log_area_ha[session], -sampling.log_area_gradient[session]
        if animal_class is not None:
            log_per_animal += sampling.log_share[session, animal_class]
            gradient = gradient + sampling.log_share_gradient[session, animal_class]
        if (se := self._se(gradient)) > _LARGEST_SE_OF_LOG_AREA:
            raise NoEstimate(_UNDETERMINED.format("density"))
        if not caught:
            return OnLink(-math.inf, math.inf, (0.0, poisson_limits(0, self._confidence)[1] * math.exp(log_per_animal)))
        return OnLink(math.log(caught) + log_per_animal, math.sqrt(1 / caught + se**2))
