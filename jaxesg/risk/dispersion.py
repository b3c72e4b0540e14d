"""When a deflator is too dispersed for a mean weighted by it to be trusted."""

from collections.abc import Sequence

import numpy as np

from jaxesg.risk.estimate import Moments

_MOST_SKEWNESS = 0.3
_UNDERFLOW = -600.0


def reliable_horizon(log_weights: Moments, times: Sequence[float]) -> float:
    """The last of `times` up to which a weighted mean is close enough to normal.

    `log_weights` are the moments, over paths, of the weight's logarithm at each of `times`. The first
    is today, and is returned if no later one is reliable.

    A weight whose logarithm has the cumulants k2 and k3 has a skewness near exp(1.5 k2 + 2.5 k3), and
    its mean that over sqrt(paths). A random price of risk makes k3 positive.
    The weights' own sample variance would not do: it misses the same rare paths as their mean.
    """
    variance = log_weights.squares / (log_weights.count - 1)
    # A constant weight is harmless however few the paths are.
    limit = max(np.log(_MOST_SKEWNESS * np.sqrt(log_weights.count)), 1e-12)
    log_skewness = 1.5 * variance + 2.5 * np.maximum(log_weights.cubes / log_weights.count, 0.0)
    # Weights that underflowed and were floored have no variance left to show.
    reliable = np.logical_and.accumulate(((log_skewness <= limit) & (log_weights.mean > _UNDERFLOW))[1:])
    return times[int(reliable.sum())]
