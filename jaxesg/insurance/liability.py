"""The contract between a liability and the projection."""

from abc import abstractmethod
from typing import NamedTuple

import equinox as eqx
import jax
from jax import Array

from jaxesg.simulation.market import Market
from jaxesg.simulation.stepper import State


class CashFlows(NamedTuple):
    """One year's payments.

    Attributes:
        shareholders: paid to shareholders at the year's end; negative for a capital injection.
        benefits: paid to policyholders at the year's end.
        premiums: received from policyholders at the year's start.
        bonuses: the part of `benefits` that was not guaranteed at the valuation date.
        in_force_profit: the part of `shareholders` earned on the assets that back the reserves.
    """

    shareholders: Array
    benefits: Array
    premiums: Array
    bonuses: Array
    in_force_profit: Array


class AbstractLiability(eqx.Module):
    """A book of business with its assets: an initial state and a pure yearly step, for one path.

    The step runs inside the simulation's scan, so no path is ever stored.
    """

    @property
    @abstractmethod
    def years(self) -> int:
        """The year at whose end the last payment is made."""

    @property
    @abstractmethod
    def terms(self) -> tuple[float, ...]:
        """The remaining terms of the bonds that the step reads from `Market.bonds`."""

    @property
    @abstractmethod
    def assets(self) -> Array:
        """The market value of the assets today."""

    @property
    @abstractmethod
    def reserves(self) -> Array:
        """The book value of the policyholders' accounts today."""

    @abstractmethod
    def start(self, market: Market) -> State:
        """The state today."""

    @abstractmethod
    def step(self, state: State, year: Array, market: Market) -> tuple[State, CashFlows]:
        """The state at the end of `year`, counted from 1, and that year's payments."""

    def step_paths(self, state: State, year: Array, market: Market) -> tuple[State, CashFlows]:
        """`step` on many paths, which are on the last axis of every array. Override only for speed."""
        return jax.vmap(self.step, (-1, None, -1), -1)(state, year, market)
