"""The candidate assets and what they pay (Zheng 2018, sections 7.2 and 8.4.2, and appendix A)."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from jaxesg.numerics.checks import Floats
from jaxesg.simulation.market import Market

# The plainest come first: of two assets that pay the same, the earlier is kept.
KINDS = ("zero-bond", "equity", "rolling-bond", "bond-index", "swap", "put", "swaption")
SWAP_STRIKES = (0.005, 0.01, 0.02, 0.03, 0.04)
MONEYNESS = (0.5, 0.75, 1.0, 1.25, 1.5)
_GRID_POINTS = 10
_CREDIT_SERIES = re.compile(r"credit_(.+)_(?:spread|survival|retained|tr|zcb)")
_INFLATION_SERIES = {"inflation_index", "real_short_rate", "real_zcb"}
# The kinds that join the pool if the book is exposed to a risk, and that risk.
FURTHER_KINDS = {"credit-bond": "spread", "credit-index": "spread", "inflation-bond": "inflation"}


@dataclass(frozen=True)
class Asset:
    """One unit of an asset whose last payment is at the end of `year`.

    | kind         | pays                                                                       |
    | cash         | the bank account, from 1                                                   |
    | zero-bond    | 1                                                                          |
    | equity       | the total return of `index`, from 1                                        |
    | rolling-bond | the total return of bonds of `term` years, exchanged for new ones yearly   |
    | bond-index   | the total return of the bond that then has `term` years left               |
    | swap         | every year, `strike` less the one-year rate that was set a year before     |
    | put          | what the price of `index` lacks of `strike`                                |
    | swaption     | the value, if positive, of a swap that receives `strike` for `term` years  |

    | further kind   | pays                                                                     |
    | credit-bond    | what defaults have left of 1 in the rating class `index`                 |
    | credit-index   | the total return of that class's pool of floating-rate bonds, from 1     |
    | inflation-bond | the price index, from 1                                                  |
    """

    kind: str
    year: int
    term: int = 0
    strike: float = 0.0
    index: str = ""

    def terms(self) -> dict[str, Any]:
        """The fields that its kind uses."""
        return {name: value for name, value in vars(self).items() if value and name != "kind"}

    @property
    def series(self) -> str:
        """The series of `Market.factors` that an asset of a further kind pays."""
        if self.kind == "inflation-bond":
            return "inflation_index"
        return f"credit_{self.index}_{'tr' if self.kind == 'credit-index' else 'retained'}"

    @property
    def curve(self) -> str:
        """The one of `Market.curves` that prices a bond of a further kind, per unit of `series`."""
        return "real_zcb" if self.kind == "inflation-bond" else f"credit_{self.index}_zcb"


@dataclass(frozen=True)
class Paths:
    """Markets by year from 0, and last by path. `bonds` has an axis between for the terms 1, 2, ...

    `shareholders` is what the liability pays them, by year from 1.
    """

    shareholders: Floats
    cash: Floats
    bonds: Floats
    prices: dict[str, Floats]
    total_returns: dict[str, Floats]
    factors: dict[str, Floats]

    @cached_property
    def annuities(self) -> Floats:
        """The price of 1 a year, by year and term."""
        return np.cumsum(self.bonds, axis=1)

    @cached_property
    def rolled(self) -> Floats:
        """The total return of bonds of constant term, by year from 1 and term."""
        aged = np.concatenate([np.ones_like(self.bonds[1:, :1]), self.bonds[1:, :-1]], axis=1)
        return np.cumprod(aged / self.bonds[:-1], axis=0, dtype=float)


def longest_term(years: int) -> int:
    """The longest bond or swap that underlies an asset, for a liability of so many years."""
    return min(max(years, 10), 30)


def candidates(years: int, bonds: Floats, spots: dict[str, float], kinds: Iterable[str]) -> list[Asset]:
    """The pool, given today's prices. `bonds` are those of the terms 0, 1, 2, ...

    Beyond ten years, dates and terms are thinned to ten, except for zero bonds and equity.
    """
    every_year, dates, terms = range(1, years + 1), _grid(years), _grid(longest_term(years))
    # Where rates are high, the paper's strikes move up by whole percents to keep them in the middle.
    rise = max(round(float((1 - bonds[10]) / bonds[1:11].sum()) - SWAP_STRIKES[2], 2), 0.0)
    strikes = [round(strike + rise, 4) for strike in SWAP_STRIKES]
    pool = [
        *(Asset("zero-bond", year) for year in every_year),
        *(Asset("equity", year, index=name) for name, year in product(spots, every_year)),
        *(Asset("rolling-bond", *row) for row in product(dates, terms)),
        *(Asset("bond-index", *row) for row in product(dates, terms)),
        *(Asset("swap", year, strike=strike) for year, strike in product(dates, strikes)),
        *(
            Asset("put", year, strike=share * spots[name], index=name)
            for name, year, share in product(spots, dates, MONEYNESS)
        ),
        *(Asset("swaption", *row) for row in product(dates, terms, strikes)),
    ]
    return [asset for asset in pool if asset.kind in kinds]


def further_candidates(years: int, today: Market, read: set[str]) -> list[Asset]:
    """Assets that follow each rating class, and inflation, if the book has `read` any of its series."""
    classes = sorted({found[1] for found in map(_CREDIT_SERIES.fullmatch, read) if found})
    kinds = list(product(("credit-bond", "credit-index"), classes))
    if read & _INFLATION_SERIES:
        kinds.append(("inflation-bond", ""))
    pool = (Asset(kind, year, index=name) for (kind, name), year in product(kinds, _grid(years)))
    # An economy of another kind may use some of these names without the rest.
    return [asset for asset in pool if asset.series in today.factors and asset.curve in today.curves]


def _grid(last: int) -> list[int]:
    return sorted({round(point) for point in np.linspace(1, last, _GRID_POINTS)})


def payments(asset: Asset, paths: Paths, today: Floats) -> Iterator[tuple[int, Floats]]:
    """Each year in which the asset pays, and the amounts. `today` has the bonds of terms 0, 1, ..."""
    year, term = asset.year, asset.term - 1
    match asset.kind:
        case "cash":
            yield year, paths.cash[year]
        case "zero-bond":
            yield year, np.ones_like(paths.cash[year])
        case "equity":
            yield year, paths.total_returns[asset.index][year]
        case "rolling-bond":
            yield year, paths.rolled[year - 1, term]
        case "bond-index":
            yield year, paths.bonds[year, term] / today[year + asset.term]
        case "swap":
            for reset in range(year):
                yield reset + 1, 1 + asset.strike - 1 / paths.bonds[reset, 0]
        case "put":
            yield year, np.maximum(asset.strike - paths.prices[asset.index][year], 0.0)
        case "swaption":
            leg = asset.strike * paths.annuities[year, term] + paths.bonds[year, term]
            yield year, np.maximum(leg - 1, 0.0)
        case _:
            yield year, paths.factors[asset.series][year]
