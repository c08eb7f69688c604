"""The look of every figure, and how it gets into the page."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatialcr.write.palette import INK, MUTED

_STYLE = {
    "font.size": 9.5,
    "text.parse_math": False,
    "text.color": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "legend.frameon": False,
    "image.composite_image": False,  # The browser scales each image, which is far quicker than resampling it here.
    "svg.fonttype": "none",
    "svg.hashsalt": "spatialcr",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw figures within this. The browser, not matplotlib, supplies the glyphs of any script."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@contextmanager
def drawing_on(axes: Axes | None) -> Iterator[Axes]:
    """The user's axes, or those of a new pyplot figure, which a notebook then shows."""
    with styled():
        if axes is None:
            from matplotlib import pyplot

            axes = pyplot.subplots(figsize=(8.5, 5.5), layout="compressed")[1]
        yield axes


def label(text: str) -> str:
    """Users' text, short and printable, in a form that a legend will show."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    printable = printable if len(printable) <= 40 else printable[:39] + "…"
    return " " + printable if printable.startswith("_") else printable


def embedded(figure: Figure, is_cropped: bool = True) -> str:
    """A figure as the address of an image that needs no other file."""
    buffer = io.BytesIO()
    box = figure.get_tightbbox().padded(0.1) if is_cropped else None  # "tight" would draw it all twice.
    figure.savefig(buffer, format="svg", dpi=150, bbox_inches=box, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
