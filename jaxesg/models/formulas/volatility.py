"""Quote conventions: Black, shifted Black and normal (Bachelier) volatilities."""

from typing import Literal, NamedTuple, TypeAlias, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr
from jax.scipy.stats import norm

from jaxesg.errors import InputError, require_choice
from jaxesg.numerics.checks import Numbers, is_traced, parameter
from jaxesg.numerics.roots import increasing_root

VolType: TypeAlias = Literal["black", "shifted", "normal"]

_LARGEST_BLACK_DEVIATION = 16.0


def price_from_volatility(
    volatility: Numbers,
    forward: Numbers,
    strike: Numbers,
    expiry: Numbers,
    *,
    call: Numbers = True,
    vol_type: VolType = "black",
    shift: float = 0.0,
) -> Array:
    """The undiscounted option price. Multiply by the discount factor, or a swaption's annuity.

    Args:
        volatility: a decimal: 0.2 is 20% for `black`, and 0.008 is 80 bp for `normal`.
        forward: the forward price or rate.
        strike: in the same unit.
        expiry: in years, above 0.
        call: true for a call or a payer, false for a put or a receiver.
        vol_type: `black`, `shifted` (Black's, on the forward and the strike plus `shift`) or `normal`.
        shift: the displacement of `shifted`, and otherwise 0.

    Examples:
        >>> price_from_volatility(0.2, forward=100, strike=[90, 100, 110], expiry=1)
    """
    vol = parameter("volatility", volatility, shape=None, low=0.0)
    level, barrier, years, sign, vol = _terms(forward, strike, expiry, call, vol, vol_type, shift)
    time_value = _time_value(vol * jnp.sqrt(years), level, barrier, vol_type)
    return _intrinsic(level, barrier, sign) + time_value


def implied_volatility(
    price: Numbers,
    forward: Numbers,
    strike: Numbers,
    expiry: Numbers,
    *,
    call: Numbers = True,
    vol_type: VolType = "black",
    shift: float = 0.0,
) -> Array:
    """The volatility that gives the undiscounted `price`. It is differentiable.

    A price outside the no-arbitrage bounds is refused. Under `jit`, `vmap` or `grad` it gives NaN.

    Args:
        price: the price divided by the discount factor, or by a swaption's annuity.
        forward: the forward price or rate.
        strike: in the same unit.
        expiry: in years, above 0.
        call: true for a call or a payer, false for a put or a receiver.
        vol_type: `black`, `shifted` (Black's, on the forward and the strike plus `shift`) or `normal`.
        shift: the displacement of `shifted`, and otherwise 0.

    Examples:
        >>> implied_volatility(7.97, forward=100, strike=100, expiry=1)
    """
    nearest = nearest_volatility(price, forward, strike, expiry, call, vol_type, shift)
    return nearest.exact(price, vol_type)


class NearestVolatility(NamedTuple):
    """The volatility whose price is nearest to a given one, and whether it gives that very price."""

    value: Array
    exists: Array

    def exact(self, price: Numbers, vol_type: VolType) -> Array:
        """The volatility. Where none gives `price` that is an error, or NaN under tracing."""
        if is_traced(self):
            # As a product, so that the derivative is NaN too.
            return self.value * jnp.where(self.exists, 1.0, jnp.nan)
        if (outside := ~np.asarray(self.exists)).any():
            first = np.broadcast_to(np.asarray(price), outside.shape)[outside][0]
            raise InputError(
                f"no {vol_type} volatility gives the price {first:g}: "
                "it is outside the no-arbitrage bounds"
            )
        return self.value


def nearest_volatility(
    price: Numbers,
    forward: Numbers,
    strike: Numbers,
    expiry: Numbers,
    call: Numbers,
    vol_type: VolType = "black",
    shift: float = 0.0,
) -> NearestVolatility:
    """`implied_volatility` for a search, whose trial prices may leave the bounds. It stays finite."""
    given = parameter("price", price, shape=None)
    level, barrier, years, sign, given = _terms(forward, strike, expiry, call, given, vol_type, shift)
    time_value = given - _intrinsic(level, barrier, sign)
    exists = time_value >= -1e-12 * (jnp.abs(level) + jnp.abs(barrier))
    if vol_type == "normal":
        highest = 3 * (jnp.abs(time_value) + jnp.abs(level - barrier))
    else:
        highest = jnp.full_like(level, _LARGEST_BLACK_DEVIATION)
        exists &= time_value < (1 - 1e-12) * jnp.minimum(level, barrier)
    deviation = increasing_root(
        lambda trial: _time_value(trial, level, barrier, vol_type) - time_value, 0.0, highest
    )
    return NearestVolatility(deviation / jnp.sqrt(years), exists)


def require_convention(forward: Numbers, strike: Numbers, vol_type: VolType, shift: float) -> None:
    """Refuse a convention that cannot quote these options, such as Black's at a negative forward."""
    require_choice("vol_type", vol_type, get_args(VolType))
    if (vol_type == "shifted") != (shift != 0):
        raise InputError("vol_type 'shifted' needs a shift, and no other type takes one")
    if vol_type == "normal" or is_traced(forward, strike):
        return
    lowest = min(np.min(np.asarray(forward)), np.min(np.asarray(strike)))
    if lowest + shift <= 0:
        shifted = "a shift" if shift else "'shifted' with a shift"
        raise InputError(
            f"a Black volatility needs a forward and a strike above {0.0 - shift:g}, but one is "
            f"{lowest:g}: use vol_type 'normal', or {shifted} above {-lowest:g}"
        )


def _terms(
    forward: Numbers,
    strike: Numbers,
    expiry: Numbers,
    call: Numbers,
    quote: Array,
    vol_type: VolType,
    shift: float,
) -> list[Array]:
    level = parameter("forward", forward, shape=None)
    barrier = parameter("strike", strike, shape=None)
    require_convention(level, barrier, vol_type, shift)
    years = parameter("expiry", expiry, shape=None, above=0.0)
    sign = jnp.where(jnp.asarray(call), 1.0, -1.0)
    return jnp.broadcast_arrays(level + shift, barrier + shift, years, sign, quote)


def _intrinsic(forward: Array, strike: Array, sign: Array) -> Array:
    # At the money it takes the same side as `_time_value`, so that their kinks cancel in derivatives.
    return jnp.where((forward > strike) == (sign > 0), sign * (forward - strike), 0.0)


def _time_value(deviation: Array, forward: Array, strike: Array, vol_type: VolType) -> Array:
    """The price of the out-of-the-money option, which no subtraction of intrinsic value has blurred."""
    deviation = deviation + 1e-100
    above = forward > strike
    low, high = jnp.where(above, strike, forward), jnp.where(above, forward, strike)
    if vol_type == "normal":
        distance = jnp.clip((high - low) / deviation, max=40.0)
        return deviation * (norm.pdf(distance) - distance * ndtr(-distance))
    distance = jnp.clip(jnp.log(high / low) / deviation, max=60.0)
    return low * ndtr(deviation / 2 - distance) - high * ndtr(-deviation / 2 - distance)
