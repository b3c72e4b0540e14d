"""The standard formula, from a company and its economy to the result."""

from dataclasses import fields
from typing import Any

import numpy as np

from jaxesg.capital.standard_formula.figures import Figures, Regime
from jaxesg.capital.standard_formula.inputs import StandardFormulaInputs, equity_adjustment
from jaxesg.capital.standard_formula.result import (
    LifeCharges,
    MarketCharges,
    NetCharges,
    SolvencyBalanceSheet,
    StandardFormula,
)
from jaxesg.capital.standard_formula.run_off import RUN_OFF_METHOD
from jaxesg.capital.standard_formula.stress_tests import StressTests, check_inputs
from jaxesg.insurance.bonds import class_members
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.portfolio import BONDS, CASH
from jaxesg.insurance.stresses import holdings_of
from jaxesg.insurance.valuation import balance_sheet
from jaxesg.regulation.rules import Rules
from jaxesg.risk.estimate import Moments
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.settings import Settings

__all__ = ["check_inputs", "result_of", "standard_formula"]

_GIVEN_AMOUNTS = ("concentration", "currency", "counterparty_default")
_INVESTMENTS = (
    "government_bonds",
    "corporate_bonds",
    "equity_type_1",
    "equity_type_2",
    "property",
    "cash",
    "unit_linked",
)


def standard_formula(
    economy: AbstractEconomy,
    insurer: Insurer,
    settings: Settings,
    rules: Rules | str = "2016",
    inputs: StandardFormulaInputs | None = None,
    progress: Progress | None = None,
) -> StandardFormula:
    """The SCR and the MCR by the standard formula, with the risk margin and deferred tax.

    The company is revalued under each stress, on the same noise. See docs/methods/standard-formula.md.

    Args:
        economy: the model of the market, on the curve of the rules with any volatility adjustment.
        insurer: the company.
        settings: the paths, seed, scheme and sampler of each valuation, as for `value`.
        rules: `"2016"`, `"2027"`, or `Rules` with overrides.
        inputs: the symmetric adjustment, the tax rate, and whatever else the model does not know.
        progress: called after each chunk of each valuation, with the work done so far and the total.

    Examples:
        >>> result = standard_formula(economy, insurer, Settings(), "2027")
        >>> result.scr.value, result.market.equity.value, result.solvency_ratio
    """
    rules = rules if isinstance(rules, Rules) else Rules(rules)
    tests = StressTests(economy, insurer, settings, inputs or StandardFormulaInputs(), rules, progress)
    return result_of(Figures(tests, Regime(rules, rules, rules)))


def result_of(figures: Figures) -> StandardFormula:
    """The result, from the figures of a single regime."""
    tests, rules, inputs = figures.tests, figures.regime.shocks, figures.tests.inputs

    def filled(kind: Any, prefix: str = "", **known: object) -> Any:
        """A result whose other fields are the figures of the same names."""
        names = (field.name for field in fields(kind) if field.name not in known)
        return kind(**{name: figures[prefix + name] for name in names}, **known)

    def market(prefix: str) -> Any:
        given = {"concentration": inputs.concentration, "currency": inputs.currency}
        return filled(MarketCharges, prefix, total=figures[f"{prefix}market"], **given)

    def life(prefix: str) -> Any:
        return filled(LifeCharges, prefix, total=figures[f"{prefix}life"])

    result: StandardFormula = filled(
        StandardFormula,
        rules=rules.name,
        bscr=figures["gross.bscr"],
        solvency_ratio=figures["solvency_ratio"] if "solvency_ratio" in figures.values else None,
        market=market("gross."),
        life=life("gross."),
        net=NetCharges(market("net."), life("net."), figures["net.bscr"]),
        counterparty_default=inputs.counterparty_default,
        interest_scenario=figures.scenarios[0],
        lapse_scenario=figures.scenarios[1],
        symmetric_adjustment=equity_adjustment(inputs, rules),
        capital_at_risk=figures.capital_at_risk,
        balance_sheet=filled(
            SolvencyBalanceSheet, assets=float(tests.insurer.assets), investments=_investments(tests)
        ),
        run_off=tuple(figures.run_off.tolist()),
        run_off_method=RUN_OFF_METHOD,
        absent=tuple(name for name in _GIVEN_AMOUNTS if getattr(inputs, name) is None),
        overrides=tuple(rules.overrides),
        paths=len(tests.base.own_funds) * tests.settings.paths_per_draw,
        valuations=figures.valuations,
        warnings=tuple(_warnings(figures, rules)),
    )
    return result


def _investments(tests: StressTests) -> dict[str, float]:
    insurer, found = tests.insurer, dict.fromkeys(_INVESTMENTS, 0.0)
    values = {name: float(own.market_value) for name, own in insurer.asset_values.items()}
    if (prices := insurer.bond_prices) is not None:
        lines = np.asarray(prices.model_value) * np.asarray(prices.factor)
        found["corporate_bonds"] = float(
            sum(own @ lines for rating, own in class_members(prices.portfolio).items() if rating)
        )
    found["government_bonds"], found["cash"] = (
        values[BONDS] - found["corporate_bonds"],
        values.get(CASH, 0.0),
    )
    for name, holding in holdings_of(insurer).items():
        found[tests.index_risks[holding.index]] += values[name]
    return found | {"unit_linked": sum(float(own.funds) for own in insurer.products.values())}


def _warnings(figures: Figures, rules: Rules) -> list[str]:
    tests, inputs, base = figures.tests, figures.tests.inputs, figures.tests.base
    owed = base.bonuses + sum(base.guaranteed.values())
    moments = Moments.of(np.column_stack([base.own_funds, owed, base.bonuses, base.leakage]))
    found = list(
        balance_sheet(tests.insurer, moments, tests.forward, tests.settings.paths_per_draw).warnings
    )
    equities = [name for name, risk in tests.index_risks.items() if risk != "property"]
    given, used = inputs.symmetric_adjustment, equity_adjustment(inputs, rules)
    if equities and given is None and inputs.equity_index is None:
        found.append("No symmetric_adjustment is given, so the equity charge takes it as zero.")
    elif equities and given is not None and given != used:
        found.append(
            f"The symmetric adjustment of {given:.2%} is held to the {rules.name} rules' {used:.0%}."
        )
    found += [
        f"The index '{name}' is shocked as equity. If it is property, say so."
        for name in equities
        if "propert" in name.lower() or "estate" in name.lower()
    ]
    found += [
        f"The product '{name}' has no model points, so of the life stresses only expenses apply to it."
        for name in tests.insurer.products
        if name not in tests.policies
    ]
    found += [
        f"The net charges of {chosen} and {rival} are within two standard errors of each other. Another "
        "seed may choose the other, and move the SCR by more than its error. Use more paths."
        for chosen, rival in figures.close_calls
    ]
    if "mcr_floor" not in rules.overrides and figures.values["mcr"] <= rules["mcr_floor"]:
        found.append(
            f"The MCR is its absolute floor of {rules['mcr_floor']:,.0f} euros. If the amounts are "
            "in other units, give the parameter mcr_floor in those."
        )
    return found
