"""Principal components of the history of a curve (Litterman and Scheinkman 1991)."""

from dataclasses import dataclass

import numpy as np

from jaxesg.calibration.history.series import FEWEST_DATES, observation_times, yield_table
from jaxesg.errors import InputError
from jaxesg.numerics.checks import Floats, Matrix, Numbers

_COVERAGE = 0.9


@dataclass(frozen=True)
class Components:
    """The components, largest first.

    Attributes:
        maturities: those that took part.
        loadings: a row of unit length for each component, not negative at the longest maturity.
        volatilities: each one's standard deviation; for changes, over a year.
        shares: each one's share of the variance.
        share_errors: their standard errors. Levels are not independent draws, so they have none.
    """

    maturities: Floats
    loadings: Floats
    volatilities: Floats
    shares: Floats
    share_errors: Floats | None


def principal_components(
    times: Numbers, maturities: Numbers, yields: Matrix, *, levels: bool = False
) -> Components:
    """The components of the changes in yields, or of their `levels`.

    Maturities missing on over a tenth of the dates are left out, and then dates with any gap.
    """
    years = observation_times(times)
    table, terms = yield_table(yields, years, maturities)
    kept = np.isfinite(table).mean(axis=0) >= _COVERAGE
    complete = np.isfinite(table[:, kept]).all(axis=1)
    if not kept.any() or complete.sum() < FEWEST_DATES:
        raise InputError(f"principal components need {FEWEST_DATES} dates without gaps in the yields")
    draws = table[np.ix_(complete, kept)]
    if not np.ptp(draws, axis=0).any():
        raise InputError("the yields never change")
    if not levels:
        draws = np.diff(draws, axis=0) / np.sqrt(np.diff(years[complete]))[:, None]
    draws = draws - draws.mean(axis=0)
    _, singular, loadings = np.linalg.svd(draws, full_matrices=False)
    loadings *= np.where(loadings[:, -1:] < 0, -1, 1)
    shares = singular**2 / np.sum(singular**2)
    # Each date's influence on the shares, which assumes nothing about the tails of the changes.
    squares = (draws @ loadings.T) ** 2
    influence = (squares - np.outer(squares.sum(axis=1), shares)) / squares.sum()
    errors = None if levels else np.sqrt(np.sum(influence**2, axis=0))
    return Components(terms[kept], loadings, singular / np.sqrt(len(draws) - 1), shares, errors)
