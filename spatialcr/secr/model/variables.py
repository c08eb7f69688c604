"""A formula's variables as columns of numbers. Levels, means and knots are learned once, from the data of the fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.secr.model import bases
from spatialcr.secr.model.expressions import ELEMENTWISE, Arithmetic, Call, Expression, Name, Number, names_in, walk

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
