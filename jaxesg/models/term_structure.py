"""Rates that are given as one number, or as the average up to each of several terms.

Dividend yields, spreads and inflation rates are such. The rate being paid is constant between terms,
and beyond the last term the last average goes on.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.errors import ParameterError
from jaxesg.numerics.checks import Numbers, is_traced, parameter, require

LOWEST_YIELD, HIGHEST_YIELD = -0.2, 0.3


def checked_by_term(
    name: str, rates: Numbers, terms: Numbers | None, bounds: tuple[float, float], key: str = "terms"
) -> tuple[Array, Array | None]:
    """The rates and their terms, as `integrated_yield` takes them. `key` is the name of the terms."""
    low, high = bounds
    if terms is None:
        if parameter(name, rates, shape=None).size > 1:
            raise ParameterError(key, f"must give the term in years of each value of {name}")
        return parameter(name, rates, low=low, high=high), None
    years = parameter(key, terms, shape=None, above=0.0, high=200.0).ravel()
    if not years.size:
        raise ParameterError(key, "must not be empty")
    if not is_traced(terms):
        require(key, terms, np.diff(np.ravel(terms), prepend=0.0) > 0, "must increase")
    return parameter(name, rates, shape=years.shape, low=low, high=high), years


def checked_dividends(yields: Numbers, terms: Numbers | None) -> tuple[Array, Array | None]:
    """An index's `dividend_yield` and `dividend_terms`."""
    bounds = (LOWEST_YIELD, HIGHEST_YIELD) if terms is None else (-np.inf, np.inf)
    averages, years = checked_by_term("dividend_yield", yields, terms, bounds, "dividend_terms")
    if years is not None and not is_traced(years, averages):
        problem = f"must lie in [{LOWEST_YIELD:g}, {HIGHEST_YIELD:g}]"
        require("dividend_yield", averages, is_plausible(averages, years), problem)
    return averages, years


def is_plausible(yields: Numbers, terms: Numbers) -> NDArray[np.bool_]:
    """Whether each dividend yield is in range. A year's dividends may all fall within a shorter term."""
    within_a_year = np.asarray(yields) * np.minimum(np.asarray(terms), 1.0)
    return (within_a_year >= LOWEST_YIELD) & (within_a_year <= HIGHEST_YIELD)


def integrated_yield(yields: Array, terms: Array | None, time: Array) -> Array:
    """The integral of the yield being paid, from today to `time`."""
    if terms is None:
        return yields * time
    inside = jnp.interp(time, jnp.pad(terms, (1, 0)), jnp.pad(yields * terms, (1, 0)))
    return jnp.where(time > terms[-1], yields[-1] * time, inside)
