"""The rows of an open fit: each parameter, for each grid, class and session."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from spatialcr.errors import NoEstimate
from spatialcr.results.document import strict
from spatialcr.results.through_time import RATES, Row, ThroughTime, Withheld
from spatialcr.secr.fitting.selection import Selection
from spatialcr.secr.model.formula import RATES as FORMULAS_OF_RATES
from spatialcr.secr.open.estimates import GridEstimates, OnLink, combined
from spatialcr.secr.open.fit import OpenFit
from spatialcr.secr.open.profile import Profiles
from spatialcr.study.series import Series

_Groups = dict[int | None, str | None]
"""What the rows of each class of animal are called. None is all the classes together."""


def _groups(fits: list[OpenFit], group: str | None) -> tuple[_Groups, _Groups]:
    """The rates are by class if a formula says so. Density is by class too, unless the classes are hidden."""
    together: _Groups = {None: group}
    mixture = next(filter(None, (fitted.terms.covariates.mixture for fitted in fits)), None)
    if mixture is None:
        return together, together
    names = [f"class {name}" if mixture.is_hidden else name for name in mixture.classes]
    by_class: _Groups = {place: name if group is None else f"{group} {name}" for place, name in enumerate(names)}
    in_formulas = {name for fitted in fits for name in fitted.terms.model.names(*FORMULAS_OF_RATES)}
    of_rates = by_class if in_formulas & {mixture.name, "h2"} else together
    return of_rates, together if mixture.is_hidden else {**together, **by_class}


class Rows:
    """Fills a result from the fitted models."""

    def __init__(self, selection: Selection, result: ThroughTime, time_unit: str, confidence: float) -> None:
        self.result, self.time_unit, self.confidence = result, time_unit, confidence
        self.weights = [weight for weight, _ in selection.members]
        self.fits = [OpenFit(fitted) for _, fitted in selection.members]
        self.profiles = [Profiles(fitted.maximum, confidence) for fitted in self.fits]
        self.of_rates, self.of_density = _groups(self.fits, result.group)

    def _add(
        self, parameter: str, series: Series, place: int, group: str | None, of: Sequence[Callable[[], OnLink]]
    ) -> None:
        session = series.sessions[place]
        names: dict[str, Any] = {"parameter": parameter, "grid": series.grid, "session": session.name, "group": group}
        try:
            value = combined(parameter, self.weights, [one() for one in of], self.confidence)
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
        )
        self.result.rows.append(row)

    def add_grid(self, number: int) -> None:
        """A grid's rates, and then its densities."""
        series = self.fits[0].every_series[number]
        each = [
            GridEstimates(fitted, fitted.every_series[number], profiles, self.confidence)
            for fitted, profiles in zip(self.fits, self.profiles)
        ]
        if not len(series.tag) or not len(series.intervals):
            why = "was trapped only once" if len(series.tag) else "caught no animal"
            reason = f"The grid {why}, so it has a density but no rates."
            self.result.withheld.append(Withheld(grid=series.grid, group=self.result.group, reason=reason))
        for parameter in RATES if len(series.tag) else ():
            for animal_class, group in self.of_rates.items():
                for place in range(len(series.intervals)):
                    of_models = [partial(one.rate, parameter, place, animal_class or 0) for one in each]
                    self._add(parameter, series, place, group, of_models)
        for animal_class, group in self.of_density.items():
            for place in range(len(series.sessions)):
                self._add("density", series, place, group, [partial(one.density, place, animal_class) for one in each])
