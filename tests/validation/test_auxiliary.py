"""Repricing of instruments that expire between or after the dates of a set."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from jaxesg import (
    BlackScholes,
    DeterministicRates,
    Economy,
    FlatCurve,
    HullWhite,
    IndexOptions,
    Settings,
    Swaptions,
    simulate,
    validate,
)
from jaxesg.validation.auxiliary import AuxiliaryPaths

CURVE = FlatCurve(0.02)
LOGNORMAL = Economy(DeterministicRates(CURVE), {"equity": BlackScholes(spot=100.0, sigma=0.2)})
EXPIRIES = np.array([3 / 365, 0.1234567, 1.0, 2.5])
CALLS = IndexOptions("equity", expiry=EXPIRIES, strike=100.0, call=True)
SETTINGS = Settings(paths=4000, years=2)


def test_any_expiry_gets_the_black_scholes_price():
    up, down = ((0.02 + sign * 0.02) * np.sqrt(EXPIRIES) / 0.2 for sign in (1, -1))
    exact = 100 * (stats.norm.cdf(up) - np.exp(-0.02 * EXPIRIES) * stats.norm.cdf(down))
    value, se = AuxiliaryPaths(LOGNORMAL, [CALLS], SETTINGS).prices()
    assert np.all(np.abs(value - exact) < 4 * se) and np.all(se < 0.03 * exact)


def test_a_path_does_not_depend_on_the_chunks():
    paths = AuxiliaryPaths(LOGNORMAL, [CALLS], SETTINGS)
    np.testing.assert_array_equal(paths.exercise_values(0, 600)[0][7:], paths.exercise_values(7, 593)[0])


def test_the_result_says_which_paths_priced_each_and_the_scenarios_stay():
    scenarios = simulate(LOGNORMAL, SETTINGS)
    found = validate(LOGNORMAL, SETTINGS, [CALLS])
    checks = {check.time: check for check in found.checks if check.family == "options"}
    assert found.passed and len(found.skipped) == 1 and sorted(checks) == EXPIRIES.tolist()
    assert found.auxiliary == tuple(check.name for time, check in checks.items() if time != 1)
    payoffs = scenarios.deflator[:, 1] * np.maximum(scenarios.prices["equity"][:, 1] - 100, 0)
    assert checks[1].simulated == pytest.approx(payoffs.mean())


def test_a_given_set_gets_no_credit_for_what_fresh_paths_priced():
    found = validate(LOGNORMAL, simulate(LOGNORMAL, SETTINGS), [CALLS])
    assert "left to auxiliary paths" in found.skipped[0] and found.auxiliary[0] in found.skipped[0]


@pytest.mark.slow
def test_payoffs_that_are_too_dispersed_are_named_and_not_judged():
    """Without mean reversion, the deflated 30-year bond of year 30 has a log variance of 9."""
    economy = Economy(HullWhite(CURVE, a=0.0, sigma=0.012))
    swaptions = Swaptions(
        expiry=[30, 30, 50], tenor=30, payer=[True, False, True], strike=[0.02, 0.021, 0.02]
    )
    found = validate(economy, SETTINGS, [swaptions])
    assert found.passed and found.auxiliary == (swaptions.labels[0],)
    assert found.skipped[0].endswith(f"too dispersed to test: {', '.join(swaptions.labels[1:])}")


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["risk-neutral", "real-world"])
def test_swaptions_past_the_horizon_or_without_their_bonds(measure):
    economy = Economy(HullWhite(CURVE, a=0.05, sigma=0.008, lambda_r=-0.2))
    scenarios = simulate(economy, replace(SETTINGS, measure=measure))
    found = validate(economy, scenarios, [Swaptions(expiry=[1 / 12, 1, 20], tenor=[2, 10, 5])])
    checks = [check for check in found.checks if check.family == "swaptions"]
    assert found.passed and len(found.auxiliary) == len(checks) == 3
    assert all(check.se < 0.03 * check.expected for check in checks)
