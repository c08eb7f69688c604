"""Fitting open models, by the search that a closed population has, and ranking them by AICc."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from operator import methodcaller

import numpy as np
from scipy.special import logit

from spatialcr.arrays import Array, reuse_freed_memory
from spatialcr.batch.run import Workers
from spatialcr.errors import refusal
from spatialcr.formula.grammar import sum_of
from spatialcr.geometry.axes import COORDINATES
from spatialcr.progress import Progress
from spatialcr.secr.fitting.blocks import Parts
from spatialcr.secr.fitting.filling import with_open_time
from spatialcr.secr.fitting.masks import MaskRule
from spatialcr.secr.fitting.maximum import LikelihoodFit
from spatialcr.secr.fitting.newton import Maximum
from spatialcr.secr.fitting.objective import DesignRows, Objective, few
from spatialcr.secr.fitting.search import Search, first_beta, first_sigma_m
from spatialcr.secr.fitting.selection import Selection, ranked
from spatialcr.secr.model.covariates import Mixture, Vocabulary, by_term_name
from spatialcr.secr.model.formula import CONSTANT, DETECTION, PARAMETERS
from spatialcr.secr.model.plan import FitPlan
from spatialcr.secr.open.formula import RATES, OpenModel
from spatialcr.secr.open.objective import OpenLikelihood
from spatialcr.secr.open.parts import OpenPart, Sampling
from spatialcr.secr.open.preparing import on_common_traps, pooled, with_one_class_each
from spatialcr.secr.open.separable import MarkedAtLarge, check_separable
from spatialcr.secr.open.terms import OpenTerms
from spatialcr.study.detectors import Detector
from spatialcr.study.names import term_name
from spatialcr.study.series import Series
from spatialcr.study.session import Session
from spatialcr.wording import named

_FIRST_SURVIVAL = 0.6
"""Over the usual interval."""


class OpenFitted(LikelihoodFit):
    """A fitted open model."""

    @property
    def terms(self) -> OpenTerms:
        """The model."""
        assert isinstance(self.density.terms, OpenTerms)
        return self.density.terms

    @cached_property
    def every_series(self) -> list[Series]:
        """The grids of the fit."""
        return [Series(sessions) for part in self.objective.parts.parts for sessions in part.groups]

    @property
    def animals(self) -> int:
        """The number caught, each once."""
        return sum(series.histories.animals for series in self.every_series)

    @property
    def returns(self) -> int:
        """How often an animal was caught again in a later session."""
        return sum(len(series.returns[0]) for series in self.every_series)

    @cached_property
    def marked(self) -> MarkedAtLarge:
        """Which survival rates the recaptures bear on."""
        return MarkedAtLarge(self.every_series, self.terms)

    @cached_property
    def sampling(self) -> dict[str, Sampling]:
        """What it says of each grid's sessions."""
        work = methodcaller("sampling", self.objective.size, self.objective.tiled_for_m, self.beta)
        return {grid: one for found in self.objective.parts.each(work) for grid, one in found.items()}


class _OpenSearch(Search):
    """One open model on some grids."""

    terms: OpenTerms
    surface = OpenLikelihood

    def __init__(
        self, model: OpenModel, every_series: list[Series], plan: FitPlan, progress: Progress, workers: Workers | None
    ) -> None:
        self.every_series, self._pooled = every_series, [pooled(series) for series in every_series]
        rule = MaskRule(plan, first_sigma_m(self._pooled, plan))
        ground = []
        if {*model.names()} & {*COORDINATES}:
            size = rule.coarse(rule.first_sigma_m, rule.first_sigma_m)
            ground = [(session, size.around(session, [])) for session in self._pooled]
        terms = OpenTerms(model, every_series, plan, ground)
        blocks = [series.sessions for series in every_series]
        sessions = [session for block in blocks for session in block]
        super().__init__(sessions, rule, Parts.of(blocks, terms, workers, OpenPart), progress)
        check_separable(every_series, terms)

    def _design_rows(self) -> DesignRows:
        rows, size = super()._design_rows(), len(self.terms.names)
        designs = [self.terms.rate_designs(series) for series in self.every_series if len(series.tag)]
        of_rates = {rate: few(np.vstack([own[rate].in_full(size) for own in designs])) for rate in RATES}
        return replace(rows, rows={**rows.rows, **of_rates})

    def _first_beta(self) -> Array:
        """Detection as if the population were closed, and rates that keep it steady."""
        largest = max(self.sessions, key=lambda session: len(session.animals))
        sessions = self.sessions if len(largest.captures) > len(largest.animals) else self._pooled
        usual = float(np.median(np.concatenate([series.intervals for series in self.every_series])))
        phi = _FIRST_SURVIVAL ** (1 / usual)
        beta = first_beta(sessions, self.rows, self.rule.first_sigma_m)
        beta += self.rows.constant("phi", logit(phi))
        return beta + self.rows.constant("recruitment", 0.0 if self.terms.model.is_by_growth else math.log1p(-phi))

    def _fitted(self, maximum: Maximum, objective: Objective) -> OpenFitted:
        return OpenFitted(**vars(super()._fitted(maximum, objective)))

    def fit(self) -> LikelihoodFit:
        """The maximum, on masks that are fine enough."""
        return self.settled(self.rough(self.parts))


def class_column(models: Sequence[OpenModel], sessions: list[Session]) -> str | None:
    """The column of the captures that the formulas name, if any. Its values are then the classes of animal."""
    vocabulary, of_animals = Vocabulary(sessions, None), by_term_name(sessions[0].animals.covariates)
    others = {*vocabulary.of_whole_sessions(), "time", "habitat"}
    found = [name for model in models for name in model.names(*RATES) if name in of_animals and name not in others]
    for model in models:
        for parameter in DETECTION:
            names = [name for name in model.formula(parameter).names if name.text in of_animals]
            found += [name.text for name in names if vocabulary.scope(parameter, name) == "animal"]
    return next(iter(found), None)


def _check_classes(models: Sequence[OpenModel], sessions: list[Session], plan: FitPlan) -> None:
    vocabulary = Vocabulary(sessions, plan.mixture)
    for model in models:
        if found := [name for (_, name), scope in vocabulary.scopes(model).items() if scope == "animal"]:
            message = (
                f'{named("model")}: detection cannot depend on "{found[0]}" here. An open model takes one column of '
                f'the captures, as classes of animal, and that is "{plan.mixture}". Leave one out.'
            )
            raise refusal("unknown-term", message)


def _with_defaults(models: Sequence[OpenModel], plan: FitPlan) -> Sequence[OpenModel]:
    """With classes and no formula, each class has its own rates and detection."""
    if plan.mixture is None or [*models] != [OpenModel()]:
        return models
    by_class = sum_of(term_name(plan.mixture))
    sigma = by_class if plan.sigma_m is None else CONSTANT
    return [OpenModel(phi=by_class, recruitment=by_class, g0=by_class, sigma=sigma)]


def _prepared(series: Series, models: Sequence[OpenModel], detector: Detector, mixture: Mixture | None) -> Series:
    if detector.fills:
        series = Series([with_open_time(session) for session in series.sessions])
    if mixture is not None:
        series = with_one_class_each(series, mixture)
    return on_common_traps(series, [name for model in models for name in model.names(*PARAMETERS)])


def select(
    models: Sequence[OpenModel], every_series: list[Series], plan: FitPlan, progress: Progress, workers: Workers | None
) -> Selection:
    """Fit each model to all the grids. Raises NoEstimate with the diagnosis if none can be trusted."""
    sessions = [session for series in every_series for session in series.sessions]
    models = _with_defaults(models, plan)
    plan = replace(plan, conditional=True, mixture=plan.mixture or class_column(models, sessions))
    _check_classes(models, sessions, plan)
    mixture = None if plan.mixture is None else Mixture.recorded_in(plan.mixture, sessions)
    every_series = [_prepared(series, models, plan.detector, mixture) for series in every_series]
    reuse_freed_memory()

    def fit(model: OpenModel, share: Progress) -> LikelihoodFit:
        return _OpenSearch(model, every_series, plan, share, workers).fit()

    return ranked(models, fit, progress)
