"""The contracts' premiums, benefits, reserves and lives by year, none of which depend on the market.

For endowments with net premiums, the formulas are Zheng's (2018) (5.13) to (5.18).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxesg.insurance.contracts import ModelPoints
from jaxesg.insurance.mortality import (
    OLDEST_AGE,
    Experience,
    MortalityTable,
    ShortTableError,
    Tables,
    rates_at,
    scaled,
)
from jaxesg.numerics.checks import Floats

Integers = NDArray[np.int_]

# The share of annuitants who may outlive their table, and so be paid no more.
_MOST_OUTLIVING = 0.001


class LapseChange(NamedTuple):
    """A stress of the lapse rates of each model point, or of each group of them.

    Attributes:
        factor: what multiplies them.
        limit: the most by which they fall.
        segment: a number for each point. Only those with the same one may be pooled.
    """

    factor: Any
    limit: Any
    segment: Any = None

    def applied(self, rates: Any) -> Any:
        """The stressed rates, from a NumPy or a JAX array."""
        return (self.factor * rates).clip(rates - self.limit, 1.0)


class Schedule(NamedTuple):
    """The future of one product's model points. Amounts are those of one contract.

    The first four have an entry for each point. The others have a row for each year from today as well,
    and their amounts are zero once a contract has ended.

    Attributes:
        count: the contracts in force today.
        guarantee: their guaranteed rate.
        bonus_reserve: the bonuses credited so far.
        surrenderable: 1 where it can be surrendered today.
        deaths: the expected probability of dying in the year.
        ending: 1 from the contract's last year on.
        lapsing: 1 where it can be surrendered at the year's end.
        premium: the gross premium, due at the year's start.
        valuation_premium: the part of it that the reserve counts on.
        on_death: paid at the year's end for a death.
        on_survival: paid then to a survivor.
        opening_reserve: the reserve before the premium.
        closing_reserve: that at the year's end, after its payment.
        lapse_change: any stress of the lapse rates.
    """

    count: Floats  # type: ignore[assignment]
    guarantee: Floats
    bonus_reserve: Floats
    surrenderable: Floats
    deaths: Floats
    ending: Floats
    lapsing: Floats
    premium: Floats
    valuation_premium: Floats
    on_death: Floats
    on_survival: Floats
    opening_reserve: Floats
    closing_reserve: Floats
    lapse_change: LapseChange | None = None

    @property
    def staying(self) -> Floats:
        """The share of a year's contracts that neither die nor end in it."""
        return (1 - self.deaths) * (1 - self.ending)

    @property
    def benefits(self) -> Floats:
        """The expected payment at a year's end, for a contract in force at its start."""
        return self.deaths * self.on_death + (1 - self.deaths) * self.on_survival

    @property
    def reserves(self) -> Floats:
        """The reserve today, and then at each year's end."""
        return np.vstack([self.opening_reserve[:1], self.closing_reserve])

    def lives(self, lapse_rates: Floats | float = 0.0) -> Floats:
        """The contracts in force at each year's start."""
        return self.count * at_year_start(self.staying * (1 - self.lapsing * lapse_rates))


def at_year_start(growth: Floats) -> Floats:
    """What 1 today has become at each year's start, if it is multiplied by `growth` in each year."""
    return np.vstack([np.ones_like(growth[:1]), np.cumprod(growth[:-1], axis=0)])


def schedule(
    points: ModelPoints, product: str, mortality: Tables, experience: Experience | None = None
) -> Schedule:
    """The schedule of the model points of one product."""
    rows = np.flatnonzero(points.product == product)
    term, elapsed = points.term[rows], points.elapsed[rows].astype(int)
    lifelong, linked = product == "annuity", product == "unit-linked"
    ages = points.entry_age[rows].astype(int) + np.arange(OLDEST_AGE + 1 if lifelong else term.max())[
        :, None
    ].astype(int)
    pricing = rates_at(mortality, points.mortality[rows], ages, rows)
    length = _years_of_life(pricing, elapsed, term) if lifelong else term.astype(int)
    ages, pricing = ages[: length.max()], pricing[: length.max()]
    duration = np.arange(len(ages))[:, None]
    running, future = duration < length, (duration >= elapsed) & (duration < length)

    gross = np.nan_to_num(points.premium[rows]) if linked else points.premium[rows]
    due = duration < np.where(np.isnan(points.premium_term[rows]), term, points.premium_term[rows])
    # Only a net premium that is still to be paid needs the ages that are past.
    priced_from_entry = (due & future).any(axis=0) & (gross != 0) & (not linked)
    _require_rates("mortality", pricing, future | (running & priced_from_entry), ages, rows)
    expected = _expected_deaths(pricing, experience or Experience(), points, ages, rows)
    _require_rates("experience", expected, future, ages, rows)
    if lifelong:
        _require_alive(mortality, points, rows)
        _require_few_outlive(np.where(future, expected, 0.0), ages[0] + length - 1, rows)

    assured = points.sum_assured[rows] * running
    paid_on_survival = duration >= term if lifelong else (duration == term - 1) & (product != "term")
    on_death, on_survival = assured * (not lifelong), assured * paid_on_survival
    rates, guarantee = np.nan_to_num(pricing), points.guaranteed_rate[rows]
    benefits = _present_values(rates * on_death + (1 - rates) * on_survival, rates, guarantee)
    premiums = _present_values(due * (1 + guarantee), rates, guarantee)
    net = benefits[0] / np.where(premiums[0] > 0, premiums[0], np.inf)
    valuation = np.fmin(gross, net) * (not linked)
    reserve = (benefits - valuation * premiums) * (not linked)
    if product == "term":
        reserve = np.maximum(reserve, 0.0)

    ahead = elapsed + np.arange((length - elapsed).max())[:, None]

    def from_today(table: NDArray[np.generic]) -> Floats:
        found = np.take_along_axis(table, np.minimum(ahead, len(table) - 1), axis=0)
        return np.where(ahead < length, found, 0.0).astype(float)

    return Schedule(
        count=points.count[rows],
        guarantee=guarantee,
        bonus_reserve=points.bonus_reserve[rows],
        surrenderable=(elapsed < term).astype(float),
        deaths=from_today(expected),
        ending=(ahead >= length - 1).astype(float),
        lapsing=(ahead < term - 1).astype(float),
        premium=from_today(due * np.where(np.isnan(gross), net, gross)),
        valuation_premium=from_today(due * valuation),
        on_death=from_today(on_death),
        on_survival=from_today(on_survival),
        opening_reserve=from_today(reserve[:-1]),
        closing_reserve=from_today(reserve[1:]),
    )


def _years_of_life(rates: Floats, elapsed: Integers, deferment: Floats) -> Integers:
    """The years from entry to the end of the table. Today and the first payment lie within them."""
    years = np.arange(1, len(rates) + 1)[:, None]
    closed = np.where((rates == 1) & (years > elapsed), years, len(rates)).min(axis=0)
    known = np.where(np.isnan(rates), 0, years).max(axis=0)
    return np.asarray(np.maximum(np.minimum(closed, known), np.maximum(elapsed, deferment) + 1), int)


def _expected_deaths(
    pricing: Floats, experience: Experience, points: ModelPoints, ages: Integers, rows: Integers
) -> Floats:
    rates = pricing
    if (tables := experience.tables) is not None:
        names = np.full(len(rows), "") if isinstance(tables, MortalityTable) else points.mortality[rows]
        rates = rates_at(tables, names, ages, rows)
    years = np.arange(len(ages))[:, None] - points.elapsed[rows]
    return scaled(rates, experience.factor * (1 - experience.improvement) ** years)


def _present_values(payments: Floats, deaths: Floats, rate: Floats) -> Floats:
    """At each duration, the value of the expected payments at the ends of the years after it."""
    # Backwards, which never divides by a survival probability.
    values = np.zeros((len(payments) + 1, len(rate)))
    for k in reversed(range(len(payments))):
        values[k] = (payments[k] + (1 - deaths[k]) * values[k + 1]) / (1 + rate)
    return values


def _require_rates(
    name: str, rates: Floats, needed: NDArray[np.bool_], ages: Integers, rows: Integers
) -> None:
    for point, duration in np.argwhere((needed & np.isnan(rates)).T)[:1]:
        first, last = ages[needed[:, point], point][[0, -1]]
        table = "best-estimate mortality" if name == "experience" else name
        raise ShortTableError(
            name,
            f"the {table} table has no rate for age {ages[duration, point]}, but model point "
            f"{rows[point] + 1} needs ages {first} to {last}",
            int(rows[point]),
        )


def _require_alive(mortality: Tables, points: ModelPoints, rows: Integers) -> None:
    ages = (points.entry_age + points.elapsed)[rows].astype(int)
    last_year = rates_at(mortality, points.mortality[rows], np.maximum(ages - 1, 0)[None], rows)[0]
    for point in np.flatnonzero((last_year == 1) & (ages > 0))[:1]:
        raise ShortTableError(
            "mortality",
            f"the annuitants of model point {rows[point] + 1} are {ages[point]}, but the mortality "
            f"table has nobody outlive age {ages[point] - 1}: correct the age, or extend the table",
            int(rows[point]),
        )


def _require_few_outlive(deaths: Floats, last_ages: Integers, rows: Integers) -> None:
    outliving = np.prod(1 - deaths, axis=0)
    for point in np.flatnonzero(outliving > _MOST_OUTLIVING)[:1]:
        raise ShortTableError(
            "mortality",
            f"the mortality table ends at age {last_ages[point]}, which {outliving[point]:.1%} of the "
            f"annuitants of model point {rows[point] + 1} outlive: extend it, or end it with a 1",
            int(rows[point]),
        )
