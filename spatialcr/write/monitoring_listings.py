"""Trends, contrasts and catch rates, as sentences and tables to read."""

from __future__ import annotations

from spatialcr.inference.summary import Summary
from spatialcr.results.rows import CatchRate, Statement
from spatialcr.write.digits import limits, number, ratio_with_limits
from spatialcr.write.listings import Listing
from spatialcr.write.units import Display

_ALL, _MOST_SENTENCES = "all", 12
_RATE = "catch rate"
_AN_INDEX = "A catch rate is an index, and not a density: it also rises and falls with how readily animals are caught."


def _percent(ratio: float) -> str:
    return f"{100 * (ratio - 1):+.1f}"


class MonitoringTables:
    """The tables of one result."""

    def __init__(self, summary: Summary, display: Display) -> None:
        self.summary, self.answers, self.display = summary, summary.monitoring, display

    def statements(self, in_full: bool) -> list[Listing]:
        """Unless they are wanted ``in_full``, many groups have only their whole study's trend, and any contrasts."""
        every = sorted(self.answers.statements, key=lambda one: one.group or "")
        if not in_full and len(every) > _MOST_SENTENCES:
            first: dict[str | None, Statement] = {}
            every = [one for one in every if one.topic == "contrast" or first.setdefault(one.group, one) is one]
        sentences = [f"{one.group}: {one.text}" if one.group else one.text for one in every]
        return [Listing(sentences[0], [], [], notes=tuple(sentences[1:]))] if sentences else []

    def trends(self) -> list[Listing]:
        """As a change in per cent."""
        rows = [
            [
                *(row.group or "", row.of, row.habitat or _ALL, row.region or _ALL, _percent(row.ratio_per_year)),
                *(f"{_percent(row.lower)} to {_percent(row.upper)}", str(row.years)),
            ]
            for row in self.answers.trends
        ]
        headers = ["Group", "Of", "Habitat", "Region", "% a year", self.display.interval_header, "Years"]
        notes = ["Each interval allows for how far years, periods and grids differ by chance."]
        if any(row.is_seasonal for row in self.answers.trends):
            notes.append("A seasonal curve allows for when in the year each trip was.")
        table = Listing("Trends", headers, rows, notes=tuple(notes))
        return [table.without({"Group": "", "Of": "density", "Habitat": _ALL, "Region": _ALL})] * bool(rows)

    def contrasts(self) -> list[Listing]:
        """Those of habitats, and any that were asked for."""
        rows = [
            [
                row.group or "",
                row.of,
                row.term,
                row.level,
                row.reference,
                *ratio_with_limits(row.ratio, row.lower, row.upper),
            ]
            for row in self.answers.contrasts
        ]
        headers = ["Group", "Of", "Term", "Level", "Reference", "Ratio", self.display.interval_header]
        groups = [row.group for row in self.answers.contrasts if row.term == "habitat" and row.of == "density"]
        captions = dict.fromkeys(self.summary.captions[group] for group in groups)
        notes = ("A ratio of 1 is no difference.", *(f"For habitat: {text[0].lower()}{text[1:]}" for text in captions))
        return [Listing("Contrasts", headers, rows, notes=notes).without({"Group": "", "Of": "density"})] * bool(rows)

    def _catch_table(self, rates: list[CatchRate]) -> list[Listing]:
        labels = self.summary.period_labels
        rows = [
            [
                *(row.group or "", labels.get(row.period or "", row.period or _ALL), row.habitat or _ALL),
                *(number(row.per_100_trap_nights, kind=_RATE), limits(row.lower, row.upper, kind=_RATE)),
            ]
            for row in rates
        ]
        headers = ["Group", "Period", "Habitat", "Per 100 trap nights", self.display.interval_header]
        table = Listing("Catch rates, where there is no density", headers, rows, notes=(_AN_INDEX,))
        return [table.without({"Group": "", "Period": _ALL, "Habitat": _ALL})] * bool(rows)

    def catch_rates(self) -> list[Listing]:
        """In each class and period."""
        return self._catch_table(self.summary.catch_rates)

    def brief_catch_rates(self) -> list[Listing]:
        """Each group's over all its classes and periods."""
        return self._catch_table(
            [row for row in self.summary.catch_rates if row.period is None and row.habitat is None]
        )
