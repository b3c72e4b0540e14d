"""The result of validation, and the scores from which its verdict comes."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Moments
from jaxesg.validation.correlations import RealisedCorrelation
from jaxesg.validation.fans import Fan
from jaxesg.validation.history import HistoryComparison
from jaxesg.validation.volatilities import Volatility

YEARLY_RETURNS = "yearly returns"
_MOST_SKEW = 0.3


@dataclass(frozen=True)
class Check:
    """One Monte Carlo mean against its known value.

    `score` is the gap in standard errors, and `simulated` passes from `low` to `high`.
    """

    family: str
    name: str
    time: float
    simulated: float
    expected: float
    se: float
    score: float
    passed: bool
    low: float
    high: float


@dataclass(frozen=True)
class Drift:
    """The error in one asset's drift, a year, and the smallest that would fail 9 sets of 10."""

    family: str
    name: str
    drift: float
    drift_se: float
    detectable: float


@dataclass(frozen=True)
class Source:
    """What was tested, and against whose curve. The run's own scenarios have no `files`."""

    measure: str
    sampler: str
    curve: str = "run file"
    files: tuple[str, ...] = ()


@dataclass(frozen=True)
class Validation:
    """The tests of one scenario set. Only `checks` enter the verdict.

    Attributes:
        passed: whether every score is within `critical`.
        max_error: the largest relative error of any martingale at any date.
        max_error_adjusted: the same with the deflator rescaled at each date to today's curve. That
            passes the deflator's own test by construction, so the verdict never uses it.
        significance: about this share of correct sets fails.
        p_value: the share of correct sets whose largest score is beyond this set's.
        skipped: what could not be tested, and why.
    """

    passed: bool
    max_error: float
    max_error_adjusted: float
    significance: float
    critical: float
    p_value: float
    paths: int
    source: Source
    skipped: tuple[str, ...]
    checks: tuple[Check, ...] = field(repr=False)
    drifts: tuple[Drift, ...] = field(repr=False)
    fans: tuple[Fan, ...] = field(repr=False)
    correlations: tuple[RealisedCorrelation, ...] = field(repr=False)
    volatilities: tuple[Volatility, ...] = field(default=(), repr=False)
    history: tuple[HistoryComparison, ...] = field(default=(), repr=False)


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
    score: float, moments: Moments, expected: Floats, allowance: Floats, least_skew: Floats
) -> Floats:
    """The inverse of `scores`: the mean that would have this score."""
    skew = _skew(moments, np.array(score < 0), least_skew)
    root = np.cbrt(1 + skew * (score - skew / 6))
    statistic = 3 * (score - skew / 6) / (root**2 + root + 1)  # 3 (root - 1) / skew, safe at 0
    return np.asarray(expected + np.sign(score) * allowance + statistic * _unit(moments, expected))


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
