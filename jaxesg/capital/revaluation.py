"""The kernels of every capital method: a real-world year, and risk-neutral paths after it.

A liability steps once a year, so own funds in one year depend on that year only through the economy's
state at its end. That state is kept as a row of numbers, without the log density of the change of
measure, on which no value depends. All of this is pure.
"""

from dataclasses import replace
from itertools import compress

import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.insurance.liability import AbstractLiability
from jaxesg.insurance.projection import Position, initial_position, present_values
from jaxesg.simulation.engine import Plan, evolve, on_every_path
from jaxesg.simulation.market import AbstractEconomy, entry_names
from jaxesg.simulation.noise import AbstractNoise, Stream
from jaxesg.simulation.settings import Settings
from jaxesg.simulation.stepper import State

# Factors move exactly at any step; the steps are for their time integrals, which set the index's tail.
OUTER_STEPS = 24


def outer_settings(inner: Settings, economy: AbstractEconomy) -> Settings:
    """One real-world year of independent paths: mirror images do nothing for a tail.

    Its steps are exact, or the default ones of an `economy` that has none.
    """
    return replace(
        inner,
        years=1,
        steps_per_year=OUTER_STEPS,
        measure="real-world",
        scheme="exact" if "exact" in economy.schemes else None,
        sampler="pseudo",
        state="float64",
    )


def _kept_in_a_row(state: State) -> list[bool]:
    """For each array of a state, whether a row holds it. Only the log density is left out."""
    return [name != "log_density" for name in entry_names(state)]


def row_names(economy: AbstractEconomy, state: State) -> tuple[str, ...]:
    """A name for each entry of a state's row. The entries of a vector share one."""
    named = zip(economy.state_names(), jax.tree.leaves(state), strict=True)
    return tuple(name for name, leaf in compress(named, _kept_in_a_row(state)) for _ in range(leaf.size))


def row_entries(state: State, batch: tuple[int, ...] = ()) -> list[Array]:
    """The entries of a state's row. The state's arrays may end in the axes `batch`, as will these."""
    kept = compress(jax.tree.leaves(state), _kept_in_a_row(state))
    return [x for leaf in kept for x in ([leaf] if leaf.shape == batch else leaf.reshape(-1, *batch))]


def state_at(plan: Plan, row: Array) -> State:
    """The economy's state from its row. Any further axes of `row` become the last ones of each array."""
    entries = iter(row)

    def rebuilt(leaf: Array, kept: bool) -> Array:
        if not leaf.ndim:
            return next(entries) if kept else jnp.zeros_like(row[0])
        return jnp.stack([next(entries) for _ in range(leaf.size)]).reshape(leaf.shape + row.shape[1:])

    leaves, structure = jax.tree.flatten(plan.start)
    return jax.tree.unflatten(structure, map(rebuilt, leaves, _kept_in_a_row(plan.start)))


def year_end_states(plan: Plan, noise: AbstractNoise) -> Array:
    """The state after the outer year, a row for each path."""
    start = on_every_path(plan.start, noise.paths)
    state, _, _ = evolve(plan, noise, start, lambda *_: (None, None), None)
    return jnp.stack(row_entries(state, (noise.paths,)), axis=1)


def outer_year(plan: Plan, scenarios: Array) -> Array:
    """The state after the year of each numbered outer scenario, in rows."""
    return year_end_states(plan, plan.noise(scenarios, Stream.OUTER))


def first_year(liability: AbstractLiability, plan: Plan, states: Array) -> tuple[Position, Array]:
    """The position after a year, and that year's payment to shareholders. Scenarios are in columns."""
    economy = state_at(plan, states)
    market = jax.vmap(plan.market, (None, -1), -1)(1, economy)
    today = initial_position(liability, plan, states.shape[-1])
    state, flows = liability.step_paths(today.liability, jnp.asarray(1), market)
    return Position(economy, state, market.cash), flows.shareholders


def inner_draws(
    liability: AbstractLiability, plan: Plan, states: Array, scenarios: Array, draws: Array
) -> Array:
    """Own funds in one year, that year's payment included, as each of a batch of draws sees them.

    Entry n starts from `states[:, n]` and takes draw `draws[n]` of the scenario numbered
    `scenarios[n]`. Different numbers give independent noise, and equal ones the same.
    """
    position, paid = first_year(liability, plan, states)
    copies = plan.paths_per_draw
    start = jax.tree.map(lambda leaf: jnp.tile(leaf, copies), position)
    later = present_values(liability, plan, plan.noise(draws, Stream.INNER, scenarios), start, year=1)
    return paid + later.shareholders.reshape(copies, -1).mean(axis=0)


def inner_tiles(
    liability: AbstractLiability, plan: Plan, states: Array, scenarios: Array, draws: Array, used: Array
) -> Array:
    """`inner_draws` for the first `used` of some tiles, each small enough for a core's cache."""

    def fill(tile: Array, values: Array) -> Array:
        found = inner_draws(liability, plan, states[:, tile], scenarios[tile], draws[tile])
        return values.at[tile].set(found)

    return jax.lax.fori_loop(0, used, fill, jnp.zeros(draws.shape))
