"""Profile-likelihood intervals, which hold where the likelihood is far from quadratic.

Each end is the furthest that a quantity can go while the cost, -ln L, stays within a cut-off of its
least. That is one constrained search (Neale and Miller 1997), not a fit for each trial value.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TypeAlias

import numpy as np

from jaxesg.numerics.checks import Floats

# A function of the point that gives its value and its gradient.
Smooth: TypeAlias = Callable[[Floats], tuple[float, Floats]]

_MOST_STEPS = 200
# In the search's units, where the cut-off is about 2. It places an end to a hundredth of an error.
_TOLERANCE = 0.01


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
        from scipy.optimize import LinearConstraint, minimize  # slow to load

        # In these axes the cost is round near its least, so the first step is already a good one.
        free = self.lower < self.upper
        curvature = self.information[np.ix_(free, free)] + np.eye(free.sum())
        axes = np.eye(len(free))[:, free] @ np.linalg.inv(np.linalg.cholesky(curvature)).T
        least, (centre, slope) = self.cost(self.best)[0], quantity(self.best)
        axes *= abs(score) / 2
        unit = np.sign(score) * (np.linalg.norm(slope @ axes) + 1e-300) / 2
        furthest = 0.0

        @lru_cache(1)
        def at(*move: float) -> tuple[float, Floats, float, Floats]:
            nonlocal furthest
            point = np.clip(self.best + axes @ np.array(move), self.lower, self.upper)
            (cost, rise), (value, gain) = self.cost(point), quantity(point)
            if not np.isfinite([cost, value, *rise, *gain]).all():
                return 0.0, np.zeros(len(move)), -1e10, np.zeros(len(move))
            gone, room = (value - centre) / unit, 2 - 4 * (cost - least) / score**2
            if room > -2 * _TOLERANCE:
                furthest = max(furthest, gone)
            return -gone, -gain @ axes / unit, room, -4 * rise @ axes / score**2

        within = {"type": "ineq", "fun": lambda move: at(*move)[2], "jac": lambda move: at(*move)[3]}
        box = LinearConstraint(axes[free], *((b - self.best)[free] for b in (self.lower, self.upper)))
        search = minimize(
            lambda move: at(*move)[:2],
            np.zeros(free.sum()),
            method="SLSQP",
            jac=True,
            constraints=[within, box],
            options={"maxiter": _MOST_STEPS, "ftol": _TOLERANCE},
        )
        return centre + unit * furthest, bool(search.success)
