"""Heston's model of an index, on top of any rates model (Zheng 2018, section 4.2).

    dS / S = (r - dividend_yield) dt + sqrt(v) (rho dW_v + sqrt(1 - rho^2) dW_s)
    dv     = kappa (theta - v) dt + sigma sqrt(v) dW_v

With L_v = lambda_v[0] + lambda_v[1] v, and L_s likewise, the real-world drift of v is larger by L_v
and that of dS / S by rho L_v / sigma + L_s.
"""

from typing import NamedTuple, final

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxesg.errors import InputError
from jaxesg.models.base import AbstractIndex, AbstractModelStepper
from jaxesg.models.square_root import IntegralWeights, SquareRoot, require_real_world_level
from jaxesg.models.square_root_steps import TRANSITIONS, AbstractTransition, EulerStep
from jaxesg.numerics.checks import Numbers, parameter
from jaxesg.numerics.special import decay, safe_divide, safe_sqrt
from jaxesg.simulation.stepper import Measure, Normals


class HestonState(NamedTuple):
    """The variance, and the total return in excess of cash."""

    variance: Array
    excess: Array


@final
class Heston(AbstractIndex):
    """An index with stochastic variance. `v0` and `theta` are variances: 0.04 is 20% volatility."""

    schemes = ("qe", "euler", "exact")

    spot: Array
    dividend_yield: Array
    v0: Array
    kappa: Array
    theta: Array
    sigma: Array
    rho: Array
    lambda_v: Array
    lambda_s: Array

    def __init__(
        self,
        *,
        spot: Numbers,
        v0: Numbers,
        kappa: Numbers,
        theta: Numbers,
        sigma: Numbers,
        rho: Numbers,
        dividend_yield: Numbers = 0.0,
        lambda_v: Numbers = (0.0, 0.0),
        lambda_s: Numbers = (0.0, 0.0),
    ) -> None:
        self.spot = parameter("spot", spot, above=0.0)
        self.dividend_yield = parameter("dividend_yield", dividend_yield, low=-0.2, high=0.3)
        self.v0 = parameter("v0", v0, low=0.0, high=2.0)
        self.kappa = parameter("kappa", kappa, above=0.0, high=100.0)
        self.theta = parameter("theta", theta, low=0.0, high=2.0)
        self.sigma = parameter("sigma", sigma, low=0.0, high=20.0)
        self.rho = parameter("rho", rho, low=-1.0, high=1.0)
        self.lambda_v = parameter("lambda_v", lambda_v, shape=(2,))
        self.lambda_s = parameter("lambda_s", lambda_s, shape=(2,))
        require_real_world_level("lambda_v", self.kappa, self.theta, self.lambda_v[0])

    def process(self, measure: Measure = "risk-neutral") -> SquareRoot:
        """The variance under a measure."""
        process = SquareRoot(self.kappa * self.theta, self.kappa, self.sigma)
        return process if measure == "risk-neutral" else process.with_risk_premium(*self.lambda_v)

    def initial_state(self) -> HestonState:
        return HestonState(self.v0, jnp.ones(()))

    def excess_return(self, state: HestonState) -> Array:
        return state.excess

    def log_excess_moment(self, power: Array, expiry: Array) -> Array:
        speed = self.kappa - self.rho * self.sigma * power
        tilted = SquareRoot(self.kappa * self.theta, speed, self.sigma)
        slope = self.sigma - 2 * self.kappa * self.rho - self.sigma * (1 - self.rho**2) * power
        constant, loading = tilted.transform(
            expiry, power * (1 - power) / 2, discriminant=self.kappa**2 + self.sigma * slope * power
        )
        return -constant - loading * self.v0

    def stepper(self, scheme: str, length: float, measure: Measure) -> AbstractModelStepper:
        process = self.process(measure)
        premium = _Premium(self, process, length) if measure == "real-world" else None
        if scheme == "euler":
            own = safe_sqrt(1 - self.rho**2)
            return _EulerStepper(premium, EulerStep(process, length), self.rho, own, length)
        # Andersen (2008): int sqrt(v) dW_v = (v' - v - level h + kappa int v) / sigma, of which only
        # the part in v' matters, since the correction supplies the rest. His trapezoid rule gives it
        # the gain 1 + kappa h / 2. Beyond kappa h = 2.3 that overstates its variance without limit,
        # so the gain stops at the one that makes the variance exact.
        weights = process.bridge_weights(length)
        exact_gain = jnp.sqrt(length / decay(2 * process.kappa, length))
        gain = jnp.minimum(1 + process.kappa * length / 2, exact_gain)
        loading = self.rho * gain - self.rho**2 * self.sigma * weights.end / 2
        transition = TRANSITIONS[scheme](process, length)
        return _TransitionStepper(premium, transition, weights, loading, 1 - self.rho**2)


class _Premium(eqx.Module):
    """Risk premia, each as the constant and the slope of a linear function of the variance."""

    process: SquareRoot
    of_variance: Array
    of_index: Array
    excess_drift: Array
    length: float = eqx.field(static=True)

    def __init__(self, model: Heston, process: SquareRoot, length: float) -> None:
        own = safe_sqrt(1 - model.rho**2)
        self.process = process
        self.of_variance = safe_divide(model.lambda_v, model.sigma)
        self.of_index = safe_divide(model.lambda_s, own)
        self.excess_drift = model.rho * self.of_variance + own * self.of_index
        self.length = length


class _AbstractStepper(AbstractModelStepper):
    premium: eqx.AbstractVar[_Premium | None]

    def risk_prices(self, state: HestonState) -> Normals:
        if (premium := self.premium) is None:
            return ()
        return [
            premium.process.premium_over_root(state.variance, line[0], line[1], premium.length)
            for line in (premium.of_variance, premium.of_index)
        ]

    def _excess_drift(self, integrated_variance: Array) -> Array | float:
        if (premium := self.premium) is None:
            return 0.0
        constant, slope = premium.excess_drift
        return constant * premium.length + slope * integrated_variance


@final
class _EulerStepper(_AbstractStepper):
    """Euler's step of the variance and of the log of the index, both with max(v, 0)."""

    premium: _Premium | None
    variance_step: EulerStep
    rho: Array
    own: Array
    length: float = eqx.field(static=True)

    @property
    def normals(self) -> int:
        return 2

    def step(self, state: HestonState, normals: Normals, time: Array) -> HestonState:
        integrated = jnp.maximum(state.variance, 0.0) * self.length
        driver = (self.rho * normals[0] + self.own * normals[1]) * self.length**0.5
        growth = safe_sqrt(state.variance) * driver - integrated / 2
        growth += self._excess_drift(integrated)
        return HestonState(
            self.variance_step(state.variance, normals[0]), state.excess * jnp.exp(growth)
        )

    def check(self) -> None:
        self.variance_step.check()


@final
class _TransitionStepper(_AbstractStepper):
    """A QE or exact step of the variance, and a step of the index that is exactly a martingale."""

    premium: _Premium | None
    transition: AbstractTransition
    weights: IntegralWeights
    loading: Array
    own_share: Array

    @property
    def normals(self) -> int:
        return self.transition.normals + 1

    def step(self, state: HestonState, normals: Normals, time: Array) -> HestonState:
        move = self.transition(state.variance, (normals[0], *normals[2:]), self.loading)
        integrated = self.weights(state.variance, move.value)
        own = self.own_share * integrated
        growth = move.exponent + safe_sqrt(own) * normals[1] - own / 2
        growth += self._excess_drift(integrated)
        return HestonState(move.value, state.excess * move.scale * jnp.exp(growth))

    def check(self) -> None:
        if not self.transition.has_exponential_moment(self.loading.item()):
            raise InputError(
                "with this positive rho and large sigma, Heston's martingale correction does not "
                "exist over a whole step: take shorter steps (raise steps_per_year)"
            )
