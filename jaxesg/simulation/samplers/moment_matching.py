"""Normals shifted and scaled to the right sample mean and variance.

A matched value has a kurtosis of 3 (n - 1) / (n + 1) among n paths, so estimates have a bias of
order 1/n.
"""

from typing import final

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxesg.simulation.noise import AbstractNoise, Noise, regroup
from jaxesg.simulation.samplers.base import AbstractSampler


@final
class MomentMatching(AbstractSampler):
    """A draw is `size` paths over which each normal of each step has mean 0 and variance 1."""

    size: int = eqx.field(static=True)

    def noise(self, source: Noise) -> AbstractNoise:
        return _MatchedNoise(source.split(self.size), self.size)


@final
class _MatchedNoise(AbstractNoise):
    members: Noise
    size: int = eqx.field(static=True)

    @property
    def paths(self) -> int:
        return self.members.paths

    def draw(self, step: Array, normals: int) -> Array:
        return self.members.draw(step, normals)

    def unpack(self, drawn: Array, normals: int) -> tuple[Array, ...]:
        return tuple(map(self._matched, self.members.unpack(drawn, normals)))

    def _matched(self, normal: Array) -> Array:
        by_draw = normal.reshape(self.size, -1)
        centred = by_draw - by_draw.mean(axis=0, keepdims=True)
        return (centred / jnp.sqrt(jnp.mean(centred**2, axis=0, keepdims=True))).ravel()

    def in_path_order(self, batch: Array) -> Array:
        return regroup(batch, self.size)
