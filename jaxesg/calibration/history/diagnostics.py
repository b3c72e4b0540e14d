"""Signs that a rates model does not describe the history that it was estimated from."""

import numpy as np

from jaxesg.calibration.history.rates import RatesEstimates
from jaxesg.models.base import AbstractRates

_LARGEST_DRIFT_SCORE = 3.0
_LARGEST_YIELD_ERROR = 0.0025
_LARGEST_RISK_PRICE = 1.0
_LARGEST_NEGATIVE_SHARE = 0.2


def drifting_factors(fit: RatesEstimates) -> list[int]:
    """The factors, from 1, whose shocks do not average zero: their estimated drift is not the past's."""
    shocks = fit.shocks[1:]
    too_far = np.abs(shocks.sum(axis=0)) > _LARGEST_DRIFT_SCORE * np.linalg.norm(shocks, axis=0)
    return (np.flatnonzero(too_far) + 1).tolist()


def rates_warnings(model: AbstractRates, fit: RatesEstimates) -> list[str]:
    """What a user should know before simulating `model`, which has the estimated parameters."""
    found = []
    if not fit.converged:
        found.append("the search for the rates' parameters did not converge")
    if (worst := fit.rmse.max()) > _LARGEST_YIELD_ERROR:
        found.append(
            f"the model misses some past yields by {1e4 * worst:.0f} bp RMS, so its estimates are less "
            "sure than their standard errors say: try fewer maturities or a shorter window"
        )
    if fit.unfinished:
        names = ", ".join(fit.unfinished)
        found.append(f"the intervals of {names} may be too short: a search for an end did not converge")
    if model.has_square_roots:
        for factor in np.flatnonzero(np.mean(fit.factors < 0, axis=0) > _LARGEST_NEGATIVE_SHARE):
            found.append(
                f"past yields put factor {factor + 1} below zero on over {_LARGEST_NEGATIVE_SHARE:.0%} "
                "of the dates, where the model cannot go: try a lower shift"
            )
    if normal := model.formulas().normal_cash:
        price = float(np.linalg.norm(normal.risk_prices("real-world")))
        if price > _LARGEST_RISK_PRICE:
            found.append(
                f"the rates' premia imply a Sharpe ratio of {price:.2f}, which is implausibly high: "
                "look at the real-world scenarios before using them"
            )
    return found
