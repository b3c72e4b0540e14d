"""The mean and the tails of a sample, with standard errors from influence functions.

Each statistic errs, to first order, by the mean of one term a path. Averaging those terms over each
group of dependent paths gives independent observations, and so a standard error under any sampler.
"""

import math
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.special import ndtri

from jaxesg.errors import ParameterError
from jaxesg.numerics.checks import Floats, Numbers, concrete, count
from jaxesg.risk.estimate import Estimate, Moments
from jaxesg.risk.quantile import quantile_rank

FEWEST_IN_A_TAIL = 10
Figure = TypeVar("Figure")


@dataclass(frozen=True)
class Statistic:
    """A figure, and each independent observation's influence on it, up to a constant.

    Differences and ratios of statistics from the same noise keep a valid standard error.
    """

    value: float
    influence: Floats

    def __sub__(self, other: "Statistic") -> "Statistic":
        return Statistic(self.value - other.value, self.influence - other.influence)

    def __truediv__(self, other: "Statistic") -> "Statistic":
        ratio = self.value / other.value
        return Statistic(ratio, (self.influence - ratio * other.influence) / other.value)

    @property
    def estimate(self) -> Estimate[float]:
        """The figure with its standard error."""
        return Estimate(self.value, float(Moments.of(self.influence).se))


class TailMeasures(NamedTuple, Generic[Figure]):
    """The mean and both tails of an outcome of which more is better.

    Attributes:
        value_at_risk: the mean less the lower tail's quantile.
        conditional_value_at_risk: the mean less the average of the lower tail.
        upside: the upper tail's quantile.
        expected_upside: the average of the upper tail.
    """

    mean: Figure
    value_at_risk: Figure
    conditional_value_at_risk: Figure
    upside: Figure
    expected_upside: Figure


def require_tails(paths: int, level: float, paths_per_draw: int) -> None:
    """Refuse a level, or a sample too small to give standard errors at it."""
    concrete("level", level, low=0.5, high=0.99999)
    count("paths_per_draw", paths_per_draw, high=2**62)
    draws = math.ceil(round(FEWEST_IN_A_TAIL / (1 - level) / paths_per_draw, 6))
    if paths < (least := max(draws, 2) * paths_per_draw):
        raise ParameterError(
            "paths", f"must be at least {least:,} to measure the tails at a level of {level:g}"
        )


def tail_statistics(
    sample: Numbers, level: float = 0.95, paths_per_draw: int = 1
) -> TailMeasures[Statistic]:
    """Each tail holds 1 - `level` of the sample. Neighbouring paths make one independent draw."""
    values = np.ravel(concrete("sample", sample))
    require_tails(len(values), level, paths_per_draw)
    values = values[: len(values) // paths_per_draw * paths_per_draw]
    ordered, share = np.sort(values), 1 - level

    def by_draw(terms: Floats) -> Floats:
        return terms.reshape(-1, paths_per_draw).mean(axis=1)

    def average(terms: Floats) -> Statistic:
        draws = by_draw(terms)
        return Statistic(float(Moments.of(draws).mean), draws)

    def quantile(probability: float) -> Statistic:
        value = float(ordered[quantile_rank(len(ordered), probability) - 1])
        slope = _quantile_slope(ordered, probability)
        return Statistic(value, by_draw(np.where(values > value, slope, 0.0)))

    mean, low, high = average(values), quantile(share), quantile(level)
    # Rockafellar and Uryasev's form of a tail's average, on which the quantile's error has no effect.
    worst = average(low.value - np.maximum(low.value - values, 0.0) / share)
    best = average(high.value + np.maximum(values - high.value, 0.0) / share)
    return TailMeasures(mean, mean - low, mean - worst, high, best)


def tail_measures(
    sample: Numbers, level: float = 0.95, paths_per_draw: int = 1
) -> TailMeasures[Estimate[float]]:
    """The same figures, each with its standard error."""
    return TailMeasures(*(one.estimate for one in tail_statistics(sample, level, paths_per_draw)))


def _quantile_slope(ordered: Floats, probability: float) -> float:
    """One over the density at a quantile, from a difference of quantiles at Bofinger's bandwidth."""
    size, score = len(ordered), ndtri(probability)
    density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    width = (4.5 * density**4 / (2 * score**2 + 1) ** 2 / size) ** 0.2
    width = min(width, probability / 2, (1 - probability) / 2)
    below, above = (quantile_rank(size, probability + side * width) - 1 for side in (-1, 1))
    return float((ordered[above] - ordered[below]) * size / (above - below))
