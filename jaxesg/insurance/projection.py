"""Projection of a liability along given or simulated markets. All of it is pure."""

import math
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.insurance.liability import AbstractLiability, CashFlows, checked_start
from jaxesg.simulation.chunks import placement
from jaxesg.simulation.engine import Plan, evolve_together, on_every_path
from jaxesg.simulation.market import Market
from jaxesg.simulation.noise import AbstractNoise
from jaxesg.simulation.settings import Settings
from jaxesg.simulation.stepper import State

# The numbers that a chunk's paths may hold between years. Its working memory is a few times that.
_CHUNK_NUMBERS = 2**19
# On an accelerator they may fill a 32nd of the memory.
_MEMORY_PER_NUMBER = 8 * 32


class Position(NamedTuple):
    """Where a path stands at the end of a year."""

    economy: State
    liability: State
    cash: Array


def projection_settings(liability: AbstractLiability, settings: Settings) -> Settings:
    """The settings with the horizon and the bonds that `liability` needs, and risk-neutral."""
    return replace(
        settings,
        years=liability.years,
        terms=liability.terms,
        outputs_per_year=1,
        measure="risk-neutral",
    )


@jax.jit
def project(liability: AbstractLiability, markets: Market) -> CashFlows:
    """A liability's payments along one given path.

    Args:
        liability: the book of business with its assets, such as an `Insurer`.
        markets: the market at years 0, 1 and so on, along the first axis of each array. Its `bonds`
            are those of `liability.terms`.

    Returns:
        Each kind of payment by year, from 1, and not discounted.
    """
    today = jax.tree.map(lambda leaf: leaf[0], markets)
    later = jax.tree.map(lambda leaf: leaf[1 : liability.years + 1], markets)
    _, flows = jax.lax.scan(
        lambda state, year: liability.step(state, *year),
        checked_start(liability, today),
        (jnp.arange(1, liability.years + 1), later),
    )
    return flows


def deflate(flows: CashFlows, opening: Array, closing: Array) -> CashFlows:
    """A year's payments, each times the deflator at its own date."""
    deflated = CashFlows(*(flow * closing for flow in flows))
    return deflated._replace(premiums=flows.premiums * opening)


def initial_position(liability: AbstractLiability, plan: Plan, paths: int) -> Position:
    """Today's position, on every path of a batch."""
    today = plan.market(0, plan.start)
    return on_every_path(Position(plan.start, checked_start(liability, today), today.cash), paths)


@jax.jit  # so that its shapes are traced once, and not for every valuation
def _start(liability: AbstractLiability, plan: Plan) -> State:
    return liability.start(plan.market(0, plan.start))


def paths_per_chunk(liability: AbstractLiability, plan: Plan, wanted: int) -> int:
    """`wanted`, or fewer paths if the liability's state is so large that they would fill the memory."""
    state = jax.eval_shape(_start, liability, plan)
    numbers = sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(state))
    platform, _, devices, memory = placement().hardware
    room = _CHUNK_NUMBERS if platform == "cpu" else devices * memory // _MEMORY_PER_NUMBER
    # A power of two, and enough to fill the vector lanes.
    return min(wanted, 1 << (max(room // max(numbers, 1), 32).bit_length() - 1))


def present_values(
    liability: AbstractLiability, plan: Plan, noise: AbstractNoise, position: Position, year: int = 0
) -> CashFlows:
    """On each risk-neutral path, the payments after `year`, discounted to that year."""
    Carry = tuple[State, Array, CashFlows]  # noqa: N806

    def visit(carry: Carry, date: Array, market: Market) -> tuple[Carry, None]:
        state, opening, totals = carry
        state, flows = liability.step_paths(state, date, market)
        # Not the deflator, which still carries dQ/dP of a real-world first year and may underflow.
        discount = 1 / market.cash
        totals = jax.tree.map(jnp.add, totals, deflate(flows, opening, discount))
        return (state, discount, totals), None

    zeros = CashFlows(*jnp.zeros((len(CashFlows._fields), noise.paths)))
    start = (position.liability, 1 / position.cash, zeros)
    _, (_, _, totals), _ = evolve_together(plan, noise, position.economy, visit, start, year)
    return CashFlows(*(total * position.cash for total in totals))
