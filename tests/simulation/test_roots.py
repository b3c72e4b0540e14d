"""Users' coefficients with roots, whose derivatives are unbounded at zero."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_estimate, assert_mean, new_business

import jaxesg
from jaxesg import SDE, InputError, Settings, simulate_sde
from jaxesg.simulation.schemes import SCHEMES

KAPPA, THETA, SIGMA = 0.5, 0.04, 0.3
ROOTS = {
    "max": lambda x: jnp.sqrt(jnp.maximum(x, 0.0)),
    "abs": lambda x: jnp.sqrt(jnp.abs(x)),
    "clip": lambda x: jnp.sqrt(jnp.clip(x, 0.0)),
    "where": lambda x: jnp.where(x > 0, jnp.sqrt(x), 0.0),
    "relu under jit": jax.jit(lambda x: jax.nn.relu(x) ** 0.5),
    "power": lambda x: jnp.maximum(x, 0.0) ** 0.7,
    "first power": lambda x: jnp.maximum(x, 0.0) ** 1.0,
    "cube root": lambda x: jnp.cbrt(jnp.maximum(x, 0.0)),
}


def reverting(root, sigma, start=THETA):
    return SDE(
        lambda t, x, p: [KAPPA * (THETA - x[0])], lambda t, x, p: [[p * root(x[0])]], start, sigma
    )


def one_step(stepper, x, normal=0.7):
    return stepper.step((x,), [normal], jnp.zeros(()))[0]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", list(SCHEMES))
def test_a_truncated_root_has_the_moments_and_the_gradient_of_the_square_root_process(scheme):
    """From theta, the variance is sigma^2 theta (1 - exp(-2 kappa t)) / (2 kappa) (Cox et al. 1985)."""
    settings = Settings(paths=2000, years=5, steps_per_year=12, scheme=scheme)

    def final(sigma):
        return simulate_sde(reverting(ROOTS["max"], sigma), settings)[:, -1, 0]

    values, slopes = jax.jvp(final, (SIGMA,), (1.0,))
    per_sigma_squared = THETA * -np.expm1(-10 * KAPPA) / (2 * KAPPA)
    assert_mean(values, THETA, 2)
    assert_mean(values**2, THETA**2 + SIGMA**2 * per_sigma_squared, 2)
    assert_mean(2 * values * slopes, 2 * SIGMA * per_sigma_squared, 2)
    assert np.std(2 * values * slopes) < 1  # or the check above would show nothing
    differences = (final(SIGMA + 1e-7) ** 2 - final(SIGMA - 1e-7) ** 2).mean() / 2e-7
    assert jax.grad(lambda sigma: (final(sigma) ** 2).mean())(SIGMA) == pytest.approx(
        differences, rel=1e-4
    )


@pytest.mark.parametrize("scheme", list(SCHEMES))
@pytest.mark.parametrize(
    "root",
    [pytest.param(name, marks=[pytest.mark.slow] * (name != "max")) for name in ROOTS],
)
def test_a_step_is_continuous_through_zero_and_has_finite_derivatives(root, scheme):
    def step(sigma, x):
        return one_step(reverting(ROOTS[root], sigma).stepper(scheme, 0.25, "risk-neutral"), x)

    starts = np.concatenate([[0.0, 1e-40, -1e-40, -0.01], np.logspace(-30, -4, 53)])
    moved, slopes = jax.jit(jax.vmap(jax.value_and_grad(step, (0, 1)), (None, 0)))(SIGMA, starts)
    assert np.isfinite(slopes).all()
    if root != "first power":  # a plain kink, at which the slope is bounded and jumps
        np.testing.assert_allclose(moved[:3], moved[0], atol=1e-12)
    # From zero there is only the drift, 0.005 a step.
    assert moved[0] == pytest.approx(0.005, rel=0.07) and np.abs(moved).max() < 0.03


@pytest.mark.versions
@pytest.mark.parametrize("scheme", list(SCHEMES))
def test_smooth_coefficients_step_as_the_plain_scheme_does(scheme):
    def both(root):
        sde = reverting(root, SIGMA)
        steppers = sde.stepper(scheme, 0.25, "risk-neutral"), SCHEMES[scheme](sde, 0.25)
        return [jax.vmap(lambda x, stepper=stepper: one_step(stepper, x)) for stepper in steppers]

    starts = jnp.linspace(-2, 2, 41)
    for root in (
        lambda x: 9 * jnp.sqrt(0.01 + x**2),
        lambda x: (x - starts[3]) ** 2.0 + ROOTS["max"](x + 3),
    ):
        safe, plain = both(root)
        np.testing.assert_allclose(jax.jit(safe)(starts), jax.jit(plain)(starts), rtol=1e-12)
    safe, plain = both(lambda x: jnp.sqrt(2.0) * jnp.sin(x))
    assert str(jax.make_jaxpr(safe)(starts)) == str(jax.make_jaxpr(plain)(starts))


@pytest.mark.versions
def test_a_root_of_the_time_starts_from_zero():
    sde = SDE(lambda t, x, _: [jnp.sqrt(t)], lambda t, x, _: [[0.0]], 0.0)
    paths = simulate_sde(sde, Settings(paths=2, years=1, steps_per_year=100, scheme="weak2"))
    np.testing.assert_allclose(paths[:, 1, 0], 2 / 3, rtol=1e-3)


@pytest.mark.parametrize("scheme", list(SCHEMES))
def test_the_root_of_a_negative_number_is_still_reported(scheme):
    with pytest.raises(InputError, match="became undefined"):
        simulate_sde(reverting(jnp.sqrt, SIGMA, -0.01), Settings(paths=2, years=1, scheme=scheme))
    stepper = reverting(jnp.sqrt, SIGMA).stepper(scheme, 0.25, "risk-neutral")
    assert np.isnan(jax.jit(jax.value_and_grad(lambda x: one_step(stepper, x)))(-0.01)).all()


def test_a_single_precision_state_stays_so():
    settings = Settings(paths=64, years=1, scheme="weak2")
    double, single = (
        simulate_sde(reverting(ROOTS["power"], SIGMA, 0.0), replace(settings, state=state))
        for state in ("float64", "float32")
    )
    np.testing.assert_allclose(single, double, atol=1e-5)


class OwnCIR(jaxesg.AbstractDiffusionRates):
    """With the bond formula of Cox, Ingersoll and Ross (1985), equation 23."""

    kappa: float
    theta: float
    sigma: float
    x0: float
    driver_names = ("",)

    def initial_factors(self):
        return [self.x0]

    def drift(self, time, x):
        return [self.kappa * (self.theta - x[0])]

    def diffusion(self, time, x):
        return [[self.sigma * ROOTS["max"](x[0])]]

    def risk_prices(self, x):
        return [-0.5 * ROOTS["max"](x[0])]

    def log_bond(self, time, term, x):
        gamma = jnp.sqrt(self.kappa**2 + 2 * self.sigma**2)
        growth = jnp.expm1(gamma * term)
        below = (gamma + self.kappa) * growth + 2 * gamma
        level = jnp.log(2 * gamma / below) + (self.kappa + gamma) * term / 2
        return 2 * self.kappa * self.theta / self.sigma**2 * level - 2 * growth / below * x[0]


@pytest.mark.slow
def test_a_users_square_root_rates_have_the_scr_of_the_bundled_ones():
    curve, values = jaxesg.FlatCurve(0.02), {"kappa": 0.1, "theta": 0.02, "sigma": 0.15, "x0": 0.02}
    models = OwnCIR(curve, **values), jaxesg.CIR(curve, **values, lambda1=-0.5 * 0.15)
    equity = {"equity": jaxesg.BlackScholes(spot=100, sigma=0.2)}
    settings, method = (
        Settings(paths=8192, years=10, steps_per_year=12),
        jaxesg.Nested(outer=4096, inner=16),
    )
    own, bundled = (
        jaxesg.scr(jaxesg.Economy(rates, equity), new_business(10_000), settings, method)
        for rates in models
    )
    for ours, theirs in ((own.scr, bundled.scr), (own.own_funds, bundled.own_funds)):
        assert_estimate(jaxesg.Estimate(ours.value, np.hypot(ours.se, theirs.se)), theirs.value)


@pytest.mark.slow
def test_a_real_world_deflator_is_differentiated_from_a_start_at_zero():
    settings = Settings(paths=200, years=2, measure="real-world", scheme="euler")

    def deflator(sigma):
        rates = OwnCIR(jaxesg.FlatCurve(0.02), kappa=0.1, theta=0.02, sigma=sigma, x0=0.0)
        return jaxesg.simulate(jaxesg.Economy(rates), settings).deflator[:, -1].mean()

    differences = (deflator(0.15 + 1e-7) - deflator(0.15 - 1e-7)) / 2e-7
    assert jax.grad(deflator)(0.15) == pytest.approx(differences, rel=1e-3)
