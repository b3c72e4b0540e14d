"""A year of the projection, as the insurer's products, assets and rules see it."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxesg.errors import InputError, require_choice
from jaxesg.simulation.market import Market


@dataclass(frozen=True)
class Year:
    """The end of a year. Its arrays have the paths on their last axis; those of today have one path.

    Attributes:
        number: the year, from 1, or 0 for today. It is traced, so choose by it with `jnp.where`.
        market: the market at that date.
        terms: the terms of its bonds, which begin with the whole years from 1.
        last: the number of the projection's last year.
    """

    number: Array
    market: Market
    terms: tuple[float, ...]
    last: int

    def bonds(self, rating: str = "") -> Array:
        """The prices of the zero-coupon bonds of `terms`.

        Args:
            rating: the name of a rating class, or "" for bonds that are free of default.
        """
        if not rating:
            return self.market.bonds
        classes = (name[7:-4] for name in self.market.curves if name.startswith("credit_"))
        require_choice("rating", rating, classes)
        return self.market.curves[f"credit_{rating}_zcb"]

    def zero_rate(self, term: float) -> Array:
        """The annually compounded zero rate that is free of default.

        Args:
            term: in years. A product or a rule must have it among its own `terms`.
        """
        if term not in self.terms:
            raise InputError(f"a product or rule that reads the {term:g}-year rate needs it in `terms`")
        return jnp.exp(-jnp.log(self.market.bonds[self.terms.index(term)]) / term) - 1

    def index(self, name: str) -> tuple[Array, Array]:
        """The price of an index and its total return.

        Args:
            name: its name in the economy.
        """
        require_choice("index", name, self.market.prices)
        return self.market.prices[name], self.market.total_returns[name]

    @property
    def price_index(self) -> Array:
        """The level of consumer prices, from 1."""
        if "inflation_index" not in self.market.factors:
            raise InputError("indexed expenses need an economy with inflation")
        return self.market.factors["inflation_index"]
