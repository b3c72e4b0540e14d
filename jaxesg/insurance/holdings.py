"""Holdings of equity and property, and cash. Paths are on the last axis."""

from dataclasses import replace
from typing import NamedTuple, Self, final

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxesg.insurance.assets import AbstractAsset, sale_and_purchase
from jaxesg.insurance.year import Year
from jaxesg.numerics.checks import Numbers, count, parameter


@final
class Holding(eqx.Module):
    """An amount of equity or property that follows one index.

    Args:
        market_value: its value today.
        book_value: its value in the books; by default the market value.
        target: its share of the assets by market value, from 0 to 1; by default today's.
        band: how far that share may drift before it is brought back: 0.02 is two points either way.
        type: its type of equity in the standard formula, 1 or 2.

    Examples:
        >>> Holding(market_value=5e6, book_value=4.2e6, target=0.07, band=0.02)
    """

    market_value: Array
    book_value: Array
    target: Array | None
    band: Array
    type: int = eqx.field(static=True)

    def __init__(
        self,
        *,
        market_value: Numbers,
        book_value: Numbers | None = None,
        target: Numbers | None = None,
        band: Numbers = 0.0,
        type: int = 1,
    ) -> None:
        self.market_value = parameter("market_value", market_value, low=0.0)
        self.book_value = parameter(
            "book_value", market_value if book_value is None else book_value, low=0.0
        )
        self.target = None if target is None else parameter("target", target, low=0.0, high=1.0)
        self.band = parameter("band", band, low=0.0, high=1.0)
        self.type = count("type", type, high=2)


class Stocks(NamedTuple):
    """A holding's values, and the levels of its index from which the next return is measured."""

    market_value: Array
    book_value: Array
    price: Array
    total_return: Array


@final
class IndexAsset(AbstractAsset):
    """Units of an index, which are written down to their market value.

    Attributes:
        price: that of the index at which they are worth `value`, or None until they are held.
    """

    value: Array
    cost: Array
    index: str = eqx.field(static=True)
    price: Array | None = None
    type: int = eqx.field(static=True, default=1)

    def held_on(self, today: Year, basic: Year) -> Self:
        price, _ = today.index(self.index)
        value = self.value if self.price is None else self.value * price / self.price
        return replace(self, value=value, price=price)

    def start(self, today: Year) -> Stocks:
        return Stocks(self.held_on(today, today).value, self.cost, *today.index(self.index))

    def book_value(self, state: Stocks) -> Array:
        return state.book_value

    def market_value(self, state: Stocks, year: Year) -> Array:
        return state.market_value

    def collect(self, state: Stocks, year: Year) -> tuple[Stocks, Array, Array]:
        price, total_return = year.index(self.index)
        value = state.market_value * price / state.price
        dividends = state.market_value * total_return / state.total_return - value
        return Stocks(value, state.book_value, price, total_return), dividends, dividends

    def realise(self, state: Stocks, share_of_gains: Array) -> tuple[Stocks, Array]:
        unrealised = state.market_value - state.book_value
        realised = jnp.where(unrealised > 0, share_of_gains * unrealised, unrealised)
        return state._replace(book_value=state.book_value + realised), realised

    def trade(self, state: Stocks, target: Array, year: Year) -> tuple[Stocks, Array]:
        kept, bought = sale_and_purchase(state.market_value, target)
        gain = (1 - kept) * (state.market_value - state.book_value)
        return state._replace(market_value=target, book_value=kept * state.book_value + bought), gain


class Deposit(NamedTuple):
    """An amount in the bank, and the price of the one-year bond at which it was put there."""

    amount: Array
    price: Array


@final
class Cash(AbstractAsset):
    """Money that is deposited for a year at a time."""

    amount: Array

    def start(self, today: Year) -> Deposit:
        return Deposit(self.amount, today.bonds()[0])

    def book_value(self, state: Deposit) -> Array:
        return state.amount

    def market_value(self, state: Deposit, year: Year) -> Array:
        return state.amount

    def collect(self, state: Deposit, year: Year) -> tuple[Deposit, Array, Array]:
        interest = state.amount / state.price - state.amount
        return state, interest, interest

    def trade(self, state: Deposit, target: Array, year: Year) -> tuple[Deposit, Array]:
        return Deposit(target, year.bonds()[0]), jnp.zeros(())
