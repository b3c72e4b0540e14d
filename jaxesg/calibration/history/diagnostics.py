"""Signs that a history is faulty, or that a model does not describe it."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.calibration.history.clock import DAYS_A_YEAR, Dates, years
from jaxesg.calibration.history.kalman import state_space
from jaxesg.calibration.history.rates import RatesEstimates
from jaxesg.models.base import AbstractRates
from jaxesg.numerics.checks import Floats

_LARGEST_DRIFT_SCORE = 3.0
_LARGEST_YIELD_ERROR = 0.0025
_LARGEST_NEGATIVE_SHARE = 0.2
# A move is suspect if it is beyond this in logarithms, and beyond so many ordinary moves.
_LARGEST_MOVE, _MOVE_IN_DEVIATIONS = 0.35, 10
# A volatility index is seldom further than this factor from the volatility that follows.
_VOLATILITY_FACTOR = 2.0


def drifting_factors(fit: RatesEstimates) -> list[int]:
    """The factors, from 1, whose shocks do not average zero: their estimated drift is not the past's."""
    shocks = fit.shocks[1:]
    too_far = np.abs(shocks.sum(axis=0)) > _LARGEST_DRIFT_SCORE * np.linalg.norm(shocks, axis=0)
    return (np.flatnonzero(too_far) + 1).tolist()


def index_warnings(
    name: str, dates: Dates, returns: Floats, variances: Floats | None, largest_volatility: float
) -> Iterator[str]:
    """The likeliest fault in the log returns of an index, or in the `variances` that go with them."""
    lengths = np.diff(years(dates))
    moves = np.abs(returns) / np.sqrt(lengths)
    volatility = np.sqrt(np.mean(moves**2))
    # For normal moves, the median size is two thirds of the standard deviation.
    suspect = (np.abs(returns) > _LARGEST_MOVE) & (moves > _MOVE_IN_DEVIATIONS * 1.5 * np.median(moves))
    if suspect.any():
        if abs(returns[suspect].sum()) < _LARGEST_MOVE:
            return  # a lone wrong level, which the reader names
        n = np.argmax(np.abs(returns) * suspect)
        yield (
            f"the history of {name} moves by {np.expm1(returns[n]):+,.0%} from {dates[n]} to "
            f"{dates[n + 1]}, which distorts its estimates: look for a split or a new base"
        )
    elif volatility > largest_volatility:
        yield (
            f"the history of {name} has a volatility of {volatility:.0%} (the limit is "
            f"{largest_volatility:.0%}): check its levels and their dates"
        )
    elif variances is not None:
        implied = np.sqrt(variances.mean())
        if not implied / _VOLATILITY_FACTOR < volatility < implied * _VOLATILITY_FACTOR:
            yield (
                f"the history of {name} has a volatility of {volatility:.1%}, but its volatility index "
                f"averages {implied:.1%}: check that the two belong together"
            )


def rates_warnings(
    model: AbstractRates, fit: RatesEstimates, maturities: Floats, largest_volatility: float
) -> Iterator[str]:
    """What a user should know before simulating `model`, which has the estimated parameters."""
    if not fit.converged:
        yield "the search for the rates' parameters did not converge: start it from the estimates"
    if (worst := fit.rmse.max()) > _LARGEST_YIELD_ERROR:
        yield (
            f"the rates model misses some past yields by {1e4 * worst:.0f} bp RMS, so its estimates are "
            "less sure than their standard errors say: try a narrower part of the curve or a shorter "
            "window"
        )
    # Gaussian factors that hardly revert can take up any shift, which is no parameter of the model.
    if bounds := [text for text in fit.bounds if model.has_square_roots or not text.startswith("shift")]:
        yield (
            f"a limit of the search, and not the history, sets some of the rates' estimates "
            f"({', '.join(bounds)}): try another window, or another number of factors"
            + ", or set feller = false"
            * any("Feller" in text for text in bounds)
        )
    volatilities = np.asarray(_yield_volatilities(model, maturities, fit.factors.mean(axis=0)))
    if volatilities[n := volatilities.argmax()] > largest_volatility:
        yield (
            f"the rates model gives the {maturities[n]:.3g}-year yield a volatility of "
            f"{1e4 * volatilities[n]:,.0f} bp a year (the limit is {1e4 * largest_volatility:,.0f}): "
            "check the past yields for wrong values"
        )
    if fit.unfinished:
        yield (
            f"the intervals of the rates' {', '.join(fit.unfinished)} may be too short: "
            "a search for an end did not converge"
        )
    if model.has_square_roots:
        for factor in np.flatnonzero(np.mean(fit.factors < 0, axis=0) > _LARGEST_NEGATIVE_SHARE):
            yield (
                f"past yields put the rates' factor {factor + 1} below zero on over "
                f"{_LARGEST_NEGATIVE_SHARE:.0%} of the dates, where the model cannot go: "
                "try a lower shift"
            )


@jax.jit
def _yield_volatilities(model: AbstractRates, maturities: Array, factors: Array) -> Array:
    """Over a week from these factors, and scaled to a year."""
    form, week = state_space(model), jnp.asarray(7 / DAYS_A_YEAR)
    loadings, step = jax.vmap(form.bond)(maturities)[1] / maturities[:, None], form.transition(week)
    covariance = step.base + jnp.diag(step.slope * jnp.maximum(factors, 0.0))
    return jnp.sqrt(jnp.sum(loadings @ covariance * loadings, axis=1) / week)
