"""From sample moments to a verdict that allows for the number of tests made."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Moments

MARTINGALE_FAMILIES = ("deflator", "bonds", "bond indices", "indices")


@dataclass(frozen=True)
class Check:
    """One Monte Carlo mean against its known value. `score` is the gap in standard errors."""

    family: str
    name: str
    time: float
    simulated: float
    expected: float
    se: float
    score: float
    passed: bool


@dataclass(frozen=True)
class Validation:
    """The tests of one scenario set.

    Attributes:
        passed: whether every score is within `critical`.
        max_error: the largest relative error of any martingale test.
        max_error_adjusted: the same with the deflator rescaled at each date to today's curve. That
            passes the deflator's own test by construction, so the verdict never uses it.
        significance: at most this share of correct sets fails.
        skipped: what could not be tested, and why.
    """

    passed: bool
    max_error: float
    max_error_adjusted: float
    significance: float
    critical: float
    paths: int
    skipped: tuple[str, ...]
    checks: tuple[Check, ...] = field(repr=False)


def scores(moments: Moments, expected: Floats, allowance: Floats) -> Floats:
    """How many standard errors each mean lies beyond `allowance` of its expected value.

    Deflated prices and option payoffs are skewed, and a plain t-statistic then rejects too often on
    one side. Hall's (1992) transformation removes that.
    """
    gap = moments.mean - expected
    excess = np.sign(gap) * np.maximum(np.abs(gap) - allowance, 0.0)
    # A constant that misses its target scores as if its error were the rounding of the target.
    statistic = excess / np.maximum(moments.se, 1e-15 * np.abs(expected) + 1e-30)
    skew = moments.skewness / np.sqrt(moments.count)
    corrected = statistic + skew * statistic**2 / 3 + skew**2 * statistic**3 / 27 + skew / 6
    return np.where(excess == 0, 0.0, corrected)


def critical_score(significance: float, tests: int, observations: int) -> float:
    """Sidak's limit: the chance that any of `tests` passes it is at most `significance`."""
    each = -np.expm1(np.log1p(-significance) / max(tests, 1))
    return float(-stdtrit(observations - 1, each / 2))
