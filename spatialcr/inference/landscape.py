"""Maps and totals for the whole landscape, from each group's fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_matrix, vstack

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.geometry.canvas import Canvas
from spatialcr.geometry.reserve import NO_CLASS, Reserve
from spatialcr.inference.sessions import MethodResult
from spatialcr.inference.strata import COORDINATES, Kinds, Ranges, of_classes, with_covariates
from spatialcr.predict import landscape_findings as notes
from spatialcr.predict.kind_densities import KindDensities, kind_densities
from spatialcr.predict.samples import Samples
from spatialcr.results.landscape import DensityMap, Drawn, LandscapeResult
from spatialcr.results.rows import Change, RegionTotal
from spatialcr.study.fit import breakdown_as_reason
from spatialcr.study.names import natural_key
from spatialcr.study.session import Session

Answers = list[tuple[Session, MethodResult | None]]
_LEAST_AREA_HA, _SAME = 1e-6, 1e-9


@dataclass(frozen=True)
class _Rows:
    """The ground of each total: a region, or the whole map as the last; and a class, or all."""

    region: list[int]
    habitat: list[str | None]
    area_ha: csr_matrix  # rows × kinds

    @classmethod
    def of(cls, reserve: Reserve, kinds: Kinds) -> _Rows:
        """Excluded classes are no part of any."""
        is_habitat = ~np.isin(kinds.habitat, [*reserve.excluded])
        rows: list[tuple[int, str | None, csr_matrix]] = []
        of_classes = {
            name: is_habitat & (kinds.habitat == name)
            for name in sorted(reserve.whole.classes, key=natural_key)
            if name != NO_CLASS
        }
        for region, area_ha in enumerate(kinds.area_ha):
            rows.append((region, None, csr_matrix(area_ha * is_habitat)))
            rows += [
                (region, name, csr_matrix(area_ha * own))
                for name, own in of_classes.items()
                if area_ha @ own > _LEAST_AREA_HA
            ]
        regions, habitats, areas_ha = zip(*rows)
        return cls([*regions], [*habitats], csr_matrix(vstack(areas_ha)))


class _Totals:
    """Adds each group's totals, changes and maps to a result."""

    def __init__(self, result: LandscapeResult, kinds: Kinds, confidence: float) -> None:
        self.result, self.reserve, self.kinds, self.confidence = result, result.reserve, kinds, confidence
        self.rows = _Rows.of(self.reserve, kinds)
        self.names = [*(region.name for region in self.reserve.regions), None]

    def _is_of_the_whole_map(self, row: int) -> bool:
        return self.rows.region[row] == len(self.reserve.regions)

    def _totals(
        self, found: KindDensities, group: str | None, period: str, session: str | None
    ) -> Iterator[RegionTotal]:
        area_ha, total = self.rows.area_ha, found.density.summed(self.rows.area_ha)
        counted, unsampled, beyond = (
            area_ha @ own for own in (found.is_known, ~found.is_known, found.is_known & self.kinds.is_beyond)
        )
        for row, numbers in enumerate(zip(total.estimate, *total.with_limits(self.confidence))):
            abundance, se, lower, upper = map(float, numbers) if counted[row] else [None] * 4
            yield RegionTotal(
                region=self.names[self.rows.region[row]],
                group=group,
                period=period,
                session=session,
                habitat=self.rows.habitat[row],
                abundance=abundance,
                se=se,
                lower=lower,
                upper=upper,
                area_ha=float(counted[row]),
                unsampled_ha=float(unsampled[row]),
                extrapolated_ha=float(beyond[row]),
                density_per_ha=None if abundance is None else abundance / float(counted[row]),
            )

    def _add_totals(self, found: KindDensities, group: str | None, period: str, session: str | None) -> None:
        for row, total in enumerate(self._totals(found, group, period, session)):
            if self._is_of_the_whole_map(row) and self.result.drawn:
                self.result.whole_map.append(total)
            if self._is_of_the_whole_map(row) != bool(self.reserve.regions):
                self.result.regions.append(total)

    def _add_changes(self, earlier: KindDensities, later: KindDensities, group: str | None, periods: list[str]) -> None:
        area_ha = csr_matrix(self.rows.area_ha.multiply(earlier.is_known & later.is_known))
        is_wanted = [self._is_of_the_whole_map(row) != bool(self.reserve.regions) for row in range(area_ha.shape[0])]
        rows = np.flatnonzero(
            np.array(is_wanted) & (area_ha @ earlier.density.estimate > 0) & (area_ha @ later.density.estimate > 0)
        )
        then, now = (one.density.summed(area_ha[rows]) for one in (earlier, later))
        for row, ratio, lower, upper in zip(rows, *now.over(then, self.confidence)):
            if abs(ratio - 1) > _SAME or earlier.density.samples.levels_are_free:  # Else the model allows no change.
                change = Change(
                    region=self.names[self.rows.region[row]],
                    group=group,
                    habitat=self.rows.habitat[row],
                    earlier_period=periods[0],
                    period=periods[1],
                    ratio=float(ratio),
                    lower=float(lower),
                    upper=float(upper),
                )
                self.result.changes.append(change)

    def _add_map(self, found: KindDensities, group: str | None, period: str) -> None:
        density, is_excluded = found.density, np.isin(self.kinds.habitat, [*self.reserve.excluded])
        se = np.sqrt(density.variance_of_the_fit() + density.variance_between_grids())
        values = (np.where(is_excluded, 0, np.where(found.is_known, own, np.nan)) for own in (density.estimate, se))
        self.result.maps.append(DensityMap(group=group, period=period, density=next(values), se=next(values)))

    def add(self, samples: Samples) -> None:
        """A period's totals are labelled with its session, if it has only one and the user's model has sessions."""
        group, earlier = samples.visits[0].session.group, None
        for period, members in samples.periods.items():
            found = kind_densities(self.reserve, self.kinds, samples, members, self.confidence)
            if not (samples.differs_by_session and len(members) == 1):
                self._add_totals(found, group, period, None)
            for number in members if samples.differs_by_session else []:
                own = kind_densities(self.reserve, self.kinds, samples, [number], self.confidence)
                self._add_totals(own, group, period, samples.visits[number].session.name)
            if self.result.drawn:
                self._add_map(found, group, period)
            if earlier is not None:
                self._add_changes(earlier[1], found, group, [earlier[0], period])
            earlier = period, found


def _sampled_ranges(every: list[Samples], reserve: Reserve, names: list[str]) -> Ranges:
    """Each covariate's least and greatest value on the ground that was sampled."""
    seen: dict[str, list[Array]] = {}
    for visit in {one.session.traps.xy.tobytes(): one for samples in every for one in samples.visits}.values():
        ground, session = visit.result.whole.ground, visit.session
        cells = session.landscape.over(ground.parts, names)
        xy = reserve.frame.xy_to_ground(cells.xy, session.frame.ground_crs)
        for name, own in {**dict(zip(COORDINATES, xy.T)), **cells.values}.items():
            if name != "habitat":
                seen.setdefault(name, []).append(np.array([own.min(), own.max()]))
    return {name: (float(np.min(own)), float(np.max(own))) for name, own in seen.items()}


def _kinds(reserve: Reserve, every: list[Samples], is_drawn: bool) -> tuple[Kinds, Canvas | None]:
    names = list(dict.fromkeys(name for samples in every for one in samples.visits for name in one.reach.covariates))
    maps = sum(len(samples.periods) for samples in every) if is_drawn else 1
    canvas = (
        reserve.whole.canvas(min(limits.MAP_CELLS, limits.CELLS_IN_ALL_MAPS // maps)) if is_drawn or names else None
    )
    if canvas is None or not names:
        return of_classes(reserve, canvas), canvas
    return with_covariates(reserve, canvas, names, _sampled_ranges(every, reserve, names)), canvas


def landscape_of(reserve: Reserve, answers: Answers, *, is_drawn: bool, confidence: float) -> LandscapeResult:
    """``answers`` has each session's recommended result, if any."""
    result = LandscapeResult(reserve=reserve)
    by_group: dict[str | None, Answers] = {}
    for session, best in answers:
        by_group.setdefault(session.group, []).append((session, best))
    has_classes = reserve.whole.classes != [NO_CLASS]
    every: list[Samples] = []
    try:
        with breakdown_as_reason():
            for group in sorted(by_group, key=lambda group: group or ""):
                usable, findings = notes.usable(by_group[group])
                result.findings += findings
                every += [Samples(usable, has_classes)] if usable else []
            if not every:
                return result
            kinds, canvas = _kinds(reserve, every, is_drawn)
            if is_drawn and canvas is not None and kinds.of_cells is not None:
                result.drawn = Drawn(
                    canvas=canvas,
                    kind=kinds.of_cells,
                    habitat=kinds.habitat,
                    is_beyond=kinds.is_beyond,
                    has_covariates=bool(kinds.values) or bool(kinds.xy.any()),
                )
            totals = _Totals(result, kinds, confidence)
            for samples in every:
                totals.add(samples)
                result.findings += notes.of_a_group(samples, result)
    except NoEstimate as reason:
        return LandscapeResult(reserve=reserve, findings=[notes.no_landscape(str(reason))])
    return replace(result, findings=result.findings + notes.of_the_canvas(result))
