"""European options from the moments of the underlying, by Lewis's (2001) formula.

    call = F - sqrt(F K) / pi  int_0^inf Re[exp(i u ln(F / K)) M(1/2 + i u)] / (u^2 + 1/4) du

M(p) is E[(S / F)^p] under the forward measure. It is finite for any model at Re p = 1/2, so unlike
Carr and Madan's transform this needs no damping parameter.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.numerics.quadrature import FourierExpansion


def expand(log_moment: Callable[[Array], Array]) -> FourierExpansion:
    """The part of the formula that all strikes share. `log_moment` takes one complex power."""
    return FourierExpansion(
        lambda u: jax.vmap(jax.vmap(log_moment))(0.5 + 1j * u) - jnp.log(u**2 + 0.25)
    )


def option_price(expansion: FourierExpansion, forward: Array, strike: Array, call: Array) -> Array:
    """The price of a call or a put. With `forward` and `strike` discounted, it is discounted too."""
    capped = jnp.sqrt(forward * strike) / jnp.pi * expansion.integrate(jnp.log(forward / strike))
    # That is E[min(S, K)]. Rounding must not take it past its bound, and a price below zero.
    bound = jnp.minimum(forward, strike)
    return jnp.where(call, forward, strike) - jnp.where(capped > bound, bound, capped)


def bond_option_price(
    log_moment: Callable[..., Array],
    expiry: Array,
    term: Array,
    bonds: Array,
    strike: Array,
    call: Array,
) -> Array:
    """An option on bonds with `term` left at `expiry`. `bonds` and `strike` are values today."""
    return option_price(expand(lambda power: log_moment(power, expiry, term)), bonds, strike, call)
