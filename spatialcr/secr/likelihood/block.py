"""The capture histories of sessions that share their hazards, as sparse matrices (docs/likelihood.md, eq. 2 to 5).

A *trap state* is one trap as an animal in one state meets it, and has a hazard h at each cell. An *exposure* H is a
sum of hazards, each times its effort.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.secr.likelihood.entries import Entries, as_matrix, side_by_side
from spatialcr.secr.likelihood.histories import (
    VISITED,
    VISITED_LAST_NIGHT,
    CaptureHistories,
    LatentHistories,
    alike,
    distinct_rows,
    histories_of,
    latent_histories,
)
from spatialcr.secr.model.covariates import of_occasions
from spatialcr.secr.model.formula import DETECTION
from spatialcr.secr.model.terms import Design, Terms
from spatialcr.study.detectors import Detector
from spatialcr.study.session import UNKNOWN_TRAP, Session


@dataclass(frozen=True)
class TrapStates:
    """The distinct hazards that there are to work out."""

    trap: Array  # trap states
    curve: Array  # trap states: equal for those that differ only in g0
    designs: dict[str, Design]  # for each parameter of detection, with a row for each trap state

    def links(self, beta: Array) -> dict[str, Array]:
        """Each parameter in each trap state, on its link scale."""
        return {parameter: design.link(beta) for parameter, design in self.designs.items()}


@dataclass(frozen=True, kw_only=True)
class Block:
    """``counts`` says how often each summand of eq. 4 enters each latent history's log chance.

    The summands are log h for each trap state, the catch term for each exposure, and then H for each exposure.
    """

    sessions: list[Session]
    histories: CaptureHistories
    latent: LatentHistories
    states: TrapStates
    effort: csr_matrix  # exposures × trap states
    is_nightly: Array  # exposures: whether its catch term is divided by H, as traps compete within a night
    counts: csr_matrix  # latent histories × summands

    @property
    def trap_xy(self) -> Array:
        """Traps × 2."""
        return self.sessions[0].traps.xy


@dataclass(frozen=True)
class _Exposures:
    """Some exposures, and how often each enters each latent history."""

    effort: Entries  # trap states × exposures
    as_catch: Entries  # latent histories × exposures
    as_hazard: Entries  # latent histories × exposures


class _Encoder:
    """Works on *latent nights*: the nights of each latent history."""

    def __init__(
        self, sessions: list[Session], terms: Terms, histories: CaptureHistories, latent: LatentHistories
    ) -> None:
        self.sessions, self.terms, self.histories, self.latent = sessions, terms, histories, latent
        nights, states = histories.nights, terms.covariates.names("state")
        self.visit_levels = 1 + (VISITED_LAST_NIGHT if "Bk" in states else VISITED if "bk" in states else 0)
        self.traps = len(sessions[0].traps)
        latent_number = np.full((terms.covariates.classes, len(histories)), -1)  # classes × histories
        latent_number[latent.latent_class, latent.history] = np.arange(len(latent.history))
        self.is_latent_night = latent_number[:, nights.history] >= 0  # classes × nights
        # Each of these has a value for each latent night.
        self.latent_class, self.night = np.nonzero(self.is_latent_night)
        self.history = nights.history[self.night]
        self.latent_history = latent_number[self.latent_class, self.history]
        self.effort_index = nights.effort_index[self.night]
        self.visited_index = nights.visited_index[self.night]
        self.by_occasion = self._occasion_values()
        self.by_session = terms.covariates.of_sessions(sessions, *DETECTION)
        self.first_in_state, self.state = distinct_rows(self._state_codes())
        keys = np.column_stack([self.state, self.effort_index, self.visited_index])
        self.first_with_exposure, self.exposure = distinct_rows(keys)

        self.trap_states = len(self.first_in_state) * self.visit_levels * self.traps
        largest = max(len(self.first_with_exposure) * self.traps, self.trap_states * len(terms.names))
        if largest > limits.SECR_PAIRS / 5:
            raise NoEstimate("The model is too large for so many traps and animals. Choose a simpler one.")

    def _occasion_values(self) -> dict[str, Array]:
        """The covariates of every occasion, session after session."""
        names = self.terms.covariates.names("occasion")
        return {name: np.concatenate([of_occasions(session, name) for session in self.sessions]) for name in names}

    def _occasion_of(self, latent_night: Array | slice) -> Array:
        """Some nights' places among every occasion."""
        earlier = np.cumsum([0, *(session.occasions for session in self.sessions)])
        histories = self.histories
        return (
            earlier[histories.session[self.history[latent_night]]] + histories.nights.occasion[self.night[latent_night]]
        )

    def _state_codes(self) -> Array:
        """Latent nights × all that detection depends on, apart from the trap."""
        histories, covariates = self.histories, self.terms.covariates
        codes = [histories.covariate_class[self.history]]
        if covariates.names("class", *DETECTION):
            codes.append(self.latent_class)
        if self.by_session:
            codes.append(alike(self.by_session.values(), len(self.sessions))[1][histories.session[self.history]])
        if self.by_occasion:
            occasions = sum(session.occasions for session in self.sessions)
            codes.append(alike(self.by_occasion.values(), occasions)[1][self._occasion_of(slice(None))])
        if "b" in covariates.names("state"):
            codes.append(histories.nights.is_marked[self.night])
        if "B" in covariates.names("state"):
            codes.append(histories.nights.was_just_caught[self.night])
        return np.column_stack(codes)

    def states(self) -> TrapStates:
        """Trap states run by the animal's state, then by how it knows the trap, then by trap."""
        histories, covariates = self.histories, self.terms.covariates
        state, visit, trap = np.unravel_index(
            np.arange(self.trap_states), (len(self.first_in_state), self.visit_levels, self.traps)
        )
        latent_night = self.first_in_state[state]
        night, history = self.night[latent_night], self.history[latent_night]
        values = {
            **{name: own[histories.covariate_class[history]] for name, own in histories.covariates.items()},
            **{name: own[trap] for name, own in covariates.of_traps(self.sessions[0]).items()},
            **{name: own[self._occasion_of(latent_night)] for name, own in self.by_occasion.items()},
            **{name: own[histories.session[history]] for name, own in self.by_session.items()},
            **covariates.of_classes(self.latent_class[latent_night]),
            "b": histories.nights.is_marked[night],
            "B": histories.nights.was_just_caught[night],
            "bk": visit >= VISITED,
            "Bk": visit == VISITED_LAST_NIGHT,
        }
        parameters = self.terms.plan.detection_function.parameters
        designs = {name: self.terms.design(name, values, len(trap)).compact() for name in parameters}
        varying = [column for name in parameters[1:] for column in designs[name].matrix.T if np.ptp(column)]
        return TrapStates(trap, curve=alike([trap, *varying], len(trap))[1] if varying else trap, designs=designs)

    def _trap_state(self, latent_night: Array, trap: Array) -> Array:
        visit = self.histories.nights.traps_visited[self.visited_index[latent_night], trap]
        return (self.state[latent_night] * self.visit_levels + visit) * self.traps + trap

    def _count(self, latent_night: Array, column: Array, columns: int, times: float = 1.0) -> Entries:
        """Latent histories × columns: how many of the given nights each has in each column."""
        return Entries.ones(self.latent_history[latent_night], column, columns, times)

    def _nightly_effort(self) -> Entries:
        """Eq. 2, for each distinct night."""
        effort = self.histories.nights.efforts[self.effort_index[self.first_with_exposure]]  # exposures × traps
        exposure, trap = np.nonzero(effort)
        trap_state = self._trap_state(self.first_with_exposure[exposure], trap)
        return Entries(trap_state, exposure, effort[exposure, trap], len(effort))

    def _captures(self) -> tuple[Array, Array, Array]:
        """The latent night and trap of each located capture, and the latent nights that have only others."""
        histories = self.histories
        latent_night = np.cumsum(self.is_latent_night).reshape(self.is_latent_night.shape) - 1  # classes × nights
        latent_class, capture = np.nonzero(self.is_latent_night[:, histories.capture_night])
        night, trap = latent_night[latent_class, histories.capture_night[capture]], histories.capture_trap[capture]
        is_located = trap != UNKNOWN_TRAP
        return night[is_located], trap[is_located], np.setdiff1d(night[~is_located], night[is_located])

    def _by_night(self, effort: Entries, caught: Array, unlocated: Array, holds_animals: bool) -> _Exposures:
        """Eq. 3: a night is a miss, exp(-H), unless the animal was held or its station is unknown."""
        held = caught if holds_animals else caught[:0]
        is_miss = self.history < self.histories.animals
        is_miss[held] = False
        is_miss[unlocated] = False
        missed = np.flatnonzero(is_miss)
        as_hazard = self._count(missed, self.exposure[missed], effort.width, times=-1)
        return _Exposures(effort, self._count(held, self.exposure[held], effort.width), as_hazard)

    def _caught_at_all(self, nightly_effort: Entries) -> _Exposures:
        """Eq. 5: an uncaught history has one exposure, the sum of its nights'."""
        nights = np.flatnonzero(self.history >= self.histories.animals)
        uncaught, column = np.unique(self.latent_history[nights], return_inverse=True)
        effort = nightly_effort.sums_of_columns(self.exposure[nights], column, len(uncaught))
        return _Exposures(
            effort, Entries.ones(uncaught, np.arange(effort.width), effort.width), Entries.none(effort.width)
        )

    def _caught_somewhere(self, nightly_effort: Entries, unlocated: Array) -> _Exposures:
        """Eq. 3: a capture at an unknown station has the chance 1 - exp(-H)."""
        used, column = np.unique(self.exposure[unlocated], return_inverse=True)
        effort = nightly_effort.sums_of_columns(used, np.arange(len(used)), len(used))
        return _Exposures(effort, self._count(unlocated, column, len(used)), Entries.none(len(used)))

    def _at_detectors(self, caught: Array, trap: Array) -> _Exposures:
        """Eq. 3: a proximity detector is an exposure of its own, and a record there multiplies by exp(H) - 1."""
        effort = self.histories.nights.efforts[self.effort_index[caught], trap]
        trap_state = self._trap_state(caught, trap)
        first, column = alike([trap_state, effort], len(caught))
        records = self._count(caught, column, len(first))
        return _Exposures(
            Entries(trap_state[first], np.arange(len(first)), effort[first], len(first)), records, records
        )

    def matrices(self, detector: Detector) -> tuple[csr_matrix, csr_matrix]:
        """The block's ``effort`` and ``counts``. The nightly exposures come first."""
        nightly_effort = self._nightly_effort()
        caught, trap, unlocated = self._captures()
        parts = [
            self._by_night(nightly_effort, caught, unlocated, holds_animals=detector.holds_animals),
            self._caught_at_all(nightly_effort),
        ]
        if len(unlocated):
            parts.append(self._caught_somewhere(nightly_effort, unlocated))
        if len(caught) and not (detector.holds_animals or detector.counts_visits):
            parts.append(self._at_detectors(caught, trap))
            caught, trap = caught[:0], trap[:0]
        as_log_hazard = self._count(caught, self._trap_state(caught, trap), self.trap_states)
        counts = side_by_side([as_log_hazard, *(part.as_catch for part in parts), *(part.as_hazard for part in parts)])
        effort = side_by_side([part.effort for part in parts])
        return (
            as_matrix(effort.column, effort.row, effort.value, (effort.width, self.trap_states)),
            as_matrix(counts.row, counts.column, counts.value, (len(self.latent.history), counts.width)),
        )


def block_of(sessions: list[Session], terms: Terms, by_occasion: bool = False) -> Block:
    """Encode sessions that share their traps. ``by_occasion`` is as for ``histories_of``."""
    histories = histories_of(sessions, terms, by_occasion)
    latent = latent_histories(sessions, terms, histories)
    encoder = _Encoder(sessions, terms, histories, latent)
    effort, counts = encoder.matrices(terms.plan.detector)
    return Block(
        sessions=sessions,
        histories=histories,
        latent=latent,
        states=encoder.states(),
        effort=effort,
        is_nightly=np.arange(effort.shape[0]) < len(encoder.first_with_exposure),
        counts=counts,
    )
