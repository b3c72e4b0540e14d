"""Curve fitting (Zheng 2018, section 6.3.1)."""

import math
from dataclasses import dataclass
from typing import final

from jaxesg.capital.fitting_points import MOST_FITTING_POINTS, candidates, value_fitting_points
from jaxesg.capital.horizon import Horizon
from jaxesg.capital.method import Findings
from jaxesg.capital.polynomials import HIGHEST_DEGREE, Coordinates, fit_polynomial
from jaxesg.capital.proxy_check import AbstractProxyMethod
from jaxesg.errors import ParameterError
from jaxesg.numerics.checks import count

_MOST_TERMS = 2000
# With barely more points than terms, the polynomial follows their noise and swings between them.
_POINTS_PER_TERM, _USUAL_POINTS = 4, 200


@final
@dataclass(frozen=True, kw_only=True)
class CurveFit(AbstractProxyMethod):
    """A full polynomial in the risk factors, through a few accurately valued scenarios.

    Attributes:
        outer: the real-world scenarios of the first year. At least 5 must lie beyond the quantile.
        inner: the risk-neutral paths of each validation point; at least 64 are taken.
        confidence: the level of the value at risk, in [0.5, 1). Solvency II's is 0.995.
        validation_points: the scenarios that are revalued by inner paths to test the proxy. Half lie
            near the quantile and half across the distribution.
        fitting_points: the scenarios that are valued. There must be more than the polynomial has terms.
            0 takes four for each term, and at least 200.
        fitting_inner: the inner paths of each.
        degree: the polynomial has every term up to this degree.
    """

    name = "curve-fit"
    remedy = "Raise `degree` and `fitting_points` together, or use the method 'lsmc' or 'adaptive'."

    fitting_points: int = 0
    fitting_inner: int = 1024
    degree: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fitting_points != 0:
            count("fitting_points", self.fitting_points, low=4, high=MOST_FITTING_POINTS)
        count("fitting_inner", self.fitting_inner, high=10_000_000)
        count("degree", self.degree, high=HIGHEST_DEGREE)

    def check_factors(self, factors: int) -> None:
        self._points(factors)

    def estimate(self, horizon: Horizon) -> Findings:
        pool = candidates(horizon, self.fitting_points)
        factors = horizon.factors(pool.states)
        points = self._points(len(Coordinates.of(factors)))
        valued = value_fitting_points(horizon, pool, factors, points, self.fitting_inner, self.level)
        proxy = fit_polynomial(*valued, self.degree)
        return self.findings(horizon, proxy, {"terms": proxy.describe(horizon.factor_names)})

    def _points(self, dimensions: int) -> int:
        terms = math.comb(dimensions + self.degree, self.degree)
        polynomial = f"a polynomial of degree {self.degree} in {dimensions} risk factors"
        if terms > _MOST_TERMS:
            raise ParameterError(
                "degree",
                f"is too high: {polynomial} has {terms:,} terms, and the most is {_MOST_TERMS:,}. "
                "Lower it, or use the method 'lsmc', which selects among them",
            )
        if 0 < self.fitting_points <= terms:
            raise ParameterError(
                "fitting_points",
                f"must exceed the {terms:,} terms of {polynomial}, but is {self.fitting_points:,}. "
                "Raise it, or use the method 'lsmc', which selects among them",
            )
        return self.fitting_points or max(_POINTS_PER_TERM * terms, _USUAL_POINTS)
