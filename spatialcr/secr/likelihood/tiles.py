"""The mask in small pieces, each with only the traps and animals that are within reach of it.

The work then grows in step with the area, and each piece's arrays stay in the processor's cache.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.secr.likelihood.block import Block
from spatialcr.secr.model.detection import Kernel
from spatialcr.wording import named

_MOST_CELLS = 560
_NEGLIGIBLE = 13.0
"""A hazard is left out once it has fallen by a factor of exp(this)."""


@dataclass(frozen=True)
class Tile:
    """Some cells, with the block's matrices cut down to them. ``distance`` is raised to the kernel's power."""

    cells: Array
    histories: Array
    rows: Array
    row_trap: Array
    distance: Array
    exposure: Array
    kappa: Array
    features: csr_matrix


def _pieces(xy: Array) -> Iterator[Array]:
    pending = [np.arange(len(xy))]
    while pending:
        cells = pending.pop()
        if len(cells) <= _MOST_CELLS:
            yield cells
            continue
        own, parts = xy[cells], -(-len(cells) // _MOST_CELLS)
        cut = len(cells) * (parts // 2) // parts
        order = np.argpartition(own[:, np.ptp(own, axis=0).argmax()], cut)
        pending += [cells[order[:cut]], cells[order[cut:]]]


def _ranges(block: Block, xy: Array, kernel: Kernel, sigma_m: float) -> tuple[Array, Array, csr_matrix]:
    """For each history: a point, the distance from it within which the centre must lie, and its traps."""
    ledger = block.ledger
    located = ledger.capture_trap >= 0
    unit, trap, units = ledger.night_unit[ledger.capture_night[located]], ledger.capture_trap[located], len(ledger.kind)
    visits = csr_matrix((np.ones(len(unit)), (unit, trap)), shape=(units, len(block.trap_xy)))
    count = np.maximum(np.bincount(unit, minlength=units), 1)
    middle = visits @ block.trap_xy / count[:, None]
    if kernel.power == 2:
        radius = sigma_m * (3.2 + 2.8 / np.sqrt(count))
    else:
        radius = np.zeros(units)
        np.maximum.at(radius, unit, np.hypot(*(block.trap_xy[trap] - middle[unit]).T))
        radius += sigma_m * (4 + 10 / count)
    seen = np.unique(unit)
    reach = np.full(units, np.inf)
    reach[seen] = radius[seen] + cKDTree(xy, balanced_tree=False).query(middle[seen])[0]
    return middle[block.unit], reach[block.unit], visits[block.unit]


def _gap_m(points: Array, xy: Array) -> Array:
    """From each point to the box around some cells."""
    return np.hypot(*np.maximum(np.maximum(xy.min(axis=0) - points, points - xy.max(axis=0)), 0).T)


def _lines(matrix: csr_matrix, chosen: Array) -> tuple[Array, Array, Array]:
    """The values, columns and counts of some lines of a sparse matrix."""
    counts = matrix.indptr[chosen + 1] - matrix.indptr[chosen]
    at = np.repeat(matrix.indptr[chosen] - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    return matrix.data[at], matrix.indices[at], counts


def _tile(block: Block, cells: Array, xy: Array, histories: Array, near: Array, power: int) -> Tile:
    every_row, every_profile = block.exposure.shape[1], block.exposure.shape[0]
    values, columns, counts = _lines(block.features, histories)
    profiles = np.unique((columns[columns >= every_row] - every_row) % every_profile)
    effort, row, entries = _lines(block.exposure, profiles)
    kept = near[block.row_trap[row]]
    rows, local_row = np.unique(row[kept], return_inverse=True)
    exposure = np.zeros((len(profiles), len(rows)))
    exposure[np.repeat(np.arange(len(profiles)), entries)[kept], local_row] = effort[kept]
    used = np.concatenate([rows, every_row + profiles, every_row + every_profile + profiles])
    shape = (len(histories), len(used))
    features = csr_matrix((values, np.searchsorted(used, columns), np.append(0, np.cumsum(counts))), shape=shape)
    traps, row_trap = np.unique(block.row_trap[rows], return_inverse=True)
    distance = (block.trap_xy[traps, :1] - xy[:, 0]) ** 2 + (block.trap_xy[traps, 1:] - xy[:, 1]) ** 2
    distance = distance if power == 2 else np.sqrt(distance)
    return Tile(cells, histories, rows, row_trap, distance, exposure, block.kappa[profiles, None], features)


def tiles_of(block: Block, xy: Array, kernel: Kernel, sigma_m: float) -> list[Tile]:
    """Tiles that hold for any sigma up to the one given."""
    middle, reach, visits = _ranges(block, xy, kernel, sigma_m)
    tiles, pairs = [], 0
    for cells in _pieces(xy):
        own = xy[cells]
        histories = np.flatnonzero(_gap_m(middle, own) <= reach)
        near = _gap_m(block.trap_xy, own) <= kernel.reach_m(sigma_m, _NEGLIGIBLE)
        near[_lines(visits, histories)[1]] = True
        tile = _tile(block, cells, own, histories, near, kernel.power)
        tiles.append(tile)
        pairs += len(cells) * (len(histories) + 4 * len(tile.rows) + 2 * len(tile.kappa))
        if pairs > limits.SECR_PAIRS:
            raise NoEstimate(
                "Too many cells lie within reach of too many traps and animals for the memory limit. "
                f"Raise {named('cell_size')}, or choose a simpler model."
            )
    return tiles
