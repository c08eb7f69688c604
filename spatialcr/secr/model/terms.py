"""A model's names as coefficients and the columns that they multiply."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate, listing, refusal
from spatialcr.geometry.landscape import Landscape
from spatialcr.secr.model.formula import PARAMETERS, Model, term_name
from spatialcr.study.session import Session
from spatialcr.wording import named

INTERCEPT = "1"
_SWITCHES = {"b": "TRUE", "bk": "TRUE", "h2": "2"}


@dataclass(frozen=True)
class Sample:
    """A session, and the ground around it."""

    session: Session
    landscape: Landscape = field(default_factory=Landscape)

    def values(self, scope: str) -> dict[str, Array]:
        """The covariates of the traps or the animals, by their names in a formula."""
        session = self.session
        columns = dict(session.traps.covariates if scope == "trap" else session.animals.covariates)
        if scope == "trap":
            columns.update(role=session.traps.role.astype(object), baited=session.traps.baited.astype(float))
        return {term_name(header): column for header, column in columns.items()}

    def trap_values(self, name: str) -> Array:
        """One covariate of the traps. Where they have no such column, the ground at each supplies it."""
        xy, own, habitat = self.session.traps.xy, self.values("trap"), self.landscape.habitat
        if name in own:
            return own[name]
        return habitat.class_at(xy) if habitat and name == "habitat" else self.landscape.covariates[name](xy)

    @property
    def ground_names(self) -> list[str]:
        """The names that have a value at every place."""
        return ["habitat"] * self.landscape.has_classes + [*self.landscape.covariates]


@dataclass(frozen=True)
class Term:
    """One name in one formula. A factor has the column of each level, none for its first; a number has one."""

    parameter: str
    name: str
    scope: str
    column: int = -1
    levels: dict[str, int] | None = None


def scope_of(parameter: str, name: str, sample: Sample) -> str:
    """What a name belongs to: cell, session, state, trap or animal."""
    scopes = {"session": ["session"], "cell": sample.ground_names}
    if parameter != "D":
        traps = [*sample.values("trap"), *scopes.pop("cell")]
        scopes.update(state=["t", *_SWITCHES], trap=traps, animal=[*sample.values("animal")])
    for scope, names in scopes.items():
        if name in names:
            return scope
    known = ", ".join(dict.fromkeys(name for names in scopes.values() for name in names))
    hint = f" Give {named('habitat')}." if name == "habitat" else ""
    raise refusal(
        "unknown-term", f'{named("model")}: {parameter} cannot depend on "{name}".{hint} Here it can use: {known}.'
    )


def needs_conditional(model: Model, sample: Sample) -> bool:
    """Whether a model uses covariates that are unknown for the animals never caught."""
    return any(scope_of(part, name, sample) == "animal" for part in PARAMETERS for name in model.terms(part))


def _known(samples: list[Sample], name: str, scope: str) -> Array:
    """Every value of a covariate, none of which may be missing."""
    is_trap = scope == "trap"
    values = np.concatenate([one.trap_values(name) if is_trap else one.values(scope)[name] for one in samples])
    missing = values == "" if values.dtype == object else np.isnan(values)
    if missing.any():
        names = np.concatenate([(one.session.traps if is_trap else one.session.animals).names for one in samples])
        raise NoEstimate(
            f'"{name}" is missing for {scope} {listing(dict.fromkeys(names[missing]), quoted=True)}. '
            'Fill it in; in a text column, "unknown" makes a class of its own.'
        )
    return values


class Terms:
    """The coefficients of a model on some sessions.

    ``classes`` maps each habitat class to the one whose density it has. Under the conditional
    likelihood, density has no intercept and no session terms.
    """

    def __init__(
        self, model: Model, samples: list[Sample], classes: Mapping[str, str], conditional: bool, peak_name: str
    ) -> None:
        self.model, self.conditional = model, conditional
        self.names: list[str] = []
        self.terms: list[Term] = []
        self.owner: list[str] = []
        self._samples, self._classes = samples, classes
        self._labels = {"D": "D", "g0": peak_name, "sigma": "sigma", "pmix": "pmix"}
        for parameter in PARAMETERS:
            if parameter != "D" or not conditional:
                self.terms.append(Term(parameter, INTERCEPT, "session", self._column(parameter, "")))
            for name in model.terms(parameter):
                if (parameter, name, conditional) != ("D", "session", True):
                    self._add(parameter, name, scope_of(parameter, name, samples[0]))
        self.mixture = self._column("pmix", ".h22") if model.names("h2") else None

    def _column(self, parameter: str, suffix: str) -> int:
        if len(self.names) >= limits.SECR_COEFFICIENTS:
            raise NoEstimate(f"The model has over {limits.SECR_COEFFICIENTS} coefficients. Choose a simpler one.")
        self.names.append(self._labels[parameter] + suffix)
        self.owner.append(parameter)
        return len(self.names) - 1

    def _levels(self, name: str, scope: str) -> list[str] | None:
        sessions = [sample.session for sample in self._samples]
        if scope == "session":
            return [session.name for session in sessions if len(session.animals)]
        if scope == "state":
            nights = sorted({night for session in sessions for night in np.flatnonzero(session.effort.any(axis=0))})
            return [str(night + 1) for night in nights] if name == "t" else None
        if scope == "cell":
            return sorted({*self._classes.values()}) if name == "habitat" else None
        values = _known(self._samples, name, scope)
        return sorted({*values}) if values.dtype == object else None

    def _add(self, parameter: str, name: str, scope: str) -> None:
        levels = self._levels(name, scope)
        if levels is None:
            suffix = f".{name}{_SWITCHES[name] if scope == 'state' else ''}"
            self.terms.append(Term(parameter, name, scope, self._column(parameter, suffix)))
            return
        columns = {level: self._column(parameter, f".{name}{level}") for level in levels[1:]}
        if scope == "cell":
            columns = {own: columns[shared] for own, shared in self._classes.items() if shared in columns}
        self.terms.append(Term(parameter, name, scope, levels=columns))

    def columns_of(self, parameter: str) -> Array:
        """The positions of a parameter's coefficients."""
        return np.flatnonzero(np.array(self.owner) == parameter)

    def in_scope(self, scope: str) -> list[str]:
        """The names that belong to cells, traps, animals and so on."""
        return list(dict.fromkeys(term.name for term in self.terms if term.scope == scope))

    def matrix(self, parameter: str, values: Mapping[str, Array], count: int) -> Array:
        """The part of a parameter's design that the given names make up."""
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
