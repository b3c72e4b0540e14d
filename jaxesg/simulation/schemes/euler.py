"""The Euler-Maruyama scheme: X' = X + a h + b dW."""

from typing import final

from jax import Array

from jaxesg.simulation.schemes.base import AbstractScheme, dot
from jaxesg.simulation.sde import Vector
from jaxesg.simulation.stepper import Normals


@final
class Euler(AbstractScheme):
    """Strong order 1/2, or 1 if the diffusion does not depend on the state."""

    weak_order = 1.0
    strong_order = strong_order_if_noise_commutes = 0.5

    def step(self, state: Vector, normals: Normals, time: Array) -> Vector:
        increments = self.increments(normals)
        rows = zip(state, self.sde.drift(time, state), self.sde.diffusion(time, state), strict=True)
        return tuple(x + drift * self.length + dot(row, increments) for x, drift, row in rows)
