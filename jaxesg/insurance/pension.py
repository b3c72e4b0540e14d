"""A pension saver with a constant mix of an index and a bond (Jørgensen and Slipsager 2016, 3.3).

    W' = (W + payment) (stock_share S' / S + (1 - stock_share) P'(bond_term - h) / P(bond_term))

A period lasts h years, S is the total-return index and P(term) the price of a zero-coupon bond.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, final

import equinox as eqx
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.errors import require_choice
from jaxesg.numerics.checks import Floats, Numbers, concrete, count, parameter, require_finite
from jaxesg.risk.estimate import Estimate
from jaxesg.risk.tails import Statistic, TailMeasures, require_tails, tail_measures, tail_statistics
from jaxesg.simulation.chunks import Progress, map_draws
from jaxesg.simulation.engine import Plan, evolve, make_plan, on_every_path
from jaxesg.simulation.kernels import Kernel
from jaxesg.simulation.market import AbstractEconomy, Market
from jaxesg.simulation.settings import MOST_YEARS, Settings


class _Holdings(NamedTuple):
    """The wealth before a payment, and what the two together then bought."""

    wealth: Array
    index_units: Array
    bonds: Array


@final
class PensionSaver(eqx.Module):
    """Pays in and rebalances at the start of each period.

    The defaults are those of Jørgensen and Slipsager (2016).

    Attributes:
        payment: the amount paid in each period.
        savings: the wealth before the first payment.
        stock_share: the share of the wealth in the index after each rebalancing, from 0 to 1.
        bond_term: the years that the bonds have left after each rebalancing.
        years: the years until retirement.
        payments_per_year: the periods in a year.
        index: the name of the economy's index that the stocks follow.
    """

    payment: Array
    savings: Array
    stock_share: Array
    bond_term: float = eqx.field(static=True)
    years: int = eqx.field(static=True)
    payments_per_year: int = eqx.field(static=True)
    index: str = eqx.field(static=True)

    def __init__(
        self,
        *,
        payment: Numbers = 5000.0,
        savings: Numbers = 0.0,
        stock_share: Numbers = 0.35,
        bond_term: float = 5.0,
        years: int = 40,
        payments_per_year: int = 12,
        index: str = "equity",
    ) -> None:
        self.payment = parameter("payment", payment, low=0.0)
        self.savings = parameter("savings", savings, low=0.0)
        self.stock_share = parameter("stock_share", stock_share, low=0.0, high=1.0)
        self.years = count("years", years, high=MOST_YEARS)
        self.payments_per_year = count("payments_per_year", payments_per_year, high=365)
        self.bond_term = float(parameter("bond_term", bond_term, low=1 / payments_per_year, high=100.0))
        self.index = index

    @property
    def terms(self) -> tuple[float, ...]:
        """The bonds' term when bought and, unless they have matured by then, when sold."""
        left = self.bond_term - 1 / self.payments_per_year
        return (self.bond_term, left) if left > 1e-9 else (self.bond_term,)

    def _invest(self, wealth: Array, market: Market) -> _Holdings:
        total = wealth + self.payment
        return _Holdings(
            wealth,
            total * self.stock_share / market.total_returns[self.index],
            total * (1 - self.stock_share) / market.bonds[0],
        )

    def _worth(self, held: _Holdings, market: Market) -> Array:
        bond = market.bonds[1] if len(self.terms) > 1 else 1.0
        return held.index_units * market.total_returns[self.index] + held.bonds * bond

    def final_wealth(self, plan: Plan, draws: Array) -> Array:
        """The wealth at retirement on each path of the numbered draws.

        Args:
            plan: the prepared simulation, with a date for each payment.
            draws: the numbers of the draws.
        """

        def visit(held: _Holdings, date: Array, market: Market) -> tuple[_Holdings, None]:
            return self._invest(self._worth(held, market), market), None

        noise = plan.noise(draws)
        start = plan.start, self._invest(self.savings, plan.market(0, plan.start))
        state, held = on_every_path(start, noise.paths)
        _, held, _ = evolve(plan, noise, state, visit, held)
        return noise.in_path_order(held.wealth)


_final_wealth_chunk = Kernel(PensionSaver.final_wealth, split=("draws",))


@dataclass(frozen=True)
class Sensitivity:
    """The saver's outcome with one parameter changed.

    Attributes:
        scheme_gap: the share of each figure by which the compared scheme falls short of it.
    """

    parameter: str
    value: float
    outcome: TailMeasures[Estimate[float]]
    scheme_gap: TailMeasures[Estimate[float]] | None


def pension_wealth(
    economy: AbstractEconomy, saver: PensionSaver, settings: Settings, progress: Progress | None = None
) -> Floats:
    """The wealth at retirement on each real-world path. The saver's dates replace the settings'."""
    require_choice("index", saver.index, economy.index_names)
    forecast = replace(
        settings,
        years=saver.years,
        outputs_per_year=saver.payments_per_year,
        terms=saver.terms,
        measure="real-world",
    )
    plan = make_plan(economy, forecast)

    def compute(draws: NDArray[np.int64], _: int) -> Floats:
        return np.asarray(_final_wealth_chunk(saver, plan, draws))

    wealth = np.concatenate(list(map_draws(compute, settings, progress)))[: settings.paths]
    require_finite("the saver's wealth", wealth)
    return wealth


def pension_outcome(
    economy: AbstractEconomy,
    saver: PensionSaver,
    settings: Settings,
    progress: Progress | None = None,
    *,
    level: float = 0.95,
) -> TailMeasures[Estimate[float]]:
    """The mean and the tails of a saver's wealth at retirement.

    Args:
        economy: the model of the market. Its paths are real-world.
        saver: the payments and the mix of assets.
        settings: the paths, seed, scheme and sampler. The saver's dates replace its own.
        progress: called after each chunk with the work done so far and the total.
        level: each tail holds 1 - `level` of the paths, which must be at least 10 of them.

    Returns:
        `mean`, `value_at_risk`, `conditional_value_at_risk`, `upside` and `expected_upside`, each with
        its standard error. The two values at risk are distances below the mean.

    Examples:
        >>> pension_outcome(economy, PensionSaver(stock_share=0.5), Settings()).value_at_risk
    """
    require_tails(settings.paths, level, settings.paths_per_draw)
    wealth = pension_wealth(economy, saver, settings, progress)
    return tail_measures(wealth, level, settings.paths_per_draw)


def pension_sensitivities(
    economy: AbstractEconomy,
    saver: PensionSaver,
    settings: Settings,
    values: Mapping[str, Sequence[float]],
    progress: Progress | None = None,
    *,
    level: float = 0.95,
    compare: str | None = "euler",
) -> list[Sensitivity]:
    """The saver's outcome as parameters change, one change at a time and on the same noise.

    Args:
        economy: the model of the market. Its paths are real-world.
        saver: the payments and the mix of assets.
        settings: the paths, seed, scheme and sampler. The saver's dates replace its own.
        values: the values to try, under the name of each of the economy's parameters.
        progress: called after each value with the number done so far and the total.
        level: each tail holds 1 - `level` of the paths.
        compare: a scheme with which each case is run again, as in figures 2 and 3 of Jørgensen and
            Slipsager (2016). None runs each once.

    Returns:
        A row for each value, with its `parameter`, `value`, `outcome` and `scheme_gap`.
    """
    require_tails(settings.paths, level, settings.paths_per_draw)
    # Built first, so that a bad value is refused before any work is done.
    cases = [
        (name, value, economy.with_parameters({name: parameter(name, value)}))
        for name, grid in values.items()
        for value in np.ravel(concrete(name, grid)).tolist()
    ]

    def measure(changed: AbstractEconomy, scheme: str | None) -> TailMeasures[Statistic]:
        wealth = pension_wealth(changed, saver, replace(settings, scheme=scheme))
        return tail_statistics(wealth, level, settings.paths_per_draw)

    rows = []
    for name, value, changed in cases:
        own, gap = measure(changed, settings.scheme), None
        if compare is not None:
            gap = TailMeasures(*map(_shortfall, own, measure(changed, compare)))
        rows.append(Sensitivity(name, value, TailMeasures(*(one.estimate for one in own)), gap))
        if progress is not None:
            progress(len(rows), len(cases))
    return rows


def _shortfall(own: Statistic, other: Statistic) -> Estimate[float]:
    # A certain outcome has no value at risk under either scheme.
    return ((own - other) / own).estimate if own.value else Estimate(0.0, 0.0)
