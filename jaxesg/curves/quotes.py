"""What the curves that are built from quotes have in common."""

from typing import Literal, TypeAlias, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.errors import ParameterError, require_choice
from jaxesg.numerics.checks import Floats, Numbers, concrete, count, parameter, require

LONGEST_MATURITY = 150
MOST_PAYMENT_DATES = 5000

Compounding: TypeAlias = Literal["annual", "continuous"]


def checked_maturities(maturities: Numbers) -> Floats:
    """Distinct times, in the order given."""
    ends = np.ravel(concrete("maturities", maturities, above=1e-4, high=LONGEST_MATURITY))
    if not ends.size:
        raise ParameterError("maturities", "must not be empty")
    first = np.zeros(ends.size, dtype=bool)
    first[np.unique(np.round(ends, 6), return_index=True)[1]] = True
    require("maturities", ends, first, "must not repeat an earlier one")
    _require_few(ends)
    return ends


def checked_quotes(maturities: Numbers, rates: Numbers) -> tuple[Floats, Array]:
    """Distinct times, and a rate for each."""
    ends = checked_maturities(maturities)
    return ends, parameter("rates", rates, shape=ends.shape, above=-1.0)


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


def _require_few(dates: Floats) -> None:
    if dates.size > MOST_PAYMENT_DATES:
        raise ParameterError(
            "maturities", f"give {dates.size:,} payment dates, over the limit of {MOST_PAYMENT_DATES:,}"
        )
