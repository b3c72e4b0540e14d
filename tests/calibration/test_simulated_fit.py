"""Calibration through the simulator."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm
from support import assert_estimate

import jaxesg
from jaxesg.calibration.simulated_fit import calibrate_by_simulation
from jaxesg.errors import InputError
from jaxesg.pricing.monte_carlo import monte_carlo_price

TRUTH = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.35, "rho": -0.6}
FAR = {"v0": 0.09, "kappa": 3.0, "theta": 0.03, "sigma": 0.2, "rho": -0.2}
STRIKES = np.tile([75.0, 90, 100, 110, 130], 3)
OPTIONS = jaxesg.IndexOptions(
    "equity", expiry=np.repeat([0.5, 1, 2], 5), strike=STRIKES, call=STRIKES > 100
)
SETTINGS = jaxesg.Settings(paths=8192, seed=1)


def hybrid(**heston):
    rates = jaxesg.HullWhite(jaxesg.FlatCurve(0.02), a=0.1, sigma=0.02)
    correlation = jaxesg.Correlation(["rates", "equity"], [[1, 0.5], [0.5, 1]])
    return jaxesg.Economy(rates, {"equity": jaxesg.Heston(spot=100, **heston)}, correlation)


def quotes_of(economy, samples):
    seeds = (replace(SETTINGS, seed=1000 + n) for n in range(samples))
    prices = [monte_carlo_price(economy, OPTIONS, settings).value for settings in seeds]
    return jaxesg.Quotes(OPTIONS, np.mean(prices, axis=0))


@pytest.mark.slow
def test_heston_correlated_with_rates_is_recovered_and_judged_on_fresh_noise():
    assert not OPTIONS.has_formula(hybrid(**TRUTH))
    fit = calibrate_by_simulation(
        hybrid(**FAR), quotes_of(hybrid(**TRUTH), 32), SETTINGS, objective="relative"
    )
    assert fit.converged
    for name, value in TRUTH.items():
        assert_estimate(jaxesg.Estimate(fit.parameters[name], fit.parameters_se[name]), value)
        assert 4 * fit.parameters_se[name] < 2 * abs(value)
    trained = monte_carlo_price(fit.economy, OPTIONS, SETTINGS)
    assert not np.isclose(fit.model, trained.value, rtol=1e-9).any()
    assert_estimate(trained, fit.model)
    np.testing.assert_allclose(fit.model_se, trained.se / 4, rtol=0.5)


def test_the_feller_condition_holds_against_quotes_that_break_it():
    quotes = quotes_of(hybrid(**TRUTH | {"sigma": 0.9}), 4)
    fit = calibrate_by_simulation(
        hybrid(**TRUTH), quotes, SETTINGS, objective="relative", stability=0.01
    )
    assert fit.converged and "sigma on the Feller limit" in fit.bounds
    assert 2 * fit.parameters["kappa"] * fit.parameters["theta"] >= fit.parameters["sigma"] ** 2


def lognormal(sigma):
    index = jaxesg.BlackScholes(spot=100, sigma=sigma)
    return jaxesg.Economy(jaxesg.DeterministicRates(jaxesg.FlatCurve(0.0)), {"equity": index})


def smile():
    """Quotes that no single volatility fits, and Black's prices for a row of volatilities."""

    def black(volatility):
        deviation, sign = volatility * np.sqrt(OPTIONS.expiry), np.where(STRIKES > 100, 1, -1)
        d = np.log(100 / STRIKES) / deviation + deviation / 2
        return sign * (100 * norm.cdf(sign * d) - STRIKES * norm.cdf(sign * (d - deviation)))

    return jaxesg.Quotes(OPTIONS, black(0.25 - 0.1 * np.log(STRIKES / 100))), black


@pytest.mark.parametrize("objective", ["price", "relative"])
def test_it_agrees_with_the_fit_of_a_formula(objective):
    quotes, black = smile()
    market, grid = np.asarray(quotes.prices), np.linspace(0.2, 0.3, 2001)
    errors = (black(grid[:, None]) - market) / (market if objective == "relative" else 1)
    best = grid[np.sum(errors**2, axis=1).argmin()]
    fit = calibrate_by_simulation(lognormal(0.5), quotes, SETTINGS, objective=objective)
    assert fit.converged and fit.parameters_se["sigma"] < 0.005
    assert all("is poor" in text for text in fit.warnings)  # one volatility cannot fit a smile
    assert_estimate(jaxesg.Estimate(fit.parameters["sigma"], fit.parameters_se["sigma"]), best)
    assert_estimate(jaxesg.Estimate(fit.model, fit.model_se), black(fit.parameters["sigma"]))


def test_an_unfinished_or_blind_search_has_not_converged():
    quotes, _ = smile()
    assert not calibrate_by_simulation(lognormal(1.5), quotes, SETTINGS, most_steps=1).converged
    only_far = (STRIKES == 130).astype(float)
    blind = calibrate_by_simulation(lognormal(0.01), quotes, SETTINGS, weights=only_far)
    assert not blind.converged and "pay on no path" in blind.warnings[0]


def test_an_expiry_between_steps_is_refused():
    with pytest.raises(InputError, match="steps_per_year"):
        calibrate_by_simulation(lognormal(0.2), smile()[0], replace(SETTINGS, steps_per_year=1))
