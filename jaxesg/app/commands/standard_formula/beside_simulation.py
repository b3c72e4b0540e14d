"""The standard formula beside the simulated SCR, risk by risk."""

from collections.abc import Mapping

from jaxesg.app.commands.standard_formula.tables import Charge, cells, per_cent
from jaxesg.app.render.blocks import Blocks, Heading, Row, Table, Total
from jaxesg.app.render.words import Money, number
from jaxesg.capital.requirement import Capital
from jaxesg.capital.standard_formula.result import StandardFormula
from jaxesg.risk.estimate import Estimate

_LEFT_OUT = ("left out", "")
# The simulation's kinds of risk for which the formula has a charge, with that charge's name.
_CHARGES = {"rates": "interest", "equity": "equity", "property": "property", "spread": "spread"}

StandAlone = Mapping[str, tuple[str, Estimate[float]]]
"""By the label of each simulated source: its kind of risk, and its stand-alone capital."""


def describe_beside(
    formula: StandardFormula, capital: Capital, sources: StandAlone, expected_change: Charge
) -> Blocks:
    """The table, and what each side leaves out. Without `sources` only the totals are compared."""
    money, net = Money(capital.own_funds.value, capital.scr.value, formula.scr.value), formula.net

    def formula_only(label: str, charge: Charge) -> Row:
        return label, *cells(charge, money), *_LEFT_OUT

    def both(label: str, charge: Charge, simulated: Charge) -> Row:
        return label, *cells(charge, money), *cells(simulated, money)

    rows: list[Row] = []
    if sources:
        rows += _by_risk(formula, sources, money)
        rows += [
            formula_only("concentration", net.market.concentration),
            formula_only("currency", net.market.currency),
            ("expected change in a year", *_LEFT_OUT, *cells(expected_change, money)),
        ]
    rows += [
        Total(both("market risk, diversified", net.market.total, capital.scr)),
        formula_only("life underwriting", net.life.total),
        formula_only("counterparty default", formula.counterparty_default),
        formula_only("operational", formula.operational),
        formula_only("absorbed by deferred taxes", formula.tax_adjustment),
        Total(both("SCR, diversified", formula.scr, capital.scr)),
        both("own funds", formula.own_funds, capital.own_funds),
        (
            "own funds over the SCR, %",
            *per_cent(formula.solvency_ratio),
            number(capital.solvency_ratio, ",.1f", 100),
            "",
        ),
    ]
    yield Heading("The standard formula beside the simulated SCR")
    yield Table(
        f"Stand-alone figures, net of what bonuses absorb, under the {formula.rules} rules",
        ("", "formula", "std. error", "simulated", "std. error"),
        rows,
    )
    yield (
        "The simulated SCR leaves out life underwriting, concentration, currency, counterparty default "
        "and operational risk, and the relief from tax. Its own funds are before the risk margin and "
        "deferred tax, so its ratio is not the regulatory solvency ratio. It has only the market risks "
        "that the run has a model for."
    )
    yield (
        "The formula leaves out changes in volatility, in the curve's shape and in market inflation, "
        "and the year's expected return. Its shocks and correlations are prescribed. Neither has "
        "spread risk on bonds without a rating class, which count as government bonds."
    )


def _by_risk(formula: StandardFormula, sources: StandAlone, money: Money) -> list[Row]:
    """A row for each charge and each source. Several indices of one kind stand under its charge."""
    rows: list[Row] = []
    for kind, name in _CHARGES.items():
        charge = cells(getattr(formula.net.market, name), money)
        alike = {label: cells(alone, money) for label, (risk, alone) in sources.items() if risk == kind}
        if len(alike) > 1:
            rows += [(kind, *charge, "", ""), *((f"  {n}", "", "", *own) for n, own in alike.items())]
        else:
            rows.append((kind, *charge, *next(iter(alike.values()), _LEFT_OUT)))
    others = {label: alone for label, (risk, alone) in sources.items() if risk not in _CHARGES}
    return rows + [(label, *_LEFT_OUT, *cells(alone, money)) for label, alone in others.items()]
