"""The time that passes between the dates of a history. Markets hardly move while they are shut."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from jaxesg.numerics.checks import Floats

Dates: TypeAlias = NDArray[np.datetime64]

DAYS_A_YEAR = 365.25
# A market's trading days are read from so many weeks on either side, since markets do change them.
_WEEKS_AROUND = 13
# Fewer trading days a week, or fewer dates on the commonest, mean that a series is not daily there.
_FEWEST_DAYS, _FEWEST_DATES = 3, 4


def years(dates: Dates) -> Floats:
    """Times in years. Every week is equally long, and its time passes on the market's trading days.

    A holiday counts as a trading day whose price is missing.
    """
    if np.is_busday(dates).all():
        return np.busday_count(dates[0], dates) / (DAYS_A_YEAR * 5 / 7)
    # Day 0 was a Thursday, and weeks start on Mondays.
    days = dates.astype("datetime64[D]").astype(int) + 3
    days -= days[0] // 7 * 7
    seen = np.zeros((days[-1] // 7 + 1, 7), bool)
    seen.flat[days] = True
    trading = seen | _usual_days(seen)
    elapsed = np.cumsum(7 * trading / trading.sum(axis=1, keepdims=True))[days]
    return np.asarray(elapsed - elapsed[0]) / DAYS_A_YEAR


def _usual_days(seen: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """For each week, the weekdays that mostly have a price around then; all, if prices are not daily."""
    padded = np.pad(seen, ((_WEEKS_AROUND, _WEEKS_AROUND), (0, 0)))
    counts = np.lib.stride_tricks.sliding_window_view(padded, 2 * _WEEKS_AROUND + 1, axis=0).sum(axis=2)
    most = counts.max(axis=1, keepdims=True)
    usual = 2 * counts > most
    daily = (usual.sum(axis=1, keepdims=True) >= _FEWEST_DAYS) & (most >= _FEWEST_DATES)
    return np.asarray(usual | ~daily)
