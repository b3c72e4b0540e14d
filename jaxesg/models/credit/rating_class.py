"""The default intensity of one rating class, with recovery of market value (Duffie and Singleton 1999).

    intensity = shift(t) + X(t),      dX = kappa (theta - X) dt + sigma sqrt(X) dW
    spread = (1 - recovery) intensity

The real-world drift of X is larger by lambda0 + lambda1 X, and real-world defaults come at the rate
(1 - default_premium) intensity. What is stepped is the spread, itself a shifted square-root process.
"""

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.errors import ParameterError
from jaxesg.models.base import ByTerm, Vector
from jaxesg.models.square_root.process import SquareRoot, require_real_world_level
from jaxesg.models.term_structure import checked_by_term, integrated_yield
from jaxesg.numerics.checks import Numbers, is_traced, parameter

# Weekly, up to the longest projection and the longest bond at its end.
_CHECKED_TIMES = np.arange(300 * 52) / 52


@final
class RatingClass(eqx.Module):
    """One rating class, whose risk-neutral default intensity is a shift plus a square-root process X.

    Args:
        kappa: the speed of mean reversion of X, a year, in (0, 100].
        theta: its long-run mean, in [0, 1].
        sigma: the multiple of its square root that is its volatility, in [0, 2].
        x0: its value today, in [0, 1].
        recovery: the share of its market value that a bond keeps at default, in [0, 0.95].
        spreads: continuously compounded zero rates above the risk-free curve, in [0, 0.3], which the
            shift meets exactly: one number, or one for each of `terms`. None is no shift.
        terms: rising terms in years, or None for one number.
        lambda0: the constant that the real-world drift of X gains, at least -kappa theta.
        lambda1: the multiple of X that its real-world drift gains.
        default_premium: the share of the intensity that is a risk premium, in [0, 0.95]: real-world
            defaults come at the rest of it.
    """

    kappa: Array
    theta: Array
    sigma: Array
    x0: Array
    recovery: Array
    spreads: Array | None
    terms: Array | None
    lambda0: Array
    lambda1: Array
    default_premium: Array

    def __init__(
        self,
        *,
        kappa: Numbers,
        theta: Numbers,
        sigma: Numbers,
        x0: Numbers,
        recovery: Numbers,
        spreads: ByTerm | None = None,
        terms: Vector | None = None,
        lambda0: Numbers = 0.0,
        lambda1: Numbers = 0.0,
        default_premium: Numbers = 0.0,
    ) -> None:
        self.kappa = parameter("kappa", kappa, above=0.0, high=100.0)
        self.theta = parameter("theta", theta, low=0.0, high=1.0)
        self.sigma = parameter("sigma", sigma, low=0.0, high=2.0)
        self.x0 = parameter("x0", x0, low=0.0, high=1.0)
        self.recovery = parameter("recovery", recovery, low=0.0, high=0.95)
        self.lambda0 = parameter("lambda0", lambda0)
        self.lambda1 = parameter("lambda1", lambda1)
        self.default_premium = parameter("default_premium", default_premium, low=0.0, high=0.95)
        require_real_world_level("lambda0", self.kappa, self.theta, self.lambda0)
        self.spreads = self.terms = None
        if spreads is not None:
            self.spreads, self.terms = checked_by_term("spreads", spreads, terms, (0.0, 0.3))
        elif terms is not None:
            raise ParameterError("terms", "has no meaning without spreads")

    def __check_init__(self) -> None:
        if self.spreads is None or is_traced(shifts := _shifts(self)):
            return
        lowest = int(np.argmin(np.asarray(shifts)))
        if (gap := -np.asarray(shifts)[lowest]) > 1e-9:
            raise ParameterError(
                "spreads",
                f"give a forward spread at {_CHECKED_TIMES[lowest]:.3g} years that is {gap * 1e4:.3g} "
                "bp below that of the square-root process alone, so the default intensity could "
                "turn negative: lower x0 or theta",
            )

    @property
    def loss(self) -> Array:
        """The share of a bond's value that a default takes."""
        return 1 - self.recovery

    def spread_process(self) -> SquareRoot:
        """The spread less its shift, under the risk-neutral measure."""
        level = self.kappa * self.theta * self.loss
        return SquareRoot(level, self.kappa, self.sigma * jnp.sqrt(self.loss))

    def _own_exponent(self, time: Array, multiple: Array | float = 1.0) -> Array:
        constant, loading = self.spread_process().transform(time, running=multiple)
        return constant + loading * self.loss * self.x0

    def integrated_spread(self, time: Array) -> Array:
        """ln(risk-free bond / this class's bond), today.

        Args:
            time: the years from today.
        """
        if self.spreads is None:
            return self._own_exponent(time)
        return integrated_yield(self.spreads, self.terms, time)

    def shift_integral(self, time: Array) -> Array:
        """The integral of the spread's shift from 0 to `time`.

        Args:
            time: the years from today.
        """
        if self.spreads is None:
            return jnp.zeros_like(time)
        return self.integrated_spread(time) - self._own_exponent(time)

    def survival(self, time: Array) -> Array:
        """The risk-neutral probability that an issuer has not defaulted by `time`.

        Args:
            time: the years from today.
        """
        return jnp.exp(-self.shift_integral(time) / self.loss - self._own_exponent(time, 1 / self.loss))

    @staticmethod
    def series_count(terms: int) -> int:
        """How many series it gives a scenario: spread, survival, retained value, return and bonds.

        Args:
            terms: the number of bonds.
        """
        return 4 + terms


@jax.jit
def _shifts(rating: RatingClass) -> Array:
    shifts: Array = jax.jvp(rating.shift_integral, (_CHECKED_TIMES,), (np.ones_like(_CHECKED_TIMES),))[1]
    return shifts
