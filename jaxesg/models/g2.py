"""The two-factor Gaussian model G2++ (Brigo and Mercurio 2006; Strati and Trussoni 2021).

    r(t) = shift(t) + x(t) + y(t)
    dx = -a x dt + sigma dW_x,      dy = -b y dt + eta dW_y,      dW_x dW_y = rho dt

The real-world drifts are larger by sigma lambda_x and eta lambda_y.
"""

from typing import ClassVar, final

import jax.numpy as jnp
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.models.base import pair_loadings
from jaxesg.models.descriptions import Range
from jaxesg.models.gaussian_rates import LEAST_SPEED, AbstractGaussianRates
from jaxesg.numerics.checks import Numbers, parameter

# A factor may be as fast as the search allows: it then shapes only the shortest expiries.
_SPEEDS = (2e-4, 3.0)


@final
class G2(AbstractGaussianRates):
    """The two-factor Gaussian model G2++: the short rate is a shift plus two factors, x and y.

    Args:
        curve: today's curve, which the model reproduces exactly.
        a: the speed of mean reversion of x, a year, in [-0.5, 100].
        sigma: the absolute volatility of x, in [0, 0.3]: 0.01 is 100 bp.
        b: the speed of mean reversion of y, a year, in [-0.5, 100].
        eta: the absolute volatility of y, in [0, 0.3].
        rho: the correlation of their drivers, in [-1, 1].
        lambda_x: the market price of risk of x, in [-5, 5].
        lambda_y: the market price of risk of y, in [-5, 5].

    Examples:
        >>> G2(FlatCurve(0.02), a=0.5, sigma=0.02, b=0.03, eta=0.009, rho=-0.75)
    """

    name = "g2"
    ranges = (
        Range("a", 1e-4, 3.0, (0.1, 1.0), plausible=_SPEEDS, negative=LEAST_SPEED),
        Range("sigma", 1e-5, 0.2, (0.003, 0.03), plausible=(2e-4, 0.1)),
        Range("b", 1e-4, 3.0, (0.005, 0.1), plausible=_SPEEDS, negative=LEAST_SPEED),
        Range("eta", 1e-5, 0.2, (0.003, 0.03), plausible=(2e-4, 0.1)),
        Range("rho", -0.999, 0.999, (-0.95, 0.0), plausible=(-0.995, 0.995)),
    )
    premia = ("lambda_x", "lambda_y")
    volatility_powers: ClassVar = {"sigma": 1, "eta": 1}
    _speeds = ("a", "b")

    curve: AbstractCurve
    a: Array
    sigma: Array
    b: Array
    eta: Array
    rho: Array
    lambda_x: Array
    lambda_y: Array

    def __init__(
        self,
        curve: AbstractCurve,
        *,
        a: Numbers,
        sigma: Numbers,
        b: Numbers,
        eta: Numbers,
        rho: Numbers,
        lambda_x: Numbers = 0.0,
        lambda_y: Numbers = 0.0,
    ) -> None:
        self.curve = curve
        self.a = parameter("a", a, low=LEAST_SPEED, high=100.0)
        self.sigma = parameter("sigma", sigma, low=0.0, high=0.3)
        self.b = parameter("b", b, low=LEAST_SPEED, high=100.0)
        self.eta = parameter("eta", eta, low=0.0, high=0.3)
        self.rho = parameter("rho", rho, low=-1.0, high=1.0)
        self.lambda_x = parameter("lambda_x", lambda_x, low=-5.0, high=5.0)
        self.lambda_y = parameter("lambda_y", lambda_y, low=-5.0, high=5.0)

    @property
    def driver_names(self) -> tuple[str, ...]:
        return ("x", "y")

    def driver_loadings(self) -> Array:
        return pair_loadings(self.rho)

    def factors(self) -> tuple[Array, Array, Array]:
        return (
            jnp.stack([self.a, self.b]),
            jnp.stack([self.sigma, self.eta]),
            jnp.stack([self.lambda_x, self.lambda_y]),
        )
