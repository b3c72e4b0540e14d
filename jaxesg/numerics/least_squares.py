"""Nonlinear least squares within bounds, by a projected Levenberg-Marquardt method.

Optimistix's solvers take no bounds and SciPy's cannot be traced. Fits to market data often end on
a bound, and the user must be told which, so bounds are kept exactly, not by a change of variable.

A model that cannot match its quotes leaves large residuals, where Gauss-Newton steps crawl. So once
progress is slow the curvature is learnt by BFGS updates, as Fletcher and Xu (1987) propose.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxesg.numerics.special import safe_divide

_COST_TOLERANCE = 1e-8
_STATIONARY = 1e-6
_STEP_TOLERANCE = 1e-10
_LONGEST_STEP = 1.0
_SLOW_PROGRESS = 0.02


class Solution(NamedTuple):
    """The best point found, its sum of squares, and the number of evaluations made."""

    point: Array
    cost: Array
    steps: Array
    converged: Array


class _Iterate(NamedTuple):
    solution: Solution
    gradient: Array
    curvature: Array
    damping: Array
    trial: Array
    stationary: Array
    stuck: Array


def least_squares(
    residuals: Callable[[Array], Array], start: Array, lower: Array, upper: Array, most_steps: ArrayLike
) -> Solution:
    """Minimise the sum of squared residuals. The coordinates should all be of a similar scale."""

    def with_value(point: Array) -> tuple[Array, Array]:
        values = residuals(point)
        return values, values

    def iterate(last: _Iterate) -> _Iterate:
        # The only call of the model, so that it is compiled once.
        jacobian, values = jax.jacfwd(with_value, has_aux=True)(last.trial)
        trial_cost = values @ values
        best, move = last.solution, last.trial - last.solution.point
        gain = best.cost - trial_cost
        expected = -2 * last.gradient @ move - move @ last.curvature @ move
        better = (gain > 0) & jnp.isfinite(jacobian).all()

        slope = jacobian.T @ values
        secant, usable = _bfgs_update(last.curvature, move, slope - last.gradient)
        slow = usable & (gain < _SLOW_PROGRESS * best.cost)
        point, cost, gradient, curvature = jax.tree.map(
            lambda new, old: jnp.where(better, new, old),
            (last.trial, trial_cost, slope, jnp.where(slow, secant, jacobian.T @ jacobian)),
            (best.point, best.cost, last.gradient, last.curvature),
        )
        # Nielsen's rule: relax the damping as far as the quadratic model proved right.
        agreement = jnp.clip(gain / jnp.maximum(expected, 1e-300), max=1.0)
        factor = jnp.where(better, jnp.maximum(1 / 3, 1 - (2 * agreement - 1) ** 3), 4.0)
        damping = jnp.where(
            best.steps == 0, 1e-2 * jnp.diag(curvature).max() + 1e-30, last.damping * factor
        )
        trial = _damped_step(point, gradient, curvature, damping, lower, upper)

        # A small gain alone may only mean heavy damping: no free coordinate may promise more.
        pull = jnp.abs(slope) * _free(last.trial, slope, lower, upper)
        promise = jnp.minimum(safe_divide(pull**2, jnp.sum(jacobian**2, axis=0)), 2 * pull).max()
        stationary = jnp.where(better, promise < _STATIONARY * cost + 1e-20, last.stationary)
        stuck = ~(jnp.abs(trial - point).max() > _STEP_TOLERANCE)
        converged = stationary & (stuck | (better & (gain < _COST_TOLERANCE * cost)))
        solution = Solution(point, cost, best.steps + 1, converged)
        return _Iterate(solution, gradient, curvature, damping, trial, stationary, stuck)

    first = jnp.clip(start, lower, upper)
    size = len(first)
    no = jnp.asarray(False)
    unknown = Solution(first, jnp.asarray(jnp.inf), jnp.asarray(0), no)
    return jax.lax.while_loop(
        lambda last: ~last.solution.converged & ~last.stuck & (last.solution.steps < most_steps),
        iterate,
        _Iterate(unknown, jnp.zeros(size), jnp.zeros((size, size)), jnp.ones(()), first, no, no),
    ).solution


def _free(point: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """The coordinates that do not press against a bound."""
    return ~(((point <= lower) & (gradient > 0)) | ((point >= upper) & (gradient < 0)))


def _bfgs_update(curvature: Array, move: Array, change: Array) -> tuple[Array, Array]:
    """The curvature that explains a change of gradient, and whether it is positive definite."""
    predicted = curvature @ move
    seen, expected = move @ change, move @ predicted
    usable = (seen > 0) & (expected > 0)
    update = jnp.outer(change, change) / seen - jnp.outer(predicted, predicted) / expected
    return curvature + jnp.where(usable, update, 0.0), usable


def _damped_step(
    point: Array, gradient: Array, curvature: Array, damping: Array, lower: Array, upper: Array
) -> Array:
    """The next trial point. Coordinates that press against a bound are held on it."""
    free = _free(point, gradient, lower, upper)
    matrix = jnp.where(free[:, None] & free[None, :], curvature, 0.0)
    step = jnp.linalg.solve(matrix + damping * jnp.eye(len(point)), jnp.where(free, -gradient, 0.0))
    step /= jnp.maximum(jnp.abs(step).max() / _LONGEST_STEP, 1.0)
    return jnp.clip(point + step, lower, upper)
