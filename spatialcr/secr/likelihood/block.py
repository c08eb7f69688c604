"""Capture histories as one sparse matrix, for the sessions that share a set of traps.

A *row* is a trap in one state of detection, and has a hazard h at each cell. A *profile* adds
rows up, by effort, to an exposure H. The log chance of a *history* at a cell is then a linear
combination of three kinds of feature: log h, log(1 - exp(-H)) - kappa * log H, and H.
A *unit* is the histories of one animal (two, under a mixture). The chance of being caught at
all is a unit too, so that every integral in the likelihood has the same form.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix, hstack, identity, vstack

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.secr.likelihood.histories import Ledger, distinct_rows, ledger_of
from spatialcr.secr.model.covariates import trap_values
from spatialcr.secr.model.terms import INTERCEPT, Terms
from spatialcr.study.session import Session


@dataclass(frozen=True)
class Block:
    """``features`` has a line for each history, and columns for the rows and then twice for the profiles."""

    sessions: list[Session]
    ledger: Ledger
    trap_xy: Array
    row_trap: Array
    peak_design: Array
    sigma_design: Array
    exposure: csr_matrix
    kappa: Array
    features: csr_matrix
    unit: Array
    mixture_class: Array
    session_design: Array


def _sparse(values: Array | float, lines: Array, columns: Array, shape: tuple[int, int]) -> csr_matrix:
    return csr_matrix((np.broadcast_to(np.asarray(values, float), lines.shape), (lines, columns)), shape=shape)


class _Encoder:
    """Works on *nights*: each history on each occasion on which it was at risk."""

    def __init__(self, samples: list[Session], terms: Terms, ledger: Ledger) -> None:
        self.samples, self.terms, self.ledger = samples, terms, ledger
        self.classes, self.traps = 1 + terms.model.names("h2"), ledger.effort.shape[1]
        self.units, self.switches = len(ledger.session), 1 + terms.model.names("bk")
        self.night = np.tile(np.arange(len(ledger.night_unit)), self.classes)
        self.mixture_class = np.repeat(np.arange(self.classes), len(ledger.night_unit))
        self.history = ledger.night_unit[self.night] + self.units * self.mixture_class
        self.shown, self.state = distinct_rows(self._state_codes())
        keys = [self.state, ledger.night_pattern[self.night], ledger.night_memory[self.night]]
        self.first, self.profile = distinct_rows(np.column_stack(keys))
        self.rows = len(self.shown) * self.switches * self.traps
        if max(len(self.first) * self.traps, self.rows * len(terms.names)) > limits.SECR_PAIRS / 5:
            raise NoEstimate("The model is too large for so many traps and animals. Choose a simpler one.")

    def _state_codes(self) -> Array:
        ledger, model = self.ledger, self.terms.model
        unit, detection = ledger.night_unit[self.night], model.g0 + model.sigma
        codes = {
            "session": ledger.session[unit],
            "t": ledger.night_occasion[self.night],
            "b": ledger.night_marked[self.night],
        }
        chosen = [code for name, code in codes.items() if name in detection]
        return np.column_stack([ledger.kind[unit], self.mixture_class, *chosen])

    def design(self, parameter: str) -> Array:
        """A detection parameter's design, by state, then bk, then trap."""
        ledger, terms, night = self.ledger, self.terms, self.night[self.shown]
        unit = ledger.night_unit[night]
        by_state = {
            **{name: values[ledger.kind[unit]] for name, values in ledger.kinds.items()},
            INTERCEPT: np.ones(len(unit)),
            "session": np.array([sample.name for sample in self.samples])[ledger.session[unit]],
            "t": (ledger.night_occasion[night] + 1).astype(str),
            "b": ledger.night_marked[night],
            "h2": self.mixture_class[self.shown],
        }
        by_trap = {name: trap_values(self.samples[0], name) for name in terms.in_scope("trap")}
        design = (
            terms.matrix(parameter, by_state, len(unit))[:, None, None]
            + terms.matrix(parameter, {"bk": np.arange(self.switches)}, self.switches)[:, None]
            + terms.matrix(parameter, by_trap, self.traps)
        )
        return design.reshape(self.rows, -1)

    def _row(self, night: Array, trap: Array) -> Array:
        remembered = self.ledger.memories[self.ledger.night_memory[self.night[night]], trap]
        return (self.state[night] * self.switches + remembered) * self.traps + trap

    def _nightly(self) -> csr_matrix:
        effort = self.ledger.effort[self.ledger.night_pattern[self.night[self.first]]]
        profile, trap = np.nonzero(effort)
        return _sparse(effort[profile, trap], profile, self._row(self.first[profile], trap), (len(effort), self.rows))

    def _count(self, night: Array, column: Array, width: int) -> csr_matrix:
        return _sparse(1, self.history[night], column, (self.units * self.classes, width))

    def matrices(self, detector: str) -> tuple[csr_matrix, Array, csr_matrix]:
        """The profiles, their kappa, and the features of each history."""
        ledger, nightly, profiles = self.ledger, self._nightly(), len(self.first)
        caught = (ledger.capture_night + len(ledger.night_unit) * np.arange(self.classes)[:, None]).ravel()
        trap = np.tile(ledger.capture_trap, self.classes)
        vague, caught, trap = np.setdiff1d(caught[trap < 0], caught[trap >= 0]), caught[trap >= 0], trap[trap >= 0]
        row, is_naive = self._row(caught, trap), ledger.night_unit[self.night] >= ledger.animals
        holds = detector in ("multi", "single")
        missed, naive = ~is_naive, np.flatnonzero(is_naive)
        missed[vague] = False
        missed[caught] = not holds
        nights = np.flatnonzero(missed)
        hazards = self._count(*((caught[:0], row[:0]) if detector == "proximity" else (caught, row)), self.rows)
        held = self._count(caught, self.profile[caught], profiles) * holds
        # Each group of profiles: its exposure, the count of its saturating feature, and that of H.
        groups = [(nightly, held, -self._count(nights, self.profile[nights], profiles))]
        ever = np.unique(self.history[naive])
        chosen = identity(hazards.shape[0], format="csr")[ever].T
        groups.append((self._count(naive, self.profile[naive], profiles)[ever] @ nightly, chosen, 0 * chosen))
        if len(vague):
            used, column = np.unique(self.profile[vague], return_inverse=True)
            somewhere = self._count(vague, column, len(used))
            groups.append((nightly[used], somewhere, 0 * somewhere))
        if detector == "proximity" and len(caught):
            effort = ledger.effort[ledger.night_pattern[self.night[caught]], trap]
            first, column = distinct_rows(np.column_stack([row, np.unique(effort, return_inverse=True)[1]]))
            single = self._count(caught, column, len(first))
            alone = _sparse(effort[first], np.arange(len(first)), row[first], (len(first), self.rows))
            groups.append((alone, single, single))
        exposure, saturating, linear = zip(*groups)
        features = hstack([hazards, *(part.tocsr() for part in saturating + linear)], format="csr")
        features.eliminate_zeros()
        every = vstack(exposure, format="csr")
        return every, (np.arange(every.shape[0]) < profiles).astype(float), features


def block_of(samples: list[Session], terms: Terms, detector: str, by_occasion: bool = False) -> Block:
    """Encode sessions that share their traps. ``by_occasion`` is as for ``ledger_of``."""
    ledger = ledger_of(samples, terms, by_occasion)
    encoder = _Encoder(samples, terms, ledger)
    exposure, kappa, features = encoder.matrices(detector)
    mixture_class, unit = np.divmod(np.arange(features.shape[0]), encoder.units)
    sessions = np.array([terms.session_row(sample.name) for sample in samples])
    return Block(
        samples, ledger, samples[0].traps.xy, np.arange(encoder.rows) % encoder.traps,
        encoder.design("g0"), encoder.design("sigma"), exposure, kappa, features, unit, mixture_class,
        sessions[ledger.session[unit]],
    )  # fmt: skip


def sharing_traps(samples: list[Session], terms: Terms) -> list[list[Session]]:
    """The sessions in groups that have the same traps on the same ground."""
    groups: dict[tuple[object, ...], list[Session]] = {}
    for sample in samples:
        session = sample
        covariates = (tuple(trap_values(sample, name)) for name in terms.in_scope("trap"))
        groups.setdefault((session.frame.key, session.traps.xy.tobytes(), *covariates), []).append(sample)
    return list(groups.values())
