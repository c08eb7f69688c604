"""A model as its formulas, and the models that the user's texts stand for."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Any

from spatialcr import limits
from spatialcr.formula.grammar import Formula, parse, sum_of

DETECTION = ("g0", "sigma", "z")
PARAMETERS = ("D", *DETECTION, "pmix")
RATES = ("phi", "recruitment")
CONSTANT = Formula()


@dataclass(frozen=True)
class Model:
    """``D`` is None until its default is filled in. ``z`` is a hazard-rate curve's; ``pmix`` shares out classes.

    An open population has the RATES in place of ``D``. Its ``recruitment`` is the formula for f or, if it
    ``is_by_growth``, for lambda.
    """

    D: Formula | None = None
    g0: Formula = CONSTANT
    sigma: Formula = CONSTANT
    z: Formula = CONSTANT
    pmix: Formula = CONSTANT
    phi: Formula | None = None
    recruitment: Formula | None = None
    is_by_growth: bool = False

    def __str__(self) -> str:
        shown = [one for one in PARAMETERS if one not in ("z", "pmix") or self.formula(one) != CONSTANT]
        shown = shown if self.phi is None else [*RATES, *shown[1:]]
        return "; ".join(f"{self.label(parameter)} ~ {self.formula(parameter).text}" for parameter in shown)

    def label(self, parameter: str) -> str:
        """What formulas and coefficients call a parameter."""
        if parameter != "recruitment":
            return parameter
        return "lambda" if self.is_by_growth else "f"

    def formula(self, parameter: str) -> Formula:
        """One parameter's formula."""
        return getattr(self, parameter) or CONSTANT

    def with_formula(self, parameter: str, formula: Formula) -> Model:
        """With another formula for one parameter."""
        changed: dict[str, Any] = {parameter: formula}
        return replace(self, **changed)

    def names(self, *parameters: str) -> list[str]:
        """The covariates in some parameters' formulas, or in all."""
        formulas = [self.formula(parameter) for parameter in parameters or PARAMETERS]
        return list(dict.fromkeys(name.text for formula in formulas for name in formula.names))

    def random_names(self, *parameters: str) -> list[str]:
        """The names by which some parameters' random terms are grouped."""
        return [*dict.fromkeys(name.text for one in parameters for term in self.formula(one).random for name in term)]

    @property
    def every_name(self) -> list[str]:
        """The covariates of every formula, and the names by which any random terms are grouped."""
        return [*self.names(*PARAMETERS, *RATES), *self.random_names("D", *RATES)]

    def with_default(self, has_habitat: bool) -> Model:
        """Density depends on habitat, where there is a map, unless the user says otherwise."""
        if self.D is not None:
            return self
        return replace(self, D=sum_of("habitat") if has_habitat else CONSTANT)


STEADY = Model(phi=CONSTANT, recruitment=CONSTANT)
"""The open model in which everything is constant."""


@lru_cache(maxsize=64)
def _combinations(texts: tuple[str, ...], slots: tuple[tuple[str, ...], ...]) -> list[dict[str, Formula]]:
    """Each model's formulas, by parameter. The parameters in one of the ``slots`` are alternatives to each other."""
    too_many = ValueError(f"that makes more than {limits.SECR_MODELS} models, which is the limit")
    if len(texts) > limits.SECR_MODELS + len(slots):
        raise too_many
    given = [parse(text, [parameter for slot in slots for parameter in slot]) for text in texts]
    whole = [formulas for formulas in given if len(formulas) > 1]
    single = [formulas for formulas in given if len(formulas) == 1]
    choices = [[one for one in single if {*one} <= {*slot}] or [{}] for slot in slots]
    if len(whole) + math.prod(map(len, choices)) > limits.SECR_MODELS:
        raise too_many
    combined = [{name: formula for one in choice for name, formula in one.items()} for choice in product(*choices)]
    return [formulas for formulas in whole + combined if formulas] or [{}]


def candidates(texts: Iterable[str]) -> list[Model]:
    """The models that the ``--model`` options stand for.

    Single formulas combine, and those for one parameter are alternatives. Formulas joined
    by a semicolon are a whole model.

    >>> [str(model) for model in candidates(["g0 ~ 1", "g0 ~ b*T", "D ~ habitat"])]
    ['D ~ habitat; g0 ~ 1; sigma ~ 1', 'D ~ habitat; g0 ~ b * T; sigma ~ 1']
    """
    slots = tuple((parameter,) for parameter in PARAMETERS)
    return list(dict.fromkeys(map(_closed_model, _combinations(tuple(texts), slots))))


def _closed_model(formulas: dict[str, Any]) -> Model:
    return Model(**formulas)


def _open_model(formulas: dict[str, Any]) -> Model:
    if "f" in formulas and "lambda" in formulas:
        raise ValueError(
            "growth is survival plus recruitment, so f and lambda cannot be told apart. Give a formula for one of them"
        )
    named = {"recruitment" if name in ("f", "lambda") else name: formula for name, formula in formulas.items()}
    return replace(STEADY, **named, is_by_growth="lambda" in formulas)


def open_candidates(texts: Iterable[str]) -> list[Model]:
    """As for a closed population. Formulas for f and for lambda are alternatives.

    >>> [str(model) for model in open_candidates(["phi ~ period", "f ~ 1", "lambda ~ grid"])]
    ['phi ~ period; f ~ 1; g0 ~ 1; sigma ~ 1', 'phi ~ period; lambda ~ grid; g0 ~ 1; sigma ~ 1']
    """
    slots = (("phi",), ("f", "lambda"), *((parameter,) for parameter in (*DETECTION, "pmix")))
    return list(dict.fromkeys(map(_open_model, _combinations(tuple(texts), slots))))
