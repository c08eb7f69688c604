"""The chance that a programme shows a decline (docs/simulation.md). Counts alone are simulated.

The grids are alike in design and trapped once a year, so each year's total catch holds all that they say of the trend.
The trend's model then needs only a weighted regression for each SD that the years might have.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from spatialcr import thresholds
from spatialcr.arrays import Array
from spatialcr.estimators.interval import z_for

_PROGRAMMES = 4000
"""Enough for a standard error of under one point."""
_SDS = np.linspace(0.1, 1.45, 20) ** 3
"""The SDs of years that are integrated over, evenly spaced in their cube root as in the mixed model."""
_LOG_PRIORS = 2 / 3 * np.log(_SDS) - _SDS / thresholds.PRIOR_MEAN_OF_AN_SD
_OTHER_GRIDS, _OTHER_YEARS = (1, 2, 4, 8, 16), (4, 6, 8, 10, 15, 20)


@dataclass(frozen=True, kw_only=True)
class Programme:
    """``animals`` is one grid's expected catch in the first year. Each CV is of density."""

    animals: float
    ratio_per_year: float
    year_cv: float
    grid_cv: float
    visit_cv: float


@dataclass(frozen=True)
class Power:
    """The chance that the trend's 95% interval lies wholly below no change."""

    grids: int
    years: int
    power: float


def _factors(cv: float, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Lognormal, with a mean of 1."""
    variance = math.log1p(cv**2)
    return rng.lognormal(-variance / 2, math.sqrt(variance), shape)


def _yearly_catches(programme: Programme, grids: int, years: int, rng: np.random.Generator) -> Array:
    """Programmes × years. The mean of many grids' factors is taken as one factor with the CV of that mean."""
    means = programme.animals * grids * programme.ratio_per_year ** np.arange(years)
    means = means * _factors(programme.grid_cv / math.sqrt(grids), (_PROGRAMMES, 1), rng)
    for cv in (programme.year_cv, programme.visit_cv / math.sqrt(grids)):
        means = means * _factors(cv, (_PROGRAMMES, years), rng)
    return rng.poisson(np.minimum(means, 1e15))


def _shows_a_decline(catches: Array, log_priors: Array) -> Array:
    """For each programme, with the slope's variance averaged over the posterior of the years' SD."""
    logs, time = np.log(catches + 0.5), np.arange(catches.shape[1], dtype=float)
    slopes, variances, log_posteriors = [], [], []
    for sd, log_prior in zip(_SDS, log_priors):
        weights = 1 / (1 / (catches + 0.5) + sd**2)  # programmes × years
        total = weights.sum(axis=1, keepdims=True)
        x, y = (own - (weights * own).sum(axis=1, keepdims=True) / total for own in (time, logs))
        information = (weights * x**2).sum(axis=1)
        slopes.append((weights * x * y).sum(axis=1) / information)
        variances.append(1 / information)
        misfit = (weights * (y - slopes[-1][:, None] * x) ** 2).sum(axis=1)
        of_the_data = (np.log(weights).sum(axis=1) - np.log(total[:, 0] * information) - misfit) / 2
        log_posteriors.append(of_the_data + log_prior)
    posterior = softmax(np.array(log_posteriors), axis=0)  # SDs × programmes
    slope = (posterior * slopes).sum(axis=0)
    se = np.sqrt((posterior * (np.array(variances) + (slopes - slope) ** 2)).sum(axis=0))
    return np.asarray((slope + z_for(0.95) * se < 0) & (catches.sum(axis=1) >= thresholds.FEWEST_ANIMALS_FOR_A_TREND))


def _log_priors_of_a_year(programme: Programme, grids: int, years: int) -> Array:
    """For each SD of a year's total: the years' own prior, with what comparing the grids will have told of the visits.

    One grid cannot tell its visits' variation from the years', so there it counts as theirs.
    """
    if grids == 1:
        return _LOG_PRIORS
    of_a_count = float(np.mean(1 / (programme.animals * programme.ratio_per_year ** np.arange(years) + 0.5)))
    seen, supposed = of_a_count + math.log1p(programme.visit_cv**2), of_a_count + _SDS**2
    of_visits = softmax(_LOG_PRIORS - (grids - 1) * (years - 1) / 2 * (np.log(supposed) + seen / supposed))
    together = np.hypot(_SDS[:, None], _SDS / math.sqrt(grids))  # the years' SDs × the visits'
    nearest = np.abs(np.cbrt(together)[..., None] - np.cbrt(_SDS)).argmin(axis=2)
    return np.log(np.bincount(nearest.ravel(), np.outer(softmax(_LOG_PRIORS), of_visits).ravel(), len(_SDS)) + 1e-300)


def power_of(programme: Programme, grids: int, years: int) -> Power:
    """For one number of grids and years."""
    rng = np.random.default_rng(years)  # Every number of grids meets the same years, so that they compare closely.
    catches = _yearly_catches(programme, grids, years, rng)
    log_priors = _log_priors_of_a_year(programme, grids, years)
    return Power(grids, years, float(_shows_a_decline(catches, log_priors).mean()))


def power_table(programme: Programme, grids: int, years: int) -> list[Power]:
    """The design in hand, and then other numbers of grids and years at the same yearly decline."""
    others = [
        (own, span) for own in sorted({*_OTHER_GRIDS, grids, 2 * grids}) for span in sorted({*_OTHER_YEARS, years})
    ]
    return [power_of(programme, *design) for design in dict.fromkeys([(grids, years), *others])]
