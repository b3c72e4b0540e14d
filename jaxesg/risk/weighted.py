"""Weighted means with standard errors."""

import numpy as np

from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Estimate


def weighted_mean(observations: Floats, weights: Floats) -> Estimate[Floats]:
    """The mean along the first axis of independent observations. Only the weights' ratios matter."""
    shares, size = weights / weights.sum(), len(weights)
    # Centring on one observation makes the spread of a constant exactly zero.
    offsets = observations - observations[:1]
    shift = shares @ offsets
    variance = shares**2 @ (offsets - shift) ** 2 * size / (size - 1)
    return Estimate(observations[0] + shift, np.sqrt(variance))
