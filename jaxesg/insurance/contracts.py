"""Model points: the contracts in force, in groups of identical ones."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jaxesg.errors import JaxesgWarning, ParameterError, suggestion
from jaxesg.insurance.mortality import OLDEST_AGE
from jaxesg.numerics.checks import Floats, Numbers, concrete, names, require, same_length, with_gaps

PRODUCTS = ("endowment", "term", "annuity", "unit-linked")


@dataclass(frozen=True, init=False, eq=False)
class ModelPoints:
    """Groups of identical contracts. Amounts are those of one contract.

    Each argument has one value for each group, or a single one for all.

    Attributes:
        entry_age: the age when the contract was written.
        term: its length in years. For an annuity it is the deferment from entry, 0 if immediate.
        elapsed: whole years since it was written. But for an annuity, they are fewer than `term`.
        count: the contracts in force today.
        sum_assured: paid at the end of the year of death, or at maturity. It is the yearly amount of an
            annuity, and the least payment of a unit-linked policy.
        guaranteed_rate: the technical rate for premiums and reserves, guaranteed each year: 0.02
            is 2%.
        bonus_reserve: bonuses already credited to an endowment or an annuity.
        product: `endowment`, `term`, `annuity` or `unit-linked`.
        premium: the yearly gross premium, 0 if the contract is paid up. NaN stands for the default: the
            net premium, or none for a unit-linked policy.
        premium_term: the years from entry in which premiums are due, 1 for a single premium. NaN stands
            for the default, which is `term`.
        mortality: the name of its mortality table, or "" for the default one.
        fund_value: the fund of a unit-linked policy today.
        fee: the share of that fund which the company takes at each year's end: 0.01 is 1%.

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
    product: NDArray[np.str_]
    premium: Floats
    premium_term: Floats
    mortality: NDArray[np.str_]
    fund_value: Floats
    fee: Floats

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
        product: str | Sequence[str] = "endowment",
        premium: Numbers | None = None,
        premium_term: Numbers | None = None,
        mortality: str | Sequence[str] | None = None,
        fund_value: Numbers = 0.0,
        fee: Numbers = 0.0,
    ) -> None:
        products = names("product", product)
        for position in np.flatnonzero(~np.isin(products, PRODUCTS))[:1].tolist():
            word = products.flat[position]
            problem = f"cannot be '{word}': {suggestion(word, PRODUCTS)}"
            raise ParameterError("product", problem, position if products.ndim else None)
        shortest = 0 if "annuity" in products else 1
        columns = {
            "entry_age": concrete("entry_age", entry_age, low=0, high=OLDEST_AGE, whole=True),
            "term": concrete("term", term, low=shortest, high=OLDEST_AGE, whole=True),
            "elapsed": concrete("elapsed", elapsed, low=0, whole=True),
            "count": concrete("count", count, low=0.0),
            "sum_assured": concrete("sum_assured", sum_assured, low=0.0),
            "guaranteed_rate": concrete("guaranteed_rate", guaranteed_rate, low=-0.05, high=0.15),
            "bonus_reserve": concrete("bonus_reserve", bonus_reserve, low=0.0),
            "product": products,
            "premium": with_gaps("premium", premium, low=0.0),
            "premium_term": with_gaps("premium_term", premium_term, low=0.0, whole=True),
            "mortality": names("mortality", "" if mortality is None else mortality),
            "fund_value": concrete("fund_value", fund_value, low=0.0),
            "fee": concrete("fee", fee, low=0.0, high=0.1),
        }
        for name, column in same_length(columns).items():
            object.__setattr__(self, name, column)
        self._check_products()

    def _check_products(self) -> None:
        annuity, linked = self.product == "annuity", self.product == "unit-linked"
        require("term", self.term, annuity | (self.term > 0), "must be at least 1 but for an annuity")
        in_force = annuity | (self.elapsed < self.term)
        require("elapsed", self.elapsed, in_force, "must be less than the term")
        living = self.entry_age + self.elapsed <= OLDEST_AGE
        require(
            "elapsed", self.elapsed, living | ~annuity, f"must not lead past the age of {OLDEST_AGE}"
        )
        within = ~(self.premium_term > self.term)
        require("premium_term", self.premium_term, within, "must not exceed the term")
        never_due = (self.term == 0) | (self.premium_term == 0)
        problem = "must be 0 or left out where none is ever due, as on an immediate annuity"
        require("premium", self.premium, ~(never_due & (self.premium > 0)), problem)
        sharing = annuity | (self.product == "endowment")
        problem = "must be 0 for a product that does not share in profit"
        require("bonus_reserve", self.bonus_reserve, sharing | (self.bonus_reserve == 0), problem)
        for name, column in (("fund_value", self.fund_value), ("fee", self.fee)):
            require(name, column, linked | (column == 0), "must be 0 but for a unit-linked policy")
        funded = ~linked | (self.fund_value > 0) | (self.premium > 0)
        problem = "must be positive for a unit-linked policy that has no premium"
        require("fund_value", self.fund_value, funded, problem)
        for position in np.flatnonzero(linked & (self.guaranteed_rate != 0))[:1]:
            warnings.warn(
                f"Model point {position + 1} is unit-linked, so its guaranteed_rate has no effect: "
                "its only guarantee is sum_assured.",
                JaxesgWarning,
                stacklevel=3,
            )
