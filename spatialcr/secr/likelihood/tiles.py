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
from scipy.spatial.distance import cdist

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.geometry.mask import Mask
from spatialcr.secr.likelihood.block import Block
from spatialcr.secr.likelihood.entries import ranges
from spatialcr.secr.model.detection import DetectionFunction
from spatialcr.secr.model.terms import GROUND, Terms
from spatialcr.study.session import UNKNOWN_TRAP
from spatialcr.wording import named

_MOST_CELLS = 640
_FEW_POINTS = 80
_NEGLIGIBLE = 13.0
"""A hazard is left out once it has fallen by a factor of exp(this)."""


@dataclass(frozen=True, kw_only=True)
class Tile:
    """Some cells, with the block's matrices cut down to them. The first three arrays index the mask and the block."""

    cells: Array
    latent: Array  # the latent histories within reach
    states: Array  # the trap states within reach, with those that caught some of the histories first
    captured: int  # how many those are
    curve_states: Array  # curves: one trap state for each distinct curve
    state_curve: Array | None  # trap states: which that is, or None if each has its own
    distance: Array  # curves × cells, as the detection function measures it
    effort: Array  # exposures × trap states
    is_nightly: Array  # exposures × 1
    counts: csr_matrix  # latent histories × summands
    surfaces: dict[int, Array | slice]  # the rows of the latent histories on each

    def split(self, summands: Array) -> tuple[Array, Array, Array]:
        """Views of an array of summands × cells: the log hazards, the catch terms, and the exposures."""
        first_exposure = self.captured + len(self.effort)
        return summands[: self.captured], summands[self.captured : first_exposure], summands[first_exposure:]

    def new_summands(self) -> tuple[Array, Array, Array, Array]:
        """An unfilled array of summands × cells, and its three views."""
        summands = np.empty((self.counts.shape[1], len(self.cells)))
        return summands, *self.split(summands)


@dataclass(frozen=True, kw_only=True)
class TiledBlock:
    """A block on a mask. ``cell_columns`` are the coefficients of density that vary over the ground."""

    block: Block
    terms: Terms
    tiles: list[Tile]
    log_area: Array  # cells
    cell_columns: Array
    cell_design: Array  # surfaces × cells × cell columns

    @property
    def detection_function(self) -> DetectionFunction:
        """The detection curve."""
        return self.terms.plan.detection_function


@dataclass(frozen=True)
class HomeRanges:
    """Where the centres of some animals may lie."""

    middle: Array  # animals × 2
    radius_m: Array  # animals

    def take(self, rows: Array) -> HomeRanges:
        """Some of them, which may repeat."""
        return HomeRanges(self.middle[rows], self.radius_m[rows])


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
        order = np.argpartition(own[:, int(np.ptp(own[:, 1]) > np.ptp(own[:, 0]))], cut)
        pending += [cells[order[:cut]], cells[order[cut:]]]


def _to_nearest_m(points: Array, xy: Array) -> Array:
    """From each point to the nearest cell. For a few points a tree would cost more than it saves."""
    if len(points) < _FEW_POINTS:
        return np.sqrt(cdist(points, xy, "sqeuclidean").min(axis=1))
    return cKDTree(xy, balanced_tree=False, compact_nodes=False).query(points)[0]


def home_ranges(
    block: Block, animal: Array, xy: Array, detection_function: DetectionFunction, sigma_m: float
) -> HomeRanges:
    """The more often an animal was caught, the nearer to its captures it must live. An uncaught one may be anywhere.

    ``animal`` numbers the block's histories, alike for those of one animal. The result has a row for each number.
    """
    histories, animals = block.histories, int(animal.max()) + 1
    is_located = histories.capture_trap != UNKNOWN_TRAP
    caught = animal[histories.nights.history[histories.capture_night[is_located]]]  # captures
    trap = histories.capture_trap[is_located]  # captures
    count = np.maximum(np.bincount(caught, minlength=animals), 1)
    middle = np.column_stack([np.bincount(caught, axis[trap], animals) / count for axis in block.trap_xy.T])
    if detection_function.has_z:
        spread_m = np.full(animals, np.inf)
    elif detection_function.power == 2:
        spread_m = sigma_m * (3.2 + 2.8 / np.sqrt(count))
    else:
        spread_m = np.zeros(animals)
        np.maximum.at(spread_m, caught, np.hypot(*(block.trap_xy[trap] - middle[caught]).T))
        spread_m += sigma_m * (4 + 10 / count)
    located = np.unique(caught)
    radius_m = np.full(animals, np.inf)
    radius_m[located] = spread_m[located] + _to_nearest_m(middle[located], xy)
    return HomeRanges(middle, radius_m)


def _gap_m(points: Array, low: Array, high: Array) -> Array:
    """From each point to a box."""
    return np.hypot(*np.maximum(np.maximum(low - points, points - high), 0).T)


def _entries(matrix: csr_matrix, rows: Array) -> tuple[Array, Array, Array]:
    """The values and columns in some rows of a sparse matrix, and how many each row has. Quicker than slicing."""
    lengths = matrix.indptr[rows + 1] - matrix.indptr[rows]
    at = ranges(matrix.indptr[rows], lengths)
    return matrix.data[at], matrix.indices[at], lengths


def _effort_within_reach(block: Block, exposures: Array, is_near: Array, captured: Array) -> tuple[Array, Array]:
    """The trap states that caught, and then the other near ones that some exposures use; and exposures × those."""
    values, state, lengths = _entries(block.effort, exposures)
    is_near[block.states.trap[captured]] = True
    is_near[block.states.trap[state[np.repeat(lengths == 1, lengths)]]] = True  # A proximity detector's own exposure.
    kept = is_near[block.states.trap[state]]
    is_other = np.zeros(len(block.states.trap), bool)
    is_other[state[kept]] = True
    is_other[captured] = False
    states = np.append(captured, np.flatnonzero(is_other))
    column = np.empty(len(is_other), int)
    column[states] = np.arange(len(states))
    effort = np.zeros((len(exposures), len(states)))
    effort[np.repeat(np.arange(len(exposures)), lengths)[kept], column[state[kept]]] = values[kept]
    return states, effort


def _rows_by_surface(block: Block, latent: Array) -> dict[int, Array | slice]:
    populations = block.latent.populations
    if len(populations.surface_values) == 1:
        return {0: slice(None)}
    surface = populations.surface[block.latent.population[latent]]
    return {number: np.flatnonzero(surface == number) for number in np.unique(surface).tolist()}


def _tile(
    block: Block, cells: Array, xy: Array, latent: Array, is_near: Array, detection_function: DetectionFunction
) -> Tile:
    all_exposures, all_states = block.effort.shape
    values, summand, lengths = _entries(block.counts, latent)
    exposures = np.unique((summand[summand >= all_states] - all_states) % all_exposures)
    captured = np.unique(summand[summand < all_states])
    states, effort = _effort_within_reach(block, exposures, is_near, captured)
    used = np.concatenate([captured, all_states + exposures, all_states + all_exposures + exposures])
    row_starts = np.append(0, np.cumsum(lengths))
    counts = csr_matrix((values, np.searchsorted(used, summand), row_starts), shape=(len(latent), len(used)))
    _, first, state_curve = np.unique(block.states.curve[states], return_index=True, return_inverse=True)
    share_curves = len(first) < len(states)
    curve_states = states[first] if share_curves else states
    return Tile(
        cells=cells,
        latent=latent,
        states=states,
        captured=len(captured),
        curve_states=curve_states,
        state_curve=state_curve if share_curves else None,
        distance=detection_function.measure(cdist(block.trap_xy[block.states.trap[curve_states]], xy, "sqeuclidean")),
        effort=effort,
        is_nightly=block.is_nightly[exposures, None],
        counts=counts,
        surfaces=_rows_by_surface(block, latent),
    )


def tiles_of(
    block: Block, homes: HomeRanges, xy: Array, detection_function: DetectionFunction, sigma_m: float
) -> list[Tile]:
    """Some cells as tiles. ``homes`` has a row for each of the block's ``counts``."""
    tiles, pairs = [], 0
    for cells in _pieces(xy):
        own = xy[cells]
        box = np.array([(axis.min(), axis.max()) for axis in own.T]).T
        latent = np.flatnonzero(_gap_m(homes.middle, *box) <= homes.radius_m)
        is_near = _gap_m(block.trap_xy, *box) <= detection_function.reach_m(sigma_m, _NEGLIGIBLE)  # traps
        tile = _tile(block, cells, own, latent, is_near, detection_function)
        tiles.append(tile)
        pairs += len(cells) * (
            len(latent) + (7 if detection_function.has_z else 4) * len(tile.states) + 2 * len(tile.effort)
        )
        if pairs > limits.SECR_PAIRS:
            raise NoEstimate(
                "Too many cells lie within reach of too many traps and animals for the memory limit. "
                f"Raise {named('cell_size')}, or choose a simpler model."
            )
    return tiles


def tile_block(block: Block, mask: Mask, terms: Terms, sigma_m: float) -> TiledBlock:
    """A block on a mask, in tiles that hold for any sigma up to the one given."""
    ground = block.latent.populations.ground(terms, terms.covariates.of_cells(block.sessions[0], mask), len(mask))
    detection_function = terms.plan.detection_function
    homes = home_ranges(block, np.arange(len(block.histories)), mask.xy, detection_function, sigma_m)
    return TiledBlock(
        block=block,
        terms=terms,
        tiles=tiles_of(block, homes.take(block.latent.history), mask.xy, detection_function, sigma_m),
        log_area=np.log(mask.area_ha),
        cell_columns=terms.columns_of(GROUND),
        cell_design=np.array([design.matrix for design in ground]),
    )
