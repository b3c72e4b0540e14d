"""What every discount curve offers."""

from abc import abstractmethod

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.numerics.checks import Numbers


class AbstractCurve(eqx.Module):
    """Today's term structure. Times are in years, in arrays of any shape."""

    @abstractmethod
    def log_discount(self, time: Array) -> Array:
        """The logarithm of the discount factor, ln P(0, time).

        Args:
            time: years from today, as a JAX array.
        """

    def discount(self, time: Numbers) -> Array:
        """The price today of one unit paid at `time`.

        Args:
            time: years from today; a number, or an array of any shape.
        """
        return _discount(self, jnp.asarray(time, float))

    def forward(self, time: Numbers) -> Array:
        """The instantaneous forward rate.

        Args:
            time: years from today; a number, or an array of any shape.
        """
        return _forward(self, jnp.asarray(time, float))

    def spot(self, time: Numbers) -> Array:
        """The annually compounded zero rate.

        Args:
            time: years from today; a number, or an array of any shape.
        """
        return _spot(self, jnp.asarray(time, float))


@jax.jit
def _discount(curve: AbstractCurve, time: Array) -> Array:
    return jnp.exp(curve.log_discount(time))


@jax.jit
def _forward(curve: AbstractCurve, time: Array) -> Array:
    slope: Array = jax.jvp(curve.log_discount, (time,), (jnp.ones_like(time),))[1]
    return -slope


@jax.jit
def _spot(curve: AbstractCurve, time: Array) -> Array:
    rate = -curve.log_discount(time) / jnp.where(time > 0, time, 1.0)
    return jnp.expm1(jnp.where(time > 0, rate, _forward(curve, time)))
