"""The standard formula's figures, for the terminal and the report."""

from collections.abc import Sequence

import numpy as np

from jaxesg.app.render.blocks import Figure, Row, Table, Total
from jaxesg.app.render.charts import Chart, line
from jaxesg.app.render.words import AMOUNT_HEADINGS, MISSING, Money, listed, number
from jaxesg.capital.standard_formula.result import LifeCharges, MarketCharges, StandardFormula
from jaxesg.risk.estimate import Estimate

Charge = Estimate[float] | float | None

NOT_GIVEN = "not given"
_CHARGE_HEADINGS = ("", "gross", "std. error", "net", "std. error")
# An indented row is a part, or a scenario, of the row above it.
_MARKET = {
    "interest": "Interest rates",
    "interest_up": "  up",
    "interest_down": "  down",
    "equity": "Equity",
    "equity_type_1": "  type 1",
    "equity_type_2": "  type 2",
    "property": "Property",
    "spread": "Spread",
    "concentration": "Concentration",
    "currency": "Currency",
}
_LIFE = {
    "mortality": "Mortality",
    "longevity": "Longevity",
    "lapse": "Lapse",
    "lapse_up": "  up",
    "lapse_down": "  down",
    "mass_lapse": "  mass",
    "expense": "Expense",
    "catastrophe": "Catastrophe",
}


def departures(found: StandardFormula) -> list[str]:
    """A sentence on any amounts that are absent, and one on any parameters that were replaced."""
    sentences = []
    if found.absent:
        risks = listed([name.replace("_", " ") for name in found.absent], "or")
        sentences.append(f"The SCR has no charge for {risks} risk, since no amount was given.")
    if found.overrides:
        sentences.append(f"The run file overrides the rules' {listed(found.overrides)}.")
    return sentences


def market(found: StandardFormula, money: Money) -> Table:
    """The charges for market risk."""
    labels = {
        name: label
        for name, label in _MARKET.items()
        if found.market.equity_type_2.value or not name.startswith("equity_")
    }
    rows = _module(labels, found.market, found.net.market, found.interest_scenario, money)
    caption = (
        "The direction with the larger net charge counts. The equity shocks include a symmetric "
        f"adjustment of {number(found.symmetric_adjustment, '+.2f', 100)} points."
    )
    return Table("Market risk", _CHARGE_HEADINGS, rows, caption)


def life(found: StandardFormula, money: Money) -> Table:
    """The charges for life underwriting risk."""
    rows = _module(_LIFE, found.life, found.net.life, found.lapse_scenario, money)
    caption = (
        "The lapse scenario with the largest net charge counts. Each stress but that of expenses "
        "applies only to the policies that it hurts."
    )
    return Table("Life underwriting risk", _CHARGE_HEADINGS, rows, caption)


def requirement(found: StandardFormula, money: Money) -> Table:
    """From the modules to the SCR."""
    modules = {
        "Market risk": found.market.total,
        "Life underwriting risk": found.life.total,
        "Counterparty default": found.counterparty_default,
    }
    rows = [
        *((label, *cells(charge, money)) for label, charge in modules.items()),
        ("Diversification", *_diversification(found.bscr, list(modules.values()), money)),
        Total(("Basic SCR", *cells(found.bscr, money))),
        ("Operational risk", *cells(found.operational, money)),
        ("Absorbed by future bonuses", *cells(found.bonus_adjustment, money)),
        ("Absorbed by deferred taxes", *cells(found.tax_adjustment, money)),
        Total(("SCR", *cells(found.scr, money))),
        ("MCR", *cells(found.mcr, money)),
    ]
    caption = (
        f"The net charges give a basic SCR of {money(found.net.bscr.value)}. Bonuses absorb the "
        "difference, up to their value."
    )
    return Table("Capital requirements", AMOUNT_HEADINGS, rows, caption)


def balance_sheet(found: StandardFormula, money: Money) -> Table:
    """From the assets to own funds, and the solvency ratio."""
    sheet = found.balance_sheet
    parts = {
        "guaranteed, with profits": sheet.guaranteed,
        "future bonuses": sheet.discretionary,
        "unit-linked": sheet.unit_linked,
        "other contracts": sheet.other,
    }
    rows = [
        ("Assets at market value", *money.with_error(sheet.assets)),
        ("Best estimate", *money.with_error(sheet.best_estimate, -1)),
        *((f"  {label}", *money.with_error(part, -1)) for label, part in parts.items() if part.value),
        Total(("Before margin and tax", *money.with_error(sheet.before_margin))),
        ("Risk margin", *money.with_error(found.risk_margin, -1)),
        ("Deferred tax", *money.with_error(sheet.deferred_tax, -1)),
        Total(("Own funds", *money.with_error(found.own_funds))),
        ("Solvency ratio, %", *per_cent(found.solvency_ratio)),
    ]
    caption = "Any leakage is in the best estimate. Own funds are not split into tiers."
    return Table("Solvency II balance sheet", AMOUNT_HEADINGS, rows, caption)


def minimum(found: StandardFormula, money: Money) -> Table:
    """The MCR, and what it is measured on beside the best estimates."""
    rows = [
        ("Capital at risk", *cells(found.capital_at_risk, money)),
        ("Linear MCR", *cells(found.linear_mcr, money)),
        ("MCR", *cells(found.mcr, money)),
    ]
    caption = "The linear MCR is held within a corridor of the SCR, and above an absolute floor."
    return Table("Minimum capital requirement", AMOUNT_HEADINGS, rows, caption)


def run_off(found: StandardFormula) -> Figure:
    """The SCRs whose cost is the risk margin."""
    marks = [line(np.arange(len(found.run_off)), found.run_off)]
    charts = [Chart("", "year", "amount", marks)] if any(found.run_off) else []
    return Figure(
        "The SCR of the risk margin", charts, "The margin is the cost of holding this capital."
    )


def cells(charge: Charge, money: Money) -> tuple[str, str]:
    """An amount and its standard error, or the words for one that is absent."""
    return (NOT_GIVEN, "") if charge is None else money.with_error(charge)


def per_cent(ratio: Estimate[float] | None, signed: bool = False) -> tuple[str, str]:
    """A ratio and its standard error."""
    if ratio is None:
        return MISSING, ""
    return number(ratio.value, "+" * signed + ",.1f", 100), number(ratio.se, ",.1f", 100)


def _module(
    labels: dict[str, str],
    gross: MarketCharges | LifeCharges,
    net: MarketCharges | LifeCharges,
    chosen: str,
    money: Money,
) -> list[Row]:
    rows: list[Row] = [
        (
            label + " (counts)" * (name == chosen),
            *cells(getattr(gross, name), money),
            *cells(getattr(net, name), money),
        )
        for name, label in labels.items()
    ]
    risks = [name for name, label in labels.items() if not label.startswith(" ")]
    gross_saving, net_saving = (
        _diversification(charges.total, [getattr(charges, name) for name in risks], money)
        for charges in (gross, net)
    )
    total = Total(("All", *cells(gross.total, money), *cells(net.total, money)))
    return [*rows, ("Diversification", *gross_saving, *net_saving), total]


def _diversification(total: Estimate[float], charges: Sequence[Charge], money: Money) -> tuple[str, str]:
    """The amount by which a table adds up. It is no part of the result, and has no standard error."""
    summed = sum(one.value if isinstance(one, Estimate) else one or 0.0 for one in charges)
    return money(total.value - summed), MISSING
