"""Outlying quotes, and the warnings of a fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import heston_economy

import jaxesg
from jaxesg import (
    Economy,
    FlatCurve,
    HullWhite,
    IndexOptions,
    InputError,
    Quotes,
    Swaptions,
    calibrate,
    price,
)
from jaxesg.calibration import search
from jaxesg.calibration.left_out import reasons_to_leave_out
from jaxesg.calibration.outliers import find_outliers
from jaxesg.calibration.plausibility import FitLimits

YEARS = [1, 2, 3, 5, 7, 10, 15, 20]
GRID = Swaptions(expiry=np.repeat(YEARS, 8), tenor=YEARS * 8)
EXPIRY, TENOR = np.array(GRID.expiry), np.array(GRID.tenor)
HUMPED = 0.006 + 0.003 * (EXPIRY + TENOR / 2) / 5 * np.exp(1 - (EXPIRY + TENOR / 2) / 5)
RATES = Economy(HullWhite(FlatCurve(0.02), a=0.05, sigma=0.01))
BAD = ["1y x 20y", "2y x 15y", "2y x 20y"]


def grid_quotes(volatilities):
    return Quotes.from_volatilities(RATES, GRID, volatilities, "normal")


def named(economy, quotes, limit=0.05):
    return [quotes.instruments.labels[one.position] for one in find_outliers(economy, quotes, limit)]


@given(st.integers(0, 63), st.sampled_from([0.1, 0.5, 2.0, 10.0]), st.integers(0, 1000))
def test_one_mistyped_swaption_is_named_wherever_it_stands(position, factor, seed):
    volatilities = HUMPED * np.random.default_rng(seed).uniform(0.99, 1.01, 64)
    assert not named(RATES, grid_quotes(volatilities))
    volatilities[position] *= factor
    assert named(RATES, grid_quotes(volatilities)) == [GRID.labels[position]]


def test_a_cluster_in_a_corner_is_named_and_can_be_left_out():
    quotes = grid_quotes(HUMPED * np.where(np.isin(GRID.labels, BAD), 1.35, 1))
    assert named(RATES, quotes) == BAD and not named(RATES, quotes, limit=0.5)
    reasons = reasons_to_leave_out(RATES, quotes, ["12M x 20Y", "5x5"], 0.05)
    assert {label: reason for label, reason in zip(GRID.labels, reasons, strict=True) if reason} == {
        "1y x 20y": "named in leave_out",
        "2y x 15y": "an outlier",
        "2y x 20y": "an outlier",
        "5y x 5y": "named in leave_out",
    }
    with pytest.raises(InputError, match=r"leave_out \(entry 1\) is '4x4', which names none"):
        reasons_to_leave_out(RATES, quotes, ["4x4"], None)


@pytest.mark.parametrize(("date", "bad"), [("2016-02-05", []), ("2024-06-10", BAD)])
@pytest.mark.parametrize("whole", [False, True])
def test_exactly_the_bad_quotes_of_real_grids_are_named(market, date, bad, whole):
    table = pd.read_csv(market / f"swaptions/EUR_{date}_atm_normal_vol.csv", index_col=0)
    labels = [f"{n}Y" for n in YEARS]
    cells = (table if whole else table.loc[labels, labels]).stack()
    expiry, tenor = (
        [int(t[:-1]) / (12 if "M" in t else 1) for t in axis] for axis in zip(*cells.index, strict=True)
    )
    quotes = Quotes.from_volatilities(
        RATES, Swaptions(expiry=expiry, tenor=tenor), cells.to_numpy(), "normal"
    )
    assert named(RATES, quotes) == bad


STRIKES = np.tile(np.arange(70.0, 131, 5), 3)
OPTIONS = IndexOptions("equity", expiry=np.repeat([0.5, 1, 3], 13), strike=STRIKES, call=STRIKES > 100)
SKEWED = heston_economy(0.03, 1.0, 0.05, 0.8, -0.7)
START = heston_economy(0.03, 1.5, 0.04, 0.3, -0.5)


def test_a_stale_option_is_named_but_a_steep_smile_is_not():
    prices = np.array(price(SKEWED, OPTIONS))
    assert not named(SKEWED, Quotes(OPTIONS, prices))
    prices[17] *= 1.5
    assert named(SKEWED, Quotes(OPTIONS, prices)) == ["put 90 1y"]


@pytest.mark.slow
def test_a_poor_model_is_not_taken_for_bad_data():
    quotes = grid_quotes(HUMPED)
    fit = calibrate(RATES, quotes, objective="vol", starts=1, limits=FitLimits(max_error=0.03))
    (warning,) = fit.warnings
    assert f"'rates' is poor: its error of {fit.rmse_bp:.1f} bp" in warning
    assert not calibrate(RATES, quotes, objective="vol", starts=1).warnings


def test_a_speed_on_its_bound_warns_and_a_negative_start_crosses_it():
    quotes = Quotes(GRID, price(RATES.with_parameters({"rates.a": -0.01}), GRID), "normal")
    (warning,) = calibrate(RATES, quotes, objective="vol", starts=1).warnings
    assert "a is 0.0001, on its bound" in warning and "set stability" in warning
    allowed = FitLimits(plausible={"a": [0, 1]})
    assert not calibrate(RATES, quotes, objective="vol", starts=1, limits=allowed).warnings
    fit = calibrate(RATES.with_parameters({"rates.a": -0.1}), quotes, objective="vol", starts=1)
    assert fit.parameters["a"] == pytest.approx(-0.01) and not fit.warnings


def test_an_unfinished_fit_warns_and_names_no_key_that_is_set(monkeypatch):
    finish = search.Search.finish
    monkeypatch.setattr(search.Search, "finish", lambda self, *given: finish(self, *given, steps=2))
    fit = calibrate(
        RATES.with_parameters({"rates.a": 1.0}), grid_quotes(HUMPED), objective="vol", stability=1e-4
    )
    assert not fit.converged and "stopped before it converged" in fit.warnings[-1]
    assert "stability" not in " ".join(fit.warnings)


@pytest.mark.slow
def test_the_feller_condition_warns_with_its_cost():
    noise = 1 + 0.02 * np.sin(np.arange(39) ** 2)
    quotes = Quotes(OPTIONS, np.asarray(price(SKEWED, OPTIONS)) * noise)
    kept, free = (calibrate(START, quotes, feller=feller, starts=1) for feller in (True, False))
    assert f"error is {kept.rmse:.4g} in price with it" in kept.warnings[0]
    assert float(kept.warnings[0].split("about ")[1].split()[0]) == pytest.approx(free.rmse, rel=0.01)
    assert "feller = false" in kept.warnings[0] and not free.warnings


@pytest.mark.slow
def test_a_fit_of_volatilities_survives_trial_prices_that_have_none():
    """At the start the options in the money are worth their intrinsic value, less rounding."""
    calls = IndexOptions("equity", expiry=OPTIONS.expiry, strike=STRIKES, call=True)
    start = heston_economy(0.001, 1.0, 0.001, 0.5, -0.9)
    fit = calibrate(start, Quotes(calls, price(SKEWED, calls)), objective="vol", feller=False, starts=1)
    assert fit.converged and fit.parameters["sigma"] == pytest.approx(0.8, rel=1e-4)


def parity_chain(dividend_yield, **keys):
    truth = Economy(RATES.rates, {"equity": jaxesg.BlackScholes(spot=100, sigma=0.2)})
    strike, call = np.repeat([80.0, 90, 100, 110, 120], 2), np.tile([True, False], 5)
    discount, forward = np.exp(-0.04 * 2), 100 * np.exp((0.04 - dividend_yield) * 2)
    prices = discount * np.asarray(jaxesg.price_from_volatility(0.2, forward, strike, 2, call=call))
    return jaxesg.screen_options(
        truth, "equity", call=call, strike=strike, maturity=2, price=prices, forwards="parity", **keys
    )


def test_a_negative_dividend_yield_that_runs_on_is_warned_of_and_can_be_ended():
    """The options are priced at a rate of 4% without dividends, and screened on a curve of 2%."""
    of_discount, of_dividends = parity_chain(0.0, in_the_money=False).warnings
    assert "negative dividend yield of -1.85%" in of_dividends and "the curve lies below" in of_dividends
    assert "check the curve" in of_discount and "in_the_money" not in of_discount
    chain = parity_chain(0.0, long_dividend_yield=0.03)
    assert len(chain.warnings) == 1 and "in_the_money = false" in chain.warnings[0]
    forwards = chain.economy.indices["equity"].prepaid_forward(np.array([2.0, 62.0]))
    np.testing.assert_allclose(forwards, forwards[0] * np.exp([0, -0.03 * 60]))
    assert forwards[0] == pytest.approx(100 * np.exp(2 * 0.0185), rel=1e-4)


def test_the_examples_sparse_quotes_have_no_outliers(example):
    assert not any(named(example.economy, quotes) for quotes in example.quotes.values())
