"""What every discount curve offers."""

from abc import abstractmethod
from typing import Literal, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.numerics.checks import Numbers
from jaxesg.regulation.rules import Rules

Shock: TypeAlias = Literal["up", "down"]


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

    def without_adjustment(self) -> "AbstractCurve":
        """The basic curve: this one without its volatility adjustment, or itself if it has none."""
        return self

    def shocked(self, direction: Shock, rules: Rules | str) -> "AbstractCurve":
        """The curve after an interest rate shock of the standard formula.

        Any volatility adjustment is kept, and is not shocked.

        Args:
            direction: `"up"` or `"down"`.
            rules: the regime, or its name. That of 2027 extrapolates again after the shock, which only
                a `SmoothingPointCurve` can do. Any other is shocked at every maturity, with a warning.
        """
        from jaxesg.curves.shocked import ShockedCurve  # it is a subclass of this one

        basic = self.without_adjustment()
        return ShockedCurve(self, direction, None if basic is self else basic, Rules.of(rules))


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
