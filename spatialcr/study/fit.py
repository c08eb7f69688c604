"""What a method learned from one group's sessions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from shapely.errors import ShapelyError

from spatialcr.errors import Finding, Level, NoEstimate
from spatialcr.estimators.interval import Value
from spatialcr.results.figures import Plot, Shape
from spatialcr.study.ground import Ground, SampledArea
from spatialcr.study.prediction import Prediction, Reach
from spatialcr.study.session import Session

NO_CATCH = "No animal was caught."
NUMERICAL_FAILURE = "The calculation broke down on these data"
OUTSIDE_THE_AREA = "No trap samples this class: it lies outside the sampled area."


@dataclass
class Account:
    """What a fit says of one session, beside its density.

    ``description`` is for a methods paragraph, and ``summary`` is a line for the terminal.
    ``effects`` show what density depends on, and are one list for all the sessions of a fit.
    ``rests_on_abundance`` says that the doubts about the grid's N apply to it. A method that was validated on
    some designs says whether it ``holds_here``.
    """

    area: SampledArea
    description: str = ""
    summary: str = ""
    details: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    effects: list[Plot] = field(default_factory=list)
    shapes: list[Shape] = field(default_factory=list)
    rests_on_abundance: bool = False
    holds_here: bool = True

    def note(self, code: str, message: str, level: Level = "warning") -> None:
        """Add a finding. It is shown after the method's name."""
        self.findings.append(Finding(level, code, message))


@dataclass(kw_only=True)
class Fit(ABC):
    """Each session has an account, or the reason why it was ``declined``. A fit pickles, without the captures.

    ``description`` and ``findings`` are about all its sessions. ``own_checks`` are the codes of a session's
    general findings that it has made a better test of. One with no ``reach`` predicts only for the sampled area.
    """

    accounts: dict[str, Account] = field(default_factory=dict)
    declined: dict[str, str] = field(default_factory=dict)
    description: str = ""
    findings: list[Finding] = field(default_factory=list)
    own_checks: tuple[str, ...] = ()
    reach: Reach | None = None

    def account_of(self, session: Session) -> Account:
        """Raises NoEstimate if the session has none."""
        if session.name in self.declined:
            raise NoEstimate(self.declined[session.name])
        return self.accounts[session.name]

    @abstractmethod
    def predict(self, session: Session, ground: Ground) -> Prediction:
        """The density on some ground. Raises NoEstimate, with the reason, if the fit cannot tell it."""

    @property
    def tells_classes_apart(self) -> bool:
        """Whether each habitat class has a density of its own."""
        return True

    @property
    def subgroups(self) -> tuple[str, ...]:
        """The kinds of animal, such as the sexes, that each have a density of their own."""
        return ()

    def predict_subgroup(self, session: Session, ground: Ground, subgroup: str) -> Prediction:
        """As ``predict``, for one of the subgroups."""
        raise NoEstimate("This method does not tell kinds of animal apart.")

    def realised(self, session: Session, ground: Ground) -> Value | None:
        """The number of animals that lived on some ground, if the fit can tell it from the number expected."""
        return None

    @contextmanager
    def declining(self, session: Session) -> Iterator[None]:
        """Record why the work within gave nothing for a session, and go on."""
        try:
            with breakdown_as_reason():
                yield
        except NoEstimate as reason:
            self.declined[session.name] = str(reason)


@contextmanager
def breakdown_as_reason() -> Iterator[None]:
    """Turn a failure of arithmetic or geometry into a reason for having no estimate."""
    try:
        yield
    except (ArithmeticError, np.linalg.LinAlgError, ShapelyError) as error:
        raise NoEstimate(f"{NUMERICAL_FAILURE} ({error}).") from error
