"""A model's names as coefficients and the columns that they multiply."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.secr.model.covariates import SWITCHES, Scope, every_value, scope_of
from spatialcr.secr.model.formula import PARAMETERS, Model
from spatialcr.study.session import Session

INTERCEPT = "1"


@dataclass(frozen=True)
class Term:
    """One name in one formula. A factor has the column of each level, none for its first; a number has one."""

    parameter: str
    name: str
    scope: Scope
    column: int = -1
    levels: dict[str, int] | None = None


class Terms:
    """The coefficients of a model on some sessions.

    ``classes`` maps each habitat class to the one whose density it has. Under the conditional
    likelihood, density has no intercept and no session terms.
    """

    def __init__(
        self, model: Model, sessions: list[Session], *, classes: Mapping[str, str], conditional: bool, peak_name: str
    ) -> None:
        self.model, self.conditional = model, conditional
        self.names: list[str] = []
        self.terms: list[Term] = []
        self.owner: list[str] = []
        self._classes = classes
        self._labels = {"D": "D", "g0": peak_name, "sigma": "sigma", "pmix": "pmix"}
        for parameter in PARAMETERS:
            is_summed = parameter == "D" and conditional
            if not is_summed:
                self.terms.append(Term(parameter, INTERCEPT, "session", column=self._column(parameter, "")))
            for name in model.terms(parameter):
                if not (is_summed and name == "session"):
                    self._add(parameter, name, sessions)
        self.mixture = self._column("pmix", ".h22") if model.names("h2") else None

    def _column(self, parameter: str, suffix: str) -> int:
        if len(self.names) >= limits.SECR_COEFFICIENTS:
            raise NoEstimate(f"The model has over {limits.SECR_COEFFICIENTS} coefficients. Choose a simpler one.")
        self.names.append(self._labels[parameter] + suffix)
        self.owner.append(parameter)
        return len(self.names) - 1

    def _levels(self, name: str, scope: Scope, sessions: list[Session]) -> list[str] | None:
        """A factor's levels, or None for a number."""
        if scope == "session":
            return [session.name for session in sessions if len(session.animals)]
        if scope == "state":
            nights = sorted({night for session in sessions for night in np.flatnonzero(session.effort.any(axis=0))})
            return [str(night + 1) for night in nights] if name == "t" else None
        if scope == "cell":
            return sorted({*self._classes.values()}) if name == "habitat" else None
        values = every_value(sessions, name, scope)
        return sorted({*values}) if values.dtype == object else None

    def _add(self, parameter: str, name: str, sessions: list[Session]) -> None:
        scope = scope_of(parameter, name, sessions[0])
        levels = self._levels(name, scope, sessions)
        if levels is None:
            suffix = f".{name}{SWITCHES[name] if scope == 'state' else ''}"
            self.terms.append(Term(parameter, name, scope, self._column(parameter, suffix)))
            return
        columns = {level: self._column(parameter, f".{name}{level}") for level in levels[1:]}
        if scope == "cell":
            columns = {own: columns[shared] for own, shared in self._classes.items() if shared in columns}
        self.terms.append(Term(parameter, name, scope, levels=columns))

    def columns_of(self, parameter: str) -> Array:
        """The positions of a parameter's coefficients."""
        return np.flatnonzero(np.array(self.owner) == parameter)

    def cell_columns(self) -> Array:
        """The positions of the coefficients that make density vary over the ground."""
        columns: set[int] = set()
        for term in self.terms:
            if term.scope == "cell":
                columns.update([term.column] if term.levels is None else term.levels.values())
        return np.array(sorted(columns), dtype=int)

    def in_scope(self, scope: Scope) -> list[str]:
        """The names that belong to cells, traps, animals and so on."""
        return list(dict.fromkeys(term.name for term in self.terms if term.scope == scope))

    def matrix(self, parameter: str, values: Mapping[str, Array], count: int) -> Array:
        """The part of a parameter's design that the given names make up (count × coefficients)."""
        design = np.zeros((count, len(self.names)))
        for term in self.terms:
            if term.parameter == parameter and term.name in values:
                if term.levels is None:
                    design[:, term.column] = values[term.name]
                for level, column in (term.levels or {}).items():
                    design[values[term.name] == level, column] = 1
        return design

    def session_row(self, name: str) -> Array:
        """The design of a session's log density, apart from what varies over the ground."""
        return self.matrix("D", {INTERCEPT: np.ones(1), "session": np.array([name])}, 1)[0]
