"""Unit-linked policies with guarantees at death and maturity. Paths are on the last axis."""

from typing import NamedTuple, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.insurance.contract_product import AbstractContracts, PolicyPayments
from jaxesg.insurance.lapses import Lapses, lapses_on_a_path
from jaxesg.insurance.product import Closing, Declaration, Opening
from jaxesg.insurance.rows import total
from jaxesg.insurance.schedule import Schedule
from jaxesg.insurance.year import Year
from jaxesg.numerics.checks import Floats
from jaxesg.numerics.trees import updated


class _Years(NamedTuple):
    """By year and model point: the contracts by their fate, and one contract's premium and guarantee."""

    lives: Array
    claims: Array
    lapses: Array
    premium: Array
    guarantee: Array


class Funds(NamedTuple):
    """The fund of one contract of each model point, and the total return at which it has that value."""

    values: Array
    total_return: Array


@final
class UnitLinked(AbstractContracts):
    """Funds that follow one index.

    Attributes:
        price: that of the index at which the funds have `fund_value`, or None until they are held.
    """

    future: Schedule
    lapses: Lapses | None
    by_year: _Years
    fund_value: Array
    fee: Array
    surrender_value: Array
    price: Array | None
    index: str = eqx.field(static=True)

    def __init__(
        self, future: Schedule, lapses: Lapses | None, fund_value: Floats, fee: Floats, index: str
    ) -> None:
        self.future, self.lapses = future, lapses
        rates, surrender_value = lapses_on_a_path(lapses, future)
        lives = future.lives(rates)
        staying = lives * future.staying
        tables = (
            lives,
            lives - staying,
            staying * future.lapsing * rates,
            future.premium,
            future.on_death,
        )
        self.by_year = _Years(*jax.device_put(tables))
        self.fund_value, self.fee = jax.device_put((fund_value, fee))
        self.surrender_value = jax.device_put(np.float64(surrender_value))
        self.price, self.index = None, index

    @property
    def years(self) -> int:
        return len(self.by_year.lives)

    @property
    def funds(self) -> Array:
        return self.by_year.lives[0] @ self.fund_value

    @property
    def indices(self) -> tuple[str, ...]:
        return (self.index,)

    def with_future(self, future: Schedule) -> Self:
        fund_value, fee = jax.device_get((self.fund_value, self.fee))
        return updated(UnitLinked(future, self.lapses, fund_value, fee, self.index), price=self.price)

    def policy_payments(self, declared: Floats, growth: Floats) -> PolicyPayments:
        future, funds = self.future, self._funds_along(growth)
        paid = np.maximum(funds[1:], future.on_death)
        return PolicyPayments(
            paid, future.ending * paid, funds, np.maximum(funds[0], future.on_death[0])
        )

    def value_without_guarantees(self, discounts: Floats) -> float:
        """That of the benefits which the funds alone pay, given the discount factors from year 0."""
        due, discounts = jax.device_get(self.by_year), discounts[: self.years + 1]
        funds = self._funds_along(discounts[:-1] / discounts[1:])[1:]
        paid = (due.claims + float(self.surrender_value) * due.lapses) * funds
        return float(discounts[1:] @ paid.sum(axis=1))

    def _funds_along(self, growth: Floats) -> Floats:
        """One contract's fund, today and at each year's end, from the index's growth in each year."""
        funds, kept = [np.asarray(self.fund_value)], 1 - np.asarray(self.fee)
        for premium, earned in zip(self.future.premium, growth, strict=True):
            funds.append((funds[-1] + premium) * earned * kept)
        return np.array(funds)

    def held_on(self, today: Year) -> Self:
        price, _ = today.index(self.index)
        value = self.fund_value if self.price is None else self.fund_value * price / self.price
        return updated(self, fund_value=value, price=price)

    def start(self, today: Year) -> Funds:
        return Funds(self.held_on(today).fund_value, today.index(self.index)[1])

    def opening(self, state: Funds, year: Array) -> Opening:
        lives = self.by_year.lives[year - 1]
        premiums = lives @ self.by_year.premium[year - 1]
        return Opening(lives.sum(), premiums, premiums)

    def step(self, state: Funds, year: Year, declaration: Declaration) -> tuple[Funds, Closing]:
        due = _Years(*(table[year.number - 1][:, None] for table in self.by_year))
        _, total_return = year.index(self.index)
        fee = self.fee[:, None]
        grown = (state.values + due.premium) * (total_return / state.total_return)[None]
        values, leaving = (1 - fee) * grown, due.claims + due.lapses
        top_ups = total(due.claims * jnp.maximum(due.guarantee - values, 0.0))
        return Funds(values, total_return), Closing(
            benefits=total((due.claims + self.surrender_value * due.lapses) * values) + top_ups,
            from_funds=total((fee * due.lives + (1 - fee) * leaving) * grown),
            funds=total((due.lives - leaving) * values),
            guarantee_costs=top_ups,
        )
