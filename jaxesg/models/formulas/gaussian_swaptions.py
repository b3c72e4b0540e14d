"""Exact options on a swap's fixed leg under Hull-White and G2++.

At expiry each payment is lognormal. With one factor the price is Jamshidian's (1989) sum. With two it
is that sum integrated over the other normal (Brigo and Mercurio 2006, theorem 4.2.3). Here the normals
are first turned so that the sum takes the direction in which the leg moves. The integrand is then
nearly flat, even where one factor vanishes or the correlation is perfect, and a short rule suffices.
"""

from functools import partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc

from jaxesg.models.base import pair_loadings
from jaxesg.models.descriptions import FixedLegs
from jaxesg.numerics.special import decay, safe_divide

if TYPE_CHECKING:
    from jaxesg.models.gaussian_rates import AbstractGaussianRates

_ORDER = 10
# In standard deviations. No probability is left beyond it.
_REACH = 9.0
_MOST_NEWTON_STEPS = 40
# The price is stationary in the boundary, so its error is about the square of this.
_BOUNDARY_TOLERANCE = 1e-5
_LEAST_SLOPE = 1e-12


def gaussian_receivers(rates: "AbstractGaussianRates", legs: FixedLegs, order: int = _ORDER) -> Array:
    """The price of a call on each leg."""
    each = jax.vmap(partial(gaussian_leg_call, order=order), (None, 0, None, 0, 0))
    return each(rates, legs.expiry, legs.terms, legs.values, legs.strike)


def gaussian_leg_call(
    rates: "AbstractGaussianRates",
    expiry: Array,
    terms: Array,
    values: Array,
    strike: Array,
    order: int = _ORDER,
) -> Array:
    """A call on payments at `expiry` + `terms`. `values` and `strike` are their values today.

    The payments are all positive or zero, or only one is positive, as at a negative swap rate.
    `order` is that of the Gauss rule.
    """
    flows = jnp.append(-strike, values)
    deviations = _bond_deviations(rates, expiry, jnp.append(0.0, terms))
    if deviations.shape[1] == 1:
        return _jamshidian(flows, deviations[:, 0])
    along, across = _turned(deviations, flows @ deviations)
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    # Normalised, so that the rule gives each payment its exact value and put-call parity holds.
    shares = jax.nn.softmax(np.log(weights)[:, None] - jnp.outer(nodes, across), axis=0)
    return jax.vmap(_jamshidian, (0, None))(shares * flows[None, :], along).sum()


def _bond_deviations(rates: "AbstractGaussianRates", expiry: Array, terms: Array) -> Array:
    """How far the logarithm of each bond's price at expiry falls with each independent normal."""
    speeds, volatilities, _ = rates.factors()
    spreads = jnp.sqrt(decay(2 * speeds, expiry))
    mixing = jnp.diag(volatilities * spreads)
    if len(speeds) == 2:
        drivers = rates.driver_loadings()
        mixing @= pair_loadings(drivers[0] @ drivers[1] * decay(speeds.sum(), expiry) / spreads.prod())
    # As a matrix product, or XLA would work the first table out again for every swaption.
    return decay(speeds[None, :], terms[:, None]) @ mixing


def _turned(deviations: Array, direction: Array) -> tuple[Array, Array]:
    """The deviations along a direction, and at a right angle to it."""
    # The price does not depend on the direction, so nor do its derivatives.
    angle = jax.lax.stop_gradient(jnp.arctan2(direction[1], direction[0]))
    cosine, sine = jnp.cos(angle), jnp.sin(angle)
    first, second = deviations.T
    return cosine * first + sine * second, cosine * second - sine * first


@jax.custom_jvp
def _jamshidian(flows: Array, deviations: Array) -> Array:
    """E[max(flows . exp(-deviations z - deviations^2 / 2), 0)] for a standard normal z."""
    return flows @ _exercise(flows, deviations)[0]


@_jamshidian.defjvp
def _jamshidian_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # The payoff is zero on the boundary, so the boundary's own move adds nothing.
    flows = primals[0]
    chances, slopes = _exercise(*primals)
    return flows @ chances, jnp.sum(tangents[0] * chances + tangents[1] * (flows * slopes))


def _exercise(flows: Array, deviations: Array) -> tuple[Array, Array]:
    """The chance of exercise under each payment's own measure, and its slope in that deviation.

    One flow is alone in its sign. The others' sum over it is convex in z, so it outweighs them on an
    interval. Both ends matter where opposed factors move short and long bonds in opposite ways.
    """
    negative_coupons = (flows[1:] < 0).any()
    lone = jnp.where(negative_coupons, jnp.argmax(flows), 0)
    ratios = jnp.where(jnp.arange(len(flows)) == lone, 0.0, -safe_divide(flows, flows[lone]))
    offsets, slopes = (deviations[lone] ** 2 - deviations**2) / 2, deviations[lone] - deviations
    reach = _REACH + jax.lax.stop_gradient(jnp.abs(deviations).max())
    low, mirrored = jax.vmap(_first_crossing, (None, None, 0, None))(
        ratios, offsets, jnp.stack([slopes, -slopes]), reach
    )
    ends = jnp.stack([low, jnp.maximum(low, -mirrored)])
    shifted = ends[:, None] + deviations[None, :]
    beyond, density = erfc(shifted / 2**0.5) / 2, jnp.exp(-(shifted**2) / 2) / (2 * np.pi) ** 0.5
    inside, slopes = beyond[0] - beyond[1], density[1] - density[0]
    return jnp.where(negative_coupons, inside, 1 - inside), jnp.where(negative_coupons, slopes, -slopes)


def _first_crossing(ratios: Array, offsets: Array, slopes: Array, reach: Array) -> Array:
    """The least z within `reach` of 0 at which ratios . exp(offsets + slopes z) <= 1, or else `reach`.

    The sum's logarithm is convex and nearly linear, so Newton's steps from the left never overshoot.
    """

    def newton(z: Array, ratios: Array, offsets: Array, slopes: Array) -> tuple[Array, Array, Array]:
        exponents = offsets + slopes * z
        largest = jax.lax.stop_gradient(jnp.where(ratios > 0, exponents, -1e30).max())
        parts = ratios * jnp.exp(jnp.minimum(exponents - largest, 50.0))
        total = parts.sum() + 1e-100
        excess, slope = jnp.log(total) + largest, parts @ slopes / total
        falls = slope < -_LEAST_SLOPE
        return excess > 0, falls, -excess / jnp.where(falls, slope, -1.0)

    frozen = jax.lax.stop_gradient((ratios, offsets, slopes))

    def advance(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        z, _, steps = state
        above, falls, step = newton(z, *frozen)
        moved = jnp.where(above, jnp.where(falls, jnp.minimum(z + step, reach), reach), z)
        return moved, jnp.where(moved < reach, moved - z, 0.0), steps + 1

    z, _, _ = jax.lax.while_loop(
        lambda state: (state[1] > _BOUNDARY_TOLERANCE) & (state[2] < _MOST_NEWTON_STEPS),
        advance,
        (-reach, reach, 0),
    )
    # One step more carries the boundary's derivative, which the price's second derivatives need.
    _, falls, step = newton(z, ratios, offsets, slopes)
    return z + jnp.where(falls & (jnp.abs(step) < _BOUNDARY_TOLERANCE), step, 0.0)
