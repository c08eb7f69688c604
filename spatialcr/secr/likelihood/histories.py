"""Capture histories night by night, and under each class that an animal may be of.

With no mixture there is one class, and a *latent history* is just a history.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.secr.model.covariates import UNKNOWN_CLASS, of_animals
from spatialcr.secr.model.terms import GROUND, Design, Terms
from spatialcr.study.session import Captures, Session, captures_of
from spatialcr.wording import named

VISITED, VISITED_LAST_NIGHT = 1, 2
"""How an animal knows a trap, if it does. Each is told apart only if the model has bk, or Bk."""


@dataclass(frozen=True, kw_only=True)
class Nights:
    """Each history on each occasion on which the animal was at risk.

    Most nights share their effort and their set of traps visited, so each distinct one is kept once.
    """

    history: Array  # nights
    occasion: Array  # nights
    is_marked: Array  # nights: whether the animal had been caught before
    was_just_caught: Array  # nights: whether that was on the occasion before
    effort_index: Array  # nights
    efforts: Array  # distinct efforts × traps
    visited_index: Array  # nights
    traps_visited: Array  # distinct sets × traps: 0, VISITED or VISITED_LAST_NIGHT

    def __len__(self) -> int:
        return len(self.history)


@dataclass(frozen=True, kw_only=True)
class CaptureHistories:
    """First the histories of the ``animals``, then those of *uncaught* animals, which are all misses.

    Each session has an uncaught history for each *covariate class*: the animals that have the same covariates.
    It gives the chance that such an animal is caught at all.
    """

    animals: int
    session: Array  # histories
    covariate_class: Array  # histories
    known_class: Array  # histories: its class in a mixture, or UNKNOWN_CLASS
    covariates: dict[str, Array]  # covariate classes
    caught_alike: Array  # uncaught histories: the animals that were caught in its session and class
    nights: Nights
    capture_night: Array  # captures
    capture_trap: Array  # captures

    def __len__(self) -> int:
        return len(self.session)


@dataclass(frozen=True)
class _Who:
    """Some histories, each with its session, covariate class and number of nights at risk."""

    session: Array
    covariate_class: Array
    nights: Array


def distinct_rows(codes: Array) -> tuple[Array, Array]:
    """For a table of small whole numbers: the first of each distinct row, and each row's number."""
    key = np.zeros(len(codes), np.int64)
    for column in codes.T:
        if key.max(initial=0) > 2**31:
            key = np.unique(key, return_inverse=True)[1]
        key = key * (column.max(initial=0) + 1) + column
    _, first, number = np.unique(key, return_index=True, return_inverse=True)
    return first, number


def alike(columns: Iterable[Array], rows: int) -> tuple[Array, Array]:
    """As ``distinct_rows``, for columns of any values."""
    codes = [np.unique(column, return_inverse=True)[1] for column in columns]
    return distinct_rows(np.column_stack([np.zeros(rows, int), *codes]))


def _covariate_classes(sessions: list[Session], terms: Terms) -> tuple[Array, dict[str, Array]]:
    """Each animal's class, and each class's covariates."""
    animals = sum(len(session.animals) for session in sessions)
    columns = {}
    for name in terms.covariates.names("animal"):
        columns[name] = np.concatenate([of_animals(session, name) for session in sessions])
    first, covariate_class = alike(columns.values(), animals)
    return covariate_class, {name: column[first] for name, column in columns.items()}


def _distinct_efforts(sessions: list[Session]) -> tuple[Array, Array]:
    """The distinct efforts (× traps), and which of them was used when (sessions × occasions)."""
    seen: dict[bytes, int] = {}
    index = np.zeros((len(sessions), max(session.occasions for session in sessions)), int)
    for number, session in enumerate(sessions):
        for occasion, effort in enumerate(session.effort.T.astype(float)):
            index[number, occasion] = seen.setdefault(effort.tobytes(), len(seen))
    return np.array([np.frombuffer(effort) for effort in seen]), index


def _traps_visited(captures: Captures, first_night: Array, traps: int, states: list[str]) -> tuple[Array, Array]:
    """The distinct ways in which animals knew the traps (× traps), and each night's."""
    nothing: frozenset[int] = frozenset()
    seen = {(nothing, nothing): 0}
    index = np.zeros(first_night[-1], int)
    caught_in: dict[tuple[int, int], frozenset[int]] = {}
    if "bk" in states or "Bk" in states:
        located = captures.located()
        for animal, occasion, trap in zip(located.animal.tolist(), located.occasion.tolist(), located.trap.tolist()):
            caught_in[animal, occasion] = caught_in.get((animal, occasion), nothing) | {trap}
    visited: dict[int, frozenset[int]] = {}
    for (animal, occasion), tonight in caught_in.items():
        ever = visited[animal] = visited.get(animal, nothing) | tonight if "bk" in states else nothing
        later_nights = index[first_night[animal] + occasion + 1 : first_night[animal + 1]]
        later_nights[:] = seen.setdefault((ever, nothing), len(seen))
        if "Bk" in states:
            later_nights[:1] = seen.setdefault((ever, tonight), len(seen))
    if len(seen) * traps > limits.SECR_PAIRS / 5:
        raise NoEstimate('There are too many traps and animals for a model with "bk" or "Bk". Use "b" or "B".')
    table = np.zeros((len(seen), traps), np.int8)
    for (ever, last_night), number in seen.items():
        table[number, list(ever)] = VISITED
        table[number, list(last_night)] = VISITED_LAST_NIGHT
    return table, index


def _uncaught(animals: _Who, occasions: Array, has_covariates: bool) -> tuple[_Who, Array]:
    """The uncaught histories, and how many animals like each were caught."""
    if not has_covariates:
        every = np.arange(len(occasions))
        return _Who(every, np.zeros_like(every), occasions), np.bincount(animals.session, minlength=len(every))
    first, number = distinct_rows(np.column_stack([animals.session, animals.covariate_class]))
    session = animals.session[first]
    return _Who(session, animals.covariate_class[first], occasions[session]), np.bincount(number)


def _nights(sessions: list[Session], who: _Who, captures: Captures, states: list[str]) -> tuple[Nights, Array]:
    """The nights at risk, and the night of each capture. An animal that was lost is at no risk afterwards."""
    if who.nights.sum() > limits.SECR_ANIMAL_OCCASIONS:
        most = limits.SECR_ANIMAL_OCCASIONS
        raise NoEstimate(f"There are over {most:,} animals times occasions, the limit for secr.")
    at_risk = who.nights.copy()  # histories
    at_risk[captures.animal[captures.lost]] = captures.occasion[captures.lost] + 1
    first_night = np.append(0, np.cumsum(at_risk))  # histories + 1
    first_caught = at_risk.copy()
    np.minimum.at(first_caught, captures.animal, captures.occasion)
    history = np.repeat(np.arange(len(at_risk)), at_risk)
    occasion = np.arange(len(history)) - first_night[history]
    efforts, effort_index = _distinct_efforts(sessions)
    traps_visited, visited_index = _traps_visited(captures, first_night, efforts.shape[1], states)
    capture_night = first_night[captures.animal] + captures.occasion
    was_just_caught = (np.bincount(capture_night + 1, minlength=len(history) + 1)[:-1] > 0) & (occasion > 0)
    nights = Nights(
        history=history,
        occasion=occasion,
        is_marked=occasion > first_caught[history],
        was_just_caught=was_just_caught,
        effort_index=effort_index[who.session[history], occasion],
        efforts=efforts,
        visited_index=visited_index,
        traps_visited=traps_visited,
    )
    return nights, capture_night


def histories_of(sessions: list[Session], terms: Terms, by_occasion: bool = False) -> CaptureHistories:
    """With ``by_occasion`` there are only uncaught histories: one for the trapping up to each occasion."""
    occasions = np.array([session.occasions for session in sessions])
    session = np.repeat(np.arange(len(sessions)), [len(one.animals) for one in sessions])
    covariate_class, covariates = _covariate_classes(sessions, terms)
    animals = _Who(session, covariate_class, occasions[session])
    uncaught, caught_alike = _uncaught(animals, occasions, bool(covariates))
    captures = captures_of(sessions)
    if by_occasion:
        copy_of = np.repeat(np.arange(len(uncaught.session)), uncaught.nights)
        so_far = np.concatenate([np.arange(1, count + 1) for count in uncaught.nights])
        who = _Who(uncaught.session[copy_of], uncaught.covariate_class[copy_of], so_far)
        caught_alike, captures = caught_alike[copy_of], captures.take(np.empty(0, int))
    else:
        who = _Who(
            session=np.append(animals.session, uncaught.session),
            covariate_class=np.append(animals.covariate_class, uncaught.covariate_class),
            nights=np.append(animals.nights, uncaught.nights),
        )
    nights, capture_night = _nights(sessions, who, captures, terms.covariates.names("state"))
    known_class = np.full(len(who.session), UNKNOWN_CLASS)
    if terms.covariates.mixture is not None and not by_occasion:
        known_class[: len(session)] = np.concatenate([terms.covariates.mixture.class_of(one) for one in sessions])
    return CaptureHistories(
        animals=len(who.session) - len(caught_alike),
        session=who.session,
        covariate_class=who.covariate_class,
        known_class=known_class,
        covariates=covariates,
        caught_alike=caught_alike,
        nights=nights,
        capture_night=capture_night,
        capture_trap=captures.trap,
    )


@dataclass(frozen=True, kw_only=True)
class Populations:
    """A *population* is one class in one session. They run by session, and then by class.

    Those whose density varies over the ground in the same way share a *surface*.
    """

    classes: int
    density: Design  # a row for each population
    share: Design  # a row for each population
    shares_density: bool  # between the classes, equally if ``share`` has no coefficients
    surface: Array  # populations
    surface_values: list[dict[str, Array]]  # for each surface: what, apart from the ground, it depends on

    @classmethod
    def of(cls, terms: Terms, session_values: dict[str, Array], sessions: int) -> Populations:
        """The populations of some sessions, given the covariates of those."""
        classes = terms.covariates.classes
        session, latent_class = np.divmod(np.arange(sessions * classes), classes)
        values = {name: own[session] for name, own in session_values.items()}
        values.update(terms.covariates.of_classes(latent_class))
        crossed = {name: values[name] for name in sorted(terms.names_in(GROUND)) if name in values}
        first, surface = alike(crossed.values(), len(session))
        return cls(
            classes=classes,
            shares_density=classes > 1 and not terms.has_density_by_class,
            density=terms.design("D", values, len(session)),
            share=terms.design("pmix", values, len(session)),
            surface=surface,
            surface_values=[{name: own[[row]] for name, own in crossed.items()} for row in first],
        )

    def ground(self, terms: Terms, cell_values: dict[str, Array], cells: int) -> list[Design]:
        """For each surface, the design of some cells."""
        if cells * len(self.surface_values) * len(terms.columns_of(GROUND)) > limits.SECR_PAIRS / 2:
            raise NoEstimate(f"D has too many terms for so many cells. Raise {named('cell_size')}, or simplify it.")
        spread = ({name: own.repeat(cells) for name, own in values.items()} for values in self.surface_values)
        return [terms.design(GROUND, {**cell_values, **values}, cells) for values in spread]

    def _log_shares(self, beta: Array) -> Array:
        """Sessions × classes."""
        return log_softmax(self.share.link(beta).reshape(-1, self.classes), axis=1)

    def log_density(self, beta: Array) -> Array:
        """Each one's log density, apart from what varies over the ground."""
        if not self.shares_density:
            return self.density.link(beta)
        return self.density.link(beta) + self._log_shares(beta).ravel()

    def _centred_shares(self, beta: Array) -> tuple[Array, Array]:
        """Each one's share, and its row of pmix less the mean of its session's."""
        shares = np.exp(self._log_shares(beta))
        rows = self.share.matrix.reshape(*shares.shape, -1)  # sessions × classes × coefficients
        centred = rows - np.einsum("sc,scp->sp", shares, rows)[:, None]
        return shares.ravel(), centred.reshape(shares.size, -1)

    def slopes(self, beta: Array) -> Array:
        """The gradient of ``log_density``: populations × coefficients."""
        slopes = self.density.in_full(len(beta))
        if len(self.share.columns):
            slopes[:, self.share.columns] = self._centred_shares(beta)[1]
        return slopes

    def curvature(self, beta: Array, weights: Array) -> Array:
        """The Hessian of ``log_density``, which a session's classes share, summed with a weight for each session."""
        hessian = np.zeros((len(beta), len(beta)))
        if len(self.share.columns):
            shares, centred = self._centred_shares(beta)
            weighted = centred.T * (shares * weights.repeat(self.classes))
            hessian[np.ix_(self.share.columns, self.share.columns)] = -weighted @ centred
        return hessian


@dataclass(frozen=True, kw_only=True)
class LatentHistories:
    """They run by class, and then by history."""

    history: Array  # latent histories
    latent_class: Array  # latent histories
    population: Array  # latent histories
    populations: Populations


def latent_histories(sessions: list[Session], terms: Terms, histories: CaptureHistories) -> LatentHistories:
    """An animal of known class has one, and any other one for each class."""
    classes, known = terms.covariates.classes, histories.known_class
    latent_class, history = np.nonzero((known == UNKNOWN_CLASS) | (known == np.arange(classes)[:, None]))
    return LatentHistories(
        history=history,
        latent_class=latent_class,
        population=histories.session[history] * classes + latent_class,
        populations=Populations.of(terms, terms.covariates.of_sessions(sessions, "D", "pmix"), len(sessions)),
    )
