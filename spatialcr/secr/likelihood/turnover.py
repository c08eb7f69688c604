"""Who is present when: the arithmetic of survival and recruitment (docs/likelihood.md, eq. 26 to 28)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from spatialcr.arrays import Array

_ROUNDING = 0.01
"""Where a formula for lambda would make recruitment negative, it is held at 0. The corner is rounded by this much."""


@dataclass(frozen=True, kw_only=True)
class Turnover:
    """Eq. 26, over each whole interval. Every array is intervals × classes.

    ``dilution`` is -log(the share of the animals at an interval's end that were there at its start).
    """

    log_survival: Array
    dilution: Array
    survival_slope: Array  # of log_survival, by phi's link
    dilution_slope: Array  # of dilution, by recruitment's link
    deaths: Array  # 1 - phi, for one unit of time

    @classmethod
    def of(cls, phi_link: Array, recruitment_link: Array, intervals: Array, is_by_growth: bool) -> Turnover:
        """From the links of the rates for one unit of time."""
        log_phi, deaths, length = log_expit(phi_link), expit(-phi_link), intervals[:, None]
        width = _ROUNDING / length if is_by_growth else 1.0
        excess = (recruitment_link - log_phi) / width
        return cls(
            log_survival=length * log_phi,
            dilution=length * width * np.logaddexp(0, excess),
            survival_slope=length * deaths,
            dilution_slope=length * expit(excess),
            deaths=deaths,
        )

    def log_growth(self) -> Array:
        """Sessions × classes: the logarithm of density, relative to the first session's."""
        return so_far(self.log_survival + self.dilution)

    def by_links(self, on_log_survival: Array, on_dilution: Array) -> tuple[Array, Array]:
        """Derivatives by ``log_survival`` and ``dilution``, as ones by the links of phi and of recruitment."""
        on_recruitment = on_dilution * self.dilution_slope
        return on_log_survival * self.survival_slope - on_recruitment * self.deaths, on_recruitment


def so_far(by_interval: Array) -> Array:
    """For each session, the sum over the intervals before it.

    >>> so_far(np.array([[1.0], [2.0]])).ravel().tolist()
    [0.0, 1.0, 3.0]
    """
    return np.vstack([np.zeros((1, by_interval.shape[1])), np.cumsum(by_interval, axis=0)])


def after(by_session: Array) -> Array:
    """For each interval, the sum over the sessions after it. This takes a derivative back through ``so_far``."""
    return np.cumsum(by_session[:0:-1], axis=0)[::-1]


class Unseen:
    """Eq. 27: the ``chance`` that an animal present in a session was caught in none before it.

    It either came in the last interval, or stayed through that and was missed. With time reversed, the same
    recursion gives the chance that it is caught in none afterwards.
    """

    def __init__(self, log_stay: Array, missed: Array) -> None:
        self._stay = np.exp(log_stay)[..., None]  # intervals × classes × 1
        self._stays_and_is_missed = self._stay * missed[:-1]  # intervals × classes × cells
        comes = -np.expm1(log_stay)[..., None]
        self.chance = np.ones_like(missed)  # sessions × classes × cells
        for interval, stays_and_is_missed in enumerate(self._stays_and_is_missed):
            self.chance[interval + 1] = comes[interval] + stays_and_is_missed * self.chance[interval]

    def slopes(self, on_chance: Array) -> tuple[Array, Array]:
        """Given a derivative by ``chance``: that by the log chance of staying, and that by the log chance of a miss."""
        total = on_chance.copy()
        for interval in reversed(range(len(self._stay))):
            total[interval] += total[interval + 1] * self._stays_and_is_missed[interval]
        on_log_missed = np.zeros_like(total)
        on_log_missed[:-1] = total[1:] * self._stays_and_is_missed * self.chance[:-1]
        return (on_log_missed[:-1] - total[1:] * self._stay).sum(axis=2), on_log_missed
