"""The density that some fitted models give together, by their Akaike weights. It holds none of the captures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse

from spatialcr.arrays import Array
from spatialcr.geometry.axes import COORDINATES
from spatialcr.geometry.mask import Mask
from spatialcr.inference.estimates import Estimates
from spatialcr.inference.units import Unit
from spatialcr.secr.fitting.maximum import Coefficients
from spatialcr.secr.fitting.selection import Selection
from spatialcr.secr.model.covariates import as_column
from spatialcr.secr.model.density import DensityFormula, LogDensity
from spatialcr.study.session import Session


def averaged(weights: Sequence[float], estimates: Array, variances: Array) -> tuple[Array, Array]:
    """The mean over the first axis, and its standard error (Burnham and Anderson 2004)."""
    if len(weights) == 1:
        return estimates[0], np.sqrt(variances[0])
    mean = np.asarray(weights) @ estimates
    return mean, np.sqrt(np.asarray(weights) @ (variances + (estimates - mean) ** 2))


@dataclass(frozen=True)
class SpatialPredictor:
    """Log density is averaged. Its sources of error are each model's coefficients, each model's difference from the
    mean, and then the count of each session that has a density of its own.
    """

    formulas: Sequence[tuple[float, DensityFormula]]

    @cached_property
    def _cell_names(self) -> list[str]:
        return list(dict.fromkeys(name for _, one in self.formulas for name in one.cell_names))

    @cached_property
    def ground_names(self) -> list[str]:
        """What density depends on that varies over the ground. No map has the grids, so they go with the units."""
        return [name for name in self._cell_names if name != "grid"]

    @cached_property
    def unit_names(self) -> list[str]:
        """What else it depends on."""
        names = [name for _, one in self.formulas for name in one.unit_names]
        own_levels = ["session"] if self._counted else []
        return list(dict.fromkeys([*own_levels, *names, *({"grid"} & {*self._cell_names})]))

    @cached_property
    def _counted(self) -> dict[str, int]:
        """The place of each session's count among the last sources."""
        sessions = dict.fromkeys(name for _, one in self.formulas for name in one.levels or ())
        return {name: place for place, name in enumerate(sessions)}

    @property
    def sources(self) -> int:
        """How many sources of error there are."""
        return sum(len(one.beta) + 1 for _, one in self.formulas) + len(self._counted)

    def knows(self, session: str) -> bool:
        """False for a session that has a density of its own, and caught nothing."""
        return all(one.knows(session) for _, one in self.formulas)

    def combined(self, found: Sequence[LogDensity], session: str | None = None) -> Estimates:
        """The average of what the models found at some places. A mean of sessions has the first one's source."""
        weights = np.array([weight for weight, _ in self.formulas])
        mean, errors = weights @ [one.value for one in found], []
        for (weight, member), one in zip(self.formulas, found):
            errors.append(
                math.sqrt(weight) * np.column_stack([one.gradient @ member.root_of_covariance, one.value - mean])
            )
        shared, places = np.hstack(errors), len(mean)
        columns = np.arange(shared.shape[1])
        if self._counted:
            of_the_count = math.sqrt(weights @ [one.count_variance for one in found])
            shared = np.column_stack([shared, np.full(places, of_the_count)])
            columns = np.append(columns, len(columns) + self._counted.get(session or "", 0))
        entries = (shared.ravel(), np.tile(columns, places), len(columns) * np.arange(places + 1))
        return Estimates.from_logs(mean, sparse.csr_matrix(entries, (places, self.sources)))

    def predict(self, unit: Unit, cells: Mask) -> Estimates:
        """Density per ha at some cells."""
        if not self.knows(unit.session):
            return Estimates.zeros(len(cells), self.sources)
        found = []
        for _, member in self.formulas:
            values = {"grid": np.full(len(cells), unit.covariates.get("grid"), object)}
            if {*member.cell_names} & {*COORDINATES}:
                values.update(member.axes.at(unit.frame, cells.xy))
            of_cells = {
                name: cells.values[name] if name in cells.values else values[name] for name in member.cell_names
            }
            of_unit = {name: as_column([unit.covariates[name]]) for name in member.unit_names}
            member.check_levels(of_cells)
            found.append(member.given(member.level(unit.session), of_unit, of_cells, len(cells), None))
        return self.combined(found, unit.session)


@dataclass(frozen=True)
class ModelAverage(SpatialPredictor):
    """The same with each model whole, for the sessions that were fitted."""

    members: Sequence[tuple[float, Coefficients]]

    @classmethod
    def of(cls, selection: Selection) -> ModelAverage:
        """The best model alone, unless the selection is averaged."""
        members = [(weight, fitted.density) for weight, fitted in selection.members]
        return cls([(weight, member.formula) for weight, member in members], members)

    def with_covariates(self, session: Session, cells: Mask) -> Mask:
        """Some cells around a session's traps, with the covariates of every model."""
        cells = session.landscape.with_covariates(cells, self._cell_names)
        for _, member in self.members:
            member.formula.check_levels(member.terms.covariates.of_cells(session, cells))
        return cells

    def cells_over(self, session: Session, parts: dict[str, shapely.Geometry]) -> Mask:
        """Points that stand for some ground by class."""
        return self.with_covariates(session, session.landscape.over(parts, self._cell_names))

    def means_over(self, session: Session, cells: Mask, animal_class: int | None = None) -> list[LogDensity]:
        """Each model's mean over some cells, moved alike so that their average is the mean of the cells' averages.

        The animals on two pieces of ground then add up to those on both.
        """
        found = [member.at(session, cells, animal_class) for _, member in self.members]
        weights, means = np.array([weight for weight, _ in self.members]), [one.mean(cells.area_ha) for one in found]
        if len(means) == 1 or not all(np.isfinite(mean.value[0]) for mean in means):
            return means
        of_the_cells = np.log(np.average(np.exp(weights @ [one.value for one in found]), weights=cells.area_ha))
        shift = of_the_cells - weights @ [mean.value[0] for mean in means]
        return [replace(mean, value=mean.value + shift) for mean in means]
