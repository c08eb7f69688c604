"""Fitting open models, by the search that a closed population has, and ranking them by AICc."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logit

from spatialcr import thresholds
from spatialcr.arrays import Array, reuse_freed_memory
from spatialcr.batch.run import Workers
from spatialcr.errors import refusal
from spatialcr.formula.grammar import sum_of
from spatialcr.geometry.axes import COORDINATES
from spatialcr.progress import Progress
from spatialcr.secr.fitting.blocks import Part, Parts
from spatialcr.secr.fitting.filling import with_open_time
from spatialcr.secr.fitting.masks import MaskRule, MaskSize
from spatialcr.secr.fitting.maximum import LikelihoodFit
from spatialcr.secr.fitting.objective import few
from spatialcr.secr.fitting.search import Search, first_beta, first_sigma_m
from spatialcr.secr.fitting.selection import Selection, ranked
from spatialcr.secr.likelihood.open import OpenLikelihood, Sampling
from spatialcr.secr.model.covariates import UNKNOWN_CLASS, Mixture, Vocabulary, by_term_name
from spatialcr.secr.model.formula import CONSTANT, DETECTION, PARAMETERS, RATES, STEADY, Model
from spatialcr.secr.model.plan import FitPlan
from spatialcr.secr.model.rates import open_terms, rate_designs
from spatialcr.secr.model.terms import Design
from spatialcr.secr.open.contrasts import Names, class_among, factors_of, replicates_of, with_their_terms
from spatialcr.secr.open.intercepts import with_intercepts
from spatialcr.secr.open.preparing import on_common_traps, pooled, with_one_class_each
from spatialcr.secr.open.screening import MarkedAtLarge, check_separable
from spatialcr.study.detectors import Detector
from spatialcr.study.names import term_name
from spatialcr.study.series import Series
from spatialcr.study.session import Session
from spatialcr.wording import named

_FIRST_SURVIVAL = 0.6
"""Over the usual interval."""


def _sampling_of(part: Part, *, size: MaskSize, sigma_m: float, beta: Array, shifts: Array) -> dict[str, Sampling]:
    return {tiled.grid.series.grid: tiled.sampling(beta, shifts) for tiled in part.tiled(size, sigma_m)}


class OpenFit:
    """What the maximum of an open model's likelihood says of its grids."""

    def __init__(self, maximum: LikelihoodFit) -> None:
        self.maximum, self.terms, self.beta, objective = maximum, maximum.terms, maximum.beta, maximum.objective
        self.every_series = [Series(sessions) for part in objective.parts.parts for sessions in part.groups]
        self.marked = MarkedAtLarge(self.every_series, self.terms)
        self.shifts = np.array([objective.rows.constant(rate, 1.0) for rate in RATES])
        work = partial(
            _sampling_of, size=objective.size, sigma_m=objective.tiled_for_m, beta=self.beta, shifts=self.shifts
        )
        self.sampling = {grid: one for found in objective.parts.each(work) for grid, one in found.items()}


def _starting_values(search: Search, every_series: list[Series], each_pooled: list[Session]) -> Array:
    """Detection as if the population were closed, and rates that keep it steady."""
    largest, rows = max(search.sessions, key=lambda session: len(session.animals)), search.rows
    sessions = search.sessions if len(largest.captures) > len(largest.animals) else each_pooled
    usual = float(np.median(np.concatenate([series.intervals for series in every_series])))
    phi = _FIRST_SURVIVAL ** (1 / usual)
    beta = first_beta(sessions, rows, search.rule.first_sigma_m) + rows.constant("phi", logit(phi))
    return beta + rows.constant("recruitment", 0.0 if search.terms.model.is_by_growth else math.log1p(-phi))


def _fit(
    model: Model,
    replicates: list[Names],
    every_series: list[Series],
    plan: FitPlan,
    progress: Progress,
    workers: Workers | None,
) -> LikelihoodFit:
    """The maximum, on masks that are fine enough."""
    each_pooled = [pooled(series) for series in every_series]
    rule, ground = MaskRule(plan, first_sigma_m(each_pooled, plan)), []
    if {*model.names()} & {*COORDINATES}:
        size = rule.coarse(rule.first_sigma_m, rule.first_sigma_m)
        ground = [(session, size.around(session, [])) for session in each_pooled]
    terms = open_terms(model, every_series, plan, ground, replicates)
    blocks = [series.sessions for series in every_series]
    designs = [rate_designs(terms, series) for series in every_series if len(series.tag)]
    of_rates = {rate: few(np.vstack([own[rate].in_full(len(terms.names)) for own in designs])) for rate in RATES}
    for term in terms.random:  # A step may move the intercepts against the fixed terms, and so move no rate.
        of_intercepts = Design(np.eye(len(term.column)), term.columns).in_full(len(terms.names))
        of_rates[term.rate] = np.vstack([of_rates[term.rate], of_intercepts])
    sessions = [session for block in blocks for session in block]
    search = Search(sessions, rule, Parts.of(blocks, terms, workers, OpenLikelihood), progress, of_rates)
    check_separable(every_series, terms)
    start = _starting_values(search, every_series, each_pooled)
    fitted = with_intercepts(search, start) if terms.random else search.settled(search.rough(search.parts, start=start))
    return replace(fitted, returns=sum(len(series.returns[0]) for series in every_series))


def class_column(models: Sequence[Model], sessions: list[Session]) -> str | None:
    """The column of the captures that the formulas name, if any. Its values are then the classes of animal."""
    vocabulary, of_animals = Vocabulary(sessions, None), by_term_name(sessions[0].animals.covariates)
    others = {*vocabulary.of_whole_sessions(), "time", "habitat"}
    in_rates = [name for model in models for name in [*model.names(*RATES), *model.random_names(*RATES)]]
    found = [name for name in in_rates if name in of_animals and name not in others]
    for model in models:
        for parameter in DETECTION:
            names = [name for name in model.formula(parameter).names if name.text in of_animals]
            found += [name.text for name in names if vocabulary.scope(parameter, name) == "animal"]
    return next(iter(found), None)


def _check_classes(models: Sequence[Model], sessions: list[Session], plan: FitPlan) -> None:
    vocabulary = Vocabulary(sessions, plan.mixture)
    for model in models:
        if found := [name for (_, name), scope in vocabulary.scopes(model).items() if scope == "animal"]:
            message = (
                f'{named("model")}: detection cannot depend on "{found[0]}" here. An open model takes one column of '
                f'the captures, as classes of animal, and that is "{plan.mixture}". Leave one out.'
            )
            raise refusal("unknown-term", message)


def _fewest_recaptures(mixture: Mixture, sessions: list[Session]) -> int:
    """Those within a session, of the class that has the fewest."""
    recaptures = np.zeros(len(mixture.classes))
    for session in sessions:
        known, times = mixture.class_of(session), np.bincount(session.captures.animal, minlength=len(session.animals))
        recaptures += np.bincount(known[known != UNKNOWN_CLASS], times[known != UNKNOWN_CLASS] - 1, len(recaptures))
    return int(recaptures.min())


def _with_defaults(models: Sequence[Model], sessions: list[Session], plan: FitPlan) -> Sequence[Model]:
    """With classes and no formula, each class has its own rates, and its own detection if all have recaptures."""
    if plan.mixture is None or [*models] != [STEADY]:
        return models
    by_class = sum_of(term_name(plan.mixture))
    can_repeat = any(len(session.captures) > len(session.animals) for session in sessions)
    if (
        can_repeat
        and _fewest_recaptures(Mixture.recorded_in(plan.mixture, sessions), sessions) < thresholds.FEWEST_RECAPTURES
    ):
        return [Model(phi=by_class, recruitment=by_class)]
    sigma = by_class if plan.sigma_m is None else CONSTANT
    return [Model(phi=by_class, recruitment=by_class, g0=by_class, sigma=sigma)]


def _prepared(series: Series, models: Sequence[Model], detector: Detector, mixture: Mixture | None) -> Series:
    if detector.fills:
        series = Series([with_open_time(session) for session in series.sessions])
    if mixture is not None:
        series = with_one_class_each(series, mixture)
    return on_common_traps(series, [name for model in models for name in model.names(*PARAMETERS)])


def select(
    models: Sequence[Model],
    contrasts: Sequence[Names],
    every_series: list[Series],
    plan: FitPlan,
    progress: Progress,
    workers: Workers | None,
) -> Selection:
    """Fit each model, with what the contrasts need, to all the grids. Raises NoEstimate if none can be trusted."""
    sessions = [session for series in every_series for session in series.sessions]
    of_a_contrast = class_among(contrasts, sessions)
    plan = replace(plan, conditional=True, mixture=plan.mixture or class_column(models, sessions) or of_a_contrast)
    models = _with_defaults(models, sessions, plan)
    _check_classes(models, sessions, plan)
    mixture = None if plan.mixture is None else Mixture.recorded_in(plan.mixture, sessions)
    factors = [factors_of(names, every_series, mixture) for names in contrasts]
    models, replicates = with_their_terms(models, factors, sessions, plan), replicates_of(factors, mixture)
    every_series = [_prepared(series, models, plan.detector, mixture) for series in every_series]
    reuse_freed_memory()
    return ranked(models, lambda model, share: _fit(model, replicates, every_series, plan, share, workers), progress)
