"""Sample quantiles with standard errors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, expit, logit

from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Estimate

# Half the window over which a density is measured, in log odds: its bounds, and in standard errors.
_NARROWEST, _WIDEST, _WINDOW_ERRORS = 0.1, 0.5, 8.0


def quantile_rank(size: int, level: float) -> int:
    """The rank, from 1, of the lower `level` quantile: ceil(size level)."""
    # 1 - 0.995 exceeds 0.005 in binary, which would move the rank up by one.
    return max(math.ceil(round(size * level, 6)), 1)


def quantile(sample: Floats, level: float) -> Estimate[float]:
    """The lower `level` quantile of independent observations.

    The standard error is Maritz and Jarrett's: the exact bootstrap deviation of the order statistic.
    """
    ordered, size = np.sort(sample), len(sample)
    se = bootstrap_error(ordered, np.arange(size + 1) / size, size, level)
    return Estimate(float(ordered[quantile_rank(size, level) - 1]), se)


def bootstrap_error(ordered: Floats, cumulative: Floats, size: int, level: float) -> float:
    """The deviation of the quantile of `size` draws. `cumulative` starts with an extra 0."""
    rank = quantile_rank(size, level)
    weights = np.diff(betainc(rank, size - rank + 1, cumulative))
    deviations = ordered - ordered[rank - 1]
    return math.sqrt(max(weights @ (deviations - weights @ deviations) ** 2, 0.0))


def error_freedom(size: int, level: float) -> float:
    """The degrees of freedom of the standard error that `quantile` gives.

    It averages exponential spacings with normal weights of deviation sqrt(rank), so its relative
    variance is 1 / (2 sqrt(pi rank)).
    """
    return math.sqrt(math.pi * quantile_rank(size, level))


class Distribution:
    """An estimate of a distribution function, as values with weights that need not sum to 1.

    Differences of estimators give negative weights, and then the function is not monotone. Quantiles
    are those of its increasing rearrangement (Chernozhukov, Fernandez-Val and Galichon, 2010).
    """

    def __init__(self, values: Floats, weights: Floats) -> None:
        self.order = np.argsort(values)
        self.values, self.cumulative = values[self.order], np.cumsum(weights[self.order])

    def quantile(self, level: float) -> float:
        """The lower `level` quantile."""
        short = self.cumulative[:-1] < level * (1 - 1e-9)
        first = int(np.argmin(np.append(short, False)))
        return float(self.values[first] + np.diff(self.values[first:]) @ short[first:])

    def sparsity(self, level: float, se: float = math.inf) -> float:
        """One over the density at the quantile: it turns an error in probability into an amount.

        The smaller the function's standard error `se` there, the more locally it is measured.
        """
        slope = level * (1 - level)
        window = min(max(_WINDOW_ERRORS * se / slope, _NARROWEST), _WIDEST)
        low, high = (self.quantile(expit(logit(level) + side)) for side in (-window, window))
        return (high - low) / (2 * window * slope)


class IndicatorSum(NamedTuple):
    """The mean over independent rows of sum_k coefficients[k] 1{values[row, k] <= x}."""

    values: Floats
    coefficients: tuple[float, ...]

    def at(self, threshold: float) -> Estimate[float]:
        """Its value at x = `threshold`."""
        rows = (self.values <= threshold) @ np.array(self.coefficients)
        return Estimate(float(rows.mean()), float(rows.std(ddof=1)) / math.sqrt(len(rows)))


def combined_quantile(terms: Sequence[IndicatorSum], level: float) -> tuple[Estimate[float], float]:
    """The quantile of a distribution function that is a sum of independent terms, and its sparsity."""
    total = Distribution(
        np.concatenate([values.ravel() for values, _ in terms]),
        np.concatenate([np.tile(signs, len(values)) / len(values) for values, signs in terms]),
    )
    found = total.quantile(level)
    se = math.hypot(*(term.at(found).se for term in terms))
    sparsity = total.sparsity(level, se)
    return Estimate(found, sparsity * se), sparsity
