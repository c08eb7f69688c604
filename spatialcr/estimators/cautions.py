"""What a user should be told about an estimate that was nevertheless given."""

import math

from spatialcr.estimators.histories import Histories
from spatialcr.estimators.interval import Value

_FEW_RECAPTURES = 7


def cautions(value: Value, histories: Histories) -> list[tuple[str, str]]:
    """A code and a message for each doubt about an estimate for a whole session."""
    found = []
    if value.estimate < histories.animals - 1e-6 and "occasions_averaged" not in value.details:
        message = (
            f"the estimate of {value.estimate:.1f} is under the {histories.animals} animals caught, "
            "so animals are not equally catchable, or the population is not closed."
        )
        found.append(("below-caught", message))
    if math.isinf(value.upper):
        found.append(("no-upper-limit", "the catches fall too slowly to put an upper limit on N."))
    if (fit := value.details.get("fit")) and fit["p"] < 0.05:
        found.append(("poor-fit", f"the catches do not fall geometrically (p = {fit['p']:.2g}), as is assumed."))
    if (recaptures := value.details.get("marked_in_sample", _FEW_RECAPTURES)) < _FEW_RECAPTURES:
        found.append(("few-recaptures", f"with only {recaptures} marked animals in the sample, N is biased."))
    return found
