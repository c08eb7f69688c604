"""A sparse matrix as a list of its entries. Joining lists is far quicker than joining SciPy's small matrices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

from spatialcr.arrays import Array


def ranges(starts: Array, lengths: Array) -> Array:
    """Several ranges of whole numbers, one after another.

    >>> ranges(np.array([5, 0]), np.array([2, 3])).tolist()
    [5, 6, 0, 1, 2]
    """
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


@dataclass(frozen=True)
class Entries:
    """Entries at the same place add up. The matrix is ``width`` columns wide."""

    row: Array
    column: Array
    value: Array
    width: int

    @classmethod
    def ones(cls, row: Array, column: Array, width: int, value: float = 1.0) -> Entries:
        """Entries that each count once."""
        return cls(row, column, np.full(len(row), value), width)

    @classmethod
    def none(cls, width: int) -> Entries:
        """A matrix of zeros."""
        return cls.ones(np.empty(0, int), np.empty(0, int), width)

    def sums_of_columns(self, source: Array, target: Array, width: int) -> Entries:
        """A matrix in which each ``source`` column is added to its ``target``. The entries must run by column."""
        pairs, repeats = np.unique(source * width + target, return_counts=True)
        source, target = np.divmod(pairs, max(width, 1))
        starts = np.searchsorted(self.column, source)
        lengths = np.searchsorted(self.column, source, side="right") - starts
        at = ranges(starts, lengths)
        return Entries(self.row[at], target.repeat(lengths), self.value[at] * repeats.repeat(lengths), width)


def side_by_side(parts: Sequence[Entries]) -> Entries:
    """One matrix of several that have the same rows."""
    offsets = np.cumsum([0, *(part.width for part in parts)])
    return Entries(
        row=np.concatenate([part.row for part in parts]),
        column=np.concatenate([part.column + offset for part, offset in zip(parts, offsets)]),
        value=np.concatenate([part.value for part in parts]),
        width=int(offsets[-1]),
    )


def as_matrix(row: Array, column: Array, value: Array, shape: tuple[int, int]) -> csr_matrix:
    """The sparse matrix that some entries add up to."""
    places, number = np.unique(row * shape[1] + column, return_inverse=True)
    row_starts = np.searchsorted(places, np.arange(shape[0] + 1) * shape[1])
    return csr_matrix((np.bincount(number, value, len(places)), places % shape[1], row_starts), shape=shape)
