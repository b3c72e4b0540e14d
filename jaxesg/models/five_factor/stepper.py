"""The five-factor model as an SDE under either measure, and its stepper."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, final

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxesg.models.five_factor.curve import integrated_decay
from jaxesg.numerics.cholesky import semidefinite_cholesky
from jaxesg.numerics.special import decay, safe_divide
from jaxesg.simulation.schemes import SCHEMES, dot
from jaxesg.simulation.sde import AbstractSDE, Entry, Vector
from jaxesg.simulation.stepper import AbstractStepperWrapper, Measure, Normals

if TYPE_CHECKING:
    from jaxesg.models.five_factor.model import FiveFactor

# The rows of the correlation matrix.
RATES, EQUITY, DEFAULT, CONVENIENCE = range(4)
_TINY = 1e-30


class FiveFactorState(NamedTuple):
    """One path's state.

    Attributes:
        log_density: ln(dQ/dP) so far.
        log_excess_return: the log of the stock's growth less that of cash.
        convenience: the yield itself if its volatility is given, or else the log of its growth.
    """

    short_rate: Array
    risk_price: Array
    log_cash: Array
    log_density: Array
    log_excess_return: Array
    default_intensity: Array
    convenience: Array


@final
class FiveFactorSDE(AbstractSDE):
    """Its drivers are the four behind the correlation matrix, and then that of the price of risk."""

    model: "FiveFactor"
    root: tuple[Vector, ...]
    # Column n turns the price of risk of correlated driver n into those of the independent ones.
    inverse_columns: dict[int, Vector]
    length: float = eqx.field(static=True)
    real_world: bool = eqx.field(static=True)

    def __init__(self, model: "FiveFactor", length: float, measure: Measure) -> None:
        self.model, self.length, self.real_world = model, length, measure == "real-world"
        root = semidefinite_cholesky(model.driver_correlation())
        self.root = tuple(tuple(root[n, : n + 1]) for n in range(len(root)))
        self.inverse_columns = {
            n: tuple(jnp.linalg.pinv(root)[:, n]) for n in model.own_premia().values() if self.real_world
        }

    @property
    def drivers(self) -> int:
        return 5

    def drift(self, time: Array, x: Vector) -> Sequence[Entry]:
        model, state = self.model, FiveFactorState(*x)
        rate, theta = state.short_rate, state.risk_price
        rates, equity, default, convenience = self._volatilities(state)
        rate_drift = model.rate_drift - model.rate_reversion * rate
        density_drift: Entry = 0.0
        equity_drift = -(equity**2) / 2
        default_drift = rate * state.default_intensity
        if self.real_world:
            prices = self.risk_prices(state)
            rate_drift += rates * theta
            density_drift = -dot(prices, prices) / 2
            if model.equity_return is None:
                equity_drift += equity * self.root[EQUITY][RATES] * theta
            else:
                equity_drift += model.equity_return - rate
        if model.default_drift is not None:
            # Without risk there is no change of measure: the real-world drift holds under both.
            given = self.real_world | (model.default_volatility == 0)
            default_drift = jnp.where(given, self._given_default_drift(state), default_drift)
        elif self.real_world:
            default_drift += default * self.root[DEFAULT][RATES] * theta
        convenience_drift: Entry = 0.0
        if model.convenience_volatility is None:
            convenience_drift = (0.0 if self.real_world else rate) - convenience**2 / 2
        elif not self.real_world:
            convenience_drift = jnp.where(convenience > 0, rate * state.convenience, 0.0)
        theta_drift = model.risk_price_drift - model.risk_price_reversion * theta
        return [
            *(rate_drift, theta_drift, rate, density_drift),
            *(equity_drift, default_drift, convenience_drift),
        ]

    def diffusion(self, time: Array, x: Vector) -> Sequence[Sequence[Entry]]:
        state, process = FiveFactorState(*x), self.model.risk_price_process
        rates, *others = self._volatilities(state)
        prices = self.risk_prices(state) if self.real_world else []
        rows: list[list[Entry]] = [
            [rates],
            [0.0, 0.0, 0.0, 0.0, process.sigma * process.tamed_root(state.risk_price, self.length)],
            [],
            [-price for price in prices],
        ]
        for volatility, weights in zip(others, self.root[1:], strict=True):
            rows.append([volatility * weight for weight in weights])
        return [row + [0.0] * (self.drivers - len(row)) for row in rows]

    def fastest_reversion(self) -> float:
        model = self.model
        speeds = (model.rate_reversion, model.risk_price_reversion, model.default_reversion)
        return max(float(speed) for speed in speeds if speed is not None)

    def risk_prices(self, state: FiveFactorState) -> list[Entry]:
        """The prices of risk of the independent drivers: the paper's (theta, -K_Psi, -K_Gamma, -K_I).

        Under all the regularity conditions only the first is listed, as the others vanish.
        """
        prices: list[Entry] = [state.risk_price]
        for driver, column in self.inverse_columns.items():
            excess = self._excess_risk_price(driver, state)
            prices += [0.0] * (len(column) - len(prices))
            prices = [price + weight * excess for price, weight in zip(prices, column, strict=True)]
        return prices

    def _excess_risk_price(self, driver: int, state: FiveFactorState) -> Array:
        """How far a correlated driver's price of risk is from what its regularity condition gives."""
        model, rate = self.model, state.short_rate
        if driver == EQUITY:
            assert model.equity_return is not None
            premium, volatility = model.equity_return - rate, model.equity_volatility
        elif driver == DEFAULT:
            assert model.default_drift is not None
            premium = self._given_default_drift(state) - rate * state.default_intensity
            floor = (model.default_drift + model.default_volatility**2) * self.length / 2 + _TINY
            volatility = model.default_volatility * jnp.sqrt(jnp.maximum(state.default_intensity, floor))
        else:
            assert model.convenience_volatility is not None
            premium, volatility = -rate * state.convenience, model.convenience_volatility
        regular = self.root[driver][RATES] * state.risk_price
        return safe_divide(premium - volatility * regular, volatility)

    def _given_default_drift(self, state: FiveFactorState) -> Array:
        process = self.model.default_process
        return process.level - process.kappa * state.default_intensity

    def _volatilities(self, state: FiveFactorState) -> Vector:
        """The loading of each correlated variable of the state on its own Brownian motion."""
        model, length = self.model, self.length
        convenience = model.convenience_volatility
        if convenience is None:
            # Below one step's move of theta, the expansions of 1 / theta in the schemes diverge.
            floor = (model.risk_price_drift + model.risk_price_volatility**2) * length + _TINY
            theta = jnp.maximum(state.risk_price, floor)
            convenience = -state.short_rate / (self.root[CONVENIENCE][RATES] * theta)
        return (
            model.rate_volatility * model.rate_process.tamed_root(state.short_rate, length),
            state.risk_price if model.growth_optimal_equity else model.equity_volatility,
            model.default_volatility * model.default_process.tamed_root(state.default_intensity, length),
            convenience,
        )


@final
class FiveFactorStepper(AbstractStepperWrapper):
    """A generic scheme, with the risk-neutral mean of the rate and of its integral made exact.

    The curve is then met at zero volatility, whatever the step. The schemes keep their orders.
    """

    level: Array
    reversion: Array
    # What the scheme misses over a step, for each unit of the rate's risk-neutral drift.
    missed_rate: Array
    missed_integral: Array

    def __init__(self, model: "FiveFactor", scheme: str, length: float, measure: Measure) -> None:
        self.inner = SCHEMES[scheme](FiveFactorSDE(model, length, measure), length)
        self.level, self.reversion = model.rate_drift, model.rate_reversion
        second_order = length**2 / 2 if SCHEMES[scheme].weak_order == 2 else 0.0
        self.missed_rate = decay(self.reversion, length) - length + self.reversion * second_order
        self.missed_integral = integrated_decay(self.reversion, length) - second_order

    def step(self, state: FiveFactorState, normals: Normals, time: Array) -> FiveFactorState:
        moved = FiveFactorState(*self.inner.step(tuple(state), normals, time))
        drift = self.level - self.reversion * state.short_rate
        return moved._replace(
            short_rate=moved.short_rate + drift * self.missed_rate,
            log_cash=moved.log_cash + drift * self.missed_integral,
        )
