"""Curves that are moved from another: by shifts of its zero rates, or by the standard formula's shocks.

The shocks are those of Regulation (EU) 2015/35, articles 166 and 167:

    up:   r + max(s r, 0.01)          down:   r - s max(r, 0)

r is the annually compounded basic risk-free rate, and s the relative shock for its maturity.
"""

from typing import Literal, TypeAlias, final, get_args

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import require_choice

Shock: TypeAlias = Literal["up", "down"]

_YEARS = np.array([*range(1, 21), 90.0])
# The relative shocks at those maturities, in percent.
_UP = np.array([70, 70, 64, 59, 55, 52, 49, 47, 44, 42, 39, 37, 35, 34, 33, 31, 30, 29, 27, 26, 20])
_DOWN = np.array([75, 65, 56, 50, 46, 42, 39, 36, 33, 31, 30, 29, 28, 28, 27, 28, 28, 28, 29, 29, 20])
_LEAST_RISE = 0.01


@final
class ShockedCurve(AbstractCurve):
    """A curve after an interest rate shock of the standard formula.

    Attributes:
        curve: the curve before the shock.
        shock: `"up"` or `"down"`.
        basic: if `curve` has a volatility adjustment, the same curve without it. The size of the shock
            then comes from this one, so the adjustment itself is not shocked.

    Examples:
        >>> shocked = ShockedCurve(FlatCurve(0.02), "up")
    """

    curve: AbstractCurve
    shock: Shock = eqx.field(static=True)
    basic: AbstractCurve | None = None

    def __check_init__(self) -> None:
        require_choice("shock", self.shock, get_args(Shock))

    def log_discount(self, time: Array) -> Array:
        rate = self.curve.spot(time)
        basic = rate if self.basic is None else self.basic.spot(time)
        if self.shock == "up":
            change = jnp.maximum(jnp.interp(time, _YEARS, _UP / 100) * basic, _LEAST_RISE)
        else:
            change = -jnp.interp(time, _YEARS, _DOWN / 100) * jnp.maximum(basic, 0.0)
        return -time * jnp.log1p(rate + change)


@final
class ShiftedCurve(AbstractCurve):
    """`curve` with `shifts` added to the annually compounded zero rates of years 1, 2 and so on.

    The forward rate moves by a constant within each year, and not at all after the last.
    """

    curve: AbstractCurve
    shifts: Array

    def log_discount(self, time: Array) -> Array:
        years = jnp.arange(1.0, len(self.shifts) + 1)
        moves = -years * jnp.log1p(self.shifts * jnp.exp(self.curve.log_discount(years) / years))
        return self.curve.log_discount(time) + jnp.interp(
            time, jnp.pad(years, (1, 0)), jnp.pad(moves, (1, 0))
        )
