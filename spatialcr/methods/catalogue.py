"""The table of density methods. Each module loads on first use."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto


class Needs(Enum):
    """What a design must have before a method is worth trying on it."""

    NOTHING = auto()
    GRID = auto()
    RECAPTURES = auto()
    BAIT = auto()
    ASSESSMENT_LINES = auto()
    DENSE_LINE = auto()


@dataclass(frozen=True)
class Method:
    """One row of the table.

    A module that works ``by_session`` has ``fit_session(survey)``. Any other has
    ``fit(study, settings, progress, workers)``, and may give the workers, if there are any, parts of its work.
    Of the methods that give an estimate, the one of lowest ``rank`` is recommended, and one without a rank never is.
    ``variant`` is the option that a comparison sets with NAME:VALUE, and ``own_options`` serve no other method.
    """

    name: str
    module: str
    needs: Needs
    rank: int | None
    by_session: bool = True
    variant: str = "abundance"
    own_options: tuple[str, ...] = ()


_TABLE = (
    Method("naive", "spatialcr.classic.naive", Needs.GRID, rank=None),
    Method("strip", "spatialcr.classic.strip", Needs.RECAPTURES, rank=7),
    Method("belts", "spatialcr.classic.belts", Needs.GRID, rank=6),
    Method("hansson", "spatialcr.classic.hansson", Needs.GRID, rank=8),
    Method("inner-square", "spatialcr.classic.inner_square", Needs.GRID, rank=4),
    Method("prebait", "spatialcr.classic.prebait", Needs.BAIT, rank=5),
    Method("assessment-lines", "spatialcr.classic.assessment_lines", Needs.ASSESSMENT_LINES, rank=2, by_session=False),
    Method("dense-line", "spatialcr.classic.dense_line", Needs.DENSE_LINE, rank=3),
    Method(
        "secr",
        "spatialcr.secr.method",
        Needs.NOTHING,
        rank=1,
        by_session=False,
        variant="detection",
        own_options=("model", "region", "average", "mixture", "sigma", "interval", "bootstrap"),
    ),
)
"""The ranks follow docs/validation.md."""

METHODS = {method.name: method for method in _TABLE}


def most_trusted_first() -> list[Method]:
    """The methods that may be recommended."""
    ranked = [method for method in METHODS.values() if method.rank is not None]
    return sorted(ranked, key=lambda method: method.rank or 0)
