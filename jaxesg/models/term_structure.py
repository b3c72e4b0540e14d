"""Rates that are given as one number, or as the average up to each of several terms."""

import numpy as np
from jax import Array

from jaxesg.errors import ParameterError
from jaxesg.numerics.checks import Numbers, is_traced, parameter, require


def checked_by_term(
    name: str, rates: Numbers, terms: Numbers | None, *, low: float, high: float
) -> tuple[Array, Array | None]:
    """The rates and their terms, as `integrated_yield` takes them. One flat rate has no terms."""
    if terms is None:
        if parameter(name, rates, shape=None).size > 1:
            raise ParameterError("terms", f"must give the term in years of each value of {name}")
        return parameter(name, rates, low=low, high=high), None
    shape = (np.size(terms),)
    if not shape[0]:
        raise ParameterError("terms", "must not be empty")
    years = parameter("terms", terms, shape=shape, above=0.0, high=200.0)
    if not is_traced(terms):
        require("terms", terms, np.diff(np.ravel(terms), prepend=0.0) > 0, "must increase")
    return parameter(name, rates, shape=shape, low=low, high=high), years
