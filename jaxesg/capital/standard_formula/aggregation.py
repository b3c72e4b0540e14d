"""From the charges to the SCR and the MCR. All of it is plain arithmetic on numbers."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxesg.numerics.checks import Floats
from jaxesg.regulation.rules import Rules

# A risk that is left out has no charge.
Charges = Mapping[str, float]

INTEREST = ("interest_down", "interest_up")
LAPSE = ("lapse_up", "lapse_down", "mass_lapse")
_MARKET = ("interest", "equity", "property", "spread", "concentration", "currency")
_LIFE = ("mortality", "longevity", "disability", "expense", "revision", "lapse", "catastrophe")
_MODULES = ("market", "default", "life", "health", "non_life")


class Volumes(NamedTuple):
    """What operational risk and the MCR are measured on.

    Attributes:
        guaranteed: the best estimate of the guaranteed benefits of contracts that share in profit.
        discretionary: that of their future discretionary benefits.
        unit_linked: that of unit-linked contracts.
        other: that of all other life contracts.
        capital_at_risk: what deaths today would cost beyond the best estimate.
        premiums: the last year's life premiums, without unit-linked ones.
        prior_premiums: those of the year before.
        unit_linked_expenses: the last year's.
        non_life: the premiums of those two years, and the best estimate.
    """

    guaranteed: float = 0.0
    discretionary: float = 0.0
    unit_linked: float = 0.0
    other: float = 0.0
    capital_at_risk: float = 0.0
    premiums: float = 0.0
    prior_premiums: float = 0.0
    unit_linked_expenses: float = 0.0
    non_life: tuple[float, float, float] = (0.0, 0.0, 0.0)


class Requirement(NamedTuple):
    """The SCR and its parts. `gross` and `net` have every charge and module, and `bscr`."""

    gross: dict[str, float]
    net: dict[str, float]
    interest_scenario: str
    lapse_scenario: str
    operational: float
    bonus_adjustment: float
    tax_adjustment: float
    scr: float


def _combined(charges: Mapping[str, Any], names: Sequence[str], correlation: Floats) -> Any:
    """The correlated sum of numbers, or of arrays of them."""
    amounts = np.stack(np.broadcast_arrays(*(charges.get(name, 0.0) for name in names)), axis=-1)
    return np.sqrt(np.maximum((amounts @ correlation * amounts).sum(axis=-1), 0.0))


def life_module(charges: Mapping[str, Any], rules: Rules) -> Any:
    """The life underwriting charge, from numbers or arrays. That of lapses is under `lapse`."""
    return _combined(charges, _LIFE, rules["life_correlation"])


def modules(charges: Charges, interest: str, lapse: str, rules: Rules) -> dict[str, float]:
    """The charges, none below zero, with `market`, `life` and `bscr` under the two chosen scenarios."""
    found = {name: max(charge, 0.0) for name, charge in charges.items()}
    found["interest"], found["lapse"] = found.get(interest, 0.0), found.get(lapse, 0.0)
    types = np.array([[1, rules["equity_correlation"]], [rules["equity_correlation"], 1]])
    found["equity"] = _combined(found, ("equity_type_1", "equity_type_2"), types)
    market = rules["market_correlation"]
    if interest == "interest_down":
        down = [rules["rates_down_correlation"]] * 2 + [rules["rates_down_spread_correlation"]]
        market[0, 1:4] = market[1:4, 0] = down
    found["market"] = _combined(found, _MARKET, market)
    found["life"] = life_module(found, rules)
    found["bscr"] = _combined(found, _MODULES, rules["basic_correlation"])
    return found


def worst(scenarios: Sequence[str], gross: Charges, net: Charges) -> str:
    """The scenario with the largest net charge (articles 142(7) and 165), and then the largest gross."""
    return max(scenarios, key=lambda name: (max(net.get(name, 0.0), 0.0), gross.get(name, 0.0)))


def operational(bscr: Any, volumes: Volumes, rules: Rules) -> Any:
    """The charge for operational risk (article 204), from numbers or from arrays by year."""
    life = (
        volumes.premiums,
        volumes.prior_premiums,
        volumes.guaranteed + volumes.discretionary + volumes.other,
    )
    on_premiums = on_provisions = 0.0
    for n, (earned, prior, provisions) in enumerate((life, volumes.non_life)):
        growth = np.maximum(earned - rules["operational_growth"] * prior, 0.0)
        on_premiums += rules["operational_premiums"][n] * (earned + growth)
        on_provisions += rules["operational_provisions"][n] * np.maximum(provisions, 0.0)
    capped = np.minimum(rules["operational_cap"] * bscr, np.maximum(on_premiums, on_provisions))
    return capped + rules["operational_unit_linked"] * volumes.unit_linked_expenses


def requirement(
    gross: Charges,
    net: Charges,
    volumes: Volumes,
    rules: Rules,
    tax_rate: float = 0.0,
    most_tax_relief: float = 0.0,
    scenarios: tuple[str, str] | None = None,
) -> Requirement:
    """The SCR (articles 205 to 207), under the worst `scenarios` of interest and lapse unless given."""
    interest, lapse = scenarios or (worst(INTEREST, gross, net), worst(LAPSE, gross, net))
    gross, net = modules(gross, interest, lapse, rules), modules(net, interest, lapse, rules)
    absorbed = max(min(gross["bscr"] - net["bscr"], volumes.discretionary), 0.0)
    running = operational(gross["bscr"], volumes, rules)
    loss = gross["bscr"] - absorbed + running
    relief = min(tax_rate * loss, max(most_tax_relief, 0.0))
    return Requirement(gross, net, interest, lapse, running, 0.0 - absorbed, 0.0 - relief, loss - relief)


def linear_mcr(volumes: Volumes, rules: Rules) -> float:
    """The linear formula for life business (article 251)."""
    return float(rules["mcr_factors"] @ np.maximum(volumes[:5], 0.0))


def mcr(linear: float, scr: float, rules: Rules) -> float:
    """The minimum capital requirement (article 248)."""
    return float(max(np.clip(linear, *rules["mcr_corridor"] * scr), rules["mcr_floor"]))


def symmetric_adjustment(level: float, average: float, rules: Rules) -> float:
    """That of the equity charge, from the index and its mean over 36 months (article 172)."""
    return within_corridor((level / average - 1 - rules["symmetric_return"]) / 2, rules)


def within_corridor(adjustment: float, rules: Rules) -> float:
    """A symmetric adjustment, held within its bounds."""
    return float(np.clip(adjustment, -rules["symmetric_corridor"], rules["symmetric_corridor"]))


def risk_margin(run_off: Floats, discounts: Floats, rules: Rules) -> float:
    """The cost of holding the SCRs of years 0, 1 and so on, given the discounts of 1, 2 and so on."""
    weights = np.maximum(
        rules["risk_margin_decay"] ** np.arange(len(run_off)), rules["risk_margin_floor"]
    )
    return float(rules["cost_of_capital"] * (weights * run_off) @ discounts[: len(run_off)])
