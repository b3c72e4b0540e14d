import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from jaxesg.numerics.gamma import GammaQuantile
from jaxesg.numerics.least_squares import least_squares
from jaxesg.numerics.quadrature import FourierExpansion, spherical_bessel
from jaxesg.numerics.roots import increasing_root
from jaxesg.numerics.special import decay, log1p_ratio, safe_sqrt, tanh_deficit
from jaxesg.risk.estimate import Moments
from jaxesg.risk.quantile import quantile

SIZES = np.concatenate([10.0 ** np.arange(-14, 0.0), [0.0199, 0.0201, 0.7]])


def test_special_functions_are_accurate_on_both_sides_of_their_series():
    x = np.concatenate([SIZES, -SIZES])
    np.testing.assert_allclose(decay(x, 1.0), -np.expm1(-x) / x, rtol=2e-14)
    np.testing.assert_allclose(log1p_ratio(jnp.asarray(x)), np.log1p(x) / x, rtol=2e-14)
    z = x * (0.6 + 0.8j)
    np.testing.assert_allclose(decay(z, 1.0), -special.expm1(-z) / z, rtol=2e-14)
    moderate = np.array([0.01, 0.0199, 0.0201, 3.0])
    expected = (moderate - np.tanh(moderate)) / moderate**2
    np.testing.assert_allclose(tanh_deficit(jnp.asarray(moderate)), expected, rtol=1e-10)


def test_derivatives_at_the_singular_points():
    assert jax.grad(decay)(0.0, 3.0) == pytest.approx(-4.5)
    assert jax.grad(log1p_ratio)(0.0) == pytest.approx(-0.5)
    assert jax.grad(tanh_deficit)(0.0) == pytest.approx(1 / 3)
    assert [float(jax.grad(safe_sqrt)(x)) for x in (-1.0, 0.0, 4.0)] == [0, 0, 0.25]


def test_root_and_its_implicit_derivative():
    def cube_root(y):
        return increasing_root(lambda x: x**3 - y, 0.0, 10.0)

    assert jax.value_and_grad(cube_root)(8.0) == pytest.approx((2.0, 1 / 12), rel=1e-14)


def test_spherical_bessel_matches_scipy():
    x = np.concatenate([[0.0, 1e-9, np.pi, 17.999, 18.0, 1e7], np.linspace(-60, 60, 241)])
    expected = (
        special.spherical_jn(np.arange(18)[:, None], np.abs(x))
        * np.sign(x + 1e-300) ** (np.arange(18)[:, None])
    )
    np.testing.assert_allclose(spherical_bessel(jnp.asarray(x), 18), expected, atol=1e-14)


def test_fourier_integral_of_a_slowly_decaying_function_at_any_frequency():
    frequencies = np.array([0.0, 1e-3, 0.3, 2.0, -7.0, 500.0])
    expansion = FourierExpansion(lambda u: 1.5j * u - jnp.log(u**2 + 1))
    integrals = jax.vmap(expansion.integrate)(frequencies - 1.5)
    np.testing.assert_allclose(integrals, np.pi / 2 * np.exp(-np.abs(frequencies)), atol=1e-10)


@pytest.mark.parametrize("shape", [1e-3, 0.08, 1.0, 8.5, 1999.0, 2001.0, 1e5])
@pytest.mark.slow
def test_gamma_quantile_matches_scipy(shape):
    z = np.linspace(-6.5, 6.5, 1001)
    drawn = np.asarray(jax.jit(lambda a: jax.vmap(GammaQuantile(a))(z))(shape))
    lower, upper = stats.gamma.ppf(stats.norm.cdf(z), shape), stats.gamma.isf(stats.norm.sf(z), shape)
    expected = np.where(z < 0, lower, upper)
    np.testing.assert_allclose(drawn, expected, rtol=0, atol=1e-6 * np.sqrt(shape))


def test_bounded_least_squares_matches_scipy_and_ends_on_the_bound():
    times = np.linspace(0, 3, 20)
    data = 2 * np.exp(-1.3 * times) + 0.3 * np.sin(5 * times)

    def residuals(p):
        return p[0] * jnp.exp(-p[1] * times) + p[2] - data

    lower, upper, start = np.array([0, 0, 0.2]), np.array([5, 5, 1.0]), np.array([0.5, 4.0, 0.9])
    ours = least_squares(residuals, *map(jnp.asarray, (start, lower, upper)), 200)
    theirs = optimize.least_squares(residuals, start, bounds=(lower, upper), ftol=1e-14, xtol=1e-14)
    assert ours.converged
    assert ours.point[2] == 0.2
    assert ours.cost == pytest.approx(2 * theirs.cost, rel=1e-7)
    assert not least_squares(residuals, *map(jnp.asarray, (start, lower, upper)), 3).converged


def test_least_squares_claims_convergence_only_at_a_minimum():
    box = jnp.zeros(2), jnp.full(2, -9.0), jnp.full(2, 9.0), 200
    badly_scaled = least_squares(lambda x: jnp.array([1e4 * x[0], 0.1 * (x[1] - 5), 1.0]), *box)
    assert badly_scaled.converged
    assert badly_scaled.point[1] == pytest.approx(5, abs=0.01)
    assert not least_squares(lambda x: jnp.where(x[0] > 1, jnp.nan, x - 3), *box).converged


@given(st.integers(0, 1000), st.integers(1, 59))
def test_moments_merge_like_one_sample(seed, cut):
    sample = np.random.default_rng(seed).lognormal(size=(60, 2)) + 1e6
    merged = Moments.of(sample[:cut]) + Moments.of(sample[cut:])
    np.testing.assert_allclose(merged.mean, sample.mean(axis=0), rtol=1e-14)
    np.testing.assert_allclose(merged.se, stats.sem(sample), rtol=1e-8)
    np.testing.assert_allclose(merged.skewness, stats.skew(sample - 1e6), atol=1e-7)


def test_quantile_is_the_order_statistic_that_the_paper_defines():
    assert quantile(np.arange(10_000.0, 0, -1), 1 - 0.995).value == 50


def test_quantile_error_matches_the_asymptotic_formula():
    rng = np.random.default_rng(0)
    errors = [quantile(rng.normal(size=10_000), 0.005).se for _ in range(200)]
    expected = np.sqrt(0.005 * 0.995 / 10_000) / stats.norm.pdf(stats.norm.ppf(0.005))
    assert np.mean(errors) == pytest.approx(expected, rel=0.05)
