import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import assert_mean, heston_economy

from jaxesg import (
    G2,
    BlackScholes,
    Correlation,
    DeterministicRates,
    Economy,
    FlatCurve,
    HullWhite,
    IndexOptions,
    InputError,
    Quotes,
    Settings,
    SmithWilson,
    Swaptions,
    calibrate,
    price,
    simulate,
)
from jaxesg.calibration.fit import adopt
from jaxesg.calibration.sensitivity import linearise, quote_sensitivities
from jaxesg.calibration.space import Space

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


def test_relative_objective_reaches_the_known_optimum(example):
    """The quotes are Zheng's (2018); the least error comes from a separate fit to them."""
    fit = calibrate(example.economy, example.quotes["equity"], objective="relative", starts=1)
    assert fit.rmse_relative == pytest.approx(0.0247, abs=1e-4)


@pytest.mark.slow
def test_a_loose_tolerance_stops_sooner_and_about_that_near_the_minimum():
    truth = heston_economy(0.03, 2.0, 0.06, 0.4, -0.6, rate=0.02)
    options = IndexOptions(
        "equity", expiry=np.repeat([0.5, 1, 3], 3), strike=[80, 100, 120] * 3, call=True
    )
    quotes = Quotes(options, np.asarray(price(truth, options)) * (1 + 0.01 * np.sin(np.arange(9) ** 2)))
    start = heston_economy(0.08, 0.5, 0.02, 0.1, 0.0, rate=0.02)
    loose, tight = (calibrate(start, quotes, starts=1, tolerance=share) for share in (0.1, 1e-8))
    assert loose.converged and loose.steps < tight.steps
    assert tight.rmse <= loose.rmse < 1.05 * tight.rmse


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


@pytest.mark.slow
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


@pytest.mark.parametrize("fixed", [["kappa"], ["sigma"], ["sigma", "theta"]])
def test_a_free_parameter_keeps_the_feller_condition_for_the_fixed_ones(fixed):
    model = heston_economy(0.03, 2.0, 0.06, 0.4, -0.6).indices["equity"]
    space, held = Space.of(model, True, fixed), model.parameters()
    back = space.decode(space.encode(space.clipped(held), held), held)
    assert set(back) == {"v0", "kappa", "theta", "sigma", "rho"} - set(fixed)
    assert all(value == pytest.approx(float(held[name])) for name, value in back.items())
    ratios = [feller_ratio(held | space.decode(corner, held)) for corner in space.bounds()]
    assert 1 <= min(ratios) < 1 + 1e-9
    assert f"{space.feller} on the Feller limit" in space.binding(space.bounds()[np.argmin(ratios)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": ["kapa"]}, "fixed cannot be 'kapa': did you mean 'kappa'"),
        ({"fixed": ["v0", "kappa", "theta", "sigma", "rho"]}, "leaves no parameter"),
        ({"fixed": ["kappa", "theta", "sigma"]}, "break the Feller condition"),
        ({"weights": [1, 2]}, "one for each quote"),
        ({"weights": [1, -1]}, r"weights \(entry 2\) must not be negative"),
    ],
)
def test_bad_weights_and_fixed_names_are_refused(example, options, message):
    with pytest.raises(InputError, match=message):
        calibrate(example.economy.with_parameters(DISTANT_EQUITY), example.quotes["equity"], **options)


YEARS = [1, 2, 3, 5, 7, 10, 15, 20]
GRID = Swaptions(expiry=np.repeat(YEARS, 8), tenor=YEARS * 8)
QUANTLIB_START = {"a": 0.1, "sigma": 0.01, "b": 0.1, "eta": 0.01, "rho": -0.75}


@pytest.mark.parametrize(("date", "most_bp"), [("2016-02-05", 3.0), ("2024-06-10", 4.8)])
@pytest.mark.slow
def test_g2_keeps_both_factors_on_real_grids(market, date, most_bp):
    swaps, years = pd.read_csv(market / f"swaptions/EUR_{date}_swaps.csv"), np.arange(1, 41)
    par_rates = np.interp(years, swaps["maturity"], swaps["rate"])
    economy = Economy(
        G2(SmithWilson.from_swaps(years, par_rates, ufr=0.033, alpha=0.1), **QUANTLIB_START)
    )
    table = pd.read_csv(market / f"swaptions/EUR_{date}_atm_normal_vol.csv", index_col=0)
    labels = [f"{n}Y" for n in YEARS]
    quotes = Quotes.from_volatilities(economy, GRID, np.ravel(table.loc[labels, labels]), "normal")
    fit = calibrate(economy, quotes, objective="vol")
    assert fit.converged and fit.rmse_bp <= most_bp
    assert len(fit.warnings) == (date == "2024-06-10")  # for its three bad quotes


def with_listed_rho(x, y):
    matrix = [[1, -0.75, x], [-0.75, 1, y], [x, y, 1]]
    return Economy(
        G2(FlatCurve(0.02), **QUANTLIB_START),
        {"equity": BlackScholes(spot=1, sigma=0.2)},
        Correlation(["rates.x", "rates.y", "equity"], matrix),
    )


def test_a_fitted_rho_replaces_the_one_in_the_correlation_matrix():
    fitted, warnings = adopt(with_listed_rho(0.3, -0.3), "rates", {"rho": -0.9})
    np.testing.assert_allclose(fitted.correlation.matrix[0], [1, -0.9, 0.3])
    assert not warnings
    # With opposite correlations c the matrix is valid while 2 c^2 <= 1 - rho.
    fitted, warnings = adopt(with_listed_rho(0.3, -0.3), "rates", {"rho": 0.9})
    np.testing.assert_allclose(fitted.correlation.matrix[0], [1, 0.9, 0.05**0.5], atol=0.003)
    assert "multiplied by 0.74" in warnings[0]


# Hull-White cannot match these, so the residuals are large.
FEW = Swaptions(expiry=[1, 2, 5, 10], tenor=[2, 5, 3, 5], strike=[0.02, 0.01, 0.03, 0.02])
HUMPED = np.array([0.007, 0.011, 0.008, 0.005])


def hull_white_fit(volatilities=HUMPED, rate=0.02, weights=(1, 2, 1, 3), **options):
    economy = Economy(HullWhite(FlatCurve(rate), a=0.2, sigma=0.01))
    quotes = Quotes.from_volatilities(economy, FEW, volatilities, "normal")
    return calibrate(economy, quotes, weights=weights, starts=1, **options)


def test_weights_and_fixed_parameters_give_the_least_weighted_error():
    fit = hull_white_fit(fixed=["a"])
    assert fit.parameters["a"] == 0.2

    def cost(sigma):
        model = price(fit.economy.with_parameters({"rates.sigma": sigma}), FEW)
        return np.dot([1, 2, 1, 3], (np.asarray(model) - fit.market) ** 2)

    best = optimize.minimize_scalar(cost, bounds=(0.001, 0.05), options={"xatol": 1e-10})
    assert fit.parameters["sigma"] == pytest.approx(best.x, rel=1e-5)


@pytest.mark.parametrize(
    ("volatilities", "stability", "bounds"), [(HUMPED, 0, 0), (HUMPED, 0.1, 0), (np.sort(HUMPED), 0, 1)]
)
def test_derivatives_in_the_quotes_match_refitting(volatilities, stability, bounds):
    fit = hull_white_fit(volatilities, stability=stability)
    assert len(fit.bounds) == bounds
    slopes, by_price = quote_sensitivities(fit), quote_sensitivities(fit, "prices")
    for n, bump in enumerate(5e-5 * np.eye(4)):
        up, down = (hull_white_fit(volatilities + s * bump, stability=stability) for s in (1, -1))
        for name in ("a", "sigma"):
            change = up.parameters[name] - down.parameters[name]
            tolerance = 2e-3 * 1e-4 * np.abs(slopes[name]).max()
            assert slopes[name][n] * 1e-4 == pytest.approx(change, abs=tolerance)
            assert by_price[name] @ (up.market - down.market) == pytest.approx(change, abs=tolerance)


def test_a_linearised_fit_can_be_differentiated_in_the_curve():
    fit = hull_white_fit()
    refit, quotes = linearise(fit), fit.optimum.problem.quotes

    def sigma(rate):
        economy = Economy(HullWhite(FlatCurve(rate), a=0.2, sigma=0.01))
        return refit(Quotes.from_volatilities(economy, FEW, HUMPED, "normal"), economy)["rates.sigma"]

    value, slope = jax.jit(jax.value_and_grad(sigma))(0.02)
    up, down = (hull_white_fit(rate=0.02 + bump).parameters["sigma"] for bump in (1e-4, -1e-4))
    assert value == pytest.approx(fit.parameters["sigma"], rel=1e-10)
    assert slope == pytest.approx((up - down) / 2e-4, rel=2e-3)
    with pytest.raises(InputError, match="instruments that were fitted"):
        refit(Quotes(GRID, np.resize(quotes.prices, 64)))


def test_a_degenerate_fit_has_no_derivatives():
    with pytest.raises(InputError, match=r"degenerate.*do not determine a, sigma"):
        linearise(hull_white_fit(weights=[0, 1, 0, 0]))
