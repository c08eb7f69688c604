"""Capture histories, and the counts that estimators take from them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate


@dataclass(frozen=True)
class Histories:
    """``caught`` is animals by occasions; ``lost`` marks those not released at their last capture."""

    caught: Array
    lost: Array

    @classmethod
    def of_counts(cls, catch: list[int], marked_in_sample: list[int] | None = None) -> Histories:
        """Histories with these daily totals. Without ``marked_in_sample``, every animal is removed."""
        recaptures = np.array(marked_in_sample or [0] * len(catch))
        first = np.repeat(np.arange(len(catch)), np.array(catch) - recaptures)
        caught = (first[:, None] == np.arange(len(catch))) | (np.arange(len(first))[:, None] < recaptures)
        return cls(caught, np.full(len(first), marked_in_sample is None))

    @cached_property
    def animals(self) -> int:
        """Distinct animals caught (M_t+1)."""
        return int(self.caught.shape[0])

    @cached_property
    def occasions(self) -> int:
        """The number of occasions (t)."""
        return int(self.caught.shape[1])

    @cached_property
    def first(self) -> Array:
        """Each animal's first occasion, from 0."""
        return self.caught.argmax(axis=1)

    @cached_property
    def last(self) -> Array:
        """Each animal's last occasion, from 0."""
        return self.occasions - 1 - self.caught[:, ::-1].argmax(axis=1)

    @cached_property
    def catch(self) -> Array:
        """Animals caught on each occasion (n_i)."""
        return self.caught.sum(axis=0)

    @cached_property
    def new(self) -> Array:
        """Animals first caught on each occasion (u_i)."""
        return np.bincount(self.first, minlength=self.occasions)

    @cached_property
    def marked_in_sample(self) -> Array:
        """Animals caught on each occasion that had been caught before (m_i)."""
        return self.catch - self.new

    @cached_property
    def losses(self) -> Array:
        """Animals that died or were removed on each occasion."""
        return np.bincount(self.last[self.lost], minlength=self.occasions)

    @cached_property
    def marked_at_large(self) -> Array:
        """Animals marked and released before each occasion (M_i in a closed population)."""
        gained = self.new - self.losses
        return np.cumsum(gained) - gained

    @cached_property
    def caught_again(self) -> Array:
        """Animals caught on each occasion and on a later one (r_i)."""
        return self.catch - np.bincount(self.last, minlength=self.occasions)

    @cached_property
    def missed(self) -> Array:
        """Animals caught before and after each occasion, but not on it (Z_i)."""
        return np.cumsum(self.new - np.bincount(self.last, minlength=self.occasions)) - self.caught_again

    @cached_property
    def frequencies(self) -> Array:
        """Animals caught exactly 1, 2, … t times (f_k)."""
        return np.bincount(self.caught.sum(axis=1), minlength=self.occasions + 1)[1:]

    @cached_property
    def is_survivor(self) -> Array:
        """True for each animal that was at risk on every occasion."""
        return ~self.lost | (self.last == self.occasions - 1)

    def survivors(self) -> Histories:
        """The histories of those animals."""
        return Histories(self.caught[self.is_survivor], self.lost[self.is_survivor])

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
