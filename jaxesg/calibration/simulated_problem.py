"""A calibration problem whose prices are simulated on fixed noise."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.calibration.adoption import adopt
from jaxesg.calibration.problem import Problem
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.monte_carlo import monte_carlo_greeks, monte_carlo_price
from jaxesg.simulation.settings import Settings


class Trial(NamedTuple):
    """A point with its simulated prices. `noise` is the cost to expect from their errors alone."""

    point: Floats
    economy: Economy
    prices: Floats
    prices_se: Floats
    residuals: Floats
    noise: float

    @property
    def cost(self) -> float:
        """The objective."""
        return float(self.residuals @ self.residuals)


@dataclass(frozen=True)
class SimulatedProblem:
    """`scales` turn price errors into residuals. The seed of `settings` fixes the noise."""

    problem: Problem
    scales: Floats
    settings: Settings

    def at(self, point: Floats) -> Trial:
        """Simulate at a point of the space."""
        problem = self.problem
        (values, moves), _ = jax.device_get(decoded(problem, point))
        economy, _ = adopt(problem.economy, problem.name, values)
        prices, se = jax.device_get(
            monte_carlo_price(economy, problem.quotes.instruments, self.settings)
        )
        errors = self.scales * (prices - np.asarray(problem.quotes.prices))
        noise = float(np.sum((self.scales * se) ** 2))
        return Trial(point, economy, prices, se, np.concatenate([errors, moves]), noise)

    def jacobian(self, trial: Trial) -> Floats:
        """The pathwise derivatives of the residuals in the coordinates."""
        _, (values, moves) = jax.device_get(decoded(self.problem, trial.point))
        slopes = {f"{self.problem.name}.{key}": slope for key, slope in values.items()}
        instruments = self.problem.quotes.instruments
        greeks = monte_carlo_greeks(trial.economy, instruments, self.settings, list(slopes))
        prices = sum(np.tensordot(greeks[key].value, s, s.ndim - 1) for key, s in slopes.items())
        return np.vstack([self.scales[:, None] * prices, moves])


@jax.jit
def decoded(problem: Problem, point: Array) -> tuple[tuple[dict[str, Array], Array], ...]:
    """The parameters and the penalty's residuals at a point, and then their Jacobians."""

    def decode(point: Array) -> tuple[dict[str, Array], Array]:
        values = problem.values(point)
        moves = problem.space.natural(values) - problem.space.natural(problem.start)
        return values, moves * jnp.sqrt(problem.stability / len(moves))

    return decode(point), jax.jacfwd(decode)(point)


def error_scales(problem: Problem) -> Floats:
    """What multiplies each price error. For `vol` that is the first-order change in volatility."""
    quotes, market = problem.quotes, np.asarray(problem.quotes.prices)
    if problem.objective == "relative":
        return np.sqrt(problem.weights) / market
    slopes = np.ones_like(market)
    if problem.objective == "vol":
        quotes.require_time_value(problem.economy)
        market, slopes = jax.device_get(
            jax.jvp(lambda prices: quotes.volatilities(problem.economy, prices), (market,), (slopes,))
        )
    return slopes * np.sqrt(problem.weights / (problem.weights @ market**2))
