from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr
from support import assert_estimate, assert_mean

import jaxesg
from jaxesg import InputError, Settings, simulate, simulate_sde, validate
from jaxesg.capital.revaluation import outer_settings, outer_year, state_at
from jaxesg.insurance.liability import AbstractLiability, CashFlows
from jaxesg.insurance.projection import projection_settings
from jaxesg.risk.estimate import Moments
from jaxesg.simulation.chunks import observations
from jaxesg.simulation.engine import make_plan
from jaxesg.simulation.noise import Stream
from jaxesg.simulation.samplers.latin_hypercube import stratified_normal
from jaxesg.simulation.samplers.sobol import tail_normal

CURVE = jaxesg.FlatCurve(0.02)
G2 = jaxesg.Economy(jaxesg.G2(CURVE, a=0.5675, sigma=0.026, b=0.0291, eta=0.0086, rho=-0.75))
G2_SETTINGS = Settings(paths=1000, years=40, steps_per_year=1, terms=range(1, 31), sampler="sobol")
STOCK = jaxesg.Economy(
    jaxesg.DeterministicRates(CURVE), {"stock": jaxesg.BlackScholes(spot=1, sigma=0.2)}
)
BROWNIAN = jaxesg.SDE(lambda t, x, p: [0.0, 0.0], lambda t, x, p: [[1.0, 0.0], [0.0, 1.0]], [0.0, 0.0])
# More steps than intervals, and not a multiple of them, so that the padding has work to do.
WALK = Settings(paths=1024, years=5, steps_per_year=13, outputs_per_year=13, chunk=1024)
SAMPLERS = {
    "lhs": replace(WALK, sampler="lhs"),
    "moment-matching": replace(WALK, sampler="moment-matching"),
    "pca": replace(WALK, sampler="sobol"),
    "bridge": replace(WALK, sampler="sobol", construction="bridge"),
}


def normals(settings):
    """Indexed by path, step and driver."""
    return np.diff(simulate_sde(BROWNIAN, settings), axis=1) * np.sqrt(settings.steps_per_year)


def is_stratified(values):
    strata = np.sort(np.floor(ndtr(values) * len(values)), axis=0)
    return np.all(np.arange(len(values)) == strata.T)


@pytest.mark.parametrize("name", SAMPLERS)
def test_each_path_has_independent_standard_normals(name):
    # One path from each of many independent groups.
    settings = replace(SAMPLERS[name], paths=32 * 2000, replicate_paths=32)
    sample = normals(settings)[5::32].reshape(2000, -1)
    correlations = np.corrcoef(sample.T) - np.eye(130)
    assert np.abs(correlations).max() < 5 / np.sqrt(2000)
    assert stats.kstest(sample.sum(axis=1) / np.sqrt(130), "norm").pvalue > 1e-3
    kurtosis = 3 * 31 / 33 if name == "moment-matching" else 3
    for power, moment in ((1, 0), (2, 1), (4, kurtosis)):
        assert_mean(sample.ravel() ** power, moment)


@pytest.mark.parametrize("name", SAMPLERS)
def test_paths_do_not_depend_on_the_chunk_or_the_count(name):
    settings = SAMPLERS[name]
    paths = normals(settings)
    np.testing.assert_allclose(normals(replace(settings, chunk=100)), paths, atol=1e-12)
    np.testing.assert_allclose(normals(replace(settings, paths=9, chunk=100)), paths[:9], atol=1e-12)
    assert np.abs(normals(replace(settings, seed=1)) - paths).mean() > 1


def test_latin_hypercubes_fill_every_stratum_and_matched_moments_are_exact():
    assert is_stratified(normals(SAMPLERS["lhs"]).reshape(32, 32, -1).swapaxes(0, 1))
    groups = normals(SAMPLERS["moment-matching"]).reshape(32, 32, -1)
    np.testing.assert_allclose(groups.mean(axis=1), 0, atol=1e-12)
    np.testing.assert_allclose(groups.var(axis=1), 1, atol=1e-12)


def test_the_bridge_makes_the_end_points_a_net_of_mirrored_pairs():
    ends = normals(replace(SAMPLERS["bridge"], years=4, steps_per_year=1, outputs_per_year=1)).sum(1) / 2
    np.testing.assert_allclose(ends[::2], -ends[1::2], atol=1e-12)
    assert is_stratified(ends) and is_stratified(ends[64:128])
    for rows in (2, 32, 256):
        boxes = np.histogram2d(*ndtr(ends).T, bins=(rows, 1024 // rows), range=[(0, 1)] * 2)[0]
        assert np.all(boxes == 1)


@pytest.mark.parametrize(("name", "replicate"), [*((name, 32) for name in SAMPLERS), ("pca", 1024)])
def test_standard_errors_match_the_spread_over_seeds(name, replicate):
    def call(seed):
        settings = replace(SAMPLERS[name], seed=seed, replicate_paths=replicate)
        ends = simulate_sde(BROWNIAN, settings)[:, -1].sum(axis=1) / np.sqrt(10)
        payoffs = np.maximum(np.exp(0.2 * ends - 0.02) - 1, 0)
        moments = Moments.of(observations(payoffs, settings.paths_per_draw))
        return moments.mean, moments.se

    seeds = 100
    means, errors = np.transpose([call(seed) for seed in range(seeds)])
    assert_mean(means, 2 * ndtr(0.1) - 1)
    log_ratio = np.log(np.mean(errors**2) / means.var(ddof=1))
    noise = np.sqrt(2 / seeds)
    if replicate == 32:
        assert abs(log_ratio) < 4 * noise
    else:
        assert log_ratio > 0  # parts of one scramble overstate the error


@pytest.mark.parametrize("name", ["lhs", "moment-matching", "bridge"])
def test_each_outer_scenario_has_inner_noise_of_its_own(name):
    plan = make_plan(BROWNIAN, SAMPLERS[name], first_date=13)

    @jax.jit
    def inner(draws, parents):
        noise = plan.noise(draws, Stream.INNER, parents)
        drawn = noise.unpack(noise.draw(jnp.asarray(20), 2), 2)
        return noise.in_path_order(jnp.stack(drawn)).reshape(len(draws), -1)

    drawn = inner(np.array([0, 1, 0, 0]), np.array([7, 7, 8, 7]))
    np.testing.assert_allclose(drawn[0], drawn[3], atol=1e-12)
    assert np.abs(drawn[0] - drawn[2]).mean() > 0.5


def test_normals_stay_finite_at_the_extreme_bits():
    words = np.array([0, 2**32 - 1], np.uint32)
    np.testing.assert_allclose(tail_normal(words), stats.norm.isf([2.0**-33, 0.5]), atol=1e-9)
    edges = stratified_normal(np.array([0, 2**16 - 1]), words, 2**16)
    np.testing.assert_allclose(edges, stats.norm.isf(2.0**-49) * np.array([-1, 1]))


def test_sobol_pads_more_dimensions_than_it_has_direction_numbers_for():
    settings = Settings(paths=64, years=2, steps_per_year=6400, sampler="sobol", construction="bridge")
    assert is_stratified(simulate_sde(BROWNIAN, replace(settings, chunk=64))[:, -1] / np.sqrt(2))


@pytest.mark.slow
def test_g2_martingale_error_with_a_thousand_sobol_paths():
    maturities = np.add.outer(G2_SETTINGS.times, G2_SETTINGS.terms)

    def largest_error(seed):
        scenarios = simulate(G2, replace(G2_SETTINGS, seed=seed))
        means = np.mean(scenarios.deflator[..., None] * scenarios.bonds, axis=0)
        return np.abs(means * np.exp(0.02 * maturities) - 1).max()

    assert np.median([largest_error(seed) for seed in range(20)]) < 0.015


def test_a_thousand_sobol_paths_pass_validation_unless_they_drift():
    settings = replace(G2_SETTINGS, seed=1)
    validation = validate(G2, settings)
    assert validation.passed and validation.paths == 1000
    scenarios = simulate(G2, settings)
    for drift in (-1e-4, 1e-4):
        drifting = scenarios.deflator * np.exp(drift * np.array(settings.times))
        assert not validate(G2, eqx.tree_at(lambda s: s.deflator, scenarios, drifting)).passed
    with pytest.raises(InputError, match="paths must be at least 960"):
        validate(G2, replace(settings, sampler="lhs", paths=500))


def test_principal_components_ignore_the_terms_and_move_smoothly_with_parameters():
    def directions(economy, settings):
        return np.asarray(make_plan(economy, settings).sampler.directions).reshape(-1, 64)

    base = directions(G2, G2_SETTINGS)
    np.testing.assert_allclose(base.T @ base, np.eye(base.shape[1]), atol=1e-12)
    np.testing.assert_array_equal(directions(G2, replace(G2_SETTINGS, terms=range(2, 32))), base)
    nudged = directions(G2.with_parameters({"rates.eta": 0.0086 + 1e-9}), G2_SETTINGS)
    np.testing.assert_allclose(nudged, base, atol=1e-4)
    still = directions(G2.with_parameters({"rates.eta": 0.0, "rates.sigma": 0.0}), G2_SETTINGS)
    np.testing.assert_allclose(still.T @ still, np.eye(still.shape[1]), atol=1e-12)


@pytest.mark.parametrize("sampler", ["sobol", "lhs", "moment-matching"])
def test_a_model_without_noise_gives_the_curve(sampler):
    certain = jaxesg.Economy(jaxesg.DeterministicRates(CURVE))
    deflators = simulate(certain, Settings(paths=3, years=1, sampler=sampler)).deflator
    np.testing.assert_allclose(deflators[:, 1], np.exp(-0.02))


def test_sobol_prices_and_greeks_match_black_and_scholes():
    call = jaxesg.IndexOptions("stock", expiry=1, strike=np.exp(0.02), call=True)
    settings = Settings(paths=30 * 1024, sampler="sobol")
    price = jaxesg.monte_carlo_price(STOCK, call, settings)
    assert_estimate(price, 2 * ndtr(0.1) - 1)
    assert price.se[0] < 0.13 / np.sqrt(settings.paths) / 10  # the payoff's deviation is 0.13
    vega = jaxesg.monte_carlo_greeks(STOCK, call, settings, ["stock.sigma"])["stock.sigma"]
    assert_estimate(vega, stats.norm.pdf(0.1))


class Fund(AbstractLiability):
    """Shareholders own a fund that tracks the stock, and are paid it after three years."""

    years: int = eqx.field(static=True, default=3)
    terms: tuple = eqx.field(static=True, default=())
    assets: float = 1.0
    reserves: float = 0.0

    def start(self, market):
        return ()

    def step(self, state, year, market):
        return (), CashFlows(jnp.where(year == 3, market.total_returns["stock"], 0.0), *jnp.zeros(4))


@pytest.mark.parametrize("sampler", ["lhs", "sobol"])
def test_inner_paths_revalue_a_fund_at_its_worth_in_each_outer_scenario(sampler):
    settings = Settings(paths=1000, steps_per_year=1, sampler=sampler, construction="bridge")
    capital = jaxesg.scr(STOCK, Fund(), settings, jaxesg.Nested(outer=1000, inner=100))
    assert_estimate(capital.own_funds, 1)
    plan = make_plan(STOCK, outer_settings(projection_settings(Fund(), settings), STOCK))
    states = state_at(plan, jax.jit(outer_year)(plan, np.arange(1000)).T)
    worth = jax.vmap(lambda state: plan.market(1, state).total_returns["stock"])(states)
    ratios = capital.own_funds_in_one_year / np.asarray(worth)
    assert_mean(ratios, 1)
    assert ratios.std() < 0.29 / np.sqrt(100) / 3  # one path's deviation is 0.29


def test_too_few_inner_paths_for_a_standard_error_are_refused():
    with pytest.raises(InputError, match="inner must be at least 64"):
        jaxesg.scr(STOCK, Fund(), Settings(sampler="lhs"), jaxesg.Nested(inner=32))


@pytest.mark.parametrize(
    "options", [{"construction": "svd"}, {"replicate_paths": 100}, {"replicate_paths": 16}]
)
def test_bad_settings_are_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Settings(**options)
