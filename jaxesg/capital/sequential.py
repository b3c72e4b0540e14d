"""Sequential allocation of inner draws (after Broadie, Du and Moallemi, 2011).

A quantile asks only on which side of it each scenario lies. So draws are doubled only where that is
still in doubt, and the result is almost that of giving every scenario the most.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from jaxesg.capital.horizon import Horizon, Integers, Outer
from jaxesg.numerics.checks import Floats
from jaxesg.risk.quantile import quantile_rank

# Wide, since inner values are skewed: a few draws seldom show the rare injection of capital.
MARGIN_IN_STANDARD_ERRORS = 4.0
_POOLED_NEIGHBOURS = 64


@dataclass(frozen=True)
class Allocation:
    """By scenario: the draws, their mean now and before the last doubling, and a draw's variance."""

    draws: Integers
    value: Floats
    earlier: Floats
    draw_variance: Floats


def allocate(
    horizon: Horizon,
    outer: Outer,
    first: int,
    doublings: int,
    threshold: Callable[[Floats], float],
    *,
    slack: float = 0.0,
    limit: float = math.inf,
) -> Allocation:
    """Give each scenario `first` draws, and double them while it may lie within `slack` of a threshold.

    `threshold` takes the values so far. No doubling takes the horizon's inner paths beyond `limit`.
    """
    draws = np.full(len(outer), first)
    value, variance = horizon.revalue(outer, first)
    earlier, draw_variance = value.copy(), variance * first
    # A few draws can understate a scenario's noise, so it is taken as no less than its neighbours'.
    order, pooled = np.argsort(value), np.empty(len(outer))
    pooled[order] = uniform_filter1d(draw_variance[order], _POOLED_NEIGHBOURS)
    while True:
        margin = MARGIN_IN_STANDARD_ERRORS * np.sqrt(np.maximum(draw_variance, pooled) / draws)
        near = (np.abs(value - threshold(value)) < margin + slack) & (draws < first << doublings)
        cost = draws[near].sum() * horizon.paths_per_draw
        if not cost or horizon.inner_paths + cost > limit:
            return Allocation(draws, value, earlier, draw_variance)
        more = horizon.revalue(outer[near], draws[near], draws[near])
        earlier[near] = value[near]
        value[near] = (value[near] + more.value) / 2
        draw_variance[near] = (draw_variance[near] + more.variance * draws[near]) / 2
        draws[near] *= 2


def noise_and_tail(funds: Floats, variances: Floats, level: float) -> tuple[float, float]:
    """The inner variance near the quantile, and the mean distance to the scenarios beyond it."""
    order = np.argsort(funds)
    rank = quantile_rank(len(funds), level)
    variance = float(variances[order[rank // 2 : 2 * rank]].mean())
    return variance, float(funds[order[rank]] - funds[order[:rank]].mean())


def noise_bias(variance: float, tail_scale: float) -> float:
    """How far inner noise of that variance lowers a quantile.

    It is variance x f' / 2f (Gordy and Juneja, 2010). For a tail that is locally exponential, f / f' is
    `tail_scale`: the mean distance beyond the quantile, and also its probability over its density.
    """
    return variance / (2 * tail_scale) if tail_scale > 0 else 0.0


def noiseless_share(funds: Floats, variances: Floats) -> float:
    """The standard deviation of own funds without inner noise, as a share of that with it."""
    return math.sqrt(max(1 - variances.mean() / funds.var(), 0.01)) if funds.var() > 0 else 1.0
