"""Estimates that no animal could have, which usually mean that the coordinates are not in the unit that they seem."""

from __future__ import annotations

from collections.abc import Iterable
from statistics import median

from spatialcr import thresholds
from spatialcr.errors import Finding
from spatialcr.wording import named


def scale_findings(densities_per_ha: Iterable[float], sigmas_m: Iterable[float]) -> list[Finding]:
    """A warning if the usual density, or the usual sigma, is beyond belief."""
    signs = []
    if (sigmas := [*sigmas_m]) and not thresholds.LEAST_SIGMA_M <= median(sigmas) <= thresholds.MOST_SIGMA_M:
        signs.append(f"sigma is {median(sigmas):,.3g} m")
    densities = [density for density in densities_per_ha if density > 0]
    if densities and not thresholds.LEAST_DENSITY_PER_HA <= median(densities) <= thresholds.MOST_DENSITY_PER_HA:
        signs.append(f"density is {median(densities):.3g} per ha")
    if not signs:
        return []
    message = (
        f"Hardly any animal has such values: {' and '.join(signs)}. Check the unit of the traps' coordinates. "
        f"{named('coordinate_unit')} gives that of x and y, and {named('crs')} that of degrees."
    )
    return [Finding("warning", "doubtful-scale", message)]
