"""One step of an economy: correlate the drivers, step each model, and keep dQ/dP."""

from typing import NamedTuple, final

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxesg.models.base import AbstractModelStepper, check_for_arbitrage, mixed
from jaxesg.simulation.stepper import AbstractStepper, Measure, Normals, State


class EconomyState(NamedTuple):
    """The state of each of an economy's `models`, and ln(dQ/dP) so far."""

    models: tuple[State, ...]
    log_density: Array


@final
class EconomyStepper(AbstractStepper):
    """Its normals are every model's drivers, and then any further noise of each.

    `root` is a square root of the drivers' correlation, or None if they are independent. `risky`
    projects them on those whose price of risk is fixed.
    """

    parts: tuple[AbstractModelStepper, ...]
    root: Array | None
    inverse_root: Array | None
    unexplained: Array
    real_world: bool = eqx.field(static=True)

    def __init__(
        self,
        parts: tuple[AbstractModelStepper, ...],
        root: Array | None,
        risky: Array,
        measure: Measure,
        start: EconomyState,
    ) -> None:
        self.parts, self.root, self.real_world = parts, root, measure == "real-world"
        self.inverse_root, self.unexplained = None, jnp.zeros(())
        if root is not None and self.real_world:
            self.inverse_root = jnp.linalg.pinv(risky @ root)
            prices = jnp.stack(self._risk_prices(start))
            self.unexplained = risky @ root @ self.inverse_root @ prices - prices

    @property
    def drivers(self) -> int:
        return sum(part.drivers for part in self.parts)

    @property
    def normals(self) -> int:
        return sum(part.normals for part in self.parts)

    def _risk_prices(self, state: EconomyState) -> list[Array]:
        pairs = zip(self.parts, state.models, strict=True)
        return [price for part, own in pairs for price in part.risk_prices(own)]

    def step(self, state: EconomyState, normals: Normals, time: Array) -> EconomyState:
        independent = normals[: self.drivers]
        drivers, further = (iter(mixed(self.root, independent)), iter(normals[self.drivers :]))
        moved = []
        for part, own in zip(self.parts, state.models, strict=True):
            noise = [next(drivers if n < part.drivers else further) for n in range(part.normals)]
            moved.append(part.step(own, noise, time))
        log_density = state.log_density
        if self.real_world:
            prices = mixed(self.inverse_root, self._risk_prices(state))
            for price, normal in zip(prices, independent, strict=True):
                log_density -= price * (normal + price / 2)
            for part, own, new in zip(self.parts, state.models, moved, strict=True):
                log_density = sum(part.jump_densities(own, new, time), log_density)
        return EconomyState(tuple(moved), log_density)

    def check(self) -> None:
        check_for_arbitrage(self.unexplained)
        for part in self.parts:
            part.check()
