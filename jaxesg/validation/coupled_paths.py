"""Paths at any halving of a plan's step, on noise that a path with twice the step can share."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.errors import ParameterError
from jaxesg.simulation.dynamics import AbstractDynamics, AbstractObserver
from jaxesg.simulation.engine import Plan, evolve, on_every_path
from jaxesg.simulation.kernels import Kernel
from jaxesg.simulation.noise import AbstractNoise
from jaxesg.simulation.stepper import AbstractStepperWrapper, Measure, Normals, State
from jaxesg.validation.quantities import Quantities

# What is seen at a time, given the Brownian motions then.
Solution: TypeAlias = Callable[[Array, tuple[Array, ...]], Any]
Values: TypeAlias = dict[str, Array]


@final
class Experiment(eqx.Module):
    """One scheme on one model. `plan` has the longest step."""

    dynamics: AbstractDynamics
    plan: Plan
    quantities: Quantities
    scheme: str = eqx.field(static=True)
    measure: Measure = eqx.field(static=True)
    solution: Solution | None = eqx.field(static=True)


@final
class _MergedNoise(AbstractNoise):
    """For one lap of `steps` steps: each normal is the scaled sum of `merged` (1 or 2) finer ones."""

    finer: AbstractNoise
    merged: Array
    lap: Array
    steps: int = eqx.field(static=True)

    @property
    def paths(self) -> int:
        return self.finer.paths

    def draw(self, step: Array, normals: int) -> Any:
        first = (self.lap * self.steps + step) * self.merged
        shape = jax.eval_shape(lambda: self.finer.draw(first, normals))
        nothing = jnp.zeros(shape.shape, shape.dtype)
        # The engine draws one step ahead. Past the lap's end that would only inflate the timings.
        needed = jnp.where(step < self.steps, self.merged, 0)
        return jax.lax.fori_loop(
            0, needed, lambda n, last: (last[1], self.finer.draw(first + n, normals)), (nothing, nothing)
        )

    def unpack(self, drawn: Any, normals: int) -> tuple[Array, ...]:
        earlier, later = (self.finer.unpack(part, normals) for part in drawn)
        return tuple((a + b) * self.merged**-0.5 for a, b in zip(earlier, later, strict=True))

    def in_path_order(self, batch: Array) -> Array:
        return self.finer.in_path_order(batch)


@final
class _LapStepper(AbstractStepperWrapper):
    """Fits a run of the plan into one of `laps` equal parts of its horizon, and sums the drivers."""

    elapsed: Array
    laps: Array | int

    def step(self, state: State, normals: Normals, time: Array) -> State:
        moved = self.inner.step(state[0], normals, (self.elapsed + time) / self.laps)
        return moved, tuple(total + normals[n] for n, total in enumerate(state[1]))


@final
class _Unobserved(AbstractObserver[None]):
    def __call__(self, state: State) -> None:
        return None


def _at_horizon(
    experiment: Experiment, laps: Array | int, merged: Array, level: Array, draws: Array
) -> tuple[Values, Values | None]:
    """The quantities on each path, with `laps` times the plan's steps; and those of any solution.

    Each level has its own noise. With `merged` 2, it is that of twice the laps with `merged` 1.
    """
    plan, solution = experiment.plan, experiment.solution
    steps, length = plan.dates * plan.steps_per_date, plan.step_length / laps
    years = steps * plan.step_length
    noise = plan.noise(draws, parents=level[None])
    stepper = experiment.dynamics.stepper(experiment.scheme, length, experiment.measure)  # type: ignore[arg-type]

    def run_lap(lap: Array, state: State) -> State:
        part = replace(plan, stepper=_LapStepper(stepper, lap * years, laps), observers=_Unobserved())
        shared = _MergedNoise(noise, merged, lap, steps)
        return evolve(part, shared, state, lambda *_: (None, None), None)[0]

    def finish(state: State) -> tuple[Values, Values | None]:
        seen = plan.market(plan.dates, state[0])
        if solution is None:
            return experiment.quantities(seen), None
        true = solution(jnp.asarray(years), tuple(total * length**0.5 for total in state[1]))
        return experiment.quantities(seen), experiment.quantities(_shaped_like(seen, true))

    totals = () if solution is None else (jnp.zeros(()),) * stepper.drivers
    end = jax.lax.fori_loop(0, laps, run_lap, on_every_path((plan.start, totals), noise.paths))
    return jax.tree.map(noise.in_path_order, jax.vmap(finish, -1, -1)(end))


def _shaped_like(seen: Any, true: Any) -> Any:
    if isinstance(seen, Array):
        true = jnp.ravel(jnp.asarray(true, float))
    if jax.tree.map(jnp.shape, true) != jax.tree.map(jnp.shape, seen):
        raise ParameterError("solution", "must return what the model shows: for an SDE, each variable")
    return true


def _at_any_length(*arguments: Any) -> tuple[Values, Values | None]:
    # Steppers hold their length as a static field. A traced one is safe here, because the stepper
    # never leaves this trace, and it lets one compilation serve every level.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A JAX array is being set as static")
        return _at_horizon(*arguments)


at_any_length = Kernel(_at_any_length)
# For a stepper that needs its length as a plain number.
at_fixed_length = Kernel(_at_horizon, static=("laps",))
