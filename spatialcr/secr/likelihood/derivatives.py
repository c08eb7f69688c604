"""Exact first and second derivatives of the integrals, by the coefficients (docs/likelihood.md, eq. 9 to 12).

y is the logarithm of the detection curve. A *score* is a derivative of a log integrand.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np

from spatialcr.arrays import Array
from spatialcr.secr.likelihood.integrals import Detection, Integrals
from spatialcr.secr.likelihood.tiles import Tile


@dataclass(frozen=True)
class _Slopes:
    """Derivatives by y, or by log sigma or log z."""

    of_hazard: Array  # trap states × cells
    of_log_hazard: Array  # trap states that caught × cells


@dataclass(frozen=True)
class _Score:
    """The derivatives by one coefficient."""

    column: int
    of_log_chance: Array  # latent histories × cells
    of_exposure: Array  # exposures × cells


def _row_dots(one: Array, other: Array) -> Array:
    return np.einsum("ij,ij->i", one, other)


def _slopes_by_y(detection: Detection, on_hazard: bool, captured: int) -> _Slopes:
    if on_hazard:
        return _Slopes(detection.hazard, np.ones_like(detection.hazard[:captured]))
    of_hazard = detection.curve / (1 - detection.curve)
    return _Slopes(of_hazard, of_hazard[:captured] / detection.hazard[:captured])


def _catch_slopes(tile: Tile, detection: Detection) -> tuple[Array, Array]:
    """The catch term's first and second derivatives by H: exposures × cells."""
    odds, inverse = (1 - detection.caught) / detection.caught, tile.is_nightly / detection.exposure
    return odds - inverse, inverse**2 - odds * (1 + odds)


def slopes_by_state(tile: Tile, detection: Detection, weights: Array, on_hazard: bool) -> dict[str, Array]:
    """The first derivatives alone, of the log chances summed with some weights (latent histories × cells).

    They are by the logarithm of each parameter, in each of the tile's trap states.
    """
    by_y = _slopes_by_y(detection, on_hazard, tile.captured)
    on_log_hazard, on_catch, on_exposure = tile.split(tile.counts.T @ weights)
    once = tile.effort.T @ (on_catch * _catch_slopes(tile, detection)[0] + on_exposure)
    once *= by_y.of_hazard
    once[: tile.captured] += on_log_hazard * by_y.of_log_hazard
    return {"g0": once.sum(axis=1), **{name: _row_dots(once, of_y) for name, of_y in detection.fall.slopes().items()}}


class _Sums:
    """Sums over the cells, gathered tile by tile. Each latent history enters ``second`` times its weight."""

    def __init__(self, integrals: Integrals, weights: Array) -> None:
        self.tiled, self.weights = integrals.tiled, weights
        states, coefficients = self.tiled.block.states, len(integrals.beta)
        self.peak_slope, self.peak_bend = self.tiled.kernel.peak_slopes(integrals.links["g0"])
        self.designs = {name: design for name, design in states.designs.items() if len(design.columns)}
        self.first = np.zeros((len(weights), coefficients))  # latent histories × coefficients
        self.second = np.zeros((coefficients, coefficients))  # the lower triangle
        self.by_y = np.zeros(len(states.trap))  # trap states
        pairs = [(one, other) for one in states.designs for other in states.designs]
        self.moments = {pair: np.zeros(len(states.trap)) for pair in pairs}  # trap states

    def add(self, tile: Tile, detection: Detection, integrand: Array) -> None:
        """Add a tile's part."""
        by_y, of_y = _slopes_by_y(detection, self.tiled.kernel.on_hazard, tile.captured), detection.fall.slopes()
        catch_slope, catch_bend = _catch_slopes(tile, detection)
        weighted = integrand * self.weights[tile.latent, None]  # latent histories × cells
        on_log_hazard, on_catch, on_exposure = tile.split(tile.counts.T @ weighted)
        once, twice = self._by_y(tile, by_y, on_log_hazard, on_catch * catch_slope + on_exposure)
        self._add_moments(tile, detection, of_y, once, twice)
        scores = []
        for name in self.designs:
            slopes = by_y
            if name != "g0":
                slopes = _Slopes(by_y.of_hazard * of_y[name], by_y.of_log_hazard * of_y[name][: tile.captured])
            scores += self._scores(tile, name, slopes, catch_slope)
        self._add_detection(tile, integrand, weighted, scores, on_catch * catch_bend)
        self._add_density(tile, integrand, weighted)

    def _by_y(self, tile: Tile, by_y: _Slopes, on_log_hazard: Array, on_exposure: Array) -> tuple[Array, Array]:
        """The weighted log chances' first and second derivatives by y: trap states × cells."""
        once = tile.effort.T @ on_exposure
        once *= by_y.of_hazard
        if self.tiled.kernel.on_hazard:
            twice = once.copy()
            once[: tile.captured] += on_log_hazard
            return once, twice
        on_log_hazard *= by_y.of_log_hazard
        once[: tile.captured] += on_log_hazard
        twice = once * by_y.of_hazard
        twice += once
        twice[: tile.captured] -= on_log_hazard * by_y.of_log_hazard
        return once, twice

    def _add_moments(self, tile: Tile, detection: Detection, of_y: dict[str, Array], once: Array, twice: Array) -> None:
        """Eq. 12: those derivatives, carried over to each pair of parameters and summed over the cells."""
        self.by_y[tile.states] += once.sum(axis=1)
        self.moments["g0", "g0"][tile.states] += twice.sum(axis=1)
        bends = detection.fall.bends({name: _row_dots(once, slope) for name, slope in of_y.items()}, once)
        for name, slope in of_y.items():
            self.moments[name, "g0"][tile.states] += _row_dots(twice, slope)
        for (one, other), bend in bends.items():
            self.moments[one, other][tile.states] += _row_dots(twice * of_y[one], of_y[other]) + bend

    def _scores(self, tile: Tile, parameter: str, slopes: _Slopes, catch_slope: Array) -> list[_Score]:
        """Eq. 11, for each of one parameter's coefficients that acts on this tile."""
        changes, of_log_hazard, of_catch, of_exposure = tile.new_summands()
        of_log_hazard[:] = slopes.of_log_hazard
        scale, counts = np.ones(len(changes)), copy.copy(tile.counts)
        matrix = self.designs[parameter].matrix[tile.states]  # trap states × the parameter's coefficients
        if parameter == "g0":
            matrix = matrix * self.peak_slope[tile.states, None]
        scores = []
        for column, design in zip(self.designs[parameter].columns, matrix.T):
            if len(acting := np.flatnonzero(design)):
                if 2 * len(acting) > len(design):
                    exposure = (tile.effort * design) @ slopes.of_hazard
                else:  # One occasion or class of several.
                    exposure = (tile.effort[:, acting] * design[acting]) @ slopes.of_hazard[acting]
                np.multiply(catch_slope, exposure, out=of_catch)
                of_exposure[:] = exposure
                # Scaling the few counts is quicker than scaling every cell of each log hazard.
                scale[: tile.captured] = design[: tile.captured]
                counts.data = tile.counts.data * scale[counts.indices]
                scores.append(_Score(column, of_log_chance=counts @ changes, of_exposure=exposure))
        return scores

    def _by_density(self, tile: Tile, values: Array) -> Array:
        """The sum of some values (latent histories × cells), each times the design of its cell."""
        design = self.tiled.cell_design
        each = [values[rows].sum(axis=0) @ design[surface, tile.cells] for surface, rows in tile.surfaces.items()]
        return np.sum(each, axis=0)

    def _add_detection(self, tile: Tile, integrand: Array, weighted: Array, scores: list[_Score], bend: Array) -> None:
        """The scores of detection, their products, and their products with those of density."""
        columns = self.tiled.cell_columns
        for index, score in enumerate(scores):
            self.first[tile.latent, score.column] += _row_dots(integrand, score.of_log_chance)
            weighted_score, bent = weighted * score.of_log_chance, bend * score.of_exposure
            for other in scores[: index + 1]:
                product = np.vdot(weighted_score, other.of_log_chance) + np.vdot(bent, other.of_exposure)
                self.second[score.column, other.column] += product
            if len(columns):
                self.second[score.column, columns] += self._by_density(tile, weighted_score)

    def _add_density(self, tile: Tile, integrand: Array, weighted: Array) -> None:
        """The scores of density's coefficients are just the cells' design."""
        columns = self.tiled.cell_columns
        if not len(columns):
            return
        for surface, rows in tile.surfaces.items():
            design = self.tiled.cell_design[surface, tile.cells]
            self.first[np.ix_(tile.latent[rows], columns)] += integrand[rows] @ design
            self.second[np.ix_(columns, columns)] += np.tril((design.T * weighted[rows].sum(axis=0)) @ design)

    def hessian(self) -> Array:
        """The weighted sum of the log integrands' second derivatives and of the scores' products."""
        lower = self.second.copy()
        for (one, other), moment in self.moments.items():
            if one in self.designs and other in self.designs:
                if other == "g0":
                    moment = moment * self.peak_slope
                if one == other == "g0":
                    moment = moment * self.peak_slope + self.by_y * self.peak_bend
                rows, columns = self.designs[one], self.designs[other]
                part = (rows.matrix.T * moment) @ columns.matrix
                lower[np.ix_(rows.columns, columns.columns)] += np.tril(part) if one == other else part
        return lower + np.tril(lower, -1).T


def derivatives(integrals: Integrals, weights: Array) -> tuple[Array, Array]:
    """Eq. 9 and 10: each log integral's gradient (histories × coefficients), and the weighted sum of their Hessians."""
    tiled, beta = integrals.tiled, integrals.beta
    latent = tiled.block.latent
    total = integrals.total[latent.history]  # latent histories
    sums = _Sums(integrals, weights[latent.history] / total)
    for tile, detection, integrand in zip(tiled.tiles, integrals.detections, integrals.integrands):
        sums.add(tile, detection, integrand)
    by_session = np.bincount(tiled.block.histories.session, weights, len(tiled.block.sessions))
    hessian = sums.hessian() + latent.populations.bend(beta, by_session)
    # The scores of a population's density are the same at every cell.
    constant = latent.populations.slopes(beta)[latent.population]  # latent histories × coefficients
    class_chance = integrals.by_latent_history / total  # latent histories
    varying = sums.first / total[:, None]  # latent histories × coefficients
    weighted = constant.T * weights[latent.history]
    cross = weighted @ varying
    hessian += cross + cross.T + (weighted * class_chance) @ constant
    gradient = np.zeros((len(weights), len(beta)))
    np.add.at(gradient, latent.history, varying + constant * class_chance[:, None])
    return gradient, hessian - (gradient.T * weights) @ gradient


def gradients(integrals: Integrals) -> Array:
    """Eq. 9 alone: histories × coefficients."""
    return derivatives(integrals, np.zeros(len(integrals.log)))[0]
