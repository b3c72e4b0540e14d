"""The results of the standard formula. Every figure that rests on simulation has its standard error."""

from dataclasses import dataclass

from jaxesg.risk.estimate import Estimate

Figure = Estimate[float]


@dataclass(frozen=True)
class MarketCharges:
    """The market module. `interest` is that of the chosen direction, and an amount not given is None."""

    interest_up: Figure
    interest_down: Figure
    interest: Figure
    equity_type_1: Figure
    equity_type_2: Figure
    equity: Figure
    property: Figure
    spread: Figure
    concentration: float | None
    currency: float | None
    total: Figure


@dataclass(frozen=True)
class LifeCharges:
    """The life underwriting module. `lapse` is that of the chosen scenario."""

    mortality: Figure
    longevity: Figure
    lapse_up: Figure
    lapse_down: Figure
    mass_lapse: Figure
    lapse: Figure
    expense: Figure
    catastrophe: Figure
    total: Figure


@dataclass(frozen=True)
class NetCharges:
    """The charges when future discretionary benefits are free to move."""

    market: MarketCharges
    life: LifeCharges
    bscr: Figure


@dataclass(frozen=True)
class SolvencyBalanceSheet:
    """The balance sheet of Solvency II. It balances: the guaranteed best estimates share any leakage.

    Attributes:
        assets: the market value of all the investments.
        investments: the same by kind: `government_bonds`, `corporate_bonds`, `equity_type_1`,
            `equity_type_2`, `property`, `cash` and `unit_linked`.
        best_estimate: the sum of the next four.
        guaranteed: that of the guaranteed benefits of contracts that share in profit.
        discretionary: that of their future discretionary benefits.
        unit_linked: that of unit-linked contracts.
        other: that of all other contracts.
        before_margin: own funds before the risk margin and tax, as `value` gives them.
        deferred_tax: the liability, or less than zero for an asset.
    """

    assets: float
    investments: dict[str, float]
    best_estimate: Figure
    guaranteed: Figure
    discretionary: Figure
    unit_linked: Figure
    other: Figure
    before_margin: Figure
    deferred_tax: Figure


@dataclass(frozen=True)
class StandardFormula:
    """The capital requirements of the standard formula, and the own funds that meet them.

    Attributes:
        rules: the regime, `"2016"` or `"2027"`.
        scr: `bscr` + `operational` + `bonus_adjustment` + `tax_adjustment`.
        bscr: the basic SCR, from the gross charges.
        mcr: the minimum capital requirement.
        own_funds: assets less the best estimate, the risk margin and deferred tax.
        risk_margin: the cost of holding `run_off`.
        solvency_ratio: own funds over the SCR; None if no capital is required.
        market: the gross market charges, with the value of future discretionary benefits held.
        life: the gross life underwriting charges.
        net: both again, with those benefits free to move.
        counterparty_default: the amount that was given, if any.
        operational: the charge for operational risk.
        bonus_adjustment: the loss-absorbing capacity of discretionary benefits, at most zero.
        tax_adjustment: that of deferred taxes, at most zero.
        interest_scenario: `interest_up` or `interest_down`, whichever has the larger net charge.
        lapse_scenario: the same among `lapse_up`, `lapse_down` and `mass_lapse`.
        symmetric_adjustment: that which was added to the equity shocks.
        linear_mcr: the MCR before its corridor and floor.
        capital_at_risk: what deaths today would cost beyond the best estimate.
        balance_sheet: the assets and liabilities behind `own_funds`.
        run_off: the SCR of the risk margin at each year from 0.
        run_off_method: how it was projected.
        absent: the risks that have no charge because no amount was given.
        overrides: the parameters of the rules that were replaced.
        paths: those of each valuation.
        valuations: how many were made.
        warnings: reasons not to trust the result.
    """

    rules: str
    scr: Figure
    bscr: Figure
    mcr: Figure
    own_funds: Figure
    risk_margin: Figure
    solvency_ratio: Figure | None
    market: MarketCharges
    life: LifeCharges
    net: NetCharges
    counterparty_default: float | None
    operational: Figure
    bonus_adjustment: Figure
    tax_adjustment: Figure
    interest_scenario: str
    lapse_scenario: str
    symmetric_adjustment: float
    linear_mcr: Figure
    capital_at_risk: float
    balance_sheet: SolvencyBalanceSheet
    run_off: tuple[float, ...]
    run_off_method: str
    absent: tuple[str, ...]
    overrides: tuple[str, ...]
    paths: int
    valuations: int
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class RulesStep:
    """The figures once one more part of the rules is that of 2027, and how that step changed them."""

    step: str
    own_funds: Figure
    risk_margin: Figure
    scr: Figure
    solvency_ratio: Figure | None
    own_funds_change: Figure
    scr_change: Figure
    solvency_ratio_change: Figure | None


@dataclass(frozen=True)
class RulesComparison:
    """The way from the rules of 2016 to those of 2027.

    Attributes:
        steps: `2016`, and then `curve`, `shocks`, `correlation` and `risk_margin`, which ends at 2027.
        regimes: the whole result under `2016` and under `2027`.
        warnings: reasons not to trust either.
    """

    steps: tuple[RulesStep, ...]
    regimes: dict[str, StandardFormula]
    warnings: tuple[str, ...]
