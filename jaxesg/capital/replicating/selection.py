"""Subset selection on a Gram matrix (Zheng 2018, appendix B; Miller 2002).

Each search returns subsets of at most `most` columns, as lists, and leaves the choice of size open.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from jaxesg.numerics.checks import Floats

Subset = list[int]

# A column depends on others if they leave less than this share of its sum of squares.
_DEPENDENT = 1e-6
# A gain below this share of the target's sum of squares is rounding.
_ROUNDING = 1e-12
# Efroymson's F statistics to enter and to stay. With the first the larger, the search must end.
_F_ENTER, _F_STAY = 4.0, 3.9
_STEPS_PER_COLUMN = 50


class Regression(NamedTuple):
    """Least squares of y on the columns of X, as X'X, X'y and y'y."""

    gram: Floats
    moments: Floats
    total: float

    def solve(self, subset: Subset) -> Floats:
        """The coefficients of a subset."""
        return np.asarray(
            np.linalg.solve(self.gram[np.ix_(subset, subset)], self.moments[subset]), float
        )

    def residual(self, subset: Subset) -> float:
        """Its residual sum of squares."""
        return max(self.total - float(self.moments[subset] @ self.solve(subset)), 0.0)

    def gains(self, subset: Subset) -> Floats:
        """By how much each further column would lower that."""
        root = np.linalg.cholesky(self.gram[np.ix_(subset, subset)])
        known = np.column_stack([self.gram[subset], self.moments[subset]])
        known = solve_triangular(root, known, lower=True, check_finite=False) if subset else known
        left = np.diag(self.gram) - np.einsum("ij,ij->j", known, known)[:-1]
        usable = left > _DEPENDENT * np.diag(self.gram)
        return usable * (self.moments - known[:, -1] @ known[:, :-1]) ** 2 / np.where(usable, left, 1.0)

    def losses(self, subset: Subset) -> Floats:
        """By how much the loss of each of its own columns would raise it."""
        inverse = np.linalg.inv(self.gram[np.ix_(subset, subset)])
        return (inverse @ self.moments[subset]) ** 2 / np.diag(inverse)


def independent_columns(gram: Floats) -> Subset:
    """The columns that are not linear combinations of earlier ones."""
    kept: Subset = []
    root = np.zeros_like(gram)
    for column in range(len(gram)):
        known = root[: len(kept)]
        left = gram[column] - known[:, column] @ known
        if left[column] > _DEPENDENT * gram[column, column]:
            root[len(kept)] = left / np.sqrt(left[column])
            kept.append(column)
    return kept


def _grown(problem: Regression, subset: Subset, least: float = 0.0) -> Subset | None:
    """With the best further column, if that gains more than `least`."""
    gains = problem.gains(subset)
    worth_it = gains.max(initial=0.0) > max(least, _ROUNDING * problem.total)
    return [*subset, int(gains.argmax())] if worth_it else None


def forward(problem: Regression, most: int) -> list[Subset]:
    """Add the column that helps most, again and again."""
    found: list[Subset] = [[]]
    while len(found) <= most and (larger := _grown(problem, found[-1])):
        found.append(larger)
    return found


def backward(problem: Regression, most: int) -> list[Subset]:
    """From all columns, drop the one that helps least, again and again."""
    subset = list(range(len(problem.gram)))
    found: list[Subset] = []
    while len(subset) > most:
        # The inverse is updated, and made afresh now and then so that rounding cannot build up. The
        # ridge lets it exist where hundreds of columns together are dependent but for rounding.
        identity = np.eye(len(subset))
        inverse = cho_solve(
            cho_factor(problem.gram[np.ix_(subset, subset)] + 1e-10 * identity), identity
        )
        moments, held = problem.moments[subset], np.ones(len(subset), bool)
        for _ in range(min(len(subset) - most, 32)):
            losses = (inverse @ moments) ** 2 / np.where(held, np.diag(inverse), 1.0)
            weakest = np.where(held, losses, np.inf).argmin()
            inverse -= np.outer(inverse[weakest], inverse[weakest] / inverse[weakest, weakest])
            held[weakest] = False
        subset = np.array(subset)[held].tolist()
    while subset:
        found.append(subset)
        subset = np.delete(subset, problem.losses(subset).argmin()).tolist()
    return [[], *reversed(found)]


def stepwise(problem: Regression, most: int, observations: int) -> list[Subset]:
    """Efroymson's: add a column if it is significant, then drop any that no longer is."""

    def variance(subset: Subset) -> float:
        return problem.residual(subset) / max(observations - len(subset), 1)

    found: list[Subset] = [[]]
    while len(found[-1]) < most:
        # F = gain / (what is then left, over its degrees of freedom), solved for the gain.
        freedom = max(observations - len(found[-1]) - 1, 1)
        subset = _grown(
            problem, found[-1], _F_ENTER * problem.residual(found[-1]) / (freedom + _F_ENTER)
        )
        while subset and (losses := problem.losses(subset)).min() < _F_STAY * variance(subset):
            del subset[losses.argmin()]
        if not subset or any(set(subset) == set(earlier) for earlier in found):
            break
        found.append(subset)
    return found


def replacement(problem: Regression, most: int) -> list[Subset]:
    """Sequential replacement: after each addition, exchange columns while any exchange helps."""
    found: list[Subset] = [[]]
    while len(found) <= most and (subset := _grown(problem, found[-1])):
        unchanged, residual = 0, problem.residual(subset)
        while unchanged < len(subset):
            oldest, *rest = subset
            trial = _grown(problem, rest) or subset
            if (lower := problem.residual(trial)) < residual * (1 - 1e-9) - _ROUNDING * problem.total:
                subset, unchanged, residual = trial, 1, lower
            else:
                subset, unchanged = [*rest, oldest], unchanged + 1
        found.append(subset)
    return found


def best_subsets(problem: Regression, most: int) -> list[Subset]:
    """The best subset of each size, by branch and bound: no subset fits better than its parent."""
    most = min(most, len(problem.gram))
    best: list[Subset] = [[] for _ in range(most + 1)]
    lowest = np.append(problem.total, np.full(most, np.inf))

    def search(fixed: Subset, free: Subset, residual: float) -> None:
        subset = fixed + free
        if len(subset) <= most and residual < lowest[len(subset)]:
            best[len(subset)], lowest[len(subset)] = subset, residual
        if not free:
            return
        # The largest branches lose the most valuable columns, and so are the soonest cut off.
        losses = problem.losses(subset)[len(fixed) :]
        order = np.argsort(-losses)
        ranked = [free[position] for position in order]
        for place in reversed(range(len(free))):
            bound = residual + losses[order[place]]
            if bound < lowest[len(fixed) + place : len(subset)].max(initial=-np.inf):
                search(fixed + ranked[:place], ranked[place + 1 :], bound)

    everything = list(range(len(problem.gram)))
    search([], everything, problem.residual(everything))
    return best


class Knot(NamedTuple):
    """A solution at which a column is about to enter, or has just left."""

    subset: Subset
    coefficients: Floats
    penalty: float


def lasso_path(problem: Regression, most: int) -> list[Knot]:
    """The LASSO's knots, by least-angle regression (Efron and others, 2004).

    They minimise |y - X b|^2 / 2 + penalty sum |b|, as the penalty falls until more than `most` columns
    are needed.
    """
    gram, moments, _ = problem
    penalty = float(np.abs(moments).max(initial=0.0))
    knots, smallest = [Knot([], np.zeros(0), penalty)], 1e-9 * penalty
    if penalty == 0:
        return knots
    active = [int(np.abs(moments).argmax())]
    signs = np.sign(moments[active])
    while penalty > smallest and len(active) <= most and len(knots) < _STEPS_PER_COLUMN * most:
        # Up to the next knot, b = free - penalty x shrink and X'(y - X b) = rest + penalty x slope.
        both = np.column_stack([moments[active], signs])
        free, shrink = np.linalg.solve(gram[np.ix_(active, active)], both).T
        rest, slope = moments - free @ gram[active], shrink @ gram[active]
        with np.errstate(divide="ignore", invalid="ignore"):
            # Only a column that is moving towards its bound can reach it.
            room = 1 - np.sign(rest) * slope
            entries = np.where(room > 1e-9, np.abs(rest) / room, 0.0)
            exits = np.where(signs * shrink < 0, free / shrink, 0.0)
        entries[active] = 0.0
        penalty = min(max(entries.max(), exits.max(), 0.0), penalty)
        coefficients = free - penalty * shrink
        if exits.max() > entries.max():
            del active[exits.argmax()]
            signs, coefficients = (np.delete(row, exits.argmax()) for row in (signs, coefficients))
            knots.append(Knot(list(active), coefficients, penalty))
        else:
            knots.append(Knot(list(active), coefficients, penalty))
            active.append(int(entries.argmax()))
            signs = np.append(signs, np.sign(rest[active[-1]]))
    return knots
