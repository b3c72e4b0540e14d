"""Policyholders' accounts and profit sharing. Paths are on the last axis.

A contract's future bonuses grow as B' = B (1 + g + b) + b base, where the base is its reserve, premium
and past bonuses, and the bonus rate b depends on the contract only through its guarantee g. That is
linear, so the bonuses of all lives with one guarantee that leave in one year can be kept as a single
account, with no approximation. Lapses too depend only on g, and so scale a whole group by one factor.
The work on a path is therefore bounded by guarantees x years, however many model points there are.
"""

import operator
from functools import reduce
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.insurance.contracts import ModelPoints, MortalityTable, run_off
from jaxesg.insurance.lapses import Lapses
from jaxesg.insurance.rows import total
from jaxesg.numerics.checks import Floats

# A model point kept by itself costs about as much as this many accounts of a pool.
_POINT_COST = 10


class Sharing(NamedTuple):
    """The outcome of one year's profit sharing, in total over the book."""

    credited: Array
    in_force_profit: Array
    benefits: Array
    bonuses: Array
    surrender_gains: Array
    closing_reserves: Array


class Accounts(NamedTuple):
    """The state of some groups.

    Attributes:
        bonuses: those credited since today and not yet paid, as if no contract lapsed.
        by_exit: for pools, the same by the year in which they will be paid.
        persistency: with lapses, the share of contracts that has not lapsed.
    """

    bonuses: Array
    by_exit: Array | None
    persistency: Array | None

    def in_force(self, amounts: Array) -> Array:
        """The sum over the groups, less the part that has lapsed."""
        return total(amounts if self.persistency is None else self.persistency * amounts)


class _Guaranteed(NamedTuple):
    """Totals by year and group, with neither lapses nor future bonuses."""

    policies: Array
    premiums: Array
    base: Array
    benefits: Array
    closing_reserves: Array


class _Groups(eqx.Module):
    """Groups of contracts, each with one guarantee: either single model points or pools of them.

    Attributes:
        exits: for single points, the share paid out, by year and point. For pools, the base by year,
            year of exit and pool.
    """

    guarantee: Array
    guaranteed: _Guaranteed
    exits: Array

    def start(self, lapsing: bool) -> Accounts:
        return Accounts(
            jnp.zeros(self.guarantee.shape),
            jnp.zeros(self.exits.shape[1:]) if self.exits.ndim == 3 else None,
            jnp.ones(self.guarantee.shape) if lapsing else None,
        )

    def in_year(self, year: Array) -> _Guaranteed:
        return _Guaranteed(*(table[year - 1][:, None] for table in self.guaranteed))

    def share_profit(
        self,
        accounts: Accounts,
        year: Array,
        book_return: Array,
        participation: Array,
        lapses: Lapses | None,
        market_yield: Array | None,
    ) -> tuple[Accounts, Sharing]:
        guarantee, due = self.guarantee[:, None], self.in_year(year)
        exits, in_force = self.exits[year - 1][..., None], accounts.in_force
        rate = jnp.maximum(participation * book_return[None], guarantee)
        balance = due.base + accounts.bonuses
        bonuses = accounts.bonuses * (1 + rate) + (rate - guarantee) * due.base
        if accounts.by_exit is None:
            by_exit, paid = None, exits * bonuses
        else:
            by_exit = accounts.by_exit * (1 + rate)[None] + (rate - guarantee)[None] * exits
            paid = by_exit[year - 1]
        closing = Accounts(bonuses - paid, by_exit, accounts.persistency)
        benefits, paid, gains = in_force(due.benefits), in_force(paid), jnp.zeros(())

        if lapses is not None and accounts.persistency is not None:
            lapsed = accounts.persistency * lapses.share(year, rate, market_yield)
            closing = closing._replace(persistency=accounts.persistency - lapsed)
            reserves, unpaid = total(lapsed * due.closing_reserves), total(lapsed * closing.bonuses)
            benefits += lapses.surrender_value * reserves
            paid += lapses.surrender_value * unpaid
            gains = (1 - lapses.surrender_value) * (reserves + unpaid)

        return closing, Sharing(
            credited=in_force(balance * rate),
            in_force_profit=in_force(balance * jnp.maximum(book_return[None] - rate, 0.0)),
            benefits=benefits + paid,
            bonuses=paid,
            surrender_gains=gains,
            closing_reserves=closing.in_force(due.closing_reserves + closing.bonuses),
        )


class Book(eqx.Module):
    """The contracts in force. Its state is the `Accounts` of its pools and of its single points."""

    parts: tuple[_Groups, ...]
    lapses: Lapses | None
    initial_reserves: Array

    def __init__(self, points: ModelPoints, mortality: MortalityTable, lapses: Lapses | None) -> None:
        future = run_off(points, mortality)
        years = len(future.lives)
        # Past bonuses earn the guarantee like the reserve, and so count as part of it.
        past = points.bonus_reserve * (1 + points.guaranteed_rate) ** np.arange(years + 1)[:, None]
        base = future.opening_reserve + future.premium + past[:-1]
        tables = (
            future.lives,
            future.lives * future.premium,
            future.lives * base,
            future.exits * (points.sum_assured + past[1:]),
            (future.lives - future.exits) * (future.closing_reserve + past[1:]),
        )

        def groups(first: np.ndarray, totals: list[Floats], exits: Floats) -> _Groups:
            guarantee, exits_, *rest = jax.device_put([points.guaranteed_rate[first], exits, *totals])
            return _Groups(guarantee, _Guaranteed(*rest), exits_)

        pools, singles = _pools_and_singles(points.guaranteed_rate, years)
        parts = []
        if pools:
            totals = [np.stack([table[:, pool].sum(axis=1) for pool in pools], -1) for table in tables]
            by_exit = np.stack([base[:, pool] @ future.exits[:, pool].T for pool in pools], -1)
            parts.append(groups(np.array([pool[0] for pool in pools]), totals, by_exit))
        if singles.size:
            lives = future.lives[:, singles]
            leaving = future.exits[:, singles] / np.where(lives > 0, lives, 1.0)
            parts.append(groups(singles, [table[:, singles] for table in tables], leaving))
        self.parts, self.lapses = tuple(parts), lapses
        today = points.count @ (future.opening_reserve[0] + points.bonus_reserve)
        self.initial_reserves = jax.device_put(today)

    @property
    def years(self) -> int:
        """The year of the last maturity."""
        return len(self.parts[0].exits)

    def start(self) -> tuple[Accounts, ...]:
        """The state today, on one path."""
        return tuple(part.start(self.lapses is not None) for part in self.parts)

    def policies_and_premiums(self, state: tuple[Accounts, ...], year: Array) -> tuple[Array, Array]:
        """The contracts in force at the start of `year`, and what they pay then."""
        due = [(own, part.in_year(year)) for part, own in zip(self.parts, state, strict=True)]
        return (
            reduce(operator.add, (own.in_force(row.policies) for own, row in due)),
            reduce(operator.add, (own.in_force(row.premiums) for own, row in due)),
        )

    def share_profit(
        self,
        state: tuple[Accounts, ...],
        year: Array,
        book_return: Array,
        participation: Array,
        market_yield: Array | None,
    ) -> tuple[tuple[Accounts, ...], Sharing]:
        """Credit the guarantee and the bonus of `year`, and pay those who leave."""
        results = [
            part.share_profit(own, year, book_return, participation, self.lapses, market_yield)
            for part, own in zip(self.parts, state, strict=True)
        ]
        closing, shared = zip(*results, strict=True)
        return closing, Sharing(*(reduce(operator.add, each) for each in zip(*shared, strict=True)))


def _pools_and_singles(guarantees: Floats, years: int) -> tuple[list[np.ndarray], np.ndarray]:
    """The model points of each guarantee that has enough of them to pool, and all the others."""
    _, group, sizes = np.unique(guarantees, return_inverse=True, return_counts=True)
    members = np.split(np.argsort(group, kind="stable"), np.cumsum(sizes)[:-1])
    pooled = (sizes - 1) * _POINT_COST > years
    return [members[number] for number in np.flatnonzero(pooled)], np.flatnonzero(~pooled[group])
