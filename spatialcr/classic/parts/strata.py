"""An area method's animals, shared among habitat classes."""

from __future__ import annotations

import numpy as np
import shapely

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.estimators.interval import Value, wilson_limits
from spatialcr.geometry.stations import voronoi_cells
from spatialcr.geometry.zones import areas_within
from spatialcr.study.outline import network_of
from spatialcr.study.session import Session

_MOST_STEPS = 5000


def animals_per_trap(session: Session) -> Array:
    """Each animal counted once, shared among the traps that caught it."""
    captures = session.captures.located()
    weight = 1 / np.bincount(captures.animal)[captures.animal]
    return np.bincount(captures.trap, weight, len(session.traps))


def _fit_shares(counts: Array, spread: Array) -> Array:
    """Poisson maximum likelihood by EM. ``spread[k, h]`` is the share of class h in cell k."""
    shares = np.full(spread.shape[1], 1 / spread.shape[1])
    counts, spread = counts[counts > 0] / counts.sum(), spread[counts > 0]
    for _ in range(_MOST_STEPS):
        before, shares = shares, shares * (counts / (spread @ shares) @ spread)
        if np.abs(shares - before).max() < 1e-10:
            break
    shares[shares < 1e-7] = 0
    return shares / shares.sum()


def _effective_animals(shares: Array, spread: Array, animals: float) -> Array:
    """For each share, the number of animals of known class that would fix it as well."""
    inside = (shares * animals + 0.5) / (animals + 0.5 * len(shares))
    information = spread.T @ (spread / (spread @ inside)[:, None])
    variance = np.diag(np.linalg.inv(information + 1e-9 * np.eye(len(shares)))) - inside**2
    return animals * np.clip(inside * (1 - inside) / variance, 1e-6, 1)


def class_shares(session: Session, strata: dict[str, shapely.Geometry], confidence: float) -> dict[str, Value]:
    """Each class's share of the animals, from the catch in each station's Voronoi cell."""
    if len(strata) == 1:
        return dict.fromkeys(strata, Value.exact(1.0))
    net = network_of(session.traps.xy)
    cells = voronoi_cells(net.xy, shapely.GeometryCollection(list(strata.values())))
    areas = np.column_stack([areas_within(cells, ground) for ground in strata.values()])
    counts = np.bincount(net.station_of_trap, animals_per_trap(session), len(cells))
    sampled = areas.sum(axis=1) > 0
    counts, spread = counts[sampled], (areas / areas.sum(axis=0))[sampled]
    if counts.sum() == 0:
        raise NoEstimate("No capture has a known station within the habitat, so classes cannot be told apart.")
    shares = _fit_shares(counts, spread)
    values = {}
    for name, share, trials in zip(strata, shares, _effective_animals(shares, spread, counts.sum())):
        eased = (share * trials + 0.5) / (trials + 1)
        se = float(np.sqrt(eased * (1 - eased) / trials))
        values[name] = Value(float(share), se, *wilson_limits(share, trials, confidence))
    return values
