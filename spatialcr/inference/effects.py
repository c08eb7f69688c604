"""Effects on density, such as a slope or a difference between levels (docs/likelihood.md, eq. 46).

They come from the units' catches and effective areas, by the same mixed model as the means, so detection is not fitted
again.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from spatialcr import thresholds
from spatialcr.arrays import Array, one_thread
from spatialcr.geometry.axes import Axes
from spatialcr.inference.across import Names, Strata, sampled_classes
from spatialcr.inference.estimates import Estimates
from spatialcr.inference.mixed import PoissonMixedModel, indicators, is_spanned, root_of
from spatialcr.inference.units import Unit


def strata_with(units: list[Unit], values: Sequence[dict[str, float | str]]) -> Strata:
    """The strata of some units, which have some values each in place of their covariates."""
    labelled = [replace(unit, covariates={"period": unit.period, **own}) for unit, own in zip(units, values)]
    return Strata(labelled, sampled_classes(units), ["region", *values[0]], Axes())


def levels_as_columns(strata: Strata, name: str) -> Array:
    """Strata × the levels of a name."""
    return indicators(strata.level((name,))).toarray()


def seasons_as_columns(strata: Strata, spare: int) -> Array:
    """Strata × as many columns of a yearly wave as the dates can tell, with some periods to ``spare``.

    The strata have their decimal year as "when". Two seasons tell one column, and trips at one time of year none.
    """
    angle = 2 * np.pi * np.nan_to_num(strata.values["when"] % 1)
    wave = np.column_stack([np.cos(angle), np.sin(angle)])
    of_periods = pd.DataFrame(wave).groupby(strata.level(("period",))).mean().to_numpy()  # periods × 2
    _, sizes, directions = np.linalg.svd(of_periods - of_periods.mean(axis=0), full_matrices=False)
    told = int((sizes / math.sqrt(len(of_periods)) > thresholds.LEAST_SPREAD_OF_A_SEASON).sum())
    return wave @ directions[: max(min(told, len(of_periods) - spare), 0)].T


@dataclass(frozen=True, kw_only=True)
class Effects:
    """Some coefficients on the log scale. ``variances`` has each random term that the design supports."""

    coefficients: Array
    root: Array  # coefficients × sources
    variances: dict[Names, float]
    is_adjusted: Array  # the columns to adjust for: whether each could be told from the others

    def ratios(self, weights: Array) -> Estimates:
        """The exponential of some weighted sums of them. ``weights`` is sums × coefficients."""
        return Estimates.from_logs(weights @ self.coefficients, weights @ self.root)


def fit_effects(strata: Strata, wanted: Array, adjusted_for: Array, terms: Iterable[Names]) -> Effects:
    """The coefficients of the ``wanted`` columns. Other columns and random terms drop out if they cannot be told."""
    columns, is_adjusted = sparse.csr_matrix(wanted), []
    with one_thread(), np.errstate(all="ignore"):
        for column in adjusted_for.T:
            is_adjusted.append(bool(column.any()) and not is_spanned(column, columns))
            if is_adjusted[-1]:
                columns = sparse.hstack([columns, sparse.csr_matrix(column[:, None])], "csr")
        kept: list[Names] = []
        for names in terms:
            if not strata.fault_of(names, columns, kept):
                kept.append(names)
        count = wanted.shape[1]
        posterior = PoissonMixedModel(strata.catch, columns, [*map(strata.level, kept)]).posterior(np.arange(count))
    return Effects(
        coefficients=posterior.mode[:count],
        root=root_of(posterior.covariance),
        variances=dict(zip(kept, (posterior.cube_roots[0] ** 6).tolist())),
        is_adjusted=np.array(is_adjusted, bool),
    )
