"""The likelihood of a closed population, with its exact derivatives (docs/likelihood.md, eq. 1 to 12).

y is the logarithm of the detection curve. A *score* is a derivative of a log integrand.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from spatialcr.arrays import Array
from spatialcr.geometry.mask import Mask
from spatialcr.secr.likelihood.block import block_of
from spatialcr.secr.likelihood.tiles import Tile, TiledBlock, tile_block
from spatialcr.secr.model.detection import LOWEST_LOG, Curve, DetectionFunction
from spatialcr.secr.model.terms import Terms
from spatialcr.study.session import Session

_LEAST_EXPOSURE = 1e-100
_MOST_DISTANCES_KEPT = 15_000_000


@dataclass(frozen=True)
class Detection:
    """Detection on one tile, at one set of coefficients."""

    curve: Curve
    height: Array  # trap states × cells
    hazard: Array  # trap states × cells
    exposure: Array  # exposures × cells
    caught: Array  # exposures × cells: 1 - exp(-H)


def log_chances(
    tile: Tile, detection_function: DetectionFunction, peak: Array, links: dict[str, Array]
) -> tuple[Detection, Array]:
    """Eq. 1 and 4: detection, and the log chance of each latent history at each cell.

    ``peak`` and ``links`` have a value for each of the block's trap states.
    """
    summands, log_hazard, catch_term, exposure = tile.new_summands()
    curve = detection_function.curve(
        tile.distance, {name: link[tile.curve_states, None] for name, link in links.items()}
    )
    if tile.state_curve is not None:
        curve = curve.take(tile.state_curve)
    own_peak, captured = peak[tile.states, None], slice(tile.captured)
    height = hazard = curve.height * own_peak
    if not detection_function.on_hazard:
        hazard = -np.log1p(-height)
    if curve.log is None:
        np.log(hazard[captured], out=log_hazard)
    else:
        np.add(curve.log[captured], np.log(own_peak[captured]), out=log_hazard)
        if not detection_function.on_hazard:
            log_hazard += np.log(hazard[captured] / height[captured])
    total = tile.effort @ hazard + _LEAST_EXPOSURE
    caught = -np.expm1(-total)
    exposure[:] = total
    catch_term[:] = np.log(np.where(tile.is_nightly, caught / total, caught))
    return Detection(curve=curve, height=height, hazard=hazard, exposure=total, caught=caught), tile.counts @ summands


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
        keeps = sum(tile.distance.size for tile in tiled.tiles) <= _MOST_DISTANCES_KEPT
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
            self.by_latent_history[tile.latent] += integrand.sum(axis=1)
        self.total = np.bincount(tiled.block.latent.history, self.by_latent_history)  # histories
        self.log = log_scale + np.log(self.total)  # histories

    def detections(self) -> Iterator[Detection]:
        """Each tile's. Those of a very large block take most of the memory, so they are worked out again."""
        for tile, kept in zip(self.tiled.tiles, self._detections):
            yield kept or log_chances(tile, self.tiled.detection_function, self._peak, self.links)[0]

    def _exponentiate(self) -> Array:
        """Turn the log integrands into scaled ones, in place, and return the logarithm of each history's scale."""
        block = self.tiled.block
        log_weight = block.latent.populations.log_density(self.beta)[block.latent.population]  # latent histories
        highest = np.full(len(block.histories), -np.inf)
        for tile, values in zip(self.tiled.tiles, self.integrands):
            np.maximum.at(highest, block.latent.history[tile.latent], values.max(axis=1) + log_weight[tile.latent])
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
    of_hazard = detection.height / (1 - detection.height)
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
    return {"g0": once.sum(axis=1), **{name: _row_dots(once, of_y) for name, of_y in detection.curve.slopes().items()}}


class _Sums:
    """Sums over the cells, gathered tile by tile. Each latent history enters ``second`` times its weight."""

    def __init__(self, integrals: Integrals, weights: Array) -> None:
        self.tiled, self.weights = integrals.tiled, weights
        states, coefficients = self.tiled.block.states, len(integrals.beta)
        self.peak_slope, self.peak_curvature = self.tiled.detection_function.peak_slopes(integrals.links["g0"])
        self.designs = {name: design for name, design in states.designs.items() if len(design.columns)}
        self.first = np.zeros((len(weights), coefficients))  # latent histories × coefficients
        self.second = np.zeros((coefficients, coefficients))  # the lower triangle
        self.by_y = np.zeros(len(states.trap))  # trap states
        pairs = [(one, other) for one in states.designs for other in states.designs]
        self.moments = {pair: np.zeros(len(states.trap)) for pair in pairs}  # trap states

    def add(self, tile: Tile, detection: Detection, integrand: Array) -> None:
        """Add a tile's part."""
        by_y, of_y = (
            _slopes_by_y(detection, self.tiled.detection_function.on_hazard, tile.captured),
            detection.curve.slopes(),
        )
        catch_slope, catch_curvature = _catch_slopes(tile, detection)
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
        self._add_detection(tile, integrand, weighted, scores, on_catch * catch_curvature)
        self._add_density(tile, integrand, weighted)

    def _by_y(self, tile: Tile, by_y: _Slopes, on_log_hazard: Array, on_exposure: Array) -> tuple[Array, Array]:
        """The weighted log chances' first and second derivatives by y: trap states × cells."""
        once = tile.effort.T @ on_exposure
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
        self.by_y[tile.states] += once.sum(axis=1)
        self.moments["g0", "g0"][tile.states] += twice.sum(axis=1)
        curvatures = detection.curve.curvatures({name: _row_dots(once, slope) for name, slope in of_y.items()}, once)
        for name, slope in of_y.items():
            self.moments[name, "g0"][tile.states] += _row_dots(twice, slope)
        for (one, other), curvature in curvatures.items():
            self.moments[one, other][tile.states] += _row_dots(twice * of_y[one], of_y[other]) + curvature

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

    def _add_detection(
        self, tile: Tile, integrand: Array, weighted: Array, scores: list[_Score], curvature: Array
    ) -> None:
        """The scores of detection, their products, and their products with those of density."""
        columns = self.tiled.cell_columns
        for index, score in enumerate(scores):
            self.first[tile.latent, score.column] += _row_dots(integrand, score.of_log_chance)
            weighted_score, curved = weighted * score.of_log_chance, curvature * score.of_exposure
            for other in scores[: index + 1]:
                product = np.vdot(weighted_score, other.of_log_chance) + np.vdot(curved, other.of_exposure)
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
                    moment = moment * self.peak_slope + self.by_y * self.peak_curvature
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
    for tile, detection, integrand in zip(tiled.tiles, integrals.detections(), integrals.integrands):
        sums.add(tile, detection, integrand)
    by_session = np.bincount(tiled.block.histories.session, weights, len(tiled.block.sessions))
    hessian = sums.hessian() + latent.populations.curvature(beta, by_session)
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


def point_of(tiled: TiledBlock, beta: Array) -> Point:
    """One block's log-likelihood."""
    integrals, histories = Integrals(tiled, beta), tiled.block.histories
    weights = _conditional(integrals) if tiled.terms.sums_sessions else _full(integrals)
    gradients, curvature = derivatives(integrals, weights.slope)
    names = np.array([session.name for session in tiled.block.sessions], object)
    uncaught = Uncaught(
        session=names[histories.session[histories.animals :]],
        caught_alike=histories.caught_alike,
        log=integrals.log[histories.animals :].copy(),
        gradient=gradients[histories.animals :].copy(),
    )
    hessian = curvature + (gradients.T * weights.curvature) @ gradients
    return Point(beta=beta, value=weights.value, gradient=weights.slope @ gradients, hessian=hessian, uncaught=uncaught)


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
        self.block, self.terms = block_of(sessions, terms), terms

    def tiled(self, mask: Mask, sigma_m: float) -> TiledBlock:
        """Its arrays on a mask, which hold up to a sigma."""
        return tile_block(self.block, mask, self.terms, sigma_m)
