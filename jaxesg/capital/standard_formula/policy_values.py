"""Each model point's best estimate at every year, on the forward curve, and what each life stress adds.

Today's losses select the policies that a stress hurts. Those of later years, each as if the stress came
only then, are the run-off of its charge. Bonuses stay at the rates that the unstressed company declares.
"""

from typing import NamedTuple

import numpy as np

from jaxesg.insurance.contract_product import AbstractContracts
from jaxesg.insurance.expenses import Expenses
from jaxesg.insurance.lapses import lapses_on_a_path
from jaxesg.insurance.mortality import scaled
from jaxesg.insurance.schedule import LapseChange
from jaxesg.numerics.checks import Floats
from jaxesg.regulation.rules import Rules

# A loss below this share of a policy's payments is rounding.
_ROUNDING = 1e-11


class ForwardPath(NamedTuple):
    """The certainty-equivalent path: discount factors from year 0, and the rest from year 1.

    `discounts` runs as far beyond the last year as any yield that is read.
    """

    discounts: Floats
    declared: Floats
    price_index: Floats


def stressed_deaths(deaths: Floats, risk: str, rules: Rules) -> Floats:
    """Probabilities of death under `mortality`, `longevity` or, in every year, `catastrophe`."""
    if risk == "catastrophe":
        return np.minimum(deaths + rules[risk], 1.0)
    return scaled(deaths, 1 + rules[risk] if risk == "mortality" else 1 - rules[risk])


def lapse_factor(risk: str, rules: Rules) -> float:
    """What `lapse_up` or `lapse_down` multiplies a lapse rate by."""
    return float(1 + rules[risk] if risk == "lapse_up" else 1 - rules[risk])


class PolicyValues:
    """One product's model points. Arrays are by year and point.

    Attributes:
        lives: the contracts in force at each year's start.
        values: the best estimate of one of them then.
        worth: its reserve and bonus account, or its fund, then.
        surrender_value: the share of that which a surrender is paid.
        losses: by stress, what it would add to the best estimate of all of them.
        capital_at_risk: today's, in total.
    """

    def __init__(
        self, product: AbstractContracts, expenses: Expenses | None, path: ForwardPath, rules: Rules
    ) -> None:
        future, years, lapses = product.future, product.years, product.lapses
        self._future, self._discounts = future, path.discounts[: years + 1]
        self._yearly = self._discounts[1:] / self._discounts[:-1]
        self._payments = product.policy_payments(path.declared[:years], 1 / self._yearly)
        self.worth = self._payments.worth[:-1]
        self._expenses = expenses or Expenses()
        self._unit_costs = np.asarray(self._expenses.per_policy) * (
            1 + np.asarray(self._expenses.inflation)
        ) ** np.arange(years)
        if self._expenses.indexed:
            self._unit_costs *= path.price_index[:years]
        self._costs = (
            self._unit_costs[:, None] + np.asarray(self._expenses.premium_share) * future.premium
        )

        shortfall, credited = None, self._payments.credited
        if lapses is not None and (term := lapses.yield_term) is not None and credited is not None:
            market_yield = (self._discounts[1:] / path.discounts[1 + term :][:years]) ** (1 / term) - 1
            shortfall = market_yield[:, None] - credited
        rates, self.surrender_value = lapses_on_a_path(lapses, future, shortfall)
        self.lives = future.lives(rates)
        self.values, surviving = self._values(future.deaths, rates)
        self.capital_at_risk = float(
            future.count @ np.maximum(self._payments.death_today - self.values[0], 0.0)
        )

        rises = {}
        for risk in ("mortality", "longevity"):
            rises[risk] = (
                self._values(stressed_deaths(future.deaths, risk, rules), rates)[0] - self.values
            )
        for risk in ("lapse_up", "lapse_down"):
            change = LapseChange(lapse_factor(risk, rules), rules["lapse_down_limit"])
            rises[risk] = self._values(future.deaths, change.applied(rates))[0] - self.values
        more_deaths = stressed_deaths(future.deaths, "catastrophe", rules) - future.deaths
        rises["catastrophe"] = (
            self._yearly[:, None] * more_deaths * (self._payments.on_death - surviving)
        )
        can_leave = np.vstack([future.surrenderable, future.lapsing[:-1]])
        rises["mass_lapse"] = (
            rules["mass_lapse"] * can_leave * (self.surrender_value * self.worth - self.values)
        )
        noise = _ROUNDING * (self._payments.on_death + self._payments.on_survival + self.worth).max(
            axis=0
        )
        self.losses = {
            risk: self.lives * np.where(rise > noise, rise, 0.0) for risk, rise in rises.items()
        }
        self.losses["expense"] = self._expense_losses(rules)[:, None]

    def hurt(self, risk: str) -> Floats:
        """1 for each model point whose best estimate that stress raises today, and else 0."""
        return (self.losses[risk][0] > 0).astype(float)

    @property
    def premiums(self) -> Floats:
        """Those of each year, in total."""
        return np.asarray((self.lives * self._future.premium).sum(axis=1))

    @property
    def expenses(self) -> Floats:
        """Those of each year, in total."""
        return np.asarray((self.lives * self._costs).sum(axis=1))

    def _values(self, deaths: Floats, lapse_rates: Floats) -> tuple[Floats, Floats]:
        """A contract's best estimate at each year's start, and that of a survivor at its end."""
        future, paid = self._future, self._payments
        lapsed = lapse_rates * future.lapsing
        values, surviving = np.zeros((2, len(deaths) + 1, deaths.shape[1]))
        for t in reversed(range(len(deaths))):
            later = (
                lapsed[t] * self.surrender_value * paid.worth[t + 1] + (1 - lapsed[t]) * values[t + 1]
            )
            surviving[t] = paid.on_survival[t] + (1 - future.ending[t]) * later
            at_end = self._costs[t] + deaths[t] * paid.on_death[t] + (1 - deaths[t]) * surviving[t]
            values[t] = self._yearly[t] * at_end - future.premium[t]
        return values[:-1], surviving[:-1]

    def _expense_losses(self, rules: Rules) -> Floats:
        years = np.arange(len(self.lives))
        ahead = years - years[:, None]
        faster = (1 + rules["expense_inflation"] / (1 + np.asarray(self._expenses.inflation))) ** ahead
        per_policy = self._unit_costs * self.lives.sum(axis=1)
        more = rules["expense"] * self.expenses + (1 + rules["expense"]) * (faster - 1) * per_policy
        return np.asarray(np.triu(more) @ self._discounts[1:] / self._discounts[:-1])
