"""Bracketed root finding with implicit derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxesg.numerics.special import safe_divide

Elementwise = Callable[[Array], Array]


def increasing_root(
    function: Elementwise, lower: ArrayLike, upper: ArrayLike, halvings: int = 60
) -> Array:
    """Where an elementwise increasing function crosses zero, or the nearer end if it does not.

    It bisects a fixed number of times, which always works, suits `vmap` and compiles quickly.
    """
    bracket = jnp.broadcast_arrays(jnp.asarray(lower, float), jnp.asarray(upper, float))
    left, right = jax.lax.stop_gradient(bracket)

    def bisect(f: Elementwise, _: Array) -> Array:
        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            below = f(middle) < 0
            return jnp.where(below, middle, ends[0]), jnp.where(below, ends[1], middle)

        low, high = jax.lax.fori_loop(0, halvings, halve, (left, right))
        return (low + high) / 2

    def invert_slope(linear: Elementwise, y: Array) -> Array:
        return y * safe_divide(1.0, linear(jnp.ones_like(y)))

    return jax.lax.custom_root(function, left, bisect, invert_slope)
