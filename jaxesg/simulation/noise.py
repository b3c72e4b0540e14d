"""The noise of a batch of paths.

Each normal is a function of (seed, stream, parent, draw, step, driver) and of nothing else, so a path
does not depend on the batch, the thread or the device that computes it.
"""

from enum import IntEnum

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxesg.simulation.philox import (
    PACKED_SIGN_BITS,
    packed_normal_pair,
    philox,
    precise_normal_pair,
    unpack_normal,
)


class Stream(IntEnum):
    """Independent uses of one seed."""

    SCENARIOS = 0
    OUTER = 1
    INNER = 2


class Noise(eqx.Module):
    """Normals for the paths made from the numbered `draws`.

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
        """The size of the batch."""
        return len(self.draws) * (1 + self.mirrored)

    def draw(self, step: Array, normals: int) -> Array:
        """One step's noise, in a compact form for `unpack`."""
        pairs = jnp.arange((normals + 1) // 2)[:, None] + (int(self.stream) << 24)
        a, b, c, d = (
            part.astype(jnp.uint64)
            for part in jnp.broadcast_arrays(self.draws[None, :], pairs, step, self.parents)
        )
        words = philox(self.seed, (a, b, c, d))
        drawn = precise_normal_pair(words) if self.precise else packed_normal_pair(words)
        if not self.mirrored:
            return drawn
        return jnp.concatenate([drawn, -drawn if self.precise else drawn ^ PACKED_SIGN_BITS], -1)

    def unpack(self, drawn: Array, normals: int) -> tuple[Array, ...]:
        """One float64 array over the paths for each normal."""
        if self.precise:
            return tuple((jnp.real, jnp.imag)[n % 2](drawn[n // 2]) for n in range(normals))
        return tuple(unpack_normal(drawn[n // 2], n % 2) for n in range(normals))

    def in_path_order(self, batch: Array) -> Array:
        """Move the paths from the last axis to the first, with each mirror after its original."""
        if self.mirrored:
            halves = batch.reshape(*batch.shape[:-1], 2, len(self.draws))
            batch = jnp.swapaxes(halves, -1, -2).reshape(batch.shape)
        return jnp.moveaxis(batch, -1, 0)
