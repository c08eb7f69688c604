"""How the chance of capture falls with distance from an animal's centre."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from spatialcr.arrays import Array

_HIGHEST_LINK = 25.0


@dataclass(frozen=True)
class Kernel:
    """peak * exp(-(d / sigma)^power / power), which is a probability or (``on_hazard``) a hazard."""

    name: str
    power: int
    on_hazard: bool

    @property
    def peak_name(self) -> str:
        """What the value at distance 0 is called."""
        return "lambda0" if self.on_hazard else "g0"

    def reach_m(self, sigma_m: float, level: float) -> float:
        """The distance at which the curve has fallen by a factor of exp(level)."""
        return sigma_m * (self.power * level) ** (1 / self.power)

    def peak(self, link: Array) -> Array:
        """The peak, from its link scale: log for a hazard, else logit."""
        link = np.clip(link, -4 * _HIGHEST_LINK, _HIGHEST_LINK)
        return np.exp(link) if self.on_hazard else expit(link)

    def peak_slopes(self, link: Array) -> tuple[Array, Array]:
        """The first and second derivatives of the peak's logarithm by its link."""
        peak = np.zeros_like(link) if self.on_hazard else self.peak(link)
        return 1 - peak, -peak * (1 - peak)

    def chance(self, distance_m: Array, peak_link: Array, log_sigma: Array) -> Array:
        """The chance that one trap, alone, catches an animal in one occasion."""
        curve = self.peak(peak_link) * np.exp(-((distance_m / np.exp(log_sigma)) ** self.power) / self.power)
        return -np.expm1(-curve) if self.on_hazard else curve


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("halfnormal", 2, False),
        Kernel("exponential", 1, False),
        Kernel("hazard-halfnormal", 2, True),
    )
}
