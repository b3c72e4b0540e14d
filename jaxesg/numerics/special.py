"""Elementary functions whose values and derivatives stay accurate at their removable singularities.

Integrals from 0 to t of products of B(k, s) = (1 - exp(-k s)) / k, for speeds k of either sign.

Their closed forms cancel as speed x time vanishes. There the integrands are nearly polynomials, so a
short Gauss rule is exact to rounding. They also cancel for two opposite speeds, where the rule has seven
digits as long as the negative speed x time is above -10.
"""

from collections.abc import Callable
from math import factorial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

_SERIES_RADIUS = 0.02


def horner(x: Array, coefficients: list[float]) -> Array:
    """The polynomial with these coefficients, lowest power first, in the precision of `x`."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


@jax.custom_jvp
def safe_sqrt(x: Array) -> Array:
    """sqrt(max(x, 0)), with derivative 0 where x <= 0."""
    # x times 1 / sqrt(x) is twice as fast as the square root, and only its last bit can differ.
    positive = jnp.maximum(x, 0.0)
    return positive * jax.lax.rsqrt(positive + float(np.finfo(positive.dtype).tiny))


@safe_sqrt.defjvp
def _safe_sqrt_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = safe_sqrt(primals[0])
    return root, tangents[0] * safe_divide(0.5, root)


def safe_divide(numerator: ArrayLike, denominator: ArrayLike) -> Array:
    """The quotient, or 0 where the denominator is 0."""
    zero = jnp.asarray(denominator) == 0
    return jnp.where(zero, 0.0, numerator / jnp.where(zero, 1.0, denominator))


def _split_near_zero(x: Array) -> tuple[Array, Array, Array]:
    # Each branch of a `where` gets an argument that is harmless to it, or its NaN reaches the gradient.
    small = jnp.abs(jax.lax.stop_gradient(x)) < _SERIES_RADIUS
    return small, jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)


def decay(rate: ArrayLike, time: ArrayLike) -> Array:
    """(1 - exp(-rate time)) / rate, for a real or complex rate of any size."""
    small, near, far = _split_near_zero(jnp.multiply(rate, time))
    series = horner(-near, [1 / factorial(n + 1) for n in range(8)])
    return jnp.where(small, series, (1 - jnp.exp(-far)) / far) * time


def log1p_ratio(x: Array) -> Array:
    """log(1 + x) / x, for real or complex x."""
    small, near, far = _split_near_zero(x)
    series = horner(-near, [1 / (n + 1) for n in range(10)])
    return jnp.where(small, series, jnp.log(1 + far) / far)


def tanh_deficit(x: Array) -> Array:
    """(x - tanh x) / x**2."""
    small, near, far = _split_near_zero(x)
    series = near * horner(near**2, [1 / 3, -2 / 15, 17 / 315, -62 / 2835])
    return jnp.where(small, series, (far - jnp.tanh(far)) / far**2)


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def _integral(
    integrand: Callable[[Array], Array],
    closed_form: Array,
    speed: Array,
    time: Array,
    part: ArrayLike = 0.0,
) -> Array:
    """`closed_form` / `speed`, or the Gauss rule where that would lose digits.

    If `speed` is a sum of two, `part` is one of them.
    """
    slow = jnp.abs(speed * time) < jnp.where(jnp.abs(part * time) > 2, 1e-3, 1.0)
    by_rule = time / 2 * (_WEIGHTS @ jax.vmap(integrand)(time * (_NODES + 1) / 2))
    return jnp.where(slow, by_rule, closed_form / jnp.where(slow, 1.0, speed))


def integral_of_decay(a: Array, time: Array) -> Array:
    """The integral of B(a, s)."""
    return _integral(lambda s: decay(a, s), time - decay(a, time), a, time)


def integral_of_discounted_decay(a: Array, b: Array, time: Array) -> Array:
    """The integral of exp(-a s) B(b, s)."""
    closed = decay(a, time) - jnp.exp(-a * time) * decay(b, time)
    return _integral(lambda s: jnp.exp(-a * s) * decay(b, s), closed, a + b, time, b)


def integral_of_decay_product(a: Array, b: Array, time: Array) -> Array:
    """The integral of B(a, s) B(b, s)."""
    closed = integral_of_decay(a, time) + integral_of_decay(b, time) - decay(a, time) * decay(b, time)
    return _integral(lambda s: decay(a, s) * decay(b, s), closed, a + b, time, b)
