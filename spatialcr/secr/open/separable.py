"""Parameters that a design cannot tell apart, however many animals are caught."""

from __future__ import annotations

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.secr.fitting.objective import few
from spatialcr.secr.model.terms import Terms
from spatialcr.secr.open.terms import rate_designs
from spatialcr.secr.parameters import typical_designs
from spatialcr.study.detectors import Detector
from spatialcr.study.series import Series
from spatialcr.study.session import Session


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
        recruitment.append(rate_designs(terms, series)["recruitment"].in_full(len(terms.names)))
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
            rows.append(rate_designs(terms, series)["phi"].in_full(len(terms.names))[were_marked])
        self._rows = few(np.vstack(rows))
        self._rank = _rank(self._rows)

    def bear_on(self, row: Array) -> bool:
        """Whether they do so for one row of phi's design."""
        return _rank(np.vstack([self._rows, row])) == self._rank
