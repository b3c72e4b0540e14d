import numpy as np
import pytest
from support import assert_mean, heston_economy

from jaxesg import (
    DeterministicRates,
    Economy,
    IndexOptions,
    InputError,
    Quotes,
    Settings,
    calibrate,
    price,
    simulate,
)

DISTANT_RATES = {
    "rates.kappa": [1.5, 0.5, 0.9],
    "rates.theta": [0.01, 0.02, 0.005],
    "rates.sigma": [0.15, 0.01, 0.2],
    "rates.x0": [0.002, 0.05, 0.01],
}
DISTANT_EQUITY = {
    "equity.v0": 0.25,
    "equity.kappa": 0.3,
    "equity.theta": 0.01,
    "equity.sigma": 1.8,
    "equity.rho": 0.5,
}


def feller_ratio(parameters):
    return 2 * parameters["kappa"] * parameters["theta"] / parameters["sigma"] ** 2


@pytest.mark.parametrize("start", [{}, DISTANT_RATES], ids=["printed", "distant"])
def test_free_fit_to_the_swaptions(example, start):
    fit = calibrate(example.economy.with_parameters(start), example.quotes["rates"])
    assert fit.converged
    assert fit.rmse < 0.00245
    assert fit.rmse_relative == pytest.approx(0.139, abs=0.001)
    assert np.all(feller_ratio(fit.parameters) >= 1)
    assert any("Feller" in bound for bound in fit.bounds)


@pytest.mark.parametrize("start", [{}, DISTANT_EQUITY], ids=["printed", "distant"])
def test_free_fit_to_the_options(example, start):
    fit = calibrate(example.economy.with_parameters(start), example.quotes["equity"])
    assert fit.converged
    assert fit.rmse < 5.95
    assert fit.rmse == pytest.approx(np.sqrt(np.mean((fit.model - fit.market) ** 2)))
    assert fit.bounds == ("sigma on the Feller limit",)
    assert feller_ratio(fit.parameters) >= 1


def test_without_the_feller_condition_sigma_runs_to_its_bound(example):
    fit = calibrate(example.economy, example.quotes["equity"], feller=False, starts=1)
    assert fit.rmse == pytest.approx(5.62, abs=0.005)
    assert fit.bounds == ("sigma at its upper bound 10",)


def test_relative_objective_reaches_the_erratas_optimum(example):
    fit = calibrate(example.economy, example.quotes["equity"], objective="relative", starts=1)
    assert fit.rmse_relative == pytest.approx(0.0247, abs=1e-4)


def test_known_parameters_are_recovered_from_volatilities():
    truth = heston_economy(0.03, 2.0, 0.06, 0.4, -0.6, rate=0.02)
    options = IndexOptions(
        "equity", expiry=np.repeat([0.5, 1, 3], 3), strike=[80, 100, 120] * 3, call=True
    )
    start = heston_economy(0.08, 0.5, 0.02, 0.1, 0.0, rate=0.02, lambda_v=(0, 2.5))
    fit = calibrate(start, Quotes(options, price(truth, options)), objective="vol", starts=1)
    assert fit.converged and not fit.bounds
    for name in ("v0", "kappa", "theta", "sigma", "rho"):
        assert fit.parameters[name] == pytest.approx(
            float(truth.parameters()[f"equity.{name}"]), rel=1e-6
        )
    assert "no mean reversion under the real-world measure" in fit.warnings[0]
    with pytest.raises(InputError, match=r"prices \(entry 1\) must lie within the no-arbitrage"):
        calibrate(start, Quotes(options, np.ones(9)), objective="vol")


def test_stability_trades_error_for_staying_near_the_start(example):
    fits = [calibrate(example.economy, example.quotes["rates"], stability=s) for s in (1e-3, 0.01, 1e5)]
    moves = [np.abs(np.log(f.parameters["sigma"] / example.economy.rates.sigma)).max() for f in fits]
    assert fits[0].rmse < fits[1].rmse < fits[2].rmse
    assert moves[0] > moves[1] > 1e-4 > moves[2]


def test_the_examples_fitted_parameters_are_usable_under_both_measures(example):
    calibration = example.calibrate()
    fitted = calibration.run.economy
    for name, fit in calibration.fits.items():
        assert fit.converged and not fit.warnings
        assert np.all(fitted.models[name].process("real-world").kappa > 0)
        assert np.all(feller_ratio(fit.parameters) >= 1)
        np.testing.assert_array_equal(fitted.models[name].sigma, fit.parameters["sigma"])
    neutral = simulate(fitted, Settings(years=10))
    assert_mean(neutral.deflator * neutral.total_returns["equity"], 1.0, 2)
    real_world = Settings(years=10, measure="real-world")
    before, after = (simulate(model, real_world) for model in (example.economy, fitted))
    for year in (1, 10):
        tails = [np.quantile(s.short_rate[:, year], [0.005, 0.995]) for s in (before, after)]
        np.testing.assert_allclose(*tails, rtol=0, atol=0.01)


def test_a_model_without_parameters_is_refused(example):
    with pytest.raises(InputError, match="no parameters to calibrate"):
        calibrate(Economy(DeterministicRates(example.curve)), example.quotes["rates"])
