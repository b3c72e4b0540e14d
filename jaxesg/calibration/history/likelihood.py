"""Maximisation of a likelihood within bounds, and sandwich standard errors (White 1982)."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from jaxesg.numerics.checks import Floats

# A function of the point that gives its value and its gradient.
Smooth: TypeAlias = Callable[[Floats], tuple[float, Floats]]

_ROUNDS = 8
_OPTIONS = {"maxiter": 250, "ftol": 1e-7}
# A gain in log-likelihood that no test could tell from nothing.
_NEGLIGIBLE = 0.01


def bounded_search(
    cost: Smooth,
    origin: Floats,
    axes: Floats,
    bounds: tuple[Floats, Floats],
    options: dict[str, float],
    slack: Smooth | None = None,
) -> tuple[Floats, float, bool]:
    """One run of SciPy's SLSQP: the best point that it met, the cost there, and whether it converged.

    Args:
        cost: its gradient, like that of `slack`, is along the axes.
        axes: the directions of search as columns, each about a standard error long. A vector stands
            for a diagonal matrix.
        options: SLSQP's `maxiter` and `ftol`.
        slack: must not fall below zero, to within twice `ftol`.
    """
    from scipy.optimize import Bounds, LinearConstraint, minimize  # slow to load

    matrix = np.diag(axes) if axes.ndim == 1 else axes
    best, least, flat = origin, np.inf, np.zeros(matrix.shape[1])

    @lru_cache(1)
    def at(*move: float) -> tuple[float, Floats, float, Floats]:
        nonlocal best, least
        point = np.clip(origin + matrix @ np.array(move), *bounds)
        (value, gradient), (room, rise) = cost(point), slack(point) if slack else (0.0, flat)
        if not np.isfinite([value, room, *gradient, *rise]).all():
            return 0.0 if slack else abs(least) + 1e10, flat, -1e10, flat
        if value < least and room > -2 * options["ftol"]:
            best, least = point, value
        return value, gradient, room, rise

    low, high = (end - origin for end in bounds)
    keep_slack = {"type": "ineq", "fun": lambda x: at(*x)[2], "jac": lambda x: at(*x)[3]}
    limits: dict[str, Any] = {"constraints": [keep_slack] if slack else []}
    if axes.ndim == 1:
        limits["bounds"] = Bounds(low / axes, high / axes)
    else:
        limits["constraints"].append(LinearConstraint(*(x[low < high] for x in (matrix, low, high))))
    found = minimize(lambda x: at(*x)[:2], flat, method="SLSQP", jac=True, options=options, **limits)
    return best, least, bool(found.success)


def minimise(
    cost: Smooth, scale: Callable[[Floats], Floats], start: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, bool]:
    """The point with the least cost, and whether a fresh search from it gained nothing.

    `scale` gives each coordinate's rough standard error at a point. These differ by orders of
    magnitude, so each round of the search is scaled anew.
    """
    best, before = start, cost(start)[0]

    def scaled(point: Floats) -> tuple[float, Floats]:
        value, gradient = cost(point)
        return value, unit * gradient

    for _ in range(_ROUNDS):
        unit = scale(best)
        best, least, _converged = bounded_search(scaled, best, unit, (lower, upper), _OPTIONS)
        if before - least < _NEGLIGIBLE:
            return best, True
        before = least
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
