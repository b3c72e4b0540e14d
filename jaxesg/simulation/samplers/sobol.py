"""Scrambled Sobol points along the leading directions of the noise, and pseudo-random padding.

    z = e + U (s - U'e)

replaces the components of the pseudo-random normals e along the orthonormal directions U by the Sobol
normals s. So z is standard normal, and any number of steps needs only a few Sobol dimensions.
"""

import math
from dataclasses import replace
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.simulation.noise import AbstractNoise, Drawn, Noise, regroup
from jaxesg.simulation.samplers.base import AbstractSampler
from jaxesg.simulation.samplers.directions import Intervals
from jaxesg.simulation.samplers.sobol_points import scrambled_normals


@final
class Sobol(AbstractSampler):
    """A draw is `pairs` neighbouring antithetic pairs of a scramble of `digits`, or all of them."""

    directions: Array
    digits: Array
    intervals: Intervals = eqx.field(static=True)
    pairs: int = eqx.field(static=True)

    def noise(self, source: Noise) -> AbstractNoise:
        padding = source.split(self.pairs)
        dimensions, pairs_per_scramble = self.digits.shape
        scramble, pair = jnp.divmod(padding.draws, pairs_per_scramble)
        keys = replace(padding, draws=scramble).keys(jnp.zeros((), int), dimensions)
        wanted = scrambled_normals(self.digits[:, pair], keys)
        found = jnp.tensordot(self.directions, self._interval_normals(padding), ((0, 1), (0, 1)))
        shifts = jnp.tensordot(self.directions, wanted - found, 1) / math.sqrt(self.intervals.span)
        mirrored = replace(padding, mirrored=True)
        return _SobolNoise(mirrored, jnp.concatenate([shifts, -shifts], -1), self.intervals, self.pairs)

    def _interval_normals(self, padding: Noise) -> Array:
        """The padding summed over each interval, and scaled to a variance of 1."""
        normals = self.directions.shape[1]

        # As in the engine, drawing a step ahead stops XLA from repeating the generator for each reader.
        def add(loop: tuple[Drawn, Any], step: Array) -> tuple[tuple[Drawn, Any], None]:
            totals = tuple(map(jnp.add, loop[1], padding.unpack(loop[0], normals)))
            return (padding.draw(step + 1, normals), totals), None

        def cross(drawn: Drawn, steps: Array) -> tuple[Drawn, Any]:
            return jax.lax.scan(add, (drawn, (jnp.zeros(padding.paths),) * normals), steps)[0]

        steps = self.intervals.steps()
        _, totals = jax.lax.scan(cross, padding.draw(steps[0, 0], normals), steps)
        return jnp.stack(totals, axis=1) / math.sqrt(self.intervals.span)


@final
class _SobolNoise(AbstractNoise):
    """`shifts` is indexed by interval, normal and path."""

    padding: Noise
    shifts: Array
    intervals: Intervals = eqx.field(static=True)
    pairs: int = eqx.field(static=True)

    @property
    def paths(self) -> int:
        return self.padding.paths

    def draw(self, step: Array, normals: int) -> Drawn:
        interval = (step - self.intervals.first) // self.intervals.span
        shift = self.shifts.at[interval].get(mode="fill", fill_value=0.0, wrap_negative_indices=False)
        return self.padding.draw(step, normals), shift

    def unpack(self, drawn: Drawn, normals: int) -> tuple[Array, ...]:
        return tuple(map(jnp.add, self.padding.unpack(drawn[0], normals), drawn[1]))

    def in_path_order(self, batch: Array) -> Array:
        return regroup(batch, 2, self.pairs)
