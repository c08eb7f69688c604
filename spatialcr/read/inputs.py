"""The options that say what to read and how."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from spatialcr import limits
from spatialcr.options import Options, as_list, as_text, option, source

Names = Annotated[list[str], BeforeValidator(as_list)]
CrsText = Annotated[str | None, BeforeValidator(as_text)]


DEFAULT_NIGHTS = 5


class Headers(Options):
    """How to read headers."""

    column: Names = option(
        [],
        "Which header holds what, such as trap=Stake.",
        metavar="NAME=HEADER",
        label="Other headers, as name=Header",
        advanced=True,
    )


class SheetInputs(Headers):
    """How to read a capture sheet."""

    session: Names = option([], "Use only these sessions.", metavar="NAME", advanced=True)
    by: str | None = option(
        None, "Analyse each value of this capture column apart.", metavar="COLUMN", label="Separately by"
    )
    occasions: int | None = option(
        None,
        "How many occasions each session had, if the last caught nothing.",
        ge=1,
        le=limits.OCCASIONS,
        advanced=True,
    )
    date_order: Literal["dmy", "mdy"] | None = option(None, "How to read a date such as 03/04/2024.", advanced=True)
    timezone: str | None = option(
        None,
        "The site's time zone, for UTC time stamps. By default, sun time.",
        metavar="NAME",
        advanced=True,
    )


class MapInputs(Headers):
    """The traps and the habitat."""

    traps: Any = source(..., "Trap stations: a point layer, or a table with coordinates.", "points")
    habitat: Any = source(None, "Habitat polygons or a class raster. Uncovered ground is empty.", "habitat")
    habitat_field: str | None = option(None, "The habitat layer's class field.", metavar="NAME")
    crs: CrsText = option(
        None,
        "The CRS of inputs that state none, such as EPSG:27200.",
        metavar="CRS",
        label="CRS, for inputs that have none",
    )


class DesignInputs(MapInputs):
    """A layout that has not been trapped yet."""

    nights: int | None = option(
        None, f"Nights of trapping. By default the layout's own periods, else {DEFAULT_NIGHTS}.", ge=1, le=500
    )


class StudyInputs(SheetInputs, MapInputs):
    """The files of a study, and how to read them."""

    captures: Any = source(..., "One row for each capture: animal, occasion or date, and trap.", "table")
    effort: Any = source(None, "Which traps were set when: trap, occasion or date, and effort.", "table")
    detector: Literal["multi", "single", "proximity", "count"] = option(
        "multi",
        "Traps that hold several animals or one, or detectors that record presence or counts.",
        advanced=True,
    )
    snap_distance: float | None = option(
        None,
        "How far a capture's position may be from its trap. By default, half the trap spacing.",
        metavar="METRES",
        gt=0,
        le=limits.DISTANCE_M,
        advanced=True,
    )


class LandscapeInputs(StudyInputs):
    """A study, with what else is known of the ground."""

    perimeter: Any = source(
        "outline",
        "The outline through the outer stations, their convex hull, or a layer that you drew.",
        "polygons",
        keywords=("outline", "convex"),
        advanced=True,
    )
    mask: Any = source(
        None, "Your own cell centres for secr: x, y and any habitat or covariates.", "points", advanced=True
    )
    covariate: Annotated[list[Any], BeforeValidator(as_list)] = source(
        [], "A continuous raster that formulas may use by its file's name.", "raster", advanced=True
    )
    region: Any = source(None, "Polygons in which secr estimates the number of animals.", "polygons", advanced=True)
