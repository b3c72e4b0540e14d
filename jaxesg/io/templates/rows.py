"""Which figure goes in which row and column of the solo templates.

The codes and signs are those of EIOPA's taxonomy 2.4, as De Nederlandsche Bank's validation rules list
them. Diversification and the loss-absorbing capacities are negative, so that each total is a plain sum.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxesg.capital.standard_formula.result import Figure, StandardFormula
from jaxesg.regulation.rules import Rules
from jaxesg.risk.estimate import Estimate

NOT_GIVEN = "Absent: no amount was given. The totals count it as zero."
NOT_MODELLED = "Absent: not modelled. The totals count it as zero."
ALLOCATION = (
    "The risk margin is computed for the whole company. It is split between R0680 and R0720 of S.02.01 "
    "in proportion to the absolute best estimates, which is a simplification: article 37(3) asks for "
    "each line's contribution to the future SCRs."
)
_NET, _GROSS = "Net solvency capital requirement", "Gross solvency capital requirement"
_SHARE = "A share of the whole, by absolute best estimate."

Amount = Figure | float | None


class Row(NamedTuple):
    """`amounts` are by column code, and an absent one is None. Leading spaces indent the label."""

    code: str
    label: str
    amounts: Mapping[str, float | None]
    note: str = ""
    total: bool = False


class Template(NamedTuple):
    """One sheet. `columns` has the heading of each column code."""

    code: str
    title: str
    columns: Mapping[str, str]
    rows: Sequence[Row]


def templates(result: StandardFormula, rules: Rules) -> list[Template]:
    """Every template for which the result has figures."""
    return [_balance_sheet(result), _scr(result), _market(result), _life(result), _mcr(result, rules)]


def _value(amount: Amount) -> float | None:
    return amount.value if isinstance(amount, Estimate) else amount


def _row(column: str, code: str, label: str, amount: Amount, note: str = "", total: bool = False) -> Row:
    return Row(code, label, {column: _value(amount)}, note, total)


def _balance_sheet(result: StandardFormula) -> Template:
    def row(code: str, label: str, amount: float, note: str = "", total: bool = False) -> Row:
        return _row("C0010", code, label, amount, note, total)

    sheet, margin = result.balance_sheet, result.risk_margin.value
    held, tax = sheet.investments, sheet.deferred_tax.value
    tax_asset, tax_liability = max(0.0, -tax), max(0.0, tax)
    equities = held["equity_type_1"] + held["equity_type_2"]
    bonds = held["government_bonds"] + held["corporate_bonds"]
    investments = held["property"] + equities + bonds
    assets = tax_asset + investments + held["unit_linked"] + held["cash"]

    life = sheet.guaranteed.value + sheet.discretionary.value + sheet.other.value
    linked = sheet.unit_linked.value
    linked_margin = margin * abs(linked) / (abs(linked) + abs(life)) if linked else 0.0
    life_margin = margin - linked_margin
    liabilities = life + linked + margin + tax_liability

    provisions, linking = "Technical provisions", "index-linked and unit-linked"
    rows = [
        row("R0040", "Deferred tax assets", tax_asset),
        row("R0070", f"Investments (other than assets held for {linking} contracts)", investments),
        row("R0080", "  Property (other than for own use)", held["property"]),
        row("R0100", "  Equities", equities),
        row("R0110", "    Equities - listed", held["equity_type_1"], "Equity of type 1."),
        row("R0120", "    Equities - unlisted", held["equity_type_2"], "All equity of type 2."),
        row("R0130", "  Bonds", bonds),
        row("R0140", "    Government bonds", held["government_bonds"], "Bonds without a rating class."),
        row("R0150", "    Corporate bonds", held["corporate_bonds"], "Bonds with a rating class."),
        row("R0220", f"Assets held for {linking} contracts", held["unit_linked"]),
        row("R0410", "Cash and cash equivalents", held["cash"]),
        row("R0500", "Total assets", assets, total=True),
        row("R0600", f"{provisions} - life (excluding {linking})", life + life_margin),
        row("R0650", f"  {provisions} - life (excluding health and {linking})", life + life_margin),
        row("R0670", "    Best estimate", life),
        row("R0680", "    Risk margin", life_margin, _SHARE),
        row("R0690", f"{provisions} - {linking}", linked + linked_margin),
        row("R0710", "  Best estimate", linked, "With the value of the funds."),
        row("R0720", "  Risk margin", linked_margin, _SHARE),
        row("R0780", "Deferred tax liabilities", tax_liability),
        row("R0900", "Total liabilities", liabilities, total=True),
        row("R1000", "Excess of assets over liabilities", assets - liabilities, total=True),
    ]
    return Template("S.02.01", "Balance sheet", {"C0010": "Solvency II value"}, rows)


class _Charges(NamedTuple):
    """Makes the rows of a template that has a net and a gross column."""

    net: str
    gross: str

    @property
    def columns(self) -> dict[str, str]:
        return {self.net: _NET, self.gross: _GROSS}

    def row(self, code: str, label: str, net: Amount, gross: Amount, note: str = "") -> Row:
        amounts = {self.net: _value(net), self.gross: _value(gross)}
        return Row(code, label, amounts, NOT_GIVEN if gross is None else note)

    def not_modelled(self, code: str, label: str) -> Row:
        return Row(code, label, dict.fromkeys(self), NOT_MODELLED)

    def diversification(self, code: str, label: str, rows: Sequence[Row], total: Row) -> Row:
        """The total less the rows that are not indented."""
        parts = [row.amounts for row in rows if not row.label.startswith(" ")]
        gaps = {c: (total.amounts[c] or 0.0) - sum(part[c] or 0.0 for part in parts) for c in self}
        # With a single risk, rounding could give it the wrong sign.
        return Row(code, label, {column: min(0.0, gap) for column, gap in gaps.items()})

    def total(self, code: str, label: str, net: Figure, gross: Figure) -> Row:
        return self.row(code, label, net, gross)._replace(total=True)


def _scr(result: StandardFormula) -> Template:
    both, net, default = _Charges("C0030", "C0040"), result.net, result.counterparty_default
    modules = [
        both.row("R0010", "Market risk", net.market.total, result.market.total),
        both.row("R0020", "Counterparty default risk", default, default),
        both.row("R0030", "Life underwriting risk", net.life.total, result.life.total),
        both.not_modelled("R0040", "Health underwriting risk"),
        both.not_modelled("R0050", "Non-life underwriting risk"),
    ]
    basic = both.total("R0100", "Basic Solvency Capital Requirement", net.bscr, result.bscr)
    absorbing = "Loss-absorbing capacity of"
    rows = [
        *modules,
        both.diversification("R0060", "Diversification", modules, basic),
        both.not_modelled("R0070", "Intangible asset risk"),
        basic,
        _row("C0100", "R0130", "Operational risk", result.operational),
        _row("C0100", "R0140", f"{absorbing} technical provisions", result.bonus_adjustment),
        _row("C0100", "R0150", f"{absorbing} deferred taxes", result.tax_adjustment),
        _row("C0100", "R0200", "Solvency Capital Requirement excluding capital add-on", result.scr),
        _row("C0100", "R0210", "Capital add-on already set", None, NOT_MODELLED),
        _row("C0100", "R0220", "Solvency Capital Requirement", result.scr, total=True),
        _row("C0100", "R0460", "Net future discretionary benefits", result.balance_sheet.discretionary),
    ]
    title = "Solvency Capital Requirement, on the standard formula"
    return Template("S.25.01", title, both.columns | {"C0100": "Value"}, rows)


def _market(result: StandardFormula) -> Template:
    both, net, gross = _Charges("C0060", "C0080"), result.net.market, result.market
    chosen = f"That of the {result.interest_scenario.removeprefix('interest_')} shock."
    risks = [
        both.row("R0100", "Interest rate risk", net.interest, gross.interest, chosen),
        both.row("R0110", "  Interest rate down shock", net.interest_down, gross.interest_down),
        both.row("R0120", "  Interest rate up shock", net.interest_up, gross.interest_up),
        both.row("R0200", "Equity risk", net.equity, gross.equity, "After the types' diversification."),
        both.row("R0210", "  Type 1 equities", net.equity_type_1, gross.equity_type_1),
        both.row("R0250", "  Type 2 equities", net.equity_type_2, gross.equity_type_2),
        both.row("R0300", "Property risk", net.property, gross.property),
        both.row("R0400", "Spread risk", net.spread, gross.spread),
        both.row("R0410", "  Bonds and loans", net.spread, gross.spread),
        both.row("R0412", "    Other than qualifying infrastructure", net.spread, gross.spread),
        both.row("R0500", "Market risk concentrations", net.concentration, gross.concentration),
        both.row("R0600", "Currency risk", net.currency, gross.currency),
    ]
    total = both.total("R0800", "Total market risk", net.total, gross.total)
    saved = both.diversification("R0700", "Diversification within market risk module", risks, total)
    return Template("S.26.01", "Market risk", both.columns, [*risks, saved, total])


def _life(result: StandardFormula) -> Template:
    both, net, gross = _Charges("C0060", "C0080"), result.net.life, result.life
    chosen = f"That of {result.lapse_scenario.replace('_', ' ')}."
    risks = [
        both.row("R0100", "Mortality risk", net.mortality, gross.mortality),
        both.row("R0200", "Longevity risk", net.longevity, gross.longevity),
        both.not_modelled("R0300", "Disability-morbidity risk"),
        both.row("R0400", "Lapse risk", net.lapse, gross.lapse, chosen),
        both.row("R0410", "  Risk of increase in lapse rates", net.lapse_up, gross.lapse_up),
        both.row("R0420", "  Risk of decrease in lapse rates", net.lapse_down, gross.lapse_down),
        both.row("R0430", "  Mass lapse risk", net.mass_lapse, gross.mass_lapse),
        both.row("R0500", "Life expense risk", net.expense, gross.expense),
        both.not_modelled("R0600", "Revision risk"),
        both.row("R0700", "Life catastrophe risk", net.catastrophe, gross.catastrophe),
    ]
    total = both.total("R0900", "Total life underwriting risk", net.total, gross.total)
    within = "Diversification within life underwriting risk module"
    saved = both.diversification("R0800", within, risks, total)
    return Template("S.26.03", "Life underwriting risk", both.columns, [*risks, saved, total])


def _mcr(result: StandardFormula, rules: Rules) -> Template:
    def estimate(code: str, label: str, amount: Figure) -> Row:
        note = "The best estimate is negative, and counts as zero." if amount.value < 0 else ""
        return _row("C0050", code, label, max(0.0, amount.value), note)

    sheet, linear, scr = result.balance_sheet, result.linear_mcr.value, result.scr.value
    floor, cap = (float(share) * scr for share in rules["mcr_corridor"])
    sharing = "Obligations with profit participation"
    rows = [
        _row("C0040", "R0200", "Linear formula component for life obligations", linear),
        estimate("R0210", f"{sharing} - guaranteed benefits", sheet.guaranteed),
        estimate("R0220", f"{sharing} - future discretionary benefits", sheet.discretionary),
        estimate("R0230", "Index-linked and unit-linked insurance obligations", sheet.unit_linked),
        estimate("R0240", "Other life (re)insurance and health (re)insurance obligations", sheet.other),
        _row("C0060", "R0250", "Total capital at risk for all life obligations", result.capital_at_risk),
        _row("C0070", "R0300", "Linear MCR", linear),
        _row("C0070", "R0310", "SCR", scr),
        _row("C0070", "R0320", "MCR cap", cap),
        _row("C0070", "R0330", "MCR floor", floor),
        _row("C0070", "R0340", "Combined MCR", min(max(linear, floor), cap)),
        _row("C0070", "R0350", "Absolute floor of the MCR", rules["mcr_floor"]),
        _row("C0070", "R0400", "Minimum Capital Requirement", result.mcr, total=True),
    ]
    columns = {
        "C0040": "MCR component",
        "C0050": "Net best estimate",
        "C0060": "Net total capital at risk",
        "C0070": "Overall MCR calculation",
    }
    return Template("S.28.01", "Minimum Capital Requirement", columns, rows)
