"""The one rule by which an estimate of density or of a rate is withheld, since the data do not determine it."""

from __future__ import annotations

import math

from spatialcr import thresholds
from spatialcr.errors import NoEstimate
from spatialcr.estimators.interval import Value

_ROUNDING = 1e-9


class Undetermined(NoEstimate):
    """More or better data would give a number. The message says what is wrong with this one."""


def se_contradicts_the_interval(value: Value) -> bool:
    """An interval is usually about four standard errors wide. An estimate of 0 has only an upper limit.

    >>> [se_contradicts_the_interval(Value(0.99, se, 0.6, 1.0)) for se in (0.001, 0.1, 50)]
    [True, False, True]
    """
    width, factor = value.upper - value.lower, thresholds.MOST_TIMES_AN_SE_MAY_BE_OFF
    return value.estimate > 0 and not width / factor <= 4 * value.se <= width * factor


def check_determined(value: Value, what: str, may_lack_an_se: bool = False) -> None:
    """Raises Undetermined for numbers that nobody should publish. A rate at its bound ``may_lack_an_se``."""
    has_se = not (may_lack_an_se and math.isnan(value.se))
    if not all(
        0 <= number < math.inf for number in (value.estimate, value.lower, value.upper, value.se if has_se else 0)
    ):
        fault = "they put no upper bound on it"
    elif not value.lower * (1 - _ROUNDING) <= value.estimate <= value.upper * (1 + _ROUNDING):
        fault = "its estimate falls outside its own interval"
    elif 0 < value.estimate < value.upper / thresholds.MOST_TIMES_THE_ESTIMATE:
        fault = f"its upper limit is over {thresholds.MOST_TIMES_THE_ESTIMATE:,.0f} times its estimate"
    elif has_se and se_contradicts_the_interval(value):
        fault = "its standard error contradicts its interval"
    else:
        return
    raise Undetermined(f"The data do not determine {what}: {fault}.")


def check_effective_area(log_se: float) -> None:
    """Raises Undetermined if a catch, even an empty one, could stand for almost any density."""
    if not log_se <= thresholds.LARGEST_LOG_SE_OF_A_ROW:
        raise Undetermined(
            "The data do not determine density: there are too few recaptures to tell how much ground was sampled, "
            "within a factor of 50."
        )
