"""The balance sheet by product and by asset class, with the cash flows and accounts by year."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxesg.insurance.bond_adjustment import BondAdjustment, bond_adjustment
from jaxesg.insurance.liability import AbstractLiability, CashFlows
from jaxesg.insurance.valuation import (
    SHORTER_STEPS,
    Valuation,
    balance_columns,
    balance_sheet,
    forward_path,
    map_projections,
)
from jaxesg.insurance.yearly_figures import PresentValues, path_figures, products_of, simulated_figures
from jaxesg.numerics.checks import Floats, require_finite
from jaxesg.risk.estimate import Estimate, Moments
from jaxesg.simulation.chunks import Progress, observations
from jaxesg.simulation.engine import Plan
from jaxesg.simulation.kernels import Kernel
from jaxesg.simulation.market import AbstractEconomy, Market
from jaxesg.simulation.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

UNIT_LINKED_FUNDS = "unit-linked funds"
_PRODUCT_VALUES = (
    "best_estimate",
    "guaranteed",
    "future_bonuses",
    "premiums",
    "benefits",
    "expenses",
    "guarantee_costs",
)
_NOT_AMOUNTS = ("deflator", "book_return", "policies")

_simulated_chunk = Kernel(simulated_figures, split=("draws", "wanted"), summed=(False, True))


@dataclass(frozen=True)
class ProductValue:
    """One product's part of the balance sheet.

    Attributes:
        best_estimate: `benefits` + `expenses` - `premiums`.
        guaranteed: the best estimate less future bonuses.
        future_bonuses: the discretionary benefits: bonuses credited after today, with their interest.
        premiums: the value of the premiums.
        benefits: the value of all payments to policyholders, with bonuses and guarantee costs.
        expenses: the value of the expenses.
        guarantee_costs: the value of what the company adds to unit-linked funds to meet guarantees.
        funds: the unit-linked funds today.
        reserves: the book reserves and bonus accounts today.
    """

    best_estimate: Estimate[float]
    guaranteed: Estimate[float]
    future_bonuses: Estimate[float]
    premiums: Estimate[float]
    benefits: Estimate[float]
    expenses: Estimate[float]
    guarantee_costs: Estimate[float]
    funds: float
    reserves: float


@dataclass(frozen=True)
class AssetClass:
    """What is held of one class today. `unrealised_gains` is the market less the book value."""

    market_value: float
    book_value: float
    unrealised_gains: float


@dataclass(frozen=True)
class YearlyFigure:
    """A cash flow or an account, by year from 1.

    Attributes:
        mean: its mean over the scenarios.
        deflated: the mean of it times the deflator at its date. None if it is no amount of money.
        certainty_equivalent: the figure on the path where every asset earns the forward rate.
        certainty_equivalent_deflated: the same, discounted to today, or None.
    """

    mean: Estimate[Floats]
    deflated: Estimate[Floats] | None
    certainty_equivalent: Floats
    certainty_equivalent_deflated: Floats | None


@dataclass(frozen=True, kw_only=True)
class DetailedValuation(Valuation):
    """A `Valuation` by product, by asset class and by year, all from the same paths.

    Attributes:
        assets: the market value of the assets today.
        own_funds: the value of all payments to and from shareholders.
        best_estimate: the value of benefits and expenses less premiums.
        future_bonuses: the part of the best estimate that is not yet guaranteed.
        certainty_equivalent: own funds on the one path where every asset earns the forward rate.
        tvog: the time value of options and guarantees: `certainty_equivalent` less own funds.
        leakage: own funds + best estimate - assets, which is zero but for sampling error.
        leakage_passed: whether it is within that error, by a t-test at the level of 0.1%.
        embedded_value: own funds, split as in a market-consistent embedded value.
        paths: the paths that were used.
        warnings: reasons not to trust the result, such as a failed leakage test.
        guaranteed: the best estimate less future bonuses.
        products: by name, the estimates `best_estimate`, `guaranteed`, `future_bonuses`, `premiums`,
            `benefits`, `expenses` and `guarantee_costs`, and today's `funds` and `reserves`.
        asset_classes: by name, the `market_value`, `book_value` and `unrealised_gains` today.
        bond_adjustment: how bonds were adjusted to their given market values, if any has one. Its
            `lines` are the columns of a table with every bond's `factor`.
        by_year: each cash flow and account by name, such as `shareholders` or `annuity.benefits`.
            `to_frame` gives them as one table.
        notes: for a stored scenario set, what had to be derived from it.
    """

    guaranteed: Estimate[float]
    products: dict[str, ProductValue] = field(hash=False)
    asset_classes: dict[str, AssetClass] = field(hash=False)
    bond_adjustment: BondAdjustment | None
    by_year: dict[str, YearlyFigure] = field(compare=False, repr=False)
    notes: tuple[str, ...] = ()

    def to_frame(self) -> "pd.DataFrame":
        """The table of `cash-flows.csv`: a row for each basis and year, and a column for each figure.

        Examples:
            >>> valuation.to_frame().loc["deflated", "shareholders"].sum()  # own funds
        """
        import pandas as pd  # slow to load, and the command line never needs it

        return pd.DataFrame(yearly_table(self)).set_index(["basis", "year"])


def yearly_table(valuation: DetailedValuation) -> dict[str, NDArray[Any]]:
    """The columns `basis` and `year`, and one for each figure. What has no deflated value holds NaN."""
    years = len(valuation.by_year["deflator"].certainty_equivalent)
    blank, columns = np.full(years, np.nan), {}
    for name, figure in valuation.by_year.items():
        deflated, certain = figure.deflated, figure.certainty_equivalent_deflated
        bases = {
            "mean": figure.mean.value,
            "mean_se": figure.mean.se,
            "deflated": deflated.value if deflated else blank,
            "deflated_se": deflated.se if deflated else blank,
            "certainty_equivalent": figure.certainty_equivalent,
            "certainty_equivalent_deflated": blank if certain is None else certain,
        }
        columns[name] = np.concatenate(list(bases.values()))
    rows = {"basis": np.repeat(list(bases), years), "year": np.tile(np.arange(1, years + 1), len(bases))}
    return rows | columns


class CertainPath(NamedTuple):
    """The certainty-equivalent path's present values, and its figures by year, name and deflation."""

    values: CashFlows
    names: tuple[str, ...]
    figures: Floats

    @staticmethod
    def along(liability: AbstractLiability, markets: Market) -> "CertainPath":
        """From the path's markets at years 0 to `liability.years`."""
        values, figures = jax.device_get(path_figures(liability, markets))
        return CertainPath(values, tuple(figures), np.stack(list(figures.values()), axis=1))


# What is kept of some draws: the moments of the company's and the products' values, and the yearly sums.
Summary = tuple[Moments, Moments, Floats]


def summarise(
    liability: AbstractLiability, chunk: tuple[PresentValues, Any], paths_per_draw: int, wanted: int
) -> Summary:
    """What is kept of a chunk's first `wanted` draws."""
    (company, products), sums = jax.device_get(chunk)
    parts = [company.benefits - company.premiums - company.bonuses]
    for name in products_of(liability):
        own = products[name]
        owed = own["benefits"] + own["expenses"] - own["premiums"]
        own |= {
            "best_estimate": owed,
            "guaranteed": owed - own["bonuses"],
            "future_bonuses": own["bonuses"],
        }
        parts += [own[key] for key in _PRODUCT_VALUES]
    tables = balance_columns(company, float(liability.assets)), np.stack(parts, axis=1)
    whole, split = (Moments.of(observations(table, paths_per_draw)[:wanted]) for table in tables)
    return whole, split, sums


def detailed_balance_sheet(
    liability: AbstractLiability,
    summaries: Iterable[Summary],
    certain: CertainPath,
    paths_per_draw: int,
    remedy: str = SHORTER_STEPS,
) -> DetailedValuation:
    """The valuation of a held liability. `remedy` ends the warning of a failed leakage test."""
    whole, split, sums = reduce(lambda a, b: (a[0] + b[0], a[1] + b[1], a[2] + b[2]), summaries)
    totals = balance_sheet(liability, whole, certain.values, paths_per_draw, remedy)
    require_finite("the accounts", sums)
    # In the order of `summarise`: the whole company's guaranteed part, and then each product's values.
    estimates = map(Estimate, split.mean.tolist(), split.se.tolist())
    guaranteed, products = next(estimates), {}
    for name, product in products_of(liability).items():
        values: dict[str, Any] = dict(zip(_PRODUCT_VALUES, estimates, strict=False))
        products[name] = ProductValue(
            **values, funds=float(product.funds), reserves=float(product.reserves)
        )
    held = {
        name: (float(market), float(book)) for name, (market, book) in liability.asset_values.items()
    }
    if funds := sum(product.funds for product in products.values()):
        held[UNIT_LINKED_FUNDS] = funds, funds
    return DetailedValuation(
        **vars(totals),
        guaranteed=guaranteed,
        products=products,
        asset_classes={
            name: AssetClass(market, book, market - book) for name, (market, book) in held.items()
        },
        bond_adjustment=bond_adjustment(liability),
        by_year=_by_year(certain, sums, whole.count),
    )


def _by_year(certain: CertainPath, sums: Floats, draws: int) -> dict[str, YearlyFigure]:
    shift, mean_square = np.moveaxis(sums / draws, -1, 0)
    mean, se = certain.figures + shift, np.sqrt(np.maximum(mean_square - shift**2, 0) / (draws - 1))
    figures = {}
    for n, name in enumerate(certain.names):
        nominal, deflated = map(Estimate, mean[:, n].T, se[:, n].T)
        on_path, discounted = certain.figures[:, n].T
        if name.rpartition(".")[2] in _NOT_AMOUNTS:
            figures[name] = YearlyFigure(nominal, None, on_path, None)
        else:
            figures[name] = YearlyFigure(nominal, deflated, on_path, discounted)
    return figures


def value_in_detail(
    economy: AbstractEconomy,
    liability: AbstractLiability,
    settings: Settings,
    progress: Progress | None = None,
) -> DetailedValuation:
    """What `value` gives, on the same paths, and also by product, by asset class and by year.

    Args:
        economy: the model of the market.
        liability: the book of business with its assets, such as an `Insurer`.
        settings: the paths, seed, scheme and sampler. The liability's horizon and bonds replace its own.
        progress: called after each chunk with the work done so far and the total.

    Examples:
        >>> valuation = value_in_detail(economy, insurer, Settings(paths=10_000))
        >>> valuation.products["annuity"].future_bonuses, valuation.to_frame().loc["mean"]
    """
    settings.require_standard_errors()
    liability, per_draw = liability.held_at(economy), settings.paths_per_draw
    certain = CertainPath.along(liability, forward_path(economy, liability))
    centre = certain.figures

    def compute(plan: Plan, draws: NDArray[np.int64], wanted: int) -> Summary:
        chunk = _simulated_chunk(liability, plan, centre, draws, np.arange(len(draws)) < wanted)
        return summarise(liability, chunk, per_draw, wanted)

    summaries = map_projections(compute, economy, liability, settings, progress)
    return detailed_balance_sheet(liability, summaries, certain, per_draw)
