"""Square roots of covariance matrices that may be singular."""

import jax.numpy as jnp
from jax import Array

from jaxesg.numerics.special import safe_divide, safe_sqrt

# A variance below this share of its scale is rounding.
_NEGLIGIBLE = 1e-13


def _eliminate(remaining: Array, pivot: int | Array, scale: Array) -> tuple[Array, Array]:
    variance = remaining[pivot, pivot]
    deviation = safe_sqrt(jnp.where(variance > _NEGLIGIBLE * scale[pivot], variance, 0.0))
    column = safe_divide(remaining[:, pivot], deviation)
    return remaining - jnp.outer(column, column), column


def lower_root(covariance: Array) -> Array:
    """Cholesky's lower triangle. A variable that earlier ones determine gets a column of zeros."""
    remaining, columns = covariance, []
    for pivot in range(len(covariance)):
        remaining, column = _eliminate(remaining, pivot, jnp.diag(covariance))
        columns.append(column)
    return jnp.tril(jnp.stack(columns, axis=1))


def thin_root(covariance: Array, scale: Array, rank: int) -> Array:
    """A root with `rank` columns, largest variance first. `scale` is what each is measured against."""
    remaining, columns = covariance, []
    for _ in range(rank):
        pivot = jnp.argmax(safe_divide(jnp.diag(remaining), scale))
        remaining, column = _eliminate(remaining, pivot, scale)
        columns.append(column)
    return jnp.stack(columns, axis=1) if columns else covariance[:, :0]
