"""The result of validation."""

from dataclasses import dataclass, field

from jaxesg.numerics.checks import concrete
from jaxesg.validation.correlations import RealisedCorrelation
from jaxesg.validation.fans import Fan
from jaxesg.validation.history import HistoryComparison
from jaxesg.validation.plausibility import Excursion
from jaxesg.validation.volatilities import Volatility

YEARLY_RETURNS = "yearly returns"
# These stand in for a martingale at the dates where its own mean is too dispersed to test.
PERIOD_RETURNS, LOGARITHMS = "period returns", "logarithms"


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
class Untested:
    """The dates at which a series is too dispersed to test, and its largest relative error at them."""

    family: str
    name: str
    times: list[float]
    max_error: float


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
    """The tests of one scenario set. Only `checks` enter `passed`.

    Attributes:
        passed: whether every score is within `critical`. A score is a gap in standard errors. It says
            nothing of the dates in `untested`.
        max_error: the largest relative error of any martingale at any date that was tested.
        max_error_adjusted: the same with the deflator rescaled at each date to today's curve. That
            passes the deflator's own test by construction, so the verdict never uses it.
        significance: about this share of correct sets fails.
        critical: the largest absolute score that passes.
        p_value: the share of correct sets whose largest score is beyond this set's.
        paths: the number of scenarios tested.
        source: the set's measure and sampler, whose curve it was tested against, and its files.
        skipped: what could not be tested, and why.
        checks: each test: a Monte Carlo mean, its known value, and the band in which it passes.
        drifts: for each asset, the error in its yearly drift, and the smallest that would be caught.
        fans: percentiles of the main series by date.
        correlations: those that the series realise over the first period, beside the model's.
        volatilities: the implied volatilities of the market, the formula and the scenarios.
        history: simulated one-year changes beside historical ones.
        untested: for each series, any dates at which it is too dispersed to test.
        auxiliary: the instruments that were repriced on further paths of the same model, because the
            set lacks their expiries or their bonds. They test the model's steps, and not the set.
        within_tolerance: whether every error is within the limits' `tolerance`.
        plausible: whether the distributions keep within the other limits.
        excursions: for each series and limit that any path passes, the share of such paths by date.
        warnings: a sentence on each thing that is beyond the limits.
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
    untested: tuple[Untested, ...] = field(default=(), repr=False)
    auxiliary: tuple[str, ...] = field(default=(), repr=False)
    within_tolerance: bool = True
    plausible: bool = True
    excursions: tuple[Excursion, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = ()


def require_significance(significance: float) -> None:
    """Refuse a false-alarm rate outside (0, 0.5]."""
    concrete("significance", significance, above=0.0, high=0.5)
