"""The adaptive, multilevel, jackknife and budget estimators, on books whose SCR is known."""

import json
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_estimate, assert_mean
from unit_linked import ECONOMY, PREMIUM, RATE, VOLATILITY

import jaxesg
from jaxesg import Estimate, InputError, Nested, Settings, scr
from jaxesg.capital.adaptive import Adaptive
from jaxesg.capital.horizon import Horizon
from jaxesg.capital.importance import UNSHIFTED_SHARE, Mixture, fit_mixture
from jaxesg.capital.mlmc import Multilevel
from jaxesg.capital.sequential import allocate
from jaxesg.insurance.liability import AbstractLiability, CashFlows
from jaxesg.risk.quantile import Distribution, quantile

SETTINGS = Settings(sampler="pseudo", steps_per_year=1)
DISCOUNT, Z = np.exp(-RATE), stats.norm.ppf(0.005)


class Bet(AbstractLiability):
    """Worth level + slope x + curve x^2 in a year, where x is standard normal in the real world.

    It loses 10 more if 0 < x < `trap`. One inner path sees normal noise of deviation `noise`.
    """

    level: float = 0.0
    slope: float = 1.0
    curve: float = 0.0
    trap: float = 0.0
    noise: float = 1.0
    years, terms, assets, reserves = 2, (), 0.0, 0.0

    def start(self, market):
        return jnp.ones(())

    def step(self, before, year, market):
        index = market.total_returns["equity"]
        normal = (jnp.log(index / before) - RATE + VOLATILITY**2 / 2) / VOLATILITY
        x = normal - PREMIUM / VOLATILITY
        worth = self.level + self.slope * x + self.curve * x**2 - 10 * ((x > 0) & (x < self.trap))
        paid = jnp.where(year == 1, worth, self.noise * normal / DISCOUNT)
        return index, CashFlows(paid, *jnp.zeros(4))


# Under the risk-neutral measure x has a mean of -PREMIUM / VOLATILITY.
LINEAR_SCR = DISCOUNT * (-PREMIUM / VOLATILITY - Z)


def run(method, seed=0, **terms):
    return scr(ECONOMY, Bet(**terms), replace(SETTINGS, seed=seed), method)


def assert_quantile(capital, exact):
    corrected = capital.quantile.value + capital.inner_bias / DISCOUNT
    assert_estimate(Estimate(corrected, capital.quantile.se), exact)


def assert_honest(values, errors):
    """The standard errors match the spread over seeds."""
    low, high = np.sqrt(stats.chi2.ppf([0.0005, 0.9995], len(values) - 1) / (len(values) - 1))
    assert low < np.std(values, ddof=1) / np.sqrt(np.mean(np.square(errors))) < high


@pytest.fixture
def horizon():
    return Horizon(ECONOMY, Bet(), SETTINGS, 64, Estimate(0.0, 0.0))


def test_adaptive_reaches_its_tolerance_with_an_honest_error():
    runs = [run(Adaptive(outer=2000, tolerance=0.02), seed) for seed in range(40)]
    values, errors = np.array([(r.scr.value - r.inner_bias, r.scr.se) for r in runs]).T
    assert_mean(values, LINEAR_SCR)
    assert_honest(values, errors)
    assert all(r.scr.se <= 0.02 * r.scr.value and not r.warnings for r in runs)


def test_adaptive_describes_the_whole_distribution_and_its_tail():
    capital = run(Adaptive())
    funds, weights = capital.own_funds_in_one_year, capital.weights
    assert weights.min() > 0
    assert weights.sum() == pytest.approx(1)
    # Ratios of at most 1 / UNSHIFTED_SHARE bound the variance of a weighted mean.
    se = (UNSHIFTED_SHARE * capital.details["ranked_scenarios"]) ** -0.5
    assert_estimate(Estimate(weights @ funds, se), 0.0)
    assert_estimate(Estimate(weights @ funds**2, 3**0.5 * se), 1.0)
    tail = funds <= capital.quantile.value
    shortfall = np.average(funds[tail], weights=weights[tail])
    assert_estimate(Estimate(shortfall, capital.quantile.se), -stats.norm.pdf(Z) / 0.005)
    assert capital.own_funds.se < 0.005 * capital.scr.value
    json.dumps(capital.details)


def test_adaptive_finds_both_tails_of_a_book_that_loses_either_way():
    capital = run(Adaptive(tolerance=0.01), slope=0.0, curve=-1.0)
    assert_quantile(capital, -stats.chi2.ppf(0.995, 1))
    assert capital.details["ranked_scenarios"] < 50_000  # a plain sample would need 350,000


def test_adaptive_finds_a_loss_that_no_polynomial_sees():
    capital = run(Adaptive(tolerance=0.012), noise=0.3, trap=stats.norm.ppf(0.502))
    assert_quantile(capital, stats.norm.ppf(0.003))
    assert not capital.warnings
    assert capital.weights @ (capital.own_funds_in_one_year < -8) > 0.001


def test_adaptive_stops_at_its_cap_and_says_so():
    capital = run(Adaptive(tolerance=0.0005, max_inner_paths=300_000))
    assert 150_000 < capital.inner_paths <= 300_000
    assert "tolerance of 0.0005 was not reached" in capital.warnings[0]
    assert_quantile(capital, Z)


def test_adaptive_stops_when_the_scr_is_near_zero():
    capital = run(Adaptive(outer=2000, tolerance=0.02, confidence=stats.norm.cdf(0.2)))
    assert_estimate(capital.scr, 0.0)
    assert not capital.warnings


@pytest.mark.parametrize("level", [0.0, 7.0])
@pytest.mark.parametrize(
    "method", [Adaptive(outer=1000), Multilevel(outer=1000), Nested(budget=40_000, jackknife=True)]
)
@pytest.mark.slow
def test_a_riskless_book_needs_no_capital(method, level):
    capital = run(method, level=level, slope=0.0, noise=0.0)
    assert capital.interval == pytest.approx((0, 0), abs=1e-12)
    assert not capital.warnings
    assert capital.inner_paths < 100_000


def test_shifted_scenarios_keep_the_real_worlds_probabilities(horizon):
    def normal(factors):
        return (factors[:, -1] - PREMIUM + VOLATILITY**2 / 2) / VOLATILITY

    mixture = fit_mixture(Mixture.plain(horizon).sample(horizon, 4000, 0), normal, 0.005)
    sample = mixture.sample(horizon, 20_000, 4000)
    x = normal(sample.factors)
    np.testing.assert_allclose(x, sample.drivers[:, 0], atol=1e-9)
    assert sample.ratios.max() <= 1 / UNSHIFTED_SHARE
    assert_mean(sample.ratios[:, None] * (x[:, None] < [[Z, 0, 2]]), stats.norm.cdf([Z, 0, 2]))
    assert np.var(sample.ratios * (x < Z)) < 0.005 / 20


def test_sequential_draws_sort_scenarios_as_the_full_number_would(horizon):
    outer = horizon.outer(2000)
    found = allocate(horizon, outer, 4, 6, lambda _: -2.0)
    assert horizon.inner_paths == found.draws.sum() < 2000 * 256 / 10
    full = horizon.revalue(outer, 256).value
    np.testing.assert_array_equal(found.value < -2, full < -2)
    np.testing.assert_allclose(found.value[found.draws == 256], full[found.draws == 256])


def test_multilevel_estimates_the_quantile_of_its_finest_level():
    runs = [run(Multilevel(inner=32, coarsest_inner=4), seed) for seed in range(40)]
    values, errors = np.array([r.quantile for r in runs]).T
    finest = Z * np.sqrt(1 + 1 / 32)
    assert_mean(values, finest)
    assert_honest(values, errors)
    assert np.mean([r.inner_bias for r in runs]) == pytest.approx(Z - finest, rel=0.25)
    assert [level["inner"] for level in runs[0].details["levels"]] == [4, 8, 16, 32]


def test_the_jackknife_removes_the_bias_of_inner_noise():
    runs = [run(Nested(inner=16, jackknife=True), seed) for seed in range(40)]
    values, errors = np.array([r.quantile for r in runs]).T
    assert_mean(values, Z)
    assert_honest(values, errors)
    assert values.mean() > Z * np.sqrt(1 + 1 / 16) + 4 * values.std() / np.sqrt(40)


def test_a_budget_is_split_where_the_exact_error_is_nearly_least():
    capital = run(Nested(budget=2_000_000), noise=2.0)
    assert 1_990_000 < capital.inner_paths <= 2_000_000

    def error(inner):
        variance = 0.005 * 0.995 / stats.norm.pdf(Z) ** 2 * inner / 2_000_000
        return np.sqrt((Z * (np.sqrt(1 + 4 / inner) - 1)) ** 2 + variance)

    assert error(capital.details["inner"]) < 1.1 * error(np.arange(2, 2000)).min()


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=50), st.floats(0.001, 0.5))
def test_equal_weights_give_the_order_statistic(values, level):
    sample, level = np.array(values), round(level, 3)
    weighted = Distribution(sample, np.full(len(sample), 1 / len(sample)))
    assert weighted.quantile(level) == quantile(sample, level).value


def test_negative_weights_give_the_quantile_of_the_rearranged_function():
    # The function is 0.6, 0.2, 0.7 and 1 from 0, 1, 3 and 4: it is below 0.5 for a length of 2.
    assert Distribution(np.array([3.0, 0, 1, 4]), np.array([0.5, 0.6, -0.4, 0.3])).quantile(0.5) == 2


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (Adaptive, {"tolerance": 0.5}, "tolerance must lie in"),
        (Adaptive, {"outer": 999}, "outer must be at least 1,000"),
        (Adaptive, {"max_inner_paths": 1000}, "max_inner_paths must be at least 200,000"),
        (Nested, {"budget": 1000}, "budget must be at least 32,000"),
        (Nested, {"jackknife": "no"}, "jackknife must be true or false"),
        (Multilevel, {"coarsest_inner": 0}, "coarsest_inner must lie in"),
    ],
)
def test_refusals(method, options, message):
    with pytest.raises(InputError, match=message):
        run(method(**options))


@pytest.mark.slow
def test_the_example_reaches_half_a_percent_within_a_million_paths(economy, books):
    capital = jaxesg.scr(economy, books["in force"], Settings(seed=1), Adaptive())
    assert capital.scr.se <= 0.005 * capital.scr.value
    assert capital.inner_paths < 1_000_000
    assert capital.scr.value == pytest.approx(4715, abs=0.01 * 4715 + 2 * capital.scr.se)


@pytest.mark.slow
def test_an_economy_without_exact_steps_has_an_scr():
    economy = jaxesg.Run.example("five-factor").economy
    adaptive, nested = (
        scr(economy, Bet(noise=0.0), Settings(), method)
        for method in (Adaptive(tolerance=0.01), Nested(outer=40_000, inner=4))
    )
    assert_estimate(nested.quantile, adaptive.quantile.value)
