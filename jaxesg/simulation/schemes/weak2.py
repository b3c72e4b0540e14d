"""The simplified second-order weak scheme (Glasserman 2004, section 6.2.2).

    X' = Milstein's step + 1/2 L^0 a h^2 + 1/2 sum_k (L^k a + L^0 b_k) dW_k h
    L^0 = d/dt + sum_i a_i d/dx_i + 1/2 sum_k (second derivative along b_k)

In Milstein's step V_jk = -V_kj = +-h stands in for the Levy areas.
"""

from typing import final

import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.simulation.schemes.base import AbstractScheme, Field, along, columns, dot
from jaxesg.simulation.schemes.milstein import milstein_step
from jaxesg.simulation.sde import Entry, Vector
from jaxesg.simulation.stepper import Normals


@final
class Weak2(AbstractScheme):
    """Weak order 2, whether or not the noise commutes."""

    weak_order = 2.0
    strong_order = 0.5
    strong_order_if_noise_commutes = 1.0

    @property
    def normals(self) -> int:
        return 2 * self.drivers - 1 if self.drivers else 0

    def step(self, state: Vector, normals: Normals, time: Array) -> Vector:
        sde, length, increments = self.sde, self.length, self.increments(normals)
        # Products of one sign a driver are uncorrelated, and that is all that order 2 asks of V.
        signs: list[Entry] = [1.0, *(jnp.where(z > 0, 1.0, -1.0) for z in normals[self.drivers :])]
        drivers = range(self.drivers)
        centres = [
            [length if j == k else (1 if j < k else -1) * length * signs[j] * signs[k] for k in drivers]
            for j in drivers
        ]
        drift, diffusion = sde.drift(time, state), sde.diffusion(time, state)

        def generator(field: Field) -> Vector:
            total = along(field, drift, in_time=True)(time, state)
            for loadings in columns(diffusion):
                curvature = along(along(field, loadings), loadings)(time, state)
                total = jax.tree.map(lambda first, second: first + second / 2, total, curvature)
            return total

        # L^0 is linear, so it is applied once, to a h + b dW.
        def euler_move(now: Array, x: Vector) -> list[Entry]:
            rows = zip(sde.drift(now, x), sde.diffusion(now, x), strict=True)
            return [rate * length + dot(row, increments) for rate, row in rows]

        parts = zip(
            milstein_step(self, state, normals, time, centres),
            generator(euler_move),
            along(sde.drift, [dot(row, increments) for row in diffusion])(time, state),
            strict=True,
        )
        return tuple(x + (of_l0 + of_lk) * (length / 2) for x, of_l0, of_lk in parts)
