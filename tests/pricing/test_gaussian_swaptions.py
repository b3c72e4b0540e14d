"""Exact swaption prices under Hull-White and G2++. One batch serves all, so that it compiles once."""

import jax
import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from hypothesis import given
from hypothesis import strategies as st
from support import assert_mean, finite_difference

from jaxesg import G2, Economy, FlatCurve, HullWhite, Swaptions, price
from jaxesg.models.formulas.exercise_boundary import coupon_bond_call

EXPIRIES = np.array([1, 1, 2, 5, 5, 10, 10, 20])
TENORS = np.array([1, 10, 5, 2, 10, 10, 20, 20])
MONEYNESS = np.array([0.0, 0.01, -0.01, 0.004, -0.03, 0.0, 0.03, -0.005])
PAYERS = np.arange(8) % 2 == 0
TODAY = ql.Date(15, 1, 2020)
DAYS = ql.SimpleDayCounter()
NAMES = ("a", "sigma", "b", "eta", "rho")


def swaptions(rate, payer=PAYERS):
    return Swaptions(expiry=EXPIRIES, tenor=TENORS, strike=np.expm1(rate) + MONEYNESS, payer=payer)


def g2(rate, *values):
    return Economy(G2(FlatCurve(rate), **dict(zip(NAMES, values, strict=True))))


def legs(rate):
    """Today's value of the fixed leg's payments by swaption and year, and of the strikes."""
    years, coupons = np.arange(1, 21)[None, :], np.expm1(rate) + MONEYNESS[:, None]
    payments = coupons * (years <= TENORS[:, None]) + (years == TENORS[:, None])
    return payments * np.exp(-rate * (EXPIRIES[:, None] + years)), np.exp(-rate * EXPIRIES)


def quantlib_prices(rate, engine_of):
    ql.Settings.instance().evaluationDate = TODAY
    curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))
    year, calendar, rule = ql.Period("1Y"), ql.NullCalendar(), ql.Unadjusted
    index = ql.IborIndex("", year, 0, ql.EURCurrency(), calendar, rule, False, DAYS, curve)
    for expiry, tenor, moneyness, payer in zip(EXPIRIES, TENORS, MONEYNESS, PAYERS, strict=True):
        dates = [TODAY + ql.Period(int(expiry) + n, ql.Years) for n in range(tenor + 1)]
        side, schedule = ql.Swap.Payer if payer else ql.Swap.Receiver, ql.Schedule(dates)
        swap = ql.VanillaSwap(
            side, 1.0, schedule, np.expm1(rate) + moneyness, DAYS, schedule, index, 0.0, DAYS
        )
        option = ql.Swaption(swap, ql.EuropeanExercise(dates[0]))
        option.setPricingEngine(engine_of(curve))
        yield option.NPV()


@pytest.mark.parametrize("a", [0.001, 0.05, 0.5, 3.0])
@pytest.mark.parametrize("sigma", [0.003, 0.02])
def test_hull_white_matches_quantlib(a, sigma):
    theirs = quantlib_prices(0.04, lambda c: ql.JamshidianSwaptionEngine(ql.HullWhite(c, a, sigma)))
    ours = price(Economy(HullWhite(FlatCurve(0.04), a=a, sigma=sigma)), swaptions(0.04))
    # QuantLib finds the critical rate to 1e-8.
    np.testing.assert_allclose(ours, list(theirs), rtol=0, atol=1e-7)


@pytest.mark.parametrize("rate", [-0.005, 0.04])
def test_g2_matches_quantlib_over_a_sweep(rate):
    low, high = [0.1, 0.003, 0.005, 0.003, -0.95], [3.0, 0.03, 0.1, 0.015, 0.9]
    for values in np.random.default_rng(0).uniform(low, high, (20, 5)):
        theirs = quantlib_prices(rate, lambda c, v=values: ql.G2SwaptionEngine(ql.G2(c, *v), 10, 400))
        ours = price(g2(rate, *values), swaptions(rate))
        np.testing.assert_allclose(ours, list(theirs), rtol=0, atol=1e-9)


EDGES = {
    "no mean reversion": (0.0, 0.006, 1e-9, 0.004, 0.3),
    "one factor vanishes": (0.5, 0.0, 0.03, 0.01, -0.7),
    "the other is tiny": (0.5, 0.01, 0.03, 1e-10, -0.7),
    "rho 1": (0.5, 0.01, 0.0, 0.005, 1.0),
    "rho -1": (0.6, 0.02, 0.03, 0.01, -1.0),
    "twins": (0.1, 0.01, 0.1, 0.004, -1.0),
    "factors that nearly cancel": (0.12, 0.05, 0.1, 0.04, -1.0),
}


@pytest.mark.parametrize("rate", [-0.005, 0.04])
@pytest.mark.parametrize("values", EDGES.values(), ids=EDGES)
def test_edges_match_monte_carlo_and_the_flat_boundary(rate, values):
    economy, (payments, strikes) = g2(rate, *values), legs(rate)
    ours = np.asarray(price(economy, swaptions(rate, payer=False)))

    bound = boundary_prices(economy.rates, EXPIRIES * 1.0, np.arange(1.0, 21), payments, strikes)
    assert np.all(ours > bound - 1e-10)
    np.testing.assert_allclose(ours, bound, rtol=0, atol=1e-5)

    def decay(speed, time):
        return -np.expm1(-(speed + 1e-300) * time) / (speed + 1e-300)

    a, sigma, b, eta, rho = values
    speeds, normals = np.array([a, b]), np.random.default_rng(1).standard_normal((2, 20_000))
    instantaneous = np.array([[sigma**2, rho * sigma * eta], [rho * sigma * eta, eta**2]])
    for n, expiry in enumerate(EXPIRIES):
        variances, axes = np.linalg.eigh(instantaneous * decay(np.add.outer(speeds, speeds), expiry))
        shocks = decay(speeds, np.arange(1, 21)[:, None]) @ axes * np.sqrt(variances.clip(0))
        bonds = np.exp(shocks @ normals - (shocks**2).sum(axis=1, keepdims=True) / 2)
        payoffs = np.maximum(payments[n] @ bonds - strikes[n], 0)
        # A price far out of the money rests on too few paths to have a standard error.
        if np.count_nonzero(payoffs) > 100:
            assert_mean(payoffs, ours[n])


boundary_prices = jax.jit(jax.vmap(coupon_bond_call, (None, 0, None, 0, 0)))


@pytest.mark.parametrize("values", [(0.0, 0.0, 0.1, 0.0, 0.5), (0.1, 0.01, 0.1, 0.01, -1.0)])
def test_without_volatility_a_swaption_is_worth_its_swap_or_nothing(values):
    payments, strikes = legs(0.01)
    swaps = np.where(PAYERS, 1, -1) * (strikes - payments.sum(axis=1))
    np.testing.assert_allclose(price(g2(0.01, *values), swaptions(0.01)), swaps.clip(0), atol=1e-8)


SPEEDS = st.sampled_from([0.0, 1e-12, 1e-4]) | st.floats(0.0, 3.0)
VOLATILITIES = st.sampled_from([0.0, 1e-12]) | st.floats(0.0, 0.03)


@given(st.floats(-0.02, 0.06), SPEEDS, VOLATILITIES, SPEEDS, VOLATILITIES, st.floats(-1.0, 1.0))
def test_the_order_of_the_factors_does_not_matter_and_slopes_are_finite(rate, a, sigma, b, eta, rho):
    economy, batch = g2(rate, a, sigma, b, eta, rho), swaptions(rate)
    swapped = price(g2(rate, b, eta, a, sigma, rho), batch)
    np.testing.assert_allclose(price(economy, batch), swapped, rtol=0, atol=1e-8)
    assert all(np.isfinite(slope).all() for slope in jax.tree.leaves(gradient(economy, batch)))


gradient = jax.jit(jax.grad(lambda economy, batch: price(economy, batch).sum()))


@pytest.mark.parametrize("rate", [-0.005, 0.04])
def test_derivatives_match_finite_differences(rate):
    economy, batch = g2(rate, 0.6, 0.02, 0.03, 0.01, -0.9), swaptions(rate)
    values = economy.parameters()
    for name in (f"rates.{name}" for name in NAMES):
        bumped = finite_difference(
            lambda v: np.sum(np.asarray(price(economy.with_parameters(v), batch))), values, name, 1e-3
        )
        assert gradient(economy, batch).parameters()[name] == pytest.approx(bumped, rel=1e-6)


def test_the_boundary_pricer_survives_coupons_that_outweigh_the_principal():
    rates = HullWhite(FlatCurve(0.02), a=0.0, sigma=0.015)
    terms = np.arange(1.0, 31)
    values = (-0.0048 + (terms == 30)) * np.exp(-0.02 * (20 + terms))
    call = jax.jit(coupon_bond_call)(rates, 20.0, terms, values, np.exp(-0.4))
    # Under the forward measure each bond is lognormal, and one normal drives them all.
    normal = np.linspace(-12, 12, 200_001)
    deviations = 0.015 * 20**0.5 * terms
    leg = np.exp(np.outer(normal, deviations) - deviations**2 / 2) @ values
    payoff = np.maximum(leg - np.exp(-0.4), 0) * np.exp(-(normal**2) / 2) / (2 * np.pi) ** 0.5
    assert call == pytest.approx(np.trapezoid(payoff, normal), abs=1e-7)
