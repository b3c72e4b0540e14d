"""A flat curve."""

from typing import final

from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.numerics.checks import Numbers, parameter


@final
class FlatCurve(AbstractCurve):
    """P(0, t) = exp(-rate t): one continuously compounded rate for every term.

    Args:
        rate: a decimal from -0.2 to 0.5: 0.02 is 2% a year.

    Examples:
        >>> price = FlatCurve(0.02).discount(10)
    """

    rate: Array

    def __init__(self, rate: Numbers) -> None:
        self.rate = parameter("rate", rate, low=-0.2, high=0.5)

    def log_discount(self, time: Array) -> Array:
        return -self.rate * time
