"""A curve whose yearly zero rates are moved one by one."""

from typing import final

import jax.numpy as jnp
from jax import Array

from jaxesg.curves.base import AbstractCurve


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
