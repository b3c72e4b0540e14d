"""Gamma variates of one fixed shape, as a smooth increasing function of a standard normal."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammainc, gammaincc, gammaln, ndtr

from jaxesg.numerics.roots import increasing_root

_REACH = 9.0
_KNOTS = np.linspace(-_REACH, _REACH, 1025)
_SPACING = _KNOTS[1] - _KNOTS[0]
_SMALLEST_SHAPE = 1e-8
_LARGE_SHAPE = 2000.0
_TINY_LOG = -40.0


class GammaQuantile(eqx.Module):
    """The quantile function of Gamma(shape) at Phi(z), tabulated for cubic interpolation in z.

    Unlike a rejection sampler it takes a fixed amount of noise and is differentiable, so it works
    with antithetic pairs, common random numbers and pathwise derivatives.
    """

    logs: Array
    slopes: Array

    def __init__(self, shape: Array) -> None:
        moderate = _solve(jnp.where(shape < _LARGE_SHAPE, jnp.maximum(shape, _SMALLEST_SHAPE), 1.0))
        large = _cornish_fisher(jnp.maximum(shape, _LARGE_SHAPE))
        self.logs = jnp.where(shape < _LARGE_SHAPE, moderate[0], large[0])
        self.slopes = jnp.where(shape < _LARGE_SHAPE, moderate[1], large[1]) * _SPACING

    def __call__(self, normal: Array) -> Array:
        position = (jnp.clip(normal, -_REACH, _REACH) + _REACH) / _SPACING
        cell = jnp.minimum(position.astype(jnp.int32), len(_KNOTS) - 2)
        t = position - cell
        left, rise = self.logs[cell], self.logs[cell + 1] - self.logs[cell]
        bend = (1 - t) * (self.slopes[cell] - rise) - t * (self.slopes[cell + 1] - rise)
        return jnp.exp(left + t * (rise + (1 - t) * bend))


def _solve(shape: Array) -> tuple[Array, Array]:
    """Log quantiles at the knots, and their derivatives in z."""
    lower, tail = _KNOTS < 0, ndtr(-jnp.abs(_KNOTS))
    # Near zero the distribution function is x^shape / shape!, and x itself may underflow.
    near_zero = (jnp.where(lower, jnp.log(tail), jnp.log1p(-tail)) + gammaln(shape + 1)) / shape
    tiny = near_zero < _TINY_LOG

    def log_density(a: Array, log_x: Array) -> Array:
        return a * log_x - jnp.exp(log_x) - gammaln(a)

    def excess(a: Array, log_x: Array) -> tuple[Array, Array]:
        """The log of the tail over its target, signed to increase, and the tail."""
        x = jnp.exp(log_x)
        own = jnp.concatenate([gammainc(a, x[lower]), gammaincc(a, x[~lower])])
        return jnp.where(lower, 1.0, -1.0) * jnp.log(own / tail), own

    def newton(a: Array, log_x: Array) -> Array:
        miss, own = excess(a, log_x)
        step = miss * jax.lax.stop_gradient(own * jnp.exp(-log_density(a, log_x)))
        return jnp.where(tiny, log_x, log_x - step)

    # The incomplete gamma function is slow: bisect coarsely, and differentiate only the last step.
    fixed, lowest = jax.lax.stop_gradient((shape, jnp.maximum(near_zero, _TINY_LOG) - 1))
    highest = jnp.log(fixed + 10 * jnp.sqrt(fixed) + 50)
    logs = increasing_root(lambda y: excess(fixed, y)[0], lowest, highest, halvings=11)
    logs = jax.lax.fori_loop(0, 2, lambda _, y: newton(fixed, y), logs)
    logs = jnp.where(tiny, near_zero, newton(shape, jnp.where(tiny, 0.0, logs)))
    return logs, jnp.exp(-(_KNOTS**2) / 2 - np.log(2 * np.pi) / 2 - log_density(shape, logs))


def _cornish_fisher(shape: Array) -> tuple[Array, Array]:
    """The same by expansion, for shapes at which the incomplete gamma function is slow."""
    e = shape**-0.5

    def relative_log(z: Array) -> Array:
        fourth = (3 * z**4 + 7 * z**2 - 16) / 810
        fifth = (9 * z**5 + 256 * z**3 - 433 * z) / 38880
        third = (z**3 - 7 * z) / 36
        return jnp.log1p(e * (z + e * ((z**2 - 1) / 3 + e * (third - e * (fourth - e * fifth)))))

    logs, slopes = jax.jvp(relative_log, (jnp.asarray(_KNOTS),), (jnp.ones(len(_KNOTS)),))
    return jnp.log(shape) + logs, slopes
