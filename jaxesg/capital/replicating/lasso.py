"""The LASSO's whole path, by least-angle regression (Efron and others, 2004).

minimise |y - X b|^2 / 2 + penalty sum |b|
"""

from typing import NamedTuple

import numpy as np

from jaxesg.capital.replicating.selection import Regression, Subset
from jaxesg.numerics.checks import Floats

_STEPS_PER_COLUMN = 50


class Knot(NamedTuple):
    """A solution at which a column is about to enter, or has just left."""

    subset: Subset
    coefficients: Floats
    penalty: float


def lasso_path(problem: Regression, most: int) -> list[Knot]:
    """The knots, as the penalty falls until more than `most` columns are needed."""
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
