"""The engine: a one-path stepper vmapped over paths and scanned over time. All of it is pure."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.errors import InputError
from jaxesg.numerics.checks import is_traced
from jaxesg.simulation.dynamics import AbstractDynamics, AbstractObserver
from jaxesg.simulation.noise import AbstractNoise, Noise, Stream
from jaxesg.simulation.samplers.base import AbstractSampler
from jaxesg.simulation.samplers.choice import make_sampler
from jaxesg.simulation.settings import Settings, StoredSettings
from jaxesg.simulation.stepper import AbstractStepper, Measure, State

Carry = TypeVar("Carry")
Tree = TypeVar("Tree")


class Plan(eqx.Module):
    """All that a simulation's chunks share, computed once: a stepper and an observer for each date."""

    start: State
    stepper: AbstractStepper
    observers: AbstractObserver[Any]
    sampler: AbstractSampler
    seed: Array
    dates: int = eqx.field(static=True)
    steps_per_date: int = eqx.field(static=True)
    step_length: float = eqx.field(static=True)
    paths_per_draw: int = eqx.field(static=True)
    precise: bool = eqx.field(static=True)
    single: bool = eqx.field(static=True)

    def market(self, date: int | Array, state: State) -> Any:
        """What is seen on one path at an output date: for an economy, its `Market`."""
        # Under `grad`, dates and terms that an observer only keeps are still NumPy arrays.
        observer = jax.tree.map(lambda leaf: jnp.asarray(leaf)[date], self.observers)
        return observer(state)

    def noise(
        self, draws: Array, stream: Stream = Stream.SCENARIOS, parents: Array | None = None
    ) -> AbstractNoise:
        """The noise of the numbered draws."""
        family = jnp.zeros((), int) if parents is None else parents[None, :]
        return self.sampler.noise(Noise(self.seed, draws, family, stream, False, self.precise))


def make_plan(dynamics: AbstractDynamics, settings: Settings, first_date: int = 0) -> Plan:
    """Prepare a simulation, and refuse a step that is too long for its scheme.

    If the paths will start at a later `first_date`, no Sobol dimension is spent before it.
    """
    if isinstance(settings, StoredSettings):
        raise InputError("this stored set's dates or terms cannot be simulated: make new Settings")
    length = 1 / settings.steps_per_year
    start, stepper = _dynamics(dynamics, settings.scheme, length, settings.measure)
    if not is_traced(stepper):
        stepper.check()
        dynamics.check_horizon(settings.years)
    return Plan(
        start,
        stepper,
        _observers(dynamics, np.array(settings.times), np.array(settings.terms)),
        make_sampler(dynamics, stepper, settings, first_date),
        seed=jax.device_put(np.uint64(settings.seed)),
        dates=len(settings.times) - 1,
        steps_per_date=settings.steps_per_year // settings.outputs_per_year,
        step_length=length,
        paths_per_draw=settings.paths_per_draw,
        precise=settings.noise == "float64",
        single=settings.state == "float32",
    )


@partial(jax.jit, static_argnums=(1, 2, 3))
def _dynamics(
    dynamics: AbstractDynamics, scheme: str | None, length: float, measure: Measure
) -> tuple[State, AbstractStepper]:
    return dynamics.initial_state(), dynamics.stepper(scheme, length, measure)


@jax.jit
def _observers(dynamics: AbstractDynamics, times: Array, terms: Array) -> AbstractObserver[Any]:
    return jax.vmap(lambda time: dynamics.observer(time, terms))(times)


def on_every_path(tree: Tree, paths: int) -> Tree:
    """Copies of one path's values, along a new last axis."""
    copies: Tree = jax.tree.map(
        lambda leaf: jnp.broadcast_to(jnp.expand_dims(leaf, -1), (*jnp.shape(leaf), paths)), tree
    )
    return copies


def evolve(
    plan: Plan,
    noise: AbstractNoise,
    state: State,
    visit: Callable[[Carry, Array, Any], tuple[Carry, Any]],
    carry: Carry,
    first_date: int = 0,
) -> tuple[State, Carry, Any]:
    """Advance a batch of paths from `first_date` to the plan's last date.

    At each later date `visit(carry, date, market)` sees one path's market, and returns the path's new
    carry and an output. Batches have their paths on the last axis. The result is the last state, the
    last carry, and the outputs stacked by date.
    """
    visit_paths = jax.vmap(visit, (-1, None, -1), -1, axis_size=noise.paths)
    return evolve_together(plan, noise, state, visit_paths, carry, first_date)


def evolve_together(
    plan: Plan,
    noise: AbstractNoise,
    state: State,
    visit: Callable[[Carry, Array, Any], tuple[Carry, Any]],
    carry: Carry,
    first_date: int = 0,
) -> tuple[State, Carry, Any]:
    """As `evolve`, but `visit` sees all the paths at once, on the last axis of every array."""
    normals = plan.stepper.normals
    narrow, widen = (partial(_in_precision, bits if plan.single else None) for bits in (32, 64))
    step_paths = jax.vmap(narrow(plan.stepper).step, (-1, -1, None), -1, axis_size=noise.paths)
    markets = jax.vmap(plan.market, (None, -1), -1, axis_size=noise.paths)

    # Each step draws the next one's noise. Crossing the loop boundary makes XLA compute it once;
    # drawn where it is used, it is recomputed in every kernel that reads it, at three times the cost.
    def take_step(loop: tuple[State, Array], number: Array) -> tuple[tuple[State, Array], None]:
        moved = narrow(
            step_paths(loop[0], narrow(noise.unpack(loop[1], normals)), number * plan.step_length)
        )
        # Drawn after the step, it can take the old noise's place without a copy.
        moved, number = jax.lax.optimization_barrier((moved, number))
        return (moved, noise.draw(number + 1, normals)), None

    def reach_date(loop: tuple[Any, Carry], date: Array) -> tuple[tuple[Any, Carry], Any]:
        earlier = (date - 1) * plan.steps_per_date
        numbers = earlier + jnp.arange(plan.steps_per_date)
        moved, _ = jax.lax.scan(take_step, loop[0], numbers)
        kept, output = visit(loop[1], date, markets(date, widen(moved[0])))
        return (moved, kept), output

    drawn = noise.draw(jnp.asarray(first_date * plan.steps_per_date), normals)
    dates = jnp.arange(first_date + 1, plan.dates + 1)
    ((state, _), carry), outputs = jax.lax.scan(reach_date, ((narrow(state), drawn), carry), dates)
    return widen(state), carry, outputs


def _in_precision(bits: int | None, tree: Tree) -> Tree:
    """The tree with floats of that many bits, or as it is."""

    def converted(leaf: Array) -> Array:
        return jnp.asarray(leaf, f"float{bits}") if jnp.result_type(leaf).kind == "f" else leaf

    return tree if bits is None else jax.tree.map(converted, tree)
