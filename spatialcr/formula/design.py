"""A formula's variables and terms as columns of numbers. Factors are coded as R codes them.

Levels, means and knots are learned once, from the data of the fit, and then serve every prediction.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate, refusal
from spatialcr.formula import bases
from spatialcr.formula.grammar import ELEMENTWISE, Arithmetic, Call, Expression, Name, Number, Term, names_in, walk
from spatialcr.wording import named

Values = Mapping[str, Array]
"""Each covariate's value in each of some rows."""

_OPERATIONS: dict[str, np.ufunc] = {
    "log": np.log,
    "sqrt": np.sqrt,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}


def level_name(value: object) -> str:
    """What R calls a factor's level."""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return f"{value:.15g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Factor:
    """A covariate with levels. ``number`` gives each value's level; several habitat classes may share one."""

    label: str
    name: str
    levels: Sequence[object]
    number: dict[object, int]

    @classmethod
    def of(cls, label: str, name: str, levels: Sequence[object], same_as: Mapping[str, str]) -> Factor:
        """A factor in which each value of ``same_as`` has another's level."""
        number = {level: position for position, level in enumerate(levels)}
        return cls(label, name, levels, {**number, **{own: number[other] for own, other in same_as.items()}})

    def suffixes(self, has_every_level: bool) -> list[str]:
        """What its columns are called."""
        return [self.label + level_name(level) for level in self.levels[0 if has_every_level else 1 :]]

    def columns(self, values: Values, has_every_level: bool) -> Array:
        """Rows × levels, without the first unless it has every level. An unknown value has no level."""
        number = np.array([self.number.get(value, -1) for value in values[self.name].tolist()], int)
        return (number[:, None] == np.arange(0 if has_every_level else 1, len(self.levels))).astype(float)


@dataclass(frozen=True)
class Numeric:
    """A number, or the columns that a basis makes of it. ``scales`` has the mean and SD for each use of scale()."""

    expression: Expression
    scales: dict[Expression, tuple[float, float]] = field(default_factory=dict)
    basis: bases.Basis | None = None

    @property
    def label(self) -> str:
        """As it was written."""
        return str(self.expression)

    def suffixes(self, has_every_level: bool) -> list[str]:
        """What its columns are called."""
        width = self.expression.width if isinstance(self.expression, Call) else 1
        return [self.label] if width == 1 else [f"{self.label}{number + 1}" for number in range(width)]

    def columns(self, values: Values, has_every_level: bool) -> Array:
        """Rows × columns."""
        if self.basis is None:
            return self.finite(self.expression, values)[:, None]
        return self.basis(self.arguments(values))

    def arguments(self, values: Values) -> Array:
        """Rows × the arguments of its function."""
        assert isinstance(self.expression, Call)
        return np.column_stack([self.finite(argument, values) for argument in self.expression.arguments])

    def finite(self, expression: Expression, values: Values) -> Array:
        """An expression's values. Raises NoEstimate if it has none for some row."""
        with np.errstate(all="ignore"):
            result = self._computed(expression, values)
        if not np.isfinite(result).all():
            row = int(np.flatnonzero(~np.isfinite(result))[0])
            where = " and ".join(f"{name} is {values[name.text][row]:g}" for name in names_in(expression))
            raise NoEstimate(f"{expression} has no value where {where}. Shift the covariate, as in log(x + 1).")
        return result

    def _computed(self, expression: Expression, values: Values) -> Array:
        if isinstance(expression, Name):
            return np.asarray(values[expression.text], float)
        if isinstance(expression, Number):
            return np.array(expression.value)
        parts = [self._computed(argument, values) for argument in expression.arguments]
        if isinstance(expression, Arithmetic):
            if len(parts) == 2:
                return _OPERATIONS[expression.operator](*parts)
            return -parts[0] if expression.operator == "-" else parts[0]
        if expression.function == "scale":
            mean, spread = self.scales[expression]
            return (parts[0] - mean) / spread
        return parts[0] if expression.function == "I" else _OPERATIONS[expression.function](parts[0])


Variable = Factor | Numeric


def learns_from_data(expression: Expression) -> list[Call]:
    """The functions within it that need the data as a whole, innermost first."""
    calls = [part for part in walk(expression) if isinstance(part, Call)]
    return [call for call in reversed(calls) if call.function == "scale" or call.function not in ELEMENTWISE]


def numeric(expression: Expression, data: Values) -> Numeric:
    """A numeric variable, with whatever it learns from the data."""
    variable = Numeric(expression)
    for call in learns_from_data(expression):
        values = variable.arguments(data) if call is expression else Numeric(call, variable.scales).arguments(data)
        distinct = len(np.unique(values, axis=0))
        if distinct == 1:
            raise NoEstimate(f'"{call.arguments[0]}" is constant, so {call} cannot be made. Leave it out.')
        if distinct <= call.width:
            raise NoEstimate(f"{call} needs over {call.width} different values, and there are {distinct}. Simplify it.")
        if call.function == "scale":
            variable.scales[call] = float(values.mean()), float(values.std(ddof=1))
            continue
        if call.function in ("ns", "bs"):
            _check_knots(call, values)
        return Numeric(expression, variable.scales, bases.learned(call, values))
    return variable


def _check_knots(call: Call, values: Array) -> None:
    pieces = call.width if call.function == "ns" else call.width - call.degree + 1
    if not np.diff(np.quantile(values, np.linspace(0, 1, pieces + 1))).all():
        raise NoEstimate(f"So many values are alike that the knots of {call} coincide. Lower its df, or use s().")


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
    return numeric(expression, data)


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
