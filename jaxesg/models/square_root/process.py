"""The square-root process behind CIR factors and Heston's variance.

dX = (level - kappa X) dt + sigma sqrt(X) dW,      level = kappa theta
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxesg.numerics.checks import is_traced, require
from jaxesg.numerics.special import decay, log1p_ratio, safe_divide, safe_sqrt, tanh_deficit


class IntegralWeights(eqx.Module):
    """A rule for the integral of X over a step, from its values at both ends."""

    constant: Array
    start: Array
    end: Array

    def __call__(self, start: Array, end: Array) -> Array:
        return self.constant + self.start * start + self.end * end


class SquareRoot(eqx.Module):
    """One square-root process, or several side by side. Every formula holds down to sigma = 0."""

    level: Array
    kappa: Array
    sigma: Array

    def with_risk_premium(self, constant: Array, proportional: Array) -> "SquareRoot":
        """The process with `constant` + `proportional` X added to its drift.

        A process without risk earns no premium: anything else would be an arbitrage.
        """
        risky = self.sigma > 0
        return SquareRoot(self.level + risky * constant, self.kappa - risky * proportional, self.sigma)

    def transform(
        self,
        time: ArrayLike,
        running: ArrayLike = 0.0,
        final: ArrayLike = 0.0,
        discriminant: Array | None = None,
    ) -> tuple[Array, Array]:
        """(A, B) such that E[exp(-running int X - final X(time))] = exp(-A - B X(0)).

        The weights and kappa may be complex. This form of the Riccati solution never divides by
        sigma, and its logarithm stays on the principal branch (Albrecher and others, 2007).
        `discriminant` is kappa^2 + 2 sigma^2 running, for a caller who has it without cancellation.
        """
        if discriminant is None:
            discriminant = self.kappa**2 + 2 * self.sigma**2 * running
        speed = jnp.sqrt(discriminant)
        limit = 2 * running / (speed + self.kappa)
        span = decay(speed, time)
        bend = self.sigma**2 * (final - limit) * span / 2
        loading = (running * span + final * (1 - (speed + self.kappa) * span / 2)) / (1 + bend)
        return self.level * (limit * time + (final - limit) * span * log1p_ratio(bend)), loading

    def mean(self, start: Array, time: ArrayLike) -> Array:
        """E[X(time)]."""
        return start * jnp.exp(-self.kappa * time) + self.level * decay(self.kappa, time)

    def root_share(self, start: Array, time: ArrayLike) -> Array:
        """About E[sqrt(X(time))] / sqrt(E[X(time)]), as for a gamma law with the same two moments."""
        span, kept = decay(self.kappa, time), start * jnp.exp(-self.kappa * time)
        variance = self.sigma**2 * span * (kept + self.level * span / 2)
        # Watson (1959): the ratio of gamma functions has this form, with 1/4 to 1/pi in place of 0.28.
        return (1 + 0.28 * safe_divide(variance, self.mean(start, time) ** 2)) ** -0.5

    def euler_mean(self, start: Array, time: Array, length: float) -> Array:
        """E[X(time)] when X takes Euler steps of the given length."""
        steps = jnp.round(time / length).astype(int)
        fall = self.kappa * length
        gentle = fall < 0.5
        # The geometric sum of (1 - fall)^n, by logarithms where subtraction would cancel.
        ratio = log1p_ratio(-jnp.where(gentle, fall, 0.0))
        steep = jnp.where(gentle, 0.5, fall)
        total = jnp.where(gentle, ratio * decay(fall * ratio, steps), (1 - (1 - steep) ** steps) / steep)
        return start + (self.level - self.kappa * start) * length * total

    def bridge_weights(self, length: float) -> IntegralWeights:
        """The trapezoid rule, bent for mean reversion so that the integral's mean is exact."""
        half = self.kappa * length / 2
        deficit = tanh_deficit(half)
        weight = length / 2 * (1 - half * deficit)
        return IntegralWeights(self.level * length**2 / 2 * deficit, weight, weight)

    def discount_weights(self, length: float) -> IntegralWeights:
        """The bridge rule, adjusted so that exp(-integral) has the one-step bond price as its mean."""
        weight = self.bridge_weights(length).end
        bond = self.transform(length, running=1.0)
        end = self.transform(length, final=weight)
        return IntegralWeights(bond[0] - end[0], bond[1] - end[1], weight)

    def tamed_root(self, x: Array, length: float) -> Array:
        """sqrt(max(x, 0)), but linear below sigma^2 length / 64.

        Milstein's and the second-order scheme take its derivatives, which would be unbounded.
        """
        knee = self.sigma**2 * length / 64 + 1e-30
        return jnp.maximum(x, 0.0) / jnp.sqrt(jnp.maximum(x, knee))

    def premium_over_root(self, x: Array, constant: Array, slope: Array, length: float) -> Array:
        """(constant + slope X) sqrt(length / X) for a step from `x`, finite even from zero."""
        typical = jnp.maximum(x, self.level * length / 2)
        return safe_divide((constant + slope * typical) * length**0.5, safe_sqrt(typical))


def weighted_root(
    transform: Callable[[Array], tuple[Array, Array]], final: Array, start: Array
) -> Array:
    """The root of the mean of X, with paths weighted as in a `transform` of this final weight."""
    _, (constant, loading) = jax.jvp(transform, (final,), (jnp.ones_like(final),))
    return jnp.sqrt(constant + loading * start + 1e-30)


def require_real_world_level(name: str, kappa: Array, theta: Array, constant: Array) -> None:
    """Refuse a constant risk premium that would push the process below zero."""
    if not is_traced(kappa, theta, constant):
        holds = np.asarray(kappa) * np.asarray(theta) + np.asarray(constant) >= 0
        require(name, constant, holds, "must not be below -kappa * theta")
