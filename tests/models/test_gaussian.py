import ast
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from hypothesis import given
from hypothesis import strategies as st
from support import assert_estimate, assert_mean, finite_difference

import jaxesg
from jaxesg import (
    G2,
    BlackScholes,
    Correlation,
    Economy,
    HullWhite,
    InputError,
    Settings,
    price,
    simulate,
)
from jaxesg.models.base import RatesState
from jaxesg.numerics.cholesky import pivoted_cholesky, semidefinite_cholesky
from jaxesg.numerics.correlation import nearest_correlation

CURVE = jaxesg.FlatCurve(0.02)
PAPER = G2(CURVE, a=0.5675, sigma=0.026, b=0.0291, eta=0.0086, rho=-0.75)
REAL = Settings(paths=100_000, years=10, steps_per_year=1, terms=(5,), measure="real-world")


def schenk(equity_premium=0.04):
    """Schenk's (2014) model with volatility rows (0.1, 0) and (0.03, 0.16), and premia 1% and 4%."""
    sigma = np.hypot(0.03, 0.16)
    indices = {
        "long": BlackScholes(sigma=0.1, risk_premium=0.01),
        "equity": BlackScholes(sigma=sigma, risk_premium=equity_premium),
    }
    rho = 0.03 / sigma
    correlation = Correlation(["rates", "long", "equity"], [[1, -1, -rho], [-1, 1, rho], [-rho, rho, 1]])
    return Economy(HullWhite(CURVE, a=0.1, sigma=0.01, lambda_r=-0.1), indices, correlation)


def ql_curve():
    today = ql.Settings.instance().evaluationDate
    return ql.YieldTermStructureHandle(ql.FlatForward(today, 0.02, ql.Actual365Fixed()))


@jax.jit(static_argnums=1)
def step_covariance(rates, length):
    stepper = rates.stepper("exact", length, "risk-neutral")

    def step(z):
        return jnp.stack(jax.tree.leaves(stepper.step(rates.initial_state(), list(z), 0.0)))

    root = jax.jacfwd(step)(jnp.zeros(stepper.normals))
    return root @ root.T


@pytest.mark.slow
def test_g2s_annual_step_and_bond_prices():
    xx, xy, xi = 4.0415739734e-4, -1.2630042682e-4, 1.3938930006e-4
    yy, yi, ii = 7.1848916870e-5, -3.2770649724e-5, 8.4305988367e-5
    np.testing.assert_allclose(
        step_covariance(PAPER, 1.0), [[xx, xy, xi], [xy, yy, yi], [xi, yi, ii]], rtol=1e-9
    )
    assert PAPER.integral_variance(40.0) == pytest.approx(0.4672784512, rel=1e-9)
    assert step_covariance(PAPER, 40.0)[2, 2] == pytest.approx(0.4672784512, rel=1e-9)
    for time, maturity, x, y, expected in [
        (0, 10, 0, 0, 0.818730753078),
        (1, 2, 0, 0, 0.980069638905),
        (5, 15, 0.01, -0.005, 0.832642775595),
        (10, 40, -0.02, 0.01, 0.413364368585),
        (40, 70, 0.005, 0.02, 0.219998765699),
    ]:
        assert PAPER.bond(time, maturity - time, [x, y]) == pytest.approx(expected, abs=1e-10)


@given(
    st.floats(0.01, 2),
    st.floats(0.01, 2),
    st.floats(0.002, 0.03),
    st.floats(-0.99, 0.99),
    st.floats(0.7, 1.1),
)
def test_g2_bond_option_matches_quantlib(a, b, sigma, rho, strike):
    expected = ql.G2(ql_curve(), a, sigma, b, 0.01, rho).discountBondOption(ql.Option.Put, strike, 5, 12)
    economy = Economy(G2(CURVE, a=a, sigma=sigma, b=b, eta=0.01, rho=rho))
    option = jaxesg.BondOptions(expiry=5, term=7, strike=strike, call=False)
    assert price(economy, option)[0] == pytest.approx(expected, abs=1e-10)


def test_hull_white_swaption_matches_jamshidian():
    model, strike = ql.HullWhite(ql_curve(), 0.1, 0.01), 0.025
    payments = {5 + n: strike + (n == 10) for n in range(1, 11)}
    critical = ql.Brent().solve(
        lambda r: sum(c * model.discountBond(5, t, r) for t, c in payments.items()) - 1,
        1e-14,
        0.02,
        0.01,
    )
    expected = sum(
        c * model.discountBondOption(ql.Option.Put, model.discountBond(5, t, critical), 5, t)
        for t, c in payments.items()
    )
    ours = price(
        Economy(HullWhite(CURVE, a=0.1, sigma=0.01)), jaxesg.Swaptions(expiry=5, tenor=10, strike=strike)
    )
    assert ours[0] == pytest.approx(expected, abs=1e-10)


def test_vasicek_bond_at_tiny_mean_reversion():
    constant, loadings = HullWhite(CURVE, a=1e-7, sigma=0.01).factor_bond(jnp.asarray(10.0))
    assert np.exp(-0.03 * 10 - constant - loadings[0] * (0.05 - 0.03)) == pytest.approx(
        0.6167242683, abs=1e-10
    )


@given(
    *[st.sampled_from([0.0, 1e-12, 1e-7, 1e-3, 0.03, 5.0])] * 2,
    st.sampled_from([-1.0, 0.3, 1.0]),
    st.sampled_from([0.0, 1e-9, 0.01]),
)
def test_g2_at_the_edges_of_its_parameters(a, b, rho, sigma):
    rates = G2(CURVE, a=a, sigma=sigma, b=b, eta=0.01, rho=rho)
    times = np.linspace(0, 20, 200_001)
    x, y = (v * (-np.expm1(-k * times) / k if k else times) for k, v in ((a, sigma), (b, 0.01)))
    variance = np.trapezoid(x**2 + y**2 + 2 * rho * x * y, times)
    assert jax.jit(G2.integral_variance)(rates, 20.0) == pytest.approx(variance, rel=1e-8, abs=1e-15)
    assert step_covariance(rates, 20.0)[2, 2] == pytest.approx(variance, rel=1e-8, abs=1e-15)
    paths = simulate(Economy(rates), Settings(paths=2000, steps_per_year=1, terms=(5,)))
    assert_mean(paths.deflator[:, 10] * paths.bonds[:, 10, 0], np.exp(-0.3), 2)


@pytest.mark.parametrize("scheme", ["exact", "euler", "milstein", "weak2"])
@pytest.mark.slow
def test_without_volatility_the_deflator_is_the_curve(example, scheme):
    rates = G2(example.curve, a=0.5, sigma=0, b=0, eta=0, rho=1)
    paths = simulate(Economy(rates), Settings(paths=2, years=60, steps_per_year=1, scheme=scheme))
    np.testing.assert_allclose(paths.deflator[0], example.curve.discount(np.arange(61)), rtol=1e-13)


@pytest.mark.slow
def test_gradients_are_right_at_zero_mean_reversion_and_finite_at_zero_volatility():
    economy, settings = Economy(PAPER), Settings(paths=4, years=2, steps_per_year=1, terms=(5,))

    @jax.jit
    def summary(values):
        model = economy.with_parameters(values)
        paths = simulate(model, settings)
        return (paths.deflator * paths.bonds[..., 0]).mean() + price(
            model, jaxesg.Swaptions(expiry=2, tenor=3)
        )[0]

    gradient, values = jax.jit(jax.grad(summary)), economy.parameters() | {"rates.b": np.zeros(())}
    for name in ("rates.a", "rates.sigma", "rates.eta", "rates.rho"):
        np.testing.assert_allclose(
            gradient(values)[name], finite_difference(summary, values, name, 1e-4), rtol=1e-5
        )
    for edge in ({"rates.sigma": 0.0}, {"rates.sigma": 0.0, "rates.eta": 0.0}, {"rates.rho": -1.0}):
        slopes = gradient(values | {name: np.asarray(value) for name, value in edge.items()})
        assert all(np.isfinite(slope) for slope in slopes.values()), edge


def test_schenks_cash_index_and_bond_on_one_path():
    rates, brownian, decayed = schenk().rates, 0.5, 0.3
    # The rate's shock is -dW_1, so x = -sigma X plus its real-world mean.
    mean = -0.1 * 0.01 * -np.expm1(-1.0) / 0.1
    integral = rates.integral_premium(10.0) - 0.1 * (brownian - decayed)
    log_cash, _, bonds = rates.observer(jnp.asarray(10.0), jnp.array([5.0]))(
        RatesState((mean - 0.01 * decayed,), integral)
    )
    assert np.exp(log_cash) == pytest.approx(1.163714003802, abs=1e-9)
    assert bonds[0] == pytest.approx(0.928178132778, abs=1e-9)


@pytest.mark.slow
def test_schenks_moments_and_real_world_martingales():
    economy = schenk()
    moments = jaxesg.return_moments(economy, "equity", 10)
    assert moments.mean == pytest.approx(1.7664728118, abs=1e-9)
    assert moments.log_variance == pytest.approx(0.2597363576, abs=1e-9)
    deflated = np.expm1(10 * ((0.03 - 0.1) ** 2 + (0.16 - 0.23125) ** 2))
    assert moments.deflated_variance == pytest.approx(deflated, abs=1e-9)

    paths = simulate(economy, REAL)
    deflator, equity = paths.deflator[:, 10], paths.total_returns["equity"][:, 10]
    assert_mean(equity, moments.mean, 2)
    assert_mean((equity - moments.mean) ** 2, moments.variance, 2)
    assert_mean((deflator * equity - 1) ** 2, deflated, 2)
    assert_mean(deflator * equity, 1.0, 2)
    assert_mean(deflator, np.exp(-0.2), 2)
    assert_mean(deflator * paths.bonds[:, 10, 0], np.exp(-0.3), 2)
    # The long bond's Sharpe ratio equals its volatility, but the equity's risk is priced too.
    assert_mean(deflator * paths.total_returns["long"][:, 10], 1.0, 2)
    neutral = jaxesg.return_moments(economy, "equity", 10, "risk-neutral")
    assert_mean(
        simulate(economy, replace(REAL, measure="risk-neutral")).total_returns["equity"][:, 10],
        neutral.mean,
        2,
    )


def test_the_paths_needed_give_the_stated_confidence():
    assert jaxesg.paths_needed(4.0, 0.1) == 1537
    moments = jaxesg.return_moments(schenk(), "equity", 10)
    needed = jaxesg.paths_needed(moments.variance, 0.1, 0.9)
    returns = simulate(schenk(), replace(REAL, paths=1000 * needed, sampler="pseudo")).total_returns[
        "equity"
    ]
    assert_mean(np.abs(returns[:, 10].reshape(1000, needed).mean(axis=1) - moments.mean) < 0.1, 0.9)


def test_equilibrium_premia_are_proportional_to_covariance_with_the_market():
    economy = jaxesg.with_equilibrium_premia(schenk(), {"long": 0.6, "equity": 0.4}, 0.02)
    volatilities, weights = np.array([[0.1, 0], [0.03, 0.16]]), np.array([0.6, 0.4])
    covariance = volatilities @ volatilities.T
    expected = 0.02 * covariance @ weights / (weights @ covariance @ weights)
    premia = [economy.indices[name].risk_premium for name in ("long", "equity")]
    np.testing.assert_allclose(premia, expected, rtol=1e-12)
    assert economy.rates.lambda_r == pytest.approx(-expected[0] / 0.1)


def test_premia_that_allow_an_arbitrage_draw_a_warning_and_leave_the_paths_right():
    mismatched = schenk().with_parameters({"long.risk_premium": 0.03})
    for economy in (Economy(PAPER.with_parameters({"rho": 1, "lambda_x": -0.2})), mismatched):
        with pytest.warns(jaxesg.ArbitrageWarning, match="matching Sharpe ratios"):
            paths = simulate(economy, REAL)
        assert_mean(paths.deflator * paths.cash, 1.0, 2)
    assert_mean(paths.total_returns["long"][:, 10] / paths.cash[:, 10], np.exp(0.3), 2)
    assert not jaxesg.validate(mismatched, paths).passed
    neutral = simulate(mismatched, replace(REAL, measure="risk-neutral"))
    assert_mean(neutral.deflator[:, 10], np.exp(-0.2), 2)


@pytest.mark.parametrize(
    ("rates", "sigma"),
    [({"eta": 0, "rho": -1, "lambda_x": -0.2}, 0.2), ({"lambda_x": -0.2}, 0.0), ({"sigma": 0}, 0.2)],
)
@pytest.mark.slow
def test_a_driver_without_volatility_leaves_the_prices_of_risk_free(rates, sigma):
    index = {"equity": BlackScholes(sigma=sigma, risk_premium=sigma * rates.get("lambda_x", 0.2))}
    economy = Economy(
        PAPER.with_parameters(rates), index, Correlation(["rates.x", "equity"], np.ones((2, 2)))
    )
    paths = simulate(economy, REAL)
    deflated = paths.deflator[:, 10] * paths.total_returns["equity"][:, 10]
    assert_mean(paths.deflator[:, 10] * paths.bonds[:, 10, 0], np.exp(-0.3), 2)
    assert_mean(deflated, 1.0, 2)
    assert_mean((deflated - 1) ** 2, jaxesg.return_moments(economy, "equity", 10).deflated_variance, 2)


def test_roots_of_a_nearly_singular_matrix_keep_every_variance():
    matrix = jnp.array([[1, 1 - 1e-13, 0], [1 - 1e-13, 1, 2e-6], [0, 2e-6, 1]])
    pivoted, ordered = pivoted_cholesky(matrix, jnp.ones(3), 3), semidefinite_cholesky(matrix)
    np.testing.assert_allclose(pivoted @ pivoted.T, matrix, rtol=0, atol=1e-11)
    np.testing.assert_allclose(ordered @ ordered.T, matrix, rtol=0, atol=2e-6)


def test_an_option_on_a_correlated_index_by_formula_and_by_simulation():
    index = {"equity": BlackScholes(spot=100, sigma=0.2, dividend_yield=0.02)}
    matrix = [[1, -0.75, -0.1], [-0.75, 1, 0.5], [-0.1, 0.5, 1]]
    economy = Economy(PAPER, index, Correlation(["rates.x", "rates.y", "equity"], matrix))
    put = jaxesg.IndexOptions("equity", expiry=15, strike=100, call=False)
    simulated = jaxesg.monte_carlo_price(economy, put, Settings(paths=100_000, steps_per_year=1))
    assert_estimate(simulated, price(economy, put))
    assert price(economy, put) - price(Economy(PAPER, index), put) > 10 * simulated.se


@pytest.mark.slow
def test_square_root_models_mix_with_gaussian_ones(economy):
    indices = {
        "equity": economy.indices["equity"],
        "property": BlackScholes(sigma=0.1, risk_premium=0.02),
    }
    matrix = np.array([[1, 0.3, -0.2], [0.3, 1, 0.6], [-0.2, 0.6, 1]])
    mixed = Economy(schenk().rates, indices, Correlation(["rates", "equity", "property"], matrix))
    paths = simulate(
        mixed,
        Settings(
            paths=50_000, years=1, steps_per_year=250, outputs_per_year=250, terms=(), sampler="pseudo"
        ),
    )
    moves = [paths.short_rate[:, 1], *(np.log(paths.prices[name][:, 1]) for name in indices)]
    np.testing.assert_allclose(np.corrcoef(moves), matrix, atol=4 / 50_000**0.5)
    put = jaxesg.IndexOptions("equity", expiry=1, strike=3000, call=False)
    validation = jaxesg.validate(mixed, Settings(), [put])
    assert validation.passed and "no formula" in validation.skipped[0]
    with pytest.raises(InputError, match="price them by simulation"):
        price(mixed, put)


def test_an_invalid_correlation_matrix_is_refused_with_the_nearest_valid_one():
    # Higham's (2002) example.
    invalid = [[1, 1, 0], [1, 1, 1], [0, 1, 1]]
    with pytest.raises(InputError, match="not positive semi-definite") as refusal:
        Correlation(["a", "b", "c"], invalid)
    nearest = np.array(ast.literal_eval(str(refusal.value).rpartition(" is ")[2]))
    np.testing.assert_allclose(nearest[0], [1, 0.7607, 0.1573], atol=2e-4)
    np.testing.assert_array_equal(Correlation(["a", "b", "c"], nearest).matrix, nearest)


@given(st.integers(0, 10**6), st.integers(2, 7))
def test_the_nearest_correlation_is_valid_and_no_further_than_other_repairs(seed, size):
    upper = np.triu(np.random.default_rng(seed).uniform(-1, 1, (size, size)), 1)
    matrix = upper + upper.T + np.eye(size)
    nearest = nearest_correlation(matrix)
    assert np.linalg.eigvalsh(nearest)[0] > -1e-9 and np.all(np.diag(nearest) == 1)
    eigenvalues, vectors = np.linalg.eigh(matrix)
    clipped = (vectors * np.maximum(eigenvalues, 0)) @ vectors.T
    clipped /= np.sqrt(np.outer(np.diag(clipped), np.diag(clipped)))
    assert np.linalg.norm(nearest - matrix) <= np.linalg.norm(clipped - matrix) + 1e-9


@pytest.mark.parametrize(
    ("drivers", "matrix", "message"),
    [
        (["rates.x", "equty"], np.eye(2), "did you mean 'equity'"),
        (["rates.x", "equity"], [[1, 1.2], [1.2, 1]], r"\(row 1, column 2\) must lie in \[-1, 1\]"),
        (["rates.x", "equity"], [[1, 0.2], [0.3, 1]], "must equal its mirror image"),
        (["rates.x", "equity"], [[1, 0.2], [0.2]], "must have 2 rows of 2 values"),
        (["rates.x", "rates.y"], np.eye(2), "must repeat the model's own -0.75"),
    ],
)
def test_bad_correlations(drivers, matrix, message):
    with pytest.raises(InputError, match=message):
        Economy(PAPER, {"equity": BlackScholes(sigma=0.2)}, Correlation(drivers, matrix))


@pytest.mark.slow
def test_gaussian_rates_carry_the_insurer_and_its_scr(example):
    index = {"equity": BlackScholes(sigma=0.2, dividend_yield=0.03, risk_premium=0.04)}
    one = HullWhite(example.curve, a=0.03, sigma=0.007, lambda_r=-0.1)
    # Two factors with one speed add up to that one factor.
    two = G2(
        example.curve, a=0.03, b=0.03, sigma=0.0042, eta=0.0056, rho=0, lambda_x=-0.06, lambda_y=-0.08
    )
    settings, method = Settings(steps_per_year=1), jaxesg.Nested(outer=20_000, inner=32)
    results = []
    for rates in (one, two):
        today = jaxesg.value(Economy(rates, index), example.insurer, settings)
        assert today.leakage_passed and today.tvog.value > 5 * today.tvog.se
        results.append(
            jaxesg.scr(Economy(rates, index), example.insurer, settings, method, today=today).scr
        )
    assert abs(results[0].value - results[1].value) < 4 * np.hypot(results[0].se, results[1].se)
    assert results[0].value > 20 * results[0].se
