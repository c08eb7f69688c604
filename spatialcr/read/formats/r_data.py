"""The objects in a file that R saved, as plain data. Nothing in it is run, and functions are passed over."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import InputError, listing, refusal
from spatialcr.read.formats import compressed

_CLASSES = ("capthist", "traps", "mask", "secr", "data.frame")
_LATIN_1 = 1 << 2
_BYTES_IN_A_NUMBER = 8


@dataclass(frozen=True)
class RValue:
    """One of R's objects, over the parser's record of it. Its parts are converted only when they are asked for."""

    node: Any

    @classmethod
    def of(cls, node: Any) -> RValue:
        """The object that a record is, or refers to."""
        return cls(node.referenced_object or node)

    @property
    def kind(self) -> str:
        """R's internal type, such as "VEC" for a list."""
        return str(self.node.info.type.name)

    def pairs(self) -> Iterator[tuple[str, RValue]]:
        """The names and values of a pairlist, such as a workspace."""
        rest = self
        while rest.kind == "LIST":
            value, after = rest.node.value
            tag = rest.node.tag and RValue.of(rest.node.tag)
            yield (_text(tag.node.value) if tag and tag.kind == "SYM" else ""), RValue.of(value)
            rest = RValue.of(after)

    @cached_property
    def attributes(self) -> dict[str, RValue]:
        """By their names."""
        return dict(RValue.of(self.node.attributes).pairs()) if self.node.attributes else {}

    def words(self, attribute: str) -> list[str]:
        """An attribute's values as text, or none."""
        return [*self.attributes[attribute].texts()] if attribute in self.attributes else []

    @property
    def classes(self) -> list[str]:
        """As class() gives them, if they were set."""
        return self.words("class")

    def items(self) -> list[tuple[str, RValue]]:
        """A list's elements, or a data frame's columns, with their names or else their numbers."""
        if self.kind != "VEC":
            return []
        names = self.words("names")
        return [
            ((names[place] if place < len(names) else "") or str(place + 1), RValue.of(node))
            for place, node in enumerate(self.node.value)
        ]

    @property
    def is_numeric(self) -> bool:
        """Whether it has numbers or truth values, and is no factor."""
        return self.kind in ("INT", "REAL", "LGL") and "levels" not in self.attributes

    def numbers(self) -> Array:
        """Its values in the shape that its dim gives, with NaN for NA. Raises ValueError if it has no numbers."""
        if self.kind not in ("INT", "REAL", "LGL"):
            raise ValueError("a part that should hold numbers does not")
        flat = np.ma.filled(np.ma.asarray(self.node.value).astype(float), np.nan)
        if "dim" not in self.attributes:
            return flat
        return flat.reshape(np.asarray(self.attributes["dim"].node.value, int), order="F")

    def texts(self) -> Array:
        """Its values as text, with "" for NA. Anything but a plain vector has none."""
        if self.kind == "STR":
            return np.array([_text(node) for node in self.node.value], object)
        if self.kind not in ("INT", "REAL", "LGL"):
            return np.empty(0, object)
        numbers = self.numbers().ravel()
        if "levels" in self.attributes:
            return np.array(["", *self.words("levels")], object)[np.nan_to_num(numbers).astype(int)]
        return np.array(["" if np.isnan(one) else f"{one:.15g}" for one in numbers.tolist()], object)

    def described(self) -> str:
        """What it is, in R's words."""
        kinds = {"VEC": "list", "CLO": "function", "ENV": "environment", "STR": "text", "S4": "S4 object"}
        if self.classes:
            return self.classes[0]
        return "array" if "dim" in self.attributes else kinds.get(self.kind, "vector" if self.is_numeric else "object")


def _text(node: Any) -> str:
    data = node.value
    if not isinstance(data, bytes):
        return ""
    try:
        return data.decode("cp1252" if node.info.gp & _LATIN_1 else "utf-8").replace("\0", " ")
    except UnicodeDecodeError:
        return data.decode("latin-1").replace("\0", " ")


class _Allowance:
    """R stores 1:n as three numbers. What those expand to counts towards the file's limit."""

    def __init__(self, source: str, bytes_left: int) -> None:
        self.source, self.bytes_left = source, bytes_left

    def guarding(self, name: bytes, expand: Any) -> Any:
        def within_the_limit(state: Any) -> Any:
            if name.startswith(b"compact"):
                self.bytes_left -= _BYTES_IN_A_NUMBER * abs(int(state.value[0]))
            elif name == b"deferred_string":
                self.bytes_left -= limits.R_BYTES // limits.CAPTURE_ROWS * len(state.value[0].value)
            if self.bytes_left < 0:
                raise compressed.too_large(self.source, limits.R_BYTES)
            return expand(state)

        return within_the_limit


def _cannot_be_read(data: bytes, source: str) -> InputError:
    """The names of classes stand in the file as plain text, so they can be told even if the rest cannot."""
    found = []
    for name in _CLASSES:
        in_binary, in_ascii = len(name).to_bytes(4, "big") + name.encode(), f"\n{len(name)}\n{name}\n".encode()
        if in_binary in data or in_ascii in data:
            found.append(name)
    holds = (
        f"it holds objects of class {listing(found, quoted=True)}, but"
        if found
        else "it shows none of secr's classes, and"
    )
    message = (
        f"{holds} it is damaged, or has something that cannot be read outside R, such as a compiled function. In R, "
        'save the data alone, as in saveRDS(fit$capthist, "captures.rds"), and import that.'
    )
    return refusal("unreadable", message, source)


def read_objects(path: Path) -> dict[str, RValue]:
    """A workspace's objects by name. The single one of an .rds file has the file's name."""
    from rdata import parser

    data = compressed.expanded(path.read_bytes(), path.name, limits.R_BYTES)
    if not (start := compressed.R_START.match(data)):
        message = "it is not a file that R wrote with save() or saveRDS(). Give tables to estimate as they are."
        raise refusal("unreadable", message, path.name)
    allowance, is_workspace = _Allowance(path.name, limits.R_BYTES - len(data)), bool(start[1])
    guarded = {name: allowance.guarding(name, expand) for name, expand in parser.DEFAULT_ALTREP_MAP.items()}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = parser.parse_data(
                data, altrep_constructor_dict=guarded, extension=".rda" if is_workspace else ".rds"
            )
        top = RValue.of(parsed.object)
        return dict(top.pairs()) if is_workspace else {path.stem: top}
    except InputError:
        raise
    except Exception:  # The parser has no error of its own, and fails on a damaged file in any way.
        raise _cannot_be_read(data, path.name) from None
