"""Policyholders who surrender their contracts."""

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.errors import ParameterError
from jaxesg.insurance.schedule import Schedule
from jaxesg.models.base import Vector
from jaxesg.numerics.checks import Floats, Numbers, count, is_traced, parameter, require


@final
class Lapses(eqx.Module):
    """The share of contracts surrendered at each year's end, after deaths and maturities.

    It is `rate` + `sensitivity` x (market yield - credited rate), kept within [`floor`, `cap`].

    Args:
        rate: one rate, or one for each year from today, of which the last continues: 0.03 is 3%.
        sensitivity: at 2, a market yield 1% above the credited rate adds 2% to the lapse rate.
        yield_term: the term of that yield, an annually compounded zero rate at the year's end.
        floor: the lowest lapse rate, whatever the market does.
        cap: the highest lapse rate.
        surrender_value: the share of its reserve and bonuses that a surrendered contract is paid.
    """

    rate: Array
    sensitivity: Array
    floor: Array
    cap: Array
    surrender_value: Array
    # None where the lapses do not depend on the market.
    yield_term: int | None = eqx.field(static=True)

    def __init__(
        self,
        rate: Vector = 0.0,
        *,
        sensitivity: Numbers = 0.0,
        yield_term: int = 10,
        floor: Numbers = 0.0,
        cap: Numbers = 1.0,
        surrender_value: Numbers = 1.0,
    ) -> None:
        self.rate = parameter("rate", rate, shape=None, low=0.0, high=1.0)
        if self.rate.ndim > 1 or not self.rate.size:
            raise ParameterError("rate", "must be a number, or a list with one for each year")
        self.sensitivity = parameter("sensitivity", sensitivity, low=0.0)
        self.floor = parameter("floor", floor, low=0.0, high=1.0)
        self.cap = parameter("cap", cap, low=0.0, high=1.0)
        self.surrender_value = parameter("surrender_value", surrender_value, low=0.0, high=1.0)
        term = count("yield_term", yield_term, high=100)
        self.yield_term = term if is_traced(self.sensitivity) or self.sensitivity.item() > 0 else None
        if not is_traced(self.rate, self.floor, self.cap):
            rates, low, high = np.asarray(self.rate), self.floor.item(), self.cap.item()
            require("cap", high, high >= low, f"must be at least the floor of {low:g}")
            within = (rates >= low) & (rates <= high)
            require(
                "rate", rates, within, f"must lie between the floor and the cap, [{low:g}, {high:g}]"
            )

    def share(self, year: Array, credited_rate: Array, market_yield: Array | None) -> Array:
        """The share that lapses at the end of `year`, by guarantee and path.

        Args:
            year: the year of the projection, from 1.
            credited_rate: the guarantee and bonus of that year, by guarantee and path.
            market_yield: the zero rate of `yield_term` by path, or None if the lapses ignore it.
        """
        rates = jnp.ravel(self.rate)
        rate = rates[jnp.minimum(year, len(rates)) - 1]
        if market_yield is None:
            return rate
        gap = market_yield[None] - credited_rate
        return jnp.clip(rate + self.sensitivity * gap, self.floor, self.cap)


def lapses_on_a_path(
    lapses: Lapses | None, future: Schedule, shortfall: Floats | None = None
) -> tuple[Floats, float]:
    """The lapse rates by year and model point, under any stress, and the surrender value.

    `shortfall` is the market yield less the credited rate, for contracts that have one.
    """
    years = len(future.deaths)
    if lapses is None:
        return np.zeros((years, 1)), 1.0
    if is_traced(lapses.rate, lapses.surrender_value):
        raise ParameterError(
            "lapses", "of term and unit-linked policies cannot be traced: take differences instead"
        )
    own = jax.device_get(lapses)
    rates = np.ravel(own.rate)[np.minimum(np.arange(years), own.rate.size - 1), None]
    if shortfall is not None:
        rates = np.clip(rates + own.sensitivity * shortfall, own.floor, own.cap)
    stressed = rates if future.lapse_change is None else future.lapse_change.applied(rates)
    return stressed, float(own.surrender_value)
