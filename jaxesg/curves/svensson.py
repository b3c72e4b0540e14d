"""The Nelson-Siegel-Svensson curve, which many central banks publish (Svensson 1994).

    z(t) = beta0 + beta1 g(t / tau1) + beta2 h(t / tau1) + beta3 h(t / tau2)
    g(x) = (1 - exp(-x)) / x,      h(x) = g(x) - exp(-x)

z is the continuously compounded zero rate. With beta3 = 0 it is the curve of Nelson and Siegel.
"""

from itertools import permutations
from typing import final

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.curves.bootstrap import zero_rates_from_par_yields
from jaxesg.curves.quotes import LONGEST_MATURITY, Compounding, checked_quotes, continuous_rates
from jaxesg.errors import InputError, ParameterError
from jaxesg.numerics.checks import Floats, Numbers, is_traced, parameter

_LARGEST_RATE = 0.5
# Without bounds, a fit to a short curve can buy a little accuracy with an absurd long rate.
_FIT_BOUNDS = np.array([[-0.02, -1, -1, -1, 0.05, 0.05], [0.2, 1, 1, 1, 30, 30]])
_TAU_GRID = np.geomspace(0.1, 25, 24)
_STARTS = 12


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
            betas = np.array([self.beta0, self.beta1, self.beta2, self.beta3])
            rates = _loadings(times, float(self.tau1), float(self.tau2)) @ betas
            if abs(rates[n := np.abs(rates).argmax()]) > _LARGEST_RATE:
                raise InputError(
                    f"the Svensson rate at {times[n]:.3g} years is {rates[n]:.0%}: "
                    "the betas must be decimals, not percent"
                )

    @staticmethod
    def from_zero_rates(
        maturities: Numbers, rates: Numbers, *, compounding: Compounding = "annual"
    ) -> "Svensson":
        """The least-squares fit to six or more zero rates.

        Args:
            maturities: in years, distinct and at most 150, in any order.
            rates: the zero rate at each maturity, as a decimal: 0.03 is 3%.
            compounding: of `rates`: `"annual"` or `"continuous"`.
        """
        ends, quotes = checked_quotes(maturities, rates)
        return _fit(ends, np.asarray(continuous_rates(quotes, compounding)))

    @staticmethod
    def from_par_yields(maturities: Numbers, rates: Numbers, *, frequency: int = 1) -> "Svensson":
        """The fit to the zero rates that bootstrapping gives at six or more maturities.

        Args:
            maturities: in years, distinct and at most 150, in any order.
            rates: the par yield at each maturity, as a decimal: 0.03 is 3%.
            frequency: coupons a year, from 1 to 13. A bond shorter than one period earns simple
                interest.
        """
        ends, quotes = checked_quotes(maturities, rates)
        return _fit(ends, zero_rates_from_par_yields(ends, quotes[None], frequency=frequency)[0])

    def log_discount(self, time: Array) -> Array:
        def hump(tau: Array) -> Array:
            return -tau * jnp.expm1(-time / tau) - time * jnp.exp(-time / tau)

        slope = -self.tau1 * jnp.expm1(-time / self.tau1)
        humps = self.beta2 * hump(self.tau1) + self.beta3 * hump(self.tau2)
        return -(self.beta0 * time + self.beta1 * slope + humps)


def _loadings(times: Floats, tau1: float, tau2: float) -> Floats:
    scaled = times / np.array([[tau1], [tau2]])
    slopes = -np.expm1(-scaled) / scaled
    return np.column_stack([np.ones_like(times), slopes[0], *(slopes - np.exp(-scaled))])


def _fit(times: Floats, rates: Floats) -> Svensson:
    # `numerics.least_squares` finds the same fit, but takes several times as long to compile as SciPy
    # takes to finish, and nothing differentiates this fit.
    from scipy.optimize import least_squares  # slow to import

    if times.size < 6:
        raise InputError(f"a Svensson curve has 6 parameters, so {times.size} quotes are too few")

    def errors_bp(values: Floats) -> Floats:
        return 1e4 * (_loadings(times, *values[4:]) @ values[:4] - rates)

    # The error has several minima in the taus, but for given taus the betas are a regression.
    starts = [
        np.clip([*np.linalg.lstsq(_loadings(times, *taus), rates)[0], *taus], *_FIT_BOUNDS)
        for taus in permutations(_TAU_GRID, 2)
    ]
    starts.sort(key=lambda start: float(np.square(errors_bp(start)).sum()))
    fits = (
        least_squares(errors_bp, start, bounds=_FIT_BOUNDS, x_scale="jac", max_nfev=200)
        for start in starts[:_STARTS]
    )
    best = min(fits, key=lambda fit: fit.cost).x
    return Svensson(**dict(zip(("beta0", "beta1", "beta2", "beta3", "tau1", "tau2"), best, strict=True)))
