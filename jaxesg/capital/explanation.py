"""What the year at the quantile looks like, and which risks the SCR comes from."""

import math
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxesg.capital.horizon import Horizon, Integers, in_states
from jaxesg.capital.requirement import Capital
from jaxesg.capital.sources import Sources
from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Estimate, weighted_mean
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.market import AbstractEconomy, Market
from jaxesg.simulation.stepper import State

Figure = TypeVar("Figure")

_TERMS = (1, 2, 5, 10, 20, 30)
_FEWEST_NEAR, _MOST_NEAR = 6, 1024
_TOLERATED_GAP = 0.05


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Scenario(Generic[Figure]):
    """The market after one real-world year.

    Attributes:
        zero_rate_changes: by term in years, the annually compounded zero rate less today's.
        index_returns: each index's return with its dividends.
        factors: the level of each index's variance, and of the economy's further series.
    """

    zero_rate_changes: dict[int, Figure]
    index_returns: dict[str, Figure]
    factors: dict[str, Figure]


class SourceOfRisk(NamedTuple):
    """A source's share of the SCR, and the capital that it would need if no other source moved."""

    contribution: Estimate[float]
    stand_alone: Estimate[float]


@dataclass(frozen=True)
class Explanation:
    """SCR = expected_change + the contributions = expected_change + the stand-alones - diversification.

    Attributes:
        expected_change: the loss if the state ends at its real-world mean; as a rule a gain.
        unexplained: the SCR less the revalued loss of the scenarios near the quantile. The
            contributions include it, in proportion to their sizes.
        average: the mean of those scenarios, of which there are `scenarios`.
        nearest: the one whose loss is closest to the SCR.
        expected: the scenario in which the state ends at its mean.
        inner_paths: those spent here, beyond the method's.
    """

    scr: Estimate[float]
    expected_change: Estimate[float]
    sources: dict[str, SourceOfRisk]
    diversification: Estimate[float]
    unexplained: Estimate[float]
    average: Scenario[Estimate[float]]
    nearest: Scenario[float]
    expected: Scenario[float]
    scenarios: int
    inner_paths: int
    warnings: tuple[str, ...]


def explain(capital: Capital, progress: Progress | None = None) -> Explanation:
    """Describe the scenarios at the quantile, and split the SCR between the sources of risk.

    Args:
        capital: the result of `scr`.
        progress: called after each chunk with the work done so far and the total.

    Returns:
        Under `sources`, each source's Shapley contribution and its stand-alone capital; and under
        `average`, the mean market of the scenarios near the quantile.

    Examples:
        >>> explain(capital).sources["equity"].contribution
    """
    used, level = capital._horizon, 1 - capital.confidence
    # Many scenarios with a few paths each need small draws, whatever the method's sampler was.
    settings = replace(used.settings, sampler="antithetic")
    horizon = Horizon(
        used.economy, used.liability, settings, settings.paths, capital.own_funds, progress
    )
    near, weights = _near_the_quantile(capital)
    states, sources = capital._findings.outer.states[near], Sources(horizon, level)

    spread = math.sqrt(np.cov(capital.own_funds_in_one_year, aweights=capital.weights, ddof=0))
    central, discount = sources.central_value(spread), horizon.discount
    expected = Estimate(
        capital.own_funds.value - discount * central.value,
        math.hypot(capital.own_funds.se, discount * central.se),
    )
    # The error of today's own funds falls on the expected change alone.
    risk = Estimate(
        capital.scr.value - expected.value, discount * math.hypot(capital.quantile.se, central.se)
    )
    contributions, unexplained = _adding_up_to(risk, sources.shapley(states), weights)
    alone = sources.stand_alone()
    average, nearest, centre = _scenarios(horizon, states, weights, sources.centre)
    return Explanation(
        scr=capital.scr,
        expected_change=expected,
        sources=dict(zip(sources.names, map(SourceOfRisk, contributions, alone), strict=True)),
        diversification=Estimate(
            sum(one.value for one in alone) - risk.value, math.hypot(risk.se, *(one.se for one in alone))
        ),
        unexplained=unexplained,
        average=average,
        nearest=nearest,
        expected=centre,
        scenarios=len(near),
        inner_paths=horizon.inner_paths,
        warnings=_warnings(unexplained, capital),
    )


def _near_the_quantile(capital: Capital) -> tuple[Integers, Floats]:
    """The scenarios within half the tail's probability of it, the nearest first, and their weights."""
    funds, level = capital.own_funds_in_one_year, 1 - capital.confidence
    weights = np.ones(len(funds)) if capital.weights is None else capital.weights
    order = np.argsort(funds)
    order = order[weights[order] > 0]
    middles = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    distances = np.abs(middles - level)
    count = np.clip(np.count_nonzero(distances <= level / 2), _FEWEST_NEAR, _MOST_NEAR)
    near = order[np.argsort(distances)[:count]]
    near = near[np.argsort(np.abs(funds[near] - capital.quantile.value))]
    return near, weights[near]


def _adding_up_to(
    total: Estimate[float], shares: Floats, weights: Floats
) -> tuple[list[Estimate[float]], Estimate[float]]:
    """Each source's mean share with its part of what the shares leave of `total`, and that gap."""
    sums, sizes = shares.sum(axis=1), np.abs(weighted_mean(shares, weights).value)
    parts = sizes / sizes.sum() if sizes.any() else np.ones_like(sizes) / max(len(sizes), 1)
    values, errors = weighted_mean(shares + np.outer(total.value - sums, parts), weights)
    revalued = weighted_mean(sums, weights)
    return (
        list(map(Estimate, values.tolist(), np.hypot(errors, parts * total.se).tolist())),
        Estimate(total.value - float(revalued.value), math.hypot(total.se, revalued.se)),
    )


def _scenarios(
    horizon: Horizon, states: Floats, weights: Floats, centre: Floats
) -> tuple[Scenario[Estimate[float]], Scenario[float], Scenario[float]]:
    """The mean of the rows of `states`, the first of them, and the centre."""
    described = _describe(horizon, np.vstack([states, centre]))
    average = jax.tree.map(
        lambda figures: Estimate(*map(float, weighted_mean(figures[: len(weights)], weights))), described
    )
    first, last = (jax.tree.map(float, jax.tree.map(itemgetter(row), described)) for row in (0, -1))
    return average, first, last


def _describe(horizon: Horizon, states: Floats) -> Scenario[Floats]:
    """The scenarios with these rows of states."""
    plan = horizon.inner_plan
    today, later = in_states(Partial(_markets, horizon.economy, plan.start), plan, states)
    exponents = -1 / np.array(_TERMS)
    changes = later.bonds**exponents - today.bonds**exponents
    named = zip(horizon.factor_names, horizon.factors(states).T, strict=True)
    further: dict[str, Any] = {name: level for name, level in named if name.endswith(".variance")}
    # A state's row leaves out the change of measure.
    further |= {name: level for name, level in later.factors.items() if name != "log_deflator"}
    return Scenario(
        dict(zip(_TERMS, changes.T, strict=True)),
        {name: growth - 1 for name, growth in later.total_returns.items()},
        further,
    )


def _markets(economy: AbstractEconomy, start: State, state: State) -> tuple[Market, Market]:
    today, later = (economy.observer(jnp.asarray(time), jnp.array(_TERMS, float)) for time in (0.0, 1.0))
    return today(start), later(state)


def _warnings(unexplained: Estimate[float], capital: Capital) -> tuple[str, ...]:
    rounding = 1e-9 * float(np.abs(capital.own_funds_in_one_year).max())
    gap, required = unexplained.value, capital.scr.value
    if abs(gap) <= max(3 * unexplained.se, _TOLERATED_GAP * abs(required), rounding):
        return ()
    return (
        f"on revaluation the scenarios at the quantile lose {required - gap:.4g}, not {required:.4g}, "
        "so the method ranks them badly: give it more inner paths or a better proxy",
    )
