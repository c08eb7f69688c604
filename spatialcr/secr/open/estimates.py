"""Each session's rates and density, with their limits, from fitted open models (docs/likelihood.md, eq. 33 and 34)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from spatialcr import thresholds
from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.estimators.determined import (
    Undetermined,
    check_determined,
    check_effective_area,
    se_contradicts_the_interval,
)
from spatialcr.estimators.interval import Value, poisson_limits, z_for
from spatialcr.results.document import strict
from spatialcr.results.through_time import RATES, Row, ThroughTime, TypicalRate, Withheld
from spatialcr.secr.fitted import averaged
from spatialcr.secr.fitting.blocks import Part
from spatialcr.secr.fitting.masks import MaskRule, MaskSize
from spatialcr.secr.fitting.maximum import LikelihoodFit
from spatialcr.secr.fitting.selection import Selection
from spatialcr.secr.likelihood.turnover import Turnover
from spatialcr.secr.model.formula import RATES as FORMULAS_OF_RATES
from spatialcr.secr.model.rates import levels_in_words, rate_designs, with_rates
from spatialcr.secr.model.terms import Design
from spatialcr.secr.open.fit import OpenFit
from spatialcr.secr.parameters import lognormal
from spatialcr.study.series import Series

_REACHES = (1.0, 2.0, 4.0, 6.0, 9.0, 13.0, 18.0)
"""On the link scale."""
_FAR_BELOW = 50.0


def _slopes_of(part: Part, *, size: MaskSize, sigma_m: float, beta: Array) -> list[tuple[float, Array]]:
    slopes = (tiled.grid.at(beta, tiled.grid.catching(beta)) for tiled in part.tiled(size, sigma_m))
    return [(slope.value, slope.gradient) for slope in slopes]


class Profiles:
    """The profile likelihoods of one fit. Only differences matter, so a coarse mask serves."""

    def __init__(self, fitted: LikelihoodFit, confidence: float) -> None:
        self.fitted, self._z = fitted, z_for(confidence)
        self._size = MaskRule(fitted.terms.plan, fitted.sigmas_m[0]).coarse(*fitted.sigmas_m)
        self._found: dict[bytes, list[Array | None]] = {}

    def _at(self, beta: Array) -> tuple[float, Array]:
        work = partial(_slopes_of, size=self._size, sigma_m=self.fitted.sigmas_m[1], beta=beta)
        found = [slope for own in self.fitted.objective.parts.each(work) for slope in own]
        if (precisions := self.fitted.objective.precisions) is not None:
            found.append((-float(precisions @ beta**2) / 2, -precisions * beta))
        return sum(value for value, _ in found), np.sum([gradient for _, gradient in found], axis=0)

    @cached_property
    def _at_the_maximum(self) -> tuple[float, Array]:
        return self._at(self.fitted.beta)

    def _beyond(self, step: Array, of_the_others: Array) -> float:
        """By how many SEs a step is past the limit, once Newton's method has moved the other coefficients."""
        (top, tilt), (value, gradient) = self._at_the_maximum, self._at(self.fitted.beta + step)
        drop = top + tilt @ step - value - (gradient - tilt) @ of_the_others @ (gradient - tilt) / 2
        return (math.sqrt(2 * max(drop, 0)) if math.isfinite(drop) else _FAR_BELOW) - self._z

    def _limit(self, direction: Array, of_the_others: Array) -> Array | None:
        known = {0.0: -self._z}

        def beyond(reach: float) -> float:
            if reach not in known:
                known[reach] = self._beyond(reach * direction, of_the_others)
            return known[reach]

        within = 0.0
        for reach in _REACHES:
            if beyond(reach) > 0:
                return self.fitted.beta + direction * brentq(beyond, within, reach, xtol=1e-5, rtol=0.005)
            within = reach
        return None

    def limits(self, gradient: Array) -> list[Array | None]:
        """The coefficients at the lower and upper limits of what has some gradient. None is for no limit."""
        key = (np.round(gradient / np.abs(gradient).max(), 4) + 0.0).tobytes()
        if key not in self._found:
            covariance = self.fitted.density.covariance
            along = covariance @ gradient
            of_the_others = covariance - np.outer(along, along) / (gradient @ along)
            direction = along / self.fitted.objective.rows.largest_change(along)
            self._found[key] = [self._limit(sign * direction, of_the_others) for sign in (-1, 1)]
        return self._found[key]


_SE_AT_A_BOUND = 8.0
"""On the link scale."""
_AS_GOOD_AS_NONE = 1e-3
_NONE_MARKED = (
    "No marked animal was at large then, so survival cannot be separated from recruitment. Let more sessions or grids "
    "share it, with a simpler formula."
)
_UNDETERMINED = (
    "These data cannot separate this {} from the other parameters: its interval would cover almost any value."
)
_SIMPLER_FORMULA = "Let more sessions or grids share it, with a simpler formula."
_MORE_DATA = "More sessions or more marked animals would tell it."
_FEW_RELEASED = (
    "The data do not determine this {}: only {} marked animals of the class were released before the last session. "
    "Release more, or let the classes share their rates."
)
_FEW_RETURNS = (
    "The data do not determine this {}: survival runs to 1, on only {} captures in a later session. More sessions or "
    "more marked animals would tell it."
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
        value = Value(estimate, _natural_se(parameter, found), *found.limits)
        if estimate < _AS_GOOD_AS_NONE * value.upper:
            return Value(0.0, math.nan, 0.0, value.upper)
        return (
            replace(value, se=math.nan) if found.se >= _SE_AT_A_BOUND or se_contradicts_the_interval(value) else value
        )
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
    """What one model says of one grid. Its methods raise NoEstimate for what the data leave undetermined.

    If it ``is_typical``, its rates leave out the random intercepts.
    """

    def __init__(
        self, fitted: OpenFit, series: Series, profiles: Profiles, confidence: float, is_typical: bool = False
    ) -> None:
        self.fitted, self.series, self._profiles, self._confidence = fitted, series, profiles, confidence
        self.sampling, self._classes = fitted.sampling[series.grid], fitted.terms.covariates.classes
        self._designs = rate_designs(fitted.terms, series, is_typical)
        self._is_fixed = np.arange(len(fitted.beta)) < len(fitted.beta) - sum(
            len(term.column) for term in fitted.terms.random
        )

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
        if min(found.se, self._se(gradient * self._is_fixed)) < thresholds.SE_THAT_NEEDS_A_PROFILE:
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
                reach = np.minimum(
                    np.abs(np.array(part.limits) - _natural(name, part.link)), thresholds.MOST_RECRUITS_A_HEAD**2
                )
                squares += np.maximum(reach**2 - (z_for(self._confidence) * _natural_se(name, part)) ** 2, 0)
        below, above = np.sqrt(squares).tolist()
        return replace(found, limits=(max(value.estimate - below, 0.0), value.estimate + above))

    def rate(self, parameter: str, interval: int, animal_class: int) -> OnLink:
        """Survival, recruitment or growth, from one session to the next."""
        of_survival = self._rate_at(self.fitted.beta, "survival", interval, animal_class)[1]
        if not self.fitted.marked.bear_on(of_survival * self._is_fixed):
            raise NoEstimate(_NONE_MARKED)
        released, returned = self.fitted.marked.of_class(animal_class)
        if released < thresholds.FEWEST_RELEASED and self.fitted.marked.is_by_class:
            raise Undetermined(_FEW_RELEASED.format(parameter, released))
        survival = _value("survival", self._with_limits("survival", interval, animal_class), self._confidence)
        if math.isnan(survival.se) and survival.estimate > 0.5 and returned < thresholds.FEW_RETURNS:
            raise Undetermined(_FEW_RETURNS.format(parameter, returned))
        if parameter == "growth":
            found = self._growth(interval, animal_class)
        else:
            found = self._with_limits(parameter, interval, animal_class)
        length = min(self.series.intervals[interval], np.median(self.series.intervals))  # The unit must not matter.
        # Recruitment and growth rest on survival, so they are withheld with it.
        nearly_none = thresholds.NEARLY_NO_SURVIVAL
        is_undetermined = survival.lower**length < nearly_none and survival.upper**length > 1 - nearly_none
        if parameter != "survival":
            most_growth = _value(parameter, found, self._confidence).upper + (parameter == "recruitment")
            is_undetermined |= length * math.log(most_growth) > math.log(thresholds.MOST_RECRUITS_A_HEAD)
        if is_undetermined:
            is_simplest = not self.fitted.terms.model.names(*FORMULAS_OF_RATES)
            raise Undetermined(f"{_UNDETERMINED.format(parameter)} {_MORE_DATA if is_simplest else _SIMPLER_FORMULA}")
        return found

    def density(self, session: int, animal_class: int | None) -> OnLink:
        """The session's catch over its effective area, or one class's share of that."""
        sampling, caught = self.sampling, int(self.series.histories.catch[session])
        log_per_animal, gradient = -sampling.log_area_ha[session], -sampling.log_area_gradient[session]
        if animal_class is not None:
            log_per_animal += sampling.log_share[session, animal_class]
            gradient = gradient + sampling.log_share_gradient[session, animal_class]
        check_effective_area(se := self._se(gradient))
        if not caught:
            return OnLink(-math.inf, math.inf, (0.0, poisson_limits(0, self._confidence)[1] * math.exp(log_per_animal)))
        return OnLink(math.log(caught) + log_per_animal, math.sqrt(1 / caught + se**2))


_Groups = dict[int | None, str | None]
"""What the rows of each class of animal are called. None is all the classes together."""


def _groups(fits: list[OpenFit], group: str | None) -> tuple[_Groups, _Groups, _Groups]:
    """Those of the rates, of the typical rates and of density.

    The rates are by class if a formula says so. Density is by class too, unless the classes are hidden.
    """
    together: _Groups = {None: group}
    mixture = next(filter(None, (fitted.terms.covariates.mixture for fitted in fits)), None)
    if mixture is None:
        return together, together, together
    names = [f"class {name}" if mixture.is_hidden else name for name in mixture.classes]
    by_class: _Groups = {place: name if group is None else f"{group} {name}" for place, name in enumerate(names)}
    in_formulas = {name for fitted in fits for name in fitted.terms.model.names(*FORMULAS_OF_RATES)}
    in_random_terms = {name for fitted in fits for name in fitted.terms.model.random_names(*FORMULAS_OF_RATES)}
    of_rates, of_typical_rates = (
        by_class if names & {mixture.name, "h2"} else together for names in (in_formulas | in_random_terms, in_formulas)
    )
    return of_rates, of_typical_rates, together if mixture.is_hidden else {**together, **by_class}


class Rows:
    """Fills a result from the fitted models."""

    def __init__(self, selection: Selection, result: ThroughTime, time_unit: str, confidence: float) -> None:
        self.result, self.time_unit, self.confidence = result, time_unit, confidence
        self.weights = [weight for weight, _ in selection.members]
        self.fits = [OpenFit(fitted) for _, fitted in selection.members]
        self.profiles = [Profiles(fitted.maximum, confidence) for fitted in self.fits]
        self.of_rates, self.of_typical_rates, self.of_density = _groups(self.fits, result.group)

    def _combined(self, parameter: str, of: Sequence[Callable[[], OnLink]]) -> Value:
        value = combined(parameter, self.weights, [one() for one in of], self.confidence)
        check_determined(value, f"this {parameter}", may_lack_an_se=True)
        return value

    def _of_each_model(self, number: int, is_typical: bool = False) -> list[GridEstimates]:
        return [
            GridEstimates(fitted, fitted.every_series[number], profiles, self.confidence, is_typical)
            for fitted, profiles in zip(self.fits, self.profiles)
        ]

    def _add(
        self,
        parameter: str,
        series: Series,
        place: int,
        group: str | None,
        of: Sequence[Callable[[], OnLink]],
        given: str | None = None,
    ) -> None:
        session = series.sessions[place]
        names: dict[str, Any] = {"parameter": parameter, "grid": series.grid, "session": session.name, "group": group}
        try:
            value = self._combined(parameter, of)
        except NoEstimate as reason:
            self.result.withheld.append(Withheld(**names, reason=str(reason)))
            return
        is_rate = parameter in RATES
        row = Row(
            **names,
            **strict(value.numbers()),
            time_unit=self.time_unit if is_rate else None,
            interval=float(series.intervals[place]) if is_rate else None,
            period=session.period,
            start_date=session.start_date,
            time=session.time,
            given=given,
        )
        self.result.rows.append(row)

    def _formulas_of(self, parameter: str) -> tuple[str, ...]:
        """Of recruitment and growth, one has a formula, and the other follows from that and survival."""
        of_survival, of_the_other = FORMULAS_OF_RATES
        if parameter == "survival":
            return (of_survival,)
        has_its_own = all(one.terms.model.is_by_growth == (parameter == "growth") for one in self.fits)
        return (of_the_other,) if has_its_own else (of_survival, of_the_other)

    def add_grid(self, number: int) -> None:
        """A grid's rates, and then its densities."""
        series = self.fits[0].every_series[number]
        each = self._of_each_model(number)
        if not len(series.tag) or not len(series.intervals):
            why = "was trapped only once" if len(series.tag) else "caught no animal"
            reason = f"The grid {why}, so it has a density but no rates."
            self.result.withheld.append(Withheld(grid=series.grid, group=self.result.group, reason=reason))
        for parameter in RATES if len(series.tag) and len(series.intervals) else ():
            given = levels_in_words([one.terms for one in self.fits], self._formulas_of(parameter), series)
            for animal_class, group in self.of_rates.items():
                for place in range(len(series.intervals)):
                    of_models = [partial(one.rate, parameter, place, animal_class or 0) for one in each]
                    self._add(parameter, series, place, group, of_models, given[place])
        for animal_class, group in self.of_density.items():
            for place in range(len(series.sessions)):
                self._add("density", series, place, group, [partial(one.density, place, animal_class) for one in each])

    def add_typical_rates(self) -> None:
        """Each rate once for every value of its fixed terms. One that is undetermined is left out."""
        every_terms, seen = [one.terms for one in self.fits], set()
        grids = [(number, series) for number, series in enumerate(self.fits[0].every_series) if with_rates([series])]
        for parameter, (number, series) in product(RATES, grids):
            given = levels_in_words(every_terms, self._formulas_of(parameter), series, with_place=True)
            for (animal_class, group), (place, words) in product(self.of_typical_rates.items(), enumerate(given)):
                if (parameter, group, words) in seen:
                    continue
                seen.add((parameter, group, words))
                each = self._of_each_model(number, is_typical=True)
                with suppress(NoEstimate):
                    value = self._combined(
                        parameter, [partial(one.rate, parameter, place, animal_class or 0) for one in each]
                    )
                    numbers = strict(value.numbers())
                    self.result.typical_rates.append(
                        TypicalRate(parameter=parameter, group=group, given=words, time_unit=self.time_unit, **numbers)
                    )
