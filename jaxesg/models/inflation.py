"""Jarrow and Yildirim's (2003) model of real rates and a price index, on top of any rates model.

    real rate = shift(t) + x(t),      dx = -(a x + rho sigma index_sigma) dt + sigma dW_x
    dI / I = (r - real rate) dt + index_sigma dW_I,      dW_x dW_I = rho dt

In units of the index this is Hull and White's model, whatever the nominal rate r does and however it is
correlated. So index-linked bonds always have a closed form. The real-world drifts of x and dI / I are
larger by sigma lambda_r and index_sigma lambda_index.
"""

from typing import ClassVar, NamedTuple, final

import jax.numpy as jnp
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import ParameterError
from jaxesg.models.affine import RatesObserver
from jaxesg.models.base import (
    AbstractModel,
    AbstractModelStepper,
    ByTerm,
    FurtherSeries,
    RatesState,
    Vector,
    pair_loadings,
)
from jaxesg.models.gaussian_rates import GaussianStepper, normal_risk_prices
from jaxesg.models.hull_white import HullWhite
from jaxesg.models.loadings import Loading, Period
from jaxesg.models.term_structure import checked_by_term, integrated_yield
from jaxesg.numerics.checks import Numbers, parameter
from jaxesg.simulation.linear_gaussian import LinearGaussian
from jaxesg.simulation.stepper import Measure


@final
class JarrowYildirim(AbstractModel):
    """Jarrow and Yildirim's real rates and price index, fitted exactly to `break_even` or `real_rates`.

    Give one of the two. It stays as it is when the nominal curve moves.

    Args:
        break_even: annually compounded inflation rates, in [-0.2, 0.5]: one number, or the average up to
            each of `terms`.
        real_rates: annually compounded real zero rates, in [-0.2, 0.2], given likewise.
        terms: rising terms in years, or None for one number.
        a: the real rate's speed of mean reversion, a year, in [0, 100].
        sigma: the real rate's absolute volatility, in [0, 0.3].
        index_sigma: the price index's volatility, in [0, 0.3].
        rho: the correlation of the real rate with the price index, in [-1, 1].
        lambda_r: the real rate's market price of risk, in [-5, 5].
        lambda_index: the price index's market price of risk, in [-5, 5].

    Examples:
        >>> JarrowYildirim(break_even=0.02, a=0.1, sigma=0.006, index_sigma=0.01)
    """

    name = "jarrow-yildirim"
    schemes = ("exact", "euler", "milstein", "weak2")
    premia = ("lambda_r", "lambda_index")
    volatility_powers: ClassVar = {"sigma": 1, "index_sigma": 1}

    break_even: Array | None
    real_rates: Array | None
    terms: Array | None
    a: Array
    sigma: Array
    index_sigma: Array
    rho: Array
    lambda_r: Array
    lambda_index: Array

    def __init__(
        self,
        *,
        break_even: ByTerm | None = None,
        real_rates: ByTerm | None = None,
        terms: Vector | None = None,
        a: Numbers,
        sigma: Numbers,
        index_sigma: Numbers,
        rho: Numbers = 0.0,
        lambda_r: Numbers = 0.0,
        lambda_index: Numbers = 0.0,
    ) -> None:
        self.break_even = self.real_rates = None
        if break_even is not None and real_rates is None:
            self.break_even, self.terms = checked_by_term("break_even", break_even, terms, (-0.2, 0.5))
        elif real_rates is not None and break_even is None:
            self.real_rates, self.terms = checked_by_term("real_rates", real_rates, terms, (-0.2, 0.2))
        else:
            raise ParameterError("break_even", "or real_rates must be given, but not both")
        self.a = parameter("a", a, low=0.0, high=100.0)
        self.sigma = parameter("sigma", sigma, low=0.0, high=0.3)
        self.index_sigma = parameter("index_sigma", index_sigma, low=0.0, high=0.3)
        self.rho = parameter("rho", rho, low=-1.0, high=1.0)
        self.lambda_r = parameter("lambda_r", lambda_r, low=-5.0, high=5.0)
        self.lambda_index = parameter("lambda_index", lambda_index, low=-5.0, high=5.0)

    @property
    def driver_names(self) -> tuple[str, ...]:
        return ("real_rate", "")

    def driver_loadings(self) -> Array:
        return pair_loadings(self.rho)

    def risky_loadings(self) -> Array:
        return (jnp.stack([self.sigma, self.index_sigma]) > 0)[:, None] * self.driver_loadings()

    def real_curve(self, nominal: AbstractCurve) -> AbstractCurve:
        """Today's prices of index-linked zero-coupon bonds.

        Args:
            nominal: today's nominal curve.
        """
        if self.real_rates is not None:
            return _Discounted(None, jnp.log1p(self.real_rates), self.terms)
        assert self.break_even is not None
        return _Discounted(nominal, -jnp.log1p(self.break_even), self.terms)

    def initial_state(self) -> RatesState:
        """The factor x, and its integral less the logarithm of the index's own martingale."""
        return RatesState((jnp.zeros(()),), jnp.zeros(()))

    def _risk_prices(self, measure: Measure) -> Array:
        return jnp.stack([self.lambda_r, self.lambda_index]) * (measure == "real-world")

    def normal_risk_prices(self, measure: Measure) -> tuple[Array, Array]:
        """The price of risk of each independent normal, and what no such prices can explain.

        Args:
            measure: `real-world`, or `risk-neutral`, under which all are 0.
        """
        return normal_risk_prices(self.risky_loadings(), self._risk_prices(measure))

    def stepper(self, scheme: str, length: float, measure: Measure) -> AbstractModelStepper:
        volatilities = jnp.stack([self.sigma, -self.index_sigma])
        neutral = jnp.stack([-self.rho * self.sigma * self.index_sigma, self.index_sigma**2 / 2])
        sde = LinearGaussian(
            jnp.array([[-self.a, 0.0], [1.0, 0.0]]),
            neutral + volatilities * self._risk_prices(measure),
            volatilities[:, None] * self.driver_loadings(),
            residual_rank=1,
        )
        prices, unexplained = self.normal_risk_prices(measure)
        return GaussianStepper(sde.stepper(scheme, length), prices * length**0.5, unexplained)

    def observer(self, nominal: AbstractCurve, time: Array, terms: Array) -> "InflationObserver":
        """The observer at `time` of index-linked bonds with the given remaining terms.

        Args:
            nominal: today's nominal curve.
            time: the date, in years.
            terms: the remaining terms of the bonds, in years.
        """
        real = HullWhite(self.real_curve(nominal), a=self.a, sigma=self.sigma)
        return InflationObserver(real.observer(time, terms))

    def forward_series(self, nominal: AbstractCurve, time: Array, terms: Array) -> FurtherSeries:
        """The series on the certainty-equivalent path.

        Args:
            nominal: today's nominal curve.
            time: the date, in years.
            terms: the remaining terms of the bonds, in years.
        """
        real = self.real_curve(nominal)
        discount = real.discount(time)
        index = discount / nominal.discount(time)
        return _series(index, real.forward(time), real.discount(time + terms) / discount)

    def volatility_parameters(self) -> list[tuple[str, ...]]:
        return [("sigma",)]

    def series_loadings(self, name: str, period: Period) -> dict[str, list[Loading]]:
        real, index = self.driver_labels(name)
        earned = Loading(real, -period.integrated(self.a, self.sigma))
        return {
            "real_short_rate": [period.reverting(real, self.a, self.sigma)],
            "inflation_index": [period.reverting(index, 0.0, self.index_sigma), earned],
        }

    @staticmethod
    def series_count(terms: int) -> int:
        """How many series it gives a scenario: the index, the real rate and the real bonds.

        Args:
            terms: the number of bonds.
        """
        return 2 + terms


class InflationObserver(NamedTuple):
    """The inflation series at one date."""

    real: RatesObserver

    def __call__(self, state: RatesState, log_cash: Array) -> FurtherSeries:
        log_cash_in_real_terms, real_rate, bonds = self.real(state)
        return _series(jnp.exp(log_cash - log_cash_in_real_terms), real_rate, bonds)


def _series(index: Array, real_rate: Array, bonds: Array) -> FurtherSeries:
    return FurtherSeries({"inflation_index": index, "real_short_rate": real_rate}, {"real_zcb": bonds})


@final
class _Discounted(AbstractCurve):
    """Discounting at continuously compounded zero rates, on top of any `base` curve."""

    base: AbstractCurve | None
    rates: Array
    terms: Array | None

    def log_discount(self, time: Array) -> Array:
        own = -integrated_yield(self.rates, self.terms, time)
        return own if self.base is None else own + self.base.log_discount(time)
