"""The chance of showing a decline, as a sentence, a table and a plot."""

from __future__ import annotations

import numpy as np

from spatialcr.results.figures import Plot, PlotSeries
from spatialcr.simulation.power import Power
from spatialcr.write.listings import Listing

_ENOUGH = 0.8


def _grids(count: int) -> str:
    return f"{count} grid{'s' * (count != 1)}"


def _percent(power: float) -> str:
    """No simulation shows that it is certain."""
    return ">99%" if power >= 0.995 else f"{power:.0%}"


def _by_grids(table: list[Power]) -> dict[int, list[Power]]:
    found: dict[int, list[Power]] = {}
    for row in sorted(table, key=lambda row: (row.grids, row.years)):
        found.setdefault(row.grids, []).append(row)
    return found


def power_listings(table: list[Power], decline: float, year_cv: float) -> list[Listing]:
    """``table`` starts with the design in hand."""
    if not table:
        return []
    own, by_grids = table[0], _by_grids(table)
    sentence = (
        f"With {_grids(own.grids)} trapped for {own.years} years, the chance of showing a decline of {decline:.0%} is "
        f"{_percent(own.power)}."
    )
    fall = f"a fall of {1 - (1 - decline) ** (1 / (own.years - 1)):.1%} a year"
    enough = next((row for row in by_grids[own.grids] if row.power >= _ENOUGH), None)
    outlook = (
        f"It is at least {_ENOUGH:.0%} by {enough.years} years, if that goes on as {fall}."
        if enough
        else f"It stays under {_ENOUGH:.0%} for {by_grids[own.grids][-1].years} years."
    )
    conditions = (
        f"All are for {fall}, one trip a year to grids like these, and years that differ by chance with a CV of "
        f"{year_cv:.2g}. A decline is shown when the trend's 95% interval leaves out no change."
    )
    headers = ["Grids", *(f"{row.years} years" for row in by_grids[own.grids])]
    rows = [[str(grids), *(_percent(row.power) for row in cells)] for grids, cells in by_grids.items()]
    return [
        Listing(sentence, [], [], notes=(outlook,) * (own.power < _ENOUGH)),
        Listing("The chance with other numbers of grids and years", headers, rows, notes=(conditions,)),
    ]


def power_plot(table: list[Power]) -> Plot:
    """A line for each number of grids."""
    series = [
        PlotSeries(
            _grids(grids), np.array([row.years for row in own]), np.array([100 * row.power for row in own]), "line"
        )
        for grids, own in _by_grids(table).items()
    ]
    return Plot("The chance of showing the decline", "Years of trapping", "Chance (%)", series)
