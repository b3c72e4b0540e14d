"""The market-consistent balance sheet, and its leakage."""

from jaxesg.app.report.blocks import Abreast, Blocks, Table, Total
from jaxesg.app.report.words import Money
from jaxesg.app.results import Result

_HEADINGS = ("", "amount", "std. error")


def balance_sheet(results: Result) -> Blocks:
    if not (found := results.get("value")):
        return
    money, figures = Money(found["own_funds"], found["assets"] / 10), found | found["mcev"]

    def row(label: str, key: str, sign: int = 1) -> tuple[str, ...]:
        return label, *money.with_error(figures, key, sign)

    yield (
        f"Payments to policyholders and to shareholders are valued separately, on {found['paths']:,} "
        "risk-neutral scenarios. Leakage is the amount by which together they miss the assets."
    )
    sheet = [
        row("Best estimate of liabilities", "best_estimate"),
        row("  of which future bonuses", "future_bonuses"),
        row("Own funds", "own_funds"),
        row("Less assets at market value", "assets", -1),
        Total(row("Leakage", "leakage")),
    ]
    parts = [
        row("Net asset value", "net_asset_value"),
        row("Value of future profits", "pvfp"),
        row("Cost of capital and injections", "cost_of_capital", -1),
        Total(row("Certainty-equivalent own funds", "certainty_equivalent")),
        row("Time value of options and guarantees", "tvog", -1),
        Total(row("Own funds", "own_funds")),
    ]
    leakage = (
        "The leakage is within sampling error of zero, so the test passes."
        if found["leakage_passed"]
        else "The leakage is more than sampling error explains, so the test fails."
    )
    certain = "The certainty equivalent is the value if every asset earns the forward rate."
    yield Abreast(
        [
            Table("Market values and leakage", _HEADINGS, sheet, leakage),
            Table("Own funds as an embedded value", _HEADINGS, parts, certain),
        ]
    )
