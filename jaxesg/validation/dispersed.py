"""Which dates of a series are too dispersed for its mean to be tested, and what is tested instead."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jaxesg.numerics.checks import Floats
from jaxesg.risk.dispersion import is_reliable, log_variance, tail_variance
from jaxesg.risk.estimate import Moments
from jaxesg.validation.samples import Series
from jaxesg.validation.verdict import LOGARITHMS, Check

_SAMPLED_PATHS = 2_000
# How far the higher cumulants may move the mean of the logarithms, as a share of it.
_UNKNOWN_SHAPE = 0.25


class LogMoments:
    """The moments of the logarithms on the first paths, indexed by series and date."""

    def __init__(self) -> None:
        self._moments: Moments | None = None
        self._positive = np.ones((), bool)

    def add(self, series: Sequence[Series]) -> None:
        """Take the next paths."""
        room = _SAMPLED_PATHS - (self._moments.count if self._moments else 0)
        if room <= 0:
            return
        values = np.stack([one.values[:room] for one in series], axis=1)
        positive = values > 0
        # A ruined asset or an unknown price adds nothing to the upper tail. A deflator of 0 underflowed.
        underflowed = (values <= 0) & np.array([[one.family == "deflator"] for one in series])
        new = Moments.of(np.log(np.where(positive, values, np.where(underflowed, 1e-300, 1.0))))
        self._moments = self._moments + new if self._moments else new
        self._positive = self._positive & positive.all(axis=0)

    @property
    def _logs(self) -> Moments:
        assert self._moments is not None
        return self._moments

    @property
    def tail_variance(self) -> Floats:
        """That of a lognormal law with as heavy an upper tail."""
        return tail_variance(self._logs)

    def reliable(self, paths: int) -> NDArray[np.bool_]:
        """Where a mean of so many paths can be tested: up to the first date at which it cannot."""
        return np.logical_and.accumulate(is_reliable(self._logs, self.tail_variance, paths), axis=1)

    def checks(
        self, names: Sequence[str], times: Sequence[float], wanted: NDArray[np.bool_], critical: float
    ) -> list[Check]:
        """Coarse tests of the mean logarithm, for the `wanted` series and dates.

        A lognormal martingale's is minus half its variance. A skewed one's lies between that and minus
        half its `tail_variance`.
        """
        logs, variance = self._logs, log_variance(self._logs)
        most = -np.minimum(variance, self.tail_variance) / 2 * (1 - _UNKNOWN_SHAPE)
        least = -np.maximum(variance, self.tail_variance) / 2 * (1 + _UNKNOWN_SHAPE)
        # The mean's error and the variance's, with each path counted as half of an antithetic pair.
        se = np.sqrt((variance + 2 * least**2) / (logs.count / 2))
        checks = []
        for at in zip(*np.nonzero(wanted & self._positive & (se > 0)), strict=True):
            mean, low, high, error = (float(x[at]) for x in (logs.mean, least, most, se))
            score = (mean - min(max(mean, low), high)) / error
            about = LOGARITHMS, names[at[0]], times[at[1]], mean, (low + high) / 2, error
            band = low - critical * error, high + critical * error
            checks.append(Check(*about, score, abs(score) <= critical, *band))
        return checks
