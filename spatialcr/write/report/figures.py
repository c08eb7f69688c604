"""The look of every figure."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from matplotlib import style
from matplotlib.axes import Axes

from spatialcr.write.palette import INK, MUTED

_LONGEST_LABEL = 50
_STYLE = {
    "font.size": 9.5,
    "text.parse_math": False,
    "text.color": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titley": 1.0,  # Finding a place for a title would measure everything near it.
    "axes.edgecolor": MUTED,
    "legend.frameon": False,
    "image.composite_image": False,  # The browser scales each image, which is far quicker than resampling it here.
    "svg.fonttype": "none",
    "svg.hashsalt": "spatialcr",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
}


_ONE_AT_A_TIME = threading.RLock()
"""All threads share matplotlib's settings."""


@contextmanager
def styled(keeps_users_settings: bool = False) -> Iterator[None]:
    """Draw figures within this. The browser, not matplotlib, supplies the glyphs of any script."""
    looks = [_STYLE] if keeps_users_settings else ["default", _STYLE]
    with _ONE_AT_A_TIME, style.context(looks), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@contextmanager
def drawing_on(axes: Axes | None) -> Iterator[Axes]:
    """The user's axes, or those of a new pyplot figure, which a notebook then shows."""
    with styled(keeps_users_settings=True):
        if axes is None:
            from matplotlib import pyplot

            axes = pyplot.subplots(figsize=(8.5, 5.5), layout="compressed")[1]
        yield axes


def label(text: str) -> str:
    """Users' text, short and printable, in a form that a legend will show."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    if len(printable) > _LONGEST_LABEL:  # Long names often differ only at their ends.
        printable = f"{printable[: _LONGEST_LABEL // 2]}…{printable[1 - _LONGEST_LABEL // 2 :]}"
    return " " + printable if printable.startswith("_") else printable
