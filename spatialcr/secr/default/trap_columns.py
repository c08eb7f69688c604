"""What could make one trap catch better than another: the habitat that it stands in, and the columns of the traps."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree
from scipy.special import fdtrc

from spatialcr import thresholds
from spatialcr.arrays import Array
from spatialcr.errors import InputError
from spatialcr.formula.grammar import Name
from spatialcr.secr.model.covariates import Vocabulary, is_missing, trap_columns
from spatialcr.study.names import term_name
from spatialcr.study.session import Session

HABITAT = "habitat"
_BLANK = "(blank)"


@dataclass(frozen=True)
class TrapColumns:
    """By their names in a formula. Those ``not_tried`` have their reasons, and ``blank`` has shares of blanks."""

    has_habitats: bool = False
    tried: tuple[str, ...] = ()
    not_tried: dict[str, str] = field(default_factory=dict)
    blank: dict[str, float] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        """All that a candidate may have."""
        return (HABITAT, *self.tried) if self.has_habitats else self.tried


class _NotTried(Exception):
    """Its message is the reason."""


_NEVER_TRIED = (HABITAT, "grid", "role", "fid", "ogc_fid", "objectid", "gid")
"""The last four are the numbers that a GIS gives its rows."""


def _columns_of(session: Session) -> dict[str, Array]:
    return {name: values for name, values in trap_columns(session).items() if name not in _NEVER_TRIED}


def _with_column(session: Session, name: str, values: Array) -> Session:
    of_traps = {header: own for header, own in session.traps.covariates.items() if term_name(header) != name}
    of_session = {header: own for header, own in session.covariates.items() if term_name(header) != name}
    return replace(session, traps=replace(session.traps, covariates={**of_traps, name: values}), covariates=of_session)


def _habitats(sessions: list[Session]) -> list[Array] | None:
    """Each trap's class, if two have recaptures enough. Any other counts as the one with the most."""
    classes, recaptures = [session.habitat_of_traps() for session in sessions], Counter[str]()
    for session, own in zip(sessions, classes):
        captures = session.captures.located()
        recaptures.update(own[captures.trap[1:][np.diff(captures.animal) == 0]].tolist())
    fewest = thresholds.FEWEST_RECAPTURES_IN_A_CLASS
    enough = [name for name, count in recaptures.most_common() if name and count >= fewest]
    return [np.where(np.isin(own, enough), own, enough[0]) for own in classes] if len(enough) > 1 else None


class _Traps:
    """Every trap of every session, with its catch and the share of its session's catch that its effort would give."""

    def __init__(self, sessions: list[Session]) -> None:
        self.sessions, counts = sessions, [len(session.traps) for session in sessions]
        self.columns = [_columns_of(session) for session in sessions]
        self.session = np.repeat(np.arange(len(sessions)), counts)
        self.xy = np.vstack([session.traps.xy - session.traps.xy.mean(axis=0) for session in sessions])
        self.caught = np.concatenate([session.captures_per_trap() for session in sessions])
        effort = np.concatenate([session.effort.sum(axis=1) for session in sessions])
        self.is_set, self.blank = effort > 0, dict[str, float]()
        per_effort = np.bincount(self.session, self.caught) / np.maximum(np.bincount(self.session, effort), 1e-300)
        self.expected = effort * per_effort[self.session]

    def _within_sessions(self, values: Array) -> Array:
        """Some numbers, less their session's mean over the traps that were set."""
        means = np.bincount(self.session, values * self.is_set) / np.maximum(np.bincount(self.session, self.is_set), 1)
        return (values - means[self.session]) * self.is_set

    def _numbers(self, values: Array) -> Array:
        if (is_missing(values) & self.is_set).any():
            raise _NotTried("some traps have no value")
        values = np.where(self.is_set, values, values[self.is_set][0])
        varying = self._within_sessions(values)
        if len(np.unique(values)) <= 2:
            return values
        if np.allclose(varying, 0, atol=1e-9 * np.abs(values).max()):
            raise _NotTried("it is the same throughout each session")
        places = self.xy * self.is_set[:, None]
        left = varying - places @ np.linalg.lstsq(places, varying, rcond=None)[0]
        if left @ left < (1 - thresholds.SHARE_THAT_PLACE_EXPLAINS) * (varying @ varying):
            raise _NotTried("it only follows the traps' places")
        return values

    def _is_each_grids_own(self, values: Array) -> bool:
        grids = np.array([session.grid for session in self.sessions], object)[self.session]
        pairs = {*zip(grids[self.is_set].tolist(), values[self.is_set].tolist())}
        return len(pairs) == len({grid for grid, _ in pairs}) == len({value for _, value in pairs})

    @cached_property
    def _neighbours(self) -> Array:
        """Traps × the four nearest in the same session."""
        found, start = [], 0
        for session in self.sessions:
            count = len(session.traps)
            nearest = cKDTree(session.traps.xy).query(session.traps.xy, k=[2, 3, 4, 5])[1]
            found.append(start + np.minimum(nearest, count - 1))
            start += count
        return np.vstack(found)

    def _p_of_the_recaptures(self, design: Array) -> float:
        """An F test of each animal's recaptures against the design (traps × columns) at the trap of its first."""
        rows, counts, start = [], [], 0
        for session in self.sessions:
            captures = session.captures.located()
            _, first, times = np.unique(captures.animal, return_index=True, return_counts=True)
            if len(first):
                own = design[start + captures.trap[first]]
                rows.append(own - own.mean(axis=0))
                counts.append(times - times.mean())
            start += len(session.traps)
        if not rows:
            return 1.0
        x, y = np.vstack(rows), np.concatenate(counts)
        slopes, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-9)
        explained, spare = float(((x @ slopes) ** 2).sum()), len(y) - len(rows) - rank
        if not rank or spare < 1 or y @ y <= explained:
            return 1.0
        return float(fdtrc(rank, spare, explained / rank / ((y @ y - explained) / spare)))

    def _check_not_density(self, values: Array) -> None:
        """Where a column's values lie in blocks, only the recaptures tell better traps from more animals."""
        design = pd.get_dummies(values).to_numpy(float) if values.dtype == object else values[:, None]
        varying = np.column_stack([self._within_sessions(column) for column in design.T])
        alike = (varying * varying[self._neighbours].mean(axis=1)).sum()
        is_in_blocks = alike > thresholds.LIKENESS_OF_NEIGHBOURS_IN_BLOCKS * (varying**2).sum() + 1e-9
        if is_in_blocks and self._p_of_the_recaptures(design) > thresholds.P_OF_RECAPTURES_IN_BLOCKS:
            raise _NotTried("its values lie in blocks whose animals were recaptured alike, so it may stand for density")

    def _kinds(self, values: Array) -> Array:
        """Spellings that differ only in case are one. A kind that should have caught little counts as the commonest."""
        texts = pd.Series(values, dtype=object).astype(str).replace({"": _BLANK, "nan": _BLANK})
        kind = pd.factorize(texts.str.casefold())[0]
        if len(np.unique(kind[self.is_set])) > thresholds.MOST_KINDS_OF_TRAP:
            raise _NotTried(f"it has over {thresholds.MOST_KINDS_OF_TRAP} values")
        evidence = np.maximum(np.bincount(kind, self.expected), np.bincount(kind, self.caught))
        is_known = evidence >= thresholds.FEWEST_CAPTURES_OF_A_KIND
        if is_known.sum() < 2:
            raise _NotTried("too little was caught to compare its values")
        names = texts.groupby(kind).min().to_numpy(object)
        return names[np.where(is_known[kind], kind, evidence.argmax())]

    def column(self, name: str) -> Array | None:
        """As a candidate has it, or None if all the traps are alike in it. Raises _NotTried."""
        if any(name not in own for own in self.columns):
            raise _NotTried("some sessions lack it")
        values = np.concatenate([own[name] for own in self.columns])
        is_blank = is_missing(values) & self.is_set
        distinct = len(pd.unique(values[self.is_set & ~is_blank]))
        is_blank_in_whole_sessions = not self._within_sessions(is_blank.astype(float)).any()
        if distinct == 0 or (distinct == 1 and is_blank_in_whole_sessions):
            return None
        if self._is_each_grids_own(values):
            if distinct > 2:  # It is just another name for the grid.
                return None
            raise _NotTried("it only tells the grids apart")
        if not _is_free_for_the_traps(name, self.sessions):
            raise _NotTried("a formula gives its name another meaning")
        if distinct > 1:  # A single word among blanks marks some traps, and the blanks are the others.
            self.blank[name] = float(is_blank.sum() / self.is_set.sum())
        values = self._kinds(values) if values.dtype == object else self._numbers(values)
        self._check_not_density(values)
        return values

    def promise(self, values: Array) -> float:
        """Chi-squared for a column's effect on the catch, less twice its degrees of freedom."""
        excess = self.caught - self.expected
        if values.dtype != object:
            varying = self._within_sessions(values)
            return float((varying @ excess) ** 2 / max(varying**2 @ self.expected, 1e-300)) - 2
        kind = pd.factorize(values)[0]
        chi_squared = np.bincount(kind, excess) ** 2 / np.maximum(np.bincount(kind, self.expected), 1e-300)
        return float(chi_squared.sum()) - 2 * int(kind.max())

    def by_session(self, values: Array) -> list[Array]:
        """A column in its sessions' parts."""
        return np.split(values, np.flatnonzero(np.diff(self.session)) + 1)


def _is_free_for_the_traps(name: str, sessions: list[Session]) -> bool:
    try:
        return name.isidentifier() and Vocabulary(sessions, "sex").scope("g0", Name(name)) == "trap"
    except InputError:
        return False


def with_trap_columns(sessions: list[Session]) -> tuple[list[Session], TrapColumns]:
    """The sessions with the columns that the candidates may use, each tidied for that, and what those are."""
    found: dict[str, Array] = {}
    not_tried: dict[str, str] = {}
    traps = _Traps(sessions)
    for name in sorted({name for own in traps.columns for name in own}):
        try:
            if (values := traps.column(name)) is not None:
                found[name] = values
        except _NotTried as reason:
            not_tried[name] = str(reason)
    in_order = sorted(found, key=lambda name: -traps.promise(found[name]))
    columns = {name: traps.by_session(found[name]) for name in in_order[: thresholds.MOST_TRAP_COLUMNS]}
    for name in in_order[thresholds.MOST_TRAP_COLUMNS :]:
        not_tried[name] = f"{thresholds.MOST_TRAP_COLUMNS} others go more closely with the catch"
    habitats = _habitats(sessions)
    for name, each in {**columns, **({HABITAT: habitats} if habitats else {})}.items():
        sessions = [_with_column(session, name, own) for session, own in zip(sessions, each)]
    return sessions, TrapColumns(
        has_habitats=habitats is not None, tried=tuple(columns), not_tried=not_tried, blank=traps.blank
    )


def typical_trap(session: Session, names: tuple[str, ...]) -> dict[str, str | float]:
    """The commonest text, or the mean number, in some columns, with each trap counted by its effort."""
    effort, typical = session.effort.sum(axis=1), dict[str, str | float]()
    for name in names:
        values = session.traps.covariates[name]
        if values.dtype == object:
            kinds, kind = np.unique(values, return_inverse=True)
            typical[name] = kinds[np.bincount(kind, effort).argmax()]
        else:
            typical[name] = float(np.average(values, weights=effort + 1e-300))
    return typical
