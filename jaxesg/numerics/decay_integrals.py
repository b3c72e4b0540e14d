"""Integrals from 0 to t of products of B(k, s) = (1 - exp(-k s)) / k, for any speeds k >= 0.

Their closed forms cancel as speed x time vanishes. There the integrands are nearly polynomials, so a
short Gauss rule is exact to rounding.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.numerics.special import decay

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def _integral(
    integrand: Callable[[Array], Array], closed_form: Array, speed: Array, time: Array
) -> Array:
    """`closed_form` / `speed`, or the Gauss rule where that would lose digits."""
    slow = speed * time < 1
    by_rule = time / 2 * (_WEIGHTS @ jax.vmap(integrand)(time * (_NODES + 1) / 2))
    return jnp.where(slow, by_rule, closed_form / jnp.where(slow, 1.0, speed))


def integral_of_decay(a: Array, time: Array) -> Array:
    """The integral of B(a, s)."""
    return _integral(lambda s: decay(a, s), time - decay(a, time), a, time)


def integral_of_discounted_decay(a: Array, b: Array, time: Array) -> Array:
    """The integral of exp(-a s) B(b, s)."""
    closed = decay(a, time) - jnp.exp(-a * time) * decay(b, time)
    return _integral(lambda s: jnp.exp(-a * s) * decay(b, s), closed, a + b, time)


def integral_of_decay_product(a: Array, b: Array, time: Array) -> Array:
    """The integral of B(a, s) B(b, s)."""
    closed = integral_of_decay(a, time) + integral_of_decay(b, time) - decay(a, time) * decay(b, time)
    return _integral(lambda s: decay(a, s) * decay(b, s), closed, a + b, time)
