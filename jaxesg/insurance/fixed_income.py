"""The insurer's bonds as an asset class: a ladder for each rating. Paths are on the last axis.

A default takes the same share of every payment of its class, as does a sale. So pooling is exact, and a
path's work does not depend on the number of lines.
"""

from dataclasses import replace
from typing import NamedTuple, Self, final

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxesg.insurance.assets import AbstractAsset, sale_and_purchase
from jaxesg.insurance.bonds import BondPortfolio, BondPrices, Pool, class_lengths, pooled
from jaxesg.insurance.ladder import Ladder
from jaxesg.insurance.rows import added, computed_once
from jaxesg.insurance.year import Year
from jaxesg.numerics.trees import updated

FREE_OF_DEFAULT = ""


class Ladders(NamedTuple):
    """The ladder of each class and, for those that can default, what defaults have left of the class."""

    ladders: dict[str, Ladder]
    retained: dict[str, Array]


@final
class FixedIncome(AbstractAsset):
    """The bonds that are held, and those that will be bought.

    Attributes:
        term: that of new bonds, in years.
        mix: the share of them in each rating class. The rest is free of default.
        lines: the bonds held today, if they are given.
        bought_today: otherwise, the amount that buys a par bond of each term up to `term`.
        pools: today's bonds by class, once they are held.
        prices: then also those of the lines.
    """

    term: int = eqx.field(static=True)
    mix: dict[str, Array]
    lines: BondPortfolio | None = None
    bought_today: Array | None = None
    pools: dict[str, Pool] | None = None
    prices: BondPrices | None = None

    @property
    def lengths(self) -> dict[str, int]:
        """The years in each class's ladder."""
        held, bought = class_lengths(self.lines), dict.fromkeys([FREE_OF_DEFAULT, *self.mix], self.term)
        return {name: max(held.get(name, 0), bought.get(name, 0)) for name in held | bought}

    def with_market_values(self, values: Array) -> Self:
        """The same lines with these given values, to be held afresh."""
        return replace(self, lines=updated(self.lines, market_value=values), pools=None, prices=None)

    def held_on(self, today: Year, basic: Year) -> Self:
        if self.lines is not None:
            pools, prices = pooled(
                self.lines, today, basic, None if self.prices is None else self.prices.factor
            )
            return replace(self, pools=pools, prices=prices)
        if self.pools is not None or self.bought_today is None:
            return self
        ladder = Ladder.at_par(self.bought_today, today.bonds()[: self.term])
        return replace(self, pools={FREE_OF_DEFAULT: Pool(*(jnp.append(0.0, own) for own in ladder))})

    def start(self, today: Year) -> Ladders:
        pools, ladders = self.pools or {}, {}
        for name, length in self.lengths.items():
            pool = pools.get(name, Pool(jnp.zeros(1), jnp.zeros(1)))
            ladders[name] = Ladder(*(jnp.pad(own[1:], (0, length + 1 - len(own))) for own in pool))
        # What falls due at once is deposited for a year.
        safe = ladders[FREE_OF_DEFAULT]
        principal, cash = (added(pool[n][0] for pool in pools.values()) for n in range(2))
        ladders[FREE_OF_DEFAULT] = Ladder(
            safe.principal.at[0].add(principal), safe.payments.at[0].add(cash / today.bonds()[0])
        )
        return Ladders(ladders, {name: _retained(today, name) for name in ladders if name})

    def book_value(self, state: Ladders) -> Array:
        return added(ladder.book_value for ladder in state.ladders.values())

    def market_value(self, state: Ladders, year: Year) -> Array:
        return added(ladder.market_value(year.bonds(name)) for name, ladder in state.ladders.items())

    def collect(self, state: Ladders, year: Year) -> tuple[Ladders, Array, Array]:
        retained = {name: _retained(year, name) for name in state.retained}
        ladders, payments, incomes = {}, [], []
        for name, ladder in state.ladders.items():
            if name in retained:
                left = retained[name] / state.retained[name]
                incomes.append((left - 1) * ladder.book_value)
                ladder = ladder.scaled(left)
            ladders[name], cash, income = ladder.collect()
            payments.append(cash)
            incomes.append(income)
        return Ladders(ladders, retained), added(payments), added(incomes)

    def trade(self, state: Ladders, target: Array, year: Year) -> tuple[Ladders, Array]:
        held = self.market_value(state, year)
        kept, bought = sale_and_purchase(held, target)
        bought, term = computed_once(bought), jnp.clip(year.last - year.number, 1, self.term)
        ladders = {name: ladder.scaled(kept) for name, ladder in state.ladders.items()}
        for name, share in {FREE_OF_DEFAULT: 1 - added(self.mix.values()), **self.mix}.items():
            ladders[name] = ladders[name].buy(share * bought, year.bonds(name), term, self.term)
        return Ladders(ladders, state.retained), (1 - kept) * (held - self.book_value(state))


def _retained(year: Year, rating: str) -> Array:
    year.bonds(rating)  # refuses a class that the market lacks
    return year.market.factors[f"credit_{rating}_retained"]
