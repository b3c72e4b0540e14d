"""An index with constant volatility, on top of any rates model.

dS / S = (r - dividend_yield) dt + sigma dW

The real-world drift is larger by risk_premium.
"""

from typing import final

import jax.numpy as jnp
from jax import Array

from jaxesg.models.base import AbstractIndex, AbstractModelStepper
from jaxesg.models.dividends import checked_dividends
from jaxesg.numerics.checks import Numbers, parameter
from jaxesg.numerics.special import safe_divide
from jaxesg.simulation.stepper import Measure, Normals


@final
class BlackScholes(AbstractIndex):
    """A lognormal return in excess of cash. Its log step is exact, so every scheme takes it."""

    name = "black-scholes"
    schemes = ("exact", "euler", "milstein", "weak2")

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
        dividend_yield: Numbers = 0.0,
        dividend_terms: Numbers | None = None,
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
        """The Sharpe ratio. An index without risk earns no premium: that would be an arbitrage."""
        return safe_divide(self.risk_premium, self.sigma) * (measure == "real-world")

    def initial_state(self) -> Array:
        return jnp.zeros(())

    def excess_return(self, state: Array) -> Array:
        return jnp.exp(state)

    def log_excess_moment(self, power: Array, expiry: Array) -> Array:
        return power * (power - 1) * self.sigma**2 * expiry / 2

    def stepper(self, scheme: str, length: float, measure: Measure) -> AbstractModelStepper:
        return _Stepper(self.sigma * length**0.5, self.risk_price(measure) * length**0.5)


@final
class _Stepper(AbstractModelStepper):
    deviation: Array
    price: Array

    @property
    def drivers(self) -> int:
        return 1

    @property
    def normals(self) -> int:
        return 1

    def step(self, state: Array, normals: Normals, time: Array) -> Array:
        return state + self.deviation * (normals[0] + self.price - self.deviation / 2)

    def risk_prices(self, state: Array) -> Normals:
        return [self.price]
