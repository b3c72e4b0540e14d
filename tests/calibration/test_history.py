"""The estimators from history, on arrays and from a run file."""

import json
import re

import history_samples as samples
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from report_samples import printed
from scipy.optimize import brentq
from scipy.stats import multivariate_normal
from support import as_json, invoke

import jaxesg
from jaxesg.app.commands.estimate.estimation import estimate
from jaxesg.app.render.json import to_json
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.history import Histories, HistorySection
from jaxesg.app.runfile.history_series import read_curves
from jaxesg.calibration.history.clock import years
from jaxesg.calibration.history.components import principal_components
from jaxesg.calibration.history.correlations import OwnDrivers, estimate_correlation
from jaxesg.calibration.history.likelihood import Profile
from jaxesg.calibration.history.rates import estimate_rates
from jaxesg.calibration.history.rates_space import RatesSpace
from jaxesg.errors import InputError
from jaxesg.pricing.instrument import price
from jaxesg.pricing.quotes import Quotes
from jaxesg.pricing.swaptions import Swaptions

# Some 60 scores are tested in all: one sound set of samples in 35 would have one beyond this.
LARGEST_SCORE = 3.5
MONTH_ENDS = (np.datetime64("2000-02") + np.arange(samples.MONTHS)).astype("datetime64[D]") - 1
MODELS = {
    "curve.flat": 0.02,
    "rates": {"model": "g2", **samples.G2_START},
    "indices.equity": {"model": "black-scholes", "sigma": 0.3},
}
YIELDS = {"yields": "yields.csv", "quoted_as": "annual", "unit": "percent"}
LEVELS = {"levels": "levels.csv", "level_column": "Close", "dividend_yield": 0.03}


def run_stage(folder, models, history, **options):
    file = RunFile(folder / "run.toml", "", models)
    run = jaxesg.Run(file)
    histories = Histories.read(file, run.economy, HistorySection.model_validate(history))
    changes, result = estimate(histories, run, **options)
    plain = json.loads(json.dumps(to_json(result), allow_nan=False))
    return changes, plain | {"printed": printed("estimate", result)}, run.changed(changes).economy


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A history of G2++ and an index, as a user would have it: in percent, newest first."""
    folder, rng = tmp_path_factory.mktemp("history"), np.random.default_rng(0)
    times = years(MONTH_ENDS)
    exact, returns = samples.g2_and_equity(rng, times)
    yields = samples.observed(rng, exact + 0.06)
    yields[40] = exact[40] + 0.06 + samples.SHIFT
    carry = (exact[:-1, 0] + 0.06 + samples.SHIFT - LEVELS["dividend_yield"]) * np.diff(times)
    tables = {
        "yields": ([f"{term:g}Y" for term in samples.MATURITIES], 100 * np.expm1(yields)),
        "levels": (["Close"], 100 * np.exp(np.append(0, np.cumsum(returns + carry)))[:, None]),
    }
    for name, (headings, values) in tables.items():
        rows = [
            ",".join([str(d), *map("{:.6f}".format, v)]) for d, v in zip(MONTH_ENDS, values, strict=True)
        ]
        text = "\n".join([",".join(["Date", *headings]), *rows[::-1]])
        (folder / f"{name}.csv").write_text(text.replace("nan", ""))
    return folder


@pytest.mark.parametrize("name", ["cir", "g2", "heston", "black_scholes", "correlation"])
@pytest.mark.slow
def test_known_parameters_are_recovered_within_their_standard_errors(name):
    fit, scores = getattr(samples, f"recover_{name}")(np.random.default_rng(0))
    assert getattr(fit, "converged", True)
    for key, score in scores.items():
        assert np.abs(score).max() < LARGEST_SCORE, key


def test_profile_intervals_are_fiellers_for_a_ratio_and_stop_at_a_bound():
    means, errors = np.array([2.0, 1.0]), np.array([0.3, 0.35])

    def cost(point):
        return np.sum(((point - means) / errors) ** 2) / 2, (point - means) / errors**2

    def entries(n, point):
        x, y = point
        return [(x / y, np.array([1 / y, -x / y**2])), (x, np.array([1.0, 0.0]))][n]

    def excess(ratio):
        return abs(means @ [1, -ratio]) / np.linalg.norm(errors * [1, ratio]) - 1.96

    profile = Profile(cost, means, np.diag(errors**-2), np.array([0.1, 0.1]), np.array([2.5, 9.0]))
    ends, found = profile.intervals(entries, np.array([1.96, 3.0]), positive=True)
    assert found
    np.testing.assert_allclose(ends, [[brentq(excess, 0, 2), brentq(excess, 2, 99)], [1.1, 2.5]], 0.01)


def test_factors_that_change_places_are_put_back():
    space = RatesSpace.of(jaxesg.G2(samples.CURVE, **samples.G2), 1, 1e-4)
    values = samples.G2 | {"shift": 0.01, "noise": 0.001}
    twins = {"a": "b", "sigma": "eta", "lambda_x": "lambda_y"}
    twins |= {second: first for first, second in twins.items()}
    start = space.encode(values, False)
    swapped = space.encode({twins.get(key, key): value for key, value in values.items()}, False)
    np.testing.assert_array_equal(space.in_order_of(start, swapped), start)


def test_a_negative_mean_reversion_is_held_as_it_is():
    values = samples.HULL_WHITE | {"a": -0.03}
    space = RatesSpace.of(jaxesg.HullWhite(samples.CURVE, **values), 1, 1e-4)
    point = space.encode(values | {"shift": 0.01, "noise": 0.001}, False)
    assert space.decode(point, False)["a"] == pytest.approx(-0.03)


def test_the_likelihood_is_the_joint_normal_density_of_all_the_yields():
    rng = np.random.default_rng(1)
    times = samples.irregular_times(rng)
    yields = samples.observed(rng, samples.g2_and_equity(rng, times)[0])
    yields[30:] = np.nan
    model = jaxesg.G2(samples.CURVE, **samples.G2)
    fit = estimate_rates(model, times, samples.MATURITIES, yields, premia_only=True)
    assert set(fit.parameters) == {"lambda_x", "lambda_y"}

    t, terms, rho = times[:30] - times[0], samples.MATURITIES, samples.CORRELATION[:2, :2]
    speeds, sigmas = (np.array([samples.G2[k] for k in pair]) for pair in ("ab", ("sigma", "eta")))
    loadings = -np.expm1(-np.outer(terms, speeds)) / np.outer(terms, speeds)
    convexity = samples.gaussian_yields(rng, t[:1], speeds, sigmas, [0, 0], rho)[0]
    drift = sigmas * np.array(list(fit.parameters.values())) * -np.expm1(-np.outer(t, speeds)) / speeds
    mean = fit.measurement.parameters["shift"] + convexity + drift @ loadings.T
    both, earlier = speeds[:, None] + speeds, np.minimum.outer(t, t)[:, :, None, None]
    grown = 0.1**2 * np.eye(2) + rho * np.outer(sigmas, sigmas) * np.expm1(both * earlier) / both
    faded = np.exp(-np.outer(t, speeds))[:, None, :] * loadings
    covariance = np.einsum("smi,stij,tnj->smtn", faded, grown, faded).reshape(mean.size, -1)
    covariance += np.diag(np.tile(fit.measurement.parameters["noise"] ** 2, 30))
    seen = np.isfinite(yields[:30]).ravel()
    law = multivariate_normal(mean.ravel()[seen], covariance[np.ix_(seen, seen)])
    assert fit.log_likelihood == pytest.approx(law.logpdf(yields[:30].ravel()[seen]), abs=1e-5)


@pytest.mark.slow
def test_the_weight_of_swaptions_moves_the_fit_from_history_to_them():
    swaptions = Swaptions(expiry=[2, 5, 10], tenor=[2, 2, 5])
    implied = jaxesg.HullWhite(samples.CURVE, a=samples.HULL_WHITE["a"], sigma=0.012)
    quotes = Quotes(swaptions, price(jaxesg.Economy(implied), swaptions))
    (light, scores), (heavy, _) = (
        samples.recover_hull_white(np.random.default_rng(0), swaptions=quotes, swaption_weight=weight)
        for weight in (1.0, 1e10)
    )
    assert max(abs(score.item()) for score in scores.values()) < LARGEST_SCORE
    assert heavy.parameters["sigma"] == pytest.approx(0.012, rel=0.05)
    assert heavy.log_likelihood < light.log_likelihood
    errors = price(jaxesg.Economy(implied.with_parameters(heavy.parameters)), swaptions) - quotes.prices
    assert heavy.swaption_rmse == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-6)
    assert heavy.swaption_rmse < light.swaption_rmse / 100


def test_principal_components_find_a_level_and_a_slope():
    rng = np.random.default_rng(0)
    times, sizes = samples.irregular_times(rng), np.array([0.02, 0.01])
    shapes = np.array([[1, 1, 1, 1], [-1, -1, 1, 1]]) / 2
    moves = rng.standard_normal((len(times), 2)) * sizes * np.sqrt(np.diff(times, prepend=0))[:, None]
    yields = np.column_stack([moves.cumsum(axis=0) @ shapes, np.where(times > 15, 0.03, np.nan)])
    yields[7, 1] = np.nan
    found = principal_components(times, [1, 2, 5, 10, 30], yields)
    assert found.maturities.tolist() == [1, 2, 5, 10]
    assert abs(found.shares[0] - 0.8) < LARGEST_SCORE * found.share_errors[0]
    # Anderson's standard errors for normal draws.
    assert found.share_errors[0] == pytest.approx(2 * 0.8 * 0.2 / len(times) ** 0.5, rel=0.3)
    np.testing.assert_allclose(
        found.volatilities[:2], sizes, rtol=LARGEST_SCORE / (2 * len(times)) ** 0.5
    )
    np.testing.assert_allclose(found.loadings[:2], shapes, atol=LARGEST_SCORE / 3 / len(times) ** 0.5)


@given(st.integers(0, 1000), st.floats(-0.999, 0.999))
def test_a_correlation_matrix_is_valid_and_repeats_the_models_own(seed, rho):
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal((29, 4)) @ rng.standard_normal((4, 4))
    own = OwnDrivers(np.array([[1, rho], [rho, 1]]), rng.uniform(0.1, 1, (5, 2)), np.ones(2))
    matrix = estimate_correlation(np.arange(30), shocks, [own]).parameters["matrix"]
    assert matrix[0, 1] == pytest.approx(rho, abs=1e-10)
    assert np.linalg.eigvalsh(matrix).min() > -1e-12


def test_yields_keep_their_correlation_with_an_index_when_the_models_own_rho_differs():
    truth = np.array([[1, -0.6, 0.2], [-0.6, 1, 0.1], [0.2, 0.1, 1]])
    shocks = np.random.default_rng(0).standard_normal((500, 3)) @ np.linalg.cholesky(truth).T
    loadings = np.array([[0.9, 1.0], [0.2, 1.0]])
    own = OwnDrivers(np.array([[1, -0.9], [-0.9, 1]]), loadings, np.ones(2))
    matrix = estimate_correlation(np.arange(501), shocks, [own]).parameters["matrix"]
    for row in loadings:
        implied = row @ matrix[:2, 2] / np.sqrt(row @ matrix[:2, :2] @ row)
        assert implied == pytest.approx(np.corrcoef(shocks[:, :2] @ row, shocks[:, 2])[0, 1])


def test_a_run_file_gets_volatilities_premia_and_correlations(files):
    changes, result, economy = run_stage(files, MODELS, {"rates": YIELDS, "equity": LEVELS})
    for name, truth in {"rates": samples.G2, "equity": samples.EQUITY}.items():
        errors, values = result["models"][name]["standard_errors"], economy.models[name].parameters()
        for key, value in truth.items():
            assert abs(values[key] - value) < LARGEST_SCORE * errors[key], key
    assert changes["correlation.drivers"] == ["rates.x", "rates.y", "equity"]
    gaps = np.abs(changes["correlation.matrix"] - samples.CORRELATION)[2, :2]
    assert (gaps < LARGEST_SCORE * np.array(result["correlation"]["matrix_se"])[2, :2]).all()
    assert "256 dates from 2000-01-31 to 2021-04-30" in result["printed"]


def quoted_run(folder, history):
    """A run file with a ten-year put on the index, whose price depends on the rates too."""
    (folder / "puts.csv").write_text("type,strike,maturity,price\nput,100,10,15\n")
    quoted = {"indices.equity.spot": 100, "calibration.equity.options": "puts.csv", "history": history}
    jaxesg.Run(RunFile(folder / "any.toml", "", MODELS | quoted)).save(folder / "quoted.toml")
    return str(folder / "quoted.toml")


@pytest.mark.slow
def test_run_fits_options_under_the_rates_and_correlations_from_history(files, tmp_path):
    path = quoted_run(files, {"rates": YIELDS, "equity": LEVELS})
    results = as_json("run", path, "-o", str(tmp_path))
    written = jaxesg.Run.from_file(tmp_path / "run.toml")
    assert list(results["estimate"]["models"]) == ["rates", "equity"]
    assert written.economy.moves_with_rates("equity")
    assert (
        written.economy.indices["equity"].sigma == results["calibrate"]["equity"]["parameters"]["sigma"]
    )
    assert written.price()["equity"] == pytest.approx([15], rel=1e-6)


def test_run_meets_a_bad_history_before_it_calibrates(files, tmp_path):
    path = quoted_run(files, {"rates": YIELDS, "equity": LEVELS | {"level_column": "Open"}})
    result = invoke("run", path, "-o", str(tmp_path), status=2)
    assert "Open" in result.stderr and not result.stdout and not list(tmp_path.iterdir())


def test_calibrated_models_get_only_their_risk_premia(files):
    history = {"rates": YIELDS, "equity": LEVELS, "correlate": False}
    changes, *_ = run_stage(files, MODELS, history, calibrated={"rates", "equity"})
    premia = {"rates.lambda_x", "rates.lambda_y", "indices.equity.risk_premium"}
    assert set(changes) == premia | {"origins.rates", "origins.equity"}


def test_premia_that_a_target_sets_are_only_reported_and_wild_yields_draw_a_warning(files):
    history = {"rates": YIELDS | {"largest_volatility": 0.008}, "equity": LEVELS}
    changes, result, economy = run_stage(files, MODELS | {"premia.excess_returns.equity": 0.03}, history)
    assert "indices.equity.risk_premium" not in changes
    assert economy.indices["equity"].risk_premium == pytest.approx(0.03)
    of_yields, of_premium = result["warnings"]
    # By the true parameters, the one-year yield has a volatility of 96 bp.
    assert re.search(r"1-year yield a volatility of (8[5-9]|9\d|10\d) bp", of_yields)
    assert "since [premia] sets it" in of_premium


def test_the_files_own_correlation_follows_a_new_rho(files):
    own = {"correlation": {"drivers": ["rates.y", "rates.x"], "matrix": np.eye(2)}}
    changes, *_ = run_stage(files, MODELS | own, {"rates": YIELDS})
    assert changes["correlation.matrix"][0][1] == changes["rates.rho"]


def test_weekends_do_not_count_as_time_in_a_series_of_weekdays():
    steps = np.diff(years(np.busday_offset("2024-01-01", np.arange(262))))
    np.testing.assert_allclose(steps, 1 / 261, rtol=1e-3)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ({"equty": LEVELS}, "history.equty is not a model of this run: did you mean 'equity'"),
        ({"equity": LEVELS}, "history.equity.cash_rate is missing"),
        ({"equity": LEVELS | {"cash_rate": 2.0}}, "history.equity.cash_rate .*must lie in"),
        ({"rates": YIELDS | {"start": "2020-01-01"}}, "only 16 monthly dates"),
        ({"rates": YIELDS | {"maturities": [1, 4]}}, "cannot include 4: yields.csv has 1, 2, 3, 5"),
        ({"rates": YIELDS | {"maturities": [1, 5]}}, "more than the model's 2 factors"),
        ({"rates": YIELDS | {"swaption_weight": 1.0}}, r"needs the swaptions of \[calibration.rates"),
        ({"rates": {"yields": "yields.csv", "quoted_as": "annual"}}, "yields.csv.*unit"),
        ({"rates": {"yields": "yields.csv"}}, "quoted_as"),
        ({"equity": LEVELS | {"volatilities": "levels.csv"}}, "go together"),
        ({"equity": LEVELS | {"start": "2010-01-01", "end": "2009-01-01"}}, "before the end"),
    ],
)
def test_bad_input_is_refused_with_its_cause(files, history, message):
    with pytest.raises((InputError, ValidationError), match=message):
        run_stage(files, MODELS, history)


@pytest.mark.parametrize("sampling", ["daily", "weekly"])
def test_stoxx_history_gives_zhengs_prices_of_risk(market, sampling):
    zheng = {"model": "heston", **samples.HESTON, "kappa": 5.4144, "theta": 0.0461, "sigma": 0.7054}
    history = {"levels": "es.txt", "level_column": "SX5E", "dividend_yield": 0.0307, "cash_rate": 0.02}
    history |= {"volatilities": "vs.txt", "volatility_column": "V2TX", "volatility_unit": "percent"}
    history |= {"end": "2014-12-31", "sampling": sampling}
    models = MODELS | {"indices.equity": zheng | {"rho": -0.6411}}
    found = run_stage(market / "history", models, {"equity": history})[1]["models"]["equity"]
    kappa, error = (found["real_world"][part]["kappa"] for part in ("parameters", "standard_errors"))
    assert abs(kappa - 3.47) < error
    assert error == pytest.approx(0.64, abs=0.03)
    assert abs(found["parameters"]["lambda_s"][1] - 2.2779) < found["standard_errors"]["lambda_s"][1]
    with pytest.raises(InputError, match="volatility_unit cannot be 'decimal'"):
        run_stage(market / "history", models, {"equity": history | {"volatility_unit": "decimal"}})


@pytest.mark.slow
def test_g2_premia_from_the_ecb_curve_draw_a_warning(market):
    """The parameters are the fit to the euro swaptions of 10 June 2024."""
    rates = {"model": "g2", "a": 3.0, "sigma": 0.027568, "b": 0.028504, "eta": 0.009488, "rho": -0.8628}
    history = {"yields": "ecb_spot.xlsx", "quoted_as": "continuous", "unit": "percent"}
    keys = {"curve.flat": 0.03, "rates": rates, "history.rates": history | {"premia_only": True}}
    found = jaxesg.Run(RunFile(market / "history" / "run.toml", "", keys)).estimate()
    x, y = found.report["models"]["rates"]["parameters"].values()
    ratio = np.sqrt((x**2 + y**2 + 2 * 0.8628 * x * y) / (1 - 0.8628**2))
    assert ratio > 2.5 and any(f"Sharpe ratio of {ratio:.2f}" in text for text in found.warnings)


@pytest.mark.slow
def test_the_filter_follows_the_ecb_curve(market):
    start = {"model": "cir", "x0": [0.02] * 3, **samples.CIR}
    history = {"yields": "ecb_spot.xlsx", "quoted_as": "continuous", "unit": "percent", "shift": -0.07}
    history |= {"maturities": samples.MATURITIES.tolist()}
    result = run_stage(market / "history", MODELS | {"rates": start}, {"rates": history})[1]
    found = result["models"]
    for name, estimates in found["rates"]["parameters"].items():
        lower, upper = np.transpose(found["rates"]["intervals"][name])
        assert np.all((lower <= estimates) & (estimates <= upper) & (lower < upper)), name
    assert f"{lower[-1]:.3g} to {upper[-1]:.3g}" in result["printed"]
    rows = found["rates"]["maturities"]
    assert found["rates"]["converged"]
    assert [row["maturity"] for row in rows] == history["maturities"]
    # Zheng's table 8.5 has errors of 8 to 26 bp, on euro swap rates.
    assert max(row["rmse_bp"] for row in rows) < 26
    assert sum(found["rates"]["components"]["shares"]) > 0.97


def test_par_yields_with_gaps_become_zero_rates(market):
    history = {"yields": "yield-curve-rates-1990-2021.csv", "quoted_as": "par-semiannual"}
    section = HistorySection.model_validate({"rates": history | {"unit": "percent"}}).rates
    curves = read_curves(RunFile(market / "history" / "run.toml", "", MODELS), section)
    assert len(curves.dates) == 32 * 12
    assert np.isnan(curves.yields).any()
    # On the last day of 2021 the par yields at 6 months and 1 year were 0.19% and 0.39%.
    discount = (1 - 0.0039 / 2 / (1 + 0.0019 / 2)) / (1 + 0.0039 / 2)
    assert curves.yields[-1, curves.maturities == 1] == pytest.approx(-np.log(discount), abs=1e-12)
