"""Profile-likelihood intervals, which hold where the likelihood is far from quadratic.

Each end is the furthest that a quantity can go while the cost, -ln L, stays within a cut-off of its
least. That is one constrained search (Neale and Miller 1997), not a fit for each trial value.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from jaxesg.calibration.history.likelihood import Smooth, bounded_search
from jaxesg.numerics.checks import Floats

# The cut-off is about 2 in the search's units, so `ftol` places an end to a hundredth of an error.
_OPTIONS = {"maxiter": 200, "ftol": 0.01}


@dataclass(frozen=True)
class Profile:
    """A cost, the point within bounds where it is least, and its curvature there."""

    cost: Smooth
    best: Floats
    information: Floats
    lower: Floats
    upper: Floats

    def intervals(
        self, entries: Callable[[int, Floats], tuple[float, Floats]], scores: Floats, positive: bool
    ) -> tuple[Floats, bool]:
        """For each entry, the range in which the root of the likelihood ratio is below its score.

        Also whether every search converged. One that did not gives the furthest end that it met.
        """

        def searched(entry: int, point: Floats) -> tuple[float, Floats]:
            value, gradient = entries(entry, point)
            return (np.log(value), gradient / value) if positive else (value, gradient)

        ends, found = np.zeros((len(scores), 2)), np.zeros((len(scores), 2), bool)
        for n, side in np.ndindex(ends.shape):
            ends[n, side], found[n, side] = self._end(partial(searched, n), (2 * side - 1) * scores[n])
        return np.exp(ends) if positive else ends, bool(found.all())

    def _end(self, quantity: Smooth, score: float) -> tuple[float, bool]:
        # In these axes the cost is round near its least, so the first step is already a good one.
        free = self.lower < self.upper
        curvature = self.information[np.ix_(free, free)] + np.eye(free.sum())
        axes = np.eye(len(free))[:, free] @ np.linalg.inv(np.linalg.cholesky(curvature)).T
        least, (centre, slope) = self.cost(self.best)[0], quantity(self.best)
        axes *= abs(score) / 2
        unit = np.sign(score) * (np.linalg.norm(slope @ axes) + 1e-300) / 2

        def shortfall(point: Floats) -> tuple[float, Floats]:
            value, gradient = quantity(point)
            return (centre - value) / unit, -gradient @ axes / unit

        def below_cut_off(point: Floats) -> tuple[float, Floats]:
            cost, gradient = self.cost(point)
            return 2 - 4 * (cost - least) / score**2, -4 * gradient @ axes / score**2

        bounds = self.lower, self.upper
        _, best, converged = bounded_search(shortfall, self.best, axes, bounds, _OPTIONS, below_cut_off)
        return centre - unit * min(best, 0.0), converged
