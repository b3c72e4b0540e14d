"""Probabilities for given paths at which they reproduce other prices (Zheng 2018, section 7.3.2).

Both problems are solved through their convex duals, which have one unknown for each price.
"""

from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from jaxesg.numerics.checks import Floats

# Prices that are within this many standard deviations of their payoffs count as matched.
MATCHED = 1e-4
# A ridge penalty on the multipliers. It keeps the duals bounded where no probabilities give the prices,
# and picks the most even ones where many do.
_SLACK = 1e-7

_minimise = partial(minimize, jac=True, method="trust-exact", tol=1e-9)


def _standardised(present_values: Floats, prices: Floats) -> Floats:
    scale = np.maximum(present_values.std(axis=0), 1e-6 * np.abs(prices) + 1e-8)
    return (present_values - prices) / scale


def mispricing(present_values: Floats, prices: Floats, probabilities: Floats) -> float:
    """The largest error in a price, in standard deviations of its present value."""
    return float(np.abs(probabilities @ _standardised(present_values, prices)).max())


def minimum_entropy(present_values: Floats, prices: Floats) -> Floats:
    """The probabilities nearest to equal ones in relative entropy (Avellaneda and others, 2001).

    `present_values` has a row for each path and a column for each price.
    """
    gaps = _standardised(present_values, prices)

    def dual(multipliers: Floats) -> tuple[float, Floats]:
        exponents, slack = gaps @ multipliers, _SLACK * multipliers
        return logsumexp(exponents) + slack @ multipliers / 2, softmax(exponents) @ gaps + slack

    def curvature(multipliers: Floats) -> Floats:
        chances = softmax(gaps @ multipliers)
        centred = gaps - chances @ gaps
        return (centred.T * chances) @ centred + _SLACK * np.eye(len(prices))

    return softmax(gaps @ _minimise(dual, np.zeros(len(prices)), hess=curvature).x)


def least_squares(present_values: Floats, prices: Floats) -> Floats:
    """The probabilities with the least squared errors in the prices, and of those the most even."""
    paths = len(present_values)
    rows = np.column_stack([np.ones(paths), _standardised(present_values, prices)])
    # The first multiplier makes the probabilities add up to 1, and has no slack.
    total = np.eye(rows.shape[1])[0]
    slack = _SLACK * (1 - total)

    def dual(multipliers: Floats) -> tuple[float, Floats]:
        density = np.maximum(rows @ multipliers, 0.0)
        value = (density @ density / paths + slack @ multipliers**2) / 2 - multipliers[0]
        return value, density @ rows / paths + slack * multipliers - total

    def curvature(multipliers: Floats) -> Floats:
        used = rows[rows @ multipliers > 0]
        return used.T @ used / paths + np.diag(slack)

    found = _minimise(dual, total, hess=curvature, options={"max_trust_radius": 1 / _SLACK})
    density = np.maximum(rows @ found.x, 0.0)
    return density / density.sum()
