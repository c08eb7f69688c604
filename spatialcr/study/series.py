"""One grid trapped again and again, with tags that carry over from one session to the next."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spatialcr.arrays import Array
from spatialcr.estimators.histories import Histories
from spatialcr.study.session import Session


@dataclass(frozen=True)
class Series:
    """A grid's sessions in order of time. A *sighting* is one animal in one session; they run session by session."""

    sessions: list[Session]

    @property
    def grid(self) -> str:
        """The grid's name."""
        return self.sessions[0].grid

    @cached_property
    def intervals(self) -> Array:
        """The time from each session to the next."""
        return np.diff([session.time for session in self.sessions])

    @cached_property
    def session(self) -> Array:
        """Each sighting's session."""
        return np.repeat(np.arange(len(self.sessions)), [len(session.animals) for session in self.sessions])

    @cached_property
    def tag(self) -> Array:
        """Each sighting's tag."""
        return np.concatenate([session.animals.names for session in self.sessions])

    @cached_property
    def is_lost(self) -> Array:
        """For each sighting, whether the animal died or was removed."""
        return np.concatenate([session.lost() for session in self.sessions])

    @cached_property
    def animal(self) -> Array:
        """Each sighting's animal. One with no tag, or with the tag of another in its session, is seen only once."""
        tag = pd.factorize(self.tag)[0]
        is_alone = (self.tag == "") | pd.Series(tag * len(self.sessions) + self.session).duplicated().to_numpy()
        return pd.factorize(np.where(is_alone, len(tag) + np.arange(len(tag)), tag))[0]

    @cached_property
    def histories(self) -> Histories:
        """Who was caught when, with each session as one occasion."""
        caught = np.zeros((self.animal.max(initial=-1) + 1, len(self.sessions)), bool)
        caught[self.animal, self.session] = True
        return Histories(caught, np.bincount(self.animal, self.is_lost, len(caught)) > 0)

    @cached_property
    def returns(self) -> tuple[Array, Array]:
        """For each time that an animal is seen in a later session: the sighting before, and that one."""
        order = np.argsort(self.animal, kind="stable")
        is_return = np.diff(self.animal[order]) == 0
        return order[:-1][is_return], order[1:][is_return]

    def risen(self) -> Array:
        """The sightings in which an animal was lost, although its tag is seen later."""
        before = self.returns[0]
        return before[self.is_lost[before]]

    def by_session(self, values: Array) -> list[Array]:
        """A value for each sighting, as an array for each session."""
        return np.split(values, np.cumsum([len(session.animals) for session in self.sessions])[:-1])


def commonest(animal: Array, labels: Array) -> Array:
    """For each sighting, the label that its animal has most often, or first. A blank one does not count.

    >>> commonest(np.array([0, 0, 0, 1, 2, 2]), np.array(["f", "m", "m", "", "", "f"], object)).tolist()
    ['m', 'm', 'm', '', 'f', 'f']
    """
    votes = pd.DataFrame({"animal": animal, "label": labels})[labels != ""]
    tally = votes.groupby(["animal", "label"], sort=False).size().sort_values(ascending=False, kind="stable")
    winners = tally.reset_index().drop_duplicates("animal")
    settled = np.full(animal.max(initial=0) + 1, "", dtype=object)
    settled[winners["animal"].to_numpy(int)] = winners["label"].to_numpy()
    return settled[animal]
