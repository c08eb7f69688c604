"""The border from the fall in catch toward the middle of the grid (Smith et al. 1975, above eq. 2.9)."""

import numpy as np
from scipy.special import bdtrc

from spatialcr.arrays import Array
from spatialcr.classic.parts.area import bordered, by_habitat
from spatialcr.classic.parts.broken_line import BrokenLine, fit_lines
from spatialcr.classic.parts.interior import Belts
from spatialcr.classic.parts.survey import Survey
from spatialcr.errors import NoEstimate
from spatialcr.estimators.interval import Value
from spatialcr.inference.sessions import MethodResult
from spatialcr.results.figures import Plot, PlotSeries

CAUTION = "in simulation this method was 3% too low for removal trapping, and 16% too high for live trapping."
_RESAMPLES = 400
_MOST_BELTS = 40


def _fit(belts: Belts, animals: Array) -> tuple[Array, BrokenLine, Array]:
    """For each row of catches: the cumulative catch per trap, its two lines, and W_b or NaN."""
    rate = (np.cumsum(animals, axis=1) / np.cumsum(belts.traps))[:, :_MOST_BELTS]
    depth_m = belts.depth_m[:_MOST_BELTS]
    lines = fit_lines(depth_m, rate, 2, fewest=2, shared=False)
    width_m = lines.crossings[:, 0]
    levels_off = lines.slopes[:, 0] < np.minimum(lines.slopes[:, 1], 0)
    return rate, lines, np.where(levels_off & (width_m > 0) & (width_m < depth_m[-1]), width_m, np.nan)


def _width(belts: Belts, width_m: float, confidence: float) -> Value:
    """W_b, with limits from Poisson resamples of each belt's catch."""
    resampled = _fit(belts, np.random.default_rng(0).poisson(belts.animals, (_RESAMPLES, len(belts.animals))))[2]
    resampled = np.append(resampled[~np.isnan(resampled)], width_m)
    lower, upper = np.quantile(resampled, [0.5 - confidence / 2, 0.5 + confidence / 2])
    return Value(width_m, float(resampled.std()), min(lower, width_m), max(upper, width_m))


def _plot(belts: Belts, rate: Array, lines: BrokenLine, width_m: float) -> Plot:
    depth_m = belts.depth_m[: len(rate)]
    x = np.array([0, width_m, depth_m[-1]])
    fitted = lines.intercepts[0, [0, 0, 1]] + lines.slopes[0, [0, 0, 1]] * x
    series = [PlotSeries("Belts", depth_m, rate, "points"), PlotSeries("Fitted lines", x, fitted, "line")]
    series.append(PlotSeries(f"Border, {width_m:.1f} m", x[1:2], x[:0], "mark"))
    labels = "Distance in from the edge (m)", "Cumulative animals per trap"
    return Plot("captures by belt", *labels, series, "The border is as wide as the edge effect is deep.")


def fit_session(survey: Survey) -> MethodResult:
    """N over the grid and a border as wide as the distance at which the two lines cross."""
    belts = Belts.of(survey, 4)
    edge_p = float(bdtrc(belts.animals[0] - 1, int(belts.animals.sum()), belts.traps[0] / belts.traps.sum()))
    if edge_p > 0.05:
        raise NoEstimate(f"The outer belt caught no more per trap than the rest (p = {edge_p:.2f}): no edge effect.")
    rate, lines, (width_m,) = _fit(belts, belts.animals[None])
    if np.isnan(width_m):
        raise NoEstimate("The catch does not level off toward the middle, so the two lines give no positive width.")
    width = _width(belts, float(width_m), survey.settings.confidence)
    result, density = bordered(survey, width)
    result.plots.append(_plot(belts, rate[0], lines, width.estimate))
    result.description = (
        f"{survey.abundance_sentence} It was divided by the area within {width_m:.1f} m of the grid, the depth at "
        "which two lines fitted to the cumulative catch per station cross (Smith et al. 1975)."
    )
    result.details.update(border=width.numbers(), edge_effect_p=edge_p)
    result.note("method-bias", CAUTION)
    return by_habitat(survey, result, density)
