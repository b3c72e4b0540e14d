"""Dividend term structures, forwards from parity, and the screening of option chains."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from support import EXAMPLE, assert_mean

import jaxesg
from jaxesg.calibration.option_chain import screen_options
from jaxesg.calibration.parity import put_call_parity
from jaxesg.errors import InputError

TERMS, YIELDS = np.array([0.5, 2.0]), np.array([0.06, 0.03])
STRIKES, YEARS = np.tile(np.arange(70.0, 140, 10), 4), np.repeat([0.5, 0.5, 2, 2], 7)
CALLS = np.repeat([True, False, True, False], 7)


def lognormal(spot=100, rate=0.0, **dividends):
    index = jaxesg.BlackScholes(spot=spot, sigma=0.3, **dividends)
    return jaxesg.Economy(jaxesg.DeterministicRates(jaxesg.FlatCurve(rate)), {"equity": index})


def black_prices():
    forward = 100 * np.exp(-np.repeat(YIELDS, 14) * YEARS)
    deviation, sign = 0.3 * np.sqrt(YEARS), np.where(CALLS, 1, -1)
    d = np.log(forward / STRIKES) / deviation + deviation / 2
    return sign * (forward * norm.cdf(sign * d) - STRIKES * norm.cdf(sign * (d - deviation)))


def screened(*extra, economy=None, **options):
    rows = [*zip(CALLS, STRIKES, YEARS, black_prices(), strict=True), *extra]
    columns = dict(zip(("call", "strike", "maturity", "price"), zip(*rows, strict=True), strict=True))
    return screen_options(economy or lognormal(), "equity", **columns, **options)


def test_yields_are_averages_with_constant_payment_between_terms():
    index = lognormal(dividend_yield=YIELDS, dividend_terms=TERMS).indices["equity"]
    times = np.array([0, 0.25, 0.5, 1.25, 2, 10])
    paid = np.array([0, 0.015, 0.03, 0.045, 0.06, 0.3])
    np.testing.assert_allclose(jax.jit(type(index).prepaid_forward)(index, times), 100 * np.exp(-paid))

    def forward(yields):
        return index.with_parameters({"dividend_yield": yields}).prepaid_forward(1.25)

    slopes = -100 * np.exp(-0.045) * np.array([0.25, 1.0])
    np.testing.assert_allclose(jax.jit(jax.grad(forward))(YIELDS), slopes)
    constant = index.with_dividends(0.02).parameters()
    assert constant["dividend_yield"].shape == () and "dividend_terms" not in constant


def test_pricing_and_simulation_share_the_term_structure():
    economy = lognormal(dividend_yield=YIELDS, dividend_terms=TERMS)
    options = jaxesg.IndexOptions("equity", expiry=YEARS, strike=STRIKES, call=CALLS)
    np.testing.assert_allclose(jaxesg.price(economy, options), black_prices(), atol=1e-9)
    scenarios = jaxesg.simulate(economy, jaxesg.Settings(paths=4096, years=3))
    levels, forwards = scenarios.prices["equity"], 100 * np.exp(-np.array([0, 0.04, 0.06, 0.09]))
    np.testing.assert_allclose((levels / scenarios.total_returns["equity"])[0], forwards)
    assert_mean(levels, forwards, paths_per_draw=2)


@pytest.mark.parametrize(
    ("yields", "terms", "message"),
    [
        ([0.01, 0.02], None, "dividend_terms must give the term"),
        ([0.01, 0.02], [1, 2, 3], "dividend_yield must have 3 values"),
        ([0.01, 0.02], [2, 2], r"dividend_terms \(entry 2\) must increase"),
        ([0.5, 3.0], [0.1, 2], r"dividend_yield \(entry 2\) must lie in"),
        ([], [], "must not be empty"),
        ("3%", None, r"indices.equity.dividend_yield .*number"),
    ],
)
def test_bad_dividends_in_a_run_file_are_refused(example, yields, terms, message):
    changes = {"indices.equity.dividend_yield": yields, "indices.equity.dividend_terms": terms}
    with pytest.raises(InputError, match=message):
        _ = example.changed(changes).economy


def example_chain(economy, **options):
    table = pd.read_csv(EXAMPLE / "options.csv")
    return screen_options(economy, "equity", call=table.pop("type") == "call", **table, **options)


def test_the_example_keeps_its_quotes_and_its_yield(economy):
    chain = example_chain(economy)
    assert len(chain.quotes.prices) == 140 and chain.economy is economy
    assert chain.dropped == chain.warnings == ()


def test_the_examples_parity_yields_and_refit_match_an_independent_implementation(example):
    chain = example_chain(example.economy, forwards="parity")
    # Where `calibrate` ends on these quotes. Finding it again would only add a compilation.
    refit = {"v0": 0.057273, "kappa": 10.81465, "theta": 0.045676, "sigma": 0.99395, "rho": -0.88968}
    values = chain.economy.indices["equity"].parameters() | refit
    percent = [3.462, 3.280, 3.125, 3.051, 2.987]
    np.testing.assert_allclose(100 * np.asarray(values["dividend_yield"]), percent, atol=5e-4)
    written = example.changed({f"indices.equity.{key}": value for key, value in values.items()})
    errors = np.asarray(jaxesg.price(written.economy, chain.quotes.instruments) - chain.quotes.prices)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(4.18, abs=0.005)


def test_each_bad_quote_is_listed_with_its_reason_and_leaves_the_forwards_alone():
    bad = {
        (True, 100, -0.1, 5.0): "expired",
        (True, 101, 2, 0.0): "no positive price",
        (True, 102, 2, np.nan): "no positive price",
        (True, 100, 0.005, 1.0): "expires before min_maturity",
        (True, 100, 9, 20.0): "expires after max_maturity",
        (True, 70, 0.5, black_prices()[0]): "duplicate",
        (True, 103, 2, 12.0): "quoted again at another price",
        (True, 103, 2, 13.0): "quoted again at another price",
        (True, 20, 2, 75.0): "strike below min_moneyness",
        (True, 900, 2, 0.1): "strike above max_moneyness",
        (True, 50, 2, 40.0): "not above its intrinsic value",
        (False, 55, 2, 56.0): "above its no-arbitrage bound",
        (True, 95, 2, 25.0): "its call and put break parity",
        (False, 95, 2, 16.0): "its call and put break parity",
        (True, 250, 0.5, 0.001): "time value below min_time_value",
    }
    chain = screened(*bad, forwards="parity", max_maturity=5, min_moneyness=0.3, max_moneyness=3)
    assert [(d.row, d.reason) for d in chain.dropped] == list(enumerate(bad.values(), 28))
    assert chain.dropped[2].price is None and not chain.warnings
    np.testing.assert_array_equal(chain.quotes.prices, black_prices())
    np.testing.assert_allclose(chain.economy.indices["equity"].dividend_yield, YIELDS)


def test_options_in_the_money_serve_for_parity_even_when_dropped():
    chain = screened(forwards="parity", in_the_money=False)
    options = chain.quotes.instruments
    assert len(options) == 14 and np.array_equal(options.call, np.asarray(options.strike) >= 100)
    np.testing.assert_allclose(chain.economy.indices["equity"].dividend_yield, YIELDS)


@given(st.dictionaries(st.integers(0, 6), st.floats(1, 50) | st.floats(-50, -1), max_size=2))
def test_parity_ignores_any_two_wrong_pairs_of_seven(slips):
    prices = black_prices()
    prices[list(slips)] += list(slips.values())
    parity = put_call_parity(CALLS, STRIKES, YEARS, prices, np.ones(28))
    np.testing.assert_allclose(parity.prepaid_forwards, 100 * np.exp(-YIELDS * TERMS))
    assert set(np.flatnonzero(parity.broken)) == {n + side for n in slips for side in (0, 7)}


def test_a_yield_or_a_curve_that_parity_contradicts_is_reported():
    (warning,) = screened().warnings
    assert "3.00% to 2 years, not 0.00%" in warning
    chain = screened(economy=lognormal(rate=0.02), forwards="parity")
    assert "discount factor of 1.0000 at 2 years" in chain.warnings[0]
    assert not any("parity" in quote.reason for quote in chain.dropped)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forwards": "partiy"}, "did you mean 'parity'"),
        ({"min_maturity": 3}, "no option on 'equity' is left .*min_maturity: 28"),
        ({"min_maturity": 3, "forwards": "parity"}, "no usable call and put"),
        ({"min_moneyness": 1.2, "max_moneyness": 0.8}, "max_moneyness must be at least 1.2"),
        ({"economy": lognormal(spot=1), "forwards": "parity"}, "check the spot"),
    ],
)
def test_a_chain_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        screened(**options)


@pytest.mark.slow
def test_heston_fits_the_dax_chain_as_well_as_quantlib(market):
    """QuantLib 1.44 (AnalyticHestonEngine, Levenberg-Marquardt) ends at 29.3447 from the same start."""
    table = pd.read_csv(market / "options/DAX_2023-06-05.csv")
    swaps = pd.read_csv(market / "options/DAX_2023-06-05_swaps.csv")
    curve = jaxesg.SmithWilson.from_swaps(swaps.maturity.values, swaps.rate.values, ufr=0.0345)
    index = jaxesg.Heston(spot=15963.89, v0=0.03, kappa=2.0, theta=0.04, sigma=0.35, rho=-0.6)
    chain = jaxesg.screen_options(
        jaxesg.Economy(jaxesg.DeterministicRates(curve), {"dax": index}),
        "dax",
        maturity=(pd.to_datetime(table.expiry) - pd.Timestamp("2023-06-05")).dt.days / 365,
        call=table.type == "call",
        strike=table.strike,
        price=table.price,
        forwards="parity",
        in_the_money=False,
    )
    assert (len(chain.quotes.prices), len(chain.dropped)) == (998, 1170)
    # The DAX reinvests its dividends.
    assert np.abs(np.asarray(chain.economy.indices["dax"].dividend_yield)).max() < 0.005
    fit = jaxesg.calibrate(chain.economy, chain.quotes, objective="price", feller=False, starts=1)
    assert fit.converged
    assert fit.rmse == pytest.approx(29.3447, abs=1e-4)
