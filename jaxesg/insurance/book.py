"""Policyholders' accounts and profit sharing.

A contract's bonus reserve grows as BR' = BR (1 + g + b) + b (reserve + premium), where the bonus rate b
depends on the contract only through its guarantee g. That is linear, so the bonus reserves of all
lives with one guarantee that leave in one year can be kept as a single account, with no approximation.
The work on a path is therefore bounded by guarantees x years, however many model points there are.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.insurance.contracts import ModelPoints, MortalityTable, RunOff, run_off
from jaxesg.numerics.checks import Floats


class _Accounts(NamedTuple):
    """Bonus accounts. The last three are indexed by year and account."""

    guarantee: Floats
    initial_bonus: Floats
    holders: Floats
    exits: Floats
    base: Floats


class Sharing(NamedTuple):
    """The outcome of one year's profit sharing, in total over the book."""

    credited: Array
    in_force_profit: Array
    benefits: Array
    bonuses: Array
    closing_reserves: Array


class Book(eqx.Module):
    """The contracts in force. Its state on a path is the balance of each bonus account."""

    guarantee: Array
    initial_bonus: Array
    holders: Array
    exits: Array
    base: Array
    premiums: Array
    guaranteed_benefits: Array
    closing_reserves: Array
    initial_reserves: Array

    def __init__(self, points: ModelPoints, mortality: MortalityTable) -> None:
        future = run_off(points, mortality)
        groups = [
            _accounts(points, future, points.guaranteed_rate == rate)
            for rate in np.unique(points.guaranteed_rate)
        ]
        self.guarantee, self.initial_bonus, self.holders, self.exits, self.base = (
            jax.device_put(np.concatenate(parts, axis=-1)) for parts in zip(*groups, strict=True)
        )
        closing = (future.lives - future.exits) * future.closing_reserve
        today = points.count @ (future.opening_reserve[0] + points.bonus_reserve)
        self.premiums = jax.device_put((future.lives * future.premium).sum(axis=1))
        self.guaranteed_benefits = jax.device_put(future.exits @ points.sum_assured)
        self.closing_reserves = jax.device_put(closing.sum(axis=1))
        self.initial_reserves = jax.device_put(today)

    def share_profit(
        self, bonus: Array, year: Array, book_return: Array, participation: Array
    ) -> tuple[Array, Sharing]:
        """Credit the guarantee and the bonus of `year`, and pay those who leave."""
        holders, exits = self.holders[year - 1], self.exits[year - 1]
        balance = self.base[year - 1] + bonus
        rate = jnp.maximum(participation * book_return, self.guarantee)
        bonus = bonus * (1 + self.guarantee) + (rate - self.guarantee) * balance
        paid = jnp.sum(exits * bonus)
        return bonus, Sharing(
            credited=jnp.sum(holders * balance * rate),
            in_force_profit=jnp.sum(holders * balance * jnp.maximum(book_return - rate, 0.0)),
            benefits=self.guaranteed_benefits[year - 1] + paid,
            bonuses=paid - jnp.sum(exits * self.initial_bonus * (1 + self.guarantee) ** year),
            closing_reserves=self.closing_reserves[year - 1] + jnp.sum((holders - exits) * bonus),
        )


def _accounts(points: ModelPoints, future: RunOff, chosen: np.ndarray) -> _Accounts:
    """The accounts of one guarantee: by model point or by year of exit, whichever are fewer."""
    exits, bonus = future.exits[:, chosen], points.bonus_reserve[chosen]
    base = future.opening_reserve[:, chosen] + future.premium[:, chosen]
    rate = points.guaranteed_rate[chosen][0]
    years, count = exits.shape
    if count <= years:
        return _Accounts(np.full(count, rate), bonus, future.lives[:, chosen], exits, base)
    still_held = np.triu(np.ones((years, years)))
    return _Accounts(np.full(years, rate), exits @ bonus, still_held, np.eye(years), base @ exits.T)
