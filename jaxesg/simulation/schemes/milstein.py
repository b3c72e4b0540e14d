"""Milstein's scheme with its cross terms, but without Levy areas.

X' = Euler's step + 1/2 sum_jk L^j b_k (dW_j dW_k - V_jk),      L^j = sum_i b_ij d/dx_i,  V = h I
"""

from collections.abc import Sequence
from typing import final

from jax import Array

from jaxesg.simulation.schemes.base import AbstractScheme, along, columns, dot
from jaxesg.simulation.schemes.euler import Euler
from jaxesg.simulation.sde import Entry, Vector
from jaxesg.simulation.stepper import Normals


@final
class Milstein(AbstractScheme):
    """Strong order 1 if the noise commutes. Otherwise the missing areas leave Euler's 1/2."""

    weak_order = 1.0
    strong_order = 0.5
    strong_order_if_noise_commutes = 1.0

    def step(self, state: Vector, normals: Normals, time: Array) -> Vector:
        drivers = range(self.drivers)
        centres = [[self.length * (j == k) for k in drivers] for j in drivers]
        return milstein_step(self, state, normals, time, centres)


def milstein_step(
    scheme: AbstractScheme,
    state: Vector,
    normals: Normals,
    time: Array,
    centres: Sequence[Sequence[Entry]],
) -> Vector:
    """The step, with `centres` as V."""
    sde, increments = scheme.sde, scheme.increments(normals)
    moved = Euler(sde, scheme.length).step(state, normals, time)
    for j, loadings in enumerate(columns(sde.diffusion(time, state))):
        slopes = along(sde.diffusion, loadings)(time, state)
        integrals = [(increments[j] * dw - v) / 2 for dw, v in zip(increments, centres[j], strict=True)]
        moved = tuple(x + dot(row, integrals) for x, row in zip(moved, slopes, strict=True))
    return moved
