"""The number of animals in the user's region."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import shapely

from spatialcr.errors import Finding, NoEstimate, listing
from spatialcr.results.figures import Shape
from spatialcr.study.fit import Fit
from spatialcr.study.ground import Ground
from spatialcr.study.session import Session


@dataclass(frozen=True)
class Total:
    """``numbers`` is None if there is no estimate, and a finding then says why."""

    numbers: dict[str, Any] | None
    shapes: list[Shape]
    findings: list[Finding]


def _known_ground(session: Session, unknown_classes: Collection[str | None]) -> tuple[Ground, list[str]]:
    """The region's habitat where density is known, and the classes that are left out of it."""
    landscape = session.landscape
    assert landscape.region is not None
    if landscape.habitat is None:
        return Ground(landscape.region), []
    if not landscape.has_classes:
        return Ground(landscape.habitat.clip(landscape.region)), []
    every = landscape.habitat.cut(landscape.region)
    parts = {name: part for name, part in every.items() if name not in unknown_classes}
    return Ground(shapely.union_all(list(parts.values())), parts), [name for name in every if name not in parts]


def region_total(fit: Fit, session: Session, unknown_classes: Collection[str | None]) -> Total:
    """The number expected in the region's habitat, leaving out classes that have no estimate."""
    try:
        ground, left_out = _known_ground(session, unknown_classes if fit.tells_classes_apart else ())
        if ground.area_ha == 0:
            raise NoEstimate("It holds no habitat whose density is known.")
        size = fit.predict(session, ground).abundance
        realised = fit.realised(session, ground)
    except NoEstimate as reason:
        return Total(None, [], [Finding("warning", "no-region", f"the region has no estimate. {reason}")])
    findings = []
    if left_out:
        message = f"the region's total leaves out {listing(left_out, quoted=True)}, which has no estimate."
        findings.append(Finding("warning", "region-in-part", message))
    interval = f"{size.lower:.1f} to {size.upper:.1f}"
    message = f"{size.estimate:.1f} animals ({interval}) are expected on the region's {ground.area_ha:.4g} ha."
    if realised is not None:
        message += (
            f" The number realised there is {realised.estimate:.1f} ({realised.lower:.1f} to {realised.upper:.1f})."
        )
    findings.append(Finding("info", "region", message))
    numbers = {"abundance": size.estimate, "se": size.se, "lower": size.lower, "upper": size.upper}
    numbers["area_ha"] = ground.area_ha
    shapes = [Shape("region", ground.polygon, numbers)]
    if realised is None:
        return Total(numbers, shapes, findings)
    lived = {"abundance": realised.estimate, "se": realised.se, "lower": realised.lower, "upper": realised.upper}
    return Total({**numbers, "realised": lived}, shapes, findings)
