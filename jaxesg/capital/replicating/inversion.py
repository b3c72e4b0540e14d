"""Options in many states at once, by Gil-Pelaez's formula on one grid (Davies 1973).

An option that is exercised when Y < 0 is a sum over the amounts that then change hands: the value of
each, times the probability of exercise under the measure that has it as numeraire.

    P(Y < 0) = 1/2 - sum_k Im phi((k + 1/2) h) / (pi (k + 1/2)),      if |Y| < 2 pi / h

Each ln phi is affine in the state, so all the exponents are one matrix product.
"""

from collections.abc import Callable

import numpy as np

from jaxesg.capital.replicating.transforms import Complexes
from jaxesg.numerics.checks import Floats

# Standard deviations beyond which Y is taken to have no probability. Heston's tail needs this many.
_REACH = 14.0
_LEAST_DEVIATION = 1e-6
_MOST_NODES = 512
_NEGLIGIBLE = 1e-7
_CACHED_ENTRIES = 2**16


def exercised_value(log_phi: Callable[[Floats], Complexes], states: Floats, amounts: Floats) -> Floats:
    """The option's value in each row of `states`, given the value there of each amount.

    `log_phi` gives, by amount and frequency, the constant and the slopes of ln E[exp(i u Y)].
    """
    rows = np.column_stack([np.ones(len(states)), states])
    small = 0.05
    cumulants = log_phi(np.array([small]))[0, 0]
    means, variances = rows @ cumulants.imag / small, -2 * rows @ cumulants.real / small**2
    deviations = np.sqrt(np.maximum(variances, 0.0))
    width = _REACH * deviations.max()
    values = np.where(means < 0, amounts.sum(axis=1), 0.0)
    uncertain = np.abs(means) < width
    if deviations.max() > _LEAST_DEVIATION and uncertain.any():
        rows, amounts = rows[uncertain], amounts[uncertain]
        step = 2 * np.pi / (np.abs(means[uncertain]).max() + width)
        halves = np.arange(_MOST_NODES) + 0.5
        exponents = log_phi(halves * step)
        # The narrowest law has the widest transform.
        sizes = np.exp(exponents[0].real @ rows[deviations[uncertain].argmin()]) / halves**2
        nodes = np.flatnonzero(sizes > _NEGLIGIBLE).max(initial=0) + 1
        chances = 0.5 - _sums(exponents[:, :nodes], 1 / (np.pi * halves[:nodes]), rows)
        values[uncertain] = np.einsum("sa,sa->s", amounts, chances)
    return np.maximum(values, 0.0)


def _sums(exponents: Complexes, weights: Floats, rows: Floats) -> Floats:
    """By row and amount, the weighted sum over the nodes of Im phi."""
    flat = exponents.reshape(-1, rows.shape[1]).T
    real, imaginary = np.ascontiguousarray(flat.real), np.ascontiguousarray(flat.imag)
    size = max(_CACHED_ENTRIES // flat.shape[1], 1)
    sums = np.empty((len(rows), len(exponents)))
    for first in range(0, len(rows), size):
        part = rows[first : first + size]
        # NumPy's sine is ten times faster in single precision, which leaves seven digits.
        terms = np.sin(part @ imaginary, dtype=np.float32) * np.exp(part @ real)
        sums[first : first + size] = (terms.reshape(-1, len(weights)) @ weights).reshape(len(part), -1)
    return sums
