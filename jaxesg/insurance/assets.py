"""The contract between an asset class and the insurer's portfolio. Paths are on the last axis."""

from abc import abstractmethod
from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxesg.insurance.year import Year
from jaxesg.simulation.stepper import State


class AssetValue(NamedTuple):
    """What an asset is worth, and its value in the books."""

    market_value: Array
    book_value: Array


class AbstractAsset(eqx.Module):
    """An asset class: what is held today, what it pays, and how it is traded."""

    def held_on(self, today: Year, basic: Year) -> Self:
        """A copy whose quantities are fixed if they were not yet, ready to start in this market.

        `basic` is the market without any volatility adjustment, and else `today` itself.
        """
        return self

    @abstractmethod
    def start(self, today: Year) -> State:
        """The state today of an asset that is held, on one path."""

    @abstractmethod
    def book_value(self, state: State) -> Array:
        """Its value in the books."""

    @abstractmethod
    def market_value(self, state: State, year: Year) -> Array:
        """Its value in the market of the state's date."""

    @abstractmethod
    def collect(self, state: State, year: Year) -> tuple[State, Array, Array]:
        """The state a year later, the cash that it has paid, and its income in the books."""

    def realise(self, state: State, share_of_gains: Array) -> tuple[State, Array]:
        """Book a share of any unrealised gain, and any write-down. No cash moves."""
        return state, jnp.zeros(())

    @abstractmethod
    def trade(self, state: State, target: Array, year: Year) -> tuple[State, Array]:
        """Sell or buy until the market value is `target`. Returns the gain on sales too."""


def sale_and_purchase(held: Array, target: Array) -> tuple[Array, Array]:
    """The share of a holding to keep, and the amount to buy, that bring it to `target`."""
    selling = (target < held) & (held > 0)
    kept = jnp.where(selling, target, 1.0) / jnp.where(selling, held, 1.0)
    return kept, jnp.where(selling, 0.0, target - held)
