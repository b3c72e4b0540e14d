"""The noise of a batch of paths.

Each normal is a function of (seed, stream, parent, draw, step, driver) and of nothing else, so a path
does not depend on the batch, the thread or the device that computes it.
"""

import math
from abc import abstractmethod
from dataclasses import replace
from enum import IntEnum
from typing import Any, TypeAlias, final

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxesg.simulation.philox import (
    PACKED_SIGN_BITS,
    Words,
    packed_normal_pair,
    philox,
    precise_normal_pair,
    unpack_normal,
)

# One step's noise as any pytree of arrays.
Drawn: TypeAlias = Any

_FIRST_KEY_ROW = 2**23


class Stream(IntEnum):
    """Independent uses of one seed."""

    SCENARIOS = 0
    OUTER = 1
    INNER = 2
    PILOT = 3


class AbstractNoise(eqx.Module):
    """Normals for the paths of some draws. The batch is made of runs with one path of each draw."""

    @property
    @abstractmethod
    def paths(self) -> int:
        """The size of the batch."""

    @abstractmethod
    def draw(self, step: Array, normals: int) -> Drawn:
        """One step's noise, in a compact form for `unpack`."""

    @abstractmethod
    def unpack(self, drawn: Drawn, normals: int) -> tuple[Array, ...]:
        """One float64 array over the paths for each normal."""

    @abstractmethod
    def in_path_order(self, batch: Array) -> Array:
        """Move the paths from the last axis to the first, with those of each draw together."""


def regroup(batch: Array, *copies: int) -> Array:
    """Put in path order a last axis that runs over each of `copies` and then, fastest, the draws."""
    last = batch.ndim - 1
    parts = batch.reshape(*batch.shape[:-1], *copies, batch.shape[-1] // math.prod(copies))
    turned = parts.transpose(*range(last), *reversed(range(last, parts.ndim)))
    return jnp.moveaxis(turned.reshape(batch.shape), -1, 0)


@final
class Noise(AbstractNoise):
    """Pseudo-random normals for the numbered `draws`. Every sampler is built on them.

    With `mirrored`, a draw makes two paths: the batch is all the originals, then all their mirror
    images. `parents` tells apart the inner paths of different outer scenarios.
    """

    seed: Array
    draws: Array
    parents: Array
    stream: Stream = eqx.field(static=True)
    mirrored: bool = eqx.field(static=True)
    precise: bool = eqx.field(static=True)

    @property
    def paths(self) -> int:
        return len(self.draws) * (1 + self.mirrored)

    def words(self, step: Array, rows: int, first_row: int = 0) -> Words:
        """Four random words for each row and draw."""
        numbers = jnp.arange(rows)[:, None] + (first_row + (int(self.stream) << 24))
        a, b, c, d = (
            part.astype(jnp.uint64)
            for part in jnp.broadcast_arrays(self.draws[None, :], numbers, step, self.parents)
        )
        return philox(self.seed, (a, b, c, d))

    def keys(self, step: Array, rows: int) -> Words:
        """Further words, independent of every normal, for a sampler to shuffle with."""
        return self.words(step, rows, _FIRST_KEY_ROW)

    def split(self, parts: int) -> "Noise":
        """Noise with `parts` draws in place of each: all the first ones, then all the second."""
        draws = self.draws[None, :] * parts + jnp.arange(parts)[:, None]
        parents = jnp.tile(jnp.broadcast_to(self.parents, (1, len(self.draws))), (1, parts))
        return replace(self, draws=draws.ravel(), parents=parents)

    def draw(self, step: Array, normals: int) -> Array:
        words = self.words(step, (normals + 1) // 2)
        drawn = precise_normal_pair(words) if self.precise else packed_normal_pair(words)
        if not self.mirrored:
            return drawn
        return jnp.concatenate([drawn, -drawn if self.precise else drawn ^ PACKED_SIGN_BITS], -1)

    def unpack(self, drawn: Array, normals: int) -> tuple[Array, ...]:
        if self.precise:
            return tuple((jnp.real, jnp.imag)[n % 2](drawn[n // 2]) for n in range(normals))
        return tuple(unpack_normal(drawn[n // 2], n % 2) for n in range(normals))

    def in_path_order(self, batch: Array) -> Array:
        return regroup(batch, 1 + self.mirrored)
