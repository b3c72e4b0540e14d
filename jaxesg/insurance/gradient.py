"""The gradient of own funds, by one reverse pass over the paths.

Paths see the economy only through their `Plan`, and through any bonds that are marked to it today. So
each chunk is differentiated with respect to those, and the sums are pulled back afterwards to whatever
the economy was built from. Chunks are summed in independent groups, whose spread gives the standard
errors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast, final

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from numpy.typing import NDArray

from jaxesg.insurance.liability import AbstractLiability
from jaxesg.insurance.projection import paths_per_chunk, projection_settings
from jaxesg.insurance.valuation import path_values
from jaxesg.models.square_root.branches import without_idle_branches
from jaxesg.numerics.checks import Floats, require_finite
from jaxesg.risk.estimate import Estimate, weighted_mean
from jaxesg.simulation.chunks import Progress, draws_per_chunk, map_chunks
from jaxesg.simulation.engine import Plan, make_plan
from jaxesg.simulation.kernels import Kernel
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.settings import Settings
from jaxesg.simulation.stepper import AbstractStepperWrapper, Normals, State

Inputs = TypeVar("Inputs")

_FEWEST_GROUPS, _MOST_GROUPS = 32, 64
# The reverse pass stores something of every step, so it takes fewer paths at once than a valuation.
_TILE_PATHS = 256
_TILE_STEPS = 2**19
# One call works through several such tiles; otherwise passing the plan would be much of the cost.
_MOST_TILES = 16
_NOT_EXACT = (
    "the scheme 'qe' was used, since exact paths have no valid derivatives when sigma^2 >= 4 kappa theta"
)


@dataclass(frozen=True)
class Gradient:
    """Own funds, and their derivatives with respect to the plan of the paths."""

    own_funds: Estimate[float]
    paths: int
    warnings: tuple[str, ...]
    _settings: Settings = field(repr=False)
    _means: Floats = field(repr=False)
    _draws: Floats = field(repr=False)
    _holder: AbstractLiability | None = field(repr=False)

    def through(self, build: Callable[[Inputs], AbstractEconomy], inputs: Inputs) -> Estimate[Inputs]:
        """The derivatives of own funds with respect to any tree of arrays, without further paths.

        `build` must be differentiable, and give at `inputs` the economy that was valued.
        """
        return self.mean(self.by_group(build, inputs))

    def by_group(self, build: Callable[[Inputs], AbstractEconomy], inputs: Inputs) -> Inputs:
        """The same from each group of paths, along a first axis, for further steps of the chain rule."""
        arrays = jax.tree.map(lambda leaf: np.asarray(leaf, float), inputs)
        # Empty groups keep the shape, so that one compilation serves any number of paths.
        groups = len(self._draws)
        padded = np.pad(self._means, ((0, _MOST_GROUPS - groups), (0, 0)))
        pulled = _pull_back(build, arrays, self._settings, self._holder, padded)
        slopes: Inputs = jax.tree.map(lambda leaf: np.asarray(leaf)[:groups], pulled)
        require_finite("the derivatives of own funds", slopes)
        return slopes

    def mean(self, by_group: Inputs) -> Estimate[Inputs]:
        """The mean over the groups of a tree of such arrays, and its standard error."""
        leaves, tree = jax.tree.flatten(by_group)
        means = [weighted_mean(leaf, self._draws) for leaf in leaves]
        return Estimate(*(jax.tree.unflatten(tree, [mean[n] for mean in means]) for n in range(2)))


def own_funds_gradient(
    economy: AbstractEconomy,
    liability: AbstractLiability,
    settings: Settings,
    progress: Progress | None = None,
) -> Gradient:
    """Value and differentiate own funds on the paths that `value` takes."""
    settings.require_standard_errors()
    liability = liability.held_at(economy)
    projection, per_draw = projection_settings(liability, settings), settings.paths_per_draw
    warnings: tuple[str, ...] = ()
    if economy.rough_models(projection.scheme):
        projection, warnings = replace(projection, scheme="qe"), (_NOT_EXACT,)
    plan, total = make_plan(economy, projection), settings.paths // per_draw
    steps = projection.years * projection.steps_per_year
    most = paths_per_chunk(liability, plan, min(settings.chunk, _TILE_PATHS, _TILE_STEPS // steps))
    width = draws_per_chunk(most, per_draw)
    recomputing = replace(plan, stepper=_Recomputed(without_idle_branches(plan.stepper)))
    size = math.ceil(total / _FEWEST_GROUPS)
    if size > width:
        size = width * min(size // width, _MOST_TILES)
    lanes = np.arange(_MOST_TILES * width).reshape(_MOST_TILES, width)

    def compute(draws: NDArray[np.int64], wanted: int) -> Floats:
        shares = np.repeat(lanes < wanted, per_draw, axis=1) / per_draw
        sums = _chunk(liability, recomputing, draws[0] + lanes, shares, math.ceil(wanted / width))
        return np.append(sums, wanted)

    groups: dict[int, Floats] = {}
    for number, row in enumerate(map_chunks(compute, total, size, progress)):
        groups[number % _MOST_GROUPS] = row + groups.get(number % _MOST_GROUPS, 0.0)
    rows = np.stack(list(groups.values()))
    require_finite("the projection", rows)
    means, draws = rows[:, :-1] / rows[:, -1:], rows[:, -1]
    own_funds = Estimate(*map(float, weighted_mean(means[:, 0], draws)))
    plain = replace(projection, sampler="pseudo").layout
    holder = None if liability._marked is None else liability
    return Gradient(own_funds, total * per_draw, warnings, plain, means[:, 1:], draws, holder)


def _differentiated(plan: Plan) -> Any:
    """The arrays of a plan that depend on the economy, less the sampler's, which change no mean."""
    return eqx.filter(replace(plan, sampler=cast(Any, None)), eqx.is_inexact_array)


@final
class _Recomputed(AbstractStepperWrapper):
    """A stepper that the reverse pass runs again, so that its intermediate values are not stored."""

    def step(self, state: State, normals: Normals, time: Array) -> State:
        return jax.checkpoint(type(self.inner).step, prevent_cse=False)(self.inner, state, normals, time)


def _value_and_gradient(
    liability: AbstractLiability, plan: Plan, draws: Array, shares: Array, used: Array
) -> Array:
    """The weighted sum of the values on the first `used` rows of draws, followed by its derivatives."""

    def total(arrays: tuple[Any, Any], tile: Array) -> Array:
        moved = eqx.combine(arrays[0], plan, is_leaf=lambda node: node is None)
        return (
            shares[tile]
            @ path_values(liability._with_marked(arrays[1]), moved, draws[tile]).shareholders
        )

    def add(tile: Array, sums: Array) -> Array:
        return sums + ravel_pytree(jax.value_and_grad(total)(given, tile))[0]

    given = _differentiated(plan), liability._marked
    none = np.zeros(1 + sum(leaf.size for leaf in jax.tree.leaves(given)))
    sums: Array = jax.lax.fori_loop(0, used, add, none)
    return sums


_chunk = Kernel(_value_and_gradient, split=("draws", "shares"), axis=1, summed=True)


@eqx.filter_jit
def _pull_back(
    build: Callable[[Inputs], AbstractEconomy],
    inputs: Inputs,
    settings: Settings,
    holder: AbstractLiability | None,
    rows: Floats,
) -> Any:
    def seen(moved: Inputs) -> Array:
        economy = build(moved)
        marked = None if holder is None else holder.held_at(economy)._marked
        return ravel_pytree((_differentiated(make_plan(economy, settings)), marked))[0]

    _, pull = jax.vjp(seen, inputs)
    return jax.vmap(pull)(rows)[0]
