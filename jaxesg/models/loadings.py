"""How the change of a series over a period loads on the drivers, for the targets of correlations.

A change is a sum of integrals of loading(s) dW(s). A square-root model's loading is random: its mean
comes from the gamma law with the process's mean and variance. All of this is NumPy, on the host.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel, poch

from jaxesg.numerics.checks import Floats

_NODES = (np.arange(64) + 0.5) / 64


class Loading(NamedTuple):
    """Its mean and standard deviation through the period, and the driver that moves it, if any."""

    driver: str
    mean: Floats
    sd: Floats | float = 0.0
    moved_by: str | None = None


class Period(NamedTuple):
    """The first `length` years, as a grid of times."""

    length: float

    @property
    def left(self) -> Floats:
        """The years from each time to the end."""
        return self.length * (1 - _NODES)

    def reverting(self, driver: str, speed: Any, sigma: Any) -> Loading:
        """The loading of a Gaussian factor."""
        return Loading(driver, sigma * np.exp(-speed * self.left))

    def integrated(self, speed: Any, sigma: Any) -> Floats:
        """What a shock at each time adds to the integral of such a factor."""
        return sigma * self.left * exprel(-speed * self.left)

    def square_root(self, driver: str, kappa: Any, theta: Any, sigma: Any, start: Any) -> Loading:
        """The loading of a square-root factor."""
        weight = sigma * np.exp(-kappa * self.left)
        mean, sd = self.root_moments(kappa, theta, sigma, start)
        return Loading(driver, weight * mean, weight * sd)

    def root_moments(self, kappa: Any, theta: Any, sigma: Any, start: Any) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of the root of a square-root process."""
        times = self.length * _NODES
        decay, span = np.exp(-kappa * times), times * exprel(-kappa * times)
        mean = start * decay + kappa * theta * span
        variance = sigma**2 * span * (start * decay + kappa * theta * span / 2)
        shape = np.clip(mean**2 / np.maximum(variance, 1e-200), 1e-12, 1e12)
        share = np.minimum(poch(shape, 0.5) / np.sqrt(shape), 1.0)
        return np.sqrt(mean) * share, np.sqrt(mean * (1 - share**2))
