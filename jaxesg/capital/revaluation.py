"""The kernels of every capital method: a real-world year, and risk-neutral paths after it.

A liability steps once a year, so own funds in one year depend on that year only through the economy's
state at its end. The entries of that state are the risk factors. All of this is pure.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.insurance.liability import AbstractLiability
from jaxesg.insurance.projection import Position, initial_position, present_values
from jaxesg.simulation.engine import Plan, evolve, on_every_path
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.noise import AbstractNoise, Stream
from jaxesg.simulation.settings import Settings
from jaxesg.simulation.stepper import State
from jaxesg.validation.convergence import schemes_of

# Factors move exactly at any step; the steps are for their time integrals, which set the index's tail.
OUTER_STEPS = 24


def outer_settings(inner: Settings, economy: AbstractEconomy | None = None) -> Settings:
    """One real-world year of independent paths: mirror images do nothing for a tail.

    Its steps are exact, or the default ones of an `economy` that has none.
    """
    exact = economy is None or "exact" in schemes_of(economy)
    return replace(
        inner,
        years=1,
        steps_per_year=OUTER_STEPS,
        measure="real-world",
        scheme="exact" if exact else None,
        sampler="pseudo",
        state="float64",
    )


def are_risk_factors(state: State) -> list[bool]:
    """For each entry of a state, whether values depend on it. The change of measure is not one."""
    paths = (jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(state))
    return [not path.endswith("log_density") for path in paths]


def state_at(plan: Plan, factors: Array) -> State:
    """The economy's state with the given risk factors, which run along the first axis."""
    rows = iter(factors)
    leaves = [
        next(rows) if risky else jnp.zeros_like(factors[0]) for risky in are_risk_factors(plan.start)
    ]
    return jax.tree.unflatten(jax.tree.structure(plan.start), leaves)


def year_end_factors(plan: Plan, noise: AbstractNoise) -> Array:
    """The risk factors after the outer year, by path and factor."""
    state, _, _ = evolve(
        plan, noise, on_every_path(plan.start, noise.paths), lambda *_: (None, None), None
    )
    pairs = zip(jax.tree.leaves(state), are_risk_factors(state), strict=True)
    return jnp.stack([leaf for leaf, risky in pairs if risky], axis=1)


def outer_year(plan: Plan, scenarios: Array) -> Array:
    """The same for the numbered outer scenarios."""
    return year_end_factors(plan, plan.noise(scenarios, Stream.OUTER))


def first_year(liability: AbstractLiability, plan: Plan, factors: Array) -> tuple[Position, Array]:
    """The position after a year, and that year's payment to shareholders. Scenarios are in columns."""
    economy = state_at(plan, factors)
    market = jax.vmap(plan.market, (None, -1), -1)(1, economy)
    today = initial_position(liability, plan, factors.shape[-1])
    state, flows = liability.step_paths(today.liability, jnp.asarray(1), market)
    return Position(economy, state, market.cash), flows.shareholders


def inner_draws(
    liability: AbstractLiability, plan: Plan, factors: Array, scenarios: Array, draws: Array
) -> Array:
    """Own funds in one year, that year's payment included, as each of a batch of draws sees them.

    Entry n starts from `factors[:, n]` and takes draw `draws[n]` of the scenario numbered
    `scenarios[n]`. Different numbers give independent noise, and equal ones the same.
    """
    position, paid = first_year(liability, plan, factors)
    copies = plan.paths_per_draw
    start = jax.tree.map(lambda leaf: jnp.tile(leaf, copies), position)
    later = present_values(liability, plan, plan.noise(draws, Stream.INNER, scenarios), start, year=1)
    return paid + later.shareholders.reshape(copies, -1).mean(axis=0)


def inner_tiles(
    liability: AbstractLiability, plan: Plan, factors: Array, scenarios: Array, draws: Array, used: Array
) -> Array:
    """`inner_draws` for the first `used` of some tiles, each small enough for a core's cache."""

    def fill(tile: Array, values: Array) -> Array:
        return values.at[tile].set(
            inner_draws(liability, plan, factors[:, tile], scenarios[tile], draws[tile])
        )

    return jax.lax.fori_loop(0, used, fill, jnp.zeros(draws.shape))
