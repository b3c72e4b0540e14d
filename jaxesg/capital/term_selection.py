"""Stepwise choice of a polynomial's terms, under the principle of marginality."""

import math
from collections.abc import Collection

import numpy as np

from jaxesg.capital.polynomials import Coordinates, Polynomial, Term, all_terms, cross_products
from jaxesg.numerics.checks import Floats

# Sums of squares below this share of their original size are rounding.
_ROUNDING = 1e-10
# The search ends before it would weigh more terms than this: its memory grows with their square.
_MOST_CANDIDATES = 2500


def select_polynomial(
    factors: Floats, values: Floats, weights: Floats, degree: int, penalty: float
) -> Polynomial:
    """The weighted fit at a local minimum of n ln(residual sum of squares) + `penalty` x terms.

    A term may be in the polynomial only with all its divisors, so that the choice does not depend on
    the factors' origin or scale. Linear terms always are, or a symmetric effect could never enter.
    """
    coordinates = Coordinates.of(factors)
    points, centre = coordinates(factors), float(np.median(values))
    chosen = set(all_terms(len(coordinates), 1))
    pool: list[Term] = []
    # Only terms that the chosen ones admit are ever computed: all of them could be many thousands.
    while not (admitted := chosen | _multiples(chosen, len(coordinates), degree)) <= set(pool):
        if pool and len(admitted.union(pool)) > _MOST_CANDIDATES:
            break
        pool = sorted(admitted.union(pool), key=lambda term: (len(term), term))
        products = cross_products(points, values - centre, pool, weights)
        fit = _stepwise(products, pool, chosen, len(values), penalty)
        chosen = set(fit)
    coefficients = np.array(list(fit.values()))
    coefficients[0] += centre
    return Polynomial(coordinates, tuple(fit), coefficients)


def _divisors(term: Term) -> set[Term]:
    return {term[:n] + term[n + 1 :] for n in range(len(term))}


def _multiples(chosen: set[Term], dimensions: int, degree: int) -> set[Term]:
    """The terms up to `degree` whose divisors are all chosen."""
    raised = {tuple(sorted((*term, n))) for term in chosen for n in range(dimensions)}
    return {term for term in raised if len(term) <= degree and _divisors(term) <= chosen}


def _stepwise(
    products: Floats, pool: list[Term], start: Collection[Term], rows: int, penalty: float
) -> dict[Term, float]:
    """Add or drop the best term until neither helps. The result is each chosen term's coefficient."""
    place = {term: n for n, term in enumerate(pool)}
    pairs = [(place[term], place[divisor]) for term in pool for divisor in _divisors(term)]
    multiple, divisor = np.array(pairs, dtype=int).reshape(-1, 2).T
    optional = np.array([len(term) > 1 for term in pool])
    floors = _ROUNDING * np.diag(products) + 1e-300
    inside = np.array([term in start for term in pool])
    for n in np.flatnonzero(inside):
        _sweep(products, int(n))
    while True:
        pivots, squares = np.diag(products)[:-1], max(products[-1, -1], 0.0) + floors[-1]
        # The criteria reward fitting the noise once there are few rows to a term.
        room = 2 * (inside.sum() + 1) <= rows
        free = optional & (inside | (room & (pivots > floors[:-1])))
        free[divisor[inside[multiple]]] = False
        free[multiple[~inside[divisor]]] = False
        after = squares - products[:-1, -1] ** 2 / np.where(free, pivots, np.inf)
        change = rows * np.log(np.maximum(after, floors[-1]) / squares)
        change = np.where(free, change + np.where(inside, -penalty, penalty), math.inf)
        best = int(np.argmin(change))
        if change[best] > -1e-3:
            return {pool[n]: float(products[n, -1]) for n in np.flatnonzero(inside)}
        _sweep(products, best)
        inside[best] = not inside[best]


def _sweep(products: Floats, n: int) -> None:
    """Goodnight's (1979) sweep, in place: bring regressor `n` into the fit, or take it out again.

    The last column then holds the coefficients of those inside, and ends in the residual sum of squares.
    """
    column, pivot = products[n].copy(), products[n, n]
    products -= np.outer(column, column / pivot)
    products[n] = products[:, n] = column / abs(pivot)
    products[n, n] = -1 / pivot
