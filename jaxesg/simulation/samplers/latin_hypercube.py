"""Latin hypercube sampling (McKay, Beckman and Conover, 1979) of every normal of every step."""

from typing import final

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jaxesg.simulation.noise import AbstractNoise, Drawn, Noise, regroup
from jaxesg.simulation.philox import Words
from jaxesg.simulation.samplers.base import AbstractSampler


@final
class LatinHypercube(AbstractSampler):
    """A draw is `size` paths, one in each of `size` equally likely strata of each normal."""

    size: int = eqx.field(static=True)

    def noise(self, source: Noise) -> AbstractNoise:
        return _StratifiedNoise(source, self.size)


def shuffled(size: int, keys: Words) -> Array:
    """A permutation of `size` numbers, along a new last axis but one, for each set of keys.

    It mixes bits, which needs a power of two up to 2^16. Sorting random keys is far slower.
    """
    numbers = jnp.arange(size, dtype=jnp.uint32).reshape(*[1] * (keys[0].ndim - 1), size, 1)
    for word in keys:
        key = word.astype(jnp.uint32)[..., None, :]
        numbers ^= numbers >> int(size).bit_length() // 2
        # Adding fresh bits last makes each number exactly uniform, so estimates have no bias.
        numbers = (numbers * (key | 1) + (key >> 16)) & (size - 1)
    return numbers


def stratified_normal(stratum: Array, word: Array, size: int) -> Array:
    """The normal that a random 32-bit word places strictly inside a stratum."""
    uniform = (stratum.astype(float) + (word.astype(float) + 0.5) * 2.0**-32) / size
    return 2**0.5 * lax.erf_inv(2 * uniform - 1)


@final
class _StratifiedNoise(AbstractNoise):
    source: Noise
    size: int = eqx.field(static=True)

    @property
    def paths(self) -> int:
        return self.source.paths * self.size

    def draw(self, step: Array, normals: int) -> Drawn:
        return self.source.keys(step, normals), self.source.split(self.size).words(step, normals)[0]

    def unpack(self, drawn: Drawn, normals: int) -> tuple[Array, ...]:
        keys, words = drawn
        strata = shuffled(self.size, keys).reshape(normals, self.paths)
        return tuple(stratified_normal(strata, words, self.size))

    def in_path_order(self, batch: Array) -> Array:
        return regroup(batch, self.size)
