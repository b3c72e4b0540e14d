"""The shifted multi-factor Cox-Ingersoll-Ross model, CIR++ (Zheng 2018, section 4.1).

    r(t) = shift(t) + sum_i X_i(t)
    dX_i = kappa_i (theta_i - X_i) dt + sigma_i sqrt(X_i) dW_i

The drivers are independent. The real-world drift is larger by lambda0_i + lambda1_i X_i.
"""

from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import ParameterError
from jaxesg.models.base import AbstractModelStepper, AbstractRates
from jaxesg.models.cir.steppers import Premium, make_stepper
from jaxesg.models.square_root.process import SquareRoot, require_real_world_level
from jaxesg.numerics.checks import Numbers, parameter
from jaxesg.numerics.roots import increasing_root
from jaxesg.numerics.special import safe_divide
from jaxesg.simulation.stepper import Measure

MOST_FACTORS = 10


@final
class CIR(AbstractRates):
    """CIR++, fitted exactly to `curve`. Each parameter has one value for each factor."""

    name = "cir"
    schemes = ("qe", "exact", "euler", "milstein", "weak2")

    curve: AbstractCurve
    kappa: Array
    theta: Array
    sigma: Array
    x0: Array
    lambda0: Array
    lambda1: Array

    def __init__(
        self,
        curve: AbstractCurve,
        *,
        kappa: Numbers,
        theta: Numbers,
        sigma: Numbers,
        x0: Numbers,
        lambda0: Numbers | None = None,
        lambda1: Numbers | None = None,
    ) -> None:
        shape = (parameter("kappa", kappa, shape=None).size,)
        if not 1 <= shape[0] <= MOST_FACTORS:
            raise ParameterError("kappa", f"must have 1 to {MOST_FACTORS} values, one a factor")
        zeros = np.zeros(shape)
        self.curve = curve
        self.kappa = parameter("kappa", kappa, shape=shape, above=0.0, high=100.0)
        self.theta = parameter("theta", theta, shape=shape, low=0.0, high=1.0)
        self.sigma = parameter("sigma", sigma, shape=shape, low=0.0, high=2.0)
        self.x0 = parameter("x0", x0, shape=shape, low=0.0, high=1.0)
        self.lambda0 = parameter("lambda0", zeros if lambda0 is None else lambda0, shape=shape)
        self.lambda1 = parameter("lambda1", zeros if lambda1 is None else lambda1, shape=shape)
        require_real_world_level("lambda0", self.kappa, self.theta, self.lambda0)

    @property
    def driver_names(self) -> tuple[str, ...]:
        return tuple(str(n + 1) for n in range(len(self.kappa)))

    def process(self, measure: Measure = "risk-neutral") -> SquareRoot:
        """The factors under a measure."""
        process = SquareRoot(self.kappa * self.theta, self.kappa, self.sigma)
        if measure == "risk-neutral":
            return process
        return process.with_risk_premium(self.lambda0, self.lambda1)

    def initial_factors(self) -> Array:
        return self.x0

    def factor_bond(self, term: Array) -> tuple[Array, Array]:
        constants, loadings = self.process().transform(term, running=1.0)
        return constants.sum(), loadings

    def _log_transform(self, time: Array, running: Array | float, final: Array | float) -> Array:
        constants, loadings = self.process().transform(time, running, final)
        return -jnp.sum(constants + loadings * self.x0)

    def log_factor_transform(self, expiry: Array, loadings: Array) -> Array:
        return self._log_transform(expiry, 1.0, loadings) - self._log_transform(expiry, 1.0, 0.0)

    def log_cash_moment(self, power: Array, expiry: Array) -> Array:
        discount = self._log_transform(expiry, 1.0, 0.0)
        return self._log_transform(expiry, 1 - power, 0.0) - (1 - power) * discount

    def stochastic_duration(self, expiry: Array, terms: Array, weights: Array) -> Array:
        """The term after `expiry` of the zero-coupon bond that is as volatile today as a coupon bond.

        The coupon bond pays at `expiry` + `terms`; `weights` are the payments' shares of its value.
        """
        speed = jnp.sqrt(self.kappa**2 + 2 * self.sigma**2)
        _, at_expiry = self.factor_bond(expiry)

        def denominator(time: Array) -> Array:
            return speed + self.kappa + (speed - self.kappa) * jnp.exp(-speed * time)

        # B(expiry + term) - B(expiry) in closed form: by subtraction it would round to nothing
        # once a fast factor's loading has levelled off.
        def rise(term: Array) -> Array:
            fall = -jnp.exp(-speed * expiry) * jnp.expm1(-speed * term)
            return 4 * speed * fall / (denominator(expiry) * denominator(expiry + term))

        target = weights @ jax.vmap(rise)(terms)
        # The floor keeps the equation meaningful when every factor starts at zero.
        variances = self.sigma**2 * (self.x0 + 1e-12) + 1e-40

        def excess_variance(term: Array) -> Array:
            gap = variances * (rise(term) - target) * (2 * at_expiry + rise(term) + target)
            return gap.sum()

        return increasing_root(excess_variance, 0.0, 2 * terms.max())

    def stepper(self, scheme: str, length: float, measure: Measure) -> AbstractModelStepper:
        constant, slope = (safe_divide(premium, self.sigma) for premium in (self.lambda0, self.lambda1))
        premium = Premium(self.process(measure), constant, slope, length)
        return make_stepper(premium, self.x0, scheme, measure)
