"""The steppers of CIR++."""

from collections.abc import Sequence
from typing import TypeVar, final

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxesg.models.base import AbstractModelStepper, RatesState
from jaxesg.models.square_root.process import IntegralWeights, SquareRoot
from jaxesg.models.square_root.steps import TRANSITIONS, AbstractTransition, EulerStep
from jaxesg.simulation.schemes import SCHEMES
from jaxesg.simulation.sde import AbstractSDE, Entry, Vector
from jaxesg.simulation.stepper import AbstractStepperWrapper, Measure, Normals

Tree = TypeVar("Tree")


def unstacked(tree: Tree) -> tuple[Tree, ...]:
    """One tree for each entry along the first axis."""
    factors = len(jax.tree.leaves(tree)[0])
    return tuple(jax.tree.map(lambda leaf, n=n: leaf[n], tree) for n in range(factors))


class Premium(eqx.Module):
    """The prices of risk (constant + slope X) / sqrt(X) of the factors in `process`."""

    process: SquareRoot
    constant: Array
    slope: Array
    length: float = eqx.field(static=True)

    def __call__(self, state: RatesState) -> Normals:
        return [
            own.process.premium_over_root(x, own.constant, own.slope, self.length)
            for own, x in zip(unstacked(self), state.factors, strict=True)
        ]


def make_stepper(premium: Premium, x0: Array, scheme: str, measure: Measure) -> AbstractModelStepper:
    """The stepper of a scheme."""
    process, length = premium.process, premium.length
    if scheme == "euler":
        return _EulerStepper(premium, unstacked(EulerStep(process, length)), x0)
    if scheme in SCHEMES:
        inner = SCHEMES[scheme](_Deviations(process, x0, length), length)
        return _SchemeStepper(inner=inner, premium=premium, x0=x0)
    transitions = jax.vmap(lambda factor: TRANSITIONS[scheme](factor, length))(process)
    neutral = measure == "risk-neutral"
    weights = process.discount_weights(length) if neutral else process.bridge_weights(length)
    return _TransitionStepper(premium, unstacked(transitions), unstacked(weights))


class _AbstractStepper(AbstractModelStepper):
    premium: eqx.AbstractVar[Premium]

    @property
    def drivers(self) -> int:
        return len(self.premium.slope)

    def risk_prices(self, state: RatesState) -> Normals:
        return self.premium(state)

    def _mean_path(self, x0: Array, time: Array) -> tuple[Array, Array, Array]:
        """The factors' means at both ends of a step, and the mean integral of their sum over it."""
        process, length = self.premium.process, self.premium.length
        start, end = process.mean(x0, time), process.mean(x0, time + length)
        return start, end, process.bridge_weights(length)(start, end).sum()


@final
class _EulerStepper(_AbstractStepper):
    premium: Premium
    steps: tuple[EulerStep, ...]
    x0: Array

    @property
    def normals(self) -> int:
        return len(self.steps)

    def step(self, state: RatesState, normals: Normals, time: Array) -> RatesState:
        moves = zip(self.steps, state.factors, normals, strict=True)
        integral = self.premium.length * sum(state.factors) + self._mean_error(time)
        return RatesState(tuple(step(x, z) for step, x, z in moves), state.integral + integral)

    def _mean_error(self, time: Array) -> Array:
        """What Euler's sum misses of the mean integral; with it, the curve is met at zero volatility."""
        process, length = self.premium.process, self.premium.length
        return (
            self._mean_path(self.x0, time)[2] - length * process.euler_mean(self.x0, time, length).sum()
        )

    def check(self) -> None:
        for step in self.steps:
            step.check()


@final
class _TransitionStepper(_AbstractStepper):
    premium: Premium
    transitions: tuple[AbstractTransition, ...]
    weights: tuple[IntegralWeights, ...]

    @property
    def normals(self) -> int:
        return sum(transition.normals for transition in self.transitions)

    def step(self, state: RatesState, normals: Normals, time: Array) -> RatesState:
        count = len(self.transitions)
        factors = tuple(
            self.transitions[n](x, normals[n::count]).value for n, x in enumerate(state.factors)
        )
        ends = zip(self.weights, state.factors, factors, strict=True)
        return RatesState(factors, state.integral + sum(rule(x, new) for rule, x, new in ends))


@final
class _Deviations(AbstractSDE):
    """The factors and their integral, less their means. Without volatility no scheme can move them."""

    process: SquareRoot
    x0: Array
    length: float = eqx.field(static=True)

    @property
    def drivers(self) -> int:
        return len(self.x0)

    def drift(self, time: Array, x: Vector) -> Sequence[Entry]:
        return [*(-self.process.kappa[n] * gap for n, gap in enumerate(x[:-1])), sum(x[:-1])]

    def diffusion(self, time: Array, x: Vector) -> Sequence[Sequence[Entry]]:
        rows: list[list[Entry]] = [[0.0] * self.drivers for _ in x]
        for n, own in enumerate(unstacked(self.process)):
            rows[n][n] = own.sigma * own.tamed_root(x[n] + own.mean(self.x0[n], time), self.length)
        return rows

    def fastest_reversion(self) -> float:
        return float(np.max(np.asarray(self.process.kappa)))


@final
class _SchemeStepper(_AbstractStepper, AbstractStepperWrapper):
    premium: Premium
    x0: Array

    def step(self, state: RatesState, normals: Normals, time: Array) -> RatesState:
        start, end, mean_integral = self._mean_path(self.x0, time)
        gaps = [x - start[n] for n, x in enumerate(state.factors)]
        *gaps, integral = self.inner.step((*gaps, state.integral), normals, time)
        return RatesState(tuple(gap + end[n] for n, gap in enumerate(gaps)), integral + mean_integral)
