"""Every figure of the standard formula as a function of the simulated means, with its standard error."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from jaxesg.capital.standard_formula.aggregation import (
    INTEREST,
    LAPSE,
    Charges,
    Volumes,
    linear_mcr,
    mcr,
    requirement,
    risk_margin,
    worst,
)
from jaxesg.capital.standard_formula.run_off import drivers_of, run_off
from jaxesg.capital.standard_formula.stress_tests import UNIT_LINKED, Losses, StressTests
from jaxesg.numerics.checks import Floats
from jaxesg.regulation.rules import Rules
from jaxesg.risk.estimate import Estimate

_BEST_ESTIMATES = ("guaranteed", "discretionary", "unit_linked", "other")
_REFERENCE = "reference."


class Regime(NamedTuple):
    """The rules of each part. They differ only on the way from one regime to another."""

    shocks: Rules
    aggregation: Rules
    risk_margin: Rules


class Linearised:
    """Functions of the means of some samples, with errors by the delta method.

    Each slope is taken over one standard error either way, which also bridges a kink.
    """

    def __init__(
        self, samples: Mapping[str, Floats], function: Callable[[dict[str, float]], dict[str, float]]
    ) -> None:
        means = {name: float(own.mean()) for name, own in samples.items()}
        self.values = function(means)
        self._draws = len(next(iter(samples.values())))
        self._parts: list[tuple[Floats, dict[str, float]]] = []
        for name, own in samples.items():
            if (step := float(own.std()) / np.sqrt(self._draws)) > 1e-12 * abs(means[name]):
                up, down = (function(means | {name: means[name] + move}) for move in (step, -step))
                slopes = {key: (up[key] - down[key]) / (2 * step) for key in up.keys() & down.keys()}
                self._parts.append((own - means[name], slopes))

    def _influence(self, name: str) -> Floats:
        return sum((own * slopes.get(name, 0.0) for own, slopes in self._parts), np.zeros(self._draws))

    def __getitem__(self, name: str) -> Estimate[float]:
        return Estimate(self.values.get(name, 0.0), _error_of_mean(self._influence(name)))

    def change(self, name: str, before: "Linearised") -> Estimate[float]:
        """How a figure differs from that of another function of the same draws."""
        error = _error_of_mean(self._influence(name) - before._influence(name))
        return Estimate(self.values[name] - before.values[name], error)


def _error_of_mean(sample: Floats) -> float:
    return float(sample.std(ddof=1) / np.sqrt(len(sample)))


class Figures(Linearised):
    """The figures by name. Charges and modules are under `gross.` and `net.`.

    Attributes:
        scenarios: the worst of interest and of lapse.
        run_off: the SCR of the risk margin by year.
        close_calls: each of those with any rival whose net charge is within sampling error of its own.
        valuations: how many the figures rest on.
    """

    def __init__(self, tests: StressTests, regime: Regime) -> None:
        self.tests, self.regime, self._drivers = tests, regime, drivers_of(tests.reference)
        self._discounts = tests.reference.path.discounts[1:]
        self.capital_at_risk = sum(own.capital_at_risk for own in tests.policies.values())
        funds = sum(float(own.funds) for own in tests.insurer.products.values())
        in_books = sum(float(own.book_value) for own in tests.insurer.asset_values.values())
        self._book_equity = in_books + funds - float(tests.insurer.reserves)

        losses = tests.market_losses(regime.shocks) | tests.life_losses()
        gross, net = ({risk: float(own[n].mean()) for risk, own in losses.items()} for n in range(2))
        self.scenarios = worst(INTEREST, gross, net), worst(LAPSE, gross, net)
        self.close_calls = _close_calls(self.scenarios, losses)
        samples, self.valuations = _samples(tests, losses), 1 + len(losses)
        if tests.reference is not tests:
            life = tests.reference.life_losses()
            samples |= {_REFERENCE + name: own for name, own in _samples(tests.reference, life).items()}
            self.valuations += 1 + len(life)
        super().__init__(samples, lambda means: self._of(means)[0])
        self.run_off = self._of({name: float(own.mean()) for name, own in samples.items()})[1]

    def _charges_and_volumes(self, means: Mapping[str, float]) -> tuple[Charges, Charges, Volumes]:
        inputs, drivers = self.tests.inputs, self._drivers
        given = {
            "concentration": inputs.concentration,
            "currency": inputs.currency,
            "default": inputs.counterparty_default,
        }
        amounts = {name: amount or 0.0 for name, amount in given.items()}
        premiums = _or(inputs.earned_premiums, drivers.premiums[0])
        volumes = Volumes(
            means["guaranteed"],
            means["discretionary"],
            means["unit_linked"],
            means["other"],
            self.capital_at_risk,
            premiums,
            _or(inputs.prior_earned_premiums, premiums),
            _or(inputs.unit_linked_expenses, drivers.unit_linked_expenses[0]),
        )
        return amounts | _under("gross.", means), amounts | _under("net.", means), volumes

    def _of(self, means: dict[str, float]) -> tuple[dict[str, float], Floats]:
        inputs, rules = self.tests.inputs, self.regime.aggregation
        gross, net, volumes = self._charges_and_volumes(means)
        reference = self._charges_and_volumes(_under(_REFERENCE, means) or means)
        future = run_off(*reference, self._drivers, rules)
        margin = risk_margin(future, self._discounts, self.regime.risk_margin)
        # The books are taken as the tax accounts. A tax asset counts only against future profits.
        recoverable = inputs.tax_rate * inputs.future_taxable_profits
        tax = max(
            inputs.tax_rate * (means["before_margin"] - margin - self._book_equity), 0.0 - recoverable
        )
        found = requirement(
            gross, net, volumes, rules, inputs.tax_rate, tax + recoverable, self.scenarios
        )
        own_funds, linear = means["before_margin"] - margin - tax, linear_mcr(volumes, rules)
        figures = {
            **{name: means[name] for name in (*_BEST_ESTIMATES, "before_margin")},
            **{f"gross.{name}": charge for name, charge in found.gross.items()},
            **{f"net.{name}": charge for name, charge in found.net.items()},
            "best_estimate": sum(means[name] for name in _BEST_ESTIMATES),
            "operational": found.operational,
            "bonus_adjustment": found.bonus_adjustment,
            "tax_adjustment": found.tax_adjustment,
            "scr": found.scr,
            "linear_mcr": linear,
            "mcr": mcr(linear, found.scr, rules),
            "risk_margin": margin,
            "deferred_tax": tax,
            "own_funds": own_funds,
        }
        if found.scr > 1e-9 * abs(own_funds):
            figures["solvency_ratio"] = own_funds / found.scr
        return {name: float(figure) for name, figure in figures.items()}, future


def _or(given: float | None, default: float) -> float:
    return float(default if given is None else given)


def _under(prefix: str, means: Mapping[str, float]) -> dict[str, float]:
    return {name.removeprefix(prefix): mean for name, mean in means.items() if name.startswith(prefix)}


def _close_calls(scenarios: tuple[str, str], losses: Losses) -> list[tuple[str, str]]:
    net = {risk: own for risk, (_, own) in losses.items()}
    return [
        (chosen, rival)
        for chosen, rivals in zip(scenarios, (INTEREST, LAPSE), strict=True)
        for rival in rivals
        if rival != chosen and {chosen, rival} <= net.keys() and net[chosen].mean() > 0
        if (gap := net[chosen] - net[rival]).mean() < 2 * _error_of_mean(gap)
    ]


def _samples(tests: StressTests, losses: Losses) -> dict[str, Floats]:
    samples = _balance_sheet(tests)
    for risk, (gross, net) in losses.items():
        samples |= {f"gross.{risk}": gross, f"net.{risk}": net}
    return samples


def _balance_sheet(tests: StressTests) -> dict[str, Floats]:
    """By draw, own funds and the parts of the best estimate, which add up to the assets."""
    base, none = tests.base, np.zeros_like(tests.base.own_funds)
    parts = dict.fromkeys(("guaranteed", "unit_linked", "other"), none)
    for name, product in tests.insurer.products.items():
        kind = (
            "unit_linked" if name == UNIT_LINKED else "guaranteed" if product.shares_profit else "other"
        )
        parts[kind] = parts[kind] + base.guaranteed[name]
    # Own funds are usually known better than the best estimate, so its noisiest parts take the gap.
    noise = {kind: own.std() + 1e-12 * abs(own.mean()) for kind, own in parts.items()}
    whole = sum(noise.values()) or 1.0
    balanced = {kind: own - noise[kind] / whole * base.leakage for kind, own in parts.items()}
    return balanced | {"discretionary": base.bonuses, "before_margin": base.own_funds}
