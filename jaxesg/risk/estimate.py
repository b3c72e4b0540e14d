"""Monte Carlo means with their standard errors, accumulated a chunk at a time."""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from jaxesg.numerics.checks import Floats

Value = TypeVar("Value")


class Estimate(NamedTuple, Generic[Value]):
    """A Monte Carlo figure and its standard error.

    Attributes:
        value: the figure: a number or an array.
        se: its standard error, in the same units and shape.
    """

    value: Value
    se: Value


@dataclass(frozen=True)
class Moments:
    """The count, mean, and sums of squared and cubed deviations of independent observations."""

    count: int
    mean: Floats
    squares: Floats
    cubes: Floats

    @staticmethod
    def of(observations: Floats) -> "Moments":
        """The moments along the first axis."""
        # Centring on one observation makes the spread of a constant exactly zero.
        offsets = observations - observations[:1]
        shift = offsets.mean(axis=0)
        deviations = offsets - shift
        squared = deviations * deviations
        cubes = (squared * deviations).sum(axis=0)
        return Moments(len(observations), observations[0] + shift, squared.sum(axis=0), cubes)

    def __add__(self, other: "Moments") -> "Moments":
        """The moments of both samples together (Chan, Golub and LeVeque's update)."""
        total = self.count + other.count
        ours, theirs = self.count / total, other.count / total
        gap = other.mean - self.mean
        between = total * ours * theirs * gap**2
        skew = between * (ours - theirs) + 3 * (ours * other.squares - theirs * self.squares)
        return Moments(
            total,
            self.mean + theirs * gap,
            self.squares + other.squares + between,
            self.cubes + other.cubes + gap * skew,
        )

    @property
    def se(self) -> Floats:
        """The standard error of the mean."""
        return np.sqrt(self.squares / (self.count - 1) / self.count)

    @property
    def skewness(self) -> Floats:
        """The skewness of one observation; 0 for a constant."""
        scale = self.squares**1.5 / np.sqrt(self.count)
        return self.cubes / np.where(scale > 0, scale, np.inf)


def weighted_mean(observations: Floats, weights: Floats) -> Estimate[Floats]:
    """The mean along the first axis of independent observations. Only the weights' ratios matter."""
    shares, size = weights / weights.sum(), len(weights)
    # Centring on one observation makes the spread of a constant exactly zero.
    offsets = observations - observations[:1]
    shift = np.tensordot(shares, offsets, 1)
    variance = np.tensordot(shares**2, (offsets - shift) ** 2, 1) * size / (size - 1)
    return Estimate(observations[0] + shift, np.sqrt(variance))
