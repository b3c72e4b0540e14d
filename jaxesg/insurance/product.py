"""The contract between a product and the insurer. Paths are on the last axis."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxesg.insurance.rows import added, as_row, total
from jaxesg.insurance.year import Year
from jaxesg.simulation.stepper import State


class Declaration(NamedTuple):
    """A year's bonus: a contract with the guarantee g gets `share` x max(`rate` - g, 0) + `extra`.

    Attributes:
        rate: the total rate that is aimed at, guarantee included.
        share: how much of the way to it is paid.
        extra: a further rate for all.
    """

    rate: Array
    share: Array | float = 1.0
    extra: Array | float = 0.0

    def bonus(self, guarantee: Array) -> Array:
        """The bonus rate by guarantee and path.

        Args:
            guarantee: a column of guaranteed rates.
        """
        gap = jnp.maximum(as_row(self.rate) - guarantee, 0.0)
        return as_row(self.share) * gap + as_row(self.extra)


class Balances(NamedTuple):
    """The accounts that share in a year's profit: pairs of a column of guarantees and their balances."""

    parts: tuple[tuple[Array, Array], ...]

    def interest(self, rate: Callable[[Array], Array]) -> Array:
        """The interest on them all, at a rate that depends on the guarantee."""
        return added(total(balance * rate(guarantee)) for guarantee, balance in self.parts)

    @property
    def total(self) -> Array:
        """Their sum."""
        return added(total(balance) for _, balance in self.parts)

    @property
    def guaranteed_interest(self) -> Array:
        """The interest that their guarantees need."""
        return self.interest(lambda guarantee: guarantee)


class Opening(NamedTuple):
    """A product at the start of a year. Each amount is one number, or one for each path.

    Attributes:
        policies: the contracts in force, on which expenses are charged.
        premiums: what they pay.
        to_funds: the part of that which goes to unit-linked funds.
        balances: for a product that shares in profit, pairs of a column of guaranteed rates and the
            amounts that earn them, by guarantee and path.
    """

    policies: Array = 0.0  # type: ignore[assignment]
    premiums: Array = 0.0  # type: ignore[assignment]
    to_funds: Array = 0.0  # type: ignore[assignment]
    balances: tuple[tuple[Array, Array], ...] = ()


class Closing(NamedTuple):
    """A product at the end of a year. Each amount is one number, or one for each path.

    Attributes:
        benefits: all that is paid to policyholders.
        reserves: the book reserves and bonus accounts after that.
        interest: what was credited to them in the year, bonuses included.
        bonuses: the part of `benefits` that was not guaranteed at the valuation date.
        from_funds: what the unit-linked funds pay out, to policyholders or to the company.
        funds: the value of those funds after that.
        guarantee_costs: the part of `benefits` that tops them up.
    """

    benefits: Array
    reserves: Array = 0.0  # type: ignore[assignment]
    interest: Array = 0.0  # type: ignore[assignment]
    bonuses: Array = 0.0  # type: ignore[assignment]
    from_funds: Array = 0.0  # type: ignore[assignment]
    funds: Array = 0.0  # type: ignore[assignment]
    guarantee_costs: Array = 0.0  # type: ignore[assignment]


class AbstractProduct(eqx.Module):
    """A line of business of an `Insurer`, which invests for it, pays its expenses and declares bonuses.

    A subclass gives `years`, as a static field or a property, and `step`. It is stepped on many paths at
    once, which are on the last axis of every array. See docs/how-to/own-liability.md.

    Attributes:
        years: the year at whose end its last payment is made. Whatever it gives later is ignored.
        shares_profit: whether it has `Opening.balances` until then.
    """

    shares_profit: ClassVar[bool] = False

    if TYPE_CHECKING:

        @property
        def years(self) -> int: ...

    else:
        years: eqx.AbstractVar[int]

    @property
    def terms(self) -> tuple[float, ...]:
        """The terms of the zero rates that it reads; by default none."""
        return ()

    @property
    def bonus_years(self) -> int:
        """The last year in which it has balances to credit: by default its last, if it has any."""
        return self.years if self.shares_profit else 0

    @property
    def reserves(self) -> Array:
        """Its book reserves and bonus accounts today; by default zero."""
        return jnp.zeros(())

    @property
    def funds(self) -> Array:
        """The value of its unit-linked funds today; by default zero."""
        return jnp.zeros(())

    def held_on(self, today: Year) -> Self:
        """A copy whose funds are fixed in units if they were not yet, and valued in this market.

        Args:
            today: today's market.
        """
        return self

    def start(self, today: Year) -> State:
        """The state today, on one path: an array, or any tuple or dict of arrays. By default none.

        Args:
            today: today's market.
        """
        return ()

    def opening(self, state: State, year: Array) -> Opening:
        """The contracts in force at the start of a year, and their premiums. By default none.

        Args:
            state: its state then.
            year: the year, from 1.
        """
        return Opening()

    @abstractmethod
    def step(self, state: State, year: Year, declaration: Declaration) -> tuple[State, Closing]:
        """The state at the end of a year, and what is paid then.

        Args:
            state: its state at the year's start.
            year: the year's number, and the market at its end.
            declaration: the year's bonus.
        """
