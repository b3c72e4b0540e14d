"""Maximisation of a likelihood within bounds, and sandwich standard errors (White 1982)."""

from collections.abc import Callable

import numpy as np

from jaxesg.numerics.checks import Floats

_ROUNDS = 8
_STEPS_A_ROUND = 250
# A gain in log-likelihood that no test could tell from nothing.
_NEGLIGIBLE = 0.01


def minimise(
    cost: Callable[[Floats], tuple[float, Floats]],
    scale: Callable[[Floats], Floats],
    start: Floats,
    lower: Floats,
    upper: Floats,
) -> tuple[Floats, bool]:
    """The point with the least cost, and whether a fresh search from it gained nothing.

    `cost` gives its gradient too. `scale` gives each coordinate's rough standard error at a point:
    they differ by orders of magnitude, so each round of SciPy's quasi-Newton search is scaled anew.
    """
    from scipy.optimize import Bounds, minimize  # slow to load

    best, least = start, cost(start)[0]

    def scaled(move: Floats, origin: Floats, unit: Floats) -> tuple[float, Floats]:
        nonlocal best, least
        point = np.clip(origin + unit * move, lower, upper)
        value, gradient = cost(point)
        if not np.isfinite([value, *gradient]).all():
            return abs(least) + 1e10, np.zeros_like(move)
        if value < least:
            best, least = point, value
        return value, unit * gradient

    for _ in range(_ROUNDS):
        before, unit = least, scale(best)
        bounds = Bounds((lower - best) / unit, (upper - best) / unit)
        options = {"maxiter": _STEPS_A_ROUND, "ftol": 1e-7}
        minimize(scaled, 0 * best, (best, unit), "SLSQP", jac=True, bounds=bounds, options=options)
        if before - least < _NEGLIGIBLE:
            return best, True
    return best, False


def score_variance(scores: Floats) -> Floats:
    """The covariance of the sum of the rows, allowing for autocorrelation (Newey and West 1987)."""
    lags = int(4 * (len(scores) / 100) ** (2 / 9))
    total = scores.T @ scores
    for lag in range(1, lags + 1):
        product = scores[lag:].T @ scores[:-lag]
        total += (1 - lag / (lags + 1)) * (product + product.T)
    return total


def sandwich(information: Floats, variance: Floats) -> Floats:
    """The estimates' covariance, which holds even if the likelihood is only a quasi-likelihood."""
    size = np.sqrt(np.diag(information)) + 1e-12
    # The ridge gives a direction that the data do not determine a huge error, not a singular matrix.
    ridge = 1e-12 * np.eye(len(size))
    unit = np.outer(size, size)
    inverse = np.linalg.inv(information / unit + ridge)
    return inverse @ (variance / unit + ridge) @ inverse / unit
