"""Capture histories, and the counts that estimators take from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate


@dataclass(frozen=True)
class Histories:
    """``caught`` is animals by occasions; ``lost`` marks those not released at their last capture."""

    caught: Array
    lost: Array

    @classmethod
    def of_removals(cls, counts: list[int]) -> Histories:
        """The histories behind a series of daily removals."""
        occasion = np.repeat(np.arange(len(counts)), counts)
        return cls(occasion[:, None] == np.arange(len(counts)), np.ones(len(occasion), bool))

    @property
    def animals(self) -> int:
        """Distinct animals caught (M_t+1)."""
        return int(self.caught.shape[0])

    @property
    def occasions(self) -> int:
        """The number of occasions (t)."""
        return int(self.caught.shape[1])

    @property
    def first(self) -> Array:
        """Each animal's first occasion, from 0."""
        return self.caught.argmax(axis=1)

    @property
    def last(self) -> Array:
        """Each animal's last occasion, from 0."""
        return self.occasions - 1 - self.caught[:, ::-1].argmax(axis=1)

    @property
    def catch(self) -> Array:
        """Animals caught on each occasion (n_i)."""
        return self.caught.sum(axis=0)

    @property
    def new(self) -> Array:
        """Animals first caught on each occasion (u_i)."""
        return np.bincount(self.first, minlength=self.occasions)

    @property
    def marked_in_sample(self) -> Array:
        """Animals caught on each occasion that had been caught before (m_i)."""
        return self.catch - self.new

    @property
    def losses(self) -> Array:
        """Animals that died or were removed on each occasion."""
        return np.bincount(self.last[self.lost], minlength=self.occasions)

    @property
    def frequencies(self) -> Array:
        """Animals caught exactly 1, 2, … t times (f_k)."""
        return np.bincount(self.caught.sum(axis=1), minlength=self.occasions + 1)[1:]

    def survivors(self) -> Histories:
        """The animals that were at risk on every occasion."""
        keep = ~self.lost | (self.last == self.occasions - 1)
        return Histories(self.caught[keep], self.lost[keep])

    def require_occasions(self, count: int) -> None:
        """Refuse a study that is too short or caught nothing."""
        if self.animals == 0:
            raise NoEstimate("No animal was caught.")
        if self.occasions < count:
            raise NoEstimate(f"It needs at least {count} occasions, and there are {self.occasions}.")

    def require_recaptures(self, count: int = 1) -> None:
        """Refuse a study with too few recaptures."""
        self.require_occasions(2)
        found = int(self.marked_in_sample.sum())
        if found == 0:
            raise NoEstimate("There are no recaptures, so the share of animals missed is unknown.")
        if found < count:
            raise NoEstimate(f"Too few recaptures: {found}, where at least {count} are needed.")
