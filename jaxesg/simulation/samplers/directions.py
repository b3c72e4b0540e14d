"""The directions of a path's noise that get the Sobol coordinates, most important first.

Directions are orthonormal, and indexed by interval of time, normal and rank. Any such set gives paths
with the right law; a better one gives a smaller error.
"""

import math
from collections import deque
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.numerics.checks import Floats
from jaxesg.simulation.dynamics import AbstractDynamics, AbstractObserver
from jaxesg.simulation.market import AbstractEconomy, Market
from jaxesg.simulation.noise import Noise, Stream
from jaxesg.simulation.stepper import AbstractStepper, State

SOBOL_DIMENSIONS = 64
_MOST_INTERVALS = 64
_MOST_INPUTS = 512
# Not the run's own terms, so that asking for another bond changes no path.
_BOND_TERMS = (1.0, 10.0, 30.0)
_PILOT_PATHS = 8
_DOMINANCE_POWER = 8
_BROWNIAN_WEIGHT = 0.3


class Intervals(NamedTuple):
    """`number` runs of `span` steps each, from step `first`. The last may pass the horizon."""

    first: int
    span: int
    number: int

    @staticmethod
    def covering(first: int, end: int, normals: int) -> "Intervals":
        """Few enough intervals that the directions stay small, however short the steps."""
        steps = max(end - first, 1)
        span = math.ceil(steps / np.clip(_MOST_INPUTS // max(normals, 1), 1, _MOST_INTERVALS))
        return Intervals(first, span, math.ceil(steps / span))

    def steps(self) -> Array:
        """The numbers of the steps, a row for each interval."""
        return self.first + jnp.arange(self.number * self.span).reshape(self.number, self.span)


def brownian_bridge(intervals: Intervals, normals: int, drivers: int) -> Floats:
    """Each driver's value at the end, then its value half way given that, and so on."""
    size = intervals.number
    shapes, pending = [np.ones(size)], deque([(0, size)])
    while pending:
        left, right = pending.popleft()
        if right - left > 1:
            middle = (left + right) // 2
            shape = np.zeros(size)
            shape[left:middle], shape[middle:right] = 1 / (middle - left), -1 / (right - middle)
            shapes.append(shape)
            pending += [(left, middle), (middle, right)]
    in_time = np.stack([shape / np.linalg.norm(shape) for shape in shapes], axis=1)
    directions = np.kron(in_time, np.eye(normals, drivers))
    return directions.reshape(size, normals, size * drivers)[..., :SOBOL_DIMENSIONS]


@partial(jax.jit, static_argnums=(2, 3))
def principal_components(
    dynamics: AbstractDynamics, stepper: AbstractStepper, intervals: Intervals, length: float
) -> Array:
    """The directions along which what is seen changes most."""
    # Paths have the right law for any fixed directions, so derivatives may hold them fixed.
    dynamics, stepper = jax.lax.stop_gradient((dynamics, stepper))
    slopes = _slopes(dynamics, stepper, intervals, length)
    variances = jnp.sum(slopes**2, axis=(0, 1))
    # Each series counts the same, or a volatile index would leave no dimensions to the rates.
    weights = 1 / _positive(variances.sum(axis=0, keepdims=True)) / variances.shape[1]
    # The far tail of the most dispersed price sets the largest error, and is stratified best along a
    # single coordinate. So it, and any price nearly as dispersed, weighs as much as all the rest.
    dominance = (variances / _positive(variances.max())) ** _DOMINANCE_POWER
    weights *= 1 + dominance * dominance.size * isinstance(dynamics, AbstractEconomy)
    gram = jnp.einsum("pits,ts,pjts->ij", slopes, weights, slopes)
    gram += _BROWNIAN_WEIGHT * _brownian_gram(intervals, stepper)
    leading = jnp.linalg.eigh(gram)[1][:, ::-1][:, :SOBOL_DIMENSIONS]
    # An eigenvector's sign is arbitrary: fix it, so that nearby parameters give nearby paths.
    signs = jnp.where(np.cos(np.arange(len(gram))[None, :] ** 2) @ leading < 0, -1.0, 1.0)
    return (leading * signs).reshape(intervals.number, stepper.normals, -1)


def _brownian_gram(intervals: Intervals, stepper: AbstractStepper) -> Floats:
    """The Brownian motions as further outputs, with a total variance of 1.

    They stand for what the slopes miss, such as a factor that starts at zero or a payoff on a hidden
    state. No two normals weigh the same, since rounding would then choose among the directions.
    """
    remaining, places = np.arange(intervals.number, 0, -1), np.arange(stepper.normals)
    weights = np.where(places < stepper.drivers, 1.0, 0.01) / (places + 1) ** 0.1
    gram = np.kron(np.minimum.outer(remaining, remaining), np.diag(weights))
    return gram / np.trace(gram)


def _slopes(
    dynamics: AbstractDynamics, stepper: AbstractStepper, intervals: Intervals, length: float
) -> Array:
    """The outputs' slopes, indexed by pilot path, normal of an interval, date and series.

    The pilot paths are fixed, and typical as a path without noise is not: there a very volatile
    variance stays at zero. Differences over a standard deviation need no differentiable stepper.
    """
    steps, inputs = intervals.steps(), intervals.number * stepper.normals
    ends = (steps[:, -1] + 1) * length
    observers = jax.vmap(lambda time: dynamics.observer(time, jnp.array(_BOND_TERMS)))(ends)

    def path(pilot: Array, bumps: Array) -> Array:
        noise = Noise(jnp.uint64(0), pilot[None], jnp.zeros((), int), Stream.PILOT, False, False)

        def cross(
            state: State, interval: tuple[Array, Array, AbstractObserver[Any]]
        ) -> tuple[State, Array]:
            numbers, bump, observer = interval

            def take_step(now: State, number: Array) -> tuple[State, None]:
                drawn = noise.unpack(noise.draw(number, stepper.normals), stepper.normals)
                normals = [normal[0] + shift for normal, shift in zip(drawn, bump, strict=True)]
                return stepper.step(now, normals, number * length), None

            state, _ = jax.lax.scan(take_step, state, numbers)
            return state, _outputs(observer(state))

        return jax.lax.scan(cross, dynamics.initial_state(), (steps, bumps, observers))[1]

    def differences(pilot: Array) -> Array:
        bumps = jnp.eye(inputs).reshape(inputs, intervals.number, -1) / math.sqrt(intervals.span)
        outputs = jax.vmap(path, (None, 0))(pilot, jnp.concatenate([bumps, -bumps]))
        return jnp.nan_to_num((outputs[:inputs] - outputs[inputs:]) / 2, posinf=0.0, neginf=0.0)

    return jax.lax.map(differences, jnp.arange(_PILOT_PATHS))


def _positive(divisor: Array) -> Array:
    return jnp.where(divisor > 0, divisor, 1.0)


def _outputs(seen: Any) -> Array:
    """The logarithms of a market's deflated prices, or else all that is seen."""
    if isinstance(seen, Market):
        prices = jnp.hstack([1.0, seen.bonds, *seen.total_returns.values()])
        return jnp.log(seen.deflator * prices)
    return jnp.hstack([jnp.ravel(leaf) for leaf in jax.tree.leaves(seen)]).astype(float)
