"""Which grids, sessions and parameters an open model can use, and the diagnosis for the others."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.estimators.determined import Undetermined
from spatialcr.results.through_time import ThroughTime, Withheld
from spatialcr.secr.fitting.objective import few
from spatialcr.secr.model.covariates import UNKNOWN_CLASS
from spatialcr.secr.model.formula import DETECTION, RATES, Model
from spatialcr.secr.model.rates import rate_designs
from spatialcr.secr.model.terms import Terms
from spatialcr.secr.open.preparing import on_common_traps
from spatialcr.secr.open.tags import Tags
from spatialcr.secr.parameters import typical_designs
from spatialcr.study.detectors import Detector
from spatialcr.study.names import natural_key
from spatialcr.study.series import Series
from spatialcr.study.session import Session
from spatialcr.study.study import Study
from spatialcr.wording import named


def is_one_sample(session: Session, detector: Detector) -> bool:
    """Whether an animal can be caught only once in a session, so that it says nothing of detection by itself."""
    return detector.holds_animals and int(session.effort.any(axis=0).sum()) < 2


def _rank(rows: Array) -> int:
    return int(np.linalg.matrix_rank(rows / np.maximum(np.abs(rows).max(axis=0), 1e-300))) if rows.size else 0


def _are_free(rows: Array, chosen: Array) -> bool:
    """Whether some change of the coefficients moves none but the chosen rows."""
    return _rank(rows[~chosen]) < _rank(rows)


def check_separable(every_series: list[Series], terms: Terms) -> None:
    """Raises NoEstimate if a first or last session of one night has its own detection, and its interval its own rate.

    Only the product of the two is then known, as in the Jolly-Seber model. The spatial model would part them by the
    shape of its curve alone.
    """
    every_series = [series for series in every_series if len(series.tag)]
    recruitment, is_end, is_beside_an_end = [], [], []
    for series in every_series:
        own = np.array([is_one_sample(session, terms.plan.detector) for session in series.sessions])
        own[1:-1] = False
        is_end.append(own)
        is_beside_an_end.append((own[:-1] | own[1:]).repeat(terms.covariates.classes))
        recruitment.append(rate_designs(terms, series, is_typical=True)["recruitment"].in_full(len(terms.names)))
    if not np.concatenate(is_end).any():
        return
    peaks = [typical_designs(terms, session)["g0"].matrix for series in every_series for session in series.sessions]
    has_own_peak = _are_free(np.vstack(peaks), np.concatenate(is_end))
    if has_own_peak and _are_free(np.vstack(recruitment), np.concatenate(is_beside_an_end)):
        raise NoEstimate(
            "These parameters cannot be separated. The first or last session has one night, so its chance of capture "
            "cannot be told from the survival and recruitment next to it. Let g0 or the rates be shared between "
            "sessions, or trap for more nights."
        )


class MarkedAtLarge:
    """Which survival rates some marked animal bears on. Any other would rest on the trend in the catch alone."""

    def __init__(self, every_series: list[Series], terms: Terms) -> None:
        rows = []
        for series in every_series:
            were_marked = (series.histories.marked_at_large[1:] > 0).repeat(terms.covariates.classes)
            rows.append(rate_designs(terms, series, is_typical=True)["phi"].in_full(len(terms.names))[were_marked])
        self._rows = few(np.vstack(rows))
        self._rank = _rank(self._rows)
        mixture = terms.covariates.mixture
        self.is_by_class = mixture is not None and bool({mixture.name, "h2"} & {*terms.model.names(*RATES)})
        self._counts = np.sum([self._released_and_returned(series, terms) for series in every_series], axis=0)

    def _released_and_returned(self, series: Series, terms: Terms) -> Array:
        """Classes × the two counts. An animal of unknown class counts in each."""
        histories, mixture = series.histories, terms.covariates.mixture
        known = np.full(histories.animals, UNKNOWN_CLASS)
        if mixture is not None and self.is_by_class:
            known[series.animal] = np.concatenate([mixture.class_of(session) for session in series.sessions])
        is_of = (known == UNKNOWN_CLASS) | (known == np.arange(terms.covariates.classes)[:, None])  # classes × animals
        was_released = (histories.first < len(series.intervals)) & ~(
            histories.lost & (histories.first == histories.last)
        )
        return is_of @ np.column_stack([was_released, histories.caught.sum(axis=1) - 1])

    def of_class(self, animal_class: int) -> tuple[int, int]:
        """How many animals were released before their grid's last session, and how often one was caught in a later."""
        released, returned = self._counts[min(animal_class, len(self._counts) - 1)].tolist()
        return released, returned

    def bear_on(self, row: Array) -> bool:
        """Whether they do so for one row of phi's design."""
        return _rank(np.vstack([self._rows, row])) == self._rank


def _why_not(session: Session, own_detection: set[str], grids_with_a_catch: set[str]) -> str | None:
    """``own_detection`` has the names in detection's formulas."""
    if "session" in own_detection and not len(session.animals):
        return "Nothing was caught, so a detection of this session's own cannot be estimated."
    if "grid" in own_detection and session.grid not in grids_with_a_catch:
        return "Nothing was caught on the grid, so a detection of its own cannot be estimated."
    return None


def _check_enough(every_series: list[Series], detector: Detector) -> None:
    """Raises NoEstimate if nothing in some grids bears on survival."""
    most = max((len(series.sessions) for series in every_series), default=0)
    if most < 2:
        raise NoEstimate(
            "Too few sessions: survival needs a grid that was trapped in two or more, and each has one. Give the "
            f'captures a "session" column or dates. A pause of over {named("bout_gap")} days starts a session.'
        )
    if most == 2 and all(is_one_sample(one, detector) for series in every_series for one in series.sessions):
        raise NoEstimate(
            "Too few sessions: with two of one night each, an animal that died cannot be told from one that was "
            "missed. It needs three sessions, or several nights in each."
        )
    if not any(len(series.tag) for series in every_series):
        raise NoEstimate("No tagged animal was caught.")
    if not any(len(series.returns[0]) for series in every_series):
        raise NoEstimate(
            "No tag carries over: no animal was caught in more than one session of a grid, so survival cannot be "
            "estimated. If some were, write each one's tag alike in every session, and name the grid alike."
        )
    longer = [one for series in every_series for one in series.sessions if not is_one_sample(one, detector)]
    is_mostly_longer = 2 * len(longer) > sum(len(series.sessions) for series in every_series)
    if is_mostly_longer and all(len(session.captures) == len(session.animals) for session in longer):
        raise Undetermined(
            "The data do not determine survival: no animal was caught twice within a session, so one that died cannot "
            "be told from one that was missed. Add any recaptures that were left out. If they were never recorded, "
            "give all of a session's captures as one occasion."
        )


def usable_grids(study: Study, models: Sequence[Model], result: ThroughTime) -> list[Series]:
    """The grids to fit. What is left out, and what is doubtful, goes into the result."""
    own_detection = {name for model in models for name in model.names(*DETECTION)}
    grids_with_a_catch = {session.grid for session in study.sessions if len(session.animals)}
    by_grid: dict[str, list[Session]] = {}
    for session in study.sessions:
        if reason := _why_not(session, own_detection, grids_with_a_catch):
            result.withheld.append(Withheld(grid=session.grid, session=session.name, group=result.group, reason=reason))
        else:
            by_grid.setdefault(session.grid, []).append(session)
    every_series = [Series(by_grid[grid]) for grid in sorted(by_grid, key=natural_key)]
    _check_enough(every_series, study.detector)
    tags = Tags([on_common_traps(series, []) for series in every_series])
    if faults := tags.faults():
        result.withheld += [Withheld(grid=grid, group=result.group, reason=why) for grid, why in faults.items()]
        every_series = [series for series in every_series if series.grid not in faults]
        if not any(len(series.returns[0]) for series in every_series):
            return []
        tags = Tags([series for series in tags.every_series if series.grid not in faults])
    result.findings += tags.cautions()
    return every_series
