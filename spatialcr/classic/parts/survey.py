"""A session as the classic methods see it: its geometry, and its number of animals."""

from __future__ import annotations

from functools import cached_property

from spatialcr.classic.settings import ClassicSettings
from spatialcr.errors import NoEstimate
from spatialcr.estimators.catalogue import ESTIMATORS
from spatialcr.estimators.interval import Value, chance_in
from spatialcr.study.outline import Outline
from spatialcr.study.session import Session


class Survey(Outline):
    """One session, and the settings."""

    def __init__(self, session: Session, settings: ClassicSettings) -> None:
        super().__init__(session)
        self.settings = settings

    @property
    def estimator(self) -> str:
        """The name of the abundance estimator in use."""
        return self.settings.abundance or ("zippin" if self.grid.is_removal else "jackknife")

    def abundance_of(self, session: Session, estimator: str | None = None) -> Value:
        """N for the animals of a part of the session."""
        name = estimator or self.estimator
        try:
            return ESTIMATORS[name].value(session.histories(), self.settings.confidence, self.settings.window)
        except NoEstimate as reason:
            raise NoEstimate(f"No abundance by {name}. {reason}") from None

    def as_a_sample(self, session: Session, estimator: str | None = None) -> Value:
        """N for some ground that stands for more, so that the chance in what it held counts too."""
        is_usual = session is self.grid and estimator is None
        size = self.abundance if is_usual else self.abundance_of(session, estimator)
        if (estimator or self.estimator) == "count":
            size = Value.exact(size.estimate)
        return size.times(chance_in(size.estimate, self.settings.confidence))

    @cached_property
    def abundance(self) -> Value:
        """N for the animals that the grid caught."""
        return self.abundance_of(self.grid)

    @property
    def abundance_sentence(self) -> str:
        """How abundance was estimated, for a methods paragraph."""
        return f"Abundance was estimated by {ESTIMATORS[self.estimator].title}."
