"""Forwards from put-call parity, which needs no model:

call - put + strike x discount = prepaid forward
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxesg.numerics.checks import Floats

# A pair is wrong if it is this many median deviations from the others' line, and this share of the
# forward too, since quotes that agree to the tick have almost no deviation.
_OUTLIER_DEVIATIONS = 8.0
_OUTLIER_SHARE = 2e-3
# Fewer pairs cannot outvote a wrong one in both level and slope.
_PAIRS_FOR_A_SLOPE = 5
_MOST_PAIRS_IN_A_SLOPE = 500


class Parity(NamedTuple):
    """What parity implies at each expiry that has a call and a put of one strike.

    Attributes:
        discount_gaps: the options' own discount factor less the curve's; 0 with too few strikes.
        broken: for each quote, whether its pair disagrees with the others of its expiry.
    """

    terms: Floats
    prepaid_forwards: Floats
    discount_gaps: Floats
    broken: NDArray[np.bool_]


def put_call_parity(
    call: NDArray[np.bool_], strike: Floats, maturity: Floats, price: Floats, discount: Floats
) -> Parity:
    """The mean prepaid forward of each expiry's sound pairs. No option may be quoted twice."""
    rows, broken = [], np.zeros(len(price), dtype=bool)
    for term in np.unique(maturity):
        calls, puts = (np.flatnonzero((maturity == term) & side) for side in (call, ~call))
        strikes, i, j = np.intersect1d(strike[calls], strike[puts], return_indices=True)
        if not strikes.size:
            continue
        calls, puts = calls[i], puts[j]
        implied = price[calls] - price[puts] + strikes * discount[calls]
        # Options are seldom discounted on exactly the user's curve. That tilts the line, and must
        # not make the outer strikes look wrong.
        slope = _repeated_median_slope(strikes, implied)
        levels = implied - slope * strikes
        gaps = np.abs(levels - np.median(levels))
        limit = max(_OUTLIER_DEVIATIONS * np.median(gaps), _OUTLIER_SHARE * abs(np.median(implied)))
        wrong = gaps > limit
        broken[calls[wrong]] = broken[puts[wrong]] = True
        rows.append((term, implied[~wrong].mean(), -slope))
    terms, forwards, discount_gaps = np.reshape(rows, (-1, 3)).T
    return Parity(terms, forwards, discount_gaps, broken)


def _repeated_median_slope(x: Floats, y: Floats) -> float:
    """Siegel's slope, which stands until half of the points are wrong."""
    if len(x) < _PAIRS_FOR_A_SLOPE:
        return 0.0
    stride = 1 + len(x) // _MOST_PAIRS_IN_A_SLOPE
    rise, run = (np.subtract.outer(v[::stride], v[::stride]) for v in (y, x))
    others = run != 0
    slopes = (rise[others] / run[others]).reshape(len(run), -1)
    return float(np.median(np.median(slopes, axis=1)))
