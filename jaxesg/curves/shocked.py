"""Curves that are moved from another: by shifts of its zero rates, or by the standard formula's shocks.

The shocks are those of Regulation (EU) 2015/35, articles 166 and 167:

    2016    up:  r + max(s r, 0.01)      down:  r - s max(r, 0)
    2027    up:  r + s r + b             down:  r - s r - b, and at least a floor

r is the annually compounded basic risk-free rate, and s and b are the shocks for its maturity.
"""

import warnings
from functools import partial
from typing import final, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.curves.base import AbstractCurve, Shock
from jaxesg.errors import JaxesgWarning, require_choice
from jaxesg.regulation.rules import Rules


def extrapolates_again(rules: Rules) -> bool:
    """Whether the rules shock only the liquid rates and the UFR, and floor the result."""
    return "shock_ufr" in rules


@partial(jax.jit, static_argnames=("shock", "rules"))
def rate_change(rate: Array, time: Array, shock: Shock, rules: Rules) -> Array:
    """What a shock adds to basic zero rates, before any floor."""
    if extrapolates_again(rules):
        relative, absolute = (
            jnp.interp(time, rules["shock_terms"], rules[f"shock_{shock}_{part}"])
            for part in ("relative", "absolute")
        )
        return (relative * rate + absolute) * (1 if shock == "up" else -1)
    relative = jnp.interp(time, rules["rates_terms"], rules[f"rates_{shock}"])
    if shock == "up":
        return jnp.maximum(relative * rate, rules["rates_least_rise"])
    return -relative * jnp.maximum(rate, 0.0)


def floored(rate: Array, time: Array, rules: Rules) -> Array:
    """Zero rates, or the floor that holds after a fall where that is higher."""
    return jnp.maximum(rate, jnp.interp(time, rules["floor_terms"], rules["floor_rates"]))


@final
class ShockedCurve(AbstractCurve):
    """A curve with the standard formula's interest rate shock at every maturity.

    A curve's method `shocked` makes one where the rules call for it.

    Attributes:
        curve: the curve before the shock.
        shock: `"up"` or `"down"`.
        basic: if `curve` has a volatility adjustment, the same curve without it. The size of the shock
            then comes from this one, so the adjustment itself is not shocked.
        rules: whose shocks. Those of 2027 draw a warning, since the curve is not extrapolated again.

    Examples:
        >>> shocked = ShockedCurve(FlatCurve(0.02), "up")
    """

    curve: AbstractCurve
    shock: Shock = eqx.field(static=True)
    basic: AbstractCurve | None = None
    rules: Rules = eqx.field(static=True, default=Rules(), converter=Rules.of)

    def __check_init__(self) -> None:
        require_choice("shock", self.shock, get_args(Shock))
        if extrapolates_again(self.rules):
            warnings.warn(
                f"The rules of {self.rules.name} extrapolate again after a rate shock, but this curve "
                "cannot: the table of shocks and the floor are applied at every maturity, so the long "
                'rates are not those of the rules. Build it with method = "smoothing-point", or set '
                'rules = "2016".',
                JaxesgWarning,
                stacklevel=2,
            )

    def log_discount(self, time: Array) -> Array:
        rate = self.curve.spot(time)
        basic = rate if self.basic is None else self.basic.spot(time)
        rate += rate_change(basic, time, self.shock, self.rules)
        if self.shock == "down" and extrapolates_again(self.rules):
            rate = floored(rate, time, self.rules)
        return -time * jnp.log1p(rate)

    def without_adjustment(self) -> AbstractCurve:
        return self if self.basic is None else self.basic.shocked(self.shock, self.rules)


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

    def without_adjustment(self) -> AbstractCurve:
        basic = self.curve.without_adjustment()
        return self if basic is self.curve else ShiftedCurve(basic, self.shifts)
