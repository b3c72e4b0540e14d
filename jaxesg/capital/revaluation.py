"""The two kernels of a nested run: a real-world year, and risk-neutral revaluation after it."""

import math
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.insurance.liability import AbstractLiability
from jaxesg.insurance.projection import Position, initial_position, present_values
from jaxesg.simulation.engine import Plan, evolve
from jaxesg.simulation.market import Market
from jaxesg.simulation.noise import Stream
from jaxesg.simulation.settings import Settings
from jaxesg.simulation.stepper import State

# Factors move exactly at any step; the steps are for their time integrals, which set the index's tail.
OUTER_STEPS = 24


class Revaluation(NamedTuple):
    """For each outer scenario, the mean of the inner present values and that mean's variance."""

    value: Array
    variance: Array


def outer_settings(inner: Settings) -> Settings:
    """One real-world year of independent, exact paths: mirror images do nothing for a tail."""
    return replace(
        inner,
        years=1,
        steps_per_year=OUTER_STEPS,
        measure="real-world",
        scheme="exact",
        sampler="pseudo",
    )


def outer_year(liability: AbstractLiability, plan: Plan, scenarios: Array) -> tuple[Position, Array]:
    """The position after one year in the numbered scenarios, and that year's shareholder payment."""
    noise = plan.noise(scenarios, Stream.OUTER)
    today = initial_position(liability, plan, noise.paths)

    def visit(state: State, date: Array, market: Market) -> tuple[State, tuple[Array, Array]]:
        state, flows = liability.step(state, date, market)
        return state, (flows.shareholders, market.cash)

    economy, state, (paid, cash) = evolve(plan, noise, today.economy, visit, today.liability)
    return Position(economy, state, cash[0]), paid[0]


def revalue(
    liability: AbstractLiability,
    plan: Plan,
    position: Position,
    scenarios: Array,
    draws: int,
    tile: int,
) -> Revaluation:
    """Value what shareholders receive after year 1, with `draws` inner draws in each scenario.

    Each scenario has noise of its own, so the inner errors are independent and average out. The work
    is cut into tiles of about `tile` draws, which fit the cache whatever the two counts are.
    """
    rounds = math.ceil(draws / tile)
    width = math.ceil(draws / rounds)
    together = min(max(tile // width, 1), len(scenarios))
    copies = plan.paths_per_draw

    def value_group(members: Array) -> Revaluation:
        owners = jnp.repeat(members, width)
        start = jax.tree.map(lambda leaf: leaf[..., jnp.tile(owners, copies)], position)

        def one_round(first: Array) -> Array:
            numbers = jnp.tile(first + jnp.arange(width), together)
            noise = plan.noise(numbers, Stream.INNER, scenarios[owners])
            paths = present_values(liability, plan, noise, start, year=1).shareholders
            return paths.reshape(copies, together, width).mean(axis=0)

        by_round = jax.lax.map(one_round, jnp.arange(rounds) * width)
        values = jnp.moveaxis(by_round, 0, 1).reshape(together, -1)[:, :draws]
        return Revaluation(values.mean(axis=1), values.var(axis=1, ddof=1) / draws)

    groups = math.ceil(len(scenarios) / together)
    members = jnp.minimum(jnp.arange(groups * together), len(scenarios) - 1)
    grouped = jax.lax.map(value_group, members.reshape(groups, together))
    return Revaluation(*(part.ravel()[: len(scenarios)] for part in grouped))
