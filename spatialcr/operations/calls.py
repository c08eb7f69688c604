"""What the functions of the Python API share: the types of their arguments, and the way to their operations."""

from __future__ import annotations

import functools
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ParamSpec, TypeAlias, TypeVar

from spatialcr.errors import refusals_worded
from spatialcr.operations.catalogue import OPERATIONS
from spatialcr.options import as_list
from spatialcr.wording import Wording

if TYPE_CHECKING:
    from pandas import DataFrame
    from pyproj import CRS

    from spatialcr.operations.saved_model import SavedModel

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_Value = TypeVar("_Value")

Place: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = "Place | DataFrame"
Crs: TypeAlias = "str | int | CRS"
OneOrMore: TypeAlias = _Value | Sequence[_Value]
Numbers: TypeAlias = str | float | Sequence[float]
Texts: TypeAlias = str | float | Sequence[str | float] | Mapping[Any, Any]
"""One text or several. A mapping stands for texts of the form NAME=VALUE."""


def operation(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a misspelt keyword an InputError, like any other bad option, rather than a TypeError.

    A keyword that is left out is passed on as None, so that the options can tell it from one that was given.
    """
    known = inspect.signature(function).parameters
    left_out = {name: None for name, one in known.items() if one.kind is one.KEYWORD_ONLY}
    options = OPERATIONS[function.__name__.replace("_", "-")].options

    @functools.wraps(function)
    def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        given: dict[str, Any] = {name: value for name, value in keywords.items() if name in known or value is not None}
        with refusals_worded(Wording("keyword")):
            options.refuse_unknown(name for name in given if name not in known)
        given = {**left_out, **given}
        return function(*arguments, **given)

    return checked


def call(name: str, arguments: dict[str, Any]) -> Any:
    """Run an operation on a function's arguments, and write its files if ``out`` is given."""
    values = dict(arguments)
    out = values.pop("out")
    if "files" in values:
        values["files"] = [one for given in values["files"] for one in as_list(given)]
    with OPERATIONS[name].delivering(values, out=out) as outcome:
        outcome.note_inputs()
        if out is not None:
            outcome.write(out)
    return outcome


def load(folder: Place) -> SavedModel:
    """The model that an estimate saved, from its folder or its model.json. Its ``predict`` takes it to any map."""
    from spatialcr.operations.saved_model import read_model

    with refusals_worded(Wording("keyword")):
        return read_model(folder)
