"""Swaps of any tenor and frequency, negative mean reversion, and prices that have no volatility."""

import jax
import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from support import assert_estimate, assert_mean

import jaxesg
from jaxesg import G2, Economy, FlatCurve, HullWhite, InputError, Settings, Swaptions, price
from jaxesg.numerics.special import (
    integral_of_decay,
    integral_of_decay_product,
    integral_of_discounted_decay,
)
from jaxesg.simulation.engine import make_plan

RATE, STRIKE = 0.02, 0.023
SWAPS = [(1.5, 1), (1.5, 2), (0.5, 1), (2.25, 2), (5, 4), (3, 1), (2, 12)]
ODD = Swaptions(expiry=2, tenor=[t for t, _ in SWAPS], frequency=[n for _, n in SWAPS], strike=STRIKE)


def by_quantlib(engine_of):
    """The payers of `ODD`. With 30/360 and no holidays, QuantLib's year fractions are exact."""
    today, days, calendar = ql.Date(15, 1, 2020), ql.Thirty360(ql.Thirty360.BondBasis), ql.NullCalendar()
    ql.Settings.instance().evaluationDate = today
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, days))
    start, prices = today + ql.Period(2, ql.Years), []
    for tenor, frequency in SWAPS:
        end, period = (
            start + ql.Period(round(12 * tenor), ql.Months),
            ql.Period(12 // frequency, ql.Months),
        )
        rules = ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
        dates = ql.Schedule(start, end, period, calendar, *rules)
        index = ql.IborIndex(
            "", period, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, days, curve
        )
        swap = ql.VanillaSwap(ql.Swap.Payer, 1.0, dates, STRIKE, days, dates, index, 0.0, days)
        swaption = ql.Swaption(swap, ql.EuropeanExercise(start))
        swaption.setPricingEngine(engine_of(curve))
        prices.append(swaption.NPV())
    return prices


@pytest.mark.slow
def test_hull_white_prices_odd_swaps_as_quantlib_does():
    expected = by_quantlib(lambda curve: ql.JamshidianSwaptionEngine(ql.HullWhite(curve, 0.05, 0.01)))
    economy = Economy(HullWhite(FlatCurve(RATE), a=0.05, sigma=0.01))
    np.testing.assert_allclose(price(economy, ODD), expected, rtol=1e-5)
    assert_estimate(jaxesg.monte_carlo_price(economy, ODD, Settings(paths=20_000)), expected)


def test_g2_prices_odd_swaps_as_quantlib_does():
    values = {"a": 0.5, "sigma": 0.02, "b": 0.03, "eta": 0.009, "rho": -0.75}
    expected = by_quantlib(lambda curve: ql.G2SwaptionEngine(ql.G2(curve, *values.values()), 8, 400))
    np.testing.assert_allclose(price(Economy(G2(FlatCurve(RATE), **values)), ODD), expected, rtol=1e-5)


def test_quotes_of_odd_swaps_have_quantlibs_annuity_and_forward():
    expected = by_quantlib(
        lambda curve: ql.BachelierSwaptionEngine(
            curve, ql.makeQuoteHandle(0.008), ql.Thirty360(ql.Thirty360.BondBasis)
        )
    )
    economy = Economy(jaxesg.DeterministicRates(FlatCurve(RATE)))
    quotes = jaxesg.Quotes.from_volatilities(economy, ODD, [0.008] * len(ODD), "normal")
    np.testing.assert_allclose(quotes.prices, expected, rtol=1e-8)


@pytest.mark.slow
def test_both_cir_pricers_agree_with_simulation_on_odd_swaps():
    economy = Economy(jaxesg.CIR(FlatCurve(RATE), kappa=0.2, theta=0.03, sigma=0.06, x0=0.02))
    exact = price(economy, ODD.priced_by("boundary"))
    assert_estimate(jaxesg.monte_carlo_price(economy, ODD, Settings(paths=50_000)), exact)
    np.testing.assert_allclose(price(economy, ODD), exact, rtol=2e-3)


@given(st.floats(0.01, 100), st.integers(1, 52))
def test_coupons_cover_the_swap_and_no_more(tenor, frequency):
    swaption = Swaptions(expiry=1, tenor=tenor, frequency=frequency).select(np.array([True]))
    periods = np.diff(swaption.terms, prepend=0.0)
    assert periods.sum() == pytest.approx(tenor) and 0 < periods[0] < 1.011 / frequency
    np.testing.assert_allclose(periods[1:], 1 / frequency)


def test_whole_tenors_stay_whole_numbers():
    swaptions = Swaptions(expiry=10, tenor=[2.0, 1.5])
    assert repr(swaptions.tenor) == "(2, 1.5)" and swaptions.labels == ["10y x 2y", "10y x 1.5y"]


def fall(speed, time):
    return time * special.exprel(-speed * time)


SPEEDS = st.sampled_from([-0.5, -0.2, -0.03, -1e-9, 0.0, 0.03, 0.0301, 0.2, 0.21, 0.5, 3.0])


@jax.jit
def integrals(a, b, time):
    pairs = integral_of_discounted_decay(a, b, time), integral_of_decay_product(a, b, time)
    return integral_of_decay(a, time), *pairs


@given(SPEEDS, SPEEDS, st.booleans(), st.sampled_from([0.25, 5.0, 10.5, 60.0]))
def test_integrals_of_decays_at_speeds_of_either_sign(a, b, opposed, time):
    b = max(-a, -0.5) if opposed else b
    assume(a != -b or abs(b) * time <= 10)  # the stated range for opposite speeds
    integrands = (
        lambda s: fall(a, s),
        lambda s: np.exp(-a * s) * fall(b, s),
        lambda s: fall(a, s) * fall(b, s),
    )
    expected = [integrate.quad(f, 0, time, epsabs=0, epsrel=1e-12)[0] for f in integrands]
    np.testing.assert_allclose(integrals(a, b, time), expected, rtol=1e-7 if a == -b else 1e-10)


@pytest.mark.parametrize(
    "rates",
    [
        HullWhite(FlatCurve(-0.00478), a=-0.03, sigma=0.004),
        G2(FlatCurve(-0.00478), a=0.15, sigma=0.01, b=-0.15, eta=0.0005, rho=-0.6),
    ],
    ids=["hull-white", "g2"],
)
def test_prices_and_exact_steps_under_negative_mean_reversion(rates):
    """The variance of a bond's logarithm is found by quadrature, and priced by Black's formula."""
    speeds, volatilities, _ = map(np.asarray, rates.factors())
    loadings = volatilities[:, None] * np.asarray(rates.driver_loadings())

    def variance(time):
        return np.sum(((fall(speeds, 16 - time) - fall(speeds, 15 - time)) @ loadings) ** 2)

    deviation = integrate.quad(variance, 0, 15)[0] ** 0.5
    # At the money, a swaption on one payment is an option on a bond.
    expected = np.exp(0.00478 * 15) * (2 * stats.norm.cdf(deviation / 2) - 1)
    economy, swaptions = Economy(rates), Swaptions(expiry=15, tenor=[1, 10])
    formula = price(economy, swaptions)
    assert formula[0] == pytest.approx(expected, rel=1e-9)
    settings = Settings(paths=20_000, years=15, steps_per_year=1, terms=swaptions.terms)
    paths = jaxesg.simulate(economy, settings)
    assert_mean(paths.deflator * paths.bonds[..., -1], np.exp(0.00478 * (10 + np.arange(16))), 2)
    assert_mean(np.maximum(swaptions.deflated_exercise_values(economy, paths), 0), formula, 2)


def test_a_price_without_a_volatility_is_an_error_or_nan_under_tracing():
    def implied(quoted):
        return jaxesg.implied_volatility(quoted, 100.0, 100.0, 1.0)

    prices = np.array([-1.0, 7.9655674554, 100.0, 150.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(implied)))(prices)
    np.testing.assert_allclose(values, [np.nan, 0.2, np.nan, np.nan])
    assert np.isnan(slopes).tolist() == [True, False, True, True]
    with pytest.raises(InputError, match="no black volatility gives the price 100"):
        implied(100.0)


def test_quotes_refuse_a_price_without_a_volatility():
    index = jaxesg.BlackScholes(spot=4127.83, sigma=0.2)
    economy = Economy(jaxesg.DeterministicRates(FlatCurve(0.01)), {"e": index})
    calls = jaxesg.IndexOptions("e", expiry=133 / 252, strike=[2600, 4100], call=True)
    prices = np.array([1529.75, 5000.0])
    quotes = jaxesg.Quotes(calls, prices)
    with pytest.raises(InputError, match=r"gives the price 1529\.75: it is outside"):
        quotes.volatilities(economy, prices)
    assert np.isnan(jax.jit(jaxesg.Quotes.volatilities)(quotes, economy, prices)).all()


def test_rates_that_explode_within_the_horizon_draw_a_warning():
    economy = Economy(HullWhite(FlatCurve(0.03), a=-0.05, sigma=0.01))
    make_plan(economy, Settings(years=20))
    variance = 0.04 * (40 - 2 * np.expm1(2) / 0.05 + np.expm1(4) / 0.1)
    with pytest.warns(UserWarning, match=f"by year 40 .* standard deviation of {variance**0.5:.3g}"):
        make_plan(economy, Settings(years=40))


def test_the_approximate_formula_warns_beyond_its_tested_range():
    index = jaxesg.Heston(spot=1, v0=0.04, kappa=1, theta=0.04, sigma=0.2, rho=0)
    link = jaxesg.Correlation(["rates", "equity"], [[1, -0.8], [-0.8, 1]])
    economy = Economy(HullWhite(FlatCurve(0.03), a=0.02, sigma=0.012), {"equity": index}, link)
    jaxesg.IndexOptions("equity", expiry=5, strike=1, call=False).check_approximation(economy)
    with pytest.warns(UserWarning, match="correlation of 0.80 .* at 30 years"):
        jaxesg.IndexOptions("equity", expiry=30, strike=1, call=False).check_approximation(economy)
