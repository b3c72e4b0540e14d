"""The risk-free curve of Solvency II from 30 January 2027 (Directive 2009/138/EC, article 77a).

With y(t) = -ln P(0, t), f(a, b) = (y(b) - y(a)) / (b - a) and omega = ln(1 + ufr):

    LLFR     = w_F f(P, F) + sum of w_k f(F, k) over the quoted maturities k > F
    y(F + h) = y(F) + omega h + (LLFR - omega) (1 - exp(-alpha h)) / alpha

F is the first smoothing point, P the last quoted maturity before it, and LLFR the last liquid forward
rate. Up to F, the forward rate is constant between the quotes.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import final, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.curves.base import AbstractCurve, Shock
from jaxesg.curves.bootstrap import BootstrappedCurve, constant_forward_discounts
from jaxesg.curves.plausibility import USUAL_LIMITS, CurveLimits, check_fitted_curve
from jaxesg.curves.quotes import (
    Compounding,
    checked_adjustment,
    checked_quotes,
    continuous_rates,
    periods_a_year,
    with_whole_years,
)
from jaxesg.curves.shocked import extrapolates_again, floored, rate_change
from jaxesg.errors import JaxesgWarning, ParameterError, require_choice
from jaxesg.numerics.checks import Floats, Numbers, concrete, parameter
from jaxesg.regulation.rules import Rules

_LAW = Rules("2027")
_PUBLISHED_DECIMALS = 5


@final
class SmoothingPointCurve(AbstractCurve):
    """The curve of the 2027 rules: the market's up to the first smoothing point, then extrapolated.

    Build it with `from_swaps` or `from_zero_rates`. Both are differentiable in the quotes. Quotes after
    the first smoothing point only enter the last liquid forward rate, and are not repriced. The forward
    rate jumps at that point and at each quote before it.

    Attributes:
        dates: the quoted maturities and the whole years between them.
        zero_rates: the market's annually compounded rate at each, without the volatility adjustment.
        llfr_loadings: the last liquid forward rate is their product with -ln P(0, t) at `dates`.
        smoothing_weight: the first smoothing point's weight in that rate.
        first_smoothing_point: in years.
        ufr: the ultimate forward rate, annually compounded.
        alpha: the speed at which the forward rate tends to it.
        va: the volatility adjustment, or None.
        round_basic: whether that is added to zero rates that are rounded to five decimals.
        floored_by: after a fall in rates, the rules whose floor holds.

    Examples:
        >>> curve = SmoothingPointCurve.from_swaps(
        ...     [1, 10, 20, 30], [0.021, 0.028, 0.031, 0.031], ufr=0.033, llfr_weights={20: 0.4, 30: 0.6}
        ... )
        >>> fallen = curve.shocked("down", "2027")
    """

    dates: Array
    zero_rates: Array
    llfr_loadings: Array
    smoothing_weight: Array
    first_smoothing_point: Array
    ufr: Array
    alpha: Array
    va: Array | None = None
    round_basic: bool = eqx.field(static=True, default=False)
    floored_by: Rules | None = eqx.field(static=True, default=None)

    @staticmethod
    def from_swaps(
        maturities: Numbers,
        rates: Numbers,
        *,
        ufr: Numbers,
        first_smoothing_point: float = _LAW["first_smoothing_point"],
        llfr_weights: Mapping[float, float] | None = None,
        alpha: Numbers = _LAW["alpha"],
        va: Numbers | None = None,
        round_basic: bool = True,
        frequency: int = 1,
        limits: CurveLimits | None = USUAL_LIMITS,
    ) -> "SmoothingPointCurve":
        """The curve that reprices par swaps up to the first smoothing point.

        Args:
            maturities: the liquid ones, in years, distinct and at most 150, in any order.
            rates: the swap rate at each, net of the credit risk adjustment: 0.03 is 3%.
            ufr: the ultimate forward rate, annually compounded, from -0.05 to 0.2.
            first_smoothing_point: one of `maturities`. The default is the euro's.
            llfr_weights: by maturity from that point on, the weights in the last liquid forward rate.
                They sum to 1. None puts all on that point, and warns if there are longer quotes.
            alpha: the speed of convergence, from 0.001 to 10.
            va: the volatility adjustment, within 0.03 of zero: 0.0034 is 34 bp.
            round_basic: whether `va` is added to zero rates that are rounded to five decimals, as in
                EIOPA's workbook. Derivatives ignore the rounding.
            frequency: fixed payments a year, from 1 to 13.
            limits: when the quotes or the curve draw a warning. None checks nothing.
        """
        ends, quotes = checked_quotes(maturities, rates)
        weights = _checked_weights(ends, first_smoothing_point, llfr_weights, limits is not None)
        logs = constant_forward_discounts(ends, quotes, frequency)
        curve = _extrapolated(ends, logs, weights, ufr, alpha)
        check_fitted_curve(curve, ends, quotes, limits, frequency=frequency, ufr=ufr)
        return _adjusted(curve, va, round_basic)

    @staticmethod
    def from_zero_rates(
        maturities: Numbers,
        rates: Numbers,
        *,
        ufr: Numbers,
        first_smoothing_point: float = _LAW["first_smoothing_point"],
        llfr_weights: Mapping[float, float] | None = None,
        alpha: Numbers = _LAW["alpha"],
        va: Numbers | None = None,
        round_basic: bool = True,
        compounding: Compounding = "annual",
        limits: CurveLimits | None = USUAL_LIMITS,
    ) -> "SmoothingPointCurve":
        """The curve through zero-coupon rates up to the first smoothing point.

        Args:
            maturities: the liquid ones, in years, distinct and at most 150, in any order.
            rates: the zero rate at each, as a decimal: 0.03 is 3%.
            ufr: the ultimate forward rate, annually compounded, from -0.05 to 0.2.
            first_smoothing_point: one of `maturities`. The default is the euro's.
            llfr_weights: by maturity from that point on, the weights in the last liquid forward rate.
                They sum to 1. None puts all on that point, and warns if there are longer quotes.
            alpha: the speed of convergence, from 0.001 to 10.
            va: the volatility adjustment, within 0.03 of zero: 0.0034 is 34 bp.
            round_basic: whether `va` is added to zero rates that are rounded to five decimals, as in
                EIOPA's workbook. Derivatives ignore the rounding.
            compounding: of `rates`: `"annual"` or `"continuous"`.
            limits: when the quotes or the curve draw a warning. None checks nothing.
        """
        ends, quotes = checked_quotes(maturities, rates)
        weights = _checked_weights(ends, first_smoothing_point, llfr_weights, limits is not None)
        logs = -continuous_rates(quotes, compounding) * ends
        curve = _extrapolated(ends, logs, weights, ufr, alpha)
        check_fitted_curve(curve, ends, quotes, limits, frequency=periods_a_year(compounding), ufr=ufr)
        return _adjusted(curve, va, round_basic)

    @property
    def llfr(self) -> Array:
        """The last liquid forward rate, continuously compounded, with its share of any adjustment."""
        basic = self.llfr_loadings @ (self.dates * jnp.log1p(self.zero_rates))
        return basic if self.va is None else basic + self.smoothing_weight * jnp.log1p(self.va)

    def log_discount(self, time: Array) -> Array:
        if self.floored_by is not None:
            rate = replace(self, floored_by=None).spot(time)
            return -time * jnp.log1p(floored(rate, time, self.floored_by))
        start, omega, liquid = self.first_smoothing_point, jnp.log1p(self.ufr), self._liquid()
        # `where` and not `minimum`, so that the forward rate at the point itself is the one after it.
        before = time < start
        beyond = jnp.where(before, 0.0, time - start)
        fading = -jnp.expm1(-self.alpha * beyond) / self.alpha
        known = liquid.log_discount(jnp.where(before, time, start))
        return known - omega * beyond - (self.llfr - omega) * fading

    def _liquid(self) -> BootstrappedCurve:
        rates = self.zero_rates
        if self.round_basic:
            rates += jax.lax.stop_gradient(jnp.round(rates, _PUBLISHED_DECIMALS) - rates)
        continuous = jnp.log1p(rates) + (0.0 if self.va is None else jnp.log1p(self.va))
        return BootstrappedCurve(jnp.pad(self.dates, (1, 0)), jnp.pad(-self.dates * continuous, (1, 0)))

    def without_adjustment(self) -> "SmoothingPointCurve":
        return self if self.va is None else replace(self, va=None, round_basic=False)

    def shocked(self, direction: Shock, rules: Rules | str) -> AbstractCurve:
        if not extrapolates_again(rules := Rules.of(rules)):
            return super().shocked(direction, rules)
        require_choice("shock", direction, get_args(Shock))
        rising = direction == "up"
        return replace(
            self,
            zero_rates=self.zero_rates + rate_change(self.zero_rates, self.dates, direction, rules),
            ufr=self.ufr + rules["shock_ufr"] * (1 if rising else -1),
            round_basic=False,  # EIOPA adds the adjustment to the shocked rates as they are
            floored_by=None if rising else rules,
        )


def _checked_weights(
    ends: Floats, first_smoothing_point: float, given: Mapping[float, float] | None, warn: bool
) -> dict[float, float]:
    """The weights by quoted maturity. The first smoothing point comes first, if only with 0."""

    def quoted(name: str, years: float) -> float:
        nearest = float(ends[np.abs(ends - concrete(name, years)).argmin()])
        if abs(nearest - float(years)) > 1e-6:
            raise ParameterError(
                name, f"needs a quote at {float(years):g} years, but the nearest is at {nearest:g}"
            )
        return nearest

    start = quoted("first_smoothing_point", first_smoothing_point)
    if given is None:
        if warn and ends.max() > start:
            warnings.warn(
                f"the curve's quotes after {start:g} years are not used, since the last liquid forward "
                f"rate has all its weight at {start:g} years by default: give llfr_weights",
                JaxesgWarning,
                stacklevel=3,
            )
        return {start: 1.0}
    weights = {start: 0.0}
    for years, weight in given.items():
        if (maturity := quoted("llfr_weights", years)) < start:
            raise ParameterError(
                "llfr_weights", f"has {maturity:g} years, before the first smoothing point of {start:g}"
            )
        share = concrete(f"llfr_weights.{maturity:g}", weight, low=0.0, high=1.0).item()
        weights[maturity] = weights.get(maturity, 0.0) + share
    if abs((total := sum(weights.values())) - 1) > 1e-6:
        raise ParameterError("llfr_weights", f"must sum to 1, but sum to {total:g}")
    return weights


def _extrapolated(
    ends: Floats, log_discounts: Array, weights: dict[float, float], ufr: Numbers, alpha: Numbers
) -> SmoothingPointCurve:
    """The basic curve, from ln P(0, t) at the quoted maturities."""
    # The shocks differ from year to year, so each year has a rate of its own.
    dates, start = with_whole_years(ends), min(weights)
    before = ends[ends < start].max(initial=0.0)
    loadings = np.zeros(len(dates))
    for maturity, weight in weights.items():
        first, last = (before, start) if maturity == start else (start, maturity)
        loadings += weight * (1.0 * (dates == last) - (dates == first)) / (last - first)
    return SmoothingPointCurve(
        jax.device_put(dates),
        _zero_rates(dates, ends, log_discounts),
        jax.device_put(loadings),
        parameter("llfr_weights", weights[start]),
        parameter("first_smoothing_point", start),
        parameter("ufr", ufr, low=-0.05, high=0.2),
        parameter("alpha", alpha, low=0.001, high=10.0),
    )


@jax.jit
def _zero_rates(dates: Array, ends: Array, log_discounts: Array) -> Array:
    order = jnp.argsort(ends)
    logs = jnp.interp(dates, jnp.pad(ends[order], (1, 0)), jnp.pad(log_discounts[order], (1, 0)))
    return jnp.expm1(-logs / dates)


def _adjusted(curve: SmoothingPointCurve, va: Numbers | None, round_basic: bool) -> SmoothingPointCurve:
    size = checked_adjustment(va)
    return curve if size is None else replace(curve, va=size, round_basic=round_basic)
