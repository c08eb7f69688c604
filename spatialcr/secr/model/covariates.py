"""The names that a formula may use, what each belongs to, and their values in a fit."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import InputError, NoEstimate, listing, refusal
from spatialcr.geometry.mask import Mask
from spatialcr.secr.model import values
from spatialcr.secr.model.expressions import Name
from spatialcr.secr.model.formula import DETECTION, PARAMETERS, Model
from spatialcr.secr.model.mixture import Mixture
from spatialcr.secr.model.parser import nearest
from spatialcr.secr.model.values import COORDINATES, Axes, by_term_name
from spatialcr.study.names import term_name
from spatialcr.study.session import Session
from spatialcr.wording import named

Scope = Literal["cell", "session", "occasion", "state", "class", "trap", "animal"]
"""What a name has a value for. An animal's *state* is its earlier captures."""

Ground = list[tuple[Session, Mask]]
"""Cells around each distinct array of traps, with a session that used it."""

_STATES = ("b", "bk", "B", "Bk")


def _is_steady(columns: Iterable[Array]) -> bool:
    """Whether each of some columns has one value throughout."""
    return all((column == column[:1]).all() or values.is_missing(column).all() for column in columns)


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
            return [("session", ["session", *labels])]
        if parameter == "D":
            by_session: tuple[Scope, Iterable[str]] = ("session", labels)
            return [
                ("session", ["session"]),
                ("cell", self._ground),
                by_session,
                ("class", self._classes),
                ("cell", COORDINATES),
            ]
        return [
            ("session", ["session", *labels]),
            ("occasion", ["t", "T"]),
            ("state", _STATES),
            ("class", [*self._classes, "h2"]),
            ("occasion", by_term_name(first.occasion_covariates)),
            ("trap", [*values.trap_columns(first), *self._ground]),
            ("animal", by_term_name(first.animals.covariates)),
            ("trap", COORDINATES),
        ]

    def names(self, parameter: str) -> list[str]:
        """What a parameter's formula may use."""
        return list(dict.fromkeys(one for _, names in self._offered(parameter) for one in names))

    def of_whole_sessions(self) -> list[str]:
        """The names that have one value in each session. A column of the traps may be one."""
        columns = [values.trap_columns(session) for session in self._sessions]
        steady = [name for name in columns[0] if all(name in own for own in columns)]
        steady = [name for name in steady if _is_steady(own[name] for own in columns)]
        return [*self.names("pmix"), *steady]

    def _within_sessions(self, parameter: str, name: str) -> Scope | None:
        """What a grid or period belongs to, if a session has several."""
        if name == "grid" and any(len(session.traps.grids) > 1 for session in self._sessions):
            return "trap" if parameter in DETECTION else "cell"
        if name == "period" and parameter in DETECTION and name in by_term_name(self._first.animals.covariates):
            return None if _is_steady(values.of_animals(session, name) for session in self._sessions) else "animal"
        return None

    def scope(self, parameter: str, name: Name) -> Scope:
        """What a name in a parameter's formula belongs to. Raises InputError if it is unknown there."""
        if parameter != "pmix" and (scope := self._within_sessions(parameter, name.text)):
            return scope
        for scope, names in self._offered(parameter):
            if name.text in names:
                return scope
        of_traps = (values.trap_columns(session)[name.text] for session in self._sessions)
        if name.text in values.trap_columns(self._first) and _is_steady(of_traps):
            return "session"
        raise self._unknown(parameter, name)

    def _unknown(self, parameter: str, name: Name) -> InputError:
        known = self.names(parameter)
        hint = nearest(name.text, known)
        if name.text == "habitat":
            hint = f" Give {named('habitat')}."
        elif parameter == "D" and name.text in by_term_name(self._first.animals.covariates) and not self._classes:
            hint = f" For classes with a density each, give {named('mixture', name.text)}."
        elif name.text in values.trap_columns(self._first):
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
        return {name: values.as_column(values.of_session(session, name) for session in sessions) for name in names}

    def of_classes(self, number: Array) -> dict[str, Array]:
        """The values that belong to classes of animal."""
        return {} if self.mixture is None else self.mixture.values(number)

    def of_traps(self, session: Session) -> dict[str, Array]:
        """The values that belong to traps."""
        return {name: values.of_traps(session, name, self.axes) for name in self.names("trap")}

    def of_cells(self, session: Session, cells: Mask) -> dict[str, Array]:
        """The values that belong to the ground."""
        return values.on_the_ground(session, cells.xy, cells.values, self.names("cell"), self.axes)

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
            found = np.concatenate([values.of_traps(session, name, self.axes) for session in sessions])
            labels = np.concatenate([session.traps.names for session in sessions])
        else:
            found = np.concatenate([values.of_animals(session, name) for session in sessions])
            labels = np.concatenate([session.animals.names for session in sessions])
        if (missing := values.is_missing(found)).any():
            remedy = 'Fill it in; in a text column, "unknown" makes a class of its own.'
            if scope == "animal" and found.dtype == object and self.mixture is None:
                remedy = f"Fill it in, or allow for unknowns with {named('mixture', name)}."
            raise NoEstimate(
                f'"{name}" is missing for {scope} {listing(dict.fromkeys(labels[missing]), quoted=True)}. {remedy}'
            )
        return found


def of_every_session(name: str, sessions: list[Session]) -> Array:
    """A covariate of whole sessions. Raises InputError if one lacks it."""
    found = values.as_column(values.of_session(session, name) for session in sessions)
    if (missing := values.is_missing(found)).any():
        without = listing((sessions[number].name for number in np.flatnonzero(missing)), quoted=True)
        where = named("session_covariates") if name in by_term_name(sessions[0].covariates) else "the traps"
        raise refusal("missing-covariate", f'"{name}" is missing for session {without}. Fill it in, in {where}.')
    return found


def _of_every_occasion(name: str, sessions: list[Session]) -> Array:
    found = []
    for session in sessions:
        is_set, own = session.effort.any(axis=0), values.of_occasions(session, name)
        if (missing := values.is_missing(own) & is_set).any():
            raise NoEstimate(
                f'"{name}" is missing for occasion {listing(np.flatnonzero(missing) + 1)} of session '
                f'"{session.name}". Fill it in, in {named("occasion_covariates")}.'
            )
        found.append(own[is_set])
    return np.concatenate(found)
