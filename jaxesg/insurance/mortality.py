"""Mortality: tables by age, and the best estimate that departs from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from jaxesg.errors import ParameterError, suggestion
from jaxesg.numerics.checks import Floats, Numbers, concrete, require

# Some published tables run to 140 or 150, far past any life.
OLDEST_AGE = 200


@dataclass(frozen=True, init=False, eq=False)
class MortalityTable:
    """The probability of dying within a year, by age.

    Args:
        age: whole ages from 0 to 200, in any order. They must cover every age that a contract reaches.
        qx: the probability for each age: 0.004 is 4 per thousand. If that of the oldest age is 1, it
            holds for all later ages too.

    Examples:
        >>> MortalityTable(age=[50, 51, 52], qx=[0.0040, 0.0044, 0.0048])
    """

    by_age: Floats

    def __init__(self, age: Numbers, qx: Numbers) -> None:
        ages = np.ravel(concrete("age", age, low=0, high=OLDEST_AGE, whole=True)).astype(int)
        rates = np.ravel(concrete("qx", qx, low=0.0, high=1.0))
        if ages.size != rates.size or not ages.size:
            raise ParameterError("qx", "must have one value for each age, and at least one")
        first = np.isin(np.arange(ages.size), np.unique(ages, return_index=True)[1])
        require("age", ages, first, "must not repeat an earlier one")
        by_age = np.full(2 * OLDEST_AGE + 1, np.nan)
        if rates[ages.argmax()] == 1:
            by_age[ages.max() :] = 1.0  # a closed table covers every later age
        by_age[ages] = rates
        object.__setattr__(self, "by_age", by_age)


Tables: TypeAlias = MortalityTable | Mapping[str, MortalityTable]


@dataclass(frozen=True, init=False, eq=False)
class Experience:
    """The best estimate of mortality, where it is not the pricing table's.

    Attributes:
        factor: the multiple of the table's rates that is expected: 0.8 is a fifth fewer deaths.
        improvement: the yearly fall in those rates after the first year: 0.01 is 1%.
        tables: one table for all contracts, or one for each name that the model points use. By default
            the pricing tables.

    Examples:
        >>> Experience(factor=0.8, improvement=0.01)
    """

    factor: float
    improvement: float
    tables: Tables | None

    def __init__(
        self, *, factor: float = 1.0, improvement: float = 0.0, tables: Tables | None = None
    ) -> None:
        object.__setattr__(self, "factor", concrete("factor", factor, low=0.0, high=10.0).item())
        yearly = concrete("improvement", improvement, low=-0.1, high=0.1).item()
        object.__setattr__(self, "improvement", yearly)
        object.__setattr__(self, "tables", tables)


class ShortTableError(ParameterError):
    """A mortality table lacks an age that the model point at `position` reaches."""

    def __str__(self) -> str:
        return self.problem


def scaled(rates: Floats, factor: Floats | float) -> Floats:
    """Probabilities of death times a factor. A rate of 1 closes a table, and stays."""
    return np.where(rates == 1, 1.0, np.minimum(factor * rates, 1.0))


def rates_at(
    tables: Tables, names: NDArray[np.str_], ages: NDArray[np.int_], rows: NDArray[np.int_]
) -> Floats:
    """The rates at `ages`, which has a column for each model point. They are NaN where a table has none.

    `names` gives each point's table, and `rows` its position among all the points.
    """
    by_name = {"": tables} if isinstance(tables, MortalityTable) else tables
    rates = np.empty(ages.shape)
    for name in dict.fromkeys(names.tolist()):
        own = names == name
        if name not in by_name:
            problem = f"cannot be '{name}'" if name else "must name a table"
            advice = suggestion(name, filter(None, by_name))
            raise ParameterError("mortality", f"{problem}: {advice}", int(rows[own][0]))
        rates[:, own] = by_name[name].by_age[np.minimum(ages[:, own], 2 * OLDEST_AGE)]
    return rates
