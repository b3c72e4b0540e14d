"""The contract between a liability and the projection."""

import dataclasses
from abc import abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.errors import InputError
from jaxesg.insurance.assets import AssetValue
from jaxesg.insurance.bonds import BondPrices
from jaxesg.numerics.checks import count
from jaxesg.simulation.market import AbstractEconomy, Market
from jaxesg.simulation.settings import MOST_YEARS
from jaxesg.simulation.stepper import State

_NEEDS_VALUES = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


class CashFlows(NamedTuple):
    """One year's payments on one path, each a single number.

    Attributes:
        shareholders: paid to shareholders at the year's end; negative for a capital injection.
        benefits: paid to policyholders, and as expenses, at the year's end.
        premiums: received from policyholders at the year's start.
        bonuses: the part of `benefits` that was not guaranteed at the valuation date.
        in_force_profit: the part of `shareholders` earned on the contracts and on the assets that
            back their reserves. Only the breakdown of the embedded value uses it.
    """

    shareholders: Array
    benefits: Array
    premiums: Array = 0.0  # type: ignore[assignment]
    bonuses: Array = 0.0  # type: ignore[assignment]
    in_force_profit: Array = 0.0  # type: ignore[assignment]


class ProductFlows(NamedTuple):
    """One year of one product.

    Attributes:
        premiums: received at the year's start.
        benefits: paid to policyholders at its end.
        expenses: paid then too.
        bonuses: the part of `benefits` that was not guaranteed at the valuation date.
        guarantee_costs: the part of `benefits` that tops up unit-linked funds.
        reserves: the book reserves and bonus accounts at the year's end.
        funds: the unit-linked funds then.
        policies: the contracts in force at the year's start.
    """

    premiums: Array
    benefits: Array
    expenses: Array
    bonuses: Array
    guarantee_costs: Array
    reserves: Array
    funds: Array
    policies: Array


class Statement(NamedTuple):
    """The detail behind one year's `CashFlows`: each product's, and the company's accounts by name."""

    products: dict[str, ProductFlows]
    accounts: dict[str, Array]


class AbstractLiability(eqx.Module):
    """A book of business with its assets: an initial state and a pure yearly step, for one path.

    The step runs inside the simulation's scan, so no path is ever stored. A subclass gives `years` and
    `assets`, as fields or properties, and `start` and `step`. See docs/how-to/own-liability.md.

    Attributes:
        years: the year at whose end the last payment is made.
        assets: the market value of the assets today.
    """

    # Equinox lets a field or a property fill an abstract variable; mypy does so only for a property.
    if TYPE_CHECKING:

        @property
        def years(self) -> int: ...

        @property
        def assets(self) -> Array: ...

    else:
        years: eqx.AbstractVar[int]
        assets: eqx.AbstractVar[Array]

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            if field.name in ("years", "terms") and not field.metadata.get("static"):
                raise InputError(
                    f"{type(self).__name__}.{field.name} sets the size of arrays: "
                    "declare it with equinox.field(static=True)"
                )
        count("years", self.years, high=MOST_YEARS)

    @property
    def terms(self) -> tuple[float, ...]:
        """The remaining terms of the bonds that the step reads from `Market.bonds`; by default none."""
        return ()

    @property
    def reserves(self) -> Array:
        """The book value of the policyholders' accounts today; by default zero."""
        return jnp.zeros(())

    @property
    def asset_values(self) -> dict[str, AssetValue]:
        """Once held, the `market_value` and `book_value` of each asset class; by default none."""
        return {}

    @property
    def bond_prices(self) -> BondPrices | None:
        """Once held, any `portfolio` of bonds, with each line's `model_value` and `factor`."""
        return None

    @abstractmethod
    def start(self, market: Market) -> State:
        """The state today: an array, or any tuple or dict of arrays.

        Args:
            market: today's market, with the bonds of `terms`.
        """

    @abstractmethod
    def step(self, state: State, year: Array, market: Market) -> tuple[State, CashFlows]:
        """The state at the end of `year`, counted from 1, and that year's payments.

        Args:
            state: the state at the start of the year. The new one must have the same shapes and types.
            year: the year, from 1. It is traced, so choose by it with `jnp.where`, not `if`.
            market: the market at the end of the year.
        """

    def step_paths(self, state: State, year: Array, market: Market) -> tuple[State, CashFlows]:
        """`step` on many paths, which are on the last axis of every array. Override only for speed.

        Args:
            state: each path's state at the start of the year.
            year: the year, from 1.
            market: each path's market at the end of the year.
        """
        return jax.vmap(self.step, (-1, None, -1), -1)(state, year, market)

    def step_accounts(
        self, state: State, year: Array, market: Market
    ) -> tuple[State, CashFlows, Statement]:
        """`step_paths`, with the year's figures by product and its accounts. By default there are none.

        Args:
            state: each path's state at the start of the year.
            year: the year, from 1.
            market: each path's market at the end of the year.
        """
        return *self.step_paths(state, year, market), Statement({}, {})

    def held_on(self, today: Market) -> Self:
        """A copy that holds its assets, and whose `assets` is their value in this market.

        The first call fixes what is held, so that in another market the same assets are revalued and
        not bought afresh. By default nothing changes.

        Args:
            today: today's market, with the bonds of `terms`.
        """
        return self

    @property
    def _marked(self) -> Any:
        """The arrays that `held_at` derives from the curves, and through which derivatives pass too."""
        return None

    def _with_marked(self, marked: Any) -> Self:
        return self

    def held_at(self, economy: AbstractEconomy) -> Self:
        """`held_on` an economy's market today. Sensitivities and stresses start from this.

        Args:
            economy: the model of the market.

        Examples:
            >>> value(stressed_economy, insurer.held_at(economy), Settings())
        """
        if type(self).held_on is AbstractLiability.held_on:
            return self
        held: Self = _held_at(self, economy)
        return held


@jax.jit
def _held_at(liability: AbstractLiability, economy: AbstractEconomy) -> AbstractLiability:
    return liability.held_on(economy.forward_market(jnp.zeros(()), jnp.asarray(liability.terms, float)))


def checked_start(liability: AbstractLiability, today: Market) -> State:
    """The state today, once a trace of the step has shown that it can be repeated year after year."""
    name, year = type(liability).__name__, jax.ShapeDtypeStruct((), int)
    state = jax.tree.map(jnp.asarray, liability.start(today))
    try:
        result = jax.eval_shape(lambda *arguments: liability.step(*arguments), state, year, today)
    except _NEEDS_VALUES as error:
        raise InputError(
            f"{name}.step needs a value that is not yet known when it is compiled: "
            "use jax.numpy in place of if, max, min, math and numpy, and index only JAX arrays by year"
        ) from error
    if not (type(result) is tuple and len(result) == 2 and isinstance(result[1], CashFlows)):
        raise InputError(f"{name}.step must return a pair: the new state, and CashFlows")
    for field, flow in result[1]._asdict().items():
        if getattr(flow, "shape", None) != ():
            found = (
                f"has shape {flow.shape}" if hasattr(flow, "shape") else f"is a {type(flow).__name__}"
            )
            raise InputError(
                f"{name}.step must return one number as {field}, the total on one path, but it {found}"
            )
    return _like_closing(name, state, result[0])


def _like_closing(name: str, opening: State, closing: State) -> State:
    """The opening state, with plain Python numbers given the type that the step makes of them."""
    before: object = jax.tree.structure(opening)
    after: object = jax.tree.structure(closing)
    if before != after:
        raise InputError(
            f"{name}.step must keep the structure of the state, but turns {before} into {after}"
        )
    opening = jax.tree.map(
        lambda old, new: old.astype(new.dtype) if old.weak_type else old, opening, closing
    )
    for (path, old), new in zip(
        jax.tree.leaves_with_path(opening), jax.tree.leaves(closing), strict=True
    ):
        if (old.shape, old.dtype) != (new.shape, new.dtype):
            raise InputError(
                f"{name}.step must keep the shape and type of state{jax.tree_util.keystr(path)}, but "
                f"turns {old.dtype}{list(old.shape)} into {new.dtype}{list(new.shape)}"
            )
    return opening
