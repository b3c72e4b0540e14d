"""Options on coupon bonds under any affine rates model (Singleton and Umantsev, 2002).

The region of the factors in which the option is exercised is replaced by a half-space, tangent to it
where exercise is likeliest. The price is then a sum of Fourier integrals. It is exact for one factor;
with more it is a lower bound whose error is of second order in the boundary's curvature.
"""

from functools import partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.numerics.quadrature import FourierExpansion
from jaxesg.numerics.roots import increasing_root
from jaxesg.numerics.special import safe_divide

if TYPE_CHECKING:
    from jaxesg.models.affine import AbstractAffineRates

# How far from the mean the boundary is looked for, in the logarithm of the bond's price.
_REACH = 5.0


def coupon_bond_call(
    rates: "AbstractAffineRates", expiry: Array, terms: Array, values: Array, strike: Array
) -> Array:
    """A call on payments at `expiry` + `terms`. `values` and `strike` are their values today."""
    log_transform = partial(rates.log_factor_transform, expiry)
    _, loadings = jax.vmap(rates.factor_bond)(terms)
    # At expiry, the payments are worth weights . exp(-loadings factors) times the strike.
    weights = values / strike * jnp.exp(-jax.vmap(log_transform)(loadings))

    def shares(factors: Array) -> Array:
        return weights * jnp.exp(-loadings @ factors)

    origin = jnp.zeros(loadings.shape[1])
    mean = -jax.grad(log_transform)(origin)
    # Negative coupons could cancel the principal, or outweigh it and turn the search around.
    received = jnp.maximum(shares(mean), 0.0)
    exposure = received @ loadings
    likeliest = jax.jvp(jax.grad(log_transform), (origin,), (exposure,))[1] + 1e-30 * exposure
    likeliest = safe_divide(likeliest, likeliest @ exposure) * received.sum()

    def paid_over_received(distance: Array) -> Array:
        moved = shares(mean + distance * likeliest)
        return (1 + jnp.maximum(-moved, 0.0).sum()) / (jnp.maximum(moved, 0.0).sum() + 1e-100) - 1

    distance = increasing_root(paid_over_received, -_REACH, _REACH)
    tangent_point = mean + distance * likeliest
    normal = shares(tangent_point) @ loadings

    def exercised_value(own_loadings: Array) -> Array:
        """E[exp(-own_loadings . factors)] over the half-space normal . factors < its bound."""

        def log_integrand(s: Array) -> Array:
            bound = s * (normal @ tangent_point)
            return log_transform(own_loadings + s * normal) + bound - jnp.log(s)

        expansion = FourierExpansion(lambda u: jax.vmap(jax.vmap(log_integrand))(0.5 + 1j * u))
        return expansion.integrate(jnp.zeros(())) / jnp.pi

    parts = jax.vmap(exercised_value)(jnp.vstack([origin, loadings]))
    call = strike * (weights @ parts[1:] - parts[0])
    # Never and always exercising are lower bounds too, and exact where there is no volatility.
    return jnp.maximum(call, jnp.maximum(values.sum() - strike, 0.0))
