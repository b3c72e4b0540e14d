"""Risk measures on a sample of losses (Zheng 2018, chapter 3).

A distortion g raises the probability S(x) of a loss above x. On the ordered sample its measure is

    x_1 + sum_j (x_{j+1} - x_j) g(S(x_j))

and the influence of x_i on it is, up to a constant, the same sum over j < i with g' in place of g.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import betainc, expit, ndtr, ndtri

from jaxesg.errors import JaxesgWarning, ParameterError
from jaxesg.numerics.checks import Floats, Numbers, concrete
from jaxesg.risk.estimate import Estimate, weighted_mean
from jaxesg.risk.quantile import Distribution, bootstrap_error

OfProbabilities: TypeAlias = Callable[[Floats], Floats]

_ROUNDING = 1e-9


@dataclass(frozen=True)
class _Sample:
    """Losses in rising order, with positive probabilities that sum to 1.

    `is_law` says that the weights were given as probabilities or as counts. A loss may then stand for
    many outcomes, so that a few losses can reach any level.
    """

    losses: Floats
    weights: Floats
    is_law: bool

    @staticmethod
    def of(losses: Numbers, weights: Numbers | None) -> "_Sample":
        values = concrete("losses", losses)
        if values.ndim != 1 or values.size < 2:
            raise ParameterError("losses", "must be a list of at least 2 values")
        given = np.ones_like(values) if weights is None else concrete("weights", weights, low=0.0)
        if given.shape != values.shape:
            raise ParameterError("weights", f"must have {values.size:,} values, one for each loss")
        order = np.argsort(values)
        order = order[given[order] > 0]
        if order.size < 2:
            raise ParameterError("weights", "must be positive for at least 2 losses")
        scaled = given[order] / given.max()
        are_counts = given.max() > 1 and np.all(given == np.round(given))
        is_law = are_counts or math.isclose(given.sum(), 1, rel_tol=1e-6)
        return _Sample(values[order], scaled / scaled.sum(), bool(is_law))

    @property
    def survival(self) -> Floats:
        """The probability of each loss and those after it, and then 0."""
        from_the_top = np.cumsum(self.weights[::-1])
        return np.append(from_the_top[::-1] / from_the_top[-1], 0.0)

    def distorted(self, distortion: OfProbabilities) -> Estimate[float]:
        survival, gaps = self.survival, np.diff(self.losses)
        heights = _on_probabilities("distortion", distortion, survival[::-1])[::-1]
        if max(abs(heights[0] - 1), abs(heights[-1])) > _ROUNDING:
            raise ParameterError("distortion", "must be 0 at 0, and 1 at 1")
        # Secants serve any function, kinks included. Tiny weights would leave them only rounding.
        high, low = survival[:-2], np.minimum(survival[2:], (1 - 1e-6) * survival[1:-1])
        slopes = (heights[:-2] - distortion(low)) / np.maximum(high - low, 1e-300)
        influence = np.append(0.0, np.cumsum(gaps * slopes))
        return self.estimate(self.losses[0] + gaps @ heights[1:-1], influence)

    def estimate(self, value: float, influence: Floats) -> Estimate[float]:
        return Estimate(float(value), float(weighted_mean(influence, self.weights).se))

    def quantile(self, level: float) -> Estimate[float]:
        law = Distribution(self.losses, self.weights)
        return self.estimate(law.quantile(level), law.sparsity(level) * self.beyond(level))

    def tail_mean(self, level: float) -> Estimate[float]:
        return self.distorted(lambda tail: np.minimum(tail / (1 - level), 1))

    def smoothed_quantile(self, level: float) -> Estimate[float]:
        if any(self.edges(level)):  # one side has no losses to smooth with
            return self.quantile(level)
        size = self.size_at(level) + 1
        return self.distorted(lambda tail: betainc(size * (1 - level), size * level, tail))

    def edges(self, level: float) -> tuple[bool, bool]:
        """Whether the quantile at `level` lies within the least loss, and within the greatest."""
        return self.weights[0] > level + _ROUNDING, self.weights[-1] > 1 - level + _ROUNDING

    def at_level(
        self, measure: Callable[["_Sample", float], Estimate[float]], level: float
    ) -> Estimate[float]:
        """A measure that rests on the quantile at `level`, which the sample must reach."""
        least, greatest = self.edges(level)
        unreached = greatest if level >= 0.5 else least
        if unreached and not self.is_law:
            raise ParameterError(
                "losses",
                f"are too few to reach a level of {level:g}; if they are a whole distribution and not "
                "a sample, give their probabilities as weights that sum to 1",
            )
        if unreached and np.ptp(self.weights) == 0:
            problem = f"{len(self.losses):,} equally likely losses do not reach a level of {level:g}"
            warnings.warn(f"{problem}: if they are a sample, the tail is understated", JaxesgWarning, 4)
        found = measure(self, level)
        if not (least or greatest):
            return found
        # At an edge no small change of the weights moves the quantile, so influences show no error.
        size = round(1 / float(self.weights @ self.weights))
        resampled = bootstrap_error(self.losses, 1 - self.survival, size, level)
        # Resampling cannot pass the last loss, whose error is about its distance from the one before.
        gap = np.diff(self.losses)[-1 if level >= 0.5 else 0] if unreached else 0.0
        return Estimate(found.value, max(found.se, resampled, float(gap)))

    def beyond(self, level: float) -> Floats:
        """1 for the losses in the tail at `level`, and 0 for the others. Ties count by their order."""
        first = max(int(np.argmax(self.survival[1:] < 1 - level)), 1)
        return (np.arange(len(self.losses)) >= first).astype(float)

    def size_at(self, level: float) -> float:
        """The number of equally likely losses that would place the quantile at `level` as well."""
        beyond = self.beyond(level)
        share = self.weights @ beyond
        return float(share * (1 - share) / np.sum((self.weights * (beyond - share)) ** 2))


@dataclass(frozen=True)
class RiskMeasure:
    """A function from losses to a figure with its standard error. Build it with a method below.

    Examples:
        >>> RiskMeasure.tail_value_at_risk(0.99)(capital.losses, capital.weights)
    """

    _evaluate: Callable[[_Sample], Estimate[float]]

    def __call__(self, losses: Numbers, weights: Numbers | None = None) -> Estimate[float]:
        """Measure a sample, or a discrete distribution.

        Args:
            losses: independent losses, of which more is worse.
            weights: their probabilities, of which only the ratios matter. By default they are equal.
                Weights that sum to 1, or are counts, may describe a discrete distribution. The standard
                error always takes each loss as one draw, so ignore it if the distribution is exact.
        """
        return self._evaluate(_Sample.of(losses, weights))

    @staticmethod
    def value_at_risk(level: float) -> "RiskMeasure":
        """The least loss that is exceeded with a probability of at most 1 - `level`.

        Args:
            level: the confidence, between 0 and 1, such as 0.995.
        """
        _require_level(level)
        return RiskMeasure(lambda sample: sample.at_level(_Sample.quantile, level))

    @staticmethod
    def harrell_davis(level: float) -> "RiskMeasure":
        """A smoother estimate of the value at risk, from the losses on both sides of it.

        Args:
            level: the confidence, between 0 and 1, such as 0.995.
        """
        _require_level(level)
        return RiskMeasure(lambda sample: sample.at_level(_Sample.smoothed_quantile, level))

    @staticmethod
    def tail_value_at_risk(level: float) -> "RiskMeasure":
        """The mean of the worst 1 - `level` of the losses.

        Args:
            level: the confidence, between 0 and 1, such as 0.995.
        """
        _require_level(level)
        return RiskMeasure(lambda sample: sample.at_level(_Sample.tail_mean, level))

    @staticmethod
    def standard_deviation(multiple: float) -> "RiskMeasure":
        """The mean plus `multiple` standard deviations.

        Args:
            multiple: how many, at least 0.
        """
        concrete("multiple", multiple, low=0.0)

        def evaluate(sample: _Sample) -> Estimate[float]:
            mean = float(weighted_mean(sample.losses, sample.weights).value)
            gaps = sample.losses - mean
            deviation = math.sqrt(sample.weights @ gaps**2)
            spread = gaps**2 / (2 * deviation) if deviation else 0.0
            return sample.estimate(mean + multiple * deviation, gaps + multiple * spread)

        return RiskMeasure(evaluate)

    @staticmethod
    def distortion(function: OfProbabilities) -> "RiskMeasure":
        """The measure of any g that takes arrays and rises from g(0) = 0 to g(1) = 1.

        Args:
            function: g, which raises the probability s that a loss is exceeded.
        """
        return RiskMeasure(lambda sample: sample.distorted(function))

    @staticmethod
    def wang(level: float) -> "RiskMeasure":
        """g(s) = Phi(Phi^-1(s) + Phi^-1(`level`)). For normal losses it is the value at risk.

        Args:
            level: the confidence, between 0 and 1, such as 0.995.
        """
        _require_level(level)
        return RiskMeasure.distortion(lambda tail: ndtr(ndtri(tail) + ndtri(level)))

    @staticmethod
    def proportional_hazard(gamma: float) -> "RiskMeasure":
        """g(s) = s^(1 / `gamma`), which is coherent from `gamma` = 1.

        Args:
            gamma: the aversion to risk, above 0. At 1 the measure is the mean.
        """
        concrete("gamma", gamma, above=0.0)
        return RiskMeasure.distortion(lambda tail: tail ** (1 / gamma))

    @staticmethod
    def beta(a: float, b: float) -> "RiskMeasure":
        """g is the beta distribution function, which is coherent for `a` <= 1 <= `b`.

        Args:
            a: the first shape parameter, above 0. A smaller one weighs the far tail more.
            b: the second, above 0. With both at 1 the measure is the mean.
        """
        concrete("a", a, above=0.0)
        concrete("b", b, above=0.0)
        return RiskMeasure.distortion(lambda tail: betainc(a, b, tail))

    @staticmethod
    def exponential(aversion: float) -> "RiskMeasure":
        """g(s) = (1 - exp(-h s)) / (1 - exp(-h)), where h is `aversion`.

        Args:
            aversion: above 0. About the worst 1 / `aversion` of the losses count most.
        """
        concrete("aversion", aversion, above=0.0)
        return RiskMeasure.distortion(lambda tail: np.expm1(-aversion * tail) / np.expm1(-aversion))

    @staticmethod
    def spectral(spectrum: OfProbabilities) -> "RiskMeasure":
        """The quantiles, weighted by a function of their level that never falls and integrates to 1.

        Args:
            spectrum: from an array of levels between 0 and 1 to the weight of each.
        """
        # Cells shrink towards both ends, where a spectrum may be steep or unbounded.
        tails = np.concatenate([[0.0], expit(np.linspace(-30, 30, 2**18)), [1.0]])
        levels = 1 - (tails[1:] + tails[:-1]) / 2
        heights = _on_probabilities("spectrum", spectrum, levels[::-1])[::-1]
        areas = np.append(0.0, np.cumsum(heights * np.diff(tails)))
        if abs(areas[-1] - 1) > 1e-3:
            raise ParameterError("spectrum", f"must integrate to 1, but gives {areas[-1]:g}")
        return RiskMeasure.distortion(lambda tail: np.interp(tail, tails, areas / areas[-1]))


def _require_level(level: float) -> None:
    if not 0 < concrete("level", level) < 1:
        raise ParameterError("level", f"must lie between 0 and 1, but is {level:g}")


def _on_probabilities(name: str, function: OfProbabilities, rising: Floats) -> Floats:
    """The values of a user's function, which must not be negative or fall."""
    values = np.broadcast_to(concrete(name, function(rising)), rising.shape)
    if np.any(np.diff(values, prepend=0.0) < -_ROUNDING * np.maximum(values, 1.0)):
        raise ParameterError(name, "must not be negative, and must not fall")
    return values
