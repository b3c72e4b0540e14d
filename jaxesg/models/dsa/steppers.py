"""The steps of the Danish model: exact in ln S, or by a generic scheme in S itself."""

from collections.abc import Sequence
from typing import NamedTuple, final

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.errors import warn_of_arbitrage
from jaxesg.models.dsa.density import StepDensity
from jaxesg.simulation.linear_gaussian import LinearGaussian
from jaxesg.simulation.sde import AbstractSDE, Entry, Vector
from jaxesg.simulation.stepper import AbstractStepperWrapper, Normals

# A yearly gain below this is rounding.
_NEGLIGIBLE_GAIN = 1e-9


class DSAState(NamedTuple):
    """S / spot, x, r, the integral of r, and ln(dQ/dP) so far."""

    total_return: Array
    premium: Array
    short_rate: Array
    log_cash: Array
    log_density: Array


@final
class LevelSDE(AbstractSDE):
    """The equation of a `DSAState`, from that of its first four variables with ln S in place of S."""

    logs: LinearGaussian
    risk_prices: Array

    @property
    def drivers(self) -> int:
        return self.logs.drivers

    def _prices(self, premium: Array) -> list[Array]:
        return [level + per_premium * premium for level, per_premium in self.risk_prices]

    def drift(self, time: Array, x: Vector) -> Sequence[Entry]:
        # No drift depends on ln S, so S can stand in its place.
        log_growth, *others = self.logs.drift(time, x[:-1])
        growth = log_growth + self.logs.loadings[0, 0] ** 2 / 2
        return [x[0] * growth, *others, -sum(price**2 for price in self._prices(x[1])) / 2]

    def diffusion(self, time: Array, x: Vector) -> Sequence[Sequence[Entry]]:
        stock, premium, rate, _ = self.logs.loadings
        density = [-price for price in self._prices(x[1])]
        return [[x[0] * stock[0], 0.0], [premium[0], 0.0], list(rate), [0.0, 0.0], density]

    def fastest_reversion(self) -> float:
        return self.logs.fastest_reversion()


@final
class ExactStepper(AbstractStepperWrapper):
    """`inner` steps ln S, x, r and the integral of r. There is no `density` under Q."""

    density: StepDensity | None

    def step(self, state: Vector, normals: Normals, time: Array) -> Vector:
        level, *others, log_density = state
        if self.density is not None:
            log_density += self.density.log_ratio(state[1], normals)
        log_return, *others = self.inner.step((jnp.zeros(()), *others), normals, time)
        return level * jnp.exp(log_return), *others, log_density


@final
class DSAStepper(AbstractStepperWrapper):
    """Any scheme's step. `riskless_gains` are those of the stock and of the bonds."""

    riskless_gains: Array

    def step(self, state: DSAState, normals: Normals, time: Array) -> DSAState:
        return DSAState(*self.inner.step(tuple(state), normals, time))

    def check(self) -> None:
        self.inner.check()
        stock, bonds = np.asarray(self.riskless_gains) > _NEGLIGIBLE_GAIN
        if stock:
            warn_of_arbitrage("sigma_s is 0, but the stock's premium is not")
        if bonds:
            warn_of_arbitrage("rho is 1 or -1, but x / sigma_s does not stay equal to rho * lambda_r")
