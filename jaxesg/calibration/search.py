"""The compiled search for a problem's minimum, from one start or several."""

from dataclasses import dataclass, replace
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.calibration.problem import Problem
from jaxesg.numerics.checks import Floats, Numbers
from jaxesg.numerics.least_squares import Solution, least_squares
from jaxesg.simulation.kernels import Kernel

_MOST_STEPS = 1000
_SCREENING_STEPS = 40
_BATCH_STEPS = 120
# The cost of the Feller condition is wanted to two digits.
_ROUGH_STEPS, _ROUGH_TOLERANCE = 100, 1e-3


class Found(NamedTuple):
    """Where a search ended, and the parameters there."""

    solution: Solution
    values: dict[str, Array]


@dataclass(frozen=True)
class Search:
    """A search from `points`, the user's first. If `quick`, it uses the instruments' quick pricer."""

    problem: Problem
    points: Floats
    quick: bool
    tolerance: float
    bounds: tuple[Floats, Floats]

    def best(self) -> tuple[Found, bool, int]:
        """The best fit, whether it came from another start than the first, and the steps spent."""
        own, rival, steps = self._in_one_batch() if self._batched else self._in_turn()
        # On a tie the user's start wins: its factors are in the order that their risk premia assume.
        restarted = bool(rival.solution.cost < (1 - 1e-3) * own.solution.cost - 1e-20)
        return rival if restarted else own, restarted, steps

    def finish(
        self, point: Floats | Array, correction: Floats | None = None, steps: int = _MOST_STEPS
    ) -> Found:
        """The fit from one point, with any `correction` added to the quotes' errors."""
        if not self._batched:
            return self._run(point, steps, correction)
        # The rest of the batch idles, which is cheaper than compiling another shape.
        limits = steps * (np.arange(len(self.points)) == 0)
        return _member(self._run(np.broadcast_to(point, self.points.shape), limits, correction), 0)

    def without_feller(self, point: Floats) -> Found:
        """A rough fit from one point without the Feller condition. It compiles nothing more."""
        bounds = self.problem.space.bounds_without_feller()
        return replace(self, bounds=bounds, tolerance=_ROUGH_TOLERANCE).finish(point, steps=_ROUGH_STEPS)

    @property
    def _batched(self) -> bool:
        return len(self.points) > 1 and self.problem.economy.models[self.problem.name].batched_starts

    def _run(self, first: Floats | Array, steps: Numbers, correction: Floats | None = None) -> Found:
        added = np.zeros(len(self.problem.weights)) if correction is None else correction
        solver = _solve_each if self._batched else _solve_one
        found = solver(
            self.problem, self.quick, self.tolerance, self.bounds, added, np.asarray(first), steps
        )
        if self._batched:
            return jax.tree.map(np.asarray, found)
        return Found(jax.tree.map(np.asarray, found.solution), found.values)

    def _in_turn(self) -> tuple[Found, Found, int]:
        """The fit from the first point, that from the most promising other, and the steps spent."""
        own = self.finish(self.points[0])
        others = [self._run(point, _SCREENING_STEPS).solution for point in self.points[1:]]
        if not others:
            return own, own, int(own.solution.steps)
        rival = self.finish(min(others, key=lambda other: float(other.cost)).point)
        return own, rival, sum(int(each.steps) for each in (own.solution, *others, rival.solution))

    def _in_one_batch(self) -> tuple[Found, Found, int]:
        """The same, with all the points in one batch."""
        batch = self._run(self.points, np.full(len(self.points), _BATCH_STEPS))
        finalists, steps = [], int(batch.solution.steps.sum())
        for n in (0, 1 + int(np.argmin(batch.solution.cost[1:]))):
            found = _member(batch, n)
            if found.solution.steps == _BATCH_STEPS and not found.solution.converged:
                found = self.finish(found.solution.point)
                steps += int(found.solution.steps)
            finalists.append(found)
        return finalists[0], finalists[1], steps


def _member(batch: Found, n: int) -> Found:
    return jax.tree.map(itemgetter(n), batch)


def _solve(
    problem: Problem,
    quick: bool,
    tolerance: float,
    bounds: tuple[Array, Array],
    correction: Array,
    first: Array,
    most_steps: Array,
) -> Found:
    quotes = problem.quotes
    pricer = quotes.instruments.quick_pricer(problem.economy, quotes.prices) if quick else None

    def residuals(point: Array) -> Array:
        return problem.residuals(point, pricer) + jnp.pad(correction, (0, len(point)))

    solution = least_squares(residuals, first, *bounds, most_steps, tolerance)
    return Found(solution, problem.values(solution.point))


_solve_one = Kernel(_solve, "small", static=("quick",))
_solve_each = Kernel(jax.vmap(_solve, (None, None, None, None, None, 0, 0)), "small", static=("quick",))
