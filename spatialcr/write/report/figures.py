"""The look of every figure, and how it gets into the page."""

from __future__ import annotations

import base64
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, count
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from spatialcr.write.palette import INK, MUTED
from spatialcr.write.result import FIGURES

_DOTS_IN_AN_INCH, _LONGEST_NAME = 220, 70
"""A figure that is nine inches wide then has over 300 to the inch across a journal's page."""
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
    if len(printable) > _LONGEST_LABEL:  # Long names often differ only at their ends.
        printable = f"{printable[: _LONGEST_LABEL // 2]}…{printable[1 - _LONGEST_LABEL // 2 :]}"
    return " " + printable if printable.startswith("_") else printable


def _box(figure: Figure, is_cropped: bool) -> Bbox | None:
    return figure.get_tightbbox().padded(0.1) if is_cropped else None  # "tight" would draw it all twice.


def _as_svg(figure: Figure, box: Bbox | None) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=150, bbox_inches=box, metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def _address(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def embedded(figure: Figure, is_cropped: bool = True) -> str:
    """A figure as the address of an image that needs no other file."""
    return _address(_as_svg(figure, _box(figure, is_cropped)))


class Gallery:
    """The figures of a report that are also written for a paper, in a folder of the result."""

    def __init__(self, result_folder: Path) -> None:
        self._folder, self._names = result_folder / FIGURES, set[str]()

    def _free_name(self, words: Iterable[str | None]) -> str:
        stem = re.sub(r"[^a-z0-9]+", "-", " ".join(filter(None, words)).lower())[:_LONGEST_NAME].strip("-")
        name = next(one for one in chain([stem], (f"{stem}-{n}" for n in count(2))) if one not in self._names)
        self._names.add(name)
        return name

    def add(self, figure: Figure, *words: str | None, is_cropped: bool = True) -> str:
        """Write a figure as SVG and PNG, under a name made of some words. Returns it as ``embedded`` does."""
        name, box = self._free_name(words), _box(figure, is_cropped)
        self._folder.mkdir(exist_ok=True)
        (self._folder / f"{name}.svg").write_bytes(svg := _as_svg(figure, box))
        figure.savefig(
            self._folder / f"{name}.png",
            dpi=_DOTS_IN_AN_INCH,
            bbox_inches=box,
            metadata={"Software": None},
            pil_kwargs={"compress_level": 3},
        )
        return _address(svg)
