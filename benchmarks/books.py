"""The books of business that the capital benchmarks value."""

from importlib.resources import files

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from scipy.stats import norm

import jaxesg
from jaxesg.io.policy_data import read_mortality

EXAMPLE = files("jaxesg.app") / "examples" / "life-2014"
RATE, VOLATILITY, RISK_PREMIUM = 0.02, 0.2, 0.04


def example_books() -> dict[str, jaxesg.Insurer]:
    """Two readings of Zheng (2018): the example's contracts in force, and ten cohorts of new ones."""
    points = jaxesg.ModelPoints(
        entry_age=50, term=np.arange(1, 11), count=1000, sum_assured=20, guaranteed_rate=0.0175
    )
    mortality = read_mortality(EXAMPLE / "mortality.csv")
    new = jaxesg.Insurer(points, mortality, initial_equity=10_000, stock_share=0.05)
    return {"in force": jaxesg.Run.example("life-2014").insurer, "new": new}


def black_scholes(spot: float = 100.0) -> jaxesg.Economy:
    index = jaxesg.BlackScholes(spot=spot, sigma=VOLATILITY, risk_premium=RISK_PREMIUM)
    return jaxesg.Economy(jaxesg.DeterministicRates(jaxesg.FlatCurve(RATE)), {"equity": index})


class Guarantee(jaxesg.AbstractLiability):
    """Cash held against a promise to top the index up to 100 at maturity, which is a written put."""

    assets: float = 50.0
    years: int = eqx.field(static=True, default=5)

    def start(self, market):
        return ()

    def step(self, state, year, market):
        due = year == self.years
        top_up = due * 100 * jnp.maximum(1 - market.total_returns["equity"], 0)
        return state, jaxesg.CashFlows(due * self.assets * market.cash - top_up, top_up, *jnp.zeros(3))

    def exact_scr(self) -> float:
        """The put's rise in value when the index falls to its real-world 0.5% quantile in a year."""

        def put(spot: float, years: int) -> float:
            option = jaxesg.IndexOptions("equity", expiry=years, strike=100.0, call=False)
            return float(jaxesg.price(black_scholes(spot), option)[0])

        fallen = 100 * np.exp(RATE + RISK_PREMIUM - VOLATILITY**2 / 2 + VOLATILITY * norm.ppf(0.005))
        return np.exp(-RATE) * put(fallen, self.years - 1) - put(100.0, self.years)
