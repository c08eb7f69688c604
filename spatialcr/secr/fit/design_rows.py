"""A few rows of each parameter's design that stand for all: they span the same space, and hold its extremes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import qr

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate, listing
from spatialcr.geometry.mask import Mask
from spatialcr.secr.fit.masks import MaskSize
from spatialcr.secr.fit.parts import Part, Parts
from spatialcr.secr.likelihood.block import Block
from spatialcr.secr.model.terms import GROUND, Design, Terms
from spatialcr.wording import named

_ALWAYS_KEPT = 16
_DEPENDENT = 1e-9


def few(rows: Array) -> Array:
    """Some rows that stand for all."""
    acts = np.flatnonzero(rows.any(axis=0))
    if len(rows) <= _ALWAYS_KEPT or not len(acts):
        return rows[:_ALWAYS_KEPT]
    own = rows[:, acts]
    spanning = qr(own.T, mode="r", pivoting=True)[1][: len(acts)] if len(acts) > 2 else []
    return rows[np.unique([*spanning, *own.argmin(axis=0), *own.argmax(axis=0)])]


def _density_rows(block: Block, mask: Mask | None, terms: Terms) -> Array:
    """Where a session's density is its own, only the differences within a session count."""
    populations, coefficients = block.latent.populations, len(terms.names)
    by_surface = [np.zeros((1, coefficients))]
    if mask is not None:
        ground = populations.ground(terms, terms.covariates.of_cells(block.sessions[0], mask), len(mask))
        by_surface = [few(design.in_full(coefficients)) for design in ground]
    levels = populations.density.in_full(coefficients)
    rows = [np.empty((0, coefficients))]
    for number, session in enumerate(block.sessions):
        members = range(number * populations.classes, (number + 1) * populations.classes)
        own = np.vstack([levels[member] + by_surface[populations.surface[member]] for member in members])
        if len(session.animals) or not terms.sums_sessions:
            rows.append(own - own[0] if terms.sums_sessions else own)
    return np.vstack(rows)


def _rows_of(part: Part, size: MaskSize) -> tuple[dict[str, Array], list[Array]]:
    """A part's rows, and each block's mean row for sigma."""
    coefficients, means = len(part.terms.names), []
    found: dict[str, list[Array]] = {}
    masks = part.masks(size) if part.terms.names_in(GROUND) else [None] * len(part.groups)
    for block, mask in zip(part.blocks(), masks):
        used = np.unique(block.effort.indices)
        rows = {name: design.in_full(coefficients)[used] for name, design in block.states.designs.items()}
        rows["D"] = _density_rows(block, mask, part.terms)
        rows["pmix"] = block.latent.populations.share.in_full(coefficients)
        means.append(rows["sigma"].mean(axis=0))
        for name, own in rows.items():
            found.setdefault(name, []).append(few(own))
    return {name: few(np.vstack(own)) for name, own in found.items()}, means


@dataclass(frozen=True)
class DesignRows:
    """``rows`` has each parameter's: rows × all the coefficients."""

    terms: Terms
    rows: dict[str, Array]
    mean_sigma_row: Array  # coefficients

    @classmethod
    def of(cls, parts: Parts, size: MaskSize) -> DesignRows:
        """Gather them from every block."""
        found, means = zip(*parts.each(partial(_rows_of, size=size)))
        rows = {name: few(np.vstack([one[name] for one in found])) for name in found[0]}
        return cls(parts.parts[0].terms, rows, np.vstack(means).mean(axis=0))

    def sigmas_m(self, beta: Array) -> tuple[float, float]:
        """The smallest and largest sigma of any animal at any trap."""
        sigma_m = (self.terms.plan.sigma_m or 1.0) * np.exp(self.rows["sigma"] @ beta)
        return float(sigma_m.min()), float(sigma_m.max())

    def largest_change(self, step: Array) -> float:
        """How far a step moves any parameter on its link scale, with sigma counted double."""
        changes = {name: float(np.abs(rows @ step).max(initial=0)) for name, rows in self.rows.items()}
        return max(*changes.values(), 2 * changes["sigma"])

    def constant(self, parameter: str, link: float) -> Array:
        """The coefficients that come nearest to giving a parameter one value throughout."""
        own = self._own(parameter)
        beta = np.zeros(len(self.terms.names))
        if len(own.columns):
            scale = np.linalg.norm(own.matrix, axis=0)
            beta[own.columns] = (
                np.linalg.lstsq(own.matrix / scale, np.full(len(own.matrix), link), rcond=None)[0] / scale
            )
        return beta

    def _own(self, parameter: str) -> Design:
        columns = self.terms.coefficients_of(parameter)
        return Design(self.rows[parameter][:, columns], columns)

    def check(self) -> None:
        """Raises NoEstimate, naming it, if some coefficient's column is made up of the others'."""
        for parameter in self.rows:
            own = self._own(parameter)
            sizes = np.linalg.norm(own.matrix, axis=0)
            unit = np.vstack([own.matrix / np.maximum(sizes, 1e-300), np.zeros((len(sizes), len(sizes)))])
            for position in np.flatnonzero(np.abs(np.diag(np.linalg.qr(unit, mode="r"))) < _DEPENDENT)[:1]:
                weights = np.linalg.lstsq(unit[:, :position], unit[:, position], rcond=None)[0]
                others = [self.terms.names[column] for column in own.columns[:position][np.abs(weights) > 1e-6]]
                raise NoEstimate(self._why(parameter, self.terms.names[own.columns[position]], others))

    def _why(self, parameter: str, name: str, others: list[str]) -> str:
        effects = [other for other in others if "." in other]
        if effects:
            return f"{name} is confounded with {listing(effects)}, which makes the model singular. Leave one out."
        if parameter == "D" and self.terms.plan.conditional:
            return (
                f"{name} is the same throughout each session. With a covariate of the animals, each session's density "
                f"is worked out apart, so it is confounded with session. Leave one out, or use {named('mixture')}."
            )
        if parameter == "D" and self.terms.sums_sessions:
            return f"{name} is constant within each session, and so is confounded with session. Leave one out."
        if others:
            return f"{name} is constant in these data, which makes the model singular. Leave it out."
        return f"{name} is constant at 0 in these data, or its levels never occur together. Leave it out."
