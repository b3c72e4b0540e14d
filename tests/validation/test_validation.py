from dataclasses import replace

import equinox as eqx
import jax
import numpy as np
import pytest
from drifting import ASSETS, with_drift
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import EXAMPLE

from jaxesg import (
    DeterministicRates,
    Economy,
    IndexOptions,
    InputError,
    Run,
    Settings,
    Swaptions,
    simulate,
    validate,
)
from jaxesg.io.market_data import Selection, read_swaptions
from jaxesg.risk.estimate import Moments
from jaxesg.simulation.rescaling import adjust_deflator
from jaxesg.validation.scores import MultiplierBootstrap, critical_score, mean_at_score, scores

SETTINGS = Settings(paths=10_000, terms=range(1, 11), seed=1)
RETURNS = "yearly returns"
YEARS = np.arange(11)
INSTRUMENTS = [
    Swaptions(expiry=[2, 5, 10], tenor=[5, 10, 2]),
    IndexOptions("equity", expiry=[1, 3, 5], strike=[2500, 3100, 3800], call=False),
]


@pytest.fixture(scope="module")
def scenarios(economy):
    return simulate(economy, SETTINGS)


def failing(validation):
    assert validation.passed == all(check.passed for check in validation.checks)
    return {check.family for check in validation.checks if not check.passed}


@pytest.mark.slow
def test_the_example_passes_every_family_and_names_its_auxiliary_paths(example):
    validation = example.validate()
    assert validation.passed
    families = {check.family for check in validation.checks}
    assert families == {"deflator", "bonds", "bond indices", "indices", RETURNS, "swaptions", "options"}
    assert "20y x 10y" in validation.auxiliary and "20y x 10y" in validation.skipped[0]
    assert ["were not fitted" in text for text in validation.warnings] == [True, True]
    assert 0 < validation.max_error < 0.03


@pytest.mark.slow
def test_a_set_in_memory_gives_the_same_tests_as_its_settings(economy, scenarios):
    held, streamed = (validate(economy, source, INSTRUMENTS) for source in (scenarios, SETTINGS))
    assert held.passed
    assert [c.name for c in held.checks] == [c.name for c in streamed.checks]
    np.testing.assert_allclose(*([c.score for c in v.checks] for v in (held, streamed)), atol=1e-6)
    deflator = next(c for c in held.checks if (c.name, c.time) == ("deflator", 10))
    pairs = scenarios.deflator[:, 10].reshape(-1, 2).mean(axis=1) / float(
        economy.rates.curve.discount(10)
    )
    assert (deflator.simulated, deflator.se) == pytest.approx((pairs.mean(), stats.sem(pairs)))


@pytest.mark.parametrize(
    ("part", "spoil", "families"),
    [
        (lambda s: s.deflator, np.exp(-0.0002 * YEARS), {"deflator", "bonds", "bond indices", RETURNS}),
        (
            lambda s: s.bonds,
            np.exp(0.0002 * np.outer(YEARS > 0, YEARS[1:])),
            {"bonds", "bond indices", RETURNS},
        ),
        (lambda s: s.total_returns["equity"], np.exp(-0.01 * YEARS), {"indices", RETURNS}),
        (lambda s: s.prices["equity"], np.exp(0.0307 * YEARS), {"indices", "options", RETURNS}),
    ],
    ids=["deflator drifts 2 bp", "yields 2 bp low", "total return 1% low", "dividends forgotten"],
)
def test_a_spoilt_series_fails_its_own_tests(economy, scenarios, part, spoil, families):
    spoilt = eqx.tree_at(part, scenarios, part(scenarios) * spoil)
    assert failing(validate(economy, spoilt, INSTRUMENTS)) == families


def test_bonds_that_are_wrong_today_fail_without_any_sampling_error(economy, scenarios):
    bonds = scenarios.bonds.copy()
    bonds[:, 0, -1] *= 1 + 1e-6
    assert failing(validate(economy, eqx.tree_at(lambda s: s.bonds, scenarios, bonds))) == {"bonds"}


@pytest.mark.parametrize(
    ("change", "family"),
    [({"rates.sigma": [0.027, 0.04, 0.062]}, "swaptions"), ({"equity.theta": 0.04}, "options")],
)
def test_wrong_volatility_passes_the_martingale_tests_and_fails_repricing(economy, change, family):
    wrong = simulate(economy.with_parameters(change), SETTINGS)
    assert failing(validate(economy, wrong, INSTRUMENTS)) == {family}


def test_real_world_paths_pass_with_their_deflator_and_fail_with_the_bank_account(economy):
    real = simulate(economy, replace(SETTINGS, measure="real-world", steps_per_year=24))
    validation = validate(economy, real, INSTRUMENTS)
    assert validation.passed
    assert "too dispersed" in validation.skipped[0]
    discounted = eqx.tree_at(lambda s: s.deflator, real, 1 / real.cash)
    assert {"deflator", "indices"} <= failing(validate(economy, discounted))


@pytest.mark.slow
def test_correct_sets_fail_about_as_often_as_stated(economy):
    small = replace(SETTINGS, paths=2000)
    verdicts = [
        validate(economy, replace(small, seed=n), INSTRUMENTS, significance=0.2) for n in range(100)
    ]
    low, high = stats.binom.interval(0.998, 100, 0.2)
    assert low <= sum(not verdict.passed for verdict in verdicts) <= high
    assert all(v.passed == (v.p_value > 0.2) for v in verdicts if abs(v.p_value - 0.2) > 0.001)


def test_the_limit_counts_copies_of_a_test_once_and_ignores_chunks():
    independent = np.random.default_rng(1).standard_normal((3000, 20))
    copied = np.repeat(independent, 30, axis=1)
    whole, chunked = MultiplierBootstrap(copied[0]), MultiplierBootstrap(copied[0])
    whole.add(copied)
    for chunk in np.array_split(copied, 7):
        chunked.add(chunk)
    limit, p_value = whole.limit(np.arange(600), 0.05, 3.0)
    assert (limit, p_value) == chunked.limit(np.arange(600), 0.05, 3.0)
    exact = 1 - (1 - 2 * stats.t.sf([limit, 3.0], 2999)) ** 20
    np.testing.assert_allclose([0.05, p_value], exact, atol=4 * (0.05 / 5000) ** 0.5)
    assert whole.limit(np.arange(600), 1e-6, 3.0)[0] == critical_score(1e-6, 600, 3000)


@given(st.floats(-6, 6).filter(lambda score: abs(score) > 0.2), st.floats(0, 0.3), st.floats(0, 0.1))
def test_a_mean_on_the_edge_of_its_band_has_the_critical_score(score, least_skew, allowance):
    moments = Moments.of(np.random.default_rng(0).exponential(size=(100, 1)))
    terms = np.ones(1), np.full(1, allowance), np.full(1, least_skew)
    on_the_edge = replace(moments, mean=mean_at_score(score, moments, *terms, np.zeros(1, bool)))
    assert scores(on_the_edge, *terms) == pytest.approx(score)


def test_a_rescaled_set_is_recognised(economy, scenarios):
    validation = validate(economy, adjust_deflator(economy, scenarios))
    assert validation.passed and "deflator has been rescaled" in validation.skipped[0]


def test_fans_are_the_percentiles_of_the_scenarios(economy, scenarios):
    fans = {fan.name: fan for fan in validate(economy, SETTINGS, INSTRUMENTS).fans}
    assert list(fans) == ["deflator", "short_rate", "yield_10", "equity", "equity_tr"]
    yields = np.percentile(-np.log(scenarios.bonds[..., -1]) / 10, fans["yield_10"].percentiles, axis=0)
    np.testing.assert_allclose(fans["yield_10"].values, yields, atol=1e-8)


@pytest.mark.slow
def test_volatilities_agree_with_the_quotes_and_with_each_other(example):
    rows = example.validate().volatilities
    swaptions = [row for row in rows if row.family == "swaptions"]
    quoted = read_swaptions(EXAMPLE / "swaptions.csv", "black", Selection())
    market = dict(zip(quoted.swaptions.labels, quoted.volatilities, strict=True))
    assert [row.market for row in swaptions] == pytest.approx([market[row.name] for row in swaptions])
    assert all(row.simulated is not None for row in swaptions)
    assert len(rows) - len(swaptions) == 140
    for row in rows:
        assert row.simulated is None or abs(row.simulated - row.model) < 4 * row.simulated_se


@pytest.mark.slow
def test_the_full_economy_passes_and_fails_with_20_bp_in_any_asset():
    run = Run.example("full-economy")
    scenarios = run.simulate()
    validation = validate(run.economy, scenarios)
    assert validation.passed and validation.paths == 5000
    assert {"inflation", "credit"} < {check.family for check in validation.checks}
    assert max(row.detectable for row in validation.drifts) < 0.002
    assert len(validation.correlations) == 36
    for row in validation.correlations:
        assert abs(row.realised - row.target) < 4 * row.realised_se, row
    fewer = jax.tree.map(lambda leaf: leaf[:2000], scenarios)
    for n, asset in enumerate(ASSETS):
        assert not validate(run.economy, with_drift(fewer, asset, 0.002 * (-1) ** n)).passed, asset


def test_critical_score():
    assert critical_score(0.05, 1, 10**7) == pytest.approx(1.95996, abs=1e-5)
    assert critical_score(0.05, 100, 10**7) == pytest.approx(
        stats.norm.isf((1 - 0.95**0.01) / 2), abs=1e-5
    )


def test_scores_of_skewed_samples_have_the_normal_lower_tail():
    moments = Moments.of(np.random.default_rng(0).exponential(size=(100, 100_000)))
    plain = np.mean((moments.mean - 1) / moments.se < -2.576)
    corrected = np.mean(scores(moments, np.ones(100_000), np.zeros(100_000)) < -2.576)
    assert plain > 0.012
    assert corrected == pytest.approx(0.005, abs=0.002)


@pytest.mark.slow
def test_certain_rates_worthless_options_and_odd_counts_pass(economy):
    certain = Economy(DeterministicRates(economy.rates.curve), economy.indices)
    remote = IndexOptions("equity", expiry=1, strike=[300, 6500], call=[False, True])
    assert validate(certain, Settings(paths=2049, outputs_per_year=4), [INSTRUMENTS[0], remote]).passed


def test_refusals(economy, scenarios):
    underflowed = replace(scenarios, settings=replace(SETTINGS, measure="real-world"))
    with pytest.raises(InputError, match="too dispersed to test at any date"):
        validate(economy, replace(underflowed, deflator=scenarios.deflator * (YEARS == 0)))
    with pytest.raises(InputError, match="paths must be at least 100"):
        validate(economy, Settings(paths=20))
    with pytest.raises(InputError, match="not finite"):
        validate(economy, eqx.tree_at(lambda s: s.cash, scenarios, scenarios.cash * np.nan))
