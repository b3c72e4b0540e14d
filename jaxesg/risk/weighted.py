"""Weighted means with standard errors."""

import numpy as np

from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Estimate


def weighted_mean(observations: Floats, weights: Floats) -> Estimate[Floats]:
    """The mean along the first axis of independent observations. Only the weights' ratios matter."""
    shares, size = weights / weights.sum(), len(weights)
    # Centring on one observation makes the spread of a constant exactly zero.
    offsets = observations - observations[:1]
    shift = np.tensordot(shares, offsets, 1)
    variance = np.tensordot(shares**2, (offsets - shift) ** 2, 1) * size / (size - 1)
    return Estimate(observations[0] + shift, np.sqrt(variance))
