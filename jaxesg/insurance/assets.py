"""The insurer's coupon bonds and stocks, at book and at market value. Paths are on the last axis."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxesg.insurance.rows import computed_once, total


def _a_year_on(ladder: Array) -> Array:
    return jnp.concatenate([ladder[1:], jnp.zeros_like(ladder[:1])])


def _sale_and_purchase(held: Array, target: Array) -> tuple[Array, Array]:
    """The share of a holding to keep, and the amount to buy, that bring it to `target`."""
    selling = (target < held) & (held > 0)
    kept = jnp.where(selling, target, 1.0) / jnp.where(selling, held, 1.0)
    return kept, jnp.where(selling, 0.0, target - held)


class Bonds(NamedTuple):
    """Annual-coupon bonds, held at their nominal in the books. Entry k is due in k + 1 years."""

    nominal: Array
    payments: Array

    @staticmethod
    def ladder(amount: Array, prices: Array) -> "Bonds":
        """Equal holdings of a par bond of each term, on one path."""
        nominal = jnp.full_like(prices, amount / len(prices))
        coupons = nominal * (1 - prices) / jnp.cumsum(prices)
        return Bonds(nominal, nominal + jnp.cumsum(coupons[::-1])[::-1])

    def collect(self) -> tuple["Bonds", Array, Array]:
        """The bonds a year later, the cash that they paid, and the coupons in that cash."""
        aged = Bonds(_a_year_on(self.nominal), _a_year_on(self.payments))
        return aged, self.payments[0], self.payments[0] - self.nominal[0]

    @property
    def book_value(self) -> Array:
        """The nominal outstanding."""
        return total(self.nominal)

    def market_value(self, prices: Array) -> Array:
        """The value at the given zero-coupon prices."""
        return computed_once(total(self.payments * prices))

    def rebalance(self, target: Array, prices: Array, term: Array) -> tuple["Bonds", Array]:
        """Sell pro rata, or buy par bonds of `term` years. Returns the gain on sales too."""
        held = self.market_value(prices)
        kept, bought = _sale_and_purchase(held, target)
        bought = computed_once(bought)
        years = jnp.arange(1, len(prices) + 1)[:, None]
        final, paying = jnp.where(years == term, 1.0, 0.0), jnp.where(years <= term, 1.0, 0.0)
        coupon = bought * (1 - total(final * prices)) / total(paying * prices)
        bonds = Bonds(
            kept[None] * self.nominal + bought[None] * final,
            kept[None] * self.payments + bought[None] * final + coupon[None] * paying,
        )
        return bonds, (1 - kept) * (held - self.book_value)


class Stocks(NamedTuple):
    """A holding of the index."""

    market_value: Array
    book_value: Array

    def realise(self, share_of_gains: Array) -> tuple["Stocks", Array]:
        """Book a share of any unrealised gain, or the whole of a loss. No cash moves."""
        unrealised = self.market_value - self.book_value
        realised = jnp.where(unrealised > 0, share_of_gains * unrealised, unrealised)
        return Stocks(self.market_value, self.book_value + realised), realised

    def rebalance(self, target: Array) -> tuple["Stocks", Array]:
        """Sell pro rata, or buy at cost. Returns the gain on sales too."""
        kept, bought = _sale_and_purchase(self.market_value, target)
        gain = (1 - kept) * (self.market_value - self.book_value)
        return Stocks(target, kept * self.book_value + bought), gain
