"""Nonlinear least squares within bounds, by a projected Levenberg-Marquardt method.

Optimistix's solvers take no bounds and SciPy's cannot be traced. Fits to market data often end on
a bound, and the user must be told which, so bounds are kept exactly, not by a change of variable.

A model that cannot match its quotes leaves large residuals, where Gauss-Newton steps crawl. So once
progress is slow, the curvature that they leave out is learnt from the change of the Jacobian, as
Dennis, Gay and Welsch (1981) propose.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxesg.numerics.special import safe_divide

TOLERANCE = 1e-6
_STEP_TOLERANCE = 1e-10
_LONGEST_STEP = 1.0
_SLOW_PROGRESS = 0.02
_FASTEST_RELAXATION = 0.1


class Solution(NamedTuple):
    """The best point found, its residuals and their sum of squares, and the evaluations made."""

    point: Array
    residuals: Array
    cost: Array
    steps: Array
    converged: Array


class _Iterate(NamedTuple):
    """`learnt` is the estimate of the curvature that Gauss-Newton leaves out; `trial` is tried next."""

    solution: Solution
    jacobian: Array
    learnt: Array
    curvature: Array
    damping: Array
    trial: Array
    stationary: Array
    stuck: Array


def least_squares(
    residuals: Callable[[Array], Array],
    start: Array,
    lower: Array,
    upper: Array,
    most_steps: ArrayLike,
    tolerance: ArrayLike = TOLERANCE,
) -> Solution:
    """Minimise the sum of squared residuals. The coordinates should all be of a similar scale.

    It has converged when no free coordinate promises to lower the sum by the share `tolerance`, and
    the last step gained less than a hundredth of that.
    """
    # Under jit it is traced once, for both `eval_shape` and the loop.
    model = jax.jit(residuals)

    def iterate(last: _Iterate) -> _Iterate:
        # The only call of the model, so that it is compiled once.
        jacobian, values = jax.jacfwd(lambda point: (model(point),) * 2, has_aux=True)(last.trial)
        trial_cost, slope = values @ values, values @ jacobian
        best, move = last.solution, last.trial - last.solution.point
        gain, last_slope = best.cost - trial_cost, best.residuals @ last.jacobian
        expected = -2 * last_slope @ move - move @ last.curvature @ move
        better = (gain > 0) & jnp.isfinite(jacobian).all()

        updated = _secant_update(last.learnt, move, slope - last_slope, slope - values @ last.jacobian)
        point, left, cost, gradient, kept, learnt = jax.tree.map(
            lambda new, old: jnp.where(better, new, old),
            (last.trial, values, trial_cost, slope, jacobian, updated),
            (best.point, best.residuals, best.cost, last_slope, last.jacobian, last.learnt),
        )
        plain = kept.T @ kept
        # Nielsen's rule: relax the damping as far as the quadratic model proved right.
        agreement = jnp.clip(gain / jnp.maximum(expected, 1e-300), max=1.0)
        factor = jnp.where(better, jnp.maximum(_FASTEST_RELAXATION, 1 - (2 * agreement - 1) ** 3), 4.0)
        damping = jnp.where(best.steps == 0, 1e-2 * jnp.diag(plain).max() + 1e-30, last.damping * factor)
        margin = _FASTEST_RELAXATION * last.damping * jnp.eye(len(point))
        definite = jnp.isfinite(jnp.linalg.cholesky(plain + learnt + margin)).all()
        slow = better & (gain < _SLOW_PROGRESS * best.cost)
        curvature = jnp.where(slow & definite, plain + learnt, plain)
        trial = _damped_step(point, gradient, curvature, damping, lower, upper)

        # A small gain alone may only mean heavy damping: no free coordinate may promise more.
        pull = jnp.abs(slope) * _free(last.trial, slope, lower, upper)
        promise = jnp.minimum(safe_divide(pull**2, jnp.sum(jacobian**2, axis=0)), 2 * pull).max()
        stationary = jnp.where(better, promise < tolerance * cost + 1e-20, last.stationary)
        stuck = ~(jnp.abs(trial - point).max() > _STEP_TOLERANCE)
        converged = stationary & (stuck | (better & (gain < tolerance * cost / 100)))
        solution = Solution(point, left, cost, best.steps + 1, converged)
        return _Iterate(solution, kept, learnt, curvature, damping, trial, stationary, stuck)

    first = jnp.clip(start, lower, upper)
    size, terms = len(first), model.eval_shape(first).size
    zero = jnp.zeros((size, size))
    no = jnp.asarray(False)
    unknown = Solution(first, jnp.zeros(terms), jnp.asarray(jnp.inf), jnp.asarray(0), no)
    return jax.lax.while_loop(
        lambda last: ~last.solution.converged & ~last.stuck & (last.solution.steps < most_steps),
        iterate,
        _Iterate(unknown, jnp.zeros((terms, size)), zero, zero, jnp.ones(()), first, no, no),
    ).solution


def _free(point: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """The coordinates that do not press against a bound."""
    return ~(((point <= lower) & (gradient > 0)) | ((point >= upper) & (gradient < 0)))


def _secant_update(learnt: Array, move: Array, change: Array, unexplained: Array) -> Array:
    """The next estimate of the curvature that Gauss-Newton leaves out.

    `move` changed the gradient by `change`, of which `unexplained` came from the Jacobian's change.
    """
    seen = move @ change
    shrunk = learnt * jnp.minimum(jnp.abs(safe_divide(move @ unexplained, move @ learnt @ move)), 1.0)
    missing, direction = unexplained - shrunk @ move, safe_divide(change, seen)
    half = jnp.outer(missing - (missing @ move) / 2 * direction, direction)
    return jnp.where(seen > 0, shrunk + half + half.T, learnt)


def _damped_step(
    point: Array, gradient: Array, curvature: Array, damping: Array, lower: Array, upper: Array
) -> Array:
    """The next trial point. Coordinates that press against a bound are held on it."""

    def step(free: Array, forced: Array) -> Array:
        matrix = jnp.where(free[:, None] & free[None, :], curvature, 0.0) + damping * jnp.eye(len(free))
        full = forced + jnp.linalg.solve(matrix, jnp.where(free, -gradient - curvature @ forced, 0.0))
        return full / jnp.maximum(jnp.abs(full).max() / _LONGEST_STEP, 1.0)

    free = _free(point, gradient, lower, upper)
    wanted = point + step(free, jnp.zeros_like(point))
    # Merely cutting a step short at a bound would leave a narrow valley, so the others are solved again.
    allowed = jnp.clip(wanted, lower, upper)
    stopped = allowed != wanted
    others = point + step(free & ~stopped, jnp.where(stopped, allowed - point, 0.0))
    return jnp.where(stopped, allowed, jnp.clip(others, lower, upper))
