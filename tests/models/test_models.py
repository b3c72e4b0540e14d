from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_mean, finite_difference, heston_economy

from jaxesg import CIR, DeterministicRates, Economy, FlatCurve, InputError, Settings, simulate
from jaxesg.models.square_root.process import SquareRoot
from jaxesg.models.square_root.steps import TRANSITIONS

SCHEMES = ["qe", "euler", "exact"]


def process(kappa, theta, sigma):
    return SquareRoot(jnp.asarray(kappa * theta), jnp.asarray(kappa), jnp.asarray(sigma))


def plain_bond(x0, kappa, theta, sigma, term):
    constant, loading = process(kappa, theta, sigma).transform(term, running=1.0)
    return float(jnp.exp(-constant - loading * x0))


@jax.jit(static_argnums=(0, 4))
def moves(scheme, square_root, x, loading, length):
    transition = TRANSITIONS[scheme](square_root, length)
    noise = jax.random.normal(jax.random.key(0), (400_000, transition.normals))
    return jax.vmap(lambda z: transition(x, list(z), loading))(noise)


@given(st.floats(0.001, 0.1), st.floats(0.05, 3), st.floats(0.005, 0.1), st.floats(0.05, 0.99))
def test_cir_bond_matches_quantlib(x0, kappa, theta, share_of_feller_limit):
    sigma = share_of_feller_limit * np.sqrt(2 * kappa * theta)
    expected = ql.CoxIngersollRoss(x0, theta, kappa, sigma).discountBond(0, 12, x0)
    assert plain_bond(x0, kappa, theta, sigma, 12.0) == pytest.approx(expected, rel=1e-10)


def test_cir_bond_at_tiny_volatility_and_tiny_mean_reversion():
    assert plain_bond(0.03, 0.1, 0.05, 1e-10, 10.0) == pytest.approx(0.6882687528, abs=1e-10)
    speed = 0.1 * np.sqrt(2)
    no_reversion = np.exp(-0.05 * 2 / speed * np.tanh(speed * 5))
    assert plain_bond(0.05, 1e-12, 0.03, 0.1, 10.0) == pytest.approx(no_reversion, abs=1e-11)
    assert plain_bond(0.05, 1e-12, 0.03, 1e-12, 10.0) == pytest.approx(np.exp(-0.5), abs=1e-11)


@pytest.mark.parametrize("scheme", ["qe", "exact"])
def test_broken_feller_condition_by_formula_and_by_simulation(scheme):
    bonds = np.array([0.7310124856, 0.6401495067])
    np.testing.assert_allclose(
        [plain_bond(0.1, 0.1, 0.1, 0.5, t) for t in (5.0, 10.0)], bonds, atol=1e-10
    )
    rates = CIR(FlatCurve(0.0), kappa=0.1, theta=0.1, sigma=0.5, x0=0.1)
    settings = Settings(paths=60_000, steps_per_year=12, scheme=scheme, sampler="pseudo", terms=(5,))
    paths = simulate(Economy(rates), settings)
    # On a zero curve the shift only divides the deflator by the plain model's bond price.
    assert_mean(paths.deflator[:, [5, 10]] * bonds, bonds)
    assert_mean(paths.deflator[:, 5] * paths.bonds[:, 5, 0], 1.0)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("measure", ["risk-neutral", "real-world"])
@pytest.mark.slow
def test_without_volatility_the_deflator_is_the_curve(economy, scheme, measure):
    calm = Economy(economy.rates.with_parameters({"sigma": [0, 0, 0]}))
    paths = simulate(calm, Settings(paths=2, years=60, scheme=scheme, measure=measure))
    np.testing.assert_allclose(paths.deflator[0], calm.rates.curve.discount(np.arange(61)), rtol=1e-12)


def test_deterministic_rates_follow_the_forwards(economy):
    curve, years = economy.rates.curve, np.arange(61)
    paths = simulate(Economy(DeterministicRates(curve)), Settings(paths=3, years=60, terms=(7,)))
    np.testing.assert_allclose(paths.deflator[2], curve.discount(years), rtol=1e-13)
    np.testing.assert_allclose(paths.short_rate[2], curve.forward(years), rtol=1e-12)
    np.testing.assert_allclose(paths.bonds[2, :, 0] * paths.deflator[2], curve.discount(years + 7))


def test_cir_fits_the_curve_today(economy):
    terms = np.array([0.1, 1, 7.5, 60])
    bonds = economy.rates.bond(0, terms, economy.rates.x0)
    np.testing.assert_allclose(bonds, economy.rates.curve.discount(terms), rtol=1e-13)


@pytest.mark.parametrize(
    ("x", "kappa", "theta", "sigma"),
    [(0.04, 1.5, 0.04, 0.3), (0.04, 0.5, 0.04, 1.0), (0.0, 0.5, 0.04, 0.3), (0.05, 0.004, 0.19, 0.003)],
)
def test_transitions_against_the_noncentral_chi_square_law(x, kappa, theta, sigma):
    unit = sigma**2 * -np.expm1(-kappa / 2) / (4 * kappa)
    law = stats.ncx2(4 * kappa * theta / sigma**2, x * np.exp(-kappa / 2) / unit, scale=unit)
    for scheme in ("qe", "exact"):
        move = moves(scheme, process(kappa, theta, sigma), x, -0.7, 0.5)
        assert move.value.min() >= 0
        assert_mean(move.value, law.mean())
        assert_mean((move.value - law.mean()) ** 2, law.var())
        assert_mean(move.scale * jnp.exp(move.exponent), 1.0)
    assert stats.kstest(move.value[:50_000], law.cdf).pvalue > 1e-3


def test_one_annual_qe_step_is_a_martingale():
    """Quadrature, since the uncorrected 99.949 is too near 100 for a simulation to tell apart."""
    index = heston_economy(0.04, 0.5, 0.04, 1, -0.9).indices["equity"]
    stepper = index.stepper("qe", 1.0, "risk-neutral")
    variance_normals = np.linspace(-8, 8, 40_001)
    index_normals, weights = np.polynomial.hermite_e.hermegauss(40)

    def level(first, second):
        return 100 * stepper.step(index.initial_state(), (first, second), 0.0).excess

    levels = jax.vmap(jax.vmap(level, (None, 0)), (0, None))(variance_normals, index_normals)
    given_variance = np.asarray(levels) @ weights / weights.sum()
    mean = np.trapezoid(given_variance * stats.norm.pdf(variance_normals), variance_normals)
    assert mean == pytest.approx(100, abs=1e-5)
    assert levels.min() > 0


@pytest.mark.parametrize("scheme", ["qe", "exact"])
@pytest.mark.slow
def test_a_step_without_a_martingale_correction_is_refused(scheme):
    wild = heston_economy(0.04, 4, 0.04, 2, 0.9)
    with pytest.raises(InputError, match="take shorter steps"):
        wild.stepper(scheme, 5.0, "risk-neutral")
    with pytest.raises(InputError, match="take shorter steps"):
        longer = wild.with_parameters({"equity.sigma": 4})
        simulate(longer, Settings(steps_per_year=1, scheme=scheme))
    assert simulate(wild, Settings(paths=1000, scheme=scheme)).prices["equity"].min() > 0


def test_euler_steps_that_would_explode_are_refused(economy):
    with pytest.raises(InputError, match=r"here it is 5\.41"):
        simulate(economy, Settings(steps_per_year=1, scheme="euler"))


def test_euler_mean_and_its_gradient_where_one_step_reverts_fully():
    def mean(kappa, time):
        return process(kappa, 0.03, 0.1).euler_mean(0.02, jnp.asarray(time), 0.25)

    assert jax.value_and_grad(mean)(4.0, 0.0) == pytest.approx((0.02, 0.0))
    assert jax.value_and_grad(mean)(4.0, 0.25) == pytest.approx((0.03, 0.0025))


@pytest.mark.slow
def test_real_world_spot_rates_after_one_year(economy):
    terms = np.array([0.25, 1, 5, 10, 30])
    mean, deviation = [-0.142, -0.026, 0.412, 0.942, 1.594], [0.892, 0.794, 0.664, 0.636, 0.546]
    rates, factors = economy.rates, economy.rates.process("real-world")
    at_mean = rates.bond(1, terms, factors.mean(rates.x0, 1.0))
    np.testing.assert_allclose(-100 * np.log(at_mean) / terms, mean, rtol=0, atol=0.001)
    curvature = jax.grad(jax.grad(lambda b, n: -jnp.dot(
        jnp.stack(factors.transform(1.0, final=b))[:, n], jnp.array([1.0, rates.x0[n]])
    )))  # fmt: skip
    variances = np.array([curvature(0.0, n) for n in range(3)])
    loadings = np.asarray(jax.vmap(rates.factor_bond)(terms)[1])
    np.testing.assert_allclose(
        100 * np.sqrt(loadings**2 @ variances) / terms, deviation, rtol=0, atol=0.001
    )

    settings = Settings(
        paths=10**6, years=1, steps_per_year=1, terms=terms, measure="real-world", scheme="exact",
        sampler="pseudo",
    )  # fmt: skip
    spots = -100 * np.log(simulate(Economy(rates), settings).bonds[:, 1]) / terms
    assert_mean(spots, -100 * np.log(at_mean) / terms)
    assert_mean((spots - spots.mean(axis=0)) ** 2, 1e4 * (loadings**2 @ variances) / terms**2)
    quantiles = [
        [-2.23, -1.91, -1.17, -0.57, 0.30],
        [-0.18, -0.06, 0.39, 0.92, 1.57],
        [2.38, 2.19, 2.25, 2.71, 3.11],
    ]
    np.testing.assert_allclose(
        np.quantile(spots, [0.005, 0.5, 0.995], axis=0), quantiles, rtol=0, atol=0.02
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_real_world_heston_has_the_drift_of_table_8_8(economy, scheme):
    settings = Settings(paths=100_000, years=1, steps_per_year=50, measure="real-world", scheme=scheme)
    paths = simulate(Economy(DeterministicRates(economy.rates.curve), economy.indices), settings)
    kappa, theta, slope = 3.4707, 0.07192, 0.01138
    mean_variance = theta + (0.0494 - theta) * -np.expm1(-kappa) / kappa
    excess = paths.total_returns["equity"][:, 1] / paths.cash[:, 1]
    assert_mean(np.log(excess), slope * mean_variance, 2)
    assert_mean(paths.deflator[:, 1] * paths.total_returns["equity"][:, 1], 1.0, 2)


def test_constant_risk_premia_shift_the_drift_and_the_deflator_undoes_them():
    rates = CIR(FlatCurve(0.02), kappa=0.5, theta=0.04, sigma=0.08, x0=0.04, lambda0=0.005)
    index = heston_economy(0.04, 2, 0.04, 0.1, -0.5, lambda_v=(0.01, 0), lambda_s=(0.09, 0)).indices
    settings = Settings(paths=100_000, years=1, steps_per_year=50, measure="real-world", terms=(5,))
    real = simulate(Economy(rates, index), settings)
    neutral = simulate(Economy(rates, index), replace(settings, measure="risk-neutral"))
    assert_mean(real.short_rate[:, 1] - neutral.short_rate[:, 1], 0.01 * -np.expm1(-0.5), 2)
    assert_mean(real.total_returns["equity"][:, 1] / real.cash[:, 1], np.exp(0.09 - 0.05), 2)
    assert_mean(real.deflator[:, 1] * real.bonds[:, 1, 0], np.exp(-0.12), 2)
    assert_mean(real.deflator[:, 1] * real.prices["equity"][:, 1], 100.0, 2)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.slow
def test_path_gradients_match_finite_differences_and_are_finite_at_zero(economy, scheme):
    settings = Settings(paths=8, years=1, scheme=scheme, terms=(5,), measure="real-world")

    @jax.jit
    def summary(values):
        paths = simulate(economy.with_parameters(values), settings)
        return jnp.mean(
            paths.bonds[:, 1, 0] * paths.total_returns["equity"][:, 1] + paths.deflator[:, 1]
        )

    gradient = jax.jit(jax.grad(summary))
    values = economy.parameters() | {"rates.x0": np.array([0.04, 0.01, 0.02])}
    for name, slope in gradient(values).items():
        expected = finite_difference(summary, values, name, 1e-5)
        np.testing.assert_allclose(slope, expected, rtol=1e-4, atol=1e-6, err_msg=name)
    for zeros in (["v0", "x0"], ["sigma"], ["v0", "x0", "theta"], ["v0", "x0", "theta", "sigma"]):
        at_zero = {k: v * (k.split(".")[1] not in zeros) for k, v in values.items()}
        assert all(np.isfinite(slope).all() for slope in gradient(at_zero).values()), zeros


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"equity.sigma": -0.2}, r"sigma must lie in \[0, 20\], but is -0.2"),
        ({"equity.rho": -1.2}, r"rho must lie in \[-1, 1\]"),
        ({"equity.v0": float("nan")}, "v0 must be finite"),
        ({"equity.lambda_v": [-1, 0]}, "lambda_v must not be below"),
        ({"rates.sigma": [0.1, -0.1, 0.1]}, r"sigma \(entry 2\)"),
        ({"rates.theta": [0.1, 0.1]}, "theta must have 3 values, not 2"),
        ({"rates.kapa": 1}, "did you mean 'rates.kappa'"),
    ],
)
def test_bad_parameters_are_refused_by_name(economy, change, message):
    with pytest.raises(InputError, match=message):
        economy.with_parameters(change)


def test_overflow_is_an_error_and_not_a_nan(economy):
    absurd = economy.with_parameters({"equity.lambda_s": [500.0, 0.0]})
    with pytest.raises(InputError, match="overflowed"):
        simulate(absurd, Settings(paths=10, measure="real-world"))


@pytest.mark.parametrize("name", ["deflator", "zcb_1", "equity_tr", "a.b", ""])
def test_an_index_cannot_take_another_columns_name(economy, name):
    with pytest.raises(InputError, match="cannot be named"):
        Economy(economy.rates, {name: economy.indices["equity"]})
