"""Products that share in profit, with their bonus accounts. Paths are on the last axis.

A contract's future bonuses grow as B' = B (1 + g + b) + b base, where the base is its reserve, premium
and past bonuses, and the bonus rate b depends on the contract only through its guarantee g. That is
linear, so the bonuses of all lives with one guarantee that are paid in one year can be kept as a single
account, with no approximation. Lapses too depend only on g, and so scale a whole group by one factor.
The work on a path is therefore bounded by guarantees x years, however many model points there are.
"""

from typing import NamedTuple, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.insurance.contract_product import AbstractContracts, PolicyPayments
from jaxesg.insurance.lapses import Lapses
from jaxesg.insurance.product import Closing, Declaration, Opening
from jaxesg.insurance.rows import added, total
from jaxesg.insurance.schedule import Integers, LapseChange, Schedule, at_year_start
from jaxesg.insurance.year import Year
from jaxesg.numerics.checks import Floats

# A model point kept by itself costs about as much as this many accounts of a pool.
_POINT_COST = 10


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
        """Each group's amount, less the part that has lapsed."""
        return amounts if self.persistency is None else self.persistency * amounts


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
        exits: for single points, the share of the account that is paid out, by year and point. For
            pools, the base by year, year of payment and pool.
        lapsing: by year and group, 1 where the contracts can be surrendered.
    """

    guarantee: Array
    guaranteed: _Guaranteed
    exits: Array
    lapsing: Array
    lapse_change: LapseChange | None

    def start(self, lapsing: bool) -> Accounts:
        return Accounts(
            jnp.zeros(self.guarantee.shape),
            jnp.zeros(self.exits.shape[1:]) if self.exits.ndim == 3 else None,
            jnp.ones(self.guarantee.shape) if lapsing else None,
        )

    def _in_year(self, year: Array) -> _Guaranteed:
        return _Guaranteed(*(table[year - 1][:, None] for table in self.guaranteed))

    def opening(self, accounts: Accounts, year: Array) -> Opening:
        due, in_force = self._in_year(year), accounts.in_force
        balances = self.guarantee[:, None], in_force(due.base + accounts.bonuses)
        return Opening(
            total(in_force(due.policies)), total(in_force(due.premiums)), balances=(balances,)
        )

    def step(
        self, accounts: Accounts, year: Year, declaration: Declaration, lapses: Lapses | None
    ) -> tuple[Accounts, Closing]:
        row, in_force = year.number - 1, accounts.in_force
        guarantee, due, exits = self.guarantee[:, None], self._in_year(year.number), self.exits[row]
        bonus = declaration.bonus(guarantee)
        rate = guarantee + bonus
        if accounts.by_exit is None:
            bonuses = accounts.bonuses * (1 + rate) + bonus * due.base
            by_exit, paid, left = None, exits[:, None] * bonuses, (1 - exits[:, None]) * bonuses
        else:
            by_exit = accounts.by_exit * (1 + rate)[None] + bonus[None] * exits[..., None]
            # A sum, since the rounding error of a difference would earn bonuses and never be paid out.
            later = jnp.where(jnp.arange(len(by_exit)) > row, 1.0, 0.0)
            paid, left = by_exit[row], jnp.tensordot(later, by_exit, 1)
        closing = Accounts(left, by_exit, accounts.persistency)
        guaranteed, paid = in_force(due.benefits), in_force(paid)

        if lapses is not None and accounts.persistency is not None:
            market_yield = None if lapses.yield_term is None else year.zero_rate(lapses.yield_term)
            share = lapses.share(year.number, rate, market_yield)
            if self.lapse_change is not None:
                share = self.lapse_change.applied(share)
            lapsed = accounts.persistency * share * self.lapsing[row][:, None]
            closing = closing._replace(persistency=accounts.persistency - lapsed)
            guaranteed += lapses.surrender_value * lapsed * due.closing_reserves
            paid += lapses.surrender_value * lapsed * closing.bonuses

        return closing, Closing(
            benefits=total(guaranteed + paid),
            reserves=total(closing.in_force(due.closing_reserves + closing.bonuses)),
            interest=total(in_force(due.base + accounts.bonuses) * rate),
            bonuses=total(paid),
        )


@final
class Book(AbstractContracts):
    """Endowments or annuities. Its state is the `Accounts` of its pools and of its single points."""

    shares_profit = True

    future: Schedule
    parts: tuple[_Groups, ...]
    lapses: Lapses | None
    initial_reserves: Array
    _bonus_years: int = eqx.field(static=True)

    def __init__(self, future: Schedule, lapses: Lapses | None) -> None:
        lives, drawn = future.lives(), _drawn(future)
        paid_out = future.deaths + (1 - future.deaths) * drawn
        # Past bonuses earn the guarantee like the reserve, and so count as part of it.
        past = future.bonus_reserve * at_year_start((1 + future.guarantee) * (1 - drawn))
        grown = past * (1 + future.guarantee)
        balance = future.opening_reserve + future.valuation_premium + past
        base = lives * balance
        # An annuity has no balance in the last year of a table that ends in certain death.
        self._bonus_years = int(np.nonzero(balance)[0].max(initial=-1)) + 1
        tables = (
            lives,
            lives * future.premium,
            base,
            lives * (future.benefits + paid_out * grown),
            lives * future.staying * (future.closing_reserve + (1 - drawn) * grown),
        )
        # A rate after a contract's end moves nothing, so only annuities differ in when they can lapse.
        lapsing = np.maximum(future.lapsing, (future.lapsing + future.ending).min(axis=0))
        self.future, change = future, future.lapse_change
        self.lapses = lapses if lapsing.any() or future.surrenderable.any() else None

        def groups(first: Integers, totals: list[Floats], exits: Floats) -> _Groups:
            guarantee, paid, window = jax.device_put((future.guarantee[first], exits, lapsing[:, first]))
            own = None if change is None else LapseChange(change.factor[first, None], change.limit)
            return _Groups(
                guarantee, _Guaranteed(*jax.device_put(totals)), paid, window, jax.device_put(own)
            )

        keys = [future.guarantee]
        if self.lapses is not None:
            keys += [lapsing.sum(axis=0), *([] if change is None else [change.segment])]
        pools, singles = _pools_and_singles(np.column_stack(keys), len(lives))
        parts = []
        if pools:
            totals = [np.stack([table[:, pool].sum(axis=1) for pool in pools], -1) for table in tables]
            left = at_year_start(1 - paid_out)
            units, payments = base / np.where(left > 0, left, 1.0), left * paid_out
            by_exit = np.stack([np.triu(units[:, pool] @ payments[:, pool].T) for pool in pools], -1)
            parts.append(groups(np.array([pool[0] for pool in pools]), totals, by_exit))
        if singles.size:
            parts.append(groups(singles, [table[:, singles] for table in tables], paid_out[:, singles]))
        self.parts = tuple(parts)
        today = future.count @ (future.opening_reserve[0] + future.bonus_reserve)
        self.initial_reserves = jax.device_put(today)

    @property
    def years(self) -> int:
        return len(self.parts[0].exits)

    @property
    def bonus_years(self) -> int:
        return self._bonus_years

    @property
    def terms(self) -> tuple[float, ...]:
        return () if self.lapses is None or self.lapses.yield_term is None else (self.lapses.yield_term,)

    @property
    def reserves(self) -> Array:
        return self.initial_reserves

    def with_future(self, future: Schedule) -> Self:
        return Book(future, self.lapses)

    def policy_payments(self, declared: Floats, growth: Floats) -> PolicyPayments:
        future, drawn = self.future, _drawn(self.future)
        credited = np.maximum(declared[:, None], future.guarantee)
        on_reserves = (credited - future.guarantee) * (future.opening_reserve + future.valuation_premium)
        grown, left = np.zeros_like(credited), [future.bonus_reserve]
        for year, rate in enumerate(credited):
            grown[year] = left[-1] * (1 + rate) + on_reserves[year]
            left.append((1 - drawn[year]) * grown[year])
        return PolicyPayments(
            future.on_death + grown,
            future.on_survival + drawn * grown,
            future.reserves + np.array(left),
            future.on_death[0] + future.bonus_reserve,
            credited,
        )

    def start(self, today: Year) -> tuple[Accounts, ...]:
        return tuple(part.start(self.lapses is not None) for part in self.parts)

    def opening(self, state: tuple[Accounts, ...], year: Array) -> Opening:
        each = [part.opening(own, year) for part, own in zip(self.parts, state, strict=True)]
        return Opening(
            added(one.policies for one in each),
            added(one.premiums for one in each),
            balances=tuple(pair for one in each for pair in one.balances),
        )

    def step(
        self, state: tuple[Accounts, ...], year: Year, declaration: Declaration
    ) -> tuple[tuple[Accounts, ...], Closing]:
        pairs = zip(self.parts, state, strict=True)
        results = [part.step(own, year, declaration, self.lapses) for part, own in pairs]
        accounts, closings = zip(*results, strict=True)
        return accounts, Closing(*map(added, zip(*closings, strict=True)))


def _drawn(future: Schedule) -> Floats:
    """The share of its bonus account that a survivor is paid: the same as of its reserve."""
    before = future.on_survival + future.closing_reserve
    return np.maximum(future.on_survival / np.where(before > 0, before, np.inf), future.ending)


def _pools_and_singles(keys: Floats, years: int) -> tuple[list[Integers], Integers]:
    """The model points of each row of `keys` that has enough of them to pool, and all the others."""
    _, group, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    members = np.split(np.argsort(group.ravel(), kind="stable"), np.cumsum(sizes)[:-1])
    pooled = (sizes - 1) * _POINT_COST > years
    return [members[n] for n in np.flatnonzero(pooled)], np.flatnonzero(~pooled[group.ravel()])
