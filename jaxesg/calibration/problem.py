"""What a calibration minimises:

    weighted mean(error^2) + stability x mean(move^2)

`error` is each instrument's error as a share of a typical quote, and `move` each parameter's change
from its starting value: in logarithms for a positive parameter, and plain for a correlation.
"""

from typing import Literal, NamedTuple, TypeAlias

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxesg.calibration.space import Space
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.instrument import TrialPricer
from jaxesg.pricing.quotes import Quotes, nearest_volatilities

Objective: TypeAlias = Literal["price", "relative", "vol"]


class Problem(eqx.Module):
    """The fit of the model `name`. `economy` gives all that is held, and `weights` sum to 1."""

    economy: Economy
    quotes: Quotes
    start: dict[str, Array]
    weights: Floats
    stability: Floats
    name: str = eqx.field(static=True)
    space: Space = eqx.field(static=True)
    objective: Objective = eqx.field(static=True)

    @property
    def remedy(self) -> str:
        """Advice for parameters that the quotes leave loose. It names no key that is in use."""
        if self.stability == 0:
            return "set stability = 0.01"
        if len(self.space.ranges) == len(self.economy.models[self.name].ranges):
            return "hold a parameter at a sensible value with the key fixed"
        return "hold one more parameter at a sensible value"

    def values(self, point: Array) -> dict[str, Array]:
        """The fitted parameters at a point of the space."""
        return self.space.decode(point, self.economy.models[self.name].parameters())

    def errors(self, prices: Array) -> Array:
        """The quotes' terms of the objective, at these model prices."""

        def quoted(prices: Array) -> Array:
            if self.objective != "vol":
                return prices
            return nearest_volatilities(self.quotes, self.economy, prices).value

        market = quoted(self.quotes.prices)
        scale = market if self.objective == "relative" else jnp.sqrt(self.weights @ market**2)
        return (quoted(prices) - market) / scale * jnp.sqrt(self.weights)

    def residuals(self, point: Array, pricer: TrialPricer | None = None) -> Array:
        """The terms whose squares sum to the objective. `pricer` replaces the instruments' own."""
        values = self.values(point)
        trial = self.economy.with_parameters({f"{self.name}.{k}": v for k, v in values.items()})
        errors = self.errors((pricer or self.quotes.instruments.model_prices)(trial))
        return jnp.concatenate([errors, self.penalties(values)])

    def penalties(self, values: dict[str, Array]) -> Array:
        """The parameters' terms of the objective."""
        moves = self.space.natural(values) - self.space.natural(self.start)
        return moves * jnp.sqrt(self.stability / len(moves))


class Optimum(NamedTuple):
    """A problem, and the point of its space at which the search ended."""

    problem: Problem
    point: Floats
