"""How figures get into a report's page, and into files for a paper."""

from __future__ import annotations

import base64
import io
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path

from matplotlib.figure import Figure

from spatialcr.batch.run import Workers
from spatialcr.batch.settings import Where
from spatialcr.progress import Progress, silent
from spatialcr.write.report.figures import styled
from spatialcr.write.result import FIGURES

_DOTS_IN_AN_INCH, _LONGEST_NAME = 220, 70
"""A figure that is nine inches wide then has over 300 to the inch across a journal's page."""
_Formats = dict[str, bytes]
"""By the suffix of a file's name."""


@dataclass(frozen=True, kw_only=True)
class _Drawing:
    """A task that any process can do, since it writes no file."""

    make: Callable[[], Figure]
    is_cropped: bool
    with_png: bool

    def __call__(self, progress: Progress = silent) -> _Formats:
        svg, png = io.BytesIO(), io.BytesIO()
        with styled():
            figure = self.make()
            box = figure.get_tightbbox().padded(0.1) if self.is_cropped else None  # "tight" would draw it all twice.
            figure.savefig(svg, format="svg", dpi=150, bbox_inches=box, metadata={"Date": None, "Creator": None})
            if not self.with_png:
                return {"svg": svg.getvalue()}
            figure.savefig(
                png,
                format="png",
                dpi=_DOTS_IN_AN_INCH,
                bbox_inches=box,
                metadata={"Software": None},
                pil_kwargs={"compress_level": 3},
            )
        return {"svg": svg.getvalue(), "png": png.getvalue()}


@dataclass(kw_only=True)
class Image:
    """A figure of a gallery. Once that is drawn, its ``address`` is of an image that needs no other file."""

    drawing: _Drawing
    name: str | None
    stays_here: bool
    address: str = ""


class Gallery:
    """The figures of a report. All are drawn together, so that any ``workers`` that are still there can help."""

    def __init__(self, result_folder: Path, workers: Workers | None = None) -> None:
        self._folder, self._workers, self._images = result_folder / FIGURES, workers or Workers(Where()), list[Image]()

    def _free_name(self, words: Sequence[str | None]) -> str:
        letters = unicodedata.normalize("NFKD", " ".join(filter(None, words)).lower())
        unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
        stem = re.sub(r"[^a-z0-9]+", "-", unaccented)[:_LONGEST_NAME].strip("-")
        taken = {image.name for image in self._images}
        return next(one for one in chain([stem], (f"{stem}-{n}" for n in count(2))) if one not in taken)

    def add(
        self,
        make: Callable[[], Figure],
        words: Sequence[str | None] = (),
        *,
        is_cropped: bool = True,
        stays_here: bool = False,
    ) -> Image:
        """A figure for the page. With some words, it is also written as SVG and PNG, under a name made of them.

        ``make`` must pickle, unless the figure ``stays_here`` because its data are too large to send.
        """
        drawing = _Drawing(make=make, is_cropped=is_cropped, with_png=bool(words))
        self._images.append(
            Image(drawing=drawing, name=self._free_name(words) if words else None, stays_here=stays_here)
        )
        return self._images[-1]

    def _take(self, image: Image, formats: _Formats) -> None:
        image.address = "data:image/svg+xml;base64," + base64.b64encode(formats["svg"]).decode()
        if image.name is not None:
            self._folder.mkdir(exist_ok=True)
            for suffix, contents in formats.items():
                (self._folder / f"{image.name}.{suffix}").write_bytes(contents)

    def draw(self, meanwhile: Callable[[], None] | None = None) -> None:
        """Draw every figure, and write their files. This process may have other work to do ``meanwhile``."""
        shared = [image for image in self._images if not image.stays_here]
        shared.sort(key=lambda image: image.name is None)  # Those with files take longest.

        def own_work() -> None:
            if meanwhile is not None:
                meanwhile()
            for image in self._images:
                if image.stays_here:
                    self._take(image, image.drawing())

        for image, formats in zip(shared, self._workers.run_unkept([image.drawing for image in shared], own_work)):
            self._take(image, formats)
