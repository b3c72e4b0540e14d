import json
from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import MORTALITY, assert_mean, heston_economy
from unit_linked import ECONOMY

import jaxesg
from jaxesg import InputError, Nested, Settings, scr
from jaxesg.capital import directional, horizon
from jaxesg.capital.choice import METHODS
from jaxesg.capital.replicating import simulator
from jaxesg.insurance.liability import AbstractLiability, CashFlows


class Share(AbstractLiability):
    """Shareholders own a fund of 100 that tracks the index, and are paid it after two years."""

    years: int = eqx.field(static=True, default=2)
    terms: tuple = eqx.field(static=True, default=())
    assets: float = 100.0
    reserves: float = 0.0

    def start(self, market):
        return ()

    def step(self, state, year, market):
        paid = jnp.where(year == 2, 100 * market.total_returns["equity"], 0.0)
        return (), CashFlows(paid, *jnp.zeros(4))


# Black-Scholes with 20% volatility and a 5% risk premium, for which the SCR is known.
LOGNORMAL = heston_economy(0.04, 1.0, 0.04, 0.0, 0.0, rate=0.03, lambda_s=(0.05, 0))
EXACT = 100 - 100 * np.exp(0.05 - 0.02 + 0.2 * stats.norm.ppf(0.005))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("book", "expected", "mean", "deviation"),
    [("in force", 4700, 3046, 1791), ("new", 8700, 2907, 3141)],
)
def test_the_scr_of_zheng_s_insurer(economy, books, book, expected, mean, deviation):
    """Zheng (2018), section 6.2, whose own SCR of 1638 follows from no reading of its inputs.

    The references are an independent implementation's: a regression on 400,000 outer scenarios,
    confirmed by nested revaluation of the 100 around the quantile.
    """
    capital = scr(economy, books[book], Settings(seed=1, paths=100_000), Nested(outer=100_000, inner=64))
    assert capital.scr.value == pytest.approx(expected, rel=0.03)
    assert capital.own_funds_in_one_year.mean() == pytest.approx(mean, rel=0.03)
    assert capital.own_funds_in_one_year.std() == pytest.approx(deviation, rel=0.03)
    assert capital.solvency_ratio == pytest.approx(capital.own_funds.value / capital.scr.value)
    assert capital.inner_paths == 6_400_000


@pytest.mark.slow
def test_standard_error_matches_the_spread_over_seeds_around_the_exact_scr():
    method = Nested(outer=4000, inner=32)
    runs = [scr(LOGNORMAL, Share(), Settings(seed=seed, paths=200), method) for seed in range(100)]
    values, errors = np.array([run.scr for run in runs]).T
    # The 20th of 4000 order statistics lies a little beyond the quantile itself.
    order_statistic = stats.beta(20, 3981).expect(lambda u: np.exp(0.03 + 0.2 * stats.norm.ppf(u)))
    assert_mean(values, 100 - 100 * order_statistic)
    assert 100 - 100 * order_statistic == pytest.approx(EXACT, rel=0.005)
    low, high = np.sqrt(stats.chi2.ppf([0.0005, 0.9995], 99) / 99)
    assert low < values.std(ddof=1) / np.sqrt(np.mean(errors**2)) < high


@pytest.mark.slow
def test_few_inner_paths_overstate_the_scr_by_about_the_reported_bias():
    settings = Settings(sampler="pseudo", steps_per_year=1)
    noisy, fine = (scr(LOGNORMAL, Share(), settings, Nested(outer=200_000, inner=n)) for n in (16, 256))
    assert noisy.inner_se == pytest.approx((100 - EXACT) * np.exp(0.03) * 0.202 / 4, rel=0.05)
    assert noisy.scr.value - fine.scr.value == pytest.approx(
        noisy.inner_bias - fine.inner_bias, rel=0.25
    )


@pytest.mark.slow
@pytest.mark.usefixtures("default_code_generator")
def test_each_scenario_keeps_its_value_whatever_the_tiles_and_the_count(economy, books):
    settings, method = Settings(paths=100), Nested(outer=1000, inner=22)
    whole = scr(economy, books["new"], settings, method).own_funds_in_one_year
    tiled = scr(economy, books["new"], replace(settings, chunk=8), replace(method, outer=1100))
    np.testing.assert_allclose(tiled.own_funds_in_one_year[:1000], whole, rtol=0, atol=1e-7)


class LargeShare(Share):
    """The same, with a state of half a megabyte on each path."""

    def start(self, market):
        return jnp.zeros(2**16)

    def step(self, state, year, market):
        return state, super().step((), year, market)[1]


def test_every_kernel_takes_a_large_book_a_few_paths_at_a_time(monkeypatch):
    draws = {}

    def watch(module, name, position):
        kernel = getattr(module, name)

        def watched(*arguments):
            draws[name] = arguments[position].shape[-1]
            return kernel(*arguments)

        monkeypatch.setattr(module, name, watched)

    watch(horizon, "_inner_chunk", 4)
    watch(directional, "_derivatives_chunk", 5)
    watch(simulator, "_path_chunk", 5)
    large = horizon.Horizon(ECONOMY, LargeShare(), Settings(steps_per_year=1), 4, None)
    outer = large.outer(3)
    values = large.draw_values(outer, 35)
    directional.by_autodiff(large, directional.Axes(outer.states[0], np.array([[0.0, 0.1]])), 2)
    (paths,) = simulator.PoolSimulator(large).paths(outer, 70)
    assert len(draws) == 3 and max(draws.values()) <= 16
    # The pool's 35 pairs come in three parts, and must still be the horizon's.
    paid = paths.shareholders[1] * paths.cash[1] / paths.cash[2]
    np.testing.assert_allclose(paid.reshape(2, 35, 3).mean(axis=0).T, values)


def test_a_price_of_risk_that_underflows_the_deflator_leaves_the_scr_alone(economy, books):
    def required(sigma):
        model = economy.with_parameters({"rates.sigma": [0.03029, 0.04505, sigma]})
        return scr(model, books["new"], Settings(paths=100), Nested(outer=1000, inner=22)).scr.value

    assert required(1e-4) == pytest.approx(required(1e-3), rel=0.01)


@pytest.mark.parametrize("method", METHODS.values())
@pytest.mark.slow
def test_a_riskless_book_needs_no_capital(method):
    certain = jaxesg.Economy(jaxesg.DeterministicRates(jaxesg.FlatCurve(0.05)))
    for term in (1, 5):
        point = jaxesg.ModelPoints(
            entry_age=50, term=term, count=10, sum_assured=20, guaranteed_rate=0.01
        )
        insurer = jaxesg.Insurer(point, MORTALITY, initial_equity=10)
        capital = scr(certain, insurer, Settings(paths=4), method(outer=1000, inner=4))
        assert capital.scr.value == pytest.approx(0, abs=1e-10)
        assert not capital.warnings
        json.dumps(capital.details, allow_nan=False)
        assert capital.solvency_ratio is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outer": 999}, "outer must be at least 1,000"),
        ({"confidence": 99.5}, "confidence must lie in"),
        ({"inner": 0}, "inner must lie in"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        Nested(**options)
