"""Options in many states at once, by Gil-Pelaez's formula on one grid (Davies 1973).

An option that is exercised when Y < 0 is a sum over the amounts that then change hands: the value of
each, times the probability of exercise under the measure that has it as numeraire.

    P(Y < 0) = 1/2 - sum_k Im phi((k + 1/2) h) / (pi (k + 1/2)),      if |Y| < 2 pi / h

Each ln phi is affine in the state, so all the exponents are one matrix product.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import comb

from jaxesg.numerics.checks import Floats

Complexes = NDArray[np.complex128]
LogPhi = Callable[[Floats], Complexes]

# In standard deviations, the distances from its mean beyond which Y may have no probability left.
_REACHES = 10 * 2 ** (np.arange(12) / 2)
_NODE_COUNTS = (120, 500, 4000)
_LEAST_DEVIATION = 1e-6
_NEGLIGIBLE = 1e-7
_CACHED_ENTRIES = 2**16
# sin(x / 2)^32 as a sum of cosines of 0, x, 2x, ...
_ORDERS = np.arange(17)
_BUMP = (-1) ** _ORDERS * comb(32, 16 - _ORDERS) * np.where(_ORDERS, 2, 1) / 2**32


def exercised_value(log_phi: LogPhi, states: Floats, amounts: Floats) -> Floats:
    """The option's value in each row of `states`, given the value there of each amount.

    `log_phi` gives, by amount and frequency, the constant and the slopes of ln E[exp(i u Y)].
    """
    rows, small = np.column_stack([np.ones(len(states)), states]), 0.01
    cumulants = log_phi(np.array([small]))[0, 0]
    means, variances = rows @ cumulants.imag / small, -2 * rows @ cumulants.real / small**2
    values = np.where(means < 0, amounts.sum(axis=1), 0.0)
    if variances[widest := variances.argmax()] < _LEAST_DEVIATION**2:
        return np.maximum(values, 0.0)
    reach = _reach(log_phi, rows[widest], means[widest], np.sqrt(variances[widest]))
    if (uncertain := np.abs(means) < reach).any():
        rows, step = rows[uncertain], 2 * np.pi / (np.abs(means[uncertain]).max() + reach)
        exponents = _on_grid(log_phi, rows[variances[uncertain].argmin()], step)
        weights = 1 / (np.pi * (np.arange(exponents.shape[1]) + 0.5))
        chances = 0.5 - _sums(exponents, weights, rows)
        values[uncertain] = np.einsum("sa,sa->s", amounts[uncertain], chances)
    return np.maximum(values, 0.0)


def _reach(log_phi: LogPhi, row: Floats, mean: float, deviation: float) -> float:
    """How far Y can stray from its mean. Heavy tails make that many standard deviations.

    The probability near a distance d is about E[sin(pi Y / 2d)^32], which phi gives exactly.
    """
    distances = deviation * _REACHES
    u = np.outer(np.pi / distances, _ORDERS[1:]).ravel()
    cosines = np.exp(log_phi(u) @ row - 1j * u * mean).real.reshape(-1, len(distances), len(_ORDERS) - 1)
    reached = (_BUMP[0] + cosines @ _BUMP[1:]).max(axis=0) > _NEGLIGIBLE
    return float(distances[min(reached.sum(), len(distances) - 1)])


def _on_grid(log_phi: LogPhi, narrowest: Floats, step: float) -> Complexes:
    """ln phi at all the nodes that count for the narrowest law, whose transform is the widest."""
    for most in _NODE_COUNTS:
        u = (np.arange(most) + 0.5) * step
        exponents = log_phi(u)
        # The amounts cancel where exercise begins, so the value's integrand falls as phi / u^2.
        # This bounds what is left of its integral.
        sizes = np.exp(exponents[0].real @ narrowest) / (np.pi * u)
        if sizes[-1] < _NEGLIGIBLE:
            break
    return exponents[:, : np.flatnonzero(sizes > _NEGLIGIBLE).max(initial=0) + 1]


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
