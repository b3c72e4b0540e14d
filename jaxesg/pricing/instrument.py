"""What a batch of European options offers, and their model prices."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.errors import ParameterError
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import require_finite
from jaxesg.simulation.kernels import Kernel
from jaxesg.simulation.scenarios import ScenarioSet

BY_SIMULATION = "price them, or calibrate to them, by simulation"

TrialPricer: TypeAlias = Callable[[Economy], Array]


class Underlyings(NamedTuple):
    """What turns a price into a volatility: price = numeraire x formula(forward, strike, expiry)."""

    numeraire: Array
    forward: Array
    strike: Array


class AbstractInstruments(eqx.Module):
    """European options of one kind, priced together. Dates are static; strikes are differentiable."""

    expiry: eqx.AbstractVar[tuple[float, ...]]
    call: eqx.AbstractVar[Array]

    def __len__(self) -> int:
        return len(self.expiry)

    @property
    def model_name(self) -> str:
        """The model of an economy that they are options on."""
        return "rates"

    @abstractmethod
    def select(self, chosen: NDArray[np.bool_]) -> Self:
        """Those for which `chosen` is true.

        Args:
            chosen: one boolean for each instrument.
        """

    @property
    @abstractmethod
    def labels(self) -> list[str]:
        """A short name for each."""

    @property
    @abstractmethod
    def terms(self) -> tuple[float, ...]:
        """The bond terms that `exercise_values` reads."""

    @abstractmethod
    def underlyings(self, economy: Economy) -> Underlyings:
        """The forwards and strikes today.

        Args:
            economy: the model of the market.
        """

    @abstractmethod
    def has_formula(self, economy: Economy) -> bool:
        """Whether `model_prices` can price them in this economy.

        Args:
            economy: the model of the market.
        """

    @abstractmethod
    def model_prices(self, economy: Economy) -> Array:
        """The prices by formula.

        Args:
            economy: the model of the market.
        """

    def quick_pricer(self, economy: Economy, quoted: Array) -> TrialPricer:
        """A stand-in for `model_prices` in a search. It may be less accurate, so check what it finds.

        Args:
            economy: one with the curve and the forwards of all that the search will try.
            quoted: the prices near which it must be accurate.
        """
        return self.model_prices

    @abstractmethod
    def exercise_values(self, economy: Economy, scenarios: ScenarioSet) -> Array:
        """What exercising each as a call would pay at expiry, gain or loss, by path and instrument.

        Args:
            economy: the model of the market.
            scenarios: a set that has every expiry among its dates, and the bonds of `terms`.
        """

    def deflated_exercise_values(self, economy: Economy, scenarios: ScenarioSet) -> Array:
        """What exercising each would be worth today. The payoff is the positive part of it.

        Args:
            economy: the model of the market.
            scenarios: a set that has every expiry among its dates, and the bonds of `terms`.
        """
        deflator = scenarios.deflator[:, scenarios.date_positions(self.expiry)]
        sign = jnp.where(self.call, 1.0, -1.0)[None, :]
        return deflator * sign * self.exercise_values(economy, scenarios)


def batch_size(**columns: Any) -> int:
    """The common length of arguments that each hold one value, or one for every instrument."""
    sizes = {name: jnp.size(column) for name, column in columns.items()}
    size = max(sizes.values())
    for name, own in sizes.items():
        if own not in (1, size) or not own:
            raise ParameterError(name, f"must have 1 or {size} values, not {own}")
    return size


def static_column(values: NDArray[Any], size: int) -> tuple[Any, ...]:
    """A column in the hashable form that static fields need."""
    return tuple(np.broadcast_to(np.ravel(values), size).tolist())


def array_column(values: Array | NDArray[Any], size: int) -> Array:
    """A column as an array of the batch's length."""
    if isinstance(values, jax.core.Tracer):
        return jnp.broadcast_to(jnp.ravel(values), size)
    return jax.device_put(np.broadcast_to(np.ravel(np.asarray(values)), size))


def price(economy: Economy, instruments: AbstractInstruments) -> Array:
    """Prices by formula, differentiable in every parameter, in the curve and in the strikes.

    Args:
        economy: the model of the market. One that has no formula for the instruments is refused.
        instruments: a batch of `Swaptions`, `BondOptions` or `IndexOptions`.

    Returns:
        One price for each instrument.

    Examples:
        >>> price(economy, Swaptions(expiry=[1, 5], tenor=10))
    """
    prices: Array = _price(economy, instruments)
    require_finite("the model prices", prices)
    return prices


@partial(Kernel, kind="small")
def _price(economy: Economy, instruments: AbstractInstruments) -> Array:
    return instruments.model_prices(economy)


@partial(Kernel, kind="small")
def underlyings(economy: Economy, instruments: AbstractInstruments) -> Underlyings:
    """The instruments' numeraires, forwards and strikes today, in one compiled call."""
    return instruments.underlyings(economy)
