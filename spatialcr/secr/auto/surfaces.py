"""Each session's log-likelihood and effective area, if its detection were not the fit's (likelihood.md, eq. 18)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev

from spatialcr.arrays import Array
from spatialcr.secr.fit.fitted import Fitted
from spatialcr.secr.fit.masks import MaskRule, MaskSize
from spatialcr.secr.fit.parts import Part
from spatialcr.secr.likelihood.integrals import Integrals

WIDEST_SHIFTS = np.array([2.0, 0.7])
"""Of g0 and of sigma, on their link scales."""
LATTICE = np.linspace(-1, 1, 57)
"""The shifts that are weighed, as shares of the widest."""

_NODES = chebyshev.chebpts1(5)
_TO_THE_LATTICE = chebyshev.chebvander(LATTICE, 4) @ np.linalg.inv(chebyshev.chebvander(_NODES, 4))  # lattice × nodes
_CELL_IN_COARSE_CELLS = 0.7


@dataclass(frozen=True)
class Surfaces:
    """Both are smooth, so they are worked out at a few nodes. The last two axes are shifts of g0 and of sigma."""

    sessions: list[str]
    log_likelihood: Array  # sessions × nodes × nodes
    log_area: Array  # sessions × nodes × nodes: less that with no shift


def on_the_lattice(at_nodes: Array) -> Array:
    """Some surfaces, interpolated."""
    return _TO_THE_LATTICE @ at_nodes @ _TO_THE_LATTICE.T


def _of_part(part: Part, *, size: MaskSize, sigma_m: float, betas: Array) -> Surfaces:
    names, likelihoods, areas = [], [], []
    for tiled in part.tiled(size, sigma_m):
        histories, sessions = tiled.block.histories, tiled.block.sessions
        logs = np.column_stack([Integrals(tiled, beta).log for beta in betas])  # histories × shifts
        log_area = logs[histories.animals :]  # sessions × shifts
        log_likelihood = -histories.caught_alike[:, None] * log_area
        np.add.at(log_likelihood, histories.session[: histories.animals], logs[: histories.animals])
        names += [session.name for session in sessions]
        likelihoods.append(log_likelihood)
        areas.append(log_area - log_area[:, [len(betas) // 2]])
    part.let_go()
    shape = (len(names), len(_NODES), len(_NODES))
    return Surfaces(names, np.vstack(likelihoods).reshape(shape), np.vstack(areas).reshape(shape))


def _mask_size(fitted: Fitted) -> MaskSize:
    """Fine enough near the traps for the smallest sigma, and wide enough for the largest."""
    plan = fitted.terms.plan
    coarse = MaskRule(plan, fitted.sigmas_m[1]).coarse(*fitted.sigmas_m)
    widening = 1.0 if plan.buffer_m or plan.kernel.has_z else 1.6
    cell_m = _CELL_IN_COARSE_CELLS * coarse.cell_m
    return MaskSize(widening * coarse.buffer_m, cell_m, is_coarse=True, tail_m=coarse.buffer_m / 2)


def surfaces_of(fitted: Fitted) -> Surfaces:
    """For each session of a fit whose densities come from the catch."""
    rows = fitted.likelihood.rows
    of_g0, of_sigma = rows.constant("g0", WIDEST_SHIFTS[0]), rows.constant("sigma", WIDEST_SHIFTS[1])
    betas = np.array([fitted.beta + one * of_g0 + other * of_sigma for one, other in product(_NODES, _NODES)])
    sigma_m = fitted.sigmas_m[1] * np.exp(WIDEST_SHIFTS[1])
    found = fitted.likelihood.parts.each(partial(_of_part, size=_mask_size(fitted), sigma_m=sigma_m, betas=betas))
    return Surfaces(
        sessions=[name for one in found for name in one.sessions],
        log_likelihood=np.vstack([one.log_likelihood for one in found]),
        log_area=np.vstack([one.log_area for one in found]),
    )
