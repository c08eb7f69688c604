"""Model formulas. They are lists of names, and are never evaluated."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product

from spatialcr import limits
from spatialcr.study.names import term_name
from spatialcr.wording import named

PARAMETERS = ("D", "g0", "sigma")
_SPELLINGS = {"d": "D", "g0": "g0", "lambda0": "g0", "sigma": "sigma"}
_NAME = re.compile(r"[^\W\d][\w.]{0,63}")
_LONGEST = 500

Formulas = dict[str, tuple[str, ...]]


@dataclass(frozen=True)
class Model:
    """The names on which each parameter depends. ``D`` is None until its default is filled in."""

    D: tuple[str, ...] | None = None
    g0: tuple[str, ...] = ()
    sigma: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "; ".join(f"{parameter} ~ {' + '.join(self.terms(parameter)) or 1}" for parameter in PARAMETERS)

    def terms(self, parameter: str) -> tuple[str, ...]:
        """The names in one parameter's formula."""
        return getattr(self, parameter) or ()

    def names(self, name: str) -> bool:
        """Whether any formula has the name."""
        return any(name in self.terms(parameter) for parameter in PARAMETERS)

    def with_default(self, has_habitat: bool) -> Model:
        """Density depends on habitat, where there is a map, unless the user says otherwise."""
        if self.D is not None:
            return self
        return replace(self, D=("habitat",) if has_habitat else ())


def _formula(text: str) -> tuple[str, tuple[str, ...]]:
    left, tilde, right = (part.strip() for part in text.partition("~"))
    if not tilde or left.casefold() not in _SPELLINGS:
        raise ValueError('a formula starts with "D ~", "g0 ~" or "sigma ~"')
    names = [name for name in map(str.strip, right.split("+")) if name != "1"]
    for name in names:
        if not _NAME.fullmatch(name):
            raise ValueError(f'"{name[:40]}" is not a name. Join names with +; there are no functions or interactions')
        if name in ("T", "B", "Bk", "Session"):
            raise ValueError(f'"{name}" has a meaning in R that spatialcr lacks. The nearest is "{name.lower()}"')
    return _SPELLINGS[left.casefold()], tuple(dict.fromkeys(map(term_name, names)))


def _formulas(text: str) -> Formulas:
    if len(text) > _LONGEST:
        raise ValueError(f"a model has at most {_LONGEST} characters")
    pairs = [_formula(part) for part in re.split("[;,]", text.strip(" ;,"))]
    if len(dict(pairs)) < len(pairs):
        raise ValueError(f"a model has one formula for each parameter. Repeat {named('model')} to compare models")
    return dict(pairs)


def candidates(texts: Iterable[str]) -> list[Model]:
    """The models that the ``--model`` options stand for.

    Single formulas combine, and those for one parameter are alternatives. Formulas joined
    by a semicolon are a whole model.

    >>> [str(model) for model in candidates(["g0 ~ 1", "g0 ~ b", "D ~ habitat"])]
    ['D ~ habitat; g0 ~ 1; sigma ~ 1', 'D ~ habitat; g0 ~ b; sigma ~ 1']
    """
    given = [_formulas(text) for text in texts]
    whole = [formulas for formulas in given if len(formulas) > 1]
    choices = [[one for one in given if [*one] == [parameter]] or [{}] for parameter in PARAMETERS]
    if len(whole) + len(choices[0]) * len(choices[1]) * len(choices[2]) > limits.SECR_MODELS:
        raise ValueError(f"that makes more than {limits.SECR_MODELS} models, which is the limit")
    combined = [{**density, **peak, **scale} for density, peak, scale in product(*choices)]
    return list(dict.fromkeys(Model(**formulas) for formulas in whole + combined if formulas)) or [Model()]
