"""The contract between a sampler and the engine."""

from abc import abstractmethod

import equinox as eqx

from jaxesg.simulation.noise import AbstractNoise, Noise


class AbstractSampler(eqx.Module):
    """Makes the paths of each draw. It holds all that does not depend on the seed or the batch."""

    @abstractmethod
    def noise(self, source: Noise) -> AbstractNoise:
        """The noise of `source.draws`, made from that source's seed and stream."""
