"""How large the largest of many correlated scores can be by chance: a multiplier bootstrap.

The means of a correct set are jointly close to normal, with the covariance of its own observations.
Sums of batches of those, each times an independent normal, have that same law (Chernozhukov,
Chetverikov and Kato 2013), and no matrix of tests by tests is ever formed.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, stdtr, stdtrit

from jaxesg.numerics.checks import Floats
from jaxesg.validation.verdict import critical_score

_BATCHES = 256
_FEWEST_DRAWS, _MOST_DRAWS = 5_000, 50_000
# The draws that should lie beyond the limit, for its level to be known to about a seventh.
_DRAWS_BEYOND = 50
_TESTS_AT_ONCE = 512


class BatchSums:
    """Observations dealt in turn to a fixed number of batches, so that chunks change nothing."""

    def __init__(self, first: Floats) -> None:
        self._origin = first.copy()  # offsets from it keep their digits in single precision
        self._sums = np.zeros((_BATCHES, len(first)), np.float32)
        self._count = 0

    def add(self, observations: Floats) -> None:
        """Take the next observations, a row each."""
        while len(observations):
            batch = self._count % _BATCHES
            taken, observations = np.split(observations, [_BATCHES - batch])
            self._sums[batch : batch + len(taken)] += taken - self._origin
            self._count += len(taken)

    def maxima(self, tests: NDArray[np.intp], draws: int) -> Floats:
        """Draws of the largest absolute score of the numbered tests, each a standard normal."""
        counts = (self._count + np.arange(_BATCHES)[::-1]) // _BATCHES
        multipliers = np.random.default_rng(0).standard_normal((draws, _BATCHES), np.float32)
        largest = np.zeros(draws)
        for first in range(0, len(tests), _TESTS_AT_ONCE):
            sums = self._sums[:, tests[first : first + _TESTS_AT_ONCE]].astype(float)
            sums -= np.outer(counts, sums.sum(axis=0) / self._count)
            loadings = sums / np.maximum(np.linalg.norm(sums, axis=0), 1e-300)
            scores = multipliers @ loadings.astype(np.float32)
            largest = np.maximum(largest, np.abs(scores, out=scores).max(axis=1))
        return largest

    def limit(self, tests: NDArray[np.intp], significance: float, worst: float) -> tuple[float, float]:
        """The limit for the scores, and the chance that a correct set has one beyond `worst`."""
        draws = max(math.ceil(_DRAWS_BEYOND / significance), _FEWEST_DRAWS)
        freedom = self._count - 1  # standard errors are estimated, so a score has Student's law
        if draws > _MOST_DRAWS or not len(tests):
            bound = 2 * max(len(tests), 1) * stdtr(freedom, -worst)
            return critical_score(significance, len(tests), self._count), min(float(bound), 1.0)
        maxima = -stdtrit(freedom, ndtr(-self.maxima(tests, draws)))
        return float(np.quantile(maxima, 1 - significance)), float(np.mean(maxima >= worst))
