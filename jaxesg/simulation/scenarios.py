"""Scenario sets, and their generation."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.errors import InputError
from jaxesg.numerics.checks import Floats, Numbers, is_traced, require_finite
from jaxesg.simulation.chunks import Progress, map_draws
from jaxesg.simulation.dynamics import AbstractDynamics
from jaxesg.simulation.engine import Plan, evolve, make_plan, on_every_path
from jaxesg.simulation.kernels import Kernel
from jaxesg.simulation.market import AbstractEconomy, Market, forward_markets
from jaxesg.simulation.settings import Settings

if TYPE_CHECKING:
    import pandas as pd


class ScenarioSet(Market):
    """The market on many paths. Each array is indexed by path and date, from time 0.

    Attributes:
        deflator: the state-price deflator. The mean of deflator x payment is the payment's price.
        cash: the bank account, from 1.
        short_rate: the instantaneous rate.
        bonds: the prices of unit zero-coupon bonds, with a last axis for `settings.terms`.
        prices: the level of each index.
        total_returns: each index with its dividends reinvested, from 1.
        factors: the model's further series, such as `inflation_index` and `real_zcb_5`.
        curves: empty, since a set has its further bonds among `factors`, a series for each term.
        settings: those that made the set. `settings.times` are its dates.
    """

    settings: Settings = eqx.field(static=True)

    @property
    def paths(self) -> int:
        """The number of scenarios held."""
        return len(self.bonds)  # a stored set may have no deflator

    def date_positions(self, times: Numbers) -> NDArray[np.intp]:
        """Where the given times lie among the output dates.

        Args:
            times: in years. Each must be an output date.
        """
        return _positions(self.settings.times, times, "output date")

    def term_positions(self, terms: Numbers) -> NDArray[np.intp]:
        """Where the given terms lie among the bonds.

        Args:
            terms: in years. Each must be one of `settings.terms`.
        """
        return _positions(self.settings.terms, terms, "bond term")

    def columns(self, first_scenario: int = 1) -> dict[str, NDArray[np.generic]]:
        """The columns of the long table that has a row for each scenario and date.

        Args:
            first_scenario: the number of the first path in the column `scenario`.
        """
        times = self.settings.times
        return {
            "scenario": np.repeat(np.arange(self.paths) + first_scenario, len(times)),
            "time": np.tile(times, self.paths),
        } | {name: values.ravel() for name, values in named_series(self).items()}

    def to_frame(self) -> "pd.DataFrame":
        """The long table, with the columns of `scenarios.parquet`."""
        import pandas as pd  # slow to load, and the command line never needs it

        return pd.DataFrame(self.columns())


def named_series(scenarios: ScenarioSet) -> dict[str, Floats]:
    """Each series by path and date, under its name in a scenario file. A stored set may lack some."""
    series = {name: getattr(scenarios, name) for name in ("deflator", "cash", "short_rate")}
    series |= {f"zcb_{t:g}": scenarios.bonds[..., n] for n, t in enumerate(scenarios.settings.terms)}
    for name in scenarios.prices | scenarios.total_returns:
        series |= {name: scenarios.prices.get(name), f"{name}_tr": scenarios.total_returns.get(name)}
    return {name: np.asarray(x) for name, x in (series | scenarios.factors).items() if x is not None}


def is_rate(series: str) -> bool:
    """Whether the series of this name is a rate a year."""
    return re.fullmatch("(real_)?short_rate|credit_.+_spread", series) is not None


def _positions(known: Iterable[float], wanted: Numbers, kind: str) -> NDArray[np.intp]:
    targets = np.asarray(wanted, dtype=float)
    matches = np.abs(targets[..., None] - np.array(list(known))) < 1e-9
    found = matches.any(axis=-1)
    if not found.all():
        raise InputError(f"the scenarios have no {kind} at {targets[~found].flat[0]:g} years")
    return matches.argmax(axis=-1)


def record(plan: Plan, draws: Array) -> Any:
    """What is seen at every date, time 0 included, on the paths of the numbered draws."""
    noise = plan.noise(draws)
    start = on_every_path(plan.start, noise.paths)
    _, _, later = evolve(plan, noise, start, lambda _, date, market: (None, market), None)
    today = on_every_path(plan.market(0, plan.start), noise.paths)
    market: Market = jax.tree.map(
        lambda first, rest: noise.in_path_order(jnp.concatenate([first[None], rest])), today, later
    )
    return market


_record_chunk = Kernel(record, split=("draws",))


def as_scenarios(market: Market, settings: Settings) -> ScenarioSet:
    """Label recorded markets with the settings that made them."""
    return ScenarioSet(**vars(market.named_by_term(settings.terms)), settings=settings)


def observe_chunks(
    dynamics: AbstractDynamics, settings: Settings, progress: Progress | None = None
) -> Iterator[Any]:
    """What is seen on each path, in order, a chunk at a time. Memory does not grow with paths."""
    plan = make_plan(dynamics, settings)
    per_draw = settings.paths_per_draw
    seen = jax.eval_shape(Plan.market, plan, 0, plan.start)
    values_per_path = len(settings.times) * sum(leaf.size for leaf in jax.tree.leaves(seen))

    def compute(draws: NDArray[np.int64], _: int) -> Any:
        wanted = settings.paths - int(draws[0]) * per_draw
        chunk = jax.tree.map(lambda leaf: np.asarray(leaf)[:wanted], _record_chunk(plan, draws))
        require_finite("the scenarios", chunk)
        return chunk

    return map_draws(compute, settings, progress, values_per_path=values_per_path)


def observe_paths(
    dynamics: AbstractDynamics, settings: Settings, progress: Progress | None = None
) -> Any:
    """The same for all the paths at once. It can be traced."""
    if is_traced(dynamics, jnp.zeros(())):
        draws = jnp.arange(math.ceil(settings.paths / settings.paths_per_draw))
        seen = record(make_plan(dynamics, settings), draws)
        return jax.tree.map(lambda leaf: leaf[: settings.paths], seen)
    chunks = observe_chunks(dynamics, settings, progress)
    return jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)


def simulate_chunks(
    economy: AbstractEconomy, settings: Settings, progress: Progress | None = None
) -> Iterator[ScenarioSet]:
    """The scenarios a chunk at a time, as NumPy arrays."""
    chunks = observe_chunks(economy, settings, progress)
    return (as_scenarios(market, settings) for market in chunks)


def simulate(
    economy: AbstractEconomy, settings: Settings, progress: Progress | None = None
) -> ScenarioSet:
    """Simulate a whole scenario set in memory. It can be used under `jax.jit`, `vmap` and `grad`.

    Args:
        economy: the model of the market.
        settings: the paths, dates, bonds, measure and seed.
        progress: called after each chunk with the work done so far and the total.

    Examples:
        >>> scenarios = simulate(economy, Settings(paths=1000, years=30, seed=1))
        >>> scenarios.deflator[:, 10].mean()
    """
    return as_scenarios(observe_paths(economy, settings, progress), settings)


def certainty_equivalent(economy: AbstractEconomy, settings: Settings) -> ScenarioSet:
    """The one scenario in which every asset earns the forward rate.

    Args:
        economy: the model of the market.
        settings: the dates and the bonds' terms. Its paths and measure are not used.

    Returns:
        A set of one path.
    """
    markets = forward_markets(economy, np.array(settings.times), np.array(settings.terms))
    require_finite("the certainty-equivalent scenario", markets)
    path = jax.tree.map(lambda leaf: leaf[None], jax.device_get(markets))
    # JAX sorts a dict's keys, but every file of a run must have its series in one order.
    path = replace(path, factors={name: path.factors[name] for name in markets.factors})
    return as_scenarios(path, replace(settings, paths=1, measure="risk-neutral", sampler="pseudo"))
