"""Least-squares Monte Carlo (Zheng 2018, section 6.3.2)."""

import math
from dataclasses import dataclass
from typing import Literal, final, get_args

import numpy as np

from jaxesg.capital.fitting_points import MOST_FITTING_POINTS, candidates, value_fitting_points
from jaxesg.capital.horizon import Horizon
from jaxesg.capital.method import Findings
from jaxesg.capital.polynomials import HIGHEST_DEGREE, fit_polynomial
from jaxesg.capital.proxy_check import AbstractProxyMethod
from jaxesg.capital.term_selection import select_polynomial
from jaxesg.errors import require_choice
from jaxesg.numerics.checks import Floats, count

Criterion = Literal["aic", "bic"]


@final
@dataclass(frozen=True, kw_only=True)
class LSMC(AbstractProxyMethod):
    """A polynomial in the risk factors, regressed on many roughly valued scenarios.

    Attributes:
        outer: the real-world scenarios of the first year. At least 5 must lie beyond the quantile.
        inner: the risk-neutral paths of each validation point; at least 64 are taken.
        confidence: the level of the value at risk, in [0.5, 1). Solvency II's is 0.995.
        validation_points: the scenarios that are revalued by inner paths to test the proxy. Half lie
            near the quantile and half across the distribution.
        fitting_points: the scenarios in the regression.
        fitting_inner: the inner paths of each.
        degree: the highest degree that a term may have.
        criterion: what selects the terms. `bic` keeps fewer than `aic`.

    Examples:
        >>> scr(economy, insurer, Settings(), LSMC(fitting_points=50_000, degree=4))
    """

    name = "lsmc"
    remedy = "Raise `degree`, `fitting_points` or `fitting_inner`, or use the method 'adaptive'."

    fitting_points: int = 20_000
    fitting_inner: int = 16
    degree: int = 6
    criterion: Criterion = "aic"

    def __post_init__(self) -> None:
        super().__post_init__()
        count("fitting_points", self.fitting_points, low=100, high=MOST_FITTING_POINTS)
        count("fitting_inner", self.fitting_inner, high=10_000_000)
        count("degree", self.degree, high=HIGHEST_DEGREE)
        require_choice("criterion", self.criterion, get_args(Criterion))

    def estimate(self, horizon: Horizon) -> Findings:
        points, pool = self.fitting_points, candidates(horizon, self.fitting_points)
        factors, values = value_fitting_points(
            horizon, pool, horizon.factors(pool.states), points, self.fitting_inner, self.level
        )
        penalty = 2.0 if self.criterion == "aic" else math.log(points)
        first = select_polynomial(factors, values, np.ones(points), self.degree, math.log(points))
        weights = _precisions(factors, values - first(factors))
        proxy = select_polynomial(factors, values, weights, self.degree, penalty)
        return self.findings(horizon, proxy, {"terms": proxy.describe(horizon.factor_names)})


def _precisions(factors: Floats, residuals: Floats) -> Floats:
    """Weights that even out the inner noise. Unweighted, the criteria fit terms to the noisiest points.

    They come from a smooth fit: a point's own variance is correlated with its error, and would bias.
    """
    sizes = np.abs(residuals)
    if not sizes.any():
        return np.ones(len(sizes))
    relative = fit_polynomial(factors, sizes / sizes.mean(), 2)(factors)
    return np.maximum(relative, 0.5) ** -2
