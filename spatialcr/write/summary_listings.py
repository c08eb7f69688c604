"""Means, totals, changes and each grid's own density, as tables to read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from spatialcr.inference.summary import Summary
from spatialcr.results.landscape import LandscapeResult
from spatialcr.results.rows import Change, HabitatMean, PeriodMean, RegionTotal
from spatialcr.write.digits import ANIMALS, Cell, limits, number, ratio_with_limits, with_limits
from spatialcr.write.listings import Listing
from spatialcr.write.units import Display

_MOST_ROWS, _MOST_ROWS_BY_PERIOD, _MOST_CLASSES_SIDE_BY_SIDE = 60, 24, 4
_HIGHEST_CV_SHOWN = 2
_WHOLE_MAP, _ALL, _EVERY_PERIOD = "whole map", "all", "every"
_IN_THE_FILES = "The report and the files have every row."


def _ratio(change: Change | None) -> Cell:
    if change is None:
        return ""
    return with_limits(change.ratio, ratio_with_limits(change.ratio, change.lower, change.upper)[1])


def _cv(cv: float | None) -> str:
    """A lognormal CV that is larger rests on a tail that no sample of grids shows."""
    if cv is None:
        return "unknown"
    return f"{cv:.2f}" if cv <= _HIGHEST_CV_SHOWN else f"over {_HIGHEST_CV_SHOWN}"


def _shortened(table: Listing) -> Listing:
    if len(table.rows) <= _MOST_ROWS:
        return table
    return replace(table, cells=table.rows[:_MOST_ROWS]).with_notes(
        f"{len(table.rows) - _MOST_ROWS:,} more rows are left out. {_IN_THE_FILES}"
    )


class SummaryTables:
    """The tables of one result. The brief ones are for a terminal, and put periods side by side."""

    def __init__(self, summary: Summary, display: Display) -> None:
        self.summary, self.display, self.units = summary, display, display.units
        self._landscape: LandscapeResult | None = summary.landscape
        has_regions = self._landscape is not None and bool(self._landscape.reserve.regions)
        is_named = has_regions and self._landscape is not None and self._landscape.reserve.has_named_regions
        self._unnamed = "the region" if has_regions and not is_named else _WHOLE_MAP
        self._changes = {(one.group, one.region, one.habitat, one.given, one.period): one for one in summary.changes}
        self._periods = {row.period for row in summary.period_means}

    def _period(self, name: str) -> str:
        return self.summary.period_labels.get(name, name)

    def _captions(self, groups: Sequence[str | None]) -> tuple[str, ...]:
        """What the intervals hold for, with the groups' names if it is not the same for all."""
        alike: dict[str, list[str]] = {}
        for group in dict.fromkeys(groups):
            alike.setdefault(self.summary.captions[group], []).append(group or "")
        return tuple(text if len(alike) == 1 else f"{', '.join(own)}: {text}" for text, own in alike.items())

    def with_captions(self, tables: list[Listing]) -> list[Listing]:
        """Some tables of means that stand beside totals, each saying what its figures hold for."""
        notes = self._captions([*self.summary.captions])
        if len({row.habitat for row in self.summary.period_means}) > 2:
            notes += (f'Here "{_ALL}" is the mean of the grids. The totals weigh each class by its area.',)
        return [table.with_notes(*notes) for table in tables]

    def _density(self, row: PeriodMean | None) -> Cell:
        if row is None:
            return "no data"
        return with_limits(row.density_per_ha * self.units.hectares, self.units.interval(row.lower, row.upper, row.se))

    def _mean_cells(self, mean: HabitatMean) -> list[Cell]:
        return [
            mean.group or "",
            mean.habitat or _ALL,
            self.units.density(mean.density_per_ha, mean.se),
            self.units.interval(mean.lower, mean.upper, mean.se),
            _cv(mean.between_grids_cv),
            *map(str, (mean.grids, mean.sessions, mean.sessions_without_catch, mean.sessions_left_out)),
        ]

    def habitat_means(self) -> list[Listing]:
        """Those that are withheld are only counted."""
        means, display = self.summary.habitat_means, self.display
        given = [mean for mean in means if mean.density_per_ha is not None]
        headers = ["Group", "Habitat", display.density_header, display.interval_header, "CV between grids"]
        headers += ["Grids", "Sessions", "With no catch", "Left out"]
        notes = [*self._captions([mean.group for mean in given])]
        if withheld := len(means) - len(given):
            notes.append(f"Means withheld, since most of their sessions with a catch have no estimate: {withheld:,}.")
        title = (
            "Mean density across grids" if any(mean.grids != 1 for mean in means) else "Mean density over the sessions"
        )
        table = Listing(title, headers, [*map(self._mean_cells, given)], notes=tuple(notes))
        return [
            table.without({"Group": "", "CV between grids": "unknown", "With no catch": "0", "Left out": "0"})
        ] * bool(means)

    def _means_that_change(self) -> list[PeriodMean]:
        """A formula that gives every period the same density has nothing to show by period."""
        densities: dict[tuple[str | None, str | None], set[float]] = {}
        for row in self.summary.period_means:
            densities.setdefault((row.group, row.habitat), set()).add(round(row.density_per_ha, 9))
        groups = {group for (group, _), own in densities.items() if len(own) > 1}
        return [row for row in self.summary.period_means if row.group in groups]

    def period_means(self) -> list[Listing]:
        """A row for each class in each period."""
        rows = [
            [
                *(row.group or "", self._period(row.period), row.habitat or _ALL),
                self.units.density(row.density_per_ha, row.se),
                self.units.interval(row.lower, row.upper, row.se),
                str(row.grids),
            ]
            for row in self._means_that_change()
        ]
        headers = ["Group", "Period", "Habitat", self.display.density_header, self.display.interval_header, "Grids"]
        return [Listing("Mean density in each period", headers, rows).without({"Group": "", "Habitat": _ALL})] * bool(
            rows
        )

    def brief_period_means(self) -> list[Listing]:
        """Two periods stand side by side with their change. Of more, each is a row, with its classes side by side."""
        means = {(row.group, row.habitat, row.period): row for row in self._means_that_change()}
        periods = list(dict.fromkeys(period for _, _, period in means))
        title = f"Animals per {self.units.name} in each period, with {self.display.level} intervals"

        def change(group: str | None, habitat: str | None, period: str) -> Cell:
            return _ratio(self.summary.changes_of_means.get((group, habitat, period)))

        if len(periods) == 2:
            headers = ["Group", "Habitat", *map(self._period, periods), "Ratio"]
            rows = [
                [group or "", habitat or _ALL, *(self._density(means.get((group, habitat, one))) for one in periods)]
                + [change(group, habitat, periods[1])]
                for group, habitat in dict.fromkeys(key[:2] for key in means)
            ]
        else:
            habitats = list(dict.fromkeys(habitat for _, habitat, _ in means))
            habitats = habitats if 2 < len(habitats) <= _MOST_CLASSES_SIDE_BY_SIDE + 1 else [None]
            headers = [
                "Group",
                "Period",
                *(habitat or _ALL for habitat in habitats),
                "Ratio of all to the period before",
            ]
            rows = [
                [
                    group or "",
                    self._period(period),
                    *(self._density(means.get((group, one, period))) for one in habitats),
                ]
                + [change(group, None, period)]
                for group, period in dict.fromkeys(key[::2] for key in means)
            ]
        if len(rows) > _MOST_ROWS_BY_PERIOD:
            return [Listing("The means in each period, and their changes, are in the report and the files.", [], [])]
        return [Listing(title, headers, rows).without({"Group": "", "Habitat": _ALL, headers[-1]: ""})] * bool(rows)

    def _totals(self) -> list[tuple[RegionTotal, str]]:
        """Each with the name of its ground. Those of single sessions are shown only if there are no others."""
        if self._landscape is None:
            return []
        whole_map = self._landscape.whole_map if self._landscape.reserve.regions else []
        rows = [(row, _WHOLE_MAP) for row in whole_map] + [
            (row, row.region or self._unnamed) for row in self._landscape.regions
        ]
        with_means = {(row.group, row.period) for row, _ in rows if row.session is None}
        rows = [pair for pair in rows if pair[0].session is None or (pair[0].group, pair[0].period) not in with_means]
        return sorted(rows, key=lambda pair: pair[0].group or "")

    def _totals_table(self, totals: list[tuple[RegionTotal, str]]) -> Listing:
        """Totals that the model makes the same in every period are given once."""
        display, alike = self.display, dict[tuple[str, ...], tuple[tuple[Cell, ...], list[str]]]()
        for row, ground in totals:
            cells = (
                *(row.group or "", row.session or "", ground, row.given or "", row.habitat or _ALL),
                number(row.abundance, row.se, ANIMALS) or "unknown",
                limits(row.lower, row.upper, row.se, ANIMALS),
                self.units.density(row.density_per_ha, row.se and row.se / row.area_ha),
                *(self.units.area(area_ha) for area_ha in (row.area_ha, row.unsampled_ha, row.extrapolated_ha)),
            )
            alike.setdefault(tuple(map(str, cells)), (cells, []))[1].append(row.period)
        count = len({row.period for row, _ in totals})
        rows = [
            [cells[0], period, *cells[1:]]
            for cells, own in alike.values()
            for period in ([_EVERY_PERIOD] if len(own) == count else map(self._period, own))
        ]
        headers = ["Group", "Period", "Session", "Region", "Given", "Habitat", "Animals", display.interval_header]
        headers += [display.density_header, display.area_header, "Unsampled", "Extrapolated"]
        idle = {"Group": "", "Period": _EVERY_PERIOD, "Session": "", "Given": "", "Habitat": _ALL}
        table = Listing("Totals", headers, rows, notes=self._captions([row.group for row, _ in totals]))
        return table.without({**idle, "Unsampled": "0.00", "Extrapolated": "0.00"})

    def totals(self) -> list[Listing]:
        """Of the whole map, where it was drawn, and of each region; each with its classes."""
        return [self._totals_table(totals)] if (totals := self._totals()) else []

    def of_the_regions(self, periods: dict[str | None, str]) -> list[Listing]:
        """The total of each named region, for each group in its one of the ``periods``."""
        totals = [(row, ground) for row, ground in self._totals() if row.region and row.habitat is None]
        totals = [(row, ground) for row, ground in totals if row.period == periods.get(row.group)]
        if not totals:
            return []
        table, shown = self._totals_table(totals), {self._period(row.period) for row, _ in totals}
        title = "Each region" + (f", in period {shown.pop()}" if len(shown) == 1 else "")
        return [replace(table, title=title, cells=table.rows)]

    def brief_totals(self) -> list[Listing]:
        """With several periods they have no classes, and two periods stand side by side with their change."""
        totals = self._totals()
        periods = list(dict.fromkeys(row.period for row, _ in totals))
        of_all = [pair for pair in totals if pair[0].habitat is None]
        if len(periods) < 2 and len(totals) <= _MOST_ROWS:
            has_whole_map = any(ground == _WHOLE_MAP for _, ground in totals)
            totals = [
                (row, ground)
                for row, ground in totals
                if row.habitat is None or ground == _WHOLE_MAP or not has_whole_map
            ]
            return [self._totals_table(totals)] if totals else []
        is_plain = not any(row.unsampled_ha or row.extrapolated_ha or row.given or row.session for row, _ in of_all)
        if len(periods) != 2 or not is_plain or not self.summary.changes:
            changes = [row for row in self.summary.changes if row.habitat is None and (row.region or not self._periods)]
            return [_shortened(self._totals_table(of_all)), *map(_shortened, self._changes_table(changes))]
        by_ground: dict[tuple[str | None, str], dict[str, RegionTotal]] = {}
        for row, ground in of_all:
            by_ground.setdefault((row.group, ground), {})[row.period] = row
        rows = []
        for (group, ground), own in by_ground.items():
            row, *_ = own.values()
            animals = [
                with_limits(one.abundance, limits(one.lower, one.upper, one.se, ANIMALS)) if one else ""
                for one in map(own.get, periods)
            ]
            is_its_own = row.region is not None or ground == self._unnamed
            change = self._changes.get((group, row.region, None, None, periods[1])) if is_its_own else None
            rows.append([group or "", ground, self.units.area(row.area_ha), *animals, _ratio(change)])
        headers = ["Group", "Region", self.display.area_header, *map(self._period, periods), "Ratio"]
        title = f"Totals: animals in each period, with {self.display.level} intervals"
        return [_shortened(Listing(title, headers, rows).without({"Group": ""}))]

    def _changes_table(self, changes: list[Change]) -> list[Listing]:
        of_totals = set() if self._landscape is None else {*self._landscape.changes}
        rows = [
            [
                *(row.group or "", row.region or (self._unnamed if row in of_totals else "the grids"), row.given or ""),
                *(row.habitat or _ALL, self._period(row.earlier_period), self._period(row.period)),
                *ratio_with_limits(row.ratio, row.lower, row.upper),
            ]
            for row in changes
        ]
        headers = ["Group", "Region", "Given", "Habitat", "From", "To", "Ratio", self.display.interval_header]
        table = Listing("Change between periods", headers, rows, notes=("A ratio of 1 is no change.",))
        return [table.without({"Group": "", "Region": "the grids", "Given": "", "Habitat": _ALL})] * bool(rows)

    def changes(self) -> list[Listing]:
        """Every change."""
        return self._changes_table(self.summary.changes)

    def variation(self) -> list[Listing]:
        """The random terms."""
        rows = [
            [row.group or "", row.term, f"{row.sd:.2f}", f"{row.lower:.2f} to {row.upper:.2f}"]
            for row in self.summary.variation
        ]
        note = (
            "Each is the standard deviation of a random term in log density, and 0.3 is a typical difference of "
            "about 30%. An SD of 0 means that chance alone explains the catches."
        )
        table = Listing("Variation", ["Group", "Between", "SD", self.display.interval_header], rows, notes=(note,))
        return [table.without({"Group": ""})] * bool(rows)

    def grid_estimates(self) -> list[Listing]:
        """Only where some session has several grids, since the sessions' own rows show them otherwise."""
        estimates = self.summary.grid_estimates
        if len({(row.group, row.session) for row in estimates}) == len(estimates):
            return []
        rows = [
            [
                *(row.group or "", row.grid, self._period(row.period), row.habitat or "", f"{row.animals:,}"),
                *(self.units.density(value, row.se) for value in (row.density_per_ha, row.se)),
                self.units.interval(row.lower, row.upper, row.se),
            ]
            for row in estimates
        ]
        headers = ["Group", "Grid", "Period", "Habitat", "Caught", self.display.density_header, "SE"]
        idle = {"Group": "", "Habitat": "", "Period": str(rows[0][2])}
        return [Listing("Each grid's own density", [*headers, self.display.interval_header], rows).without(idle)]
