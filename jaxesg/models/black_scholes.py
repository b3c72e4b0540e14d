"""An index with constant volatility, on top of any rates model.

dS / S = (r - dividend_yield) dt + sigma dW

The real-world drift is larger by risk_premium.
"""

from typing import ClassVar, final

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.errors import InputError
from jaxesg.models.base import AbstractIndex, AbstractModelStepper, ByTerm, Vector
from jaxesg.models.descriptions import (
    IndexEstimates,
    IndexEstimator,
    IndexFormulas,
    IndexHistory,
    Lognormal,
    Range,
)
from jaxesg.models.loadings import Loading, Period
from jaxesg.models.term_structure import checked_dividends
from jaxesg.numerics.checks import Numbers, parameter
from jaxesg.numerics.special import safe_divide
from jaxesg.simulation.stepper import Measure, Normals


@final
class BlackScholes(AbstractIndex):
    """An index with a constant volatility. Every scheme steps it exactly.

    Args:
        sigma: the volatility, in [0, 2]: 0.2 is 20%.
        spot: the price today, above 0.
        dividend_yield: continuously compounded, in [-0.2, 0.3]: one number, or the average up to each of
            `dividend_terms`.
        dividend_terms: rising terms in years, or None for a constant yield.
        risk_premium: the real-world expected return above cash, a year, in [-0.5, 0.5].

    Examples:
        >>> BlackScholes(sigma=0.2, spot=100, dividend_yield=0.02, risk_premium=0.04)
    """

    name = "black-scholes"
    schemes = ("exact", "euler", "milstein", "weak2")
    ranges = (Range("sigma", 1e-3, 2.0, (0.1, 0.4)),)
    premia = ("risk_premium",)
    volatility_powers: ClassVar = {"sigma": 1}

    spot: Array
    dividend_yield: Array
    dividend_terms: Array | None
    sigma: Array
    risk_premium: Array

    def __init__(
        self,
        *,
        sigma: Numbers,
        spot: Numbers = 1.0,
        dividend_yield: ByTerm = 0.0,
        dividend_terms: Vector | None = None,
        risk_premium: Numbers = 0.0,
    ) -> None:
        self.spot = parameter("spot", spot, above=0.0)
        self.dividend_yield, self.dividend_terms = checked_dividends(dividend_yield, dividend_terms)
        self.sigma = parameter("sigma", sigma, low=0.0, high=2.0)
        self.risk_premium = parameter("risk_premium", risk_premium, low=-0.5, high=0.5)

    @property
    def driver_names(self) -> tuple[str, ...]:
        return ("",)

    def risky_loadings(self) -> Array:
        return self.driver_loadings() * (self.sigma > 0)

    def risk_price(self, measure: Measure) -> Array:
        """The Sharpe ratio. An index without risk earns no premium: that would be an arbitrage.

        Args:
            measure: `real-world`, or `risk-neutral`, under which it is 0.
        """
        return safe_divide(self.risk_premium, self.sigma) * (measure == "real-world")

    def initial_state(self) -> Array:
        return jnp.zeros(())

    def excess_return(self, state: Array) -> Array:
        return jnp.exp(state)

    def log_excess_moment(self, power: Array, expiry: Array) -> Array:
        """ln E[excess_return(expiry)^power] under the risk-neutral measure.

        Args:
            power: one real or complex number.
            expiry: a date, in years.
        """
        return power * (power - 1) * self.sigma**2 * expiry / 2

    def formulas(self) -> IndexFormulas:
        return IndexFormulas(
            self.log_excess_moment,
            lambda _, power, expiry: self.log_excess_moment(power, expiry),
            Lognormal(self.sigma, self.risk_price),
            lambda power, *_: jnp.stack([power * self.sigma]),
        )

    def estimator(self) -> IndexEstimator:
        return IndexEstimator(_estimate, needs_variances=False)

    def series_loadings(self, name: str, period: Period) -> dict[str, list[Loading]]:
        return {name: [period.reverting(name, 0.0, self.sigma)]}

    def stepper(self, scheme: str, length: float, measure: Measure) -> AbstractModelStepper:
        return _Stepper(self.sigma * length**0.5, self.risk_price(measure) * length**0.5)


def _estimate(history: IndexHistory) -> IndexEstimates:
    """`sigma` and `risk_premium`, by maximum likelihood."""
    lengths, moves = history.lengths, history.returns
    drift = moves.sum() / lengths.sum()
    squares = (moves - drift * lengths) ** 2 / lengths
    variance = squares.mean()
    if variance < 1e-10:
        raise InputError("the index has no volatility")
    # Each date's influence on the estimates: fat tails and clusters of volatility widen the errors.
    on_variance = (squares - variance) / len(squares)
    on_premium = (moves - drift * lengths) / lengths.sum() + on_variance / 2
    errors = history.errors(on_variance / (2 * np.sqrt(variance)), on_premium)
    return IndexEstimates(
        {"sigma": np.sqrt(variance), "risk_premium": drift + variance / 2},
        {"sigma": errors[0], "risk_premium": errors[1]},
    )


@final
class _Stepper(AbstractModelStepper):
    deviation: Array
    price: Array
    drivers = normals = 1

    def step(self, state: Array, normals: Normals, time: Array) -> Array:
        return state + self.deviation * (normals[0] + self.price - self.deviation / 2)

    def risk_prices(self, state: Array) -> Normals:
        return [self.price]
