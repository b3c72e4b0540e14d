"""The Danish model, against the closed forms of Jørgensen and Slipsager (2016) and quadrature.

The quoted moments are the paper's formulas at its table 1, checked by Van Loan's matrix exponential.
"""

import itertools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm
from support import assert_estimate, assert_mean

import jaxesg
from jaxesg.errors import InputError, ParameterError
from jaxesg.insurance.pension import (
    PensionSaver,
    pension_outcome,
    pension_sensitivities,
    pension_wealth,
)
from jaxesg.models.dsa import DSA
from jaxesg.risk.tails import tail_measures, tail_statistics
from jaxesg.simulation.engine import make_plan

pytestmark = pytest.mark.slow

TABLE_1 = DSA(
    spot=100,
    sigma_s=0.14,
    x0=0.0391,
    alpha=0.1,
    xi=0.0391,
    sigma_x=0.005,
    r0=0.0286,
    kappa=0.25,
    theta=0.0286,
    sigma_r=0.015,
    rho=0.0,
    lambda_r=-0.25,
)
# Every term matters here: nothing starts at its mean, and the premium moves a lot within a year.
LIVELY = TABLE_1.with_parameters({"x0": 0.06, "r0": 0.01, "sigma_x": 0.03, "alpha": 0.4, "rho": 0.4})
ANNUAL = jaxesg.Settings(
    paths=100_000, years=40, steps_per_year=1, terms=(5.0,), measure="real-world", seed=1
)
FEW = replace(ANNUAL, paths=2048)
moments = jax.jit(DSA.moments, static_argnums=2)


@pytest.mark.parametrize(
    ("time", "mean", "with_log_price", "variances"),
    [
        (
            1.0,
            4.663070186,
            [0.01899293977, -6.548181775e-4, 8.807236843e-5],
            [2.265865587e-5, 1.770612031e-4],
        ),
        (
            40.0,
            6.921170186,
            [0.5472487067, -5.667160297e-3, 1.799836564e-3],
            [1.249580672e-4, 4.499999991e-4],
        ),
    ],
)
def test_moments_match_a_separate_calculation(time, mean, with_log_price, variances):
    means, covariance = jax.device_get(moments(TABLE_1, time, "real-world"))
    np.testing.assert_allclose(means[:3], [mean, 0.0391, 0.0286], rtol=1e-9)
    np.testing.assert_allclose(covariance[0, :3], with_log_price, rtol=1e-9)
    np.testing.assert_allclose(covariance[1:3, 1:3], np.diag(variances), rtol=1e-9)


def test_correlated_moments_match_a_separate_calculation():
    _, covariance = jax.device_get(moments(TABLE_1.with_parameters({"rho": 0.4}), 1.0, "real-world"))
    expected = [0.01974952331, -6.67763478e-4, 8.189871715e-4, -2.531244945e-5]
    np.testing.assert_allclose(covariance[[0, 0, 0, 1], [0, 1, 2, 2]], expected, rtol=1e-9)


def test_the_expected_price_and_the_monthly_correlations():
    mean, covariance = jax.device_get(moments(TABLE_1, 1.0, "real-world"))
    assert np.exp(mean[0] + covariance[0, 0] / 2) == pytest.approx(106.9719505679, rel=1e-11)
    monthly = np.asarray(moments(TABLE_1, 1 / 12, "real-world")[1])[:3, :3]
    deviations = np.sqrt(np.diag(monthly))
    least = np.linalg.eigvalsh(monthly / np.outer(deviations, deviations))[0]
    assert least == pytest.approx(4.5e-6, abs=0.05e-6)


def vasicek_bond(model, rate, term):
    """The paper's equation (4)."""
    p = {name: float(value) for name, value in model.parameters().items()}
    kappa, sigma = p["kappa"], p["sigma_r"]
    psi = (1 - np.exp(-kappa * term)) / kappa
    long_rate = p["theta"] - sigma * p["lambda_r"] / kappa - sigma**2 / (2 * kappa**2)
    return np.exp(long_rate * (psi - term) - sigma**2 * psi**2 / (4 * kappa) - psi * rate)


def test_the_curve_is_vasiceks():
    terms = np.array([0.0, 0.1, 5.0, 100.0])
    assert TABLE_1.curve.discount(terms)[2] == pytest.approx(0.841002938692, rel=1e-11)
    np.testing.assert_allclose(LIVELY.curve.discount(terms), vasicek_bond(LIVELY, 0.01, terms), 1e-12)
    without_reversion = np.exp(-0.01 * terms - 0.25 * 0.015 * terms**2 / 2 + 0.015**2 * terms**3 / 6)
    for kappa in (0.0, 1e-15):
        curve = LIVELY.with_parameters({"kappa": kappa}).curve
        np.testing.assert_allclose(curve.discount(terms), without_reversion, rtol=1e-10)


@jax.jit
def step_from_today(plan, normals):
    state = jax.vmap(lambda z: plan.stepper.step(plan.start, tuple(z), jnp.zeros(())))(normals)
    return jax.vmap(lambda one: plan.market(1, one))(state)


def one_year(model, measure="real-world", scheme=None):
    """The market after one annual step at the nodes of a Gauss-Hermite rule, and their weights."""
    plan = make_plan(model, replace(ANNUAL, measure=measure, scheme=scheme))
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    grid = np.array(list(itertools.product(range(12), repeat=plan.stepper.normals)))
    weights = (weights / weights.sum())[grid].prod(axis=1)
    return jax.device_get(step_from_today(plan, nodes[grid])), weights


def test_the_exact_step_has_the_papers_moments():
    market, weights = one_year(TABLE_1.with_parameters({"rho": 0.4}))
    values = [np.log(market.prices["equity"]), market.factors["risk_premium"], market.short_rate]
    covariance = np.cov(values, aweights=weights, ddof=0)
    np.testing.assert_allclose(np.array(values) @ weights, [4.663070186, 0.0391, 0.0286], rtol=1e-9)
    expected = [0.01974952331, -6.67763478e-4, 8.189871715e-4, -2.531244945e-5]
    np.testing.assert_allclose(covariance[[0, 0, 0, 1], [0, 1, 2, 2]], expected, rtol=1e-9)


def test_tables_2_and_3():
    market, weights = one_year(TABLE_1)
    deviation = np.sqrt(weights @ (market.prices["equity"] - 106.9719505679) ** 2)
    errors = deviation / np.sqrt([20_000, 80_000, 320_000, 1_280_000])
    np.testing.assert_allclose(errors, [0.105, 0.052, 0.026, 0.013], atol=0.0005)
    monthly = replace(ANNUAL, paths=2_000_000, years=1, steps_per_year=12, scheme="euler")
    pairs = jaxesg.simulate(TABLE_1, monthly).prices["equity"][:, 1].reshape(-1, 2).mean(axis=1)
    printed_se = 0.106 / np.sqrt(1000)
    se = np.hypot(printed_se, pairs.std() / np.sqrt(len(pairs)))
    assert_estimate(jaxesg.Estimate(pairs.mean(), se), 106.950)


EDGES = {
    "lively": {},
    "no reversion": {"alpha": 0.0, "kappa": 0.0},
    "tiny reversion": {"alpha": 1e-7, "kappa": 1e-12},
    "fast reversion": {"alpha": 50.0, "kappa": 100.0},
    "equal speeds": {"alpha": 0.25},
    "x follows the excess return": {"alpha": 0.03 / 0.14},
    "certain premium": {"sigma_x": 0.0},
    "certain rates": {"sigma_r": 0.0},
    "tiny volatilities": {"sigma_x": 1e-12, "sigma_r": 1e-12},
    "one driver, certain rates": {"rho": 1.0, "sigma_r": 0.0},
    "one driver, one price": {"rho": -1.0, "sigma_x": 0.0, "x0": 0.035, "xi": 0.035},
    "stock without risk": {"sigma_s": 0.0, "sigma_x": 0.0, "x0": 0.0, "xi": 0.0},
}


@pytest.mark.parametrize("measure", ["real-world", "risk-neutral"])
@pytest.mark.parametrize("changes", EDGES.values(), ids=EDGES)
def test_one_annual_step_prices_everything_without_bias(changes, measure):
    model = LIVELY.with_parameters(changes)
    market, weights = one_year(model, measure)
    prices, stock = weights * market.deflator, market.total_returns["equity"]
    discount = np.asarray(model.curve.discount(np.array([0.0, 1.0, 6.0, 7.0])))
    assert prices @ market.cash == pytest.approx(1, rel=1e-8)
    assert prices.sum() == pytest.approx(discount[1], rel=1e-8)
    assert prices @ market.bonds[:, 0] == pytest.approx(discount[2], rel=1e-8)
    assert prices @ stock == pytest.approx(1, rel=1e-8)
    # A density that only shifted the normals' mean would fail this one, and so misprice options.
    square = prices @ (stock**2 / market.cash)
    assert square == pytest.approx(np.exp(float(model.sigma_s) ** 2), rel=1e-8)


def test_the_example_passes_validation():
    validation = jaxesg.validate(TABLE_1, ANNUAL)
    # The density's third moment is infinite after 17.1 years, so no later mean can be trusted.
    means = [check for check in validation.checks if check.family in ("deflator", "bonds")]
    assert validation.passed and 10 <= max(check.time for check in means) < 17.1


@pytest.mark.parametrize("measure", ["real-world", "risk-neutral"])
def test_a_call_has_blacks_price_under_either_measure(measure):
    scenarios = jaxesg.simulate(LIVELY, replace(ANNUAL, paths=40_000, measure=measure))

    def variance_rate(left):
        bond = 0.015 * (1 - np.exp(-0.25 * left)) / 0.25
        return 0.14**2 + bond**2 + 2 * 0.4 * 0.14 * bond

    deviation, strike = np.sqrt(quad(variance_rate, 0, 3)[0]), 110 * vasicek_bond(LIVELY, 0.01, 3.0)
    moneyness = np.log(100 / strike) / deviation + deviation / 2
    black = 100 * norm.cdf(moneyness) - strike * norm.cdf(moneyness - deviation)
    payoff = np.maximum(scenarios.prices["equity"][:, 3] - 110, 0)
    assert_mean(scenarios.deflator[:, 3] * payoff, black, paths_per_draw=2)


def test_euler_steps_the_price_itself():
    plan = make_plan(LIVELY, replace(ANNUAL, scheme="euler"))
    market = jax.device_get(step_from_today(plan, np.array([[0.5, -1.0]])))
    shock = 0.4 * 0.5 - np.sqrt(1 - 0.4**2)
    assert market.prices["equity"] == pytest.approx(100 * (1 + 0.01 + 0.06 + 0.14 * 0.5))
    assert market.factors["risk_premium"] == pytest.approx(0.06 + 0.4 * (0.0391 - 0.06) - 0.03 * 0.5)
    assert market.short_rate == pytest.approx(0.01 + 0.25 * (0.0286 - 0.01) + 0.015 * shock)
    assert market.bonds[0] == pytest.approx(vasicek_bond(LIVELY, market.short_rate, 5.0))


def test_the_second_order_scheme_is_far_nearer_than_milsteins():
    errors = {}
    for scheme in ("euler", "milstein", "weak2"):
        market, weights = one_year(TABLE_1, scheme=scheme)
        means = np.array([market.prices["equity"], market.deflator * market.cash]) @ weights
        errors[scheme] = np.abs(means - [106.9719505679, 1])
    assert np.all(errors["weak2"] < errors["milstein"] / 10)
    # Milstein's term has mean zero, and Euler's density is exact for Euler's own chain.
    np.testing.assert_allclose(errors["euler"], [errors["milstein"][0], 0], atol=1e-10)


@pytest.mark.parametrize("scheme", ["exact", "euler"])
def test_the_first_normals_are_the_brownian_increments(scheme):
    still = LIVELY.with_parameters({"alpha": 0.0, "kappa": 0.0})
    plan = make_plan(still, replace(ANNUAL, scheme=scheme))
    normals = np.array([[0.5, -1.0, 2.0, 0.7]])[:, : plan.stepper.normals]
    market = jax.device_get(step_from_today(plan, normals))
    assert plan.stepper.drivers == 2
    assert market.factors["risk_premium"] == pytest.approx(0.06 - 0.03 * 0.5)
    assert market.short_rate == pytest.approx(0.01 + 0.015 * (0.2 - np.sqrt(0.84)))


@pytest.mark.parametrize("changes", [{"rho": 1.0}, {"rho": -1.0}, {"sigma_s": 0.0}], ids=str)
def test_an_arbitrage_draws_a_warning_and_leaves_the_paths_right(changes):
    model = TABLE_1.with_parameters(changes)
    with pytest.warns(jaxesg.ArbitrageWarning, match=next(iter(changes))):
        market, weights = one_year(model, "real-world")
    mean, covariance = map(np.asarray, model.moments(1.0))
    assert weights @ market.prices["equity"] == pytest.approx(np.exp(mean[0] + covariance[0, 0] / 2))
    assert weights @ (market.deflator * market.cash) == pytest.approx(1)
    market, weights = one_year(model, "risk-neutral")
    assert weights @ (market.deflator * market.prices["equity"]) == pytest.approx(100, rel=1e-10)


def near_zero(high):
    return st.sampled_from([0.0, 1e-12, 1e-6]) | st.floats(0.001, high)


@given(
    sigma_s=st.sampled_from([1e-12, 1e-6, 1e-3]) | st.floats(0.01, 0.5),
    alpha=near_zero(100),
    sigma_x=near_zero(0.02),
    kappa=near_zero(100),
    sigma_r=near_zero(0.02),
    rho=st.sampled_from([-1 + 1e-15, 1 - 1e-9]) | st.floats(-0.99, 0.99),
)
def test_real_world_paths_are_finite_up_to_the_edge_of_arbitrage(**changes):
    scenarios = jaxesg.simulate(LIVELY.with_parameters(changes), FEW)
    # No deflator of mean 1 can exceed this but once in a thousand million paths.
    assert np.all(scenarios.deflator * scenarios.cash < 1e9)


def test_an_exploding_risk_neutral_premium_is_refused():
    with pytest.raises(InputError, match="overflowed"):
        jaxesg.simulate(TABLE_1.with_parameters({"sigma_s": 1e-6}), replace(FEW, measure="risk-neutral"))


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda: TABLE_1.with_parameters({"sigma_s": 14}), "sigma_s"),
        (lambda: TABLE_1.with_parameters({"sigma": 0.1}), "parameter"),
        (lambda: jaxesg.simulate(TABLE_1, replace(FEW, scheme="qe")), "scheme"),
        (lambda: PensionSaver(stock_share=35), "stock_share"),
        (lambda: PensionSaver(bond_term=0.01), "bond_term"),
        (lambda: pension_outcome(TABLE_1, PensionSaver(index="stock"), FEW), "index"),
        (lambda: pension_outcome(TABLE_1, PensionSaver(), replace(FEW, paths=199)), "paths"),
        (lambda: pension_outcome(TABLE_1, PensionSaver(), FEW, level=95), "level"),
        (lambda: pension_sensitivities(TABLE_1, PensionSaver(), FEW, {"rho": [0, 2]}), "rho"),
        (lambda: tail_measures([np.nan] * 200), "sample"),
    ],
)
def test_bad_input_names_its_key(build, name):
    with pytest.raises(ParameterError) as caught:
        build()
    assert caught.value.name == name


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        ("exact", [7_452_172, 2_354_375, 2_766_315, 10_473_906, 11_566_198]),
        ("euler", [7_439_519, 2_344_780, 2_756_375, 10_441_373, 11_520_938]),
    ],
)
def test_table_4(scheme, expected):
    settings = jaxesg.Settings(paths=400_000, scheme=scheme, seed=1)
    outcome = pension_outcome(TABLE_1, PensionSaver(), settings)
    gaps = np.abs([figure.value for figure in outcome] - np.array(expected))
    assert np.all(gaps <= [9_000, 12_000, 12_000, 26_000, 32_000]), gaps


def test_sensitivities_share_their_noise_and_their_compiled_code(caplog):
    saver, settings = PensionSaver(), jaxesg.Settings(paths=8192, seed=1)
    (base,) = pension_sensitivities(TABLE_1, saver, settings, {"xi": [0.0391]})
    assert base.outcome == pension_outcome(TABLE_1, saver, settings)
    with jax.log_compiles():
        rows = pension_sensitivities(TABLE_1, saver, settings, {"xi": [0.0392], "spot": [1]})
    assert "Compiling" not in caplog.text
    assert 0 < rows[0].outcome.mean.value - base.outcome.mean.value < base.outcome.mean.se * 2
    assert rows[1].outcome == base.outcome
    assert_estimate(base.scheme_gap.expected_upside, 45_261 / 11_566_198)
    assert base.scheme_gap.expected_upside.se < 0.001


@pytest.mark.parametrize("bond_term", [0.25, 3.0])
def test_a_saver_in_a_certain_economy_gets_an_annuity_due(bond_term):
    index = jaxesg.BlackScholes(sigma=0.0, spot=50, dividend_yield=0.02)
    economy = jaxesg.Economy(jaxesg.DeterministicRates(jaxesg.FlatCurve(0.03)), {"fund": index})
    saver = PensionSaver(
        payment=10, savings=70, years=2, payments_per_year=4, bond_term=bond_term, index="fund"
    )
    wealth = pension_wealth(economy, saver, jaxesg.Settings(paths=201))
    expected = 70 * np.exp(0.06) + 10 * np.exp(0.03 * np.arange(1, 9) / 4).sum()
    np.testing.assert_allclose(wealth, np.full(201, expected), rtol=1e-12)


@pytest.mark.parametrize("paths_per_draw", [1, 2, 20])
def test_tail_errors_match_the_spread_of_repeated_samples(paths_per_draw):
    rng, trials, paths = np.random.default_rng(0), 500, 8000
    uniform = rng.random((trials, paths // paths_per_draw, paths_per_draw))
    if paths_per_draw == 2:
        uniform[..., 1] = 1 - uniform[..., 0]
    else:
        uniform = (uniform + np.arange(paths_per_draw)) / paths_per_draw
    samples = np.exp(0.3 * norm.ppf(uniform))
    # At 0.95 the quantiles would lie on the edges of the strata.
    level, score, mean = 0.925, norm.ppf(0.925), np.exp(0.3**2 / 2)
    results = np.array([tail_measures(sample, level, paths_per_draw) for sample in samples])
    values, errors = results[..., 0], results[..., 1]
    worst, best = mean * norm.cdf([-score - 0.3, 0.3 - score]) / (1 - level)
    truth = [mean, mean - np.exp(-0.3 * score), mean - worst, np.exp(0.3 * score), best]
    assert_mean(values, truth)
    ratios = np.sqrt((errors**2).mean(axis=0)) / values.std(axis=0, ddof=1)
    assert np.all(np.abs(ratios - 1) < 4 / np.sqrt(2 * trials)), ratios


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=50), st.floats(0.5, 0.95))
def test_tail_averages_lie_beyond_their_quantiles(values, level):
    tails = tail_statistics(np.resize(values, 200), level)
    assert tails.conditional_value_at_risk.value >= tails.value_at_risk.value
    assert tails.expected_upside.value >= tails.upside.value
    assert np.isfinite([one.estimate for one in tails]).all()
