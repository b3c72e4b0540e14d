"""European options from the moments of the underlying, by Lewis's (2001) formula.

    call = F - sqrt(F K) / pi  int_0^inf Re[exp(i u ln(F / K)) M(1/2 + i u)] / (u^2 + 1/4) du

M(p) is E[(S / F)^p] under the forward measure. It is finite for any model at Re p = 1/2, so unlike
Carr and Madan's transform this needs no damping parameter.

For the many prices of a search, a short rule is made for the quotes.
Black's model at the quotes' own variance is the control variate (Andersen and Piterbarg, 2010), which
takes away the integrand's poles. What is left is smooth and even, so the midpoint rule converges fast.
The nodes do not move with the model, so the strikes' sines and cosines are computed once.
Very heavy tails or far strikes defeat the rule: check what it finds with the full pricer.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.models.formulas.volatility import nearest_volatility, price_from_volatility
from jaxesg.numerics.checks import Floats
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


def _stretched_midpoints(count: int, spacing: float, knee: float) -> tuple[Floats, Floats]:
    """Nodes and weights, in units of one over the standard deviation. They spread beyond the knee."""
    midpoints = (np.arange(count) + 0.5) * spacing / knee
    return knee * np.sinh(midpoints), spacing * np.cosh(midpoints)


_COARSE, _FINE = _stretched_midpoints(20, 0.5, 3.6), _stretched_midpoints(96, 0.25, 12.0)
_LEAST_DEVIATION = 1e-5


class ShortRule:
    """A pricer of options that are worth about `quoted`. The terms are those of `option_price`.

    `group` numbers them from 0. The options of a group have the same underlying and expiry.
    `fine` takes five times the nodes, for heavier tails and further strikes.
    """

    def __init__(
        self,
        forward: Array,
        strike: Array,
        call: Array,
        quoted: Array,
        group: NDArray[np.intp],
        fine: bool = False,
    ) -> None:
        members = np.equal.outer(np.unique(group), group)
        implied = nearest_volatility(quoted, forward, strike, 1.0, call).value
        deviation = jnp.maximum(members @ implied / members.sum(axis=1), _LEAST_DEVIATION)
        nodes, widths = (part[None, :] / deviation[:, None] for part in (_FINE if fine else _COARSE))
        self._powers = 0.5 + 1j * nodes
        self._black = price_from_volatility(deviation[group], forward, strike, 1.0, call=call)
        self._black_moments = jnp.exp(-(deviation[:, None] ** 2) * (nodes**2 + 0.25) / 2)

        # A row for each group, padded with other options, so that pricing is one matrix product.
        rows = np.argsort(~members, axis=1, kind="stable")[:, : members.sum(axis=1).max()]
        self._places = group, members.cumsum(axis=1)[group, np.arange(len(group))] - 1
        phases = jnp.log(forward / strike)[rows][:, :, None] * nodes[:, None, :]
        weights = (widths / (nodes**2 + 0.25))[:, None, :]
        self._weights = jnp.concatenate([weights * jnp.cos(phases), -weights * jnp.sin(phases)], axis=2)
        self._scale = jnp.sqrt(forward * strike) / jnp.pi

    def prices(self, log_moment: Callable[..., Array], *columns: Array) -> Array:
        """`log_moment` takes one complex power, and then a group's entry in each of `columns`."""
        at_each_node = jax.vmap(log_moment, (0, *[None] * len(columns)))
        excess = jnp.exp(jax.vmap(at_each_node)(self._powers, *columns)) - self._black_moments
        gaps = jnp.einsum("gon,gn->go", self._weights, jnp.hstack([excess.real, excess.imag]))
        return self._black - self._scale * gaps[self._places]
