"""Endowment contracts: premiums, reserves and lives, none of which depend on the market.

The formulas are Zheng's (2018) (5.13) to (5.18). The pricing and the expected mortality are the same.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxesg.errors import InputError, ParameterError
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


@dataclass(frozen=True, init=False, eq=False)
class ModelPoints:
    """Groups of identical endowments with level annual premiums.

    Each argument has one value for each group, or a single one for all.

    Attributes:
        entry_age: the age when the contract was written.
        term: its length in years.
        elapsed: whole years since it was written, fewer than `term`.
        count: the contracts in force today.
        sum_assured: paid at the end of the year of death, or at maturity.
        guaranteed_rate: the technical rate for premiums and reserves, guaranteed each year: 0.02
            is 2%.
        bonus_reserve: bonuses already credited to each contract.

    Examples:
        >>> ModelPoints(entry_age=50, term=[5, 10], count=100, sum_assured=20, guaranteed_rate=0.01)
    """

    entry_age: Floats
    term: Floats
    elapsed: Floats
    count: Floats
    sum_assured: Floats
    guaranteed_rate: Floats
    bonus_reserve: Floats

    def __init__(
        self,
        *,
        entry_age: Numbers,
        term: Numbers,
        count: Numbers,
        sum_assured: Numbers,
        guaranteed_rate: Numbers,
        elapsed: Numbers = 0,
        bonus_reserve: Numbers = 0.0,
    ) -> None:
        columns = {
            "entry_age": concrete("entry_age", entry_age, low=0, high=OLDEST_AGE, whole=True),
            "term": concrete("term", term, low=1, high=OLDEST_AGE, whole=True),
            "elapsed": concrete("elapsed", elapsed, low=0, whole=True),
            "count": concrete("count", count, low=0.0),
            "sum_assured": concrete("sum_assured", sum_assured, low=0.0),
            "guaranteed_rate": concrete("guaranteed_rate", guaranteed_rate, low=-0.05, high=0.15),
            "bonus_reserve": concrete("bonus_reserve", bonus_reserve, low=0.0),
        }
        size = max(column.size for column in columns.values())
        for name, column in columns.items():
            if column.size not in (1, size) or not column.size:
                raise ParameterError(name, f"must have 1 or {size} values, not {column.size}")
            object.__setattr__(self, name, np.broadcast_to(np.ravel(column), size))
        require("elapsed", self.elapsed, self.elapsed < self.term, "must be less than the term")


class ShortTableError(InputError):
    """The mortality table lacks an age that a contract reaches."""


class RunOff(NamedTuple):
    """The future of each model point, indexed by projection year and point.

    Attributes:
        lives: the contracts in force at the year's start.
        exits: those that are paid out at its end, by death or maturity.
        premium: the premium of one contract, due at the year's start.
        opening_reserve: the actuarial reserve of one contract before that premium.
        closing_reserve: the same at the year's end.
    """

    lives: Floats
    exits: Floats
    premium: Floats
    opening_reserve: Floats
    closing_reserve: Floats


def run_off(points: ModelPoints, mortality: MortalityTable) -> RunOff:
    """Project the contracts' guaranteed part to the last maturity."""
    durations = np.arange(int(points.term.max()))[:, None]
    in_term = durations < points.term
    ages = points.entry_age.astype(int) + durations
    missing = np.argwhere((in_term & np.isnan(mortality.by_age[ages])).T)
    if missing.size:
        point, duration = missing[0]
        raise ShortTableError(
            f"the mortality table has no rate for age {ages[duration, point]}, but model point "
            f"{point + 1} needs ages {ages[0, point]} to {ages[0, point] + points.term[point] - 1:g}"
        )
    deaths = np.where(in_term, mortality.by_age[ages], 0.0)
    leaving = np.where(durations >= points.term - 1, 1.0, deaths)

    # Backwards from maturity, which never divides by a survival probability.
    assurance, annuity = np.zeros((2, len(durations) + 1, len(points.term)))
    discount = 1 / (1 + points.guaranteed_rate)
    for k in reversed(range(len(durations))):
        staying = discount * (1 - leaving[k])
        assurance[k] = in_term[k] * (discount * leaving[k] + staying * assurance[k + 1])
        annuity[k] = in_term[k] * (1 + staying * annuity[k + 1])
    premium = points.sum_assured * assurance[0] / annuity[0]
    reserve = points.sum_assured * assurance - premium * annuity

    years = np.arange(int((points.term - points.elapsed).max()))[:, None]
    duration = np.minimum(points.elapsed.astype(int) + years, len(durations) - 1)
    leaving = np.take_along_axis(leaving, duration, axis=0)
    survivors = points.count * np.cumprod(1 - leaving, axis=0)
    lives = np.vstack([points.count, survivors[:-1]])
    return RunOff(
        lives=lives,
        exits=lives * leaving,
        premium=np.broadcast_to(premium, lives.shape),
        opening_reserve=np.take_along_axis(reserve, duration, axis=0),
        closing_reserve=np.take_along_axis(reserve, duration + 1, axis=0),
    )
