"""dQ/dP over one exact step of the Danish model.

The prices of risk move with x within the step, so those at its start would give a biased density. But
they are affine in x, so the step's normals are Gaussian under Q too, with another mean and covariance.
The ratio of their two densities is the expectation of the continuous-time dQ/dP given the normals. It
prices every payment that depends on the simulated dates without bias, options included.
"""

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxesg.numerics.cholesky import semidefinite_cholesky
from jaxesg.numerics.special import safe_divide, safe_sqrt
from jaxesg.simulation.linear_gaussian import LinearGaussian
from jaxesg.simulation.schemes.base import dot
from jaxesg.simulation.stepper import AbstractStepper, Normals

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
