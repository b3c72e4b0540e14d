"""The Smith-Wilson curve of Solvency II.

    P(0, t) = exp(-omega t) (1 + sum_j H(t, u_j) w_j),      omega = ln(1 + ufr)
    H(t, u) = alpha min(t, u) - exp(-alpha max(t, u)) sinh(alpha min(t, u))

The u_j are the instruments' payment dates, and the weights w_j reprice the instruments exactly.
"""

from dataclasses import replace
from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.curves.plausibility import CHECKED_TIMES, USUAL_LIMITS, CurveLimits, check_fitted_curve
from jaxesg.curves.quotes import (
    Compounding,
    checked_adjustment,
    checked_quotes,
    continuous_rates,
    par_cash_flows,
    periods_a_year,
    with_whole_years,
)
from jaxesg.errors import InputError
from jaxesg.numerics.checks import Floats, Numbers, concrete, is_traced, parameter
from jaxesg.numerics.roots import increasing_root

_CONVERGENCE_TOLERANCE = 1e-4
_ALPHA_GRID = np.linspace(0.05, 2.0, 196)


@final
class SmithWilson(AbstractCurve):
    """A curve through market quotes whose forward rate tends to the ultimate forward rate.

    Build it with `from_swaps` or `from_zero_rates`. Both are differentiable in the quotes, with alpha
    held fixed.

    Attributes:
        dates: the payment dates of the quoted instruments, in years.
        weights: the weight of each date's Wilson function.
        alpha: the speed at which the forward rate tends to the ultimate one.
        ufr: the ultimate forward rate, annually compounded.
        basic: if the curve has a volatility adjustment, the curve without it.

    Examples:
        >>> curve = SmithWilson.from_swaps([1, 5, 10, 20], [0.02, 0.022, 0.025, 0.026], ufr=0.033)
    """

    dates: Array
    weights: Array
    alpha: Array
    ufr: Array
    basic: "SmithWilson | None" = None

    @staticmethod
    def from_swaps(
        maturities: Numbers,
        rates: Numbers,
        *,
        ufr: Numbers,
        alpha: Numbers | None = None,
        convergence_year: float | None = None,
        va: Numbers | None = None,
        frequency: int = 1,
        limits: CurveLimits | None = USUAL_LIMITS,
    ) -> "SmithWilson":
        """The curve that reprices par swaps.

        Args:
            maturities: in years, distinct and at most 150, in any order.
            rates: the swap rate at each maturity, as a decimal: 0.03 is 3%.
            ufr: the ultimate forward rate, annually compounded, from -0.05 to 0.2.
            alpha: the speed of convergence, from 0.001 to 10. None follows EIOPA's rule: the least alpha
                from 0.05 that brings the forward rate at `convergence_year` within one basis point of
                the ultimate one.
            convergence_year: for that rule. None takes the last maturity plus 40, and at least 60.
            va: the volatility adjustment, within 0.03 of zero: 0.0034 is 34 bp. It is added to the zero
                rates up to the last maturity, and the curve is fitted to those, with its own alpha.
            frequency: fixed payments a year, from 1 to 13. A swap shorter than one period earns simple
                interest.
            limits: when the quotes or the curve draw a warning. None checks nothing.
        """
        ends, quotes = checked_quotes(maturities, rates)
        dates, flows = par_cash_flows(ends, quotes, frequency)
        curve = _calibrate(dates, flows, ends.max(), ufr, alpha, convergence_year)
        check_fitted_curve(curve, ends, quotes, limits, frequency=frequency, ufr=ufr)
        return _adjusted(curve, ends, va, alpha, convergence_year)

    @staticmethod
    def from_zero_rates(
        maturities: Numbers,
        rates: Numbers,
        *,
        ufr: Numbers,
        alpha: Numbers | None = None,
        convergence_year: float | None = None,
        va: Numbers | None = None,
        compounding: Compounding = "annual",
        limits: CurveLimits | None = USUAL_LIMITS,
    ) -> "SmithWilson":
        """The curve through zero-coupon rates.

        Args:
            maturities: in years, distinct and at most 150, in any order.
            rates: the zero rate at each maturity, as a decimal: 0.03 is 3%.
            ufr: the ultimate forward rate, annually compounded, from -0.05 to 0.2.
            alpha: the speed of convergence, from 0.001 to 10. None follows EIOPA's rule: the least alpha
                from 0.05 that brings the forward rate at `convergence_year` within one basis point of
                the ultimate one.
            convergence_year: for that rule. None takes the last maturity plus 40, and at least 60.
            va: the volatility adjustment, within 0.03 of zero: 0.0034 is 34 bp. It is added to the zero
                rates up to the last maturity, and the curve is fitted to those, with its own alpha.
            compounding: of `rates`: `"annual"` or `"continuous"`.
            limits: when the quotes or the curve draw a warning. None checks nothing.
        """
        ends, quotes = checked_quotes(maturities, rates)
        flows = jnp.diag(jnp.exp(continuous_rates(quotes, compounding) * ends))
        curve = _calibrate(ends, flows, ends.max(), ufr, alpha, convergence_year)
        check_fitted_curve(curve, ends, quotes, limits, frequency=periods_a_year(compounding), ufr=ufr)
        return _adjusted(curve, ends, va, alpha, convergence_year)

    def log_discount(self, time: Array) -> Array:
        adjustment = _wilson(time, self.dates, self.alpha) @ self.weights
        return jnp.log1p(adjustment) - jnp.log1p(self.ufr) * time

    def without_adjustment(self) -> "SmithWilson":
        return self if self.basic is None else self.basic


def _wilson(time: Array, dates: Array, alpha: Array) -> Array:
    t, u = jnp.broadcast_arrays(jnp.expand_dims(time, -1), dates)
    early, late = alpha * jnp.where(t < u, t, u), alpha * jnp.where(t < u, u, t)
    return early + jnp.exp(early - late) * jnp.expm1(-2 * early) / 2


def _adjusted(
    basic: SmithWilson,
    ends: Floats,
    va: Numbers | None,
    alpha: Numbers | None,
    convergence_year: float | None,
) -> SmithWilson:
    """`basic` with any volatility adjustment, added as EIOPA does."""
    if (size := checked_adjustment(va)) is None:
        return basic
    dates = with_whole_years(ends)
    flows = jnp.diag((1 + basic.spot(dates) + size) ** dates)
    return replace(_calibrate(dates, flows, ends.max(), basic.ufr, alpha, convergence_year), basic=basic)


def _calibrate(
    dates: Floats,
    flows: Array,
    last_maturity: float,
    ufr: Numbers,
    alpha: Numbers | None,
    convergence_year: float | None,
) -> SmithWilson:
    """The curve on which each row of `flows`, paid at `dates`, costs one unit today."""
    ultimate = parameter("ufr", ufr, low=-0.05, high=0.2)
    if alpha is None:
        year = max(last_maturity + 40, 60) if convergence_year is None else convergence_year
        speed, found = _search_alpha(
            dates, flows, ultimate, concrete("convergence_year", year, above=last_maturity)
        )
        if not is_traced(found) and not found:
            raise InputError(
                f"no alpha up to {_ALPHA_GRID[-1]:g} brings the forward rate within 1 bp of the ufr "
                f"by year {year:g}: check the quotes, or set a later convergence_year"
            )
    else:
        speed = parameter("alpha", alpha, low=0.001, high=10.0)
    curve: SmithWilson = _fit(dates, flows, ultimate, speed)
    if not is_traced(curve):
        invalid = ~(np.asarray(curve.discount(CHECKED_TIMES)) > 0)
        if invalid.any():
            raise InputError(
                f"the Smith-Wilson discount factor is not positive at {CHECKED_TIMES[invalid][0]:g} "
                "years: check the quotes and the ufr, or set a larger alpha"
            )
    return curve


@jax.jit
def _fit(dates: Array, flows: Array, ufr: Array, alpha: Array) -> SmithWilson:
    flows = flows * jnp.exp(-jnp.log1p(ufr) * dates)[None, :]
    kernel = flows @ _wilson(dates, dates, alpha) @ flows.T
    weights = flows.T @ jnp.linalg.solve(kernel, 1 - flows.sum(axis=1))
    return SmithWilson(dates, weights, alpha, ufr)


@jax.jit
def _search_alpha(dates: Array, flows: Array, ufr: Array, year: Array) -> tuple[Array, Array]:
    dates, flows, ufr = jax.lax.stop_gradient((dates, flows, ufr))

    def slack(alpha: Array) -> Array:
        curve = _fit(dates, flows, ufr, alpha)
        gap = jnp.abs(curve.forward(year) - jnp.log1p(ufr))
        return jnp.where(curve.discount(year) > 0, _CONVERGENCE_TOLERANCE - gap, -1.0)

    # The gap need not fall steadily with alpha, so bracket the first crossing before refining it.
    grid = jnp.asarray(_ALPHA_GRID)
    met = jax.lax.map(slack, grid) >= 0
    first = jnp.argmax(met)
    return increasing_root(slack, grid[jnp.maximum(first - 1, 0)], grid[first], 40), met.any()
