"""The estimators that a comparison can run. Each turns a simulated session into guesses at density."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from spatialcr.classic.dense_line import Residents
from spatialcr.classic.parts.survey import Survey
from spatialcr.errors import NoEstimate, refusal
from spatialcr.estimators.catalogue import ESTIMATORS
from spatialcr.estimators.histories import Histories
from spatialcr.estimators.interval import Day, chance_in
from spatialcr.methods.catalogue import METHODS
from spatialcr.methods.run import run_method
from spatialcr.methods.settings import Settings
from spatialcr.results.rows import Skipped
from spatialcr.study.detectors import Detector
from spatialcr.study.session import Session
from spatialcr.study.study import Study

DAILY = ("lincoln", "hayne", "jolly", "em2")
"""The live-trapping estimators of Scott et al. (1978), on the residents within a dense line."""
RECOMMENDED = "recommended"
_EM_R = {"abundance": "hayne-removal", "corners": "square"}


@dataclass(frozen=True)
class Guess:
    """Density over some ground, or in a class; on one night (from 0), or over the trapping."""

    density_per_ha: float
    lower: float
    upper: float
    ground: shapely.Geometry
    habitat: str | None = None
    night: int | None = None


def method_of(name: str) -> tuple[str, Settings]:
    """A name is a method, perhaps with a colon and then an estimator of N or, for secr, a model or a curve."""
    method, _, detail = (part.strip() for part in name.partition(":"))
    if name == "em-r":
        return "assessment-lines", Settings.checked(_EM_R)
    if name in (*DAILY, RECOMMENDED):
        return name, Settings(residency="1978")
    if method not in METHODS:
        known = ", ".join([*METHODS, *DAILY, "em-r", RECOMMENDED])
        raise refusal("bad-option", f'There is no method "{name[:60]}". The methods are {known}.')
    option = "model" if "~" in detail and "model" in METHODS[method].own_options else METHODS[method].variant
    return method, Settings.checked({option: detail or None})


def _hayne(histories: Histories, confidence: float) -> list[Day]:
    days = []
    for occasion in range(2, histories.occasions + 1):
        so_far = histories.caught[:, :occasion]
        seen = so_far.any(axis=1)
        try:
            days.append(
                Day(
                    occasion,
                    ESTIMATORS["hayne-recapture"].value(
                        Histories(so_far[seen], np.zeros(seen.sum(), bool)), confidence
                    ),
                )
            )
        except NoEstimate:
            days.append(Day(occasion, None))
    return days


class Contest:
    """One simulated session. What several contestants share is worked out once."""

    def __init__(self, session: Session, detector: Detector, is_changing: bool) -> None:
        self.session, self.detector, self.is_changing = session, detector, is_changing
        self._guesses: dict[str, list[Guess]] = {}
        self._holding: set[str] = set()

    @cached_property
    def _residents(self) -> Residents:
        return Residents(Survey(self.session, method_of("em2")[1]))

    def _daily(self, name: str) -> list[Guess]:
        """As in the paper: every day for a changing population; else the last but one, or for Hayne the last."""
        residents, level = self._residents, 0.95
        if name in ("lincoln", "jolly"):
            days = ESTIMATORS["petersen" if name == "lincoln" else "jolly-seber-plain"].days(residents.histories, level)
        else:
            days = residents.em2() if name == "em2" else _hayne(residents.histories, level)
        ground = residents.result.area.ground
        scored = residents.histories.occasions if name == "hayne" else residents.histories.occasions - 1
        guesses = []
        for day in days:
            if day.value and day.value.estimate > 0 and (self.is_changing or day.occasion == scored):
                value = day.value.times(chance_in(day.value.estimate, level)).scaled(1 / ground.area_ha)
                guesses.append(Guess(value.estimate, value.lower, value.upper, ground.polygon, night=day.occasion - 1))
        return guesses

    def _run(self, name: str) -> list[Guess]:
        if name == RECOMMENDED:
            sound = (one.name for one in Settings().contenders if self.guesses(one.name) and one.name in self._holding)
            return next(map(self.guesses, sound), [])
        if name in DAILY:
            return self._daily(name)
        method, settings = method_of(name)
        (result,) = run_method(METHODS[method], Study([self.session], self.detector), settings)
        if isinstance(result, Skipped):
            return []
        if result.holds_here:
            self._holding.add(name)
        ground = result.whole.ground.polygon
        return [Guess(row.density_per_ha, row.lower, row.upper, ground, row.habitat) for row in result.estimates]

    def guesses(self, name: str) -> list[Guess]:
        """None at all where the contestant gives no estimate."""
        if name not in self._guesses:
            try:
                self._guesses[name] = self._run(name)
            except NoEstimate:
                self._guesses[name] = []
        return self._guesses[name]
