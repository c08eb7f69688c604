"""The mask in small pieces, each with only the traps and animals that are within reach of it.

The work then grows in step with the area, and each piece's arrays stay in the processor's cache.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.geometry.mask import Mask
from spatialcr.secr.likelihood.block import Block
from spatialcr.secr.model.detection import Kernel
from spatialcr.secr.model.terms import Terms
from spatialcr.study.session import UNKNOWN_TRAP
from spatialcr.wording import named

_MOST_CELLS = 560
_NEGLIGIBLE = 13.0
"""A hazard is left out once it has fallen by a factor of exp(this)."""


@dataclass(frozen=True, kw_only=True)
class Tile:
    """Some cells, with the block's matrices cut down to them. The first three arrays index the mask and the block."""

    cells: Array
    latent: Array  # the latent histories within reach
    states: Array  # the trap states within reach
    state_trap: Array  # trap states: the row of ``distance``
    distance: Array  # traps × cells, raised to the kernel's power
    effort: Array  # exposures × trap states
    is_nightly: Array  # exposures × 1
    counts: csr_matrix  # latent histories × summands

    def split(self, summands: Array) -> tuple[Array, Array, Array]:
        """Views of an array of summands × cells: the log hazards, the catch terms, and the exposures."""
        exposures, states = self.effort.shape
        return summands[:states], summands[states : states + exposures], summands[states + exposures :]

    def new_summands(self) -> tuple[Array, Array, Array, Array]:
        """An unfilled array of summands × cells, and its three views."""
        summands = np.empty((self.counts.shape[1], len(self.cells)))
        return summands, *self.split(summands)


@dataclass(frozen=True, kw_only=True)
class TiledBlock:
    """A block on a mask. ``cell_columns`` are the coefficients of density that vary over the ground."""

    block: Block
    terms: Terms
    kernel: Kernel
    tiles: list[Tile]
    log_area: Array  # cells
    cell_columns: Array
    cell_design: Array  # cells × cell columns


@dataclass(frozen=True)
class _HomeRanges:
    """Where the centre of each latent history's animal may lie, and the traps that caught it."""

    middle: Array  # latent histories × 2
    radius_m: Array  # latent histories
    captures: csr_matrix  # latent histories × traps


def _pieces(xy: Array) -> Iterator[Array]:
    """Cells in compact groups, by cutting across the longer side until each is small enough."""
    pending = [np.arange(len(xy))]
    while pending:
        cells = pending.pop()
        if len(cells) <= _MOST_CELLS:
            yield cells
            continue
        own, parts = xy[cells], math.ceil(len(cells) / _MOST_CELLS)
        cut = len(cells) * (parts // 2) // parts
        order = np.argpartition(own[:, np.ptp(own, axis=0).argmax()], cut)
        pending += [cells[order[:cut]], cells[order[cut:]]]


def _home_ranges(block: Block, xy: Array, kernel: Kernel, sigma_m: float) -> _HomeRanges:
    """The more often an animal was caught, the nearer to its captures it must live. An uncaught one may be anywhere."""
    histories = block.histories
    is_located = histories.capture_trap != UNKNOWN_TRAP
    history = histories.nights.history[histories.capture_night[is_located]]  # captures
    trap = histories.capture_trap[is_located]  # captures
    captures = csr_matrix((np.ones(len(history)), (history, trap)), shape=(len(histories), len(block.trap_xy)))
    count = np.maximum(np.bincount(history, minlength=len(histories)), 1)
    middle = captures @ block.trap_xy / count[:, None]
    if kernel.power == 2:
        spread_m = sigma_m * (3.2 + 2.8 / np.sqrt(count))
    else:
        spread_m = np.zeros(len(histories))
        np.maximum.at(spread_m, history, np.hypot(*(block.trap_xy[trap] - middle[history]).T))
        spread_m += sigma_m * (4 + 10 / count)
    located = np.unique(history)
    radius_m = np.full(len(histories), np.inf)
    radius_m[located] = spread_m[located] + cKDTree(xy, balanced_tree=False).query(middle[located])[0]
    each = block.latent.history
    return _HomeRanges(middle[each], radius_m[each], captures[each])


def _gap_m(points: Array, xy: Array) -> Array:
    """From each point to the box around some cells."""
    return np.hypot(*np.maximum(np.maximum(xy.min(axis=0) - points, points - xy.max(axis=0)), 0).T)


def _entries(matrix: csr_matrix, rows: Array) -> tuple[Array, Array, Array]:
    """The values and columns in some rows of a sparse matrix, and how many each row has. Quicker than slicing."""
    lengths = matrix.indptr[rows + 1] - matrix.indptr[rows]
    at = np.repeat(matrix.indptr[rows] - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
    return matrix.data[at], matrix.indices[at], lengths


def _effort_within_reach(block: Block, exposures: Array, is_near: Array) -> tuple[Array, Array]:
    """The trap states of the near traps that some exposures use, and their effort (exposures × those states)."""
    values, state, lengths = _entries(block.effort, exposures)
    kept = is_near[block.states.trap[state]]
    states, column = np.unique(state[kept], return_inverse=True)
    effort = np.zeros((len(exposures), len(states)))
    effort[np.repeat(np.arange(len(exposures)), lengths)[kept], column] = values[kept]
    return states, effort


def _tile(block: Block, cells: Array, xy: Array, latent: Array, is_near: Array, power: int) -> Tile:
    all_exposures, all_states = block.effort.shape
    values, summand, lengths = _entries(block.counts, latent)
    exposures = np.unique((summand[summand >= all_states] - all_states) % all_exposures)
    states, effort = _effort_within_reach(block, exposures, is_near)
    used = np.concatenate([states, all_states + exposures, all_states + all_exposures + exposures])
    row_starts = np.append(0, np.cumsum(lengths))
    counts = csr_matrix((values, np.searchsorted(used, summand), row_starts), shape=(len(latent), len(used)))
    traps, state_trap = np.unique(block.states.trap[states], return_inverse=True)
    squared = (block.trap_xy[traps, :1] - xy[:, 0]) ** 2 + (block.trap_xy[traps, 1:] - xy[:, 1]) ** 2
    return Tile(
        cells=cells,
        latent=latent,
        states=states,
        state_trap=state_trap,
        distance=squared if power == 2 else np.sqrt(squared),
        effort=effort,
        is_nightly=block.is_nightly[exposures, None],
        counts=counts,
    )


def _tiles(block: Block, xy: Array, kernel: Kernel, sigma_m: float) -> list[Tile]:
    ranges = _home_ranges(block, xy, kernel, sigma_m)
    tiles, pairs = [], 0
    for cells in _pieces(xy):
        own = xy[cells]
        latent = np.flatnonzero(_gap_m(ranges.middle, own) <= ranges.radius_m)
        is_near = _gap_m(block.trap_xy, own) <= kernel.reach_m(sigma_m, _NEGLIGIBLE)  # traps
        is_near[_entries(ranges.captures, latent)[1]] = True
        tile = _tile(block, cells, own, latent, is_near, kernel.power)
        tiles.append(tile)
        pairs += len(cells) * (len(latent) + 4 * len(tile.states) + 2 * len(tile.effort))
        if pairs > limits.SECR_PAIRS:
            raise NoEstimate(
                "Too many cells lie within reach of too many traps and animals for the memory limit. "
                f"Raise {named('cell_size')}, or choose a simpler model."
            )
    return tiles


def tile_block(block: Block, mask: Mask, terms: Terms, kernel: Kernel, sigma_m: float) -> TiledBlock:
    """A block on a mask, in tiles that hold for any sigma up to the one given."""
    columns = terms.cell_columns()
    design = terms.matrix("D", mask.values, len(mask))[:, columns] if len(columns) else np.empty((len(mask), 0))
    return TiledBlock(
        block=block,
        terms=terms,
        kernel=kernel,
        tiles=_tiles(block, mask.xy, kernel, sigma_m),
        log_area=np.log(mask.area_ha),
        cell_columns=columns,
        cell_design=design,
    )
