"""How density changes with each of its covariates, while the others are held still."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialcr.arrays import Array
from spatialcr.formula.design import Factor, level_name
from spatialcr.geometry.axes import COORDINATES
from spatialcr.inference.estimates import Estimates
from spatialcr.results.figures import Plot, PlotSeries
from spatialcr.secr.fitted import ModelAverage
from spatialcr.secr.fitting.maximum import Coefficients
from spatialcr.secr.fitting.selection import Selection
from spatialcr.secr.model.density import LogDensity, SessionLevel
from spatialcr.wording import figure

_POINTS, _MOST_LEVELS, _MOST_LINES, _MOST_ARRAYS = 50, 30, 6, 50
_WIDEST_LOG_SE = 1.5


@dataclass(frozen=True)
class _Covariate:
    """The values to show, the one at which it is otherwise held, and whether they are a factor's levels."""

    shown: Array
    held: Array
    is_factor: bool


def _covariates(selection: Selection) -> dict[str, _Covariate]:
    """Every covariate of density in any of the models, from its values in the data."""
    sessions = selection.best.sessions
    found = {}
    for _, fitted in selection.members:
        covariates = fitted.terms.covariates
        some = sessions[:: len(sessions) // _MOST_ARRAYS + 1] if covariates.names("cell") else []
        ground = [(session, fitted.mask_of(session)) for session in some]
        variables = [one for parameter in ("D", "pmix") for one in fitted.terms.variables.get(parameter, [])]
        factors = {one.name: one for one in variables if isinstance(one, Factor)}
        for (parameter, name), scope in covariates.scopes.items():
            if parameter not in ("D", "pmix") or name in found:
                continue
            if name in factors:
                levels = np.array(factors[name].levels, object)
                found[name] = _Covariate(levels, levels[:1], is_factor=True)
            else:
                data = covariates.every_value(name, scope, sessions, ground)
                shown = np.linspace(data.min(), data.max(), _POINTS)
                found[name] = _Covariate(shown, data.mean(keepdims=True), is_factor=False)
    return found


def _mean_level(density: Coefficients) -> SessionLevel:
    """That of the mean density of the sessions, where each has its own."""
    levels = list(density.levels.values())
    if not levels:
        return SessionLevel(0.0, np.zeros(len(density.beta)), 0.0)
    each = np.exp([level.log_density for level in levels])
    share = each / each.sum()
    variance = float(share**2 @ [level.count_variance for level in levels])
    return SessionLevel(float(np.log(each.mean())), share @ np.array([level.gradient for level in levels]), variance)


def _density(average: ModelAverage, values: dict[str, Array], is_by_class: bool) -> Estimates:
    """At each row of some values."""
    places = len(next(iter(values.values())))
    if "x" in values and "y" in values:
        values = {**values, "xy": values["x"] * values["y"]}
    values = {**values, **{f"{axis}2": values[axis] ** 2 for axis in "xy" if axis in values}}

    def of(density: Coefficients) -> LogDensity:
        covariates, level, rows = density.terms.covariates, _mean_level(density), []
        mixture = covariates.mixture if is_by_class else None
        for place in range(places):
            row = {name: own[[place]] for name, own in values.items()}
            of_session = {name: row[name] for name in covariates.names("session", "D", "pmix")}
            of_cells = {name: row[name] for name in covariates.names("cell")}
            animal_class = (
                mixture.classes.index(row[mixture.name if mixture.name in row else "h2"][0]) if mixture else None
            )
            rows.append(density.formula.given(level, of_session, of_cells, 1, animal_class))
        value, gradient = np.concatenate([one.value for one in rows]), np.vstack([one.gradient for one in rows])
        return LogDensity(value, gradient, level.count_variance)

    return average.combined([of(density) for _, density in average.members])


def _caption(average: ModelAverage, held: dict[str, Array], series: list[PlotSeries]) -> str:
    is_summed = any(one.terms.sums_sessions and len(one.levels) > 1 for _, one in average.members)
    words = [
        f"{name} at {level_name(value[0]) if value.dtype == object else figure(value[0])}"
        for name, value in held.items()
        if not (name == "session" and is_summed)
    ]
    sentences = [f"With {', '.join(words)}."] if words else []
    if is_summed:
        sentences.append("For the mean of the sessions with a catch.")
    if any(one.lower is not None and np.isnan(one.lower).any() for one in series):
        sentences.append("Where no interval is drawn, it is too wide to show.")
    return " ".join(sentences)


class _Effects:
    def __init__(self, selection: Selection, confidence: float) -> None:
        self.selection, self.confidence, self.covariates = selection, confidence, _covariates(selection)
        self.average = ModelAverage.of(selection)
        self.members = self.average.members
        self.names = list(dict.fromkeys(name for _, one in self.members for name in one.terms.model.names("D")))
        self.classes = {name for _, one in self.members for name in one.terms.covariates.names("class", "D")}

    def is_worth_a_plot(self, name: str) -> bool:
        """Sessions have their own plot, of density through time, and x2 goes with x."""
        own, is_derived = self.covariates[name], name in COORDINATES[2:] and name[0] in self.names
        return name != "session" and not is_derived and (not own.is_factor or 1 < len(own.shown) <= _MOST_LEVELS)

    def _crossed_with(self, name: str) -> str | None:
        """The first factor of few levels that interacts with a covariate."""
        crossings = (term for _, one in self.members for term in one.terms.crossings() if name in term)
        for other in (other for term in crossings for other in term if other != name):
            if self.covariates[other].is_factor and len(self.covariates[other].shown) <= _MOST_LINES:
                return other
        return None

    def _series(self, label: str, name: str, given: dict[str, Array]) -> PlotSeries:
        own = self.covariates[name]
        values = {**{other: one.held for other, one in self.covariates.items()}, **given, name: own.shown}
        values = {other: np.resize(one, len(own.shown)) for other, one in values.items()}
        found = _density(self.average, values, is_by_class=bool(self.classes & {name, *given}))
        density, is_shown = found.value, found.log_se <= _WIDEST_LOG_SE
        lower, upper = (np.where(is_shown, limit, np.nan) for limit in found.limits(self.confidence)[1:])
        if own.is_factor:
            return PlotSeries(label, np.arange(len(density)), density, "points", lower=lower, upper=upper)
        return PlotSeries(label, own.shown, density, "line", lower=lower, upper=upper)

    def plot(self, name: str) -> Plot:
        own, other = self.covariates[name], self._crossed_with(name)
        if other is None:
            series = [self._series("Fitted, with its interval", name, {})]
        else:
            levels = self.covariates[other].shown
            series = [
                self._series(f"{other} {level_name(one)}", name, {other: np.array([one], object)}) for one in levels
            ]
        varied = {name, other, *self.classes, *COORDINATES[2:]}
        held = {one: self.covariates[one].held for one in self.names if one not in varied}
        return Plot(
            title=f"Density by {name}",
            x_label=f"{name}, in SD from the middle of the mask" if name in ("x", "y") else name,
            y_label="Animals per ha",
            series=series,
            caption=_caption(self.average, held, series),
            x_names=tuple(map(level_name, own.shown)) if own.is_factor else (),
        )


def effect_plots(selection: Selection, confidence: float) -> list[Plot]:
    """A plot for each covariate of density."""
    effects = _Effects(selection, confidence)
    return [effects.plot(name) for name in effects.names if effects.is_worth_a_plot(name)]
