"""Pseudo-random paths, alone or in antithetic pairs."""

from dataclasses import replace
from typing import final

import equinox as eqx

from jaxesg.simulation.noise import Noise
from jaxesg.simulation.samplers.base import AbstractSampler


@final
class Plain(AbstractSampler):
    """A draw is a path, or with `mirrored` a path and its mirror image."""

    mirrored: bool = eqx.field(static=True)

    def noise(self, source: Noise) -> Noise:
        return replace(source, mirrored=self.mirrored)
