"""What the user chose for a fit, beside its formulas."""

from __future__ import annotations

from dataclasses import dataclass

from spatialcr.secr.model.detection import Kernel


@dataclass(frozen=True)
class FitPlan:
    """A buffer, cell size or sigma of None is found from the data. ``mixture`` is the classes' header."""

    kernel: Kernel
    detector: str = "multi"
    conditional: bool = False
    buffer_m: float | None = None
    cell_m: float | None = None
    sigma_m: float | None = None
    mixture: str | None = None
