"""Bootstrapping: discount factors from par yields, one payment date after another.

    P(t) = (1 - y(t) A(s)) / (1 + y(t) (t - s)),      A(t) = A(s) + (t - s) P(t)

Here s is the coupon date before t, or 0, and the par yield y is linear between the quotes.
"""

from typing import cast, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.curves.plausibility import USUAL_LIMITS, CurveLimits, check_fitted_curve
from jaxesg.curves.quotes import (
    Compounding,
    checked_maturities,
    checked_quotes,
    continuous_rates,
    coupon_schedules,
    par_cash_flows,
    periods_a_year,
)
from jaxesg.errors import InputError, ParameterError
from jaxesg.numerics.checks import Floats, Matrix, Numbers, concrete, is_traced

_NEWTON_STEPS = 20


@final
class BootstrappedCurve(AbstractCurve):
    """A curve whose forward rate is constant between its dates, and after the last.

    Build it with `from_par_yields` or `from_zero_rates`. Both are differentiable in the quotes.

    Attributes:
        dates: in years, ascending from 0.
        log_discounts: ln P(0, t) at each date.

    Examples:
        >>> curve = BootstrappedCurve.from_par_yields([1, 5, 10], [0.02, 0.025, 0.03])
    """

    dates: Array
    log_discounts: Array

    @staticmethod
    def from_par_yields(
        maturities: Numbers,
        rates: Numbers,
        *,
        frequency: int = 1,
        limits: CurveLimits | None = USUAL_LIMITS,
    ) -> "BootstrappedCurve":
        """The curve that prices each bond at par.

        Args:
            maturities: in years, distinct and at most 150, in any order.
            rates: the par yield at each maturity, as a decimal: 0.03 is 3%.
            frequency: coupons a year, from 1 to 13. A bond shorter than one period earns simple
                interest.
            limits: when the quotes or the curve draw a warning. None checks nothing.
        """
        ends, quotes = checked_quotes(maturities, rates)
        dates, earlier = _payment_dates(ends, frequency)
        order = np.argsort(ends)
        discounts = _bootstrap(jnp.interp(dates, ends[order], quotes[order]), dates, earlier)
        if not is_traced(discounts):
            _require_positive(np.asarray(discounts)[None], dates)
        curve = _through(dates, jnp.log(discounts))
        check_fitted_curve(curve, ends, quotes, limits, frequency=frequency)
        return curve

    @staticmethod
    def from_zero_rates(
        maturities: Numbers,
        rates: Numbers,
        *,
        compounding: Compounding = "annual",
        limits: CurveLimits | None = USUAL_LIMITS,
    ) -> "BootstrappedCurve":
        """The curve through zero-coupon rates.

        Args:
            maturities: in years, distinct and at most 150, in any order.
            rates: the zero rate at each maturity, as a decimal: 0.03 is 3%.
            compounding: of `rates`: `"annual"` or `"continuous"`.
            limits: when the quotes or the curve draw a warning. None checks nothing.
        """
        ends, quotes = checked_quotes(maturities, rates)
        order = np.argsort(ends)
        curve = _through(ends[order], -(continuous_rates(quotes, compounding) * ends)[order])
        check_fitted_curve(curve, ends, quotes, limits, frequency=periods_a_year(compounding))
        return curve

    def log_discount(self, time: Array) -> Array:
        start = jnp.clip(jnp.searchsorted(self.dates, time, side="right") - 1, 0, len(self.dates) - 2)
        slopes = jnp.diff(self.log_discounts) / jnp.diff(self.dates)
        return self.log_discounts[start] + slopes[start] * (time - self.dates[start])


def zero_rates_from_par_yields(maturities: Numbers, yields: Matrix, *, frequency: int = 1) -> Floats:
    """Continuously compounded zero rates for a history of par yields, with a row for each day.

    NaN marks a missing yield, and stays in its place. Each day is bootstrapped from the yields it has.
    """
    ends, quotes = checked_maturities(maturities), np.asarray(yields, dtype=float)
    if quotes.ndim != 2 or quotes.shape[1] != ends.size:
        raise ParameterError(
            "yields", f"must have {ends.size} columns, but has the shape {quotes.shape}"
        )
    missing = np.isnan(quotes)
    concrete("yields", np.where(missing, 0.0, quotes), above=-1.0)
    dates, earlier = _payment_dates(ends, frequency)
    order = np.argsort(ends)
    filled = np.zeros((len(quotes), len(dates)))
    for row, day in zip(filled, quotes[:, order], strict=True):
        if (known := ~np.isnan(day)).any():
            row[:] = np.interp(dates, ends[order][known], day[known])
    discounts = np.asarray(jax.vmap(_bootstrap, (0, None, None))(filled, dates, earlier))
    quoted = np.where(missing, 1.0, discounts[:, np.abs(dates[:, None] - ends).argmin(axis=0)])
    _require_positive(quoted, ends)
    return np.where(missing, np.nan, -np.log(quoted) / ends)


def constant_forward_discounts(ends: Floats, rates: Array, frequency: int) -> Array:
    """ln P(0, t) at the maturities of par swaps, if the forward rate is constant between them."""
    dates, flows = par_cash_flows(ends, rates, frequency)
    knots = np.append(0.0, np.sort(ends))
    shares = np.stack([np.interp(dates, knots, knots == end) for end in ends], axis=1)
    logs, errors = _solve_par(flows, shares, rates, ends)
    if not is_traced(logs) and not (np.abs(np.asarray(errors)) < 1e-10).all():
        raise InputError("no positive discount factors reprice the quotes: check them and their unit")
    return cast(Array, logs)


@jax.jit
def _solve_par(flows: Array, shares: Array, rates: Array, ends: Array) -> tuple[Array, Array]:
    """By Newton's method. `shares` interpolates ln P(0, t) from `ends` to the dates of the `flows`."""

    def errors(logs: Array) -> Array:
        return flows @ jnp.exp(shares @ logs) - 1

    def step(_: int, logs: Array) -> Array:
        slopes = flows @ (jnp.exp(shares @ logs)[:, None] * shares)
        return logs - jnp.linalg.solve(slopes, errors(logs))

    logs = jax.lax.fori_loop(0, _NEWTON_STEPS, step, -jnp.log1p(rates) * ends)
    return logs, errors(logs)


def _payment_dates(ends: Floats, frequency: int) -> tuple[Floats, np.ndarray]:
    """All the dates, and the number, from 1, of the coupon date before each. 0 is today."""
    schedules, dates = coupon_schedules(ends, frequency)
    earlier = np.zeros(len(dates), dtype=int)
    for schedule in schedules:
        positions = np.searchsorted(dates, schedule)
        earlier[positions[1:]] = positions[:-1] + 1
    return dates, earlier


@jax.jit
def _bootstrap(yields: Array, dates: Array, earlier: Array) -> Array:
    accruals = dates - jnp.pad(dates, (1, 0))[earlier]

    def step(annuities: Array, n: Array) -> tuple[Array, Array]:
        before = annuities[earlier[n]]
        discount = (1 - yields[n] * before) / (1 + yields[n] * accruals[n])
        return annuities.at[n + 1].set(before + accruals[n] * discount), discount

    return jax.lax.scan(step, jnp.zeros(len(dates) + 1), jnp.arange(len(dates)))[1]


def _through(dates: Floats, log_discounts: Array) -> BootstrappedCurve:
    return BootstrappedCurve(jnp.asarray(np.pad(dates, (1, 0))), jnp.pad(log_discounts, (1, 0)))


def _require_positive(discounts: Floats, dates: Floats) -> None:
    for day, n in np.argwhere(~(discounts > 0)):
        which = f" in row {day + 1}" if len(discounts) > 1 else ""
        raise InputError(
            f"the par yields{which} give a discount factor that is not positive at {dates[n]:g} years: "
            "check the quotes and their unit"
        )
