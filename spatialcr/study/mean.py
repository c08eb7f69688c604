"""The mean density of a class across grids."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class HabitatMean:
    """The mean over grids of each grid's mean over its sessions.

    ``between_grids_cv`` is the variation between grids that its interval includes. It is None where that is unknown,
    or where the sessions were analysed apart, so that the grids' spread is all there is to go by. There is no mean
    if most of the sessions with a catch have no estimate, since the rest would not stand for them.
    """

    group: str | None
    habitat: str | None
    density_per_ha: float | None
    se: float | None
    lower: float | None
    upper: float | None
    grids: int
    sessions: int
    sessions_without_catch: int
    sessions_left_out: int
    between_grids_cv: float | None = None
