"""An options model as a flat list of parameters, for fronts that build a form or flags from it."""

from __future__ import annotations

import types
import typing
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from spatialcr.options import Options


@dataclass(frozen=True)
class Parameter:
    """One option. ``kind`` is a kind of data source, or text, choice, integer, number or flag."""

    name: str
    label: str
    help: str
    kind: str
    default: Any
    required: bool
    repeats: bool
    choices: list[str]
    metavar: str
    advanced: bool
    topic: str
    is_source: bool
    minimum: float | None
    maximum: float | None


def _leaves(annotation: Any) -> Iterator[Any]:
    """The types that an annotation allows, with ``list`` for each list among them."""
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        yield from _leaves(parts[0])
    elif origin in (typing.Union, types.UnionType, list):
        if origin is list:
            yield list
        for part in parts:
            yield from _leaves(part)
    elif origin is Literal:
        yield from parts
    elif annotation is not type(None):
        yield annotation


def _limit(rules: list[Any], *names: str) -> float | None:
    return next((getattr(rule, name) for rule in rules for name in names if hasattr(rule, name)), None)


def parameters(model: type[Options], with_local: bool = False) -> list[Parameter]:
    """A model's options. A list of numbers is one text, such as ``1,2``; other lists repeat."""
    found = []
    for name, field in model.model_fields.items():
        hints, leaves = model.hints(name), list(_leaves(field.annotation))
        if hints.get("x-local") and not with_local:
            continue
        choices = [leaf for leaf in leaves if isinstance(leaf, str)]
        kinds = [leaf for leaf in leaves if not isinstance(leaf, str)]
        plain = {(int,): "integer", (float,): "number", (bool,): "flag"}.get(tuple(kinds), "text")
        kind = ("choice" if kinds in ([], [list]) else "text") if choices else plain
        found.append(
            Parameter(
                name=name,
                label=model.label(name),
                help=field.description or "",
                kind=hints.get("x-source", kind),
                default=None if field.is_required() else field.default,
                required=field.is_required(),
                repeats=kinds in ([list], [list, str]) or hints.get("x-repeats", False),
                choices=hints.get("x-keywords", choices),
                metavar=hints["x-metavar"],
                advanced=hints["x-advanced"],
                topic=model.topic_of(name),
                is_source="x-source" in hints,
                minimum=_limit(field.metadata, "ge", "gt"),
                maximum=_limit(field.metadata, "le", "lt"),
            )
        )
    return sorted(found, key=lambda parameter: (parameter.advanced, not parameter.required, not parameter.is_source))
