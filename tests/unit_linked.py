"""A user's own liability, whose SCR has a closed form."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from scipy.stats import norm

import jaxesg
from jaxesg.insurance.liability import AbstractLiability, CashFlows

RATE, VOLATILITY, PREMIUM = 0.02, 0.2, 0.04
ECONOMY = jaxesg.Economy(
    jaxesg.DeterministicRates(jaxesg.FlatCurve(RATE)),
    {"equity": jaxesg.BlackScholes(spot=1.0, sigma=VOLATILITY, risk_premium=PREMIUM)},
)


class UnitLinked(AbstractLiability):
    """A fund in the index that pays a yearly fee, and at maturity is topped up to the guarantee."""

    fund: float = 100.0
    guarantee: float = 100.0
    fee: float = 0.015
    capital: float = 30.0
    years: int = eqx.field(static=True, default=5)

    @property
    def terms(self):
        return ()

    @property
    def assets(self):
        return self.fund + self.capital

    @property
    def reserves(self):
        return self.fund

    def start(self, market):
        return jnp.asarray(self.fund)  # units of the total-return index, which starts at 1

    def step(self, units, year, market):
        before = units * market.total_returns["equity"]
        fee, fund = self.fee * before, (1 - self.fee) * before
        last = year == self.years
        benefits = jnp.where(last, jnp.maximum(fund, self.guarantee), 0.0)
        released = jnp.where(last, self.capital * market.cash + fund - benefits, 0.0)
        return units * (1 - self.fee), CashFlows(fee + released, benefits, *jnp.zeros(3))


def exact_own_funds(book, year=0, index=1.0):
    """At year 0, or at year 1 with that year's fee: capital + fees - a Black-Scholes put."""
    left, deviation = book.years - year, VOLATILITY * np.sqrt(book.years - year)
    kept = book.fund * index * (1 - book.fee) ** book.years
    strike = book.guarantee * np.exp(-RATE * left)
    d = np.log(kept / strike) / deviation + deviation / 2
    put = strike * norm.cdf(deviation - d) - kept * norm.cdf(-d)
    return book.capital * np.exp(RATE * year) + book.fund * index - kept - put


def exact_scr(book, confidence=0.995):
    """Own funds rise with the index, so their quantile is their value at its quantile."""
    index = np.exp(RATE + PREMIUM - VOLATILITY**2 / 2 - VOLATILITY * norm.ppf(confidence))
    return exact_own_funds(book) - np.exp(-RATE) * exact_own_funds(book, 1, index)
