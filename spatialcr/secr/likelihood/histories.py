"""Who was at risk on which night, in what state, and where they were caught."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.secr.model.covariates import animal_covariates
from spatialcr.secr.model.terms import Terms
from spatialcr.study.session import Captures, Session


@dataclass(frozen=True)
class Ledger:
    """The units of some sessions: first the ``animals``, then the *naive* ones, which were never caught.

    A unit's ``kind`` indexes the values of the animal covariates in ``kinds``. ``caught`` is the
    number of animals that a naive unit stands for. A night's pattern indexes ``effort``, and its
    memory indexes ``memories``, which mark the traps that the animal has been in.
    """

    animals: int
    session: Array
    kind: Array
    kinds: dict[str, Array]
    caught: Array
    last_occasion: Array
    effort: Array
    memories: Array
    night_unit: Array
    night_occasion: Array
    night_marked: Array
    night_pattern: Array
    night_memory: Array
    capture_night: Array
    capture_trap: Array


def distinct_rows(codes: Array) -> tuple[Array, Array]:
    """For a table of small whole numbers: the first of each distinct row, and each row's number."""
    key = np.zeros(len(codes), np.int64)
    for column in codes.T:
        key = np.unique(key * (column.max(initial=0) + 1) + column, return_inverse=True)[1]
    return np.unique(key, return_index=True)[1], key


def _kinds(samples: list[Session], terms: Terms, animals: int) -> tuple[Array, dict[str, Array]]:
    columns = {
        name: np.concatenate([animal_covariates(one)[name] for one in samples]) for name in terms.in_scope("animal")
    }
    codes = [np.unique(column, return_inverse=True)[1] for column in columns.values()]
    first, kind = distinct_rows(np.column_stack([np.zeros(animals, int), *codes]))
    return kind, {name: column[first] for name, column in columns.items()}


def _patterns(samples: list[Session]) -> tuple[Array, Array]:
    """The distinct columns of effort, and which each session had on each occasion."""
    seen: dict[bytes, int] = {}
    pattern = np.zeros((len(samples), max(sample.occasions for sample in samples)), int)
    for index, sample in enumerate(samples):
        for occasion, column in enumerate(sample.effort.T.astype(float)):
            pattern[index, occasion] = seen.setdefault(column.tobytes(), len(seen))
    return np.array([np.frombuffer(column) for column in seen]), pattern


def _memories(captures: Captures, start: Array, traps: int) -> tuple[Array, Array]:
    """The distinct sets of traps that animals had been in, and each night's set."""
    seen: dict[frozenset[int], int] = {frozenset(): 0}
    memory, before, previous = np.zeros(start[-1], int), frozenset[int](), -1
    for animal, occasion, trap in zip(*(c.tolist() for c in (captures.animal, captures.occasion, captures.trap))):
        before, previous = (before if animal == previous else frozenset()) | {trap}, animal
        memory[start[animal] + occasion + 1 : start[animal + 1]] = seen.setdefault(before, len(seen))
    if len(seen) * traps > limits.SECR_PAIRS / 5:
        raise NoEstimate('There are too many traps and animals for a model with "bk". Use "b".')
    table = np.zeros((len(seen), traps), bool)
    for members, index in seen.items():
        table[index, list(members)] = True
    return table, memory


def _joined(samples: list[Session]) -> tuple[Array, Captures]:
    """Each animal's session, and all the captures with the animals numbered through."""
    counts = [len(sample.animals) for sample in samples]
    parts = [
        (captures.animal + offset, captures.occasion, captures.trap, captures.lost)
        for captures, offset in zip((sample.captures for sample in samples), np.cumsum([0, *counts]))
    ]
    return np.repeat(np.arange(len(samples)), counts), Captures(*(np.concatenate(column) for column in zip(*parts)))


def _naive(session: Array, kind: Array, sessions: int, has_kinds: bool) -> tuple[Array, Array, Array]:
    """The session, kind and number caught of each naive unit."""
    if not has_kinds:
        return np.arange(sessions), np.zeros(sessions, int), np.bincount(session, minlength=sessions)
    first, unit = distinct_rows(np.column_stack([session, kind]))
    return session[first], kind[first], np.bincount(unit)


def ledger_of(samples: list[Session], terms: Terms, by_occasion: bool = False) -> Ledger:
    """With ``by_occasion`` there are no animals, and a naive unit for the trapping up to each occasion."""
    session, captures = _joined(samples)
    kind, kinds = _kinds(samples, terms, len(session))
    naive_session, naive_kind, caught = _naive(session, kind, len(samples), bool(kinds))
    occasions = np.array([sample.occasions for sample in samples])
    naive_nights = occasions[naive_session]
    if by_occasion:
        naive_session, naive_kind, caught = (np.repeat(c, naive_nights) for c in (naive_session, naive_kind, caught))
        naive_nights = np.concatenate([np.arange(1, count + 1) for count in naive_nights])
        session, kind, captures = session[:0], kind[:0], captures.take(np.empty(0, int))
    nights = np.append(occasions[session], naive_nights)
    if nights.sum() > limits.SECR_ANIMAL_OCCASIONS:
        raise NoEstimate(
            f"There are over {limits.SECR_ANIMAL_OCCASIONS:,} animals times occasions, the limit for secr."
        )
    nights[captures.animal[captures.lost]] = captures.occasion[captures.lost] + 1
    first, start = nights.copy(), np.append(0, np.cumsum(nights))
    np.minimum.at(first, captures.animal, captures.occasion)
    unit = np.repeat(np.arange(len(nights)), nights)
    occasion, every_session = np.arange(len(unit)) - start[unit], np.append(session, naive_session)
    effort, pattern = _patterns(samples)
    remembered = captures.located() if terms.model.names("bk") else captures.take(np.empty(0, int))
    memories, memory = _memories(remembered, start, effort.shape[1])
    return Ledger(
        len(session), every_session, np.append(kind, naive_kind), kinds, caught, nights - 1, effort, memories,
        unit, occasion, occasion > first[unit], pattern[every_session[unit], occasion], memory,
        start[captures.animal] + captures.occasion, captures.trap,
    )  # fmt: skip
