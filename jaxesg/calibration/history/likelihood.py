"""Maximum likelihood within bounds, sandwich standard errors (White 1982), and profile intervals.

Profile-likelihood intervals, which hold where the likelihood is far from quadratic.

Each end is the furthest that a quantity can go while the cost, -ln L, stays within a cut-off of its
least. That is one constrained search (Neale and Miller 1997), not a fit for each trial value.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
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


# The cut-off is about 2 in the search's units, so `ftol` places an end to a hundredth of an error.
_PROFILE_OPTIONS = {"maxiter": 200, "ftol": 0.01}


@dataclass(frozen=True)
class Profile:
    """A cost, the point within bounds where it is least, and its curvature there."""

    cost: Smooth
    best: Floats
    information: Floats
    lower: Floats
    upper: Floats

    def intervals(
        self, entries: Callable[[int, Floats], tuple[float, Floats]], scores: Floats, positive: bool
    ) -> tuple[Floats, bool]:
        """For each entry, the range in which the root of the likelihood ratio is below its score.

        Also whether every search converged. One that did not gives the furthest end that it met.
        """

        def searched(entry: int, point: Floats) -> tuple[float, Floats]:
            value, gradient = entries(entry, point)
            return (np.log(value), gradient / value) if positive else (value, gradient)

        ends, found = np.zeros((len(scores), 2)), np.zeros((len(scores), 2), bool)
        for n, side in np.ndindex(ends.shape):
            ends[n, side], found[n, side] = self._end(partial(searched, n), (2 * side - 1) * scores[n])
        return np.exp(ends) if positive else ends, bool(found.all())

    def _end(self, quantity: Smooth, score: float) -> tuple[float, bool]:
        # In these axes the cost is round near its least, so the first step is already a good one.
        free = self.lower < self.upper
        curvature = self.information[np.ix_(free, free)] + np.eye(free.sum())
        axes = np.eye(len(free))[:, free] @ np.linalg.inv(np.linalg.cholesky(curvature)).T
        least, (centre, slope) = self.cost(self.best)[0], quantity(self.best)
        axes *= abs(score) / 2
        unit = np.sign(score) * (np.linalg.norm(slope @ axes) + 1e-300) / 2

        def shortfall(point: Floats) -> tuple[float, Floats]:
            value, gradient = quantity(point)
            return (centre - value) / unit, -gradient @ axes / unit

        def below_cut_off(point: Floats) -> tuple[float, Floats]:
            cost, gradient = self.cost(point)
            return 2 - 4 * (cost - least) / score**2, -4 * gradient @ axes / score**2

        bounds = self.lower, self.upper
        _, best, converged = bounded_search(
            shortfall, self.best, axes, bounds, _PROFILE_OPTIONS, below_cut_off
        )
        return centre - unit * min(best, 0.0), converged
