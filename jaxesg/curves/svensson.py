"""The Nelson-Siegel-Svensson curve, which many central banks publish (Svensson 1994).

    z(t) = beta0 + beta1 g(t / tau1) + beta2 h(t / tau1) + beta3 h(t / tau2)
    g(x) = (1 - exp(-x)) / x,      h(x) = g(x) - exp(-x)

z is the continuously compounded zero rate. With beta3 = 0 it is the curve of Nelson and Siegel.
"""

from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.curves.bootstrap import zero_rates_from_par_yields
from jaxesg.curves.plausibility import USUAL_LIMITS, CurveLimits, check_fitted_curve
from jaxesg.curves.quotes import (
    HIGHEST_RATE,
    LONGEST_MATURITY,
    Compounding,
    averaged_by_maturity,
    checked_quotes,
    continuous_rates,
    coupon_schedules,
    periods_a_year,
)
from jaxesg.curves.svensson_fit import fitted_parameters, loadings
from jaxesg.errors import InputError, ParameterError
from jaxesg.numerics.checks import Floats, Numbers, is_traced, parameter

_LOWEST_RATE = -0.5
_NEGLIGIBLE_BIAS = 0.0003


@final
class Svensson(AbstractCurve):
    """The Nelson-Siegel-Svensson curve, from published parameters or fitted to quotes.

    The betas are decimals, though central banks often print them in percent.

    Args:
        beta0: the continuously compounded rate at the longest maturities.
        beta1: the short rate less `beta0`.
        beta2: the size of the first hump.
        tau1: in years, above 0; it places the first hump, and sets how fast `beta1` fades.
        beta3: the size of the second hump. 0 gives the curve of Nelson and Siegel.
        tau2: in years, above 0; it places the second hump, and is needed with `beta3`.

    Examples:
        >>> curve = Svensson(beta0=0.03, beta1=-0.01, beta2=0.005, tau1=2.0)
    """

    beta0: Array
    beta1: Array
    beta2: Array
    beta3: Array
    tau1: Array
    tau2: Array

    def __init__(
        self,
        *,
        beta0: Numbers,
        beta1: Numbers,
        beta2: Numbers,
        tau1: Numbers,
        beta3: Numbers = 0.0,
        tau2: Numbers | None = None,
    ) -> None:
        self.beta0 = parameter("beta0", beta0)
        self.beta1 = parameter("beta1", beta1)
        self.beta2 = parameter("beta2", beta2)
        self.beta3 = parameter("beta3", beta3)
        self.tau1 = parameter("tau1", tau1, above=0.0, high=1000.0)
        self.tau2 = self.tau1 if tau2 is None else parameter("tau2", tau2, above=0.0, high=1000.0)
        if tau2 is None and (is_traced(beta3) or self.beta3 != 0):
            raise ParameterError("tau2", "is missing, and beta3 needs it")

    def __check_init__(self) -> None:
        if not is_traced(self):
            # Single betas can be large and offset each other, so it is the rates that are checked.
            times = np.geomspace(0.01, LONGEST_MATURITY, 50)
            rates = _rates(self, times)
            if rates.min() < _LOWEST_RATE or rates.max() >= HIGHEST_RATE:
                n = np.abs(rates).argmax()
                raise InputError(
                    f"the Svensson rate at {times[n]:.3g} years is {rates[n]:.0%}: "
                    "the betas must be decimals, not percent"
                )

    @staticmethod
    def from_zero_rates(
        maturities: Numbers,
        rates: Numbers,
        *,
        compounding: Compounding = "annual",
        limits: CurveLimits | None = USUAL_LIMITS,
    ) -> "Svensson":
        """The least-squares fit to zero rates, restrained where they leave it free.

        Args:
            maturities: in years, at most 150, in any order. Rates of one maturity are averaged. With
                fewer than six maturities `beta3` is 0, and with fewer than four `beta2` too.
            rates: the zero rate at each maturity, as a decimal: 0.03 is 3%.
            compounding: of `rates`: `"annual"` or `"continuous"`.
            limits: when the quotes or the curve draw a warning. None checks nothing.
        """
        ends, quotes = checked_quotes(maturities, rates, distinct=False)
        zeros = np.asarray(continuous_rates(quotes, compounding))
        curve = _fit(*averaged_by_maturity(ends, zeros)[:2])
        frequency, errors = periods_a_year(compounding), _rates(curve, ends) - zeros
        check_fitted_curve(curve, ends, quotes, limits, frequency=frequency, errors=errors)
        return curve

    @staticmethod
    def from_par_yields(
        maturities: Numbers,
        rates: Numbers,
        *,
        frequency: int = 1,
        limits: CurveLimits | None = USUAL_LIMITS,
    ) -> "Svensson":
        """The fit of `from_zero_rates` to the zero rates that bootstrapping gives.

        Args:
            maturities: in years, at most 150, in any order. Yields of one maturity are averaged.
            rates: the par yield at each maturity, as a decimal: 0.03 is 3%.
            frequency: coupons a year, from 1 to 13. A bond shorter than one period earns simple
                interest.
            limits: when the quotes or the curve draw a warning. None checks nothing.
        """
        ends, quotes = checked_quotes(maturities, rates, distinct=False)
        times, yields, places = averaged_by_maturity(ends, np.asarray(quotes))
        zeros = zero_rates_from_par_yields(times, yields[None], frequency=frequency)[0]
        curve = _fit(times, zeros)
        # Bootstrapping draws straight lines between par yields, which is wrong across a wide gap. The
        # fitted curve's own par yields show by how much.
        own = _par_yields(curve, times, frequency)
        bias = zero_rates_from_par_yields(times, own[None], frequency=frequency)[0] - _rates(
            curve, times
        )
        if np.abs(bias).max() > _NEGLIGIBLE_BIAS:
            curve = _fit(times, zeros - bias)
        errors = _par_yields(curve, times, frequency)[places] - np.asarray(quotes)
        check_fitted_curve(curve, ends, quotes, limits, frequency=frequency, errors=errors)
        return curve

    def log_discount(self, time: Array) -> Array:
        def hump(tau: Array) -> Array:
            return -tau * jnp.expm1(-time / tau) - time * jnp.exp(-time / tau)

        slope = -self.tau1 * jnp.expm1(-time / self.tau1)
        humps = self.beta2 * hump(self.tau1) + self.beta3 * hump(self.tau2)
        return -(self.beta0 * time + self.beta1 * slope + humps)


def _rates(curve: Svensson, times: Floats) -> Floats:
    """The continuously compounded zero rates, without compiling anything."""
    betas = np.array([curve.beta0, curve.beta1, curve.beta2, curve.beta3])
    return loadings(times, float(curve.tau1), float(curve.tau2)) @ betas


def _par_yields(curve: Svensson, ends: Floats, frequency: int) -> Floats:
    def par_yield(dates: Floats) -> float:
        discounts = np.exp(-dates * _rates(curve, dates))
        return float((1 - discounts[-1]) / (np.diff(dates, prepend=0.0) @ discounts))

    return np.array([par_yield(dates) for dates in coupon_schedules(ends, frequency)[0]])


def _fit(times: Floats, rates: Floats) -> Svensson:
    if rates.max() >= HIGHEST_RATE:
        raise ParameterError("rates", "must be decimals, such as 0.03 for 3%")
    # Not through the constructor, whose check is for betas that were typed in percent.
    layout = jax.tree.structure(Svensson(beta0=0.0, beta1=0.0, beta2=0.0, tau1=1.0))
    curve: Svensson = jax.tree.unflatten(layout, map(jax.device_put, fitted_parameters(times, rates)))
    return curve
