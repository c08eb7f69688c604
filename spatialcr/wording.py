"""Numbers and options in messages. The core names an option by its key, and the front that shows the message words it.

>>> message = f"Give {named('date_order', 'dmy')}."
>>> [Wording(style).of(message) for style in ("flag", "keyword", "input", "label")]
['Give --date-order dmy.', 'Give `date_order="dmy"`.', 'Give "date_order": "dmy".', 'Give “Date order” = dmy.']
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Style = Literal["flag", "keyword", "input", "label"]
"""As on the command line, in Python, in an HTTP request, and in a dialog."""

_START, _BETWEEN, _END = "\ufdd0", "\ufdd1", "\ufdd2"
"""Unicode sets these aside for use within a program, so users' text is not mistaken for them."""
_MOST_DECIMALS = 8
_NAMED = re.compile(f"{_START}(\\w+)(?:{_BETWEEN}([^{_END}]*))?{_END}")


def named(key: str, value: str | None = None) -> str:
    """An option, and perhaps a value for it, to go into a message."""
    if value is None:
        return f"{_START}{key}{_END}"
    return f"{_START}{key}{_BETWEEN}{value}{_END}"


def keys_in(message: str) -> tuple[str, ...]:
    """The options that a message names."""
    return tuple(dict.fromkeys(found[1] for found in _NAMED.finditer(message)))


def usual_label(key: str) -> str:
    """What a dialog calls an option that has no label of its own."""
    return key.replace("_", " ").strip().capitalize()


@dataclass(frozen=True)
class Wording:
    """How one front calls its options. ``labels`` are the dialog's, by key. The ``positional`` have no flag."""

    style: Style
    labels: Mapping[str, str] = field(default_factory=dict)
    positional: tuple[str, ...] = ()

    def of(self, message: str) -> str:
        """A message as the user should read it."""
        return _NAMED.sub(lambda found: self._option(found[1], found[2]), message)

    def _option(self, key: str, value: str | None) -> str:
        quoted = json.dumps(value, ensure_ascii=False)
        if self.style == "keyword":
            return f"`{key}`" if value is None else f"`{key}={quoted}`"
        if self.style == "input":
            return f'"{key}"' if value is None else f'"{key}": {quoted}'
        if self.style == "label":
            label = self.labels.get(key) or usual_label(key)
            return f"“{label}”" if value is None else f"“{label}” = {value}"
        flag = key.upper() if key in self.positional else "--" + key.rstrip("_").replace("_", "-")
        if value is None:
            return flag
        return f"{flag} {value if re.fullmatch(r'[-+=:,./0-9A-Za-z_]+', value) else quoted}"


def decimals_for(value: float, se: float | None) -> int:
    """Those that two digits of a standard error need. With none, they are two, or three digits of a small number."""
    magnitude = math.floor(math.log10(abs(value))) if value else None
    if not se or not math.isfinite(se):
        return 2 if magnitude is None else min(max(2, 2 - magnitude), _MOST_DECIMALS)
    decimals = 1 - math.floor(math.log10(se))
    if magnitude is not None:  # A small lower limit keeps one digit, rather than look like 0.
        decimals = max(decimals, -magnitude)
    return min(decimals, _MOST_DECIMALS)


def figure(value: float | None) -> str:
    """Two decimals, or three significant digits for a small number.

    >>> figure(13.5136), figure(0.004567), figure(None)
    ('13.51', '0.00457', '')
    """
    return to_its_precision(value, None)


def to_its_precision(value: float | None, se: float | None) -> str:
    """A number with the decimals that two digits of its standard error need.

    >>> to_its_precision(13.5136, 1.74), to_its_precision(15252, 1210), to_its_precision(0.04567, 0.0123)
    ('13.5', '15300', '0.046')
    """
    if value is None:
        return ""
    decimals = decimals_for(value, se)
    return f"{round(value, decimals) if decimals < 0 else value:.{max(decimals, 0)}f}"
