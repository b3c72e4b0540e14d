"""Heston's model of an index, on top of any rates model (Zheng 2018, section 4.2).

    dS / S = (r - dividend_yield) dt + sqrt(v) (rho dW_v + sqrt(1 - rho^2) dW_s)
    dv     = kappa (theta - v) dt + sigma sqrt(v) dW_v

With L_v = lambda_v[0] + lambda_v[1] v, and L_s likewise, the real-world drift of v is larger by L_v
and that of dS / S by rho L_v / sigma + L_s.
"""

from functools import partial
from typing import ClassVar, final

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxesg.models.base import AbstractIndex, AbstractModelStepper, ByTerm, Pair, Vector, pair_loadings
from jaxesg.models.descriptions import IndexEstimator, IndexFormulas, Range
from jaxesg.models.heston.history import estimate_premia
from jaxesg.models.heston.steppers import HestonState, Premium, make_stepper
from jaxesg.models.loadings import Loading, Period
from jaxesg.models.square_root.model import AbstractSquareRootModel
from jaxesg.models.square_root.process import SquareRoot, require_real_world_level, weighted_root
from jaxesg.models.term_structure import checked_dividends
from jaxesg.numerics.checks import Numbers, parameter
from jaxesg.simulation.stepper import Measure


@final
class Heston(AbstractSquareRootModel, AbstractIndex):
    """Heston's index, whose variance follows dv = kappa (theta - v) dt + sigma sqrt(v) dW.

    `v0` and `theta` are variances: 0.04 is 20% volatility.

    Args:
        spot: the price today, above 0.
        v0: the variance today, in [0, 2].
        kappa: the speed of mean reversion, a year, in (0, 100].
        theta: the long-run variance, in [0, 2].
        sigma: the volatility of the variance, in [0, 20].
        rho: the correlation of the index with its variance, in [-1, 1].
        dividend_yield: continuously compounded, in [-0.2, 0.3]: one number, or the average up to each of
            `dividend_terms`.
        dividend_terms: rising terms in years, or None for a constant yield.
        lambda_v: the constant and the multiple of v that the real-world drift of v gains.
        lambda_s: the constant and the multiple of v that the index earns in the real world for the risk
            that it does not share with its variance.

    Examples:
        >>> Heston(spot=100, v0=0.04, kappa=2.0, theta=0.04, sigma=0.35, rho=-0.6)
    """

    name = "heston"
    ranges = (
        Range("v0", 1e-4, 1.0, (0.01, 0.1), plausible=(4e-4, 0.9)),
        Range("kappa", 1e-2, 50.0, (0.3, 6.0), plausible=(0.02, 25.0)),
        Range("theta", 1e-4, 1.0, (0.01, 0.1), plausible=(0.0025, 0.5)),
        Range("sigma", 1e-3, 10.0, (0.2, 1.2), plausible=(0.005, 4.0)),
        Range("rho", -0.999, 0.999, (-0.9, 0.0), plausible=(-0.98, 0.98)),
    )
    premia = ("lambda_v", "lambda_s")
    # The variance is multiplied as a whole, which keeps its distance from the Feller limit.
    volatility_powers: ClassVar = {"v0": 2, "theta": 2, "sigma": 1, "lambda_v": (2, 0)}

    spot: Array
    dividend_yield: Array
    dividend_terms: Array | None
    v0: Array
    kappa: Array
    theta: Array
    sigma: Array
    rho: Array
    lambda_v: Array
    lambda_s: Array

    def __init__(
        self,
        *,
        spot: Numbers,
        v0: Numbers,
        kappa: Numbers,
        theta: Numbers,
        sigma: Numbers,
        rho: Numbers,
        dividend_yield: ByTerm = 0.0,
        dividend_terms: Vector | None = None,
        lambda_v: Pair = (0.0, 0.0),
        lambda_s: Pair = (0.0, 0.0),
    ) -> None:
        self.spot = parameter("spot", spot, above=0.0)
        self.dividend_yield, self.dividend_terms = checked_dividends(dividend_yield, dividend_terms)
        self.v0 = parameter("v0", v0, low=0.0, high=2.0)
        self.kappa = parameter("kappa", kappa, above=0.0, high=100.0)
        self.theta = parameter("theta", theta, low=0.0, high=2.0)
        self.sigma = parameter("sigma", sigma, low=0.0, high=20.0)
        self.rho = parameter("rho", rho, low=-1.0, high=1.0)
        self.lambda_v = parameter("lambda_v", lambda_v, shape=(2,))
        self.lambda_s = parameter("lambda_s", lambda_s, shape=(2,))
        require_real_world_level("lambda_v", self.kappa, self.theta, self.lambda_v[0])

    @property
    def driver_names(self) -> tuple[str, ...]:
        return ("variance", "")

    def driver_loadings(self) -> Array:
        return pair_loadings(self.rho)

    def process(self, measure: Measure = "risk-neutral") -> SquareRoot:
        process = SquareRoot(self.kappa * self.theta, self.kappa, self.sigma)
        return process if measure == "risk-neutral" else process.with_risk_premium(*self.lambda_v)

    def initial_state(self) -> HestonState:
        return HestonState(self.v0, jnp.ones(()))

    def excess_return(self, state: HestonState) -> Array:
        return state.excess

    def log_excess_moment(self, power: Array, expiry: Array) -> Array:
        """ln E[excess_return(expiry)^power] under the risk-neutral measure.

        Args:
            power: one real or complex number.
            expiry: a date, in years.
        """
        constant, loading = self._transform(power, expiry)
        return -constant - loading * self.v0

    def _transform(self, power: Array, time: Array, final: Array | float = 0.0) -> tuple[Array, Array]:
        """(A, B) such that E[excess_return^power exp(-final v)] = exp(-A - B v0) after `time`."""
        speed = self.kappa - self.rho * self.sigma * power
        tilted = SquareRoot(self.kappa * self.theta, speed, self.sigma)
        slope = self.sigma - 2 * self.kappa * self.rho - self.sigma * (1 - self.rho**2) * power
        discriminant = self.kappa**2 + self.sigma * slope * power
        return tilted.transform(time, power * (1 - power) / 2, final, discriminant)

    def _exposures(self, power: Array, time: Array, expiry: Array) -> Array:
        _, left = self._transform(power, expiry - time)
        root = weighted_root(partial(self._transform, power, time), left, self.v0)
        root *= self.process().root_share(self.v0, time)
        on_variance, on_index = self.driver_loadings()
        return root * (power * on_index - self.sigma * left * on_variance)

    def stepper(self, scheme: str, length: float, measure: Measure) -> AbstractModelStepper:
        process = self.process(measure)
        premium = None
        if measure == "real-world":
            premium = Premium(process, self.rho, self.lambda_v, self.lambda_s, length)
        return make_stepper(process, self.rho, premium, scheme, length)

    def formulas(self) -> IndexFormulas:
        def from_variance(variance: Array, power: Array, expiry: Array) -> Array:
            return eqx.tree_at(lambda model: model.v0, self, variance).log_excess_moment(power, expiry)

        return IndexFormulas(self.log_excess_moment, from_variance, exposures=self._exposures)

    def estimator(self) -> IndexEstimator:
        return IndexEstimator(partial(estimate_premia, self.parameters()), needs_variances=True)

    def volatility_parameters(self) -> list[tuple[str, ...]]:
        return [("theta",)]

    def option_bias(self, steps_per_year: int, expiry: float) -> float:
        # No step gives the exact smile. This is about the error of QE.
        return 0.01 / steps_per_year / expiry

    def series_loadings(self, name: str, period: Period) -> dict[str, list[Loading]]:
        mean, sd = period.root_moments(self.kappa, self.theta, self.sigma, self.v0)
        # The log return also loses half of the variance to come.
        drag, variance = -period.integrated(self.kappa, self.sigma) / 2, f"{name}.variance"
        return {name: [Loading(name, mean, sd, variance), Loading(variance, drag * mean, drag * sd)]}
