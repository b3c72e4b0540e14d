"""Where to value a book in order to fit a polynomial to its own funds."""

import numpy as np

from jaxesg.capital.horizon import SAMPLE_SPACING, Horizon, Outer
from jaxesg.capital.polynomials import Coordinates, fit_polynomial
from jaxesg.numerics.checks import Floats

MOST_FITTING_POINTS = 1_000_000
_CANDIDATES_PER_POINT = 10
_FEWEST_CANDIDATES = 20_000


def candidates(horizon: Horizon, points: int = 0) -> Outer:
    """Real-world years to choose `points` from, independent of those that set the quantile.

    Unlike a grid or a box, they never hold a state that the economy cannot reach.
    """
    return horizon.outer(max(_CANDIDATES_PER_POINT * points, _FEWEST_CANDIDATES), SAMPLE_SPACING)


def value_fitting_points(
    horizon: Horizon, pool: Outer, factors: Floats, points: int, paths: int, level: float
) -> tuple[Floats, Floats]:
    """The risk factors of `points` scenarios of the pool, and own funds in each from `paths` paths.

    `factors` are those of the whole pool. Half of the points spread over it, more densely far from its
    centre. A first fit to those finds the scenarios with the lowest own funds, and the other half go
    there, around the quantile at `level`.
    """
    draws, spread = horizon.draws_for(paths), points // 2
    coordinates = Coordinates.of(factors)
    farthest = np.argsort(-np.linalg.norm(coordinates(factors), axis=1))
    steps = np.arange(spread)
    wide = farthest[steps + ((len(pool) - spread) * ((steps + 0.5) / spread) ** 2).astype(int)]
    wide_values = horizon.revalue(pool[wide], draws).value

    quadratic_terms = (len(coordinates) + 1) * (len(coordinates) + 2) // 2
    pilot = fit_polynomial(factors[wide], wide_values, 2 if spread >= 2 * quadratic_terms else 1)
    lowest = np.argsort(pilot(factors))
    lowest = lowest[~np.isin(lowest, wide)]
    rest = points - spread
    reach = max(rest, int(2 * level * len(lowest)))
    tail = lowest[np.arange(rest) * reach // rest]
    tail_values = horizon.revalue(pool[tail], draws).value
    return factors[np.concatenate([wide, tail])], np.concatenate([wide_values, tail_values])
