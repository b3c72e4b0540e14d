"""The SCR of a company that owns one corporate zero-coupon bond and some property, in closed form.

It owes next to nothing and rates are certain, so its own funds in one year are the value of its assets.
The property is lognormal. The bond is worth a constant times exp(Y), with

    Y = N ln(1 - loss / issuers) - B s,

for the year's defaults N, the spread s at its end, and the duration B of Cox, Ingersoll and Ross (1985).
Y is affine (Duffie and Singleton, 1999), so its distribution follows from Riccati's equations by
Gil-Pelaez's inversion. None of that uses jaxesg.
"""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.stats import norm
from support import assert_estimate

import jaxesg
from jaxesg import Estimate
from jaxesg.capital.choice import METHODS
from jaxesg.capital.horizon import Outer

RATE, TERM, NOMINAL, PROPERTY, VOLATILITY, PREMIUM = 0.02, 4, 1000.0, 400.0, 0.1, 0.02
KAPPA, THETA, SIGMA, X0, LOSS, ISSUERS, DEFAULT_PREMIUM = 0.3, 0.03, 0.1, 0.03, 0.6, 20, 0.2
PER_DEFAULT = np.log(1 - LOSS / ISSUERS)
SETTINGS = jaxesg.Settings(paths=20_000, steps_per_year=4)


def riccati(years, at_end, running):
    """a and b of E exp(-at_end X(years) - running x the integral of X) = exp(-a - b X(0))."""

    def slopes(_, both):
        b = np.split(both, 2)[1]
        return np.append(KAPPA * THETA * b, running - KAPPA * b - SIGMA**2 * b**2 / 2)

    solved = solve_ivp(slopes, (0, years), np.append(0 * at_end, at_end), rtol=1e-10, atol=1e-12)
    return np.split(solved.y[:, -1], 2)


def bond(years, intensity):
    a, b = riccati(years, np.zeros(1), LOSS)
    return NOMINAL * np.exp(-RATE * years - a[0] - b[0] * intensity)


def bond_in_a_year(intensity, defaults):
    return bond(TERM - 1, intensity) * np.exp(PER_DEFAULT * defaults)


def property_in_a_year(normal):
    return PROPERTY * np.exp(RATE + PREMIUM - VOLATILITY**2 / 2 + VOLATILITY * normal)


@cache
def distribution_of_the_bond():
    """Values of the bond in one year, and the real-world probability of a lower one."""
    step, loading = np.pi, riccati(TERM - 1, np.zeros(1), LOSS)[1]
    halves = np.arange(1000) + 0.5
    u = step * halves
    jumps = ISSUERS * (1 - DEFAULT_PREMIUM) * (1 - np.exp(1j * u * PER_DEFAULT))
    a, b = riccati(1, 1j * u * loading, jumps)
    y = np.linspace(-0.8, 0, 1601)
    below = 0.5 - np.exp(-a - b * X0 - 1j * np.outer(y, u)).imag @ (1 / (np.pi * halves))
    return bond(TERM - 1, 0.0) * np.exp(y), below


def lowest_value(with_property):
    """The 0.5% quantile in one year of the bond, or of both assets, which are independent."""
    normals, weights = np.polynomial.hermite_e.hermegauss(80)
    others = property_in_a_year(normals) * with_property

    def excess(total):
        return weights @ np.interp(total - others, *distribution_of_the_bond()) / weights.sum() - 0.005

    return brentq(excess, 0, 2 * (NOMINAL + PROPERTY))


@cache
def exact_scr():
    return bond(TERM, X0) + PROPERTY - np.exp(-RATE) * lowest_value(True)


@cache
def capital(name):
    rating = jaxesg.RatingClass(
        kappa=KAPPA, theta=THETA, sigma=SIGMA, x0=X0, recovery=1 - LOSS, default_premium=DEFAULT_PREMIUM
    )
    economy = jaxesg.Economy(
        jaxesg.DeterministicRates(jaxesg.FlatCurve(RATE)),
        {"property": jaxesg.BlackScholes(sigma=VOLATILITY, dividend_yield=0.03, risk_premium=PREMIUM)},
        credit=jaxesg.Credit({"BBB": rating}, issuers=ISSUERS),
    )
    assets = jaxesg.Assets(
        bonds=jaxesg.BondPortfolio(
            nominal=NOMINAL, coupon=0, maturity=TERM, book_value=850, rating="BBB"
        ),
        holdings={"property": jaxesg.Holding(market_value=PROPERTY)},
    )
    policy = jaxesg.ModelPoints(
        product="term", entry_age=40, term=TERM, count=1, sum_assured=1e-6, guaranteed_rate=0.0
    )
    mortality = jaxesg.MortalityTable(np.arange(60), np.full(60, 0.001))
    insurer = jaxesg.Insurer(policy, mortality, assets=assets)
    return jaxesg.scr(economy, insurer, SETTINGS, METHODS[name](outer=20_000, inner=64))


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_every_method_finds_the_exact_scr(name):
    found = capital(name)
    assert_estimate(Estimate(found.scr.value - found.inner_bias, found.scr.se), exact_scr())
    assert found.scr.se < 0.03 * exact_scr()
    # Later defaults jump as the spread is bumped, so delta-gamma's curvature is noisy. It measures that.
    if name == "delta-gamma":
        assert found.details["autodiff"] is None
    else:
        assert not any("fits badly" in text or "exposed" in text for text in found.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(("intensity", "defaults"), [(X0, 0), (3 * X0, 0), (X0, 3)])
def test_the_spread_and_the_defaults_of_the_year_both_reach_own_funds(intensity, defaults):
    horizon = capital("nested")._horizon
    moved = {"credit.BBB_spread": LOSS * intensity, "credit.BBB_defaults": defaults}
    state = np.array([[moved.get(name, 0.0) for name in horizon.state_names]])
    value, variance = horizon.revalue(Outer(np.zeros(1, int), state), 8192)
    exact = bond_in_a_year(intensity, defaults) + PROPERTY * np.exp(RATE)
    assert_estimate(Estimate(value, np.sqrt(variance)), exact)
    assert variance < (0.001 * exact) ** 2


@pytest.mark.slow
def test_the_split_has_the_stand_alone_spread_and_property_risks():
    found, discount = jaxesg.explain(capital("nested")), np.exp(-RATE)
    assert list(found.sources) == ["property", "credit"]
    # The intensity starts at its long-run mean, so that is its mean all year.
    usual = bond_in_a_year(THETA, ISSUERS * (1 - DEFAULT_PREMIUM) * THETA)
    exact = {
        "credit": discount * (usual - lowest_value(False)),
        "property": discount * (property_in_a_year(0.0) - property_in_a_year(norm.ppf(0.005))),
    }
    for name, source in found.sources.items():
        assert_estimate(source.stand_alone, exact[name])
        assert source.stand_alone.se < 0.02 * exact[name]
        assert 0.2 * exact[name] < source.contribution.value < exact[name]
    assert not found.warnings
