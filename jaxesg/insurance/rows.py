"""Arrays with a row for each bond or account, and a column for each path."""

import operator
from collections.abc import Iterable
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array


def computed_once(value: Array) -> Array:
    """`value`, unchanged.

    XLA repeats cheap arithmetic wherever its result is read, but stores the result of a division. So
    dividing by 1 makes it compute `value` once. A barrier would work only under a `Kernel`'s options.
    """
    return value / (1 + 0 * jax.lax.stop_gradient(value))


def ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient where the denominator is positive, and elsewhere 0, with finite derivatives."""
    return jnp.where(denominator > 0, numerator, 0.0) / jnp.where(denominator > 0, denominator, 1.0)


def as_row(value: Array | float) -> Array:
    """One number, or one for each path, as a single row."""
    return jnp.reshape(value, (1, -1))


def added(amounts: Iterable[Array]) -> Array:
    """The sum of some amounts, or 0 if there are none."""
    return reduce(operator.add, list(amounts) or [jnp.zeros(())])


def total(rows: Array, most_written_out: int = 3) -> Array:
    """The sum of the rows.

    Written-out additions fuse with their neighbours, but are repeated wherever the sum is read.
    """
    if len(rows) <= most_written_out:
        return _written_out(rows)
    # On a CPU, XLA's `sum` over rows is several times slower than this product.
    return jnp.ones(len(rows)) @ rows


@jax.custom_jvp
def _written_out(rows: Array) -> Array:
    return reduce(operator.add, (rows[row] for row in range(len(rows))))


@_written_out.defjvp
def _written_out_jvp(rows: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # In reverse mode this is one broadcast, where the additions would give a padded array a row.
    return _written_out(rows[0]), tangents[0].sum(axis=0)
