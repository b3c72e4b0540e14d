"""A company under each stress of the standard formula. All its valuations share one compiled kernel."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial

import jax
import numpy as np

from jaxesg.capital.standard_formula.inputs import StandardFormulaInputs, credit_step, equity_adjustment
from jaxesg.capital.standard_formula.policy_values import (
    ForwardPath,
    PolicyValues,
    lapse_factor,
    stressed_deaths,
)
from jaxesg.capital.standard_formula.revaluation import losses, revalue
from jaxesg.capital.standard_formula.spread import spread_falls
from jaxesg.errors import InputError, require_choice
from jaxesg.insurance.business import of_product
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.schedule import LapseChange, Schedule
from jaxesg.insurance.stresses import (
    at_market_values,
    contracts_of,
    holdings_of,
    ratings_of,
    with_bond_falls,
    with_expenses,
    with_schedules,
    with_withdrawal,
)
from jaxesg.insurance.valuation import forward_path
from jaxesg.insurance.yearly_figures import path_figures
from jaxesg.models.stress import Stress
from jaxesg.numerics.checks import Floats
from jaxesg.regulation.rules import Rules
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.settings import LONGEST_TERM, Settings

LIFE_RISKS = ("mortality", "longevity", "lapse_up", "lapse_down", "mass_lapse", "expense", "catastrophe")
UNIT_LINKED = "unit-linked"
Losses = dict[str, tuple[Floats, Floats]]


def check_inputs(economy: AbstractEconomy, insurer: Insurer, inputs: StandardFormulaInputs) -> None:
    """Refuse what the standard formula cannot be applied to, without simulating anything."""
    if not isinstance(insurer, Insurer):
        raise InputError(
            "the standard formula needs an Insurer, since it stresses its assets and policies"
        )
    if economy.given_curve is None:
        raise InputError(
            "the standard formula shocks today's curve, so it needs a model that is fitted to one"
        )
    for name in inputs.properties:
        require_choice("properties", name, economy.index_names)
    for rating in filter(None, ratings_of(insurer)):
        credit_step(inputs, rating)


class StressTests:
    """The base valuation, and the losses from it. Each stress is valued once, when first asked for.

    Attributes:
        insurer: held at the economy, and in the form that every stress shares.
        forward: its present values on the certainty-equivalent path.
        policies: the values of each product's model points on that path.
        index_risks: the sub-module of each index that it is exposed to.
        reference: the same company without a volatility adjustment, as the risk margin assumes
            (EIOPA's guidelines on the long-term guarantee measures, guideline 2).
    """

    def __init__(
        self,
        economy: AbstractEconomy,
        insurer: Insurer,
        settings: Settings,
        inputs: StandardFormulaInputs,
        rules: Rules,
        progress: Progress | None,
        adjusted_policies: Mapping[str, PolicyValues] | None = None,
    ) -> None:
        settings.require_standard_errors()
        check_inputs(economy, insurer, inputs)
        self.economy, self.settings, self.inputs = economy, settings, inputs
        self._rules, self._progress = rules, progress
        held = insurer.held_at(economy)
        markets = forward_path(economy, held)
        self.forward, figures = jax.device_get(path_figures(held, markets))
        # A rate above the book return shares out a fixed surplus fund, however many policies remain.
        # On the last survivors it can reach hundreds of percent, which no stress would multiply.
        declared = np.minimum(figures["declared_rate"], np.maximum(figures["book_return"], 0.0))[:, 0]
        self.path = ForwardPath(
            np.asarray(economy.curve.discount(np.arange(held.years + LONGEST_TERM + 1.0))),
            declared,
            np.asarray(markets.factors.get("inflation_index", np.ones(held.years + 1)))[1:],
        )
        self.policies = {
            name: PolicyValues(own, of_product(held.expenses, name), self.path, rules)
            for name, own in contracts_of(held).items()
        }
        types = {own.index: own.type for own in holdings_of(held).values()}
        followed = [*types, *(index for own in contracts_of(held).values() for index in own.indices)]
        # A product of the user's own may read any index.
        exposed = followed if self.policies.keys() == held.products.keys() else economy.index_names
        self.index_risks = {
            name: "property" if name in inputs.properties else f"equity_type_{types.get(name, 1)}"
            for name in exposed
        }
        self.reference: StressTests = self
        # The reference pools its points in the same way, so that it too shares the kernel.
        self._selections = [adjusted_policies or self.policies, self.policies]
        if (basic := economy.curve.without_adjustment()) is not economy.curve:
            given = economy.with_curve(basic), at_market_values(insurer, economy), settings
            self.reference = StressTests(*given, inputs, rules, progress, self.policies)
            self._selections = self.reference._selections
        self.insurer = with_withdrawal(with_schedules(held, self._lapsing), 0.0)
        self.base = revalue(economy, self.insurer, settings, progress)
        self._losses: dict[Hashable, tuple[Floats, Floats]] = {}

    def market_losses(self, rules: Rules) -> Losses:
        """The gross and net losses by draw, for each market stress that the company is exposed to."""
        economy, found = self.economy, {}
        for direction in ("up", "down"):
            shocked = economy.with_curve(economy.curve.shocked(direction, rules))
            found[f"interest_{direction}"] = self._loss(
                (direction, rules), shocked, lambda: self.insurer
            )
        for risk in dict.fromkeys(self.index_risks.values()):
            fall = rules[risk] + (0.0 if risk == "property" else equity_adjustment(self.inputs, rules))
            # An index that is worth nothing has no return.
            left = float(np.clip(1 - fall, 1e-9, 1.0))
            levels = {name: left for name, own in self.index_risks.items() if own == risk}
            found[risk] = self._loss(
                (risk, left), Stress(level_factor=levels).apply(economy), lambda: self.insurer
            )
        if (prices := self.insurer.bond_prices) is not None and any(ratings_of(self.insurer)):
            falls = spread_falls(prices, self.inputs, rules)
            found["spread"] = self._loss(
                falls.tobytes(), economy, lambda: with_bond_falls(self.insurer, falls)
            )
        return found

    def life_losses(self) -> Losses:
        """The same for each life stress that hurts any policy."""
        return {
            risk: self._loss(risk, self.economy, partial(self._under, risk))
            for risk in LIFE_RISKS
            if any(own.hurt(risk).any() for own in self.policies.values())
            or (risk == "expense" and self.insurer.expenses is not None)
        }

    def _loss(
        self, key: Hashable, economy: AbstractEconomy, insurer: Callable[[], Insurer]
    ) -> tuple[Floats, Floats]:
        if key not in self._losses:
            stressed = revalue(economy, insurer().held_at(economy), self.settings, self._progress)
            self._losses[key] = losses(self.base, stressed, float(self.insurer.assets))
        return self._losses[key]

    def _lapsing(self, product: str, future: Schedule, risk: str | None = None) -> Schedule:
        """The schedule under a lapse stress or none. Points that they treat apart are never pooled."""
        own = self.policies[product]
        hurt = [
            each[product].hurt(way) for each in self._selections for way in ("lapse_up", "lapse_down")
        ]
        segment = 2.0 ** np.arange(len(hurt)) @ hurt
        factor = (
            np.ones_like(segment)
            if risk is None
            else np.where(own.hurt(risk), lapse_factor(risk, self._rules), 1.0)
        )
        return future._replace(
            lapse_change=LapseChange(factor, np.array(self._rules["lapse_down_limit"]), segment)
        )

    def _under(self, risk: str) -> Insurer:
        rules = self._rules
        if risk == "expense":
            return with_expenses(self.insurer, 1 + rules[risk], rules["expense_inflation"])
        if risk in ("lapse_up", "lapse_down"):
            return with_schedules(self.insurer, partial(self._lapsing, risk=risk))
        if risk == "mass_lapse":
            return self._after_mass_lapse()

        def dying(product: str, future: Schedule) -> Schedule:
            years = np.arange(len(future.deaths))[:, None]
            chosen = (self.policies[product].hurt(risk) > 0) & ((years == 0) | (risk != "catastrophe"))
            return future._replace(
                deaths=np.where(chosen, stressed_deaths(future.deaths, risk, rules), future.deaths)
            )

        return with_schedules(self.insurer, dying)

    def _after_mass_lapse(self) -> Insurer:
        leaving = {
            name: self._rules["mass_lapse"] * own.hurt("mass_lapse") * own.lives[0]
            for name, own in self.policies.items()
        }
        paid = sum(
            own.surrender_value * leaving[name] @ own.worth[0] for name, own in self.policies.items()
        )
        left = with_schedules(
            self.insurer, lambda name, future: future._replace(count=future.count - leaving[name])
        )
        # Unit-linked policies take their own funds with them.
        from_funds = float(self.insurer.assets) - float(left.assets)
        return with_withdrawal(left, paid - from_funds)
