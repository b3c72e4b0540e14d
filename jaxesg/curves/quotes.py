"""What the curves that are built from quotes have in common."""

from typing import Literal, TypeAlias, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.errors import ParameterError, require_choice
from jaxesg.numerics.checks import Floats, Numbers, concrete, count, is_traced, parameter, require

LONGEST_MATURITY = 150
MOST_PAYMENT_DATES = 5000
# Continuously compounded, so 172% a year. From here on, a rate is taken to be in percent by mistake.
HIGHEST_RATE = 1.0
_LARGEST_ADJUSTMENT = 0.03

Compounding: TypeAlias = Literal["annual", "continuous"]


def checked_maturities(maturities: Numbers, *, distinct: bool = True) -> Floats:
    """Times, in the order given."""
    ends = np.ravel(concrete("maturities", maturities, above=1e-4, high=LONGEST_MATURITY))
    if not ends.size:
        raise ParameterError("maturities", "must not be empty")
    if distinct:
        first = np.zeros(ends.size, dtype=bool)
        first[np.unique(np.round(ends, 6), return_index=True)[1]] = True
        require("maturities", ends, first, "must not repeat an earlier one")
    _require_few(ends)
    return ends


def checked_quotes(
    maturities: Numbers, rates: Numbers, *, distinct: bool = True
) -> tuple[Floats, Array]:
    """Times, and a rate for each."""
    ends = checked_maturities(maturities, distinct=distinct)
    return ends, parameter("rates", rates, shape=ends.shape, above=-1.0)


def checked_adjustment(va: Numbers | None) -> Array | None:
    """A volatility adjustment, or None if there is none or it is 0."""
    if va is None:
        return None
    size = parameter("va", va)
    if is_traced(va):
        return size
    given = concrete("va", va)
    problem = f"must be a decimal within {_LARGEST_ADJUSTMENT} of zero, as in 0.0034 for 34 bp"
    require("va", given, np.abs(given) <= _LARGEST_ADJUSTMENT, problem)
    return size if given else None


def with_whole_years(ends: Floats) -> Floats:
    """The times in rising order, with each whole year before the last that none of them is close to."""
    years = np.arange(1.0, ends.max())
    return np.union1d(ends, years[np.abs(years[:, None] - ends).min(axis=1) > 0.05])


def averaged_by_maturity(ends: Floats, rates: Floats) -> tuple[Floats, Floats, NDArray[np.intp]]:
    """The distinct times in rising order, the mean rate at each, and each quote's place among them."""
    _, first, places = np.unique(np.round(ends, 6), return_index=True, return_inverse=True)
    return ends[first], np.bincount(places, rates) / np.bincount(places), places


def periods_a_year(compounding: Compounding) -> int | None:
    """How often a year zero rates are compounded, or None for continuously."""
    return 1 if compounding == "annual" else None


def continuous_rates(rates: Array, compounding: Compounding) -> Array:
    """Zero rates, continuously compounded."""
    require_choice("compounding", compounding, get_args(Compounding))
    return jnp.log1p(rates) if compounding == "annual" else rates


def coupon_schedules(ends: Floats, frequency: int) -> tuple[list[Floats], Floats]:
    """Each bond's payment dates, and all of them together. An odd period comes first."""
    period = 1 / count("frequency", frequency, high=13)
    schedules = [np.round(np.arange(end, 1e-9, -period)[::-1], 9) for end in ends]
    dates = np.unique(np.concatenate(schedules))
    _require_few(dates)
    return schedules, dates


def par_cash_flows(ends: Floats, rates: Array, frequency: int) -> tuple[Floats, Array]:
    """All payment dates, and a row for each bond with what it pays at them."""
    schedules, dates = coupon_schedules(ends, frequency)
    accruals, principal = np.zeros((2, len(ends), len(dates)))
    for row, schedule in enumerate(schedules):
        columns = np.searchsorted(dates, schedule)
        accruals[row, columns] = np.diff(schedule, prepend=0.0)
        principal[row, columns[-1]] = 1.0
    return dates, rates[:, None] * accruals + principal


def _require_few(dates: Floats) -> None:
    if dates.size > MOST_PAYMENT_DATES:
        raise ParameterError(
            "maturities", f"give {dates.size:,} payment dates, over the limit of {MOST_PAYMENT_DATES:,}"
        )
