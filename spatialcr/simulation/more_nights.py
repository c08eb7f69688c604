"""How precise a session that is under way would become with more nights."""

from __future__ import annotations

import math

import numpy as np

from spatialcr.simulation.forecast import Forecast
from spatialcr.simulation.planning import HISTORIES_IN_A_SEARCH, MOST_NIGHTS
from spatialcr.simulation.scenario import Ranging
from spatialcr.study.session import Session, before_trapping


class MoreNights:
    """The squared CV is 1/n for the n animals caught, and the rest is from detection.

    Each part is scaled as the forecast at the fitted values scales it. So it starts from the CV observed.
    """

    def __init__(self, session: Session, *, density_per_ha: float, cv: float, ranging: Ranging) -> None:
        self.session, self.density_per_ha, self.cv, self.ranging = session, density_per_ha, cv, ranging
        self._now = self._forecast(session.occasions)

    def _forecast(self, nights: int) -> tuple[float, float]:
        """The animals expected, and detection's part of the squared CV. The traps of the last two nights stay set."""
        session = self.session
        coming = np.tile(session.effort[:, -2:].max(axis=1, keepdims=True), nights - session.occasions)
        design = before_trapping(session.traps, np.hstack([session.effort, coming]), session.frame)
        whole = Forecast(design, self.density_per_ha, self.ranging).expected(HISTORIES_IN_A_SEARCH)[0]
        return whole.animals, max((whole.cv or 1.0) ** 2 - 1 / whole.animals, 1e-9)

    def cv_after(self, nights: int) -> float:
        """With this many nights in all."""
        (animals, detection), (animals_now, detection_now) = self._forecast(nights), self._now
        of_the_count = min(1 / len(self.session.animals), self.cv**2)
        of_detection = self.cv**2 - of_the_count
        return math.sqrt(of_the_count * animals_now / animals + of_detection * min(detection / detection_now, 1))

    def nights_for(self, target: float) -> int | None:
        """The fewest nights in all that reach a CV, and never fewer than are done; None if a month more does not."""
        too_few, enough = self.session.occasions, self.session.occasions + MOST_NIGHTS
        if self.cv <= target:
            return too_few
        if self.cv_after(enough) > target:
            return None
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            too_few, enough = (too_few, middle) if self.cv_after(middle) <= target else (middle, enough)
        return enough
