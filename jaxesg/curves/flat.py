"""A flat curve."""

from typing import final

from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.curves.quotes import HIGHEST_RATE
from jaxesg.numerics.checks import Numbers, concrete, is_traced, parameter, require


@final
class FlatCurve(AbstractCurve):
    """P(0, t) = exp(-rate t): one continuously compounded rate for every term.

    Args:
        rate: a decimal, at least -0.2 and below 1: 0.02 is 2% a year.

    Examples:
        >>> price = FlatCurve(0.02).discount(10)
    """

    rate: Array

    def __init__(self, rate: Numbers) -> None:
        self.rate = parameter("rate", rate, low=-0.2)
        if not is_traced(rate):
            given = concrete("rate", rate)
            require("rate", given, given < HIGHEST_RATE, "must be a decimal below 1, as in 0.02 for 2%")

    def log_discount(self, time: Array) -> Array:
        return -self.rate * time
