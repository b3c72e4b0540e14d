"""Markets and paths for the pool of assets and the liability together."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxesg.capital.exposure import series_read
from jaxesg.capital.horizon import Horizon, Integers, Outer, in_states, simulate_outer
from jaxesg.capital.replicating.pool import Paths, longest_term
from jaxesg.capital.revaluation import outer_settings, row_entries, state_at
from jaxesg.insurance.liability import AbstractLiability, checked_start
from jaxesg.insurance.projection import project
from jaxesg.numerics.checks import Floats, require_finite
from jaxesg.simulation.chunks import map_chunks
from jaxesg.simulation.dynamics import AbstractObserver
from jaxesg.simulation.engine import Plan, evolve_together, make_plan, on_every_path
from jaxesg.simulation.kernels import Kernel
from jaxesg.simulation.market import AbstractEconomy, Market, forward_markets
from jaxesg.simulation.noise import Stream
from jaxesg.simulation.stepper import State


class PoolSimulator:
    """Simulates the horizon's economy, or one that is `changed` an instant after today.

    The liability and the pool always start from the unchanged market, so that they are the same
    contracts under every change. `moves` are added to the entries of the state that they name.

    Attributes:
        start: the state after that instant, as a row.
        today: the unchanged market, with bonds of the terms 1, 2, ...
        bonds_today: its bonds, from the term 0.
    """

    def __init__(
        self,
        horizon: Horizon,
        changed: AbstractEconomy | None = None,
        moves: dict[str, float] | None = None,
    ) -> None:
        self.horizon, self.economy = horizon, horizon.economy if changed is None else changed
        self._settings = replace(horizon.settings, sampler="antithetic")
        years = horizon.liability.years
        self._times = np.arange(years + 1.0)
        self._terms = np.arange(1.0, years + longest_term(years) + 1)
        self._plan = self._plan_for(self.economy)
        moved = [(moves or {}).get(name, 0.0) for name in horizon.state_names]
        self.start = _row(self._plan.start) + moved
        unchanged = self._plan if changed is None else self._plan_for(horizon.economy)
        both = _markets(unchanged, 0, _row(unchanged.start)[None])
        self._liability_today, self.today = jax.tree.map(lambda leaf: leaf[0], both)
        self.bonds_today = np.append(1.0, self.today.bonds)

    def _plan_for(self, economy: AbstractEconomy) -> Plan:
        plan = make_plan(economy, self._settings, first_date=1)
        pool = _observers(economy, self._times, self._terms)
        return replace(plan, observers=_TwoObservers(plan.observers, pool))

    def series_read(self) -> set[str]:
        """The names of the market's `factors` and `curves` that the liability reads."""
        return series_read(self.horizon.liability, self._liability_today)

    def markets(self, year: int, states: Floats) -> Market:
        """The market in each row of states, as NumPy arrays with the rows first."""
        market: Market = _markets(self._plan, year, states)[1]
        return market

    def risk_neutral_years(self, count: int, first: int) -> Outer:
        """Year-one states under the risk-neutral measure, numbered from `first`."""
        settings = replace(outer_settings(self._settings, self.economy), measure="risk-neutral")
        plan = make_plan(self.economy, settings)
        plan = replace(plan, start=state_at(plan, jax.device_put(self.start)))
        return simulate_outer(plan, count, first, self._settings.chunk)

    def paths(self, outer: Outer, each: int) -> Iterator[Paths]:
        """`each` paths from every year-one state, in chunks. The last two axes are path and state.

        They are antithetic pairs, unless `each` is odd: then the last one's mirror image is dropped.
        """
        liability, pairs, chunk = self.horizon.liability, (each + 1) // 2, self._settings.chunk
        # A large book is projected on few paths at a time, but the pool works best on many.
        room = max(self.horizon.tile_paths // 2, 1)
        width, depth = max(room // pairs, 1), math.ceil(pairs / math.ceil(pairs / room))
        draws = np.repeat(np.arange(depth), width)
        shared = liability, self._plan, self._liability_today
        today = _pool_inputs(liability, self.today)

        def in_path_order(*parts: Floats) -> Floats:
            rest = parts[0].shape[:-2]
            by_pair = np.concatenate([part.reshape(*rest, 2, depth, width) for part in parts], -2)
            return by_pair[..., :pairs, :].reshape(*rest, 2 * pairs, width)

        def tile(positions: Integers) -> Any:
            lanes = outer[np.tile(np.minimum(positions, len(outer) - 1), depth)]
            batch = *shared, lanes.states.T, lanes.numbers
            seen = (jax.device_get(_path_chunk(*batch, draws + n)) for n in range(0, pairs, depth))
            return jax.tree.map(in_path_order, *seen)

        def compute(numbers: Integers, wanted: int) -> Paths:
            tiles = map(tile, numbers.reshape(-1, width)[: math.ceil(wanted / width)])
            seen = jax.tree.map(lambda *parts: np.concatenate(parts, -1)[..., :each, :wanted], *tiles)
            require_finite("the calibration scenarios", seen)
            return _from_today(today, *seen)

        self.horizon.inner_paths += 2 * pairs * len(outer)
        return map_chunks(compute, len(outer), width * max(chunk // (2 * pairs * width), 1))

    def forward_path(self) -> Paths:
        """The certainty-equivalent path, on which every asset earns the forward rate."""
        liability = self.horizon.liability
        own = forward_markets(self.economy, self._times, np.array(liability.terms, float))
        market = jax.device_get(forward_markets(self.economy, self._times, self._terms))
        # A forward market also names each term of its curves, which a simulated one does not.
        market = replace(market, factors={name: market.factors[name] for name in self.today.factors})
        later = jax.tree.map(lambda leaf: leaf[1:], _pool_inputs(liability, market))
        flows = np.asarray(project(liability, own).shareholders)
        one_path = jax.tree.map(lambda leaf: leaf[..., None, None], (flows, later))
        return _from_today(_pool_inputs(liability, self.today), *one_path)


def _from_today(today: tuple[Any, ...], shareholders: Floats, later: tuple[Any, ...]) -> Paths:
    def joined(now: Floats, after: Floats) -> Floats:
        return np.concatenate(
            [np.broadcast_to(np.asarray(now)[..., None, None], after[:1].shape), after]
        )

    return Paths(shareholders, *jax.tree.map(joined, today, later))


@final
class _TwoObservers(AbstractObserver[tuple[Market, Market]]):
    """The market twice, since the liability and the pool want bonds of different terms."""

    liability: AbstractObserver[Market]
    pool: AbstractObserver[Market]

    def __call__(self, state: State) -> tuple[Market, Market]:
        return self.liability(state), self.pool(state)


def _row(state: State) -> Floats:
    return np.array(row_entries(jax.device_get(state)))


def _pool_inputs(liability: AbstractLiability, market: Market) -> tuple[Any, ...]:
    bonds = market.bonds[..., : longest_term(liability.years)]
    return market.cash, bonds, market.prices, market.total_returns, market.factors


@jax.jit
def _observers(economy: AbstractEconomy, times: Array, terms: Array) -> AbstractObserver[Market]:
    return jax.vmap(economy.observer, (0, None))(times, terms)


def _markets(plan: Plan, year: int, states: Floats) -> Any:
    return in_states(Partial(Plan.market, plan, year), plan, states)


def _antithetic_paths(
    liability: AbstractLiability,
    plan: Plan,
    today: Market,
    states: Array,
    scenarios: Array,
    draws: Array,
) -> Any:
    """By year from 1, the payment to shareholders and what the pool sees, by mirror image and draw."""

    def visit(state: State, year: Array, markets: tuple[Market, Market]) -> tuple[State, Any]:
        state, flows = liability.step_paths(state, year, markets[0])
        return state, (
            flows.shareholders,
            jax.vmap(partial(_pool_inputs, liability), -1, -1)(markets[1]),
        )

    noise = plan.noise(draws, Stream.INNER, scenarios)
    economy = state_at(plan, jnp.tile(states, (1, 2)))
    opening = on_every_path(checked_start(liability, today), noise.paths)
    state, first = visit(opening, jnp.asarray(1), jax.vmap(plan.market, (None, -1), -1)(1, economy))
    _, _, later = evolve_together(plan, noise, economy, visit, state, first_date=1)
    seen = jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest]), first, later)
    return jax.tree.map(lambda leaf: leaf.reshape(*leaf.shape[:-1], 2, len(draws)), seen)


_path_chunk = Kernel(_antithetic_paths, split=("states", "scenarios", "draws"), axis=-1)
