"""The steppers of Heston's model."""

from collections.abc import Sequence
from typing import NamedTuple, final

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxesg.errors import InputError
from jaxesg.models.base import AbstractModelStepper
from jaxesg.models.square_root.process import IntegralWeights, SquareRoot
from jaxesg.models.square_root.steps import TRANSITIONS, AbstractTransition, EulerStep
from jaxesg.numerics.special import decay, safe_divide, safe_sqrt
from jaxesg.simulation.schemes import SCHEMES
from jaxesg.simulation.sde import AbstractSDE, Entry, Vector
from jaxesg.simulation.stepper import AbstractStepperWrapper, Normals


class HestonState(NamedTuple):
    """The variance, and the total return in excess of cash."""

    variance: Array
    excess: Array


class Premium(eqx.Module):
    """Risk premia, each as the constant and the slope of a linear function of the variance."""

    process: SquareRoot
    of_variance: Array
    of_index: Array
    excess_drift: Array
    length: float = eqx.field(static=True)

    def __init__(
        self, process: SquareRoot, rho: Array, lambda_v: Array, lambda_s: Array, length: float
    ) -> None:
        own = safe_sqrt(1 - rho**2)
        self.process = process
        self.of_variance = safe_divide(lambda_v, process.sigma)
        self.of_index = safe_divide(lambda_s, own)
        self.excess_drift = rho * self.of_variance + own * self.of_index
        self.length = length


def make_stepper(
    process: SquareRoot, rho: Array, premium: Premium | None, scheme: str, length: float
) -> AbstractModelStepper:
    """The stepper of a scheme. Under the risk-neutral measure `premium` is None."""
    if scheme == "euler":
        own = safe_sqrt(1 - rho**2)
        return _EulerStepper(premium, EulerStep(process, length), rho, own, length)
    if scheme in SCHEMES:
        drift = None if premium is None else premium.excess_drift
        inner = SCHEMES[scheme](_LogSDE(process, rho, drift, length), length)
        return _SchemeStepper(inner=inner, premium=premium)
    # Andersen (2008): int sqrt(v) dW_v = (v' - v - level h + kappa int v) / sigma, of which only
    # the part in v' matters, since the correction supplies the rest. His trapezoid rule gives it
    # the gain 1 + kappa h / 2. Beyond kappa h = 2.3 that overstates its variance without limit,
    # so the gain stops at the one that makes the variance exact.
    weights = process.bridge_weights(length)
    exact_gain = jnp.sqrt(length / decay(2 * process.kappa, length))
    gain = jnp.minimum(1 + process.kappa * length / 2, exact_gain)
    loading = rho * gain - rho**2 * process.sigma * weights.end / 2
    transition = TRANSITIONS[scheme](process, length)
    return _TransitionStepper(premium, transition, weights, loading, 1 - rho**2)


class _AbstractStepper(AbstractModelStepper):
    premium: eqx.AbstractVar[Premium | None]
    drivers = 2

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

    premium: Premium | None
    variance_step: EulerStep
    rho: Array
    own: Array
    length: float = eqx.field(static=True)
    normals = 2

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

    premium: Premium | None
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


@final
class _LogSDE(AbstractSDE):
    """The variance, and the logarithm of the excess return."""

    process: SquareRoot
    rho: Array
    excess_drift: Array | None
    length: float = eqx.field(static=True)

    @property
    def drivers(self) -> int:
        return 2

    def drift(self, time: Array, x: Vector) -> Sequence[Entry]:
        variance, line = self.process.tamed_root(x[0], self.length) ** 2, self.excess_drift
        premium = 0.0 if line is None else line[0] + line[1] * variance
        return [self.process.level - self.process.kappa * x[0], premium - variance / 2]

    def diffusion(self, time: Array, x: Vector) -> Sequence[Sequence[Entry]]:
        root = self.process.tamed_root(x[0], self.length)
        return [[self.process.sigma * root, 0.0], [self.rho * root, safe_sqrt(1 - self.rho**2) * root]]

    def fastest_reversion(self) -> float:
        return float(self.process.kappa)


@final
class _SchemeStepper(_AbstractStepper, AbstractStepperWrapper):
    premium: Premium | None

    def step(self, state: HestonState, normals: Normals, time: Array) -> HestonState:
        variance, growth = self.inner.step((state.variance, jnp.zeros(())), normals, time)
        return HestonState(variance, state.excess * jnp.exp(growth))
