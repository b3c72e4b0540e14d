"""A book at the one-year horizon: outer scenarios, and their revaluation by inner paths."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxesg.capital.revaluation import are_risk_factors, inner_tiles, outer_settings, outer_year
from jaxesg.insurance.liability import AbstractLiability
from jaxesg.insurance.projection import projection_settings
from jaxesg.numerics.checks import Floats, require_finite
from jaxesg.risk.estimate import Estimate
from jaxesg.simulation.chunks import Progress, chunk_kernel, map_chunks
from jaxesg.simulation.engine import make_plan
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.settings import Settings

Integers = NDArray[np.int64]

# The sample that sets the quantile is numbered from 0. Any other starts at a multiple of this, up to 31.
SAMPLE_SPACING = 2**27
_TILES_PER_CHUNK = 16

_outer_chunk = chunk_kernel(outer_year)
_inner_chunk = chunk_kernel(inner_tiles)


@dataclass(frozen=True)
class Outer:
    """Outer scenarios: the risk factors of each, in rows, and the number that keys its inner noise."""

    numbers: Integers
    factors: Floats

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, chosen: slice | NDArray[np.integer] | NDArray[np.bool_]) -> "Outer":
        return Outer(self.numbers[chosen], self.factors[chosen])


class Revaluation(NamedTuple):
    """For each outer scenario, own funds in one year as a mean of draws, and that mean's variance."""

    value: Floats
    variance: Floats


class Horizon:
    """What every capital method works with. It counts the inner paths that are spent.

    Inner paths come in independent draws of `paths_per_draw` paths, such as antithetic pairs. `inner`
    is a usual number of paths for one scenario, from which larger samplers take the size of a draw.
    One compiled kernel serves any number of scenarios and any allocation of draws. `today_paths` are
    those behind `own_funds`.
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
        self.economy, self.liability, self.own_funds = economy, liability, own_funds
        self.settings = replace(projection_settings(liability, settings), paths=inner)
        self.settings.require_standard_errors("inner")
        self.inner_plan = make_plan(economy, self.settings, first_date=1)
        self.outer_plan = make_plan(economy, outer_settings(self.settings, economy))
        self.paths_per_draw = self.settings.paths_per_draw
        self.discount = float(economy.forward_market(jnp.ones(()), jnp.zeros(0)).deflator)
        named = zip(economy.state_names(), are_risk_factors(self.inner_plan.start), strict=True)
        self.factor_names = tuple(name for name, risky in named if risky)
        self.inner_paths, self.today_paths = 0, today_paths
        self._progress = progress

    def outer(self, count: int, first: int = 0) -> Outer:
        """`count` real-world years, numbered from `first`."""

        def compute(numbers: Integers, wanted: int) -> Floats:
            return np.asarray(_outer_chunk(self.outer_plan, numbers + first))[:wanted]

        factors = np.concatenate(list(map_chunks(compute, count, self.settings.chunk)))
        require_finite("the outer scenarios", factors)
        return Outer(first + np.arange(count), factors)

    def draws_for(self, paths: int) -> int:
        """The whole draws in that many paths, and at least one."""
        return max(paths // self.paths_per_draw, 1)

    def revalue(self, outer: Outer, draws: int | Integers, first: int | Integers = 0) -> Revaluation:
        """The mean of `draws` draws in each scenario, from its draw `first`. Memory is bounded.

        The variance is infinite where there is only one draw.
        """
        counts = np.broadcast_to(draws, len(outer))
        centre, sums, squares = np.zeros((3, len(outer)))
        reached = -1
        for owners, values in self._run(outer, counts, first):
            low, high = owners[0], owners[-1] + 1
            # Centring on a scenario's first draw keeps the variance of a constant at zero.
            opening = np.flatnonzero(np.diff(owners, prepend=reached))
            centre[owners[opening]], reached = values[opening], high - 1
            offsets = values - centre[owners]
            sums[low:high] += np.bincount(owners - low, offsets)
            squares[low:high] += np.bincount(owners - low, offsets**2)
        spread = np.maximum(squares - sums**2 / counts, 0.0) / np.maximum(counts - 1, 1)
        return Revaluation(centre + sums / counts, np.where(counts > 1, spread / counts, np.inf))

    def draw_values(self, outer: Outer, draws: int, first: int = 0) -> Floats:
        """Own funds in one year by scenario and draw."""
        chunks = self._run(outer, np.full(len(outer), draws), first)
        return np.concatenate([np.zeros(0), *(values for _, values in chunks)]).reshape(-1, draws)

    def _run(
        self, outer: Outer, counts: Integers, first: int | Integers
    ) -> Iterator[tuple[Integers, Floats]]:
        """Every draw in turn, a chunk at a time: the position of its scenario, and its value."""
        ends = np.cumsum(counts)
        total, offsets = int(counts.sum()), first - (ends - counts)
        width = max(self.settings.chunk // self.paths_per_draw, 1)
        columns = np.ascontiguousarray(outer.factors.T)

        def compute(lanes: Integers, wanted: int) -> tuple[Integers, Floats]:
            tiled = np.minimum(lanes, total - 1).reshape(-1, width)
            owners = np.searchsorted(ends, tiled, side="right")
            batch = columns[:, owners], outer.numbers[owners], tiled + offsets[owners]
            tiles = _inner_chunk(self.liability, self.inner_plan, *batch, math.ceil(wanted / width))
            values = np.ravel(jax.device_get(tiles))[:wanted]
            require_finite("the nested simulation", values)
            return owners.ravel()[:wanted], values

        self.inner_paths += total * self.paths_per_draw
        if total:
            yield from map_chunks(compute, total, _TILES_PER_CHUNK * width, self._progress)
