"""Risk premia from targets, against closed forms and simulation; and the warnings about premia."""

import re
from pathlib import Path

import numpy as np
import pytest
from own_models import SchoebelZhu, Vasicek
from support import assert_mean

import jaxesg
from jaxesg import CIR, G2, BlackScholes, Correlation, Economy, Heston, HullWhite, InputError
from jaxesg.app.runfile.file import RunFile
from jaxesg.models.premia import premia_warnings, with_target_premia

CURVE = jaxesg.FlatCurve(0.02)
CERTAIN = jaxesg.DeterministicRates(CURVE)
RATES = {
    "hull-white": HullWhite(CURVE, a=0.05, sigma=0.01),
    "g2": G2(CURVE, a=3.0, sigma=0.027, b=0.03, eta=0.009, rho=-0.85),
    "cir": CIR(CURVE, kappa=[0.05, 0.8], theta=[0.04, 0.02], sigma=[0.04, 0.07], x0=[0.03, 0.0]),
}
HESTON = {"spot": 1.0, "v0": 0.02, "kappa": 2.0, "theta": 0.04, "sigma": 0.35, "rho": -0.6}
RUN = {
    "curve.flat": 0.02,
    "rates": {"model": "hull-white", "a": 0.05, "sigma": 0.01},
    "indices.equity": {"model": "black-scholes", "sigma": 0.2},
}


def run(changes):
    return jaxesg.Run(RunFile(Path("run.toml"), "", RUN | changes))


def warnings_of(run):
    return run.file.spec.premia_warnings(run.economy)


def hull_white_mean(price, year):
    """Brigo and Mercurio (2006), equations 3.36 and 3.37, with the real-world drift."""
    reach = 0.01 * -np.expm1(-0.05 * year) / 0.05
    return 0.02 + reach**2 / 2 + price * reach


def test_targets_in_a_run_file_give_the_premia_of_the_closed_forms():
    economy = run(
        {"premia": {"long_run_rate": 0.01, "year": 40, "excess_returns": {"equity": 0.04}}}
    ).economy
    assert hull_white_mean(economy.rates.lambda_r, 40) == pytest.approx(0.01, abs=1e-5)
    assert economy.indices["equity"].risk_premium == pytest.approx(0.04, abs=1e-9)


def test_heston_keeps_its_variance_premium_and_offsets_it():
    economy = Economy(CERTAIN, {"equity": Heston(**HESTON, lambda_v=[0.0, 0.5], lambda_s=[0.0, 3.0])})
    index = with_target_premia(economy, excess_returns={"equity": 0.04}).indices["equity"]
    assert index.lambda_v.tolist() == [0.0, 0.5]
    assert np.asarray(index.lambda_s) == pytest.approx([0.04, 0.6 * 0.5 / 0.35], abs=1e-6)


def test_g2_gets_the_least_sharpe_ratio_that_meets_its_target():
    rates = with_target_premia(Economy(RATES["g2"]), long_run_rate=0.02).rates
    # By Lagrange's condition the prices of risk are proportional to correlation x reach.
    reach = np.array([0.027 / 3, 0.009 * -np.expm1(-0.03 * 30) / 0.03])
    best = np.array([[1, -0.85], [-0.85, 1]]) @ reach
    assert rates.lambda_x / rates.lambda_y == pytest.approx(best[0] / best[1], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "target"), [("hull-white", 0.045), ("g2", 0.01), ("cir", 0.01), ("cir", 0.06)]
)
def test_simulated_real_world_means_meet_the_targets(rates, target):
    indices = {"equity": Heston(**HESTON, lambda_v=[0.0, 0.5]), "property": BlackScholes(sigma=0.1)}
    driver = RATES[rates].driver_labels("rates")[0]
    correlation = Correlation([driver, "property"], [[1, 0.3], [0.3, 1]])
    returns = {"equity": 0.045, "property": 0.02}
    economy = with_target_premia(
        Economy(RATES[rates], indices, correlation),
        long_run_rate=target,
        excess_returns=returns,
        year=20,
    )
    settings = jaxesg.Settings(paths=20_000, years=20, measure="real-world", sampler="pseudo", seed=1)
    market = jaxesg.simulate(economy, settings)
    assert_mean(market.short_rate[:, 20], target)
    for name, excess in returns.items():
        dates = np.array([1, 5, 20])
        assert_mean((market.total_returns[name] / market.cash)[:, dates], np.exp(excess * dates))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"premia.long_run_rate": 3}, "premia.long_run_rate must lie in"),
        (
            {"premia.long_run_rate": 0.03, "rates.lambda_r": 0.0},
            "rates.lambda_r cannot be given, since [premia]",
        ),
        ({"premia.long_run_rate": 0.03, "rates.sigma": 0.0}, "mean short rate in year 30 is 2.00%"),
        ({"premia.long_run_rate": 0.03, "rates": {"model": "deterministic"}}, "has no risk premia"),
        ({"premia.excess_returns.equty": 0.04}, "did you mean 'equity'"),
        ({"premia.excess_returns.equity": 0.04, "indices.equity.sigma": 0.0}, "needs risk of its own"),
        ({"premia.largest_sharpe_ratio": 0}, "premia.largest_sharpe_ratio must be greater than 0"),
        (
            {
                "premia.long_run_rate": 0.03,
                "equilibrium": {"weights": {"equity": 1}, "market_premium": 0.04},
            },
            "cannot go with [equilibrium]",
        ),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        _ = run(changes).economy


def test_cir_cannot_fall_below_its_shift():
    with pytest.raises(InputError, match="out of this model's reach"):
        with_target_premia(Economy(RATES["cir"]), long_run_rate=-0.1)


@pytest.mark.parametrize(
    ("changes", "figure", "looser"),
    [
        (
            {"rates.lambda_r": -0.5},
            f"{hull_white_mean(-0.5, 30):.1%} in year 30",
            {"largest_rate_gap": 0.1},
        ),
        ({"rates.lambda_r": -1.5, "rates.a": 2.0}, "Sharpe ratio of 1.50", {"largest_sharpe_ratio": 2}),
        ({"indices.equity.risk_premium": 0.2}, "20.0% a year", {"highest_excess_return": 0.2}),
        ({"indices.equity.risk_premium": -0.04}, "-4.0% a year", {"lowest_excess_return": -0.05}),
    ],
)
def test_an_implausible_premium_draws_a_warning_until_its_limit_is_moved(changes, figure, looser):
    (sentence,) = warnings_of(run(changes))
    assert figure in sentence and "in [premia]" in sentence
    assert not warnings_of(run(changes | {"premia": looser}))


def test_advice_on_a_target_does_not_ask_for_one():
    (sentence,) = warnings_of(run({"premia.long_run_rate": 0.1}))
    assert "10.0% in year 30" in sentence and "long_run_rate" not in sentence


def test_sharpe_ratios_of_models_with_several_drivers():
    g2 = RATES["g2"].with_parameters({"lambda_x": -1.28, "lambda_y": 0.0})
    heston = Heston(**HESTON | {"v0": 0.04}, lambda_s=[0.32, 0.0])
    of_rates, of_index = premia_warnings(Economy(g2, {"equity": heston}))
    assert f"of rates imply a Sharpe ratio of {1.28 / np.sqrt(1 - 0.85**2):.2f}" in of_rates
    assert (
        f"of equity imply a Sharpe ratio of {0.32 / 0.8 / 0.2:.2f}" in of_index and "32.0%" in of_index
    )


def test_a_users_own_models_are_checked_and_take_targets():
    class Targeted(Vasicek):
        premia = ("risk_price",)

    index = SchoebelZhu(v0=0.1, kappa=1.0, theta=0.1, eta=0.1, rho=-0.5, sharpe_ratio=1.4)
    economy = Economy(Targeted(CURVE, kappa=0.05, sigma=0.01), {"equity": index})
    economy = with_target_premia(economy, long_run_rate=0.1)
    assert hull_white_mean(economy.rates.risk_price, 30) == pytest.approx(0.1, abs=2e-5)
    of_rates, of_index = premia_warnings(economy)
    assert "10.0% in year 30" in of_rates and "Sharpe ratio of 1.40" in of_index


def test_modest_premia_on_nearly_the_same_risk_are_nearly_an_arbitrage():
    indices = {"one": BlackScholes(sigma=0.2, risk_premium=0.06), "other": BlackScholes(sigma=0.2)}
    assert not premia_warnings(Economy(CERTAIN, indices))
    twins = Correlation(["one", "other"], [[1, 0.99], [0.99, 1]])
    (sentence,) = premia_warnings(Economy(CERTAIN, indices, twins))
    assert f"Sharpe ratio of {0.3 / np.sqrt(1 - 0.99**2):.2f}" in sentence


@pytest.mark.slow
def test_a_whole_economy_and_inflation_are_checked_too():
    (sentence,) = warnings_of(jaxesg.Run.example("dsa", {"economy.x0": 0.28, "economy.xi": 0.28}))
    assert f"Sharpe ratio of {np.hypot(2, 0.25):.2f}" in sentence and "28.0%" in sentence
    (sentence,) = warnings_of(jaxesg.Run.example("full-economy", {"inflation.lambda_r": 2.0}))
    assert f"of inflation imply a Sharpe ratio of {2 / np.sqrt(0.99):.2f}" in sentence


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dsa", "five-factor", "full-economy", "hull-white", "life-2014"])
def test_the_examples_are_plausible(name):
    assert warnings_of(jaxesg.Run.example(name)) == []
