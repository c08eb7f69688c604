"""The likelihood of a closed population, with its exact derivatives (docs/likelihood.md, eq. 1 to 12).

y is the logarithm of the detection curve. A *score* is a derivative of a log integrand.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import xlogy

from spatialcr.arrays import Array
from spatialcr.geometry.mask import Mask
from spatialcr.secr.likelihood.block import Block, block_of
from spatialcr.secr.likelihood.histories import CaptureHistories
from spatialcr.secr.likelihood.tiles import Tile, TiledBlock, tile_block
from spatialcr.secr.model.detection import LOWEST_LOG, Curve, DetectionFunction
from spatialcr.secr.model.terms import Terms
from spatialcr.study.session import Session

_LEAST_EXPOSURE = 1e-100
_MOST_DISTANCES_KEPT = 15_000_000


@dataclass(frozen=True)
class Hazards:
    """Eq. 1 and 2 on one tile, at one set of coefficients."""

    curve: Curve
    height: Array  # trap states × cells
    hazard: Array  # trap states × cells
    summands: Array  # log h for each trap state that caught, and then H for each exposure; × cells


@dataclass(frozen=True)
class Detection(Hazards):
    """With what the catch terms need."""

    exposure: Array  # exposures that have a catch term × cells
    caught: Array  # the same: 1 - exp(-H)


def _row_maxima(values: Array) -> Array:
    """For short rows, this is several times as fast as ``max``."""
    return values[np.arange(len(values)), values.argmax(axis=1)]


def _hazards(tile: Tile, detection_function: DetectionFunction, peak: Array, links: dict[str, Array]) -> Hazards:
    summands = np.empty((tile.counts.shape[1], len(tile.cells)))
    log_hazard, captured = summands[: tile.captured], slice(tile.captured)
    curve = tile.kernel.curve({name: link[tile.curve_states, None] for name, link in links.items()})
    if tile.state_curve is not None:
        curve = curve.take(tile.state_curve)
    own_peak = peak[tile.states, None]
    height = hazard = curve.height * own_peak
    if not detection_function.on_hazard:
        hazard = np.negative(height)
        np.negative(np.log1p(hazard, out=hazard), out=hazard)
    np.log(hazard[captured], out=log_hazard)
    if curve.log is not None and curve.log.size and curve.log.min() < LOWEST_LOG:  # The height stops falling there.
        log_hazard += np.minimum(curve.log[captured] - LOWEST_LOG, 0)
    summands[tile.captured :] = tile.exposures @ (tile.pools @ hazard)
    return Hazards(curve, height, hazard, summands)


def _with_catch_terms(tile: Tile, hazards: Hazards) -> tuple[Detection, Array]:
    """Eq. 4. The catch terms take the places of their exposures among the summands."""
    catch_terms = hazards.summands[tile.captured : tile.captured + tile.catches]
    total = np.maximum(catch_terms, _LEAST_EXPOSURE)
    caught = -np.expm1(-total)
    chance = caught.copy()
    chance[: tile.competing] /= total[: tile.competing]
    catch_terms += np.log(chance, out=chance)
    return Detection(**vars(hazards), exposure=total, caught=caught), tile.counts @ hazards.summands


def log_chances(
    tile: Tile, detection_function: DetectionFunction, peak: Array, links: dict[str, Array]
) -> tuple[Detection, Array]:
    """Detection, and the log chance of each latent history at each cell.

    ``peak`` and ``links`` have a value for each of the block's trap states.
    """
    return _with_catch_terms(tile, _hazards(tile, detection_function, peak, links))


def log_integrals_at_multiples(tiled: TiledBlock, beta: Array, log_factors: Array) -> Array:
    """Eq. 6 if every hazard were multiplied by each of some factors: histories × factors."""
    detection_function, links, latent = tiled.detection_function, tiled.block.states.links(beta), tiled.block.latent
    peak, log_density = detection_function.peak(links["g0"]), tiled.cell_design @ beta[tiled.cell_columns]
    logs = np.full((len(log_factors), len(latent.history)), -np.inf)
    for tile in tiled.tiles:
        hazards = _hazards(tile, detection_function, peak, links)
        log_hazard, exposures = hazards.summands[: tile.captured], hazards.summands[tile.captured :]
        area = np.exp(tiled.log_area[tile.cells] + log_density[:, tile.cells])  # surfaces × cells
        has_peak = tiled.block.states.has_peak[tile.states[: tile.captured], None]
        for own, log_factor in zip(logs, log_factors):
            summands = np.vstack([log_hazard + log_factor * has_peak, exposures * np.exp(log_factor)])
            chances = _with_catch_terms(tile, replace(hazards, summands=summands))[1]
            highest = _row_maxima(chances)
            chances -= highest[:, None]
            np.exp(np.maximum(chances, LOWEST_LOG, out=chances), out=chances)
            for surface, rows in tile.surfaces.items():
                here = tile.latent[rows]
                own[here] = np.logaddexp(own[here], highest[rows] + np.log(chances[rows] @ area[surface]))
    by_history = np.full((len(tiled.block.histories), len(log_factors)), -np.inf)
    np.logaddexp.at(by_history, latent.history, (logs + latent.log_weights(beta)).T)
    return by_history


class Integrals:
    """Eq. 6. ``log`` has the logarithm of each history's integral of Pr(history | x) D(x).

    Each history's ``integrands`` are scaled so that the largest is 1, and ``total`` is their sum.
    """

    def __init__(self, tiled: TiledBlock, beta: Array) -> None:
        self.tiled, self.beta = tiled, beta
        states, detection_function = tiled.block.states, tiled.detection_function
        self.links = states.links(beta)
        self._peak = detection_function.peak(self.links["g0"])
        self.log_relative_density = tiled.cell_design @ beta[tiled.cell_columns]  # surfaces × cells
        keeps = sum(tile.kernel.numbers for tile in tiled.tiles) <= _MOST_DISTANCES_KEPT
        self._detections: list[Detection | None] = []
        self.integrands: list[Array] = []  # for each tile: latent histories × cells
        for tile in tiled.tiles:
            detection, log_integrand = log_chances(tile, detection_function, self._peak, self.links)
            for surface, rows in tile.surfaces.items():
                log_integrand[rows] += tiled.log_area[tile.cells] + self.log_relative_density[surface, tile.cells]
            self._detections.append(detection if keeps else None)
            self.integrands.append(log_integrand)
        log_scale = self._exponentiate()  # histories
        self.by_latent_history = np.zeros(len(tiled.block.latent.history))
        for tile, integrand in zip(tiled.tiles, self.integrands):
            self.by_latent_history[tile.latent] += integrand @ np.ones(len(tile.cells))
        self.total = np.bincount(tiled.block.latent.history, self.by_latent_history)  # histories
        self.log = log_scale + np.log(self.total)  # histories

    def detections(self) -> Iterator[Detection]:
        """Each tile's. Those of a very large block take most of the memory, so they are worked out again."""
        for tile, kept in zip(self.tiled.tiles, self._detections):
            yield kept or log_chances(tile, self.tiled.detection_function, self._peak, self.links)[0]

    def _exponentiate(self) -> Array:
        """Turn the log integrands into scaled ones, in place, and return the logarithm of each history's scale."""
        block = self.tiled.block
        log_weight = block.latent.log_weights(self.beta)  # latent histories
        highest = np.full(len(block.histories), -np.inf)
        for tile, values in zip(self.tiled.tiles, self.integrands):
            np.maximum.at(highest, block.latent.history[tile.latent], _row_maxima(values) + log_weight[tile.latent])
        shift = log_weight - highest[block.latent.history]
        for tile, values in zip(self.tiled.tiles, self.integrands):
            values += shift[tile.latent, None]
            np.exp(np.maximum(values, LOWEST_LOG, out=values), out=values)
        return highest

    def shares_of(self, stratum: Array) -> Array:
        """Histories × strata: each stratum's share of the integral. ``stratum`` numbers the cells."""
        shares = np.zeros((len(self.total), stratum.max() + 1))
        for tile, integrand in zip(self.tiled.tiles, self.integrands):
            here, place = np.unique(stratum[tile.cells], return_inverse=True)
            histories = self.tiled.block.latent.history[tile.latent]
            np.add.at(shares, (histories[:, None], here), integrand @ (place[:, None] == np.arange(len(here))))
        return shares / self.total[:, None]

    def effective_areas_ha(self) -> Array:
        """Each history's integral with the density of all classes together taken out, cell by cell."""
        block = self.tiled.block
        populations, session = block.latent.populations, block.histories.session[block.latent.history]
        level = np.exp(populations.log_density(self.beta))[:, None]  # populations × 1
        areas = np.zeros(len(block.latent.history))
        for tile, integrand in zip(self.tiled.tiles, self.integrands):
            by_class = level * np.exp(self.log_relative_density[:, tile.cells])[populations.surface]
            density = by_class.reshape(-1, populations.classes, len(tile.cells)).sum(axis=1)  # sessions × cells
            areas[tile.latent] += (integrand / density[session[tile.latent]]).sum(axis=1)
        return np.bincount(block.latent.history, areas) * np.exp(self.log) / self.total


@dataclass(frozen=True)
class _Slopes:
    """Derivatives by y, or by log sigma or log z."""

    of_hazard: Array  # trap states × cells
    of_log_hazard: Array  # trap states that caught × cells


def _row_dots(one: Array, other: Array) -> Array:
    return np.einsum("ij,ij->i", one, other)


def _slopes_by_y(detection: Detection, on_hazard: bool, captured: int) -> _Slopes:
    if on_hazard:
        return _Slopes(detection.hazard, np.ones_like(detection.hazard[:captured]))
    of_hazard = 1 - detection.height
    np.divide(detection.height, of_hazard, out=of_hazard)
    return _Slopes(of_hazard, of_hazard[:captured] / detection.hazard[:captured])


def _catch_slopes(tile: Tile, detection: Detection) -> tuple[Array, Array]:
    """The catch term's first and second derivatives by H: exposures that have one × cells."""
    slope = 1 / detection.caught
    curvature = slope * (1 - slope)
    inverse = 1 / detection.exposure[: tile.competing]
    slope[: tile.competing] -= inverse
    curvature[: tile.competing] += inverse * inverse
    return slope, curvature


def _on_hazards(tile: Tile, weights: Array, catch_slope: Array) -> tuple[Array, Array, Array]:
    """The derivatives of the log chances, summed with some weights, by each log hazard, hazard and catch term."""
    by_pool, by_exposure, by_summand = tile.transposed
    on_summands = by_summand @ weights
    on_log_hazard, on_exposure = on_summands[: tile.captured], on_summands[tile.captured :]
    on_catch = on_exposure[: tile.catches].copy()
    on_exposure[: tile.catches] *= catch_slope
    return on_log_hazard, by_pool @ (by_exposure @ on_exposure), on_catch


def slopes_by_state(tile: Tile, detection: Detection, weights: Array, on_hazard: bool) -> dict[str, Array]:
    """The first derivatives alone, of the log chances summed with some weights (latent histories × cells).

    They are by the logarithm of each parameter, in each of the tile's trap states.
    """
    by_y = _slopes_by_y(detection, on_hazard, tile.captured)
    on_log_hazard, once, _ = _on_hazards(tile, weights, _catch_slopes(tile, detection)[0])
    once *= by_y.of_hazard
    once[: tile.captured] += on_log_hazard * by_y.of_log_hazard
    return {"g0": once.sum(axis=1), **{name: _row_dots(once, of_y) for name, of_y in detection.curve.slopes().items()}}


def _weighted_sum(weights: Array, rows: Array) -> Array:
    """Over the first of three axes."""
    return (weights @ rows.reshape(len(rows), rows.shape[1] * rows.shape[2])).reshape(rows.shape[1:])


def _products(weighted: Array, values: Array) -> Array:
    """For two arrays of rows × coefficients × cells, the sum over the cells: rows × coefficients × coefficients."""
    return weighted @ values.transpose(0, 2, 1)


class _Sums:
    """Sums over the cells, gathered tile by tile. Each latent history enters ``second`` times its weight.

    With no ``weights``, there are only the ``first`` derivatives.
    """

    def __init__(self, integrals: Integrals, weights: Array | None) -> None:
        self.tiled, self.weights = integrals.tiled, weights
        states, coefficients = self.tiled.block.states, len(integrals.beta)
        self.peak_slope, self.peak_curvature = self.tiled.detection_function.peak_slopes(integrals.links["g0"])
        self.designs = {name: design for name, design in states.designs.items() if len(design.columns)}
        self.slopes_of_y = {  # trap states × each parameter's coefficients
            name: design.matrix * self.peak_slope[:, None] if name == "g0" else design.matrix
            for name, design in self.designs.items()
        }
        self.columns = np.concatenate([design.columns for design in states.designs.values()])
        self.first = np.zeros((len(self.tiled.block.latent.history), coefficients))  # latent histories × coefficients
        self.second = np.zeros((coefficients, coefficients))  # only its lower triangle counts
        self.of_detection = np.zeros((len(self.columns), len(self.columns)))  # its part for the columns of detection
        self.by_y = np.zeros(len(states.trap))  # trap states
        pairs = [(one, other) for one in states.designs for other in states.designs]
        self.moments = {pair: np.zeros(len(states.trap)) for pair in pairs}  # trap states

    def add(self, tile: Tile, detection: Detection, integrand: Array) -> None:
        """Add a tile's part."""
        by_y = _slopes_by_y(detection, self.tiled.detection_function.on_hazard, tile.captured)
        of_y, (catch_slope, catch_curvature) = detection.curve.slopes(), _catch_slopes(tile, detection)
        scores, of_exposures = self._scores(tile, by_y, of_y, catch_slope)
        weighted_scores = scores * integrand[:, None]  # latent histories × coefficients of detection × cells
        summed_scores = weighted_scores.reshape(-1, len(tile.cells)) @ np.ones(len(tile.cells))
        self.first[tile.latent[:, None], self.columns] += summed_scores.reshape(scores.shape[:2])
        self._add_density(tile, integrand, weighted_scores)
        if self.weights is None:
            return
        weights = self.weights[tile.latent]
        on_log_hazard, on_hazard, on_catch = _on_hazards(tile, integrand * weights[:, None], catch_slope)
        self._add_moments(tile, detection, of_y, *self._by_y(tile, by_y, on_log_hazard, on_hazard))
        self.of_detection += _weighted_sum(weights, _products(weighted_scores, scores))
        curved = of_exposures * (on_catch * catch_curvature)[:, None]
        self.of_detection += _products(curved, of_exposures).sum(axis=0)

    def _by_y(self, tile: Tile, by_y: _Slopes, on_log_hazard: Array, once: Array) -> tuple[Array, Array]:
        """From the weighted log chances' derivatives by each hazard, their first two by y: trap states × cells."""
        once *= by_y.of_hazard
        if self.tiled.detection_function.on_hazard:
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
        ones = np.ones(len(tile.cells))
        self.by_y[tile.states] += once @ ones
        self.moments["g0", "g0"][tile.states] += twice @ ones
        curvatures = detection.curve.curvatures({name: _row_dots(once, slope) for name, slope in of_y.items()}, once)
        weighted = {name: twice * slope for name, slope in of_y.items()}
        for name, own in weighted.items():
            self.moments[name, "g0"][tile.states] += own @ ones
        for (one, other), curvature in curvatures.items():
            self.moments[one, other][tile.states] += _row_dots(weighted[one], of_y[other]) + curvature

    def _scores(self, tile: Tile, by_y: _Slopes, of_y: dict[str, Array], catch_slope: Array) -> tuple[Array, Array]:
        """Eq. 11, for each latent history, and the derivatives of each exposure that has a catch term.

        Both have an axis for the coefficients of detection, and then one for the cells.
        """
        shape, captured, start = (len(self.columns), len(tile.cells)), tile.states[: tile.captured], 0
        of_summands, of_pools = np.empty((tile.counts.shape[1], *shape)), np.empty((len(tile.pool_states), *shape))
        for name, design in self.slopes_of_y.items():
            of_hazard, of_log_hazard = by_y.of_hazard, by_y.of_log_hazard
            if name != "g0":
                of_hazard, of_log_hazard = of_hazard * of_y[name], of_log_hazard * of_y[name][: tile.captured]
            own = slice(start, start := start + design.shape[1])
            np.multiply(design[captured, :, None], of_log_hazard[:, None], out=of_summands[: tile.captured, own])
            np.multiply(design[tile.pool_states, :, None], (tile.pools @ of_hazard)[:, None], out=of_pools[:, own])
        width = shape[0] * shape[1]
        of_exposures = (tile.exposures @ of_pools.reshape(-1, width)).reshape(-1, *shape)
        catches = slice(tile.captured, tile.captured + tile.catches)
        np.multiply(of_exposures[: tile.catches], catch_slope[:, None], out=of_summands[catches])
        of_summands[catches.stop :] = of_exposures[tile.catches :]
        return (tile.counts @ of_summands.reshape(-1, width)).reshape(-1, *shape), of_exposures[: tile.catches]

    def _add_density(self, tile: Tile, integrand: Array, weighted_scores: Array) -> None:
        """The scores of density's coefficients are just the cells' design."""
        columns = self.tiled.cell_columns
        if not len(columns):
            return
        for surface, rows in tile.surfaces.items():
            design, latent = self.tiled.cell_design[surface, tile.cells], tile.latent[rows]
            self.first[latent[:, None], columns] += integrand[rows] @ design
            if self.weights is not None:
                weights = self.weights[latent]
                self.second[columns[:, None], columns] += (design.T * (weights @ integrand[rows])) @ design
                self.second[self.columns[:, None], columns] += _weighted_sum(weights, weighted_scores[rows]) @ design

    def hessian(self) -> Array:
        """The weighted sum of the log integrands' second derivatives and of the scores' products."""
        lower = self.second.copy()
        lower[self.columns[:, None], self.columns] += self.of_detection
        for (one, other), moment in self.moments.items():
            if one in self.designs and other in self.designs:
                if other == "g0":
                    moment = moment * self.peak_slope
                if one == other == "g0":
                    moment = moment * self.peak_slope + self.by_y * self.peak_curvature
                rows, columns = self.designs[one], self.designs[other]
                part = (rows.matrix.T * moment) @ columns.matrix
                lower[rows.columns[:, None], columns.columns] += part
        return np.where(np.tri(len(lower), dtype=bool), lower, lower.T)


class _Derivatives:
    """Eq. 9 and 10. ``gradients`` has each log integral's: histories × coefficients."""

    def __init__(self, integrals: Integrals, weights: Array | None) -> None:
        self.block, self.beta = integrals.tiled.block, integrals.beta
        latent = self.block.latent
        total = integrals.total[latent.history]  # latent histories
        self.sums = _Sums(integrals, None if weights is None else weights[latent.history] / total)
        for tile, detection, integrand in zip(integrals.tiled.tiles, integrals.detections(), integrals.integrands):
            self.sums.add(tile, detection, integrand)
        # The scores of a population's density are the same at every cell.
        self.constant = latent.slopes(self.beta)  # latent histories × coefficients
        self.class_chance = integrals.by_latent_history / total  # latent histories
        self.varying = self.sums.first / total[:, None]  # latent histories × coefficients
        self.gradients = np.zeros((len(integrals.total), len(self.beta)))
        np.add.at(self.gradients, latent.history, self.varying + self.constant * self.class_chance[:, None])

    def hessian(self, weights: Array) -> Array:
        """The sum of the log integrals' Hessians, with the weights that it was made with."""
        latent, by_session = (
            self.block.latent,
            np.bincount(self.block.histories.session, weights, len(self.block.sessions)),
        )
        weighted = self.constant.T * weights[latent.history]
        cross = weighted @ self.varying
        hessian = self.sums.hessian() + latent.curvature(self.beta, weights, by_session)
        hessian += cross + cross.T + (weighted * self.class_chance) @ self.constant
        return hessian - (self.gradients.T * weights) @ self.gradients


def gradients(integrals: Integrals) -> Array:
    """Eq. 9 alone: histories × coefficients."""
    return _Derivatives(integrals, None).gradients


@dataclass(frozen=True, kw_only=True)
class Uncaught:
    """The uncaught histories. The integral of each is the number expected to be caught."""

    session: Array  # uncaught histories: the session's name
    caught_alike: Array  # uncaught histories
    log: Array  # uncaught histories
    gradient: Array  # uncaught histories × coefficients


@dataclass(frozen=True, kw_only=True)
class Point:
    """The log-likelihood at one set of coefficients."""

    beta: Array  # coefficients
    value: float
    gradient: Array  # coefficients
    hessian: Array  # coefficients × coefficients
    uncaught: Uncaught


@dataclass(frozen=True)
class _Weights:
    """A log-likelihood, and its first and second derivatives by each history's log integral."""

    value: float
    slope: Array  # histories
    curvature: Array  # histories


def _full(integrals: Integrals) -> _Weights:
    """Eq. 7."""
    animals = integrals.tiled.block.histories.animals
    expected = np.exp(np.minimum(integrals.log[animals:], 100))  # sessions
    return _Weights(
        value=float(integrals.log[:animals].sum() - expected.sum()),
        slope=np.append(np.ones(animals), -expected),
        curvature=np.append(np.zeros(animals), -expected),
    )


def _conditional(integrals: Integrals) -> _Weights:
    """Eq. 8. With a constant added, it is also eq. 7 at its maximum over each session's own density."""
    histories = integrals.tiled.block.histories
    slope = np.append(np.ones(histories.animals), -histories.caught_alike)
    value = float(slope @ integrals.log)
    if not integrals.tiled.terms.plan.conditional:
        caught = histories.caught_alike[histories.caught_alike > 0]
        value += float(caught @ (np.log(caught) - 1))
    return _Weights(value=value, slope=slope, curvature=np.zeros(len(slope)))


def _counted(integrals: Integrals) -> tuple[Array, Array]:
    """The count that each history stands for, and what its integral is multiplied by. An animal has 0 for both."""
    histories = integrals.tiled.block.histories
    assert histories.tallies is not None
    known = np.zeros(histories.animals - len(histories.tallies.count))
    return (
        np.concatenate([known, histories.tallies.count, histories.caught_alike]),
        np.concatenate([known, histories.tallies.effort, np.ones(len(histories.caught_alike))]),
    )


def tallied(integrals: Integrals) -> tuple[Array, Array]:
    """The count that is expected for each history, and each session's level of density, which is 1 unless its own."""
    session, (count, effort) = integrals.tiled.block.histories.session, _counted(integrals)
    expected = effort * np.exp(np.minimum(integrals.log, 100))
    level = np.bincount(session, count) / np.bincount(session, expected)
    return (
        (expected * level[session], level) if integrals.tiled.terms.sums_sessions else (expected, np.ones(len(level)))
    )


def _with_tallies(integrals: Integrals) -> _Weights:
    """Eq. 43. Where each session has a level of its own, it is at the best of those."""
    histories, (expected, level) = integrals.tiled.block.histories, tallied(integrals)
    count, is_uncaught = _counted(integrals)[0], np.arange(len(histories)) >= histories.animals
    times = np.where(is_uncaught, 0, np.where(_counted(integrals)[1] > 0, count, 1))
    value = times @ integrals.log + xlogy(np.bincount(histories.session, count), level).sum() - expected.sum()
    return _Weights(value=float(value), slope=times - expected, curvature=-expected)


def _of_the_levels(histories: CaptureHistories, expected: Array, gradients: Array) -> Array:
    """What the Hessian gains because each session's level follows the coefficients."""
    sums = np.zeros((histories.session.max() + 1, gradients.shape[1]))
    np.add.at(sums, histories.session, expected[:, None] * gradients)
    return (sums.T / np.maximum(np.bincount(histories.session, expected), 1e-300)) @ sums


def _with_other_fixes(point: Point, block: Block) -> Point:
    """Eq. 42: the fixes of animals that were not caught, about their own means. The block then has one sigma."""
    squares_m2 = freedom = 0.0
    for session in block.sessions:
        if session.fixes:
            tracks = session.fixes.tracks
            own = tracks.animals_among(session.animals.names) < 0
            squares_m2, freedom = squares_m2 + tracks.squares_m2[own].sum(), freedom + 2 * (tracks.count[own] - 1).sum()
    if not freedom:
        return point
    row = block.states.designs["sigma"].in_full(len(point.beta))[0]
    scaled = squares_m2 * np.exp(-2 * row @ point.beta)
    return replace(
        point,
        value=point.value - float(freedom * row @ point.beta + scaled / 2),
        gradient=point.gradient + (scaled - freedom) * row,
        hessian=point.hessian - 2 * scaled * np.outer(row, row),
    )


def point_of(tiled: TiledBlock, beta: Array) -> Point:
    """One block's log-likelihood."""
    integrals, histories = Integrals(tiled, beta), tiled.block.histories
    if histories.tallies is not None:
        weights = _with_tallies(integrals)
    else:
        weights = _conditional(integrals) if tiled.terms.sums_sessions else _full(integrals)
    derivatives = _Derivatives(integrals, weights.slope)
    gradients, curvature = derivatives.gradients, derivatives.hessian(weights.slope)
    names = np.array([session.name for session in tiled.block.sessions], object)
    uncaught = Uncaught(
        session=names[histories.session[histories.animals :]],
        caught_alike=histories.caught_alike,
        log=integrals.log[histories.animals :].copy(),
        gradient=gradients[histories.animals :].copy(),
    )
    hessian = curvature + (gradients.T * weights.curvature) @ gradients
    if histories.tallies is not None and tiled.terms.sums_sessions:
        hessian += _of_the_levels(histories, -weights.curvature, gradients)
    point = Point(
        beta=beta, value=weights.value, gradient=weights.slope @ gradients, hessian=hessian, uncaught=uncaught
    )
    return _with_other_fixes(point, tiled.block)


def summed(points: Sequence[Point]) -> Point:
    """The log-likelihood of several blocks together."""
    if len(points) == 1:
        return points[0]
    each = [vars(point.uncaught) for point in points]
    return Point(
        beta=points[0].beta,
        value=sum(point.value for point in points),
        gradient=np.sum([point.gradient for point in points], axis=0),
        hessian=np.sum([point.hessian for point in points], axis=0),
        uncaught=Uncaught(**{name: np.concatenate([one[name] for one in each]) for name in each[0]}),
    )


class ClosedLikelihood:
    """Of some sessions that share their hazards, in each of which the population is closed."""

    least_curvature: ClassVar[float | None] = None
    point: ClassVar[Any] = staticmethod(point_of)

    def __init__(self, sessions: list[Session], terms: Terms) -> None:
        self.block, self.terms = block_of(sessions, terms, with_tallies=True), terms

    def tiled(self, mask: Mask, sigma_m: float) -> TiledBlock:
        """Its arrays on a mask, which hold up to a sigma."""
        return tile_block(self.block, mask, self.terms, sigma_m)
