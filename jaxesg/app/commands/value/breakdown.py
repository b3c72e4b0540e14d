"""The balance sheet by product, by asset class and by year, for the terminal and the report."""

import numpy as np

from jaxesg.app.commands.value.files import BOND_FACTORS, CASH_FLOWS
from jaxesg.app.render.blocks import Blocks, Detail, Facts, Figure, Row, SideBySide, Table, Total
from jaxesg.app.render.charts import Chart, line
from jaxesg.app.render.words import AMOUNT_HEADINGS, Money, count, number
from jaxesg.insurance.bond_adjustment import BondAdjustment
from jaxesg.insurance.detailed_valuation import DetailedValuation, ProductValue
from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Estimate

_PAYMENTS = {
    "premiums": "premiums",
    "benefits_and_expenses": "benefits and expenses",
    "bonuses": "of which bonuses",
    "shareholders": "shareholders",
}
_CHARTS = {
    "benefits_and_expenses": "Benefits and expenses",
    "bonuses": "Future bonuses paid",
    "shareholders": "Paid to shareholders",
    "market_value": "Assets at market value",
}
# The last year of each row of the table of payments.
_PERIODS = (1, 2, 3, 5, 10, 20, 30, 40, 60)


def describe_products(found: DetailedValuation, money: Money) -> Blocks:
    """The best estimate by product, and what it consists of."""
    if not found.products:
        return

    def lines(amounts: dict[str, Estimate[float] | float]) -> list[Row]:
        return [(f"  {label}", *money.with_error(amount)) for label, amount in amounts.items()]

    def split(part: ProductValue | DetailedValuation) -> list[Row]:
        return lines({"guaranteed": part.guaranteed, "future bonuses": part.future_bonuses})

    estimates: list[Row] = []
    values: list[Row] = []
    for name, product in found.products.items():
        estimates.append((name, *money.with_error(product.best_estimate)))
        if product.future_bonuses.value:
            estimates += split(product)
        if product.funds or product.guarantee_costs.value:
            estimates += lines(
                {"of which funds": product.funds, "of which guarantees": product.guarantee_costs}
            )
        values.append((name, "", ""))
        values += lines(
            {"benefits": product.benefits, "expenses": product.expenses, "premiums": product.premiums}
        )
        values += lines({"book reserves today": product.reserves} if product.reserves else {})
    if len(found.products) > 1:
        estimates += [Total(("all", *money.with_error(found.best_estimate))), *split(found)]
    caption = "Future bonuses are the discretionary benefits. All the rest counts as guaranteed."
    parts = Table("Best estimate by product", AMOUNT_HEADINGS, estimates, caption)
    caption = "A product's best estimate is its benefits and expenses less its premiums."
    yield SideBySide(
        [parts, Detail([Table("Present values by product", AMOUNT_HEADINGS, values, caption)])]
    )


def describe_assets(found: DetailedValuation, money: Money) -> Blocks:
    """The assets by class, and the adjustment of the bonds."""
    held = {
        name: (one.market_value, one.book_value, one.unrealised_gains)
        for name, one in found.asset_classes.items()
        if one.market_value or one.book_value
    }
    if held:
        rows = [(name, *map(money, amounts)) for name, amounts in held.items()]
        total = Total(("all", *map(money, np.sum(list(held.values()), axis=0))))
        yield Table("Assets", ("", "market value", "book value", "unrealised gains"), [*rows, total])
    if found.bond_adjustment:
        yield _bonds(found.bond_adjustment, money)


def _bonds(bonds: BondAdjustment, money: Money) -> Facts:
    facts = [
        ("value on the model's curves", money(bonds.model_value)),
        ("given market value", money(bonds.market_value)),
        ("mean factor", number(bonds.market_value / bonds.model_value, ".4f")),
    ]
    for label, (row, factor) in (("lowest", bonds.lowest), ("highest", bonds.highest)):
        facts.append((f"{label} factor", f"{factor:.4f} (bond {row:,})"))
    return Facts(f"The adjustment of {count(bonds.adjusted, 'bond')} to given market values", facts)


def describe_years(found: DetailedValuation, money: Money, written: bool) -> Blocks:
    """The payments by year, as a chart and as the table that adds up to the balance sheet."""
    years = np.arange(1, len(found.by_year["deflator"].certainty_equivalent) + 1)
    charts = []
    for name, title in _CHARTS.items():
        if (figure := found.by_year.get(name)) and figure.mean.value.any():
            mean = line(years, figure.mean.value, "Mean of the scenarios")
            certain = line(years, figure.certainty_equivalent, "Certainty equivalent", "second")
            charts.append(Chart(title, "year", "amount", [mean, certain]))
    caption = "Amounts are not discounted. A negative payment to shareholders is an injection."
    yield Figure("Cash flows and assets by year", charts, caption)

    deflated = np.array([one.value for name in _PAYMENTS if (one := found.by_year[name].deflated)])

    def row(label: str, amounts: Floats) -> Row:
        return label, *map(money, amounts.sum(axis=1))

    ends = [*(end for end in _PERIODS if end < len(years)), len(years)]
    rows = [
        row(f"{start + 1} to {end}" if end > start + 1 else str(end), deflated[:, start:end])
        for start, end in zip([0, *ends], ends, strict=False)
    ]
    files = f"{CASH_FLOWS} has every figure by year, with its standard error"
    files += f", and {BOND_FACTORS} every bond" * bool(found.bond_adjustment)
    table = Table(
        "Deflated cash flows",
        ("years", *_PAYMENTS.values()),
        [*rows, Total(row("all", deflated))],
        f"These add up to the balance sheet. {files}{'.' if written else ': write with -o DIR.'}",
    )
    yield Detail([table])
