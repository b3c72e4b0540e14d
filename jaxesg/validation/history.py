"""Simulated one-year changes beside historical ones."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jaxesg.numerics.checks import Floats
from jaxesg.validation.fans import PERCENTILES

_BINS = 30
_YEAR = np.timedelta64(365, "D")
_SLACK = np.timedelta64(7, "D")


@dataclass(frozen=True)
class Distribution:
    """`values` has one entry for each percentile, and `probabilities` one for each bin."""

    mean: float
    sd: float
    values: list[float]
    probabilities: list[float]


@dataclass(frozen=True)
class HistoryComparison:
    """One series. Historical changes overlap, so they are worth about `years` independent ones."""

    name: str
    unit: str
    start: str
    end: str
    years: float
    percentiles: tuple[float, ...]
    edges: list[float]
    historical: Distribution
    simulated: Distribution


def yearly_changes(dates: NDArray[np.datetime64], levels: Floats) -> Floats:
    """The change from each date to the one a year later, where both levels are known."""
    years = (dates - dates[0]) / _YEAR
    later = np.rint(np.interp(years + 1, years, np.arange(len(dates)))).astype(int)  # the nearest date
    changes = (levels[later] - levels)[np.abs(dates[later] - dates - _YEAR) <= _SLACK]
    return np.asarray(changes[np.isfinite(changes)])


def compare_with_history(
    name: str, unit: str, dates: NDArray[np.datetime64], historical: Floats, simulated: Floats
) -> HistoryComparison:
    """The two distributions of one-year changes, on the same bins."""
    edges = np.histogram_bin_edges(np.concatenate([historical, simulated]), _BINS)

    def distribution(changes: Floats) -> Distribution:
        values, counts = np.percentile(changes, PERCENTILES), np.histogram(changes, edges)[0]
        mean, sd = float(changes.mean()), float(changes.std(ddof=1))
        return Distribution(mean, sd, values.tolist(), (counts / len(changes)).tolist())

    span = str(dates[0]), str(dates[-1]), float((dates[-1] - dates[0]) / _YEAR)
    both = distribution(historical), distribution(simulated)
    return HistoryComparison(name, unit, *span, PERCENTILES, edges.tolist(), *both)
