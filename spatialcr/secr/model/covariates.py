"""The names that a formula may use: what each belongs to, and its values for sessions, traps, animals or ground."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np
from scipy.spatial import cKDTree

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import InputError, NoEstimate, listing, refusal
from spatialcr.formula.design import level_name
from spatialcr.formula.grammar import Name, nearest
from spatialcr.geometry.axes import COORDINATES, Axes
from spatialcr.geometry.mask import Mask
from spatialcr.secr.model.formula import DETECTION, PARAMETERS, Model
from spatialcr.study.names import natural_key, term_name
from spatialcr.study.session import Session
from spatialcr.wording import named

_Value = TypeVar("_Value")


def by_term_name(columns: Mapping[str, _Value]) -> dict[str, _Value]:
    """Columns by their names in a formula."""
    return {term_name(header): column for header, column in columns.items()}


def as_column(values: Iterable[float | str]) -> Array:
    """Numbers as floats, and texts as objects."""
    every = list(values)
    return np.array(every, object if every and isinstance(every[0], str) else float)


def is_missing(values: Array) -> Array:
    """True for each blank text, or NaN."""
    return values == "" if values.dtype == object else np.isnan(values)


def trap_columns(session: Session) -> dict[str, Array]:
    """What the traps' own table says of them."""
    traps = session.traps
    return by_term_name({**traps.covariates, "role": traps.role.astype(object), "baited": traps.baited.astype(float)})


def of_session(session: Session, name: str) -> float | str:
    """One of its labels or covariates, or else a column of its traps that is the same for all."""
    labels: dict[str, float | str] = {
        "session": session.label,
        "Session": float(session.number),
        "grid": session.grid,
        "period": session.period,
    }
    own = {**session.calendar, **by_term_name(session.covariates), **labels}
    return own[name] if name in own else trap_columns(session)[name].tolist()[0]


def of_occasions(session: Session, name: str) -> Array:
    """A value for each occasion. One on which no trap was set has that of the first on which some were."""
    number = np.arange(session.occasions)
    if name == "T":
        return number.astype(float)
    values = (number + 1).astype(str).astype(object) if name == "t" else by_term_name(session.occasion_covariates)[name]
    is_set = session.effort.any(axis=0)
    return np.where(is_set, values, values[is_set.argmax()])


def of_animals(session: Session, name: str) -> Array:
    """A value for each animal."""
    return by_term_name(session.animals.covariates)[name]


def _grid_of_traps(session: Session) -> Array:
    if len(session.traps.grids) > 1:
        return session.traps.covariates["grid"]
    return np.full(len(session.traps), session.grid, object)


def on_the_ground(
    session: Session, xy: Array, known: Mapping[str, Array], names: list[str], axes: Axes
) -> dict[str, Array]:
    """Some covariates at points, given those that the landscape has. A point's grid is its nearest trap's."""
    values = dict(known)
    if any(name in COORDINATES and name not in known for name in names):
        values = {**axes.at(session.frame, xy), **known}
    if "grid" in names and "grid" not in known:
        values["grid"] = _grid_of_traps(session)[cKDTree(session.traps.xy).query(xy)[1]]
    return {name: values[name] for name in names}


def of_traps(session: Session, name: str, axes: Axes) -> Array:
    """A value for each trap. Where they have no such column, the ground at each supplies it."""
    own, xy = trap_columns(session), session.traps.xy
    if name == "grid":
        return _grid_of_traps(session)
    if name in own:
        return own[name]
    return on_the_ground(session, xy, session.landscape.values_at(xy, [name]), [name], axes)[name]


UNKNOWN_CLASS = -1
NOT_KNOWN = {"", "nan", "none", "u", "unk", "unknown", "undetermined", "unsexed", "unidentified", "?"}


def _recorded(session: Session, name: str) -> list[str]:
    (values,) = [values for header, values in session.animals.covariates.items() if term_name(header) == name][:1]
    return [level_name(value) for value in values.tolist()]


@dataclass(frozen=True)
class Mixture:
    """``name`` is the classes' column, as a formula calls it. They are hidden if it is "h2"."""

    name: str = "h2"
    classes: tuple[str, ...] = ("1", "2")

    @classmethod
    def recorded_in(cls, header: str, sessions: list[Session]) -> Mixture:
        """The classes in a column of the captures. Spellings that differ only in case are one."""
        name, known = term_name(header), [*map(term_name, sessions[0].animals.covariates)]
        if name not in known:
            there = f"They have {listing(known)}." if known else "They have no covariates."
            message = f'{named("mixture")}: the captures have no column "{header}".{nearest(name, known)} {there}'
            raise refusal("missing-column", message)
        spellings: dict[str, str] = {}
        for text, _ in Counter(text for session in sessions for text in _recorded(session, name)).most_common():
            spellings.setdefault(text.casefold(), text)
        classes = sorted((text for key, text in spellings.items() if key not in NOT_KNOWN), key=natural_key)
        if not classes:
            raise NoEstimate(f'"{name}" is not known for any animal. For classes that are hidden, use "h2".')
        if len(classes) > limits.SECR_CLASSES:
            message = (
                f'{named("mixture")}: "{header}" has {len(classes)} values, {listing(classes, quoted=True)}, and the '
                f"limit is {limits.SECR_CLASSES} classes. Group them, and leave unknown ones blank."
            )
            raise refusal("too-large", message)
        return cls(name, tuple(classes))

    @property
    def is_hidden(self) -> bool:
        """Whether no animal's class is known."""
        return self.name == "h2"

    def class_of(self, session: Session) -> Array:
        """Each animal's class, or UNKNOWN_CLASS."""
        if self.is_hidden:
            return np.full(len(session.animals), UNKNOWN_CLASS)
        number = {text.casefold(): position for position, text in enumerate(self.classes)}
        return np.array([number.get(text.casefold(), UNKNOWN_CLASS) for text in _recorded(session, self.name)], int)

    def values(self, number: Array) -> dict[str, Array]:
        """Some classes, under each name that a formula may have for them. As in R, "h2" always serves."""
        return dict.fromkeys((self.name, "h2"), np.array(self.classes, object)[number])


Scope = Literal["cell", "session", "occasion", "state", "class", "trap", "animal"]
"""What a name has a value for. An animal's *state* is its earlier captures."""

Ground = list[tuple[Session, Mask]]
"""Cells around each distinct array of traps, with a session that used it."""

_STATES = ("b", "bk", "B", "Bk")


def _is_steady(columns: Iterable[Array]) -> bool:
    """Whether each of some columns has one value throughout."""
    return all((column == column[:1]).all() or is_missing(column).all() for column in columns)


class Vocabulary:
    """The names that some sessions offer. Where two have the same name, the one listed first is meant."""

    def __init__(self, sessions: list[Session], mixture: str | None) -> None:
        self._sessions, self._first = sessions, sessions[0]
        self._classes = [] if mixture is None else [term_name(mixture), "h2"]
        self._ground = ["habitat"] if self._first.landscape.has_classes else []
        self._ground += self._first.landscape.covariates
        self._of_sessions = [name for name in by_term_name(self._first.covariates) if name not in ("grid", "period")]

    def _offered(self, parameter: str) -> list[tuple[Scope, Iterable[str]]]:
        first = self._first
        labels = ["Session", "grid", "period", *self._of_sessions]
        if parameter == "pmix":
            return [("session", ["session", *labels, *first.calendar])]
        if parameter == "D":
            by_session: tuple[Scope, Iterable[str]] = ("session", labels)
            return [
                ("session", ["session"]),
                ("cell", self._ground),
                by_session,
                ("class", self._classes),
                ("cell", COORDINATES),
                ("session", first.calendar),
            ]
        return [
            ("session", ["session", *labels]),
            ("occasion", ["t", "T"]),
            ("state", _STATES),
            ("class", [*self._classes, "h2"]),
            ("occasion", by_term_name(first.occasion_covariates)),
            ("trap", [*trap_columns(first), *self._ground]),
            ("animal", by_term_name(first.animals.covariates)),
            ("trap", COORDINATES),
            ("session", first.calendar),
        ]

    def names(self, parameter: str) -> list[str]:
        """What a parameter's formula may use."""
        return list(dict.fromkeys(one for _, names in self._offered(parameter) for one in names))

    def of_whole_sessions(self) -> list[str]:
        """The names that have one value in each session. A column of the traps may be one."""
        columns = [trap_columns(session) for session in self._sessions]
        steady = [name for name in columns[0] if all(name in own for own in columns)]
        steady = [name for name in steady if _is_steady(own[name] for own in columns)]
        return [*self.names("pmix"), *steady]

    def _within_sessions(self, parameter: str, name: str) -> Scope | None:
        """What a grid or period belongs to, if a session has several."""
        if name == "grid" and any(len(session.traps.grids) > 1 for session in self._sessions):
            return "trap" if parameter in DETECTION else "cell"
        if name == "period" and parameter in DETECTION and name in by_term_name(self._first.animals.covariates):
            return None if _is_steady(of_animals(session, name) for session in self._sessions) else "animal"
        return None

    def scope(self, parameter: str, name: Name) -> Scope:
        """What a name in a parameter's formula belongs to. Raises InputError if it is unknown there."""
        if parameter != "pmix" and (scope := self._within_sessions(parameter, name.text)):
            return scope
        for scope, names in self._offered(parameter):
            if name.text in names:
                return scope
        of_traps = (trap_columns(session)[name.text] for session in self._sessions)
        if name.text in trap_columns(self._first) and _is_steady(of_traps):
            return "session"
        raise self._unknown(parameter, name)

    def _unknown(self, parameter: str, name: Name) -> InputError:
        known = self.names(parameter)
        hint = nearest(name.text, known)
        if name.text == "habitat":
            hint = f" Give {named('habitat')}."
        elif name.text in ("year", "month", "day_of_year", "time"):
            hint = f" It needs dates in the captures, or a date for each session in {named('session_covariates')}."
        elif name.text == "region" and parameter == "D":
            hint = f" It needs {named('region_field')}, and a random term in the formula, such as (1 | grid)."
        elif parameter == "D" and name.text in by_term_name(self._first.animals.covariates) and not self._classes:
            hint = f" For classes with a density each, give {named('mixture', name.text)}."
        elif name.text in trap_columns(self._first):
            hint = " It differs between the traps of a session, and is not known for the ground between them."
        message = (
            f'{named("model")}: {parameter} cannot depend on "{name}", at character {name.place}.{hint} '
            f"Here it can use: {', '.join(known)}."
        )
        return refusal("unknown-term", message)

    def scopes(self, model: Model) -> dict[tuple[str, str], Scope]:
        """The scope of each name in a model, by its parameter."""
        return {(one, name.text): self.scope(one, name) for one in PARAMETERS for name in model.formula(one).names}


class Covariates:
    """The names of one model. It holds no data, and gives their values for any session."""

    def __init__(self, model: Model, sessions: list[Session], mixture: str | None) -> None:
        self.scopes = Vocabulary(sessions, mixture).scopes(model)
        self.mixture: Mixture | None = None
        if mixture is not None:
            self.mixture = Mixture.recorded_in(mixture, sessions)
        elif "class" in self.scopes.values():
            self.mixture = Mixture()
        self.axes = Axes()

    def names(self, scope: Scope, *parameters: str) -> list[str]:
        """The names of one scope in some parameters' formulas, or in all."""
        found = (
            name for (owner, name), own in self.scopes.items() if own == scope and owner in (parameters or PARAMETERS)
        )
        return list(dict.fromkeys(found))

    @property
    def classes(self) -> int:
        """How many classes of animal there are."""
        return 1 if self.mixture is None else len(self.mixture.classes)

    @property
    def uses_coordinates(self) -> bool:
        """Whether any formula has x or y."""
        return any(name in COORDINATES for name in self.names("cell") + self.names("trap"))

    def of_sessions(self, sessions: list[Session], *parameters: str) -> dict[str, Array]:
        """The values that belong to whole sessions."""
        names = self.names("session", *parameters)
        return {name: as_column(of_session(session, name) for session in sessions) for name in names}

    def of_classes(self, number: Array) -> dict[str, Array]:
        """The values that belong to classes of animal."""
        return {} if self.mixture is None else self.mixture.values(number)

    def of_traps(self, session: Session) -> dict[str, Array]:
        """The values that belong to traps."""
        return {name: of_traps(session, name, self.axes) for name in self.names("trap")}

    def of_cells(self, session: Session, cells: Mask) -> dict[str, Array]:
        """The values that belong to the ground."""
        return on_the_ground(session, cells.xy, cells.values, self.names("cell"), self.axes)

    def every_value(self, name: str, scope: Scope, sessions: list[Session], ground: Ground) -> Array:
        """A covariate's values in all the data of a fit. None may be missing."""
        if scope == "state":
            return np.array([False, True])
        if scope == "class":
            return self.of_classes(np.arange(self.classes))[name]
        if scope == "cell":
            return np.concatenate([self.of_cells(session, cells)[name] for session, cells in ground])
        if scope == "session":
            return of_every_session(name, sessions)
        if scope == "occasion":
            return _of_every_occasion(name, sessions)
        if scope == "trap":
            found = np.concatenate([of_traps(session, name, self.axes) for session in sessions])
            labels = np.concatenate([session.traps.names for session in sessions])
        else:
            found = np.concatenate([of_animals(session, name) for session in sessions])
            labels = np.concatenate([session.animals.names for session in sessions])
        if (missing := is_missing(found)).any():
            remedy = 'Fill it in; in a text column, "unknown" makes a class of its own.'
            if scope == "animal" and found.dtype == object and self.mixture is None:
                remedy = f"Fill it in, or allow for unknowns with {named('mixture', name)}."
            raise NoEstimate(
                f'"{name}" is missing for {scope} {listing(dict.fromkeys(labels[missing]), quoted=True)}. {remedy}'
            )
        return found


def of_every_session(name: str, sessions: list[Session]) -> Array:
    """A covariate of whole sessions. Raises InputError if one lacks it."""
    found = as_column(of_session(session, name) for session in sessions)
    if (missing := is_missing(found)).any():
        without = listing((sessions[number].name for number in np.flatnonzero(missing)), quoted=True)
        where = named("session_covariates") if name in by_term_name(sessions[0].covariates) else "the traps"
        raise refusal("missing-covariate", f'"{name}" is missing for session {without}. Fill it in, in {where}.')
    return found


def _of_every_occasion(name: str, sessions: list[Session]) -> Array:
    found = []
    for session in sessions:
        is_set, own = session.effort.any(axis=0), of_occasions(session, name)
        if (missing := is_missing(own) & is_set).any():
            raise NoEstimate(
                f'"{name}" is missing for occasion {listing(np.flatnonzero(missing) + 1)} of session '
                f'"{session.name}". Fill it in, in {named("occasion_covariates")}.'
            )
        found.append(own[is_set])
    return np.concatenate(found)
