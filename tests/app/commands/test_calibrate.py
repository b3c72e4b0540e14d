"""Calibration and estimation from run files, through the command line."""

import numpy as np
import pytest
from scipy import stats
from support import EXAMPLE, as_json, invoke, sets

import jaxesg

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("elsewhere")]
LIFE = ("--example", "life-2014")


def test_parity_dividends_reach_the_written_run_and_dropped_rows_are_listed(tmp_path):
    chain = (EXAMPLE / "options.csv").read_text() + "call,9000,1,0\nput,2500,1,84.6\n"
    (tmp_path / "chain.csv").write_text(chain)
    table = f"{{equity={{options='chain.csv',forwards='parity',stability=1e-6,weights={[2] * 142}}}}}"
    fit = as_json("calibrate", *LIFE, *sets(f"calibration={table}"))["equity"]
    assert fit["rmse"] == pytest.approx(4.18, abs=0.01)
    assert [(row["row"], row["reason"]) for row in fit["dropped"]] == [
        (141, "no positive price"),
        (142, "duplicate"),
    ]

    fitted = jaxesg.Run.from_file("jaxesg-output/run.toml", {"scenarios.paths": 2})
    paths, years = fitted.simulate(), np.arange(1, 6)
    paid_away = paths.total_returns["equity"][0, years] * 3146.43 / paths.prices["equity"][0, years]
    np.testing.assert_allclose(
        100 * np.log(paid_away) / years, [3.462, 3.280, 3.125, 3.051, 2.987], atol=5e-4
    )
    np.testing.assert_allclose(fitted.price()["equity"], [row["model"] for row in fit["instruments"]])


def test_fixed_parameters_and_sensitivities():
    changes = sets(
        "rates={model='hull-white',a=0.03,sigma=0.01}",
        "calibration={rates={swaptions='swaptions.csv',vol_type='black',expiries=5,tenors=5}}",
        "calibration.rates.fixed=['a']",
        "calibration.rates.sensitivities=true",
    )
    fit = as_json("calibrate", *LIFE, *changes)["rates"]
    assert fit["parameters"]["a"] == 0.03 and fit["rmse_bp"] < 1e-3
    assert {row["reason"] for row in fit["dropped"]} >= {"not among the chosen expiries"}
    # One quote, so sigma is nearly proportional to its Black price, whose elasticity is known.
    half = 0.5066 * 5**0.5 / 2
    elasticity = 2 * half * stats.norm.pdf(half) / (2 * stats.norm.cdf(half) - 1)
    assert fit["sensitivities"]["sigma"] == pytest.approx(
        [elasticity * fit["parameters"]["sigma"] / 0.5066], rel=0.002
    )


def test_a_model_without_a_formula_is_priced_and_fitted_by_simulation(tmp_path):
    (tmp_path / "puts.csv").write_text("type,strike,maturity,price\nput,100,1,6.9359\n")
    (tmp_path / "run.toml").write_text("""
        curve.flat = 0.02
        rates = { model = "cir", kappa = 0.5, theta = 0.02, sigma = 0.0001, x0 = 0.02 }
        indices.equity = { model = "black-scholes", spot = 100, sigma = 0.3 }
        correlation = { drivers = ["rates.1", "equity"], matrix = [[1, 0.3], [0.3, 1]] }
        calibration.equity.options = "puts.csv"
    """)
    priced = as_json("price", "run.toml")
    assert priced["options"][0]["model"] == pytest.approx(10.84, abs=0.4)
    assert "priced by simulation" in priced["warnings"][0]
    fit = as_json("calibrate", "run.toml")["equity"]
    # With next to no rate volatility, the quote is Black and Scholes's at 20%.
    assert fit["converged"]
    assert abs(fit["parameters"]["sigma"] - 0.2) < 4 * fit["parameters_se"]["sigma"] < 0.01


def test_run_estimates_from_history_and_writes_the_result(tmp_path):
    days = np.datetime64("1990-01-05") + 7 * np.arange(1500)
    logs = np.cumsum(np.random.default_rng(0).normal(0.0015, 0.2 * (7 / 365.25) ** 0.5, len(days)))
    rows = [f"{day},{100 * np.exp(log):.4f}" for day, log in zip(days, logs, strict=True)]
    (tmp_path / "index.csv").write_text("\n".join(["date,close", *rows]))
    (tmp_path / "run.toml").write_text("""
        curve.flat = 0.02
        rates.model = "deterministic"
        indices.equity = { model = "black-scholes", sigma = 0.5 }
        [history.equity]
        levels = "index.csv"
        level_column = "close"
        dividend_yield = 0
        cash_rate = 0.02
    """)
    found = as_json("run", "run.toml", "-o", "out")["estimate"]["models"]["equity"]
    assert abs(found["parameters"]["sigma"] - 0.2) < 4 * found["standard_errors"]["sigma"]
    (tmp_path / "index.csv").unlink()
    assert (
        jaxesg.Run.from_file("out/run.toml").economy.indices["equity"].sigma
        == found["parameters"]["sigma"]
    )
    assert "risk_premium" in invoke("estimate", "out/run.toml").stdout


def ecb_history(market, **keys):
    table = {"yields": market / "history/ecb_spot.xlsx", "quoted_as": "continuous", "unit": "percent"}
    return {"history.rates": table | {"end": "2014-12-31"} | keys}


def test_premia_that_contradict_the_history_are_not_adopted(example, market):
    fitted = example.changed(ecb_history(market)).calibrate(skipped=["equity"]).run
    estimation = fitted.estimate(calibrated=["rates"])
    assert any("do not average zero" in warning for warning in estimation.report["warnings"])
    assert any("below zero" in warning for warning in estimation.report["warnings"])
    np.testing.assert_array_equal(estimation.run.economy.rates.lambda1, example.economy.rates.lambda1)


def test_after_a_joint_fit_an_indexs_premia_belong_to_its_calibrated_parameters(example, market):
    files = {"levels": market / "history/es.txt", "volatilities": market / "history/vs.txt"}
    columns = {"level_column": "SX5E", "volatility_column": "V2TX", "volatility_unit": "percent"}
    changes = ecb_history(market, maturities=[1, 5, 10], swaption_weight=1e6) | {
        "history.equity": files
        | columns
        | {"dividend_yield": 0.03, "start": "2005-01-01", "end": "2014-12-31"},
        "rates": {"model": "hull-white", "a": 0.05, "sigma": 0.007},
        "indices.equity.kappa": 8.0,
    }
    example.changed(changes | dict.fromkeys(["scenarios", "insurer", "capital"])).save("joint.toml")
    results = as_json("run", "joint.toml")
    models, kappa = results["estimate"]["models"], results["calibrate"]["equity"]["parameters"]["kappa"]
    assert list(results["calibrate"]) == ["equity"] and models["rates"]["swaption_rmse"] > 0
    assert abs(kappa - 8) > 0.01
    real_world = (
        jaxesg.Run.from_file("jaxesg-output/run.toml").economy.indices["equity"].process("real-world")
    )
    assert real_world.kappa == pytest.approx(models["equity"]["real_world"]["parameters"]["kappa"])
