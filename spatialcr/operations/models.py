"""The options of each operation. A model's docstring is its help text."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from spatialcr import limits
from spatialcr.density.settings import Settings
from spatialcr.io.inputs import CrsText, StudyInputs
from spatialcr.options import Options, comma_separated, option

Position = Annotated[
    list[Annotated[float, Field(ge=-limits.COORDINATE, le=limits.COORDINATE)]],
    Field(min_length=2, max_length=2),
    BeforeValidator(comma_separated),
]


class EstimateOptions(Settings, StudyInputs):
    """Estimate animals per hectare, by habitat, from traps and captures."""


class CheckOptions(StudyInputs):
    """List every problem in a study's files, and summarise each session."""


class LayoutOptions(Options):
    """Lay out the trap stations of a field design, true to scale on the ground."""

    design: Literal["grid"] = option("grid", "The field design.")
    rows: int = option(12, "Rows of the grid.", ge=1, le=2000)
    columns: int = option(12, "Columns of the grid.", ge=1, le=2000)
    spacing: float = option(15.0, "The distance between stations.", metavar="METRES", ge=0.1, le=10_000)
    centre: Position | None = option(None, "The layout's centre, in its CRS.", metavar="X,Y")
    crs: CrsText = option(None, "The CRS of the centre and the result. Without it, a local grid.", metavar="CRS")
    rotation: float = option(0.0, "Degrees clockwise from north.", metavar="DEGREES", ge=-360, le=360)
