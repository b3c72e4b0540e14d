"""Bonds of one rating class, pooled by the year of payment. Paths are on the last axis."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxesg.insurance.rows import computed_once, total

# A ladder's sums are each read once, so a short one gains from having them written out.
_SHORT = 12


def _a_year_on(ladder: Array) -> Array:
    return jnp.concatenate([ladder[1:], jnp.zeros_like(ladder[:1])])


class Ladder(NamedTuple):
    """Entry k is due in k + 1 years.

    Attributes:
        principal: the book value that runs off then. The rest of that year's payment is income.
        payments: the coupons and redemptions.
    """

    principal: Array
    payments: Array

    @staticmethod
    def at_par(amount: Array, prices: Array) -> "Ladder":
        """Equal holdings of a par bond of each term, on one path."""
        nominal = jnp.full_like(prices, amount / len(prices))
        coupons = nominal * (1 - prices) / jnp.cumsum(prices)
        return Ladder(nominal, nominal + jnp.cumsum(coupons[::-1])[::-1])

    def scaled(self, factor: Array) -> "Ladder":
        """A multiple of the holding on each path."""
        return Ladder(factor[None] * self.principal, factor[None] * self.payments)

    def collect(self) -> tuple["Ladder", Array, Array]:
        """The bonds a year later, the cash that they paid, and the income in that cash."""
        aged = Ladder(_a_year_on(self.principal), _a_year_on(self.payments))
        return aged, self.payments[0], self.payments[0] - self.principal[0]

    @property
    def book_value(self) -> Array:
        """The amortised cost."""
        return total(self.principal, _SHORT)

    def market_value(self, prices: Array) -> Array:
        """The value at the zero-coupon prices of 1, 2 and more years."""
        return computed_once(total(self.payments * prices[: len(self.payments)], _SHORT))

    def buy(self, amount: Array, prices: Array, term: Array, longest: int) -> "Ladder":
        """Add par bonds of `term` years, which is at most `longest`."""
        years = jnp.arange(1, len(self.payments) + 1)[:, None]
        final, paying = jnp.where(years == term, 1.0, 0.0), jnp.where(years <= term, 1.0, 0.0)
        redemption, annuity = (
            total(due[:longest] * prices[:longest], _SHORT) for due in (final, paying)
        )
        coupon, nominal = amount * (1 - redemption) / annuity, amount[None] * final
        return Ladder(self.principal + nominal, self.payments + nominal + coupon[None] * paying)
