"""The tables of a study, and which of their rows make one session."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from spatialcr.arrays import Array
from spatialcr.read.inputs import StudyInputs
from spatialcr.read.meaning.captures import CaptureTable
from spatialcr.read.meaning.effort import EffortTable
from spatialcr.read.meaning.occasion_table import OccasionTable
from spatialcr.read.meaning.session_table import SessionTable
from spatialcr.read.meaning.traps import TrapTable
from spatialcr.study.detectors import DETECTORS, Detector

NO_ROWS = np.empty(0, int)


@dataclass(frozen=True, kw_only=True)
class Tables:
    """Everything that was read, and the options that say how to put it together.

    Without ``has_traps`` there is one stand-in trap. With ``keeps_samples_together``, dates far apart stay the
    occasions of one session, as an open-population estimator needs. In a study that ``is_scheduled``, each grid has
    sessions of its own, and ``of_visits`` has the schedule's covariates by grid and period.
    """

    traps: TrapTable
    sheet: CaptureTable
    effort: EffortTable | None
    sessions: SessionTable
    inputs: StudyInputs
    occasions: OccasionTable | None = None
    has_traps: bool = True
    keeps_samples_together: bool = False
    is_scheduled: bool = False
    of_visits: dict[tuple[str, str], dict[str, float | str]] = field(default_factory=dict)

    @property
    def detector(self) -> Detector:
        """The kind of detector that the user named."""
        return DETECTORS[self.inputs.detector]

    @property
    def holds_animals(self) -> bool:
        """Whether the detectors are traps, rather than cameras and the like."""
        return self.detector.holds_animals


@dataclass(kw_only=True)
class SessionPlan:
    """The rows of one session in each table.

    ``label``, ``grid``, ``period`` and ``bout`` are what tells it from the others, and may each be "".
    ``shares_effort`` says that its effort rows serve other sessions too. ``fault`` says why it cannot be made.
    """

    label: str = ""
    grid: str = ""
    period: str = ""
    bout: str = ""
    name: str = ""
    captures: Array = field(default_factory=NO_ROWS.copy)
    effort: Array = field(default_factory=NO_ROWS.copy)
    traps: Array = field(default_factory=NO_ROWS.copy)
    shares_effort: bool = False
    fault: str = ""
