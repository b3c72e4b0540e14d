"""The least-squares fit of Svensson's parameters to zero rates.

Quotes seldom determine all six. The plain fit can then buy a fraction of a basis point with an absurd
rate where there is no quote. If it does, it gives way to a fit that is restrained.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from jaxesg.curves.plausibility import rate_scale
from jaxesg.curves.quotes import LONGEST_MATURITY
from jaxesg.numerics.checks import Floats

_PLAIN_BOUNDS = np.array([[-0.02, -1, -1, -1, 0.05, 0.05], [0.2, 1, 1, 1, 30, 30]])
_TAU_GRID = np.geomspace(0.1, 25, 24)
_STARTS = 12
# The fewest quotes that each further beta needs.
_QUOTES_NEEDED = (1, 2, 4, 6)
# So many quotes, met so closely, come from a Svensson curve, which is then simply recovered.
_QUOTES_FOR_EXACT, _EXACT = 10, 1e-6
# A hump peaks at this multiple of its tau.
_PEAK = 1.79
# How far a zero rate may stray from its guide before the first quote (if that is at a year), between
# two quotes, and after the last.
_LEEWAY = 0.005, 0.003, 0.015
# Straying that far costs as much as missing a quote by this, in the same three places.
_PENALTIES = 0.0003, 0.0002, 0.0005
# What a hump costs for each unit of its beta.
_HUMP_PENALTY = 0.002


class _Guide(NamedTuple):
    """What the quotes suggest for the zero rate at times that have none, and to within how much."""

    times: Floats
    rates: Floats
    leeway: Floats
    penalties: Floats


def loadings(times: Floats, tau1: float, tau2: float) -> Floats:
    """The zero rate at each time is its row times the betas."""
    scaled = times / np.array([[tau1], [tau2]])
    slopes = -np.expm1(-scaled) / scaled
    return np.column_stack([np.ones_like(times), slopes[0], *(slopes - np.exp(-scaled))])


def fitted_parameters(times: Floats, rates: Floats) -> Floats:
    """The four betas and the two taus, for continuously compounded rates at distinct, rising times."""
    guide = _guide(times, rates)
    if len(times) >= _QUOTES_NEEDED[-1] and rates.max() < _PLAIN_BOUNDS[1, 0]:
        plain = _plain_fit(times, rates)
        errors = loadings(times, *plain[4:]) @ plain[:4] - rates
        strays = loadings(guide.times, *plain[4:]) @ plain[:4] - guide.rates
        exact = len(times) >= _QUOTES_FOR_EXACT and np.abs(errors).max() < _EXACT
        if exact or (np.abs(strays) <= guide.leeway).all():
            return plain
    return _restrained_fit(times, rates, guide)


def _guide(times: Floats, rates: Floats) -> _Guide:
    """The first slope carried back to today, straight lines between quotes, and a flat rate after."""
    first, last = times[[0, -1]]
    today = 2 * rates[0] - np.interp(2 * first, times, rates)
    parts = (
        first * np.array([1e-6, 0.5]),
        # Close quotes leave no room to stray between them.
        np.sqrt(times[1:] * times[:-1])[times[1:] > 1.4 * times[:-1]],
        np.geomspace(last, 2 * LONGEST_MATURITY, 5)[1:-1],
    )
    sizes = np.array(_LEEWAY) * [np.sqrt(max(first, 0.25)), 1, 1]
    unquoted = np.concatenate(parts)
    suggested = np.interp(unquoted, np.append(0.0, times), np.append(today, rates))
    each = rate_scale(rates) * np.repeat([sizes, _PENALTIES], [len(part) for part in parts], axis=1)
    return _Guide(unquoted, suggested, *each)


def _plain_fit(times: Floats, rates: Floats) -> Floats:
    # `numerics.least_squares` finds the same fit, but takes several times as long to compile as SciPy
    # takes to finish, and nothing differentiates this fit.
    from scipy.optimize import least_squares  # slow to import

    def errors_bp(values: Floats) -> Floats:
        return 1e4 * (loadings(times, *values[4:]) @ values[:4] - rates)

    # The error has several minima in the taus, but for given taus the betas are a regression.
    starts = [
        np.clip([*np.linalg.lstsq(loadings(times, *taus), rates)[0], *taus], *_PLAIN_BOUNDS)
        for taus in permutations(_TAU_GRID, 2)
    ]
    starts.sort(key=lambda start: float(np.square(errors_bp(start)).sum()))
    fits = (
        least_squares(errors_bp, start, bounds=_PLAIN_BOUNDS, x_scale="jac", max_nfev=200)
        for start in starts[:_STARTS]
    )
    return np.asarray(min(fits, key=lambda fit: fit.cost).x)


def _restrained_fit(times: Floats, rates: Floats, guide: _Guide) -> Floats:
    """Humps peak among the quotes, straying from the guide has a cost, and few quotes get few betas."""
    from scipy.optimize import least_squares

    betas = int(np.searchsorted(_QUOTES_NEEDED, len(times), side="right"))
    weights = np.append(np.ones(len(times)), guide.penalties / guide.leeway)
    on_humps = _HUMP_PENALTY * np.eye(4)[2:]
    wanted = np.append(weights * np.append(rates, guide.rates), [0.0, 0.0])

    def regression(log_taus: Floats) -> tuple[Floats, Floats]:
        rows = weights[:, None] * loadings(np.append(times, guide.times), *np.exp(log_taus))
        design = np.vstack([rows, on_humps])[:, :betas]
        found = np.linalg.lstsq(design, wanted)[0]
        return np.pad(found, (0, 4 - betas)), 1e4 * (design @ found - wanted)

    bounds = np.log(np.array([times[0], max(times[-1], 2 * times[0])]) / _PEAK)
    starts = [np.array(pair) for pair in permutations(np.linspace(bounds[0], bounds[1], 16), 2)]
    starts.sort(key=lambda start: float(np.square(regression(start)[1]).sum()))
    fits = (least_squares(lambda x: regression(x)[1], start, bounds=bounds) for start in starts[:4])
    best = min(fits, key=lambda fit: fit.cost).x
    return np.append(regression(best)[0], np.exp(best))
