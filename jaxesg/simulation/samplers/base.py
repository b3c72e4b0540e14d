"""The contract between a sampler and the engine, and the plain sampler."""

from abc import abstractmethod
from dataclasses import replace
from typing import final

import equinox as eqx

from jaxesg.simulation.noise import AbstractNoise, Noise


class AbstractSampler(eqx.Module):
    """Makes the paths of each draw. It holds all that does not depend on the seed or the batch."""

    @abstractmethod
    def noise(self, source: Noise) -> AbstractNoise:
        """The noise of `source.draws`, made from that source's seed and stream."""


@final
class Plain(AbstractSampler):
    """A draw is a path, or with `mirrored` a path and its mirror image."""

    mirrored: bool = eqx.field(static=True)

    def noise(self, source: Noise) -> Noise:
        return replace(source, mirrored=self.mirrored)
