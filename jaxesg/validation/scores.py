"""Scores of Monte Carlo means, and how large the largest of many can be by chance."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, stdtr, stdtrit

from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Moments

_MOST_SKEW = 0.3
_BATCHES = 256
_FEWEST_DRAWS, _MOST_DRAWS = 5_000, 50_000
# The draws that should lie beyond the limit, for its level to be known to about a seventh.
_DRAWS_BEYOND = 50
_TESTS_AT_ONCE = 512
_FEWEST_SCRAMBLES = 3


def scores(
    moments: Moments, expected: Floats, allowance: Floats, least_skew: Floats | None = None
) -> Floats:
    """How many standard errors each mean lies beyond `allowance` of its expected value.

    Deflated prices and option payoffs are skewed, and a plain t-statistic then rejects too often on
    one side. Hall's (1992) transformation removes that. For a mean that is too low, the skewness of
    that mean is taken to be at least `least_skew`.
    """
    gap = moments.mean - expected
    excess = np.sign(gap) * np.maximum(np.abs(gap) - allowance, 0.0)
    statistic, skew = excess / _unit(moments, expected), _skew(moments, gap < 0, least_skew)
    corrected = statistic + skew * statistic**2 / 3 + skew**2 * statistic**3 / 27 + skew / 6
    return np.where(excess == 0, 0.0, corrected)


def mean_at_score(
    score: float,
    moments: Moments,
    expected: Floats,
    allowance: Floats,
    least_skew: Floats,
    scaled: NDArray[np.bool_],
) -> Floats:
    """The inverse of `scores`: the mean at which the sample would have this score.

    The sample is shifted to get there or, where `scaled`, multiplied. That is what a wrong drift does to
    a martingale, and it takes the standard error with it.
    """
    skew = _skew(moments, np.array(score < 0), least_skew)
    root = np.cbrt(1 + skew * (score - skew / 6))
    statistic = 3 * (score - skew / 6) / (root**2 + root + 1)  # 3 (root - 1) / skew, safe at 0
    edge, reach = expected + np.sign(score) * allowance, statistic * _unit(moments, expected)
    # No factor reaches the score if one path holds most of the mean.
    scaled = scaled & (moments.mean > np.maximum(reach, 0.0))
    return np.asarray(
        edge + reach * np.divide(edge, moments.mean - reach, np.ones_like(edge), where=scaled)
    )


def _unit(moments: Moments, expected: Floats) -> Floats:
    # A constant that misses its target scores as if its error were the rounding of the target.
    return np.maximum(moments.se, 1e-15 * np.abs(expected) + 1e-30)


def _skew(moments: Moments, too_low: NDArray[np.bool_], least: Floats | None) -> Floats:
    seen = np.asarray(moments.skewness / np.sqrt(moments.count))
    return seen if least is None else np.where(too_low & (least > 0), np.maximum(seen, least), seen)


def lognormal_skew(log_variance: Floats, paths: int) -> Floats:
    """The skewness of a mean of lognormal values, up to that at which Hall's band is widest.

    A mean is too low when it lacks its rare large values, and then its own skewness lacks them too.
    The variance of the logarithms does not depend on those.
    """
    excess = np.expm1(np.minimum(log_variance, 100.0))
    return np.minimum((excess + 3) * np.sqrt(excess / paths), _MOST_SKEW)


def critical_score(significance: float, tests: int, observations: int) -> float:
    """Sidak's limit: the chance that any of `tests` passes it is at most `significance`."""
    each = -np.expm1(np.log1p(-significance) / max(tests, 1))
    return float(-stdtrit(observations - 1, each / 2))


class MultiplierBootstrap:
    """The law of the largest of many correlated scores (Chernozhukov, Chetverikov and Kato 2013).

    The means of a correct set are jointly close to normal, with the covariance of its own observations.
    Sums of batches of those, each times an independent normal, have the same law, so no matrix of tests
    by tests is formed. Observations go to the batches in turn, so the size of a chunk changes nothing.
    """

    def __init__(self, first: Floats) -> None:
        self._origin = first.copy()  # sums of offsets from it lose few digits in float32
        self._sums = np.zeros((_BATCHES, len(first)), np.float32)
        self._count = 0

    def add(self, observations: Floats) -> None:
        """Take the next observations, a row each."""
        while len(observations):
            batch = self._count % _BATCHES
            taken, observations = np.split(observations, [_BATCHES - batch])
            self._sums[batch : batch + len(taken)] += taken - self._origin
            self._count += len(taken)

    def _batch_counts(self) -> NDArray[np.intp]:
        return (self._count + np.arange(_BATCHES)[::-1]) // _BATCHES

    def maxima(self, tests: NDArray[np.intp], draws: int) -> Floats:
        """Draws of the largest absolute score of the numbered tests, each a standard normal."""
        counts = self._batch_counts()
        multipliers = np.random.default_rng(0).standard_normal((draws, _BATCHES), np.float32)
        largest = np.zeros(draws)
        for first in range(0, len(tests), _TESTS_AT_ONCE):
            sums = self._sums[:, tests[first : first + _TESTS_AT_ONCE]].astype(float)
            sums -= np.outer(counts, sums.sum(axis=0) / self._count)
            loadings = sums / np.maximum(np.linalg.norm(sums, axis=0), 1e-300)
            scores = multipliers @ loadings.astype(np.float32)
            largest = np.maximum(largest, np.abs(scores, out=scores).max(axis=1))
        return largest

    def deviations(self, tests: NDArray[np.intp], scramble: int) -> Floats:
        """A row for each run of `scramble` observations: its error, at the size of the whole mean's.

        They are taken from the common mean, so a fault in the set does not enlarge them. Too few runs
        are cut in halves, whose errors are larger.
        """
        while scramble > 1 and self._count < _FEWEST_SCRAMBLES * scramble:
            scramble //= 2
        counts = self._batch_counts().reshape(-1, scramble).sum(axis=1)
        sums = self._sums[:, tests].reshape(len(counts), scramble, -1).sum(axis=1, dtype=float)
        sums -= np.outer(counts, sums.sum(axis=0) / self._count)
        full = 2 * counts > counts[0]
        return np.asarray(sums[full] / np.sqrt(counts * (self._count - counts))[full, None])

    def limit(
        self, tests: NDArray[np.intp], significance: float, worst: float, seen: Sequence[float] = ()
    ) -> tuple[float, float]:
        """The limit for the scores, and the chance that a correct set has one beyond `worst`.

        Sobol's standard errors are too large, and `seen` shows by how much: it holds the largest score
        of each row of `deviations`. The ratio of a largest score to their mean does not depend on that
        factor, so its law is taken from the draws. Sobol's errors have heavier tails than the
        draws, so that mean is taken to be as uncertain as one of them.
        """
        draws = max(math.ceil(_DRAWS_BEYOND / significance), _FEWEST_DRAWS)
        freedom = self._count - 1  # standard errors are estimated, so a score has Student's law
        if draws > _MOST_DRAWS or not len(tests):
            bound = 2 * max(len(tests), 1) * stdtr(freedom, -worst)
            return critical_score(significance, len(tests), self._count), min(float(bound), 1.0)
        laws = [maxima := -stdtrit(freedom, ndtr(-self.maxima(tests, draws)))]
        if len(seen) > 1 and min(seen) > 0:
            laws.append(maxima / np.roll(maxima, 1) * np.mean(seen))
        limit = min(float(np.quantile(law, 1 - significance)) for law in laws)
        return limit, min(float(np.mean(law >= worst)) for law in laws)
