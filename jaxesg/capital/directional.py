"""First and second derivatives of own funds in one year, by autodiff and by bumps on the same noise.

Both work along lines: each coordinate, and the sum of each pair. The curvature along a sum, less those
along its parts, is twice their cross derivative.
"""

from itertools import combinations
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxesg.capital.horizon import SAMPLE_SPACING, Horizon, Integers, Outer
from jaxesg.capital.revaluation import inner_draws
from jaxesg.insurance.liability import AbstractLiability
from jaxesg.numerics.checks import Floats
from jaxesg.simulation.chunks import map_chunks
from jaxesg.simulation.engine import Plan
from jaxesg.simulation.kernels import Kernel

# Every valuation here takes the inner noise of this one scenario.
_SCENARIO = SAMPLE_SPACING


class Axes(NamedTuple):
    """A central state and, in rows, how far one unit of each coordinate moves the state."""

    centre: Floats
    loadings: Floats


class Derivatives(NamedTuple):
    """The gradient and the Hessian in the coordinates, as each draw sees them. Draws come first."""

    delta: Floats
    gamma: Floats


def by_bumps(
    horizon: Horizon, axes: Axes, draws: int, bump: float, sample: Floats
) -> tuple[float, Derivatives]:
    """Own funds at the centre, and central differences about it.

    A bump is cut short where it would leave the range of the states in `sample`, so that a variance
    stays positive.
    """
    centre, lines = axes.centre, _lines(axes)
    room = np.minimum(centre - sample.min(axis=0), sample.max(axis=0) - centre)
    moving = (room > 0) & (np.abs(lines) * bump > room)
    steps = np.divide(room, np.abs(lines), out=np.full(lines.shape, float(bump)), where=moving)
    step = steps.min(axis=1, keepdims=True)
    states = np.vstack([centre, centre + step * lines, centre - step * lines])
    values = horizon.draw_values(Outer(np.full(len(states), _SCENARIO), states), draws)
    middle, (up, down) = values[0], values[1:].reshape(2, len(lines), draws)
    slopes, curvatures = (up - down) / (2 * step), (up - 2 * middle + down) / step**2
    return float(middle.mean()), _assemble(slopes, curvatures, len(axes.loadings))


def by_autodiff(horizon: Horizon, axes: Axes, draws: int) -> Derivatives:
    """The derivatives of each path at the centre."""
    lines = _lines(axes)
    total, width = len(lines) * draws, horizon.draws_for(horizon.tile_paths)
    states, scenarios = np.tile(axes.centre[:, None], width), np.full(width, _SCENARIO)
    liability, plan = horizon.liability, horizon.inner_plan

    def compute(lanes: Integers, wanted: int) -> Floats:
        line, draw = np.divmod(np.minimum(lanes, total - 1), draws)
        found = _derivatives_chunk(liability, plan, states, lines[line].T, scenarios, draw)
        return np.array(found)[:, :wanted]

    chunks = list(map_chunks(compute, total, width)) if total else [np.zeros((2, 0))]
    horizon.inner_paths += total * horizon.paths_per_draw
    slopes, curvatures = np.hstack(chunks).reshape(2, len(lines), draws)
    # An infinite derivative becomes NaN, which passes through the sums quietly.
    slopes, curvatures = (np.where(np.isinf(part), np.nan, part) for part in (slopes, curvatures))
    return _assemble(slopes, curvatures, len(axes.loadings))


def _slope_and_curvature(
    liability: AbstractLiability, plan: Plan, states: Array, line: Array, scenarios: Array, draws: Array
) -> tuple[Array, Array]:
    """Each draw's slope and curvature along its own line. The graph does not grow with the state."""

    def slope(at: Array) -> Array:
        return jax.jvp(lambda x: inner_draws(liability, plan, x, scenarios, draws), (at,), (line,))[1]

    return jax.jvp(slope, (states,), (line,))


_derivatives_chunk = Kernel(
    _slope_and_curvature, split=("states", "line", "scenarios", "draws"), axis=-1
)


def _lines(axes: Axes) -> Floats:
    """In rows, the move of the state along each coordinate, and then along each pair."""
    return np.vstack([axes.loadings, *(a + b for a, b in combinations(axes.loadings, 2))])


def _assemble(slopes: Floats, curvatures: Floats, dimensions: int) -> Derivatives:
    own, (i, j) = np.arange(dimensions), np.triu_indices(dimensions, 1)
    gamma = np.empty((dimensions, dimensions, slopes.shape[1]))
    gamma[own, own] = curvatures[own]
    gamma[i, j] = gamma[j, i] = (curvatures[dimensions:] - curvatures[i] - curvatures[j]) / 2
    return Derivatives(slopes[own].T, gamma.T)
