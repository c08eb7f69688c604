"""The capture histories of sessions that share their traps, as sparse matrices (docs/likelihood.md, eq. 2 to 5).

A *trap state* is one trap as an animal in one state meets it, and has a hazard h at each cell. An *exposure* H is a
sum of hazards, each times its effort. A *latent history* is a history under one class of a mixture; with no mixture
the two are the same.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix, hstack, vstack

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.secr.likelihood.histories import CaptureHistories, distinct_rows, histories_of
from spatialcr.secr.model.covariates import trap_values
from spatialcr.secr.model.terms import INTERCEPT, Terms
from spatialcr.study.session import UNKNOWN_TRAP, Session


@dataclass(frozen=True)
class TrapStates:
    """The distinct hazards that there are to work out."""

    trap: Array  # trap states
    g0_design: Array  # trap states × coefficients
    sigma_design: Array  # trap states × coefficients


@dataclass(frozen=True)
class LatentHistories:
    """Every history under the first class, and then every history under the second."""

    history: Array  # latent histories
    latent_class: Array  # latent histories
    density_design: Array  # latent histories × coefficients: the session's part of log D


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

    effort: csr_matrix  # exposures × trap states
    as_catch: csr_matrix  # latent histories × exposures
    as_hazard: csr_matrix  # latent histories × exposures


def _sparse(values: Array | float, rows: Array, columns: Array, shape: tuple[int, int]) -> csr_matrix:
    return csr_matrix((np.broadcast_to(np.asarray(values, float), rows.shape), (rows, columns)), shape=shape)


class _Encoder:
    """Works on *latent nights*: every night under each latent class."""

    def __init__(self, sessions: list[Session], terms: Terms, histories: CaptureHistories) -> None:
        self.sessions, self.terms, self.histories = sessions, terms, histories
        nights = histories.nights
        self.classes = 2 if terms.model.names("h2") else 1
        self.bk_levels = 2 if terms.model.names("bk") else 1
        self.traps = len(sessions[0].traps)
        # Each of these has a value for each latent night.
        self.night = np.tile(np.arange(len(nights)), self.classes)
        self.latent_class = np.repeat(np.arange(self.classes), len(nights))
        self.history = nights.history[self.night]
        self.latent_history = self.history + len(histories) * self.latent_class
        self.effort_index = nights.effort_index[self.night]
        self.visited_index = nights.visited_index[self.night]
        self.first_in_state, self.state = distinct_rows(self._state_codes())
        keys = np.column_stack([self.state, self.effort_index, self.visited_index])
        self.first_with_exposure, self.exposure = distinct_rows(keys)

        self.trap_states = len(self.first_in_state) * self.bk_levels * self.traps
        largest = max(len(self.first_with_exposure) * self.traps, self.trap_states * len(terms.names))
        if largest > limits.SECR_PAIRS / 5:
            raise NoEstimate("The model is too large for so many traps and animals. Choose a simpler one.")

    def _state_codes(self) -> Array:
        """Latent nights × all that detection depends on, apart from the trap."""
        histories, model = self.histories, self.terms.model
        codes = {
            "session": histories.session[self.history],
            "t": histories.nights.occasion[self.night],
            "b": histories.nights.is_marked[self.night],
        }
        used = [code for name, code in codes.items() if name in model.g0 + model.sigma]
        return np.column_stack([histories.covariate_class[self.history], self.latent_class, *used])

    def _design(self, parameter: str) -> Array:
        """Trap states × coefficients. Trap states run by the animal's state, then by bk, then by trap."""
        histories, terms = self.histories, self.terms
        night, history = self.night[self.first_in_state], self.history[self.first_in_state]
        by_state = {
            **{name: values[histories.covariate_class[history]] for name, values in histories.covariates.items()},
            INTERCEPT: np.ones(len(history)),
            "session": np.array([session.name for session in self.sessions])[histories.session[history]],
            "t": (histories.nights.occasion[night] + 1).astype(str),
            "b": histories.nights.is_marked[night],
            "h2": self.latent_class[self.first_in_state],
        }
        by_trap = {name: trap_values(self.sessions[0], name) for name in terms.in_scope("trap")}
        design = (  # states × bk × traps × coefficients
            terms.matrix(parameter, by_state, len(history))[:, None, None]
            + terms.matrix(parameter, {"bk": np.arange(self.bk_levels)}, self.bk_levels)[:, None]
            + terms.matrix(parameter, by_trap, self.traps)
        )
        return design.reshape(self.trap_states, -1)

    def states(self) -> TrapStates:
        trap = np.arange(self.trap_states) % self.traps
        return TrapStates(trap, g0_design=self._design("g0"), sigma_design=self._design("sigma"))

    def _trap_state(self, latent_night: Array, trap: Array) -> Array:
        was_visited = self.histories.nights.traps_visited[self.visited_index[latent_night], trap]
        return (self.state[latent_night] * self.bk_levels + was_visited) * self.traps + trap

    def _count(self, latent_night: Array, column: Array, columns: int) -> csr_matrix:
        """Latent histories × columns: how many of the given nights each has in each column."""
        return _sparse(1, self.latent_history[latent_night], column, (len(self.histories) * self.classes, columns))

    def _count_by_exposure(self, latent_night: Array) -> csr_matrix:
        return self._count(latent_night, self.exposure[latent_night], len(self.first_with_exposure))

    def _nightly_effort(self) -> csr_matrix:
        """Eq. 2, for each distinct night."""
        effort = self.histories.nights.efforts[self.effort_index[self.first_with_exposure]]  # exposures × traps
        exposure, trap = np.nonzero(effort)
        trap_state = self._trap_state(self.first_with_exposure[exposure], trap)
        return _sparse(effort[exposure, trap], exposure, trap_state, (len(effort), self.trap_states))

    def _captures(self) -> tuple[Array, Array, Array]:
        """The latent night and trap of each located capture, and the latent nights that have only others."""
        histories = self.histories
        night = (histories.capture_night + len(histories.nights) * np.arange(self.classes)[:, None]).ravel()
        trap = np.tile(histories.capture_trap, self.classes)
        is_located = trap != UNKNOWN_TRAP
        return night[is_located], trap[is_located], np.setdiff1d(night[~is_located], night[is_located])

    def _by_night(self, effort: csr_matrix, caught: Array, unlocated: Array, holds_animals: bool) -> _Exposures:
        """Eq. 3: a night is a miss, exp(-H), unless the animal was held or its station is unknown."""
        held = caught if holds_animals else caught[:0]
        is_miss = self.history < self.histories.animals
        is_miss[held] = False
        is_miss[unlocated] = False
        return _Exposures(effort, self._count_by_exposure(held), -self._count_by_exposure(np.flatnonzero(is_miss)))

    def _caught_at_all(self, nightly_effort: csr_matrix) -> _Exposures:
        """Eq. 5: an uncaught history has one exposure, the sum of its nights'."""
        nights = np.flatnonzero(self.history >= self.histories.animals)
        uncaught = np.unique(self.latent_history[nights])
        as_catch = _sparse(1, uncaught, np.arange(len(uncaught)), (len(self.histories) * self.classes, len(uncaught)))
        return _Exposures(self._count_by_exposure(nights)[uncaught] @ nightly_effort, as_catch, 0 * as_catch)

    def _caught_somewhere(self, nightly_effort: csr_matrix, unlocated: Array) -> _Exposures:
        """Eq. 3: a capture at an unknown station has the chance 1 - exp(-H)."""
        used, column = np.unique(self.exposure[unlocated], return_inverse=True)
        as_catch = self._count(unlocated, column, len(used))
        return _Exposures(nightly_effort[used], as_catch, 0 * as_catch)

    def _at_detectors(self, caught: Array, trap: Array) -> _Exposures:
        """Eq. 3: a proximity detector is an exposure of its own, and a record there multiplies by exp(H) - 1."""
        effort = self.histories.nights.efforts[self.effort_index[caught], trap]
        trap_state = self._trap_state(caught, trap)
        first, column = distinct_rows(np.column_stack([trap_state, np.unique(effort, return_inverse=True)[1]]))
        records = self._count(caught, column, len(first))
        alone = _sparse(effort[first], np.arange(len(first)), trap_state[first], (len(first), self.trap_states))
        return _Exposures(alone, records, records)

    def matrices(self, detector: str) -> tuple[csr_matrix, csr_matrix]:
        """The block's ``effort`` and ``counts``. The nightly exposures come first."""
        nightly_effort = self._nightly_effort()
        caught, trap, unlocated = self._captures()
        parts = [
            self._by_night(nightly_effort, caught, unlocated, holds_animals=detector in ("multi", "single")),
            self._caught_at_all(nightly_effort),
        ]
        if len(unlocated):
            parts.append(self._caught_somewhere(nightly_effort, unlocated))
        if detector == "proximity" and len(caught):
            parts.append(self._at_detectors(caught, trap))
            caught, trap = caught[:0], trap[:0]
        as_log_hazard = self._count(caught, self._trap_state(caught, trap), self.trap_states)
        columns = [as_log_hazard, *(part.as_catch for part in parts), *(part.as_hazard for part in parts)]
        counts = hstack(columns, format="csr")
        counts.eliminate_zeros()
        return vstack([part.effort for part in parts], format="csr"), counts


def block_of(sessions: list[Session], terms: Terms, detector: str, by_occasion: bool = False) -> Block:
    """Encode sessions that share their traps. ``by_occasion`` is as for ``histories_of``."""
    histories = histories_of(sessions, terms, by_occasion)
    encoder = _Encoder(sessions, terms, histories)
    effort, counts = encoder.matrices(detector)
    latent_class, history = np.divmod(np.arange(counts.shape[0]), len(histories))
    by_session = np.array([terms.session_row(session.name) for session in sessions])  # sessions × coefficients
    return Block(
        sessions=sessions,
        histories=histories,
        latent=LatentHistories(history, latent_class, density_design=by_session[histories.session[history]]),
        states=encoder.states(),
        effort=effort,
        is_nightly=np.arange(effort.shape[0]) < len(encoder.first_with_exposure),
        counts=counts,
    )


def sharing_traps(sessions: list[Session], terms: Terms) -> list[list[Session]]:
    """The sessions in groups that have the same traps on the same ground."""
    groups: dict[tuple[object, ...], list[Session]] = {}
    for session in sessions:
        covariates = (tuple(trap_values(session, name)) for name in terms.in_scope("trap"))
        groups.setdefault((session.frame.key, session.traps.xy.tobytes(), *covariates), []).append(session)
    return list(groups.values())
