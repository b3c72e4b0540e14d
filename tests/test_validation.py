from dataclasses import replace

import equinox as eqx
import numpy as np
import pytest
from scipy import stats

from jaxesg import (
    DeterministicRates,
    Economy,
    IndexOptions,
    InputError,
    Settings,
    Swaptions,
    simulate,
    validate,
)
from jaxesg.risk.estimate import Moments
from jaxesg.validation.verdict import critical_score, scores

SETTINGS = Settings(paths=10_000, terms=range(1, 11), seed=1)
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


def test_the_example_passes_every_family_and_names_what_it_skips(example):
    validation = example.validate()
    assert validation.passed
    families = {check.family for check in validation.checks}
    assert families == {"deflator", "bonds", "bond indices", "indices", "swaptions", "options"}
    assert "20y x 10y" in validation.skipped[0]
    assert 0 < validation.max_error < 0.03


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
        (lambda s: s.deflator, np.exp(-0.0002 * YEARS), {"deflator", "bonds", "bond indices"}),
        (lambda s: s.bonds, np.exp(0.0002 * np.outer(YEARS > 0, YEARS[1:])), {"bonds", "bond indices"}),
        (lambda s: s.total_returns["equity"], np.exp(-0.01 * YEARS), {"indices"}),
        (lambda s: s.prices["equity"], np.exp(0.0307 * YEARS), {"indices", "options"}),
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


def test_correct_sets_fail_no_more_often_than_stated(economy):
    small = replace(SETTINGS, paths=2000)
    verdicts = [
        validate(economy, replace(small, seed=n), INSTRUMENTS, significance=0.05) for n in range(100)
    ]
    assert sum(not verdict.passed for verdict in verdicts) <= stats.binom.ppf(0.999, 100, 0.05)
    # Judged one at a time at 5%, most of the same sets would have failed.
    assert sum(max(abs(c.score) for c in verdict.checks) > 1.96 for verdict in verdicts) > 50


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
