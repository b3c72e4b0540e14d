"""The other papers' models from run files, through the command line."""

import numpy as np
import pandas as pd
import pytest
from support import as_json, invoke, sets

import jaxesg

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("elsewhere")]


def test_g2_with_the_adjusted_deflator_beside_the_unadjusted():
    changes = sets("scenarios.adjust_deflator=true", "scenarios.chunk=256")
    results = as_json("run", "--example", "g2", *changes)
    assert results["validate"]["passed"]
    table = pd.read_parquet(results["simulate"]["file"])
    means, curve = table.groupby("time").mean(), np.exp(-0.02 * np.arange(41))
    np.testing.assert_allclose(means.deflator, curve, rtol=1e-12)
    run = jaxesg.Run.example("g2")
    plain = run.simulate()
    np.testing.assert_allclose(table.deflator_unadjusted, plain.deflator.ravel(), rtol=1e-12)
    np.testing.assert_allclose(
        table.deflator, jaxesg.adjust_deflator(run.economy, plain).deflator.ravel()
    )
    for key, deflator in (
        ("max_error", table.deflator_unadjusted),
        ("max_error_adjusted", table.deflator),
    ):
        longest = (deflator * table.zcb_30).groupby(table.time).mean() / curve / np.exp(-0.6)
        assert 0 < np.abs(longest - 1).max() <= results["validate"][key] + 1e-12 < 0.1


def test_hull_white_with_equilibrium_premia():
    results = as_json("run", "--example", "hull-white")
    assert results["validate"]["passed"] and not results["validate"]["skipped"]
    rows = {row["index"]: row for row in results["moments"]["indices"]}
    weights = {"long_bond": 0.4, "equity": 0.5, "small_caps": 0.1}
    assert sum(w * rows[name]["risk_premium"] for name, w in weights.items()) == pytest.approx(0.025)
    final = pd.read_parquet(results["simulate"]["file"]).query("time == 20")
    for name, row in rows.items():
        assert abs(final[f"{name}_tr"].mean() - row["mean"]) < 4 * np.sqrt(row["variance"] / 10_000)
        assert row["paths"] == np.ceil(1.959963985**2 * row["variance"] / 0.01**2)
    assert "real_return" in invoke("moments", "--example", "hull-white").stdout


def test_the_danish_model_and_its_saver():
    results = as_json("run", "--example", "dsa")
    assert results["validate"]["passed"]
    first_year = pd.read_parquet(results["simulate"]["file"]).query("time == 1")
    assert abs(first_year.equity.mean() - 106.9719505679) < 4 * first_year.equity.sem()
    assert as_json("curve", "--example", "dsa")["discount"][4] == pytest.approx(0.841002938692)

    small = sets("scenarios.paths=2000", "pension.sensitivities={sigma_s=[0.2]}")
    saver = as_json("pension", "--example", "pension", *small)
    assert abs(saver["mean"] - 7_452_172) < 4 * saver["mean_se"]
    assert saver["sensitivities"][0]["value_at_risk"] > saver["value_at_risk"]
    assert "sigma_s = 0.2" in invoke("pension", "--example", "pension", *small).stdout


def test_perfect_correlation_gives_finite_paths_and_one_warning():
    result = invoke("simulate", "--example", "dsa", *sets("economy.rho=-1", "scenarios.paths=100"))
    assert result.stderr.startswith("warning: the risk premia allow") and result.stderr.count("\n") == 1
    assert np.isfinite(pd.read_parquet("jaxesg-output/scenarios.parquet").to_numpy()).all()


def test_the_five_factor_claims():
    euler = sets("scenarios.scheme=euler")
    results = as_json("run", "--example", "five-factor", *euler)
    assert results["validate"]["passed"]
    assert abs(results["claims"]["put"] - 0.941949) < 4 * results["claims"]["put_se"]
    assert "default_intensity" in pd.read_parquet(results["simulate"]["file"])
    assert "0.970957" in invoke("claims", "--example", "five-factor", *euler).stdout


def test_convergence_needs_no_file_and_takes_one(tmp_path):
    quick = sets("convergence.schemes=['euler']", "convergence.paths=20000", "convergence.levels=4")
    standard = as_json("convergence", *quick, *sets("convergence.models=['gbm']"))
    (row,) = standard["orders"]
    assert (row["model"], row["scheme"]) == ("gbm", "euler")
    assert row["strong"] == pytest.approx(0.5, abs=0.15)
    assert [(tmp_path / name).read_bytes()[:4] for name in standard["pictures"]] == [b"\x89PNG"] * 2
    assert "g2" in invoke("convergence", "--example", "g2", *quick).stdout


def test_hull_white_calibrates_to_the_swaptions_of_the_life_example(example):
    run = example.changed(
        {"rates": {"model": "hull-white", "a": 0.1, "sigma": 0.01}, "calibration.equity": None}
    )
    before = np.sqrt(np.mean((run.price()["rates"] - run.quotes["rates"].prices) ** 2))
    fit = run.calibrate().fits["rates"]
    assert fit.converged and fit.rmse < before / 2


@pytest.mark.parametrize(
    ("command", "example", "change", "message"),
    [
        ("run", "g2", "rates.rho=1.01", "rates.rho must lie in [-1, 1]"),
        ("run", "g2", "rates.sigma=2.6", "rates.sigma must lie in [0, 0.3]"),
        ("run", "g2", "rates.model=hull_white", "did you mean 'hull-white'?"),
        ("run", "g2", "scenarios.scheme=qe", "scenarios.scheme cannot be 'qe'"),
        ("moments", "g2", "seed=1", "[indices] is missing"),
        ("moments", "life-2014", "seed=1", "needs black-scholes indices"),
        ("claims", "dsa", "claims.maturity=1", 'model = "five-factor"'),
        ("run", "dsa", "curve.flat=0.02", "curve has no meaning for 'dsa'"),
        ("run", "dsa", "economy.sigma_r=-0.01", "economy.sigma_r must lie in"),
        ("run", "hull-white", "rates.lambda_r=-0.1", "rates.lambda_r cannot be given"),
        ("run", "hull-white", "equilibrium.weights={equty=1}", "did you mean 'equity'?"),
        (
            "run",
            "hull-white",
            "correlation={drivers=['rates','equity','small_caps'],matrix=[[1,0.9,-0.9],[0.9,1,0.9],[-0.9,0.9,1]]}",
            "nearest valid matrix is [[1.0, 0.5, -0.5], [0.5, 1.0, 0.5], [-0.5, 0.5, 1.0]]",
        ),
        ("curve", "convergence", "seed=1", "[curve] is missing"),
    ],
)
def test_bad_input(command, example, change, message):
    stderr = invoke(command, "--example", example, "--set", change, status=2).stderr
    assert message in stderr and stderr.count("\n") == 1
