"""Sample quantiles with standard errors."""

import math

import numpy as np
from scipy.special import betainc

from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Estimate


def quantile_rank(size: int, level: float) -> int:
    """The rank, from 1, of the lower `level` quantile: ceil(size level)."""
    # 1 - 0.995 exceeds 0.005 in binary, which would move the rank up by one.
    return max(math.ceil(round(size * level, 6)), 1)


def quantile(sample: Floats, level: float) -> Estimate[float]:
    """The lower `level` quantile of independent observations.

    The standard error is Maritz and Jarrett's: the exact bootstrap deviation of the order statistic.
    """
    ordered = np.sort(sample)
    size, rank = len(ordered), quantile_rank(len(ordered), level)
    weights = np.diff(betainc(rank, size - rank + 1, np.arange(size + 1) / size))
    deviations = ordered - ordered[rank - 1]
    variance = weights @ (deviations - weights @ deviations) ** 2
    return Estimate(float(ordered[rank - 1]), math.sqrt(max(variance, 0.0)))
