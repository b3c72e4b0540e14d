"""The steps of the Danish model: exact in ln S, or by a generic scheme in S itself.

The exact step carries dQ/dP too.
The prices of risk move with x within the step, so those at its start would give a biased density. But
they are affine in x, so the step's normals are Gaussian under Q too, with another mean and covariance.
The ratio of their two densities is the expectation of the continuous-time dQ/dP given the normals. It
prices every payment that depends on the simulated dates without bias, options included.
"""

from collections.abc import Sequence
from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxesg.errors import warn_of_arbitrage
from jaxesg.numerics.cholesky import semidefinite_cholesky
from jaxesg.numerics.special import safe_divide, safe_sqrt
from jaxesg.simulation.linear_gaussian import LinearGaussian
from jaxesg.simulation.schemes import dot
from jaxesg.simulation.sde import AbstractSDE, Entry, Vector
from jaxesg.simulation.stepper import AbstractStepper, AbstractStepperWrapper, Normals

# The place of x among the variables of the model's equation.
_PREMIUM = 1


@final
class StepDensity(eqx.Module):
    """Under Q, `whitening` times (1, x, the normals) is a standard normal vector."""

    whitening: Array
    log_determinant: Array

    def __init__(
        self, sde: LinearGaussian, stepper: AbstractStepper, risk_prices: Array, length: float
    ) -> None:
        """`sde` is the real-world equation and `stepper` its exact step."""
        growth, integral, covariance = (shocks := _shocks(sde, risk_prices)).flow(length)
        to_normals, unused = _normals_of_shocks(stepper, len(sde.slope), length)
        mean = to_normals @ jnp.stack([integral @ shocks.constant, growth[:, 0]], axis=1)[1:]
        root = semidefinite_cholesky(to_normals @ covariance[1:, 1:] @ to_normals.T + unused)
        # Only enormous prices of risk lose a pivot to rounding, and their density is zero anyway.
        root += jnp.diag(jnp.diag(root) == 0)
        self.whitening = solve_triangular(root, jnp.hstack([-mean, jnp.eye(len(root))]), lower=True)
        self.log_determinant = jnp.log(jnp.diag(root)).sum()

    def log_ratio(self, premium: Array, normals: Normals) -> Array:
        """ln(dQ/dP) over a step that starts with x = `premium`."""
        total = -self.log_determinant
        for n, normal in enumerate(normals):
            neutral = dot(self.whitening[n, : n + 3], (1.0, premium, *normals[: n + 1]))
            total += (normal - neutral) * (normal + neutral) / 2
        return total


def _shocks(sde: LinearGaussian, risk_prices: Array) -> LinearGaussian:
    """Under Q: x, the real-world drivers, and each variable less its real-world expectation."""
    loadings = jnp.vstack([sde.loadings[_PREMIUM], jnp.eye(sde.drivers), sde.loadings])
    level, per_premium = (loadings @ risk_prices).T
    slope = jnp.pad(sde.slope, (1 + sde.drivers, 0)).at[0, 0].set(sde.slope[_PREMIUM, _PREMIUM])
    constant = (-level).at[0].add(sde.constant[_PREMIUM])
    return LinearGaussian(slope.at[:, 0].add(-per_premium), constant, loadings, sde.residual_rank)


def _normals_of_shocks(stepper: AbstractStepper, size: int, length: float) -> tuple[Array, Array]:
    """The matrix that recovers the normals from those shocks, and the projection on idle normals."""

    def shocks(normals: Array) -> Array:
        moved = stepper.step(tuple(jnp.zeros(size)), tuple(normals), jnp.zeros(()))
        return jnp.append(normals[: stepper.drivers] * length**0.5, jnp.stack(moved))

    loadings = jax.jacfwd(shocks)(jnp.zeros(stepper.normals))
    # On one scale, a tiny volatility is not mistaken for none.
    scales = safe_divide(1.0, safe_sqrt((loadings**2).sum(axis=1)))
    inverse = jnp.linalg.pinv(scales[:, None] * loadings) * scales[None, :]
    return inverse, jnp.eye(stepper.normals) - inverse @ loadings


# A yearly gain below this is rounding.
_NEGLIGIBLE_GAIN = 1e-9


class DSAState(NamedTuple):
    """S / spot, x, r, the integral of r, and ln(dQ/dP) so far."""

    total_return: Array
    premium: Array
    short_rate: Array
    log_cash: Array
    log_density: Array


@final
class LevelSDE(AbstractSDE):
    """The equation of a `DSAState`, from that of its first four variables with ln S in place of S."""

    logs: LinearGaussian
    risk_prices: Array

    @property
    def drivers(self) -> int:
        return self.logs.drivers

    def _prices(self, premium: Array) -> list[Array]:
        return [level + per_premium * premium for level, per_premium in self.risk_prices]

    def drift(self, time: Array, x: Vector) -> Sequence[Entry]:
        # No drift depends on ln S, so S can stand in its place.
        log_growth, *others = self.logs.drift(time, x[:-1])
        growth = log_growth + self.logs.loadings[0, 0] ** 2 / 2
        return [x[0] * growth, *others, -sum(price**2 for price in self._prices(x[1])) / 2]

    def diffusion(self, time: Array, x: Vector) -> Sequence[Sequence[Entry]]:
        stock, premium, rate, _ = self.logs.loadings
        density = [-price for price in self._prices(x[1])]
        return [[x[0] * stock[0], 0.0], [premium[0], 0.0], list(rate), [0.0, 0.0], density]

    def fastest_reversion(self) -> float:
        return self.logs.fastest_reversion()


@final
class ExactStepper(AbstractStepperWrapper):
    """`inner` steps ln S, x, r and the integral of r. There is no `density` under Q."""

    density: StepDensity | None

    def step(self, state: Vector, normals: Normals, time: Array) -> Vector:
        level, *others, log_density = state
        if self.density is not None:
            log_density += self.density.log_ratio(state[1], normals)
        log_return, *others = self.inner.step((jnp.zeros(()), *others), normals, time)
        return level * jnp.exp(log_return), *others, log_density


@final
class DSAStepper(AbstractStepperWrapper):
    """Any scheme's step. `riskless_gains` are those of the stock and of the bonds."""

    riskless_gains: Array

    def step(self, state: DSAState, normals: Normals, time: Array) -> DSAState:
        return DSAState(*self.inner.step(tuple(state), normals, time))

    def check(self) -> None:
        self.inner.check()
        stock, bonds = np.asarray(self.riskless_gains) > _NEGLIGIBLE_GAIN
        if stock:
            warn_of_arbitrage("sigma_s is 0, but the stock's premium is not")
        if bonds:
            warn_of_arbitrage("rho is 1 or -1, but x / sigma_s does not stay equal to rho * lambda_r")
