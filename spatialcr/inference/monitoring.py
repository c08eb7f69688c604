"""A programme's questions for one group: is it declining, and did the treatment work?"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from spatialcr import thresholds
from spatialcr.errors import Finding, NoEstimate, breakdown_as_reason, listing
from spatialcr.inference import statements
from spatialcr.inference.contrasts import Factors, Level, between_habitats, between_levels
from spatialcr.inference.means import Means
from spatialcr.inference.trends import of_the_total, trends, years_of
from spatialcr.inference.units import Unit
from spatialcr.results.rows import Change, Contrast, Measure, Statement, Trend
from spatialcr.study.session import Session
from spatialcr.study.units import units_of


@dataclass(frozen=True)
class Questions:
    """The terms to be contrasted, each as its names, and how to find a name's level in a session of one grid."""

    terms: list[tuple[str, ...]] = field(default_factory=list)
    level_of: Callable[[Session, str], Level] = getattr


@dataclass(kw_only=True)
class Monitoring:
    """The answers for all the groups."""

    trends: list[Trend] = field(default_factory=list)
    contrasts: list[Contrast] = field(default_factory=list)
    statements: list[Statement] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def _add_trends(self, means: Means, when: Mapping[str, float], of: Measure, labels: dict[str, str]) -> None:
        units, group = means.model.units, means.fitted.group
        if len(means.model.periods) < 2:
            return
        rows = trends(units, when, group, of, means.confidence)
        self.trends += rows
        texts = [*map(statements.of_a_trend, rows)]
        if not rows or rows[0].habitat or rows[0].region:
            change = means.from_first_to_last()
            texts.insert(0, statements.without_a_trend(len(years_of(units, when)), change, of, labels))
            if change and _are_in_other_seasons(change, units, when):
                texts[0] += " Those two were at different times of year, so that includes the season."
        elif ratio := of_the_total(units, when, rows[0]):
            texts[0] += " " + statements.of_the_total(ratio)
        if lost := sorted({int(year) for year in when.values() if year == year} - years_of(units, when)):
            texts[0] += f" That leaves out {listing(map(str, lost))}, which gave no {of}."
        self.statements += [Statement(group=group, topic="trend", text=text) for text in texts]

    def _add_term(self, means: Means, factors: Factors[Unit], when: Mapping[str, float], of: Measure) -> None:
        group, units = means.fitted.group, means.model.units
        if lacking := [unit.session for unit in units if unit not in factors.cells]:
            message = (
                f"{':'.join(factors.names)} is blank for session {listing(dict.fromkeys(lacking), quoted=True)}, which "
                "its contrast leaves out. Fill it in."
            )
            self.findings.append(Finding("warning", "contrast-incomplete", message, group=group))
        if not factors.cells:
            return
        rows, findings = between_levels(means.model, factors, when, group, of, means.confidence)
        self.contrasts += rows
        self.findings += findings
        self.statements += [
            Statement(group=group, topic="contrast", text=statements.of_a_contrast(row)) for row in rows
        ]

    def add(
        self, means: Means, sessions: list[Session], questions: Questions, of: Measure, labels: dict[str, str]
    ) -> None:
        """Answer for one group. ``labels`` has what people call the periods. One answer that fails stops no other."""
        when, group = {session.name: session.decimal_year for session in sessions}, means.fitted.group
        try:
            with breakdown_as_reason():
                self._add_trends(means, when, of, labels)
        except NoEstimate as reason:
            self.findings.append(Finding("warning", "no-trend", f"there is no trend. {reason}", group=group))
        of_habitats = between_habitats(means, of)
        self.contrasts += of_habitats
        for names in questions.terms:
            if names == ("habitat",) and of_habitats:
                self.statements += [
                    Statement(group=group, topic="contrast", text=statements.of_a_contrast(row)) for row in of_habitats
                ]
                continue
            try:
                with breakdown_as_reason():
                    self._add_term(means, _factors(names, means.model.units, sessions, questions), when, of)
            except NoEstimate as reason:
                message = f"there is no contrast of {':'.join(names)}. {reason}"
                self.findings.append(Finding("warning", "no-contrast", message, group=group))


def _are_in_other_seasons(change: Change, units: list[Unit], when: Mapping[str, float]) -> bool:
    starts = {unit.period: when[unit.session] for unit in reversed(units)}
    apart = starts[change.period] - starts[change.earlier_period]
    return apart > 0.5 and abs((apart + 0.5) % 1 - 0.5) > thresholds.YEARS_BETWEEN_SEASONS


def _factors(names: tuple[str, ...], units: list[Unit], sessions: list[Session], questions: Questions) -> Factors[Unit]:
    by_grid = {(own.label, own.grid): own for session in sessions for own in units_of(session)}
    cells = {}
    for unit in units:
        of_the_map: dict[str, Level] = {"habitat": unit.habitat, "region": unit.region, "grid": unit.grid}
        session = by_grid[unit.session, unit.grid]
        cell = tuple(of_the_map.get(name) or questions.level_of(session, name) for name in names)
        if all(level == level and level != "" for level in cell):
            cells[unit] = cell
    return Factors(names, cells)
