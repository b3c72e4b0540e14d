"""Management rules: each amends some of the insurer's yearly decisions. Paths are on the last axis."""

from typing import NamedTuple, final

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxesg.insurance.product import Balances, Declaration
from jaxesg.insurance.rows import ratio
from jaxesg.insurance.year import Year
from jaxesg.numerics.checks import Numbers, parameter


class Situation(NamedTuple):
    """What a rule knows at a year's end, as things stand when it decides. Amounts are by path.

    Attributes:
        year: the year's number, and the market at its end.
        balances: the accounts that share in profit, with their `total` and `guaranteed_interest`.
        invested: the book value of the assets at the year's start, with the premiums.
        income: the investment income. For `realise` it has the write-downs, and no booked gain.
        unrealised_gains: those that are left on equity and property.
        assets: the market value, without unit-linked funds. For `pay` it is after the benefits, and for
            `allocate` after the dividend too.
        provisions: the reserves, bonus accounts and surplus fund. They are those of the year's start
            until `pay`.
        opening_provisions: those of the year's start.
        opening_equity: the book value of the assets then, less the provisions.
    """

    year: Year
    balances: Balances
    invested: Array
    income: Array
    unrealised_gains: Array
    assets: Array
    provisions: Array
    opening_provisions: Array
    opening_equity: Array


class AbstractRule(eqx.Module):
    """A management rule of an `Insurer`. A subclass overrides the decisions that it amends.

    Each method is given the decision of the rules before it, and by default passes it on. They are
    called in the order below, on many paths at once. Sensitivities are right only for continuous rules.
    """

    @property
    def terms(self) -> tuple[float, ...]:
        """The terms of the zero rates that it reads; by default none."""
        return ()

    def realise(self, share: Array, situation: Situation) -> Array:
        """The share of the unrealised gains on equity and property to book.

        Args:
            share: that decided so far.
            situation: the company and the market.
        """
        return share

    def declare(self, declaration: Declaration, situation: Situation) -> Declaration:
        """The year's bonus. Shareholders pay for whatever a surplus fund cannot.

        Args:
            declaration: that decided so far.
            situation: the company and the market.
        """
        return declaration

    def pay(self, dividend: Array, situation: Situation) -> Array:
        """The payment to shareholders, which is negative for an injection.

        Args:
            dividend: that decided so far.
            situation: the company and the market.
        """
        return dividend

    def allocate(self, targets: dict[str, Array], situation: Situation) -> dict[str, Array]:
        """The target weights of the holdings and of `cash`, by name. Bonds take the rest.

        Args:
            targets: those decided so far.
            situation: the company and the market.
        """
        return targets


@final
class RealiseGains(AbstractRule):
    """Book more of the gains on equity and property in a year whose income does not meet the guarantees.

    Args:
        book_return: a return to reach if it is above the mean guarantee: 0.03 is 3%.
        limit: the largest share of the unrealised gains that this books in a year, from 0 to 1.

    Examples:
        >>> Insurer(model_points, mortality, assets=assets, rules=[RealiseGains(limit=0.5)])
    """

    book_return: Array | None
    limit: Array

    def __init__(self, *, book_return: Numbers | None = None, limit: Numbers = 1.0) -> None:
        self.book_return = (
            None if book_return is None else parameter("book_return", book_return, low=0.0, high=0.15)
        )
        self.limit = parameter("limit", limit, low=0.0, high=1.0)

    def realise(self, share: Array, situation: Situation) -> Array:
        wanted = ratio(situation.balances.guaranteed_interest, situation.balances.total)
        if self.book_return is not None:
            wanted = jnp.maximum(wanted, self.book_return)
        gains = situation.unrealised_gains
        needed = jnp.clip(wanted * situation.invested - situation.income, 0.0, self.limit * gains)
        return jnp.maximum(share, ratio(needed, gains))


@final
class _BookDividends(AbstractRule):
    """Pay out the profit or make good the loss, and release the equity as the provisions run off."""

    def pay(self, dividend: Array, situation: Situation) -> Array:
        opening = situation.opening_provisions
        released = ratio(jnp.maximum(opening - situation.provisions, 0.0), opening)
        return jnp.minimum(dividend + released * situation.opening_equity, situation.assets)


@final
class _MarketDividends(AbstractRule):
    """Pay out any profit, and inject what the market value lacks (Zheng 2018, section 5.2)."""

    def pay(self, dividend: Array, situation: Situation) -> Array:
        return jnp.maximum(dividend, 0.0) - jnp.maximum(situation.provisions - situation.assets, 0.0)


DIVIDENDS: dict[str, AbstractRule] = {"book": _BookDividends(), "market": _MarketDividends()}
