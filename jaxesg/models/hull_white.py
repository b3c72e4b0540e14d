"""The Hull-White model, fitted exactly to the curve.

    r(t) = shift(t) + x(t),      dx = -a x dt + sigma dW

The real-world drift is larger by sigma lambda_r, so a negative lambda_r gives bonds a risk premium.
"""

from typing import ClassVar, final

import jax.numpy as jnp
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.models.descriptions import Range
from jaxesg.models.gaussian_rates import LEAST_SPEED, AbstractGaussianRates
from jaxesg.numerics.checks import Numbers, parameter


@final
class HullWhite(AbstractGaussianRates):
    """The Hull-White model: the short rate is a shift plus x, with dx = -a x dt + sigma dW.

    Args:
        curve: today's curve, which the model reproduces exactly.
        a: the speed of mean reversion, a year, in [-0.5, 100]. At 0 the model is Ho and Lee's.
            Below 0, long rates are more volatile than short ones.
        sigma: the absolute volatility, in [0, 0.3]: 0.01 is 100 bp.
        lambda_r: the market price of risk, in [-5, 5]. A negative one gives bonds a risk premium.

    Examples:
        >>> HullWhite(FlatCurve(0.02), a=0.05, sigma=0.01)
    """

    name = "hull-white"
    ranges = (
        Range("a", 1e-4, 3.0, (0.01, 0.3), negative=LEAST_SPEED),
        Range("sigma", 1e-5, 0.2, (0.003, 0.02), plausible=(2e-4, 0.05)),
    )
    premia = ("lambda_r",)
    volatility_powers: ClassVar = {"sigma": 1}
    _speeds = ("a",)

    curve: AbstractCurve
    a: Array
    sigma: Array
    lambda_r: Array

    def __init__(
        self, curve: AbstractCurve, *, a: Numbers, sigma: Numbers, lambda_r: Numbers = 0.0
    ) -> None:
        self.curve = curve
        self.a = parameter("a", a, low=LEAST_SPEED, high=100.0)
        self.sigma = parameter("sigma", sigma, low=0.0, high=0.3)
        self.lambda_r = parameter("lambda_r", lambda_r, low=-5.0, high=5.0)

    @property
    def driver_names(self) -> tuple[str, ...]:
        return ("",)

    def factors(self) -> tuple[Array, Array, Array]:
        return jnp.stack([self.a]), jnp.stack([self.sigma]), jnp.stack([self.lambda_r])
