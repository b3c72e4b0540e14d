"""When a positive quantity is too dispersed for its mean to be trusted.

It is judged by its logarithms. Its own sample variance would not do: that misses the same rare paths as
its mean.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Moments

_MOST_SKEWNESS = 0.3
_UNDERFLOW = -600.0


def log_variance(logs: Moments) -> Floats:
    """The variance of the logarithms."""
    return logs.squares / (logs.count - 1)


def tail_variance(logs: Moments) -> Floats:
    """The variance of the logarithms of a lognormal law whose upper tail is about as heavy.

    If the logarithms have the cumulants k2 and k3, the skewness is near exp(1.5 k2 + 2.5 k3). A random
    price of risk makes k3 positive. Heston's smile and square-root rates make it so negative that this
    series fails: k2 is then divided by one plus the scale of a gamma law with those cumulants.
    """
    second, third = log_variance(logs), logs.cubes / logs.count
    scale = np.maximum(-third, 0.0) / np.maximum(2 * second, 1e-300)
    return np.asarray(second / (1 + scale) + np.maximum(third, 0.0) * 2.5 / 1.5)


def is_near_normal(variance: Floats, paths: int) -> NDArray[np.bool_]:
    """Whether the mean of so many lognormal values is, given the variance of their logarithms."""
    # A constant is harmless however few the paths are.
    return np.asarray(1.5 * variance <= max(np.log(_MOST_SKEWNESS * np.sqrt(paths)), 1e-12))


def is_reliable(logs: Moments, variance: Floats, paths: int) -> NDArray[np.bool_]:
    """Whether a mean of so many paths is close enough to normal, given their `tail_variance`."""
    # Values that underflowed and were floored have no variance left to show.
    return is_near_normal(variance, paths) & (logs.mean > _UNDERFLOW)


def reliable_horizon(log_weights: Moments, times: Sequence[float]) -> float:
    """The last of `times` up to which a weighted mean is close enough to normal.

    `log_weights` are the moments, over paths, of the weight's logarithm at each of `times`. The first
    is today, and is returned if no later one is reliable.
    """
    # What is weighted may be large where the weight is small, so a thin upper tail earns no credit.
    variance = np.maximum(tail_variance(log_weights), log_variance(log_weights))
    reliable = np.logical_and.accumulate(is_reliable(log_weights, variance, log_weights.count)[1:])
    return times[int(reliable.sum())]
