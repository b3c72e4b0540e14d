"""The balance sheet under each of the file's stresses, for JSON, the terminal and the report."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from jaxesg.app.render.blocks import Blocks, Cell, Detail, Row, Table, Verdict
from jaxesg.app.render.json import inline
from jaxesg.app.render.words import Money
from jaxesg.insurance.stressed import StressedValuation
from jaxesg.insurance.valuation import Valuation

TOTALS = (
    *("assets", "own_funds", "best_estimate", "future_bonuses", "certainty_equivalent", "tvog"),
    *("leakage", "leakage_passed", "paths"),
)


@dataclass(frozen=True)
class StressedSheet:
    """A stressed valuation, laid out for JSON."""

    valuation: Valuation = field(metadata=inline(*TOTALS))
    changes: StressedValuation = field(
        metadata=inline("assets_change", "own_funds_change", "best_estimate_change")
    )


def describe_stresses(base: Valuation, stresses: Mapping[str, StressedSheet], money: Money) -> Blocks:
    """The changes, the balance sheets, and their leakage tests."""

    def changes(name: str, one: StressedValuation) -> Row:
        simulated = one.best_estimate_change, one.own_funds_change
        cells = (text for change in simulated for text in (money(change.value, True), money(change.se)))
        return name, money(one.assets_change, True), *cells

    def sheet(name: str, one: Valuation) -> Row:
        leakage = Cell(money(one.leakage.value), flagged=not one.leakage_passed)
        owed, funds = money.with_error(one.best_estimate), money.with_error(one.own_funds)
        return name, money(one.assets), *owed, *funds, leakage

    headings = ("", "assets", "best estimate", "std. error", "own funds", "std. error")
    yield Table(
        "The change under each stress",
        headings,
        [changes(name, one.changes) for name, one in stresses.items()],
        "The company holds the same assets, and each stress has the random numbers of the base. Own "
        "funds are before the risk margin and tax.",
    )
    rows = [sheet("no stress", base), *(sheet(name, one.valuation) for name, one in stresses.items())]
    yield Detail([Table("The balance sheet under each stress", (*headings, "leakage"), rows)])
    failed = ", ".join(name for name, one in stresses.items() if not one.valuation.leakage_passed)
    finding = f"do not add up to the assets under {failed}" if failed else "add up under every stress"
    yield Verdict.of_test("Stressed leakage", not failed, f"Liabilities and own funds {finding}.")
