"""Which of a group's grids and sessions an open model can use, and the diagnosis for the others."""

from __future__ import annotations

from collections.abc import Sequence

from spatialcr.errors import NoEstimate
from spatialcr.results.through_time import ThroughTime, Withheld
from spatialcr.secr.model.formula import DETECTION, Model
from spatialcr.secr.open.preparing import on_common_traps
from spatialcr.secr.open.separable import is_one_sample
from spatialcr.secr.open.tags import Tags
from spatialcr.study.detectors import Detector
from spatialcr.study.names import natural_key
from spatialcr.study.series import Series
from spatialcr.study.session import Session
from spatialcr.study.study import Study
from spatialcr.wording import named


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
