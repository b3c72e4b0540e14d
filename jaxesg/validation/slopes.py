"""The order of convergence as the slope of log error against log step."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, ndtri, stdtrit

from jaxesg.numerics.checks import Floats

CONFIDENCE = 0.95
LEAST_LEVELS = 3
_LEAST_AFTER_A_BEND = 4
# The chance of taking a straight line for a bent one.
_FALSE_BEND = 0.01
# Levels known to better than this share weigh alike. Otherwise the longest step, which is the most
# precise but the furthest from the limit, would decide the slope.
_PRECISE_ENOUGH = 0.02
# An error that only just clears the noise has often done so by luck, and would flatten the slope.
_MARGINAL = 1 / 8


@dataclass(frozen=True)
class Slope:
    """A fitted order with its confidence interval."""

    order: float
    low: float
    high: float


def fit_slope(steps: Floats, errors: Floats, se: Floats, resolved: NDArray[np.bool_]) -> Slope | None:
    """The slope over the longest run of resolved errors of one sign, or None if that is too short.

    The steps must fall and the errors be independent. Higher powers of the step bend the line: the
    longest steps are then dropped, and any bend that remains widens the interval.
    """
    run = _longest_run(np.sign(errors) * resolved)
    if run.stop - run.start < LEAST_LEVELS:
        return None
    x, y = np.log(steps[run]), np.log(np.abs(errors[run]))
    variances = (se[run] / errors[run]) ** 2
    while len(x) > LEAST_LEVELS and variances[-1] > _MARGINAL**2:
        x, y, variances = x[:-1], y[:-1], variances[:-1]
    while len(x) > _LEAST_AFTER_A_BEND and _is_bent(x, y, variances):
        x, y, variances = x[1:], y[1:], variances[1:]
    weights = 1 / (variances + _PRECISE_ENOUGH**2)
    influence, misfit = _regress(x, y, weights)
    tail, freedom = (1 + CONFIDENCE) / 2, len(x) - 2
    reach = ndtri(tail) * np.sqrt(influence**2 @ variances)
    if _is_bent(x, y, variances):
        scatter = np.sqrt(misfit / freedom * influence**2 @ (1 / weights))
        reach = max(reach, stdtrit(freedom, tail) * scatter)
    order = influence @ y
    return Slope(float(order), float(order - reach), float(order + reach))


def _regress(x: Floats, y: Floats, weights: Floats) -> tuple[Floats, float]:
    """The slope's derivative in each y, and the weighted sum of squared residuals."""
    x, y = x - np.average(x, weights=weights), y - np.average(y, weights=weights)
    influence = weights * x / (weights @ x**2)
    return influence, float(weights @ (y - (influence @ y) * x) ** 2)


def _is_bent(x: Floats, y: Floats, variances: Floats) -> bool:
    # A model without risk has errors with no variance.
    _, misfit = _regress(x, y, 1 / np.maximum(variances, 1e-12))
    return bool(misfit > chdtri(len(x) - 2, _FALSE_BEND))


def _longest_run(signs: Floats) -> slice:
    best, start = slice(0, 0), 0
    for n, sign in enumerate(signs):
        if sign != signs[start]:
            start = n
        if sign != 0 and n + 1 - start > best.stop - best.start:
            best = slice(start, n + 1)
    return best
