"""Dividend yields: one number, or a term structure.

Like a zero rate, each yield is the continuously compounded average from today to its term. The yield
being paid is constant between terms, and beyond the last term the last average goes on.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.errors import ParameterError
from jaxesg.numerics.checks import Numbers, is_traced, parameter, require

LOWEST_YIELD, HIGHEST_YIELD = -0.2, 0.3


def checked_dividends(yields: Numbers, terms: Numbers | None) -> tuple[Array, Array | None]:
    """An index's `dividend_yield` and `dividend_terms`. A constant yield has no terms."""
    if terms is None:
        if parameter("dividend_yield", yields, shape=None).size > 1:
            raise ParameterError("dividend_terms", "must give the term in years of each dividend_yield")
        return parameter("dividend_yield", yields, low=LOWEST_YIELD, high=HIGHEST_YIELD), None
    years = parameter("dividend_terms", terms, shape=None, above=0.0, high=200.0).ravel()
    if not years.size:
        raise ParameterError("dividend_terms", "must not be empty")
    averages = parameter("dividend_yield", yields, shape=years.shape)
    if not is_traced(years, averages):
        require("dividend_terms", years, np.diff(np.asarray(years), prepend=0.0) > 0, "must increase")
        problem = f"must lie in [{LOWEST_YIELD:g}, {HIGHEST_YIELD:g}]"
        require("dividend_yield", averages, is_plausible(averages, years), problem)
    return averages, years


def is_plausible(yields: Numbers, terms: Numbers) -> NDArray[np.bool_]:
    """Whether each yield is in range. A year's dividends may all fall within a shorter term."""
    within_a_year = np.asarray(yields) * np.minimum(np.asarray(terms), 1.0)
    return (within_a_year >= LOWEST_YIELD) & (within_a_year <= HIGHEST_YIELD)


def integrated_yield(yields: Array, terms: Array | None, time: Array) -> Array:
    """The integral of the yield being paid, from today to `time`."""
    if terms is None:
        return yields * time
    inside = jnp.interp(time, jnp.pad(terms, (1, 0)), jnp.pad(yields * terms, (1, 0)))
    return jnp.where(time > terms[-1], yields[-1] * time, inside)
