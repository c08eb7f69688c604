"""Writes spatialcr/api.py from the options models, so that editors see what is declared there: make api"""

from __future__ import annotations

import subprocess
import sys
import textwrap
import typing
from importlib import import_module
from pathlib import Path

from spatialcr.operations.catalogue import OPERATIONS, Operation
from spatialcr.operations.parameters import Parameter, parameters

API = Path(__file__).resolve().parent.parent / "spatialcr" / "api.py"
_HEADING = '''"""The Python API: the command line's verbs, with its options as keyword arguments.

Data is a path or a (Geo)DataFrame. Input that cannot be used raises InputError; a method that gives no estimate is
listed under ``skipped``.

`make api` writes this file from the options models. Change an option there.

>>> round(abundance(counts=[28, 20, 18, 25, 10], estimator="janion").estimates[0].abundance, 2)
187.23
>>> len(layout("grid", rows=3, columns=4, spacing=10).traps)
12
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from spatialcr.operations.calls import Crs, Data, Numbers, OneOrMore, Place, Texts, call, operation

if TYPE_CHECKING:
'''
_PLAIN_TYPES = {"integer": "int", "number": "float", "flag": "bool"}


def _type_of(parameter: Parameter) -> str:
    choices = [*parameter.choices, *(int(choice) for choice in parameter.choices if choice.isdigit())]
    literal = f"Literal[{', '.join(map(repr, choices))}]"
    if parameter.kind == "result":
        return "Place"
    if parameter.is_source:
        return "OneOrMore[Data]" if parameter.repeats else "Data"
    if parameter.kind == "choice":
        return f"OneOrMore[{literal}]" if parameter.repeats else literal
    if parameter.choices:
        return f"float | {literal}"
    if parameter.repeats:
        return "Texts"
    if parameter.metavar == "CRS":
        return "Crs"
    return "Numbers" if "," in parameter.metavar else _PLAIN_TYPES.get(parameter.kind, "str")


def _argument(parameter: Parameter) -> str:
    if parameter.required:
        return f"{parameter.name}: {_type_of(parameter)}"
    if parameter.default in (None, []):
        return f"{parameter.name}: {_type_of(parameter)} | None = None"
    return f"{parameter.name}: {_type_of(parameter)} = {parameter.default!r}"


def _result_classes(operation: Operation) -> tuple[type, ...]:
    returned = typing.get_type_hints(import_module(f"spatialcr.operations.{operation.module}").run)["return"]
    return typing.get_args(returned) or (returned,)


def _wrapped(text: str, indent: int, hanging: int) -> str:
    return textwrap.fill(text, 116, initial_indent=" " * indent, subsequent_indent=" " * hanging)


def _function(operation: Operation) -> str:
    keywords = {parameter.name: parameter for parameter in parameters(operation.options, with_local=True)}
    positional = [keywords.pop(name) for name in operation.positional]
    if positional[0].repeats:
        arguments = [f"*{positional[0].name}: {_type_of(positional[0])}"]
    else:
        arguments = [*map(_argument, positional), "*"]
    arguments += ["out: Place | None = None", *map(_argument, keywords.values())]
    helps = {parameter.name: parameter.help for parameter in positional}
    helps["out"] = "The file to write." if operation.out_file else "The folder to write the result's files in."
    helps.update({name: parameter.help for name, parameter in keywords.items()})
    returned = " | ".join(result.__name__ for result in _result_classes(operation))
    lines = [
        "@operation",
        f"def {operation.module}({', '.join(arguments)}) -> {returned}:",
        _wrapped(f'"""{operation.description}', 4, 4),
        "",
        "    Args:",
        *(_wrapped(f"{name}: {text}", 8, 12) for name, text in helps.items()),
        '    """',
        f"    return call({operation.name!r}, locals())",
    ]
    return "\n".join(lines)


def source() -> str:
    """What api.py should hold."""
    every = (result for operation in OPERATIONS.values() for result in _result_classes(operation))
    classes = sorted(every, key=lambda result: result.__module__)
    imports = "".join(f"    from {result.__module__} import {result.__name__}\n" for result in classes)
    text = "\n\n".join([_HEADING + imports, *map(_function, OPERATIONS.values())]) + "\n"
    command = [sys.executable, "-m", "ruff", "format", "--stdin-filename", str(API), "-"]
    return subprocess.run(command, input=text, capture_output=True, encoding="utf-8", check=True).stdout


if __name__ == "__main__":
    API.write_text(source(), encoding="utf-8")
