import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg
from support import assert_mean

import jaxesg
from jaxesg import SDE, InputError, Settings, simulate_sde
from jaxesg.simulation.linear_gaussian import LinearGaussian
from jaxesg.simulation.schemes import SCHEMES

# dX = A X dt + B_1 X dW_1 + B_2 X dW_2, whose two noises do not commute.
A = np.array([[-0.3, 0.5], [0.2, 0.1]])
B = np.array([[[0.2, 0.6], [0.0, -0.1]], [[0.0, 0.1], [0.7, 0.3]]])
START = np.array([1.0, 0.5])
BILINEAR = SDE(lambda t, x, _: A @ jnp.stack(x), lambda t, x, _: (B @ jnp.stack(x)).T, START)


def one_step_moments(scheme, sde, length):
    """E X and E X X' after a step, by a quadrature that is exact for these polynomials and signs."""
    stepper = SCHEMES[scheme](sde, length)
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    grid = np.indices([4] * stepper.normals).reshape(stepper.normals, -1).T
    moved = jax.jit(
        jax.vmap(lambda z: jnp.stack(stepper.step(sde.initial_state(), list(z), jnp.zeros(()))))
    )
    values, mass = np.asarray(moved(nodes[grid])), np.prod(weights[grid] / weights.sum(), axis=1)
    return mass @ values, (values.T * mass) @ values


@pytest.mark.parametrize("scheme", list(SCHEMES))
def test_local_weak_error_has_the_declared_order_when_noise_does_not_commute(scheme):
    identity = np.eye(2)
    generator = np.kron(A, identity) + np.kron(identity, A) + sum(np.kron(b, b) for b in B)
    errors = []
    for length in (0.02, 0.01):
        mean, second = one_step_moments(scheme, BILINEAR, length)
        exact = linalg.expm(generator * length) @ np.outer(START, START).ravel()
        errors.append(
            [np.abs(mean - linalg.expm(A * length) @ START).max(), np.abs(second.ravel() - exact).max()]
        )
    np.testing.assert_allclose(np.log2(np.divide(*errors)), SCHEMES[scheme].weak_order + 1, atol=0.05)


def test_weak2_takes_time_and_curvature_into_account():
    # X = W + t, and Y' = t + X^2, so E Y(h) = h^2 + h^3 / 3.
    sde = SDE(lambda t, x, _: [1.0, t + x[0] ** 2], lambda t, x, _: [[1.0], [0.0]], [0.0, 0.0])
    assert one_step_moments("weak2", sde, 0.1)[0] == pytest.approx([0.1, 0.01], abs=1e-15)


def test_milstein_has_the_cross_terms():
    # A stock driven by two normals must step as one driven by their combination.
    sde = SDE(lambda t, x, _: [0.0], lambda t, x, _: [[0.12 * x[0], 0.16 * x[0]]], 2.0)
    (moved,) = SCHEMES["milstein"](sde, 0.25).step(sde.initial_state(), [1.5, -0.4], jnp.zeros(()))
    increment = 0.5 * (0.6 * 1.5 - 0.8 * 0.4)
    assert moved == pytest.approx(2 * (1 + 0.2 * increment + 0.02 * (increment**2 - 0.25)), rel=1e-14)


def test_a_users_model_is_simulated_and_differentiated():
    def drift(t, x, p):
        return [p["mu"] * x[0]]

    def diffusion(t, x, p):
        return [[p["sigma"] * x[0]]]

    settings = Settings(paths=20_000, years=2, scheme="weak2")
    paths = simulate_sde(SDE(drift, diffusion, 1.0, {"mu": 0.1, "sigma": 0.3}), settings)
    assert paths.shape == (20_000, 3, 1)
    assert_mean(paths[:, :, 0], np.exp(0.1 * np.arange(3)), 2)
    slopes = jax.jacfwd(
        lambda mu: simulate_sde(SDE(drift, diffusion, 1.0, {"mu": mu, "sigma": 0.3}), settings)
    )(0.1)
    assert_mean(slopes[:, 2, 0], 2 * np.exp(0.2), 2)


def test_a_users_mistakes_are_named():
    with pytest.raises(InputError, match="drift must return a list of 2 values"):
        SDE(lambda t, x, _: [x[0]], lambda t, x, _: [[1.0], [1.0]], [1, 2])
    with pytest.raises(InputError, match="diffusion must return 2 rows"):
        SDE(lambda t, x, _: x, lambda t, x, _: [[1.0], [1.0, 0.0]], [1, 2])
    with pytest.raises(InputError, match="scheme cannot be 'qe'"):
        simulate_sde(BILINEAR, Settings(scheme="qe"))
    with pytest.raises(InputError, match="overflowed or became undefined"):
        simulate_sde(SDE(lambda t, x, _: [0.0], lambda t, x, _: [[jnp.sqrt(x[0])]], 0.01), Settings())


@jax.jit(static_argnums=1)
def step_law(sde, length):
    """The matrices that take the state, and the normals, to the next state; and the constant."""
    stepper = sde.stepper("exact", length)

    def step(x, z):
        return jnp.stack(stepper.step(tuple(x), list(z), 0.0))

    origin = jnp.zeros(3), jnp.zeros(stepper.normals)
    return *jax.jacfwd(step, (0, 1))(*origin), step(*origin)


@given(st.integers(0, 10**6), st.sampled_from([0.0, 1e-9, 1e-3, 1.0, 30.0]))
def test_the_exact_linear_step_has_the_law_that_quadrature_gives(seed, speed):
    rng = np.random.default_rng(seed)
    slope = np.tril(rng.normal(size=(3, 3)), -1) - speed * np.diag(rng.choice([0.0, 1.0, 1.0], 3))
    constant, loadings = rng.normal(size=3), rng.normal(size=(3, 2)) * rng.choice([0, 1, 1], 2)
    growth, noise, shift = map(np.asarray, step_law(LinearGaussian(slope, constant, loadings, 3), 2.0))

    def integral(f):
        return integrate.quad_vec(lambda s: f(linalg.expm(slope * s)), 0, 2, epsrel=1e-12)[0]

    np.testing.assert_allclose(growth, linalg.expm(2 * slope), atol=1e-10)
    np.testing.assert_allclose(shift, integral(lambda e: e @ constant), atol=1e-10)
    np.testing.assert_allclose(
        noise @ noise.T, integral(lambda e: e @ loadings @ loadings.T @ e.T), atol=1e-10
    )
    np.testing.assert_allclose(noise[:, :2] * 2**0.5, integral(lambda e: e @ loadings), atol=1e-10)


@pytest.mark.parametrize("scheme", ["milstein", "weak2"])
@pytest.mark.slow
def test_square_root_models_under_the_generic_schemes(economy, scheme):
    settings = Settings(paths=20_000, years=2, steps_per_year=100, scheme=scheme, terms=(1, 2, 3))
    options = [
        jaxesg.Swaptions(expiry=2, tenor=3),
        jaxesg.IndexOptions("equity", expiry=1, strike=2800, call=False),
    ]
    assert jaxesg.validate(economy, jaxesg.simulate(economy, settings), options).passed
    calm = economy.with_parameters({"rates.sigma": [0, 0, 0]})
    deflator = jaxesg.simulate(calm, Settings(**vars(settings) | {"paths": 2})).deflator[0]
    np.testing.assert_allclose(deflator, economy.rates.curve.discount([0, 1, 2]), rtol=1e-12)


@pytest.mark.parametrize("scheme", ["milstein", "weak2"])
def test_the_schemes_that_differentiate_work_on_a_float32_state(scheme):
    economy = jaxesg.Economy(jaxesg.HullWhite(jaxesg.FlatCurve(0.02), a=0.1, sigma=0.01))
    double, single = (
        jaxesg.simulate(economy, jaxesg.Settings(paths=8, years=2, scheme=scheme, state=state)).deflator
        for state in ("float64", "float32")
    )
    np.testing.assert_allclose(single, double, rtol=1e-6)
