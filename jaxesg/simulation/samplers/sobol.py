"""Scrambled Sobol points along the leading directions of the noise, and pseudo-random padding.

    z = e + U (s - U'e)

replaces the components of the pseudo-random normals e along the orthonormal directions U by the Sobol
normals s. So z is standard normal, and any number of steps needs only a few Sobol dimensions.

The points come in antithetic pairs.
Sobol points 2i and 2i + 1 differ in the first binary digit of each coordinate and in no other. Let that
digit choose the sign, and the scrambled others the magnitude: then the two points are mirror images,
and the whole is still a scrambled net. Digits are held with the first in the lowest bit.
"""

import math
from dataclasses import replace
from functools import cache
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxesg.simulation.noise import AbstractNoise, Drawn, Noise, regroup
from jaxesg.simulation.philox import Words
from jaxesg.simulation.samplers.base import AbstractSampler
from jaxesg.simulation.samplers.directions import Intervals


@cache
def pair_digits(dimensions: int, points: int) -> NDArray[np.uint32]:
    """The digits of every other one of the first `points` points, by dimension and pair."""
    from scipy.stats import qmc  # slow to load, and only this sampler needs it

    uniforms = qmc.Sobol(dimensions, scramble=False).random(points)[::2].T
    places = np.arange(int(points).bit_length())
    digits = (uniforms[..., None] * 2.0 ** (places + 1)).astype(np.uint32) & 1
    return (digits << places).sum(axis=-1).astype(np.uint32)


def scrambled(digits: Array, keys: Words) -> Array:
    """Flip each digit at random, in a way that depends on the earlier digits only.

    Carries run towards the later digits. After the last product and sum, any two points have the same
    joint law as under Owen's (1995) nested scramble, so means are unbiased and have its variance. The
    square breaks up the lattice that products alone leave, whose errors have heavy tails.
    """
    a, b, c, d = (word.astype(jnp.uint32) for word in keys)
    digits = digits * (a | 1) + b
    digits ^= digits * digits << 1
    return digits * (c | 1) + d


def scrambled_normals(digits: Array, keys: Words) -> Array:
    """The first point of each pair. Its normals reach 6.34 standard deviations."""
    # The scramble makes no use of the lowest bit of a multiplier.
    negative = (digits ^ keys[2].astype(jnp.uint32)) & 1
    magnitude = tail_normal(scrambled(digits >> 1, keys))
    return jnp.where(negative == 1, -magnitude, magnitude)


def tail_normal(digits: Array) -> Array:
    """The positive normal beyond which lies the share of its half that 31 digits spell."""
    for width, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF)):
        digits = ((digits & mask) << width) | ((digits >> width) & mask)
    share = ((digits << 16) | (digits >> 16)) >> 1
    return 2**0.5 * lax.erf_inv(1 - (share.astype(float) + 0.5) * 2.0**-31)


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
