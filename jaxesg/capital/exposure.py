"""Which series of the market a book reads, found by tracing its step. Nothing is compiled."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.interpreters.partial_eval import dce_jaxpr

from jaxesg.insurance.liability import AbstractLiability, checked_start
from jaxesg.simulation.market import Market


def series_read(liability: AbstractLiability, today: Market) -> set[str]:
    """The names of the market's `factors` and `curves` on which the book's yearly step depends."""

    def step(market: Market, year: Array, opening: Market) -> Any:
        return liability.step(checked_start(liability, opening), year, market)

    traced = jax.make_jaxpr(step)(today, jnp.asarray(1), today).jaxpr
    _, used = dce_jaxpr(traced, [True] * len(traced.outvars))
    leaves, structure = jax.tree.flatten(today)
    read = jax.tree.unflatten(structure, used[: len(leaves)])
    return {name for name, is_read in (read.factors | read.curves).items() if is_read}
