"""How much ground each session sampled, by a fitted model, and when it should have caught its animals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from spatialcr.arrays import Array
from spatialcr.secr.fit.masks import MaskSize
from spatialcr.secr.fit.parts import Part
from spatialcr.secr.likelihood.block import block_of
from spatialcr.secr.likelihood.integrals import Integrals
from spatialcr.secr.likelihood.tiles import tile_block


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """``mask_reach_m`` is how far from the traps the session's mask goes."""

    effective_area_ha: float
    expected_new: Array  # occasions
    mask_reach_m: float


@dataclass(frozen=True)
class Sampled:
    """Some sessions' sampling, and the size of their masks."""

    sessions: dict[str, Sampling]
    cells: int
    cell_m: float


def _scales(integrals: Integrals, to_the_end: Array) -> tuple[Array, Array]:
    """For each of a session's covariate classes: what turns its integrals into animals, and its share of density."""
    if not integrals.tiled.terms.sums_sessions:
        return np.ones(1), np.ones(1)
    density = integrals.tiled.block.histories.caught_alike[to_the_end] / np.exp(integrals.log[to_the_end])
    return density, density / density.sum() if density.any() else np.ones(1)


def sampled_by(part: Part, *, size: MaskSize, sigma_m: float, beta: Array) -> Sampled:
    """docs/likelihood.md, eq. 13. With covariates of the animals, a session that caught none is left out."""
    terms, masks, found = part.terms, part.masks(size), {}
    for sessions, mask in zip(part.groups, masks):
        if terms.covariates.names("animal") and not any(len(session.animals) for session in sessions):
            continue
        block = block_of(sessions, terms, by_occasion=True)
        integrals = Integrals(tile_block(block, mask, terms, sigma_m), beta)
        areas_ha, reach_m = integrals.effective_areas_ha(), size.buffer_m
        if sessions[0].landscape.given_mask is not None:
            reach_m = float(cKDTree(block.trap_xy).query(mask.xy)[0].max())
        for number, session in enumerate(sessions):
            histories = np.flatnonzero(block.histories.session == number).reshape(-1, session.occasions)
            if len(histories):  # covariate classes × occasions
                scale, share = _scales(integrals, histories[:, -1])
                found[session.name] = Sampling(
                    effective_area_ha=float(share @ areas_ha[histories[:, -1]]),
                    expected_new=np.diff(scale @ np.exp(integrals.log[histories]), prepend=0),
                    mask_reach_m=reach_m,
                )
    return Sampled(found, cells=sum(map(len, masks)), cell_m=masks[0].cell_m)
