"""The names that a formula may use, what each belongs to, and its values."""

from __future__ import annotations

from typing import Literal

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate, listing, refusal
from spatialcr.secr.model.formula import PARAMETERS, Model
from spatialcr.study.names import term_name
from spatialcr.study.session import Session
from spatialcr.wording import named

Scope = Literal["cell", "session", "state", "trap", "animal"]
"""What a name has a value for. An animal's *state* is its occasion, its earlier captures and its latent class."""

SWITCHES = {"b": "TRUE", "bk": "TRUE", "h2": "2"}
"""The states that are 0 or 1, and what R calls their coefficients."""


def animal_covariates(session: Session) -> dict[str, Array]:
    """The covariates of the animals, by their names in a formula."""
    return {term_name(header): column for header, column in session.animals.covariates.items()}


def _trap_covariates(session: Session) -> dict[str, Array]:
    traps = session.traps
    columns = {**traps.covariates, "role": traps.role.astype(object), "baited": traps.baited.astype(float)}
    return {term_name(header): column for header, column in columns.items()}


def trap_values(session: Session, name: str) -> Array:
    """One covariate of the traps. Where they have no such column, the ground at each supplies it."""
    own = _trap_covariates(session)
    if name in own:
        return own[name]
    return session.landscape.values_at(session.traps.xy, [name])[name]


def _names_by_scope(parameter: str, session: Session) -> dict[Scope, list[str]]:
    on_the_ground = list(session.landscape.covariates)
    if session.landscape.has_classes:
        on_the_ground.insert(0, "habitat")
    if parameter == "D":
        return {"session": ["session"], "cell": on_the_ground}
    return {
        "session": ["session"],
        "state": ["t", *SWITCHES],
        "trap": [*_trap_covariates(session), *on_the_ground],
        "animal": [*animal_covariates(session)],
    }


def scope_of(parameter: str, name: str, session: Session) -> Scope:
    """What a name in a parameter's formula belongs to."""
    scopes = _names_by_scope(parameter, session)
    for scope, names in scopes.items():
        if name in names:
            return scope
    known = ", ".join(dict.fromkeys(name for names in scopes.values() for name in names))
    hint = f" Give {named('habitat')}." if name == "habitat" else ""
    message = f'{named("model")}: {parameter} cannot depend on "{name}".{hint} Here it can use: {known}.'
    raise refusal("unknown-term", message)


def needs_conditional(model: Model, session: Session) -> bool:
    """Whether a model uses covariates that are unknown for the animals never caught."""
    return any(scope_of(part, name, session) == "animal" for part in PARAMETERS for name in model.terms(part))


def every_value(sessions: list[Session], name: str, scope: Scope) -> Array:
    """A covariate of all the traps or all the animals. None may be missing."""
    if scope == "trap":
        values = np.concatenate([trap_values(session, name) for session in sessions])
        names = np.concatenate([session.traps.names for session in sessions])
    else:
        values = np.concatenate([animal_covariates(session)[name] for session in sessions])
        names = np.concatenate([session.animals.names for session in sessions])
    missing = values == "" if values.dtype == object else np.isnan(values)
    if missing.any():
        raise NoEstimate(
            f'"{name}" is missing for {scope} {listing(dict.fromkeys(names[missing]), quoted=True)}. '
            'Fill it in; in a text column, "unknown" makes a class of its own.'
        )
    return values
