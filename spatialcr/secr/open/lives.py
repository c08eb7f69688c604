"""A grid's capture histories, joined from session to session for each animal (docs/likelihood.md, eq. 29)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_matrix, vstack

from spatialcr.arrays import Array
from spatialcr.geometry.mask import Mask
from spatialcr.secr.likelihood.block import Block, block_of
from spatialcr.secr.likelihood.entries import as_matrix, ranges
from spatialcr.secr.likelihood.tiles import Tile, home_ranges, tiles_of
from spatialcr.secr.model.terms import Terms
from spatialcr.study.series import Series


@dataclass(frozen=True, kw_only=True)
class Lives:
    """A *life* is an animal under one class that it may be of, from its first session to its last.

    The block's ``counts`` have a row for each life, and then one for a miss by each class in each session.
    """

    block: Block
    history_owner: Array  # the block's histories: the animal, or a later number for an uncaught one
    animal: Array  # lives
    latent_class: Array  # lives
    first: Array  # lives: a session
    last: Array  # lives: a session
    is_lost: Array  # lives
    sessions: int
    classes: int

    def __len__(self) -> int:
        return len(self.animal)

    def tiles(self, mask: Mask, terms: Terms, sigma_m: float) -> list[Tile]:
        """The rows on a mask. Every tile has all the misses."""
        detection_function = terms.plan.detection_function
        homes = home_ranges(self.block, self.history_owner, mask.xy, detection_function, sigma_m)
        uncaught = np.full(self.sessions * self.classes, self.history_owner[-1])
        return tiles_of(self.block, homes.take(np.append(self.animal, uncaught)), mask.xy, detection_function, sigma_m)


def _misses(block: Block, classes: int) -> csr_matrix:
    """An uncaught history counts the catch term of its one exposure, H. To be missed counts -H instead."""
    latent, animals = block.latent, block.histories.animals
    rows = np.flatnonzero(latent.history >= animals)
    row = (latent.history[rows] - animals) * classes + latent.latent_class[rows]
    column = block.counts[rows].indices + block.effort.shape[0]
    return as_matrix(row, column, np.full(len(row), -1.0), (len(row), block.counts.shape[1]))


def lives_of(series: Series, terms: Terms) -> Lives:
    """Encode a grid's sessions, which must have the same traps, and give each animal one class or none."""
    block, histories, classes = block_of(series.sessions, terms), series.histories, terms.covariates.classes
    latent = block.latent
    sighted = np.flatnonzero(latent.history < block.histories.animals)
    keys = series.animal[latent.history[sighted]] * classes + latent.latent_class[sighted]
    distinct, life = np.unique(keys, return_inverse=True)
    animal, latent_class = np.divmod(distinct, classes)
    first, last = histories.first[animal], histories.last[animal]

    misses = _misses(block, classes)
    own, session = np.repeat(np.arange(len(animal)), last - first), ranges(first, last - first)
    is_missed = ~histories.caught[animal[own], session]
    miss = (session * classes + latent_class[own])[is_missed]
    of_sightings = as_matrix(life, sighted, np.ones(len(life)), (len(animal), len(latent.history)))
    of_misses = as_matrix(own[is_missed], miss, np.ones(len(miss)), (len(animal), misses.shape[0]))
    counts = vstack([of_sightings @ block.counts + of_misses @ misses, misses], format="csr")
    return Lives(
        block=replace(block, counts=counts),
        history_owner=np.append(series.animal, np.full(len(series.sessions), histories.animals)),
        animal=animal,
        latent_class=latent_class,
        first=first,
        last=last,
        is_lost=histories.lost[animal],
        sessions=len(series.sessions),
        classes=classes,
    )
