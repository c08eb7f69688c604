"""Sessions simulated from a fitted model, on the traps and nights of the real ones."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from spatialcr.arrays import Array
from spatialcr.geometry.mask import Mask
from spatialcr.secr.fit.density import FittedDensity
from spatialcr.secr.fit.filling import own_occupants
from spatialcr.secr.likelihood.block import block_of
from spatialcr.secr.likelihood.integrals import Integrals
from spatialcr.secr.likelihood.tiles import tile_block
from spatialcr.secr.model import values
from spatialcr.secr.model.formula import DETECTION
from spatialcr.study.session import Captures, Session
from spatialcr.study.trapping import Pairs, one_night

_REACH_LEVEL = 12.0


class Replicates:
    """One session's population and traps. An animal is lost at a capture as often as the real ones were."""

    def __init__(self, session: Session, density: FittedDensity, mask: Mask, widest_sigma_m: float) -> None:
        self.session, self.density, self.mask, self.terms = session, density, mask, density.terms
        covariates = self.terms.covariates
        by_class = [np.exp(density.at(session, mask, number).value) for number in range(covariates.classes)]
        self.expected = np.array(by_class) * mask.area_ha  # classes × cells
        self.reach_m = self.terms.plan.kernel.reach_m(widest_sigma_m, _REACH_LEVEL)
        self.traps, self.of_traps = cKDTree(session.traps.xy), covariates.of_traps(session)
        self.of_occasions = {name: values.of_occasions(session, name) for name in covariates.names("occasion")}
        self.of_session = covariates.of_sessions([session], *DETECTION)
        self.covariate_classes, self.covariate_shares = self._covariate_classes(widest_sigma_m)
        self.lost_share = float(session.captures.lost.mean()) if len(session.captures) else 0.0
        self.is_taken = np.zeros(session.effort.shape, bool)
        if session.occupants is not None:
            self.is_taken = session.occupants - own_occupants(session) >= np.maximum(np.ceil(session.effort), 1)

    def _covariate_classes(self, sigma_m: float) -> tuple[dict[str, Array], Array]:
        """The animals' covariates, and how common each set is once the animals that were missed are allowed for."""
        if not self.terms.covariates.names("animal"):
            return {}, np.ones(1)
        block = block_of([self.session], self.terms)
        histories = block.histories
        log = Integrals(tile_block(block, self.mask, self.terms, sigma_m), self.density.beta).log[histories.animals :]
        density, classes = histories.caught_alike / np.exp(log), histories.covariate_class[histories.animals :]
        return {name: own[classes] for name, own in histories.covariates.items()}, density / density.sum()

    def _hazard(self, distance_m: Array, pair_values: dict[str, Array]) -> Array:
        kernel, rows = self.terms.plan.kernel, len(distance_m)
        links = {name: self.terms.design(name, pair_values, rows).link(self.density.beta) for name in kernel.parameters}
        return kernel.hazard(distance_m, links)

    def draw(self, rng: np.random.Generator) -> Captures:
        """The captures of a fresh population."""
        count = rng.poisson(self.expected)
        animal_class, cell = np.divmod(np.repeat(np.arange(count.size), count.ravel()), len(self.mask))
        side_m = np.sqrt(1e4 * self.mask.area_ha[cell, None])
        centres = self.mask.xy[cell] + side_m * rng.uniform(-0.5, 0.5, (len(cell), 2))
        near = cKDTree(centres).sparse_distance_matrix(self.traps, self.reach_m, output_type="ndarray")
        pairs = Pairs(animal=near["i"], trap=near["j"])
        alike = rng.choice(len(self.covariate_shares), len(cell), p=self.covariate_shares)[pairs.animal]
        steady = {
            **{name: own[alike] for name, own in self.covariate_classes.items()},
            **{name: own[pairs.trap] for name, own in self.of_traps.items()},
            **{name: own.repeat(len(near)) for name, own in self.of_session.items()},
            **self.terms.covariates.of_classes(animal_class[pairs.animal]),
        }
        return self._trapped(pairs, near["v"], steady, len(cell), rng)

    def _trapped(
        self, pairs: Pairs, distance_m: Array, steady: dict[str, Array], animals: int, rng: np.random.Generator
    ) -> Captures:
        last_caught, last_met = np.full(animals, -2), np.full(len(distance_m), -2)
        is_present, nights, hazard = np.ones(animals, bool), [], None
        is_steady = not self.of_occasions and not self.terms.covariates.names("state")
        for night, effort in enumerate(self.session.effort.T):
            if hazard is None or not is_steady:
                tonight = {
                    name: own[night : night + 1].repeat(len(distance_m)) for name, own in self.of_occasions.items()
                }
                caught = last_caught[pairs.animal]
                states = {"b": caught >= 0, "B": caught == night - 1, "bk": last_met >= 0, "Bk": last_met == night - 1}
                hazard = self._hazard(distance_m, {**steady, **tonight, **states})
            open_for = np.where(self.is_taken[:, night], rng.random(len(effort)), 1.0)
            at_risk = (effort * open_for)[pairs.trap] * is_present[pairs.animal]
            met = one_night(pairs, hazard * at_risk, self.terms.plan.detector, rng, room=np.ceil(effort))
            is_lost = rng.random(len(met)) < self.lost_share
            last_caught[pairs.animal[met]], last_met[met] = night, night
            is_present[pairs.animal[met[is_lost]]] = False
            nights.append((pairs.animal[met], np.full(len(met), night), pairs.trap[met], is_lost))
        captures = Captures(*(np.concatenate(column) for column in zip(*nights)))
        return captures.take(np.lexsort((captures.occasion, captures.animal)))
