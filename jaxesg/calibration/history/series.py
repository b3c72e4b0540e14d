"""Checks of the series that the estimators take."""

import numpy as np

from jaxesg.errors import ParameterError
from jaxesg.numerics.checks import Floats, Matrix, Numbers, concrete, require

FEWEST_DATES = 24


def observation_times(times: Numbers) -> Floats:
    """Rising times in years, enough of them for standard errors to mean something."""
    years = concrete("times", times)
    if years.ndim != 1 or len(years) < FEWEST_DATES:
        raise ParameterError("times", f"must list at least {FEWEST_DATES} dates, not {years.size}")
    require("times", years, np.diff(years, prepend=-np.inf) > 0, "must rise")
    return years


def series(
    name: str,
    values: Numbers,
    times: Floats,
    *,
    above: float | None = None,
    low: float | None = None,
    high: float | None = None,
) -> Floats:
    """One finite value for each of `times`."""
    checked = concrete(name, values, above=above, low=low, high=high)
    if checked.shape != times.shape:
        raise ParameterError(name, f"must have {len(times)} values, one a date, not {checked.size}")
    return checked


def yield_table(yields: Matrix, times: Floats, maturities: Numbers) -> tuple[Floats, Floats]:
    """The yields, a row for each date with NaN for gaps, and their maturities."""
    terms = np.atleast_1d(concrete("maturities", maturities, above=0.0))
    table = np.asarray(yields, dtype=np.float64)
    if table.shape != (len(times), len(terms)):
        raise ParameterError("yields", f"must have {len(times)} rows and {len(terms)} columns")
    require("yields", table, ~(np.abs(table) > 1), "must be decimals, such as 0.02 for 2%")
    for term, seen in zip(terms, np.isfinite(table).sum(axis=0), strict=True):
        if seen < FEWEST_DATES // 2:
            raise ParameterError("maturities", f"cannot include {term:g}: it has only {seen} yields")
    return table, terms
