"""A formula's terms as columns. Factors are coded as R codes them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import refusal
from spatialcr.secr.model import variables
from spatialcr.secr.model.expressions import Call, Expression, Name, names_in
from spatialcr.secr.model.parser import Term
from spatialcr.secr.model.variables import Factor, Values, Variable
from spatialcr.wording import named


@dataclass(frozen=True)
class CodedTerm:
    """A product of variables, each with whether it has a column for every level. The intercept has none."""

    factors: tuple[tuple[Variable, bool], ...]
    names: tuple[str, ...]

    @property
    def width(self) -> int:
        """How many columns it has."""
        return math.prod(len(variable.suffixes(whole)) for variable, whole in self.factors)

    def suffixes(self) -> list[str]:
        """What its columns are called. The first variable changes fastest."""
        each = [variable.suffixes(whole) for variable, whole in reversed(self.factors)]
        return [":".join(reversed(parts)) for parts in product(*each)]

    def matrix(self, values: Values, rows: int) -> Array:
        """Rows × columns."""
        result = np.ones((rows, 1))
        for variable, whole in self.factors:
            columns = variable.columns(values, whole)
            result = (columns[:, :, None] * result[:, None, :]).reshape(rows, columns.shape[1] * result.shape[1])
        return result


_INTERCEPT = CodedTerm((), ())


def variable_of(expression: Expression, data: Values, as_factor: Callable[[str], Factor]) -> Variable:
    """What an expression is in some data. ``as_factor`` gives the levels of a name, if it is to have any."""
    (name, first), *_ = data.items()
    is_declared = isinstance(expression, Call) and expression.function == "factor"
    if is_declared or (isinstance(expression, Name) and first.dtype.kind in "Ob"):
        return as_factor(name)
    for name, column in data.items():
        if column.dtype == object:
            message = f'"{name}" has levels, such as "{column[0]}", and {expression} needs a number.'
            raise refusal("bad-term", f"{named('model')}: {message}")
    return variables.numeric(expression, data)


def coded_terms(
    terms: tuple[Term, ...], has_intercept: bool, learned: Mapping[Expression, Variable]
) -> list[CodedTerm]:
    """A factor loses its first level only where an earlier term stands for it."""
    coded, has_constant, keeps_intercept = [], has_intercept, has_intercept
    for position, term in enumerate(terms):
        factors = []
        for expression in term:
            rest = {*term} - {expression}
            has_margin = any(rest <= {*earlier} for earlier in terms[:position]) if rest else has_constant
            factors.append((learned[expression], not has_margin))
        if all(isinstance(variable, Factor) and whole for variable, whole in factors):
            has_constant, keeps_intercept = True, False  # Its columns add up to the intercept's.
        names = dict.fromkeys(name.text for one in term for name in names_in(one))
        coded.append(CodedTerm(tuple(factors), tuple(names)))
    return [_INTERCEPT, *coded] if keeps_intercept else coded
