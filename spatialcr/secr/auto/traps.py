"""What the records tell of single-catch traps."""

from __future__ import annotations

import numpy as np

from spatialcr.secr.fit.filling import occupied, own_occupants
from spatialcr.study.session import Session

_FULL_ENOUGH_TO_MATTER = 0.3
_FULL_ENOUGH_FOR_A_PATTERN = 0.3
_FEWEST_EXPECTED_TO_SHARE = 10.0
_MOST_OF_THOSE_SEEN = 0.2


def hold_one_animal(sessions: list[Session]) -> bool:
    """Whether many traps filled, and yet far fewer animals shared one than would by chance."""
    expected = seen = fullest = 0.0
    for session in sessions:
        occupants = own_occupants(session) if session.occupants is None else session.occupants  # traps × occasions
        traps, caught = np.maximum((session.effort > 0).sum(axis=0), 1), occupants.sum(axis=0)  # occasions
        expected += float((caught - traps * (1 - (1 - 1 / traps) ** caught)).sum())
        seen += float(np.maximum(occupants - 1, 0).sum())
        fullest = max(fullest, float(caught.sum() / max((session.effort > 0).sum(), 1)))
    would_show = expected >= _FEWEST_EXPECTED_TO_SHARE
    return fullest >= _FULL_ENOUGH_TO_MATTER and would_show and seen <= _MOST_OF_THOSE_SEEN * expected


def fill_evenly(sessions: list[Session]) -> bool:
    """Whether so few filled, in all, that it is not worth a fit to find which of them filled first."""
    full = sum(float(occupied(session).sum()) for session in sessions)
    return full < _FULL_ENOUGH_FOR_A_PATTERN * sum(np.count_nonzero(session.effort) for session in sessions)
