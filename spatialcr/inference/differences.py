"""The totals on a new map over those on the map that was fitted."""

from __future__ import annotations

from dataclasses import replace

from spatialcr import thresholds
from spatialcr.errors import Finding, listing
from spatialcr.estimators.interval import Value
from spatialcr.inference.estimates import Estimates
from spatialcr.inference.landscape import Ground, Total
from spatialcr.results.rows import Difference
from spatialcr.wording import named


def _are_comparable(new: Total, fitted: Total) -> bool:
    """Ground that has become unknown would drop out of the total, and pass for a loss of its animals."""
    most_ha = thresholds.LARGEST_SHARE_NEWLY_UNKNOWN * fitted.row.area_ha
    return abs(new.row.unsampled_ha - fitted.row.unsampled_ha) <= most_ha


def _with_unseen_gain(new: Estimates, fitted: Estimates, confidence: float) -> Value:
    """Ground whose traps caught nothing can raise the ratio only if its share of the new map is larger."""
    ratio = new.over(fitted)
    if ratio.unseen is not None and fitted.unseen is not None:
        ratio = replace(ratio, unseen=(ratio.unseen - fitted.unseen * (ratio.value[0] / fitted.value[0])).maximum(0))
    return ratio.values(confidence)[0]


def _ratio(new: Estimates, fitted: Estimates, confidence: float) -> Value:
    """In the same way, the loss of such ground lowers the lower limit."""
    ratio = _with_unseen_gain(new, fitted, confidence)
    return replace(ratio, lower=1 / _with_unseen_gain(fitted, new, confidence).upper) if ratio.estimate else ratio


def differences(
    new: dict[Ground, Total], fitted: dict[Ground, Total], confidence: float
) -> tuple[list[Difference], list[Finding]]:
    """Both come from one model, so the errors that they share cancel. A period's own total stands for its sessions."""
    rows, withheld = [], []
    for ground, total in new.items():
        before = fitted.get(ground)
        if before is None or not before.row.abundance or (ground.session and ground._replace(session=None) in new):
            continue
        if not _are_comparable(total, before):
            withheld.append(ground.region or "the whole")
            continue
        ratio = _ratio(total.animals, before.animals, confidence)
        rows.append(
            Difference(
                **ground._asdict(),
                ratio=ratio.estimate,
                lower=ratio.lower,
                upper=ratio.upper,
                abundance=total.row.abundance or 0.0,
                fitted_abundance=before.row.abundance,
            )
        )
    message = (
        f"no difference is given for {listing(dict.fromkeys(withheld))}, since the maps differ in ground of unknown "
        "density, which would pass for a loss or a gain. Give that ground the class that it is most like or, if it "
        f"holds no animals, give {named('exclude_habitat')}."
    )
    return rows, [Finding("warning", "no-difference", message)] * bool(withheld)
