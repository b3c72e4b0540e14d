"""A book at the one-year horizon: outer scenarios, and their revaluation by inner paths."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxesg.capital import revaluation
from jaxesg.capital.revaluation import outer_settings, row_entries, row_names, state_at
from jaxesg.errors import InputError
from jaxesg.insurance.liability import AbstractLiability
from jaxesg.insurance.projection import paths_per_chunk, projection_settings
from jaxesg.numerics.checks import Floats, require_finite
from jaxesg.risk.estimate import Estimate
from jaxesg.simulation.chunks import Progress, draws_per_chunk, in_batches, map_chunks
from jaxesg.simulation.engine import Plan, make_plan
from jaxesg.simulation.kernels import Kernel
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.settings import Settings
from jaxesg.simulation.stepper import State

Integers = NDArray[np.int64]
Summary = TypeVar("Summary")

# The sample that sets the quantile is numbered from 0. Any other starts at a multiple of this, up to 31.
SAMPLE_SPACING = 2**27
_TILES_PER_CHUNK = 16
_STATES_PER_BATCH = 1024

_outer_chunk = Kernel(revaluation.outer_year, split=("scenarios",))
_inner_chunk = Kernel(revaluation.inner_tiles, split=("states", "scenarios", "draws"), axis=-1)


@dataclass(frozen=True)
class Outer:
    """Outer scenarios: the number that keys each one's inner noise, and its state as a row."""

    numbers: Integers
    states: Floats

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, chosen: slice | NDArray[np.integer] | NDArray[np.bool_]) -> "Outer":
        return Outer(self.numbers[chosen], self.states[chosen])


def simulate_outer(plan: Plan, count: int, first: int, chunk: int) -> Outer:
    """`count` years of a one-year plan, numbered from `first`."""

    def compute(numbers: Integers, wanted: int) -> Floats:
        return np.asarray(_outer_chunk(plan, numbers + first))[:wanted]

    states = np.concatenate(list(map_chunks(compute, count, chunk)))
    require_finite("the outer scenarios", states)
    return Outer(first + np.arange(count), states)


def in_states(function: Partial, plan: Plan, states: Floats) -> Any:
    """A function of one state, for each row of `states`, as NumPy arrays with the rows first."""
    return in_batches(partial(_in_states, function, plan), states, _STATES_PER_BATCH)


@jax.jit
def _in_states(function: Partial, plan: Plan, states: Array) -> Any:
    return jax.vmap(lambda row: function(state_at(plan, row)))(states)


class Revaluation(NamedTuple):
    """For each outer scenario, own funds in one year as a mean of draws, and that mean's variance."""

    value: Floats
    variance: Floats


class Horizon:
    """What every capital method works with. It counts the inner paths that are spent.

    Inner paths restart from an outer scenario's whole state. The methods describe that state by the
    risk factors that the economy names. One compiled kernel serves any number of scenarios and any
    allocation of draws.

    Attributes:
        settings: those of the inner paths. Their `paths` are `inner`, a usual number for one scenario,
            from which the samplers that work in groups take the size of a draw.
        paths_per_draw: inner paths come in independent draws of this many, such as antithetic pairs.
        tile_paths: the book is projected on this many at a time, which bounds the memory.
        discount: today's discount factor for one year.
        state_names: a name for each column of a state. The entries of a vector share one.
        factor_names: a name for each column of `factors`.
        today_paths: the paths behind `own_funds`.
    """

    def __init__(
        self,
        economy: AbstractEconomy,
        liability: AbstractLiability,
        settings: Settings,
        inner: int,
        own_funds: Estimate[float],
        progress: Progress | None = None,
        today_paths: int = 0,
    ) -> None:
        liability = liability.held_at(economy)
        self.economy, self.liability, self.own_funds = economy, liability, own_funds
        self.settings = replace(projection_settings(liability, settings), paths=inner)
        self.settings.require_standard_errors("inner")
        self.inner_plan = make_plan(economy, self.settings, first_date=1)
        self.outer_plan = make_plan(economy, outer_settings(self.settings, economy))
        self.paths_per_draw = self.settings.paths_per_draw
        self.tile_paths = paths_per_chunk(liability, self.inner_plan, settings.chunk)
        self.discount = float(economy.forward_market(jnp.ones(()), jnp.zeros(0)).deflator)
        self.state_names = row_names(economy, self.inner_plan.start)
        self.factor_names, self._factors_are_states = _risk_factor_names(economy, self.inner_plan.start)
        self.inner_paths, self.today_paths = 0, today_paths
        self._progress = progress

    def outer(self, count: int, first: int = 0) -> Outer:
        """`count` real-world years, numbered from `first`."""
        return simulate_outer(self.outer_plan, count, first, self.settings.chunk)

    def factors(self, states: Floats) -> Floats:
        """Rows of risk factors from rows of states: the same array, if they are its entries."""
        if self._factors_are_states:
            return states
        factors: Floats = in_states(Partial(_risk_factors, self.economy), self.inner_plan, states)
        require_finite("the risk factors", factors)
        return factors

    def draws_for(self, paths: int) -> int:
        """The whole draws in that many paths, and at least one."""
        return draws_per_chunk(paths, self.paths_per_draw)

    def revalue(self, outer: Outer, draws: int | Integers, first: int | Integers = 0) -> Revaluation:
        """The mean of `draws` draws in each scenario, from its draw `first`. Memory is bounded.

        The variance is infinite where there is only one draw.
        """
        counts = np.broadcast_to(draws, len(outer))
        seen, means, squares = np.zeros((3, len(outer)))
        for owners, (number, mean, spread) in self._run(outer, counts, first, _by_scenario):
            gap, share = mean - means[owners], number / (seen[owners] + number)
            squares[owners] += spread + seen[owners] * share * gap**2
            means[owners] += share * gap
            seen[owners] += number
        variances = squares / np.maximum(counts - 1, 1) / counts
        return Revaluation(means, np.where(counts > 1, variances, np.inf))

    def draw_values(self, outer: Outer, draws: int, first: int = 0) -> Floats:
        """Own funds in one year by scenario and draw."""
        chunks = self._run(outer, np.full(len(outer), draws), first, _every_value)
        return np.concatenate([np.zeros(0), *chunks]).reshape(-1, draws)

    def _run(
        self,
        outer: Outer,
        counts: Integers,
        first: int | Integers,
        summary: Callable[[Integers, Floats], Summary],
    ) -> Iterator[Summary]:
        """For each chunk of draws, a summary of the positions of their scenarios and of their values."""
        liability, plan, numbers = self.liability, self.inner_plan, outer.numbers
        ends = np.cumsum(counts)
        total, offsets = int(counts.sum()), first - (ends - counts)
        width = self.draws_for(self.tile_paths)
        columns = np.ascontiguousarray(outer.states.T)

        def compute(lanes: Integers, wanted: int) -> Summary:
            tiled = np.minimum(lanes, total - 1).reshape(-1, width)
            owners = np.searchsorted(ends, tiled, side="right")
            batch = columns[:, owners], numbers[owners], tiled + offsets[owners]
            tiles = _inner_chunk(liability, plan, *batch, math.ceil(wanted / width))
            values = np.ravel(jax.device_get(tiles))[:wanted]
            require_finite("the nested simulation", values)
            return summary(owners.ravel()[:wanted], values)

        self.inner_paths += total * self.paths_per_draw
        if total:
            yield from map_chunks(compute, total, _TILES_PER_CHUNK * width, self._progress)


def _risk_factor_names(economy: AbstractEconomy, state: State) -> tuple[tuple[str, ...], bool]:
    """The names of the risk factors, and whether those are just the entries of the state's row."""
    factors, entries = economy.risk_factors(state), row_entries(state)
    for name, factor in factors.items():
        if shape := np.shape(factor):
            raise InputError(f"the risk factor '{name}' must be one number, but has the shape {shape}")
    return tuple(factors), list(map(id, factors.values())) == list(map(id, entries))


def _risk_factors(economy: AbstractEconomy, state: State) -> Array:
    return jnp.array([*economy.risk_factors(state).values()])


def _by_scenario(owners: Integers, values: Floats) -> tuple[Integers, Floats]:
    """The scenarios met and, in rows, the count, mean and sum of squared deviations of their draws."""
    starts = np.flatnonzero(np.diff(owners, prepend=-1))
    counts = np.diff(starts, append=len(owners))
    # Centring on a scenario's first draw keeps the variance of a constant at zero.
    offsets = values - np.repeat(values[starts], counts)
    sums, squares = np.add.reduceat(offsets, starts), np.add.reduceat(offsets**2, starts)
    spreads = np.maximum(squares - sums**2 / counts, 0.0)
    return owners[starts], np.stack([counts, values[starts] + sums / counts, spreads])


def _every_value(_: Integers, values: Floats) -> Floats:
    return values
