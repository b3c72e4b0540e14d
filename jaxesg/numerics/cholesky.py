"""Square roots of covariance matrices that may be singular."""

import jax.numpy as jnp
from jax import Array

from jaxesg.numerics.special import safe_divide, safe_sqrt

# A variance below this share of its scale is rounding.
_NEGLIGIBLE = 1e-13


def _column(remaining: Array, pivot: int | Array, scale: Array) -> Array:
    variance = remaining[pivot, pivot]
    deviation = safe_sqrt(jnp.where(variance > _NEGLIGIBLE * scale[pivot], variance, 0.0))
    return safe_divide(remaining[:, pivot], deviation)


def semidefinite_cholesky(covariance: Array) -> Array:
    """Cholesky's lower triangle. A variable that earlier ones determine gets a column of zeros.

    Near a singular matrix it can be inaccurate. Where order does not matter, use `pivoted_cholesky`.
    """
    remaining, scale, columns = covariance, jnp.diag(covariance), []
    for pivot in range(len(covariance)):
        # A tiny pivot magnifies rounding, which must not give a variable more variance than it has.
        most = safe_sqrt(jnp.diag(remaining) + _NEGLIGIBLE * scale)
        columns.append(jnp.clip(_column(remaining, pivot, scale), -most, most))
        remaining = remaining - jnp.outer(columns[-1], columns[-1])
    return jnp.tril(jnp.stack(columns, axis=1))


def pivoted_cholesky(covariance: Array, scale: Array, rank: int) -> Array:
    """A matrix L of `rank` columns such that L L' is the covariance.

    Each column takes the variable with the most variance left, as a share of its entry in `scale`.
    """
    remaining, columns = covariance, []
    for _ in range(rank):
        pivot = jnp.argmax(safe_divide(jnp.diag(remaining), scale))
        columns.append(_column(remaining, pivot, scale))
        remaining = remaining - jnp.outer(columns[-1], columns[-1])
    return jnp.stack(columns, axis=1) if columns else covariance[:, :0]
