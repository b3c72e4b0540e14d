"""What Hull-White and G2++ share: a short rate that is a shift plus Ornstein-Uhlenbeck factors.

    dX_i = (-speed_i X_i + volatility_i lambda_i) dt + volatility_i dW_i,      X_i(0) = 0

The prices of risk lambda_i apply under the real-world measure only. Every formula holds at a speed of
zero or below, at a volatility of zero, and at a correlation of plus or minus one.
"""

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import ClassVar, final

import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.errors import JaxesgWarning
from jaxesg.models.affine import AbstractAffineRates
from jaxesg.models.base import AbstractModelStepper, RatesState, check_for_arbitrage
from jaxesg.models.descriptions import NormalCash, RatesFormulas, StateSpace, Transition
from jaxesg.models.formulas.gaussian_swaptions import gaussian_receivers
from jaxesg.models.loadings import Loading, Period
from jaxesg.numerics.checks import is_traced
from jaxesg.numerics.special import (
    decay,
    integral_of_decay,
    integral_of_decay_product,
    integral_of_discounted_decay,
)
from jaxesg.simulation.linear_gaussian import LinearGaussian
from jaxesg.simulation.stepper import AbstractStepperWrapper, Measure, Normals

LEAST_SPEED = -0.5
# With this variance of the log deflator, the mean of 10,000 paths has a standard error of 100%.
_EXPLOSIVE_VARIANCE = math.log(10_000)
_QUICK_GAUSS_ORDER = 2
# Gaussian factors need not revert, so a filter starts from a wide law instead of a stationary one.
_WIDE_VARIANCE = 0.1**2
# In an estimate from history, of a speed, a volatility and a price of risk; and of a correlation.
_HISTORY_BOUNDS, _CORRELATION_BOUNDS = ((1e-4, 10.0), (1e-4, 0.29), (-5.0, 5.0)), (-0.999, 0.999)


def normal_risk_prices(risky_loadings: Array, prices: Array) -> tuple[Array, Array]:
    """Independent normals' prices of risk from the drivers', and what they cannot explain."""
    wanted = prices * risky_loadings.any(axis=1)
    solution = jnp.linalg.pinv(risky_loadings) @ wanted
    return solution, risky_loadings @ solution - wanted


class AbstractGaussianRates(AbstractAffineRates):
    """Gaussian factors, stepped exactly together with their integral."""

    schemes = ("exact", "euler", "milstein", "weak2")
    batched_starts = True
    # The names of the factors' speeds. Those of their volatilities are the keys of `volatility_powers`.
    _speeds: ClassVar[tuple[str, ...]]

    @abstractmethod
    def factors(self) -> tuple[Array, Array, Array]:
        """Each factor's speed of mean reversion, volatility and price of risk."""

    def check_horizon(self, years: int) -> None:
        if is_traced(self) or min(float(getattr(self, name)) for name in self._speeds) >= 0:
            return
        variance = float(self.integral_variance(jnp.asarray(float(years))))
        if not variance < _EXPLOSIVE_VARIANCE:
            warnings.warn(
                f"the rates explode under their negative mean reversion: by year {years} the log of the "
                f"deflator has a standard deviation of {variance**0.5:.3g}, so means over the scenarios "
                "are meaningless there. Raise the mean reversion, or shorten the horizon",
                JaxesgWarning,
                stacklevel=2,
            )

    def _exposures(self) -> Array:
        """Each factor's volatility on each independent normal."""
        return self.factors()[1][:, None] * self.driver_loadings()

    def risky_loadings(self) -> Array:
        """`driver_loadings`, without the drivers of factors that have no volatility."""
        return (self.factors()[1] > 0)[:, None] * self.driver_loadings()

    def normal_risk_prices(self, measure: Measure) -> tuple[Array, Array]:
        """The price of risk of each independent normal, and what no such prices can explain.

        Args:
            measure: `real-world`, or `risk-neutral`, under which all are 0.
        """
        return normal_risk_prices(self.risky_loadings(), self.factors()[2] * (measure == "real-world"))

    def _pairwise(self, integral: Callable[[Array, Array], Array]) -> Array:
        """An integral over each pair of speeds, times that pair's instantaneous covariance."""
        speeds, exposures = self.factors()[0], self._exposures()
        table = jax.vmap(jax.vmap(integral, (None, 0)), (0, None))(speeds, speeds)
        return table * (exposures @ exposures.T)

    def integral_variance(self, time: Array) -> Array:
        """V(time): the variance of the short rate's integral.

        Args:
            time: the end of the integral, in years.
        """
        return self._pairwise(lambda a, b: integral_of_decay_product(a, b, time)).sum()

    def integral_covariances(self, time: Array) -> Array:
        """The covariance of the short rate's integral with each independent Brownian motion.

        Args:
            time: the end of the integral, in years.
        """
        return jax.vmap(integral_of_decay, (0, None))(self.factors()[0], time) @ self._exposures()

    def integral_premium(self, time: Array) -> Array:
        """How much larger the short rate's integral is under the real-world measure.

        Args:
            time: the end of the integral, in years.
        """
        speeds, volatilities, prices = self.factors()
        return jax.vmap(integral_of_decay, (0, None))(speeds, time) @ (volatilities * prices)

    def initial_factors(self) -> Array:
        return jnp.zeros_like(self.factors()[0])

    def factor_bond(self, term: Array) -> tuple[Array, Array]:
        return -self.integral_variance(term) / 2, decay(self.factors()[0], term)

    def log_factor_transform(self, expiry: Array, loadings: Array) -> Array:
        covariance = self._pairwise(lambda a, b: decay(a + b, expiry))
        with_integral = self._pairwise(lambda a, b: integral_of_discounted_decay(a, b, expiry))
        return loadings @ (with_integral.sum(axis=1) + covariance @ loadings / 2)

    def log_cash_moment(self, power: Array, expiry: Array) -> Array:
        return power * (power - 1) * self.integral_variance(expiry) / 2

    def log_factor_transform_from(self, factors: Array, expiry: Array, loadings: Array) -> Array:
        from_zero = self.log_factor_transform(expiry, loadings)
        return from_zero - loadings @ (jnp.exp(-self.factors()[0] * expiry) * factors)

    def _cash_exposures(self, power: Array, time: Array, expiry: Array) -> Array:
        return (power - 1) * (decay(self.factors()[0], expiry - time) @ self._exposures())

    def formulas(self, approximate: bool = False) -> RatesFormulas:
        return (
            super()
            .formulas()
            ._replace(
                receivers=partial(gaussian_receivers, self),
                quick_receivers=lambda legs, _: partial(
                    gaussian_receivers, legs=legs, order=_QUICK_GAUSS_ORDER
                ),
                cash_exposures=self._cash_exposures,
                normal_cash=NormalCash(
                    self.integral_variance,
                    self.integral_covariances,
                    self.integral_premium,
                    lambda measure: self.normal_risk_prices(measure)[0],
                ),
            )
        )

    def state_space(self) -> StateSpace:
        def transition(length: Array) -> Transition:
            speeds, volatilities, prices = self.factors()
            exposures = volatilities[:, None] * self.driver_loadings()
            base = exposures @ exposures.T * decay(speeds[:, None] + speeds[None, :], length)
            drift = volatilities * prices * decay(speeds, length)
            return Transition(drift, jnp.exp(-speeds * length), base, jnp.zeros_like(speeds))

        def prior() -> tuple[Array, Array]:
            return self.initial_factors(), _WIDE_VARIANCE * jnp.eye(len(self._speeds))

        roles = self._speeds, tuple(self.volatility_powers), self.premia
        bounds = dict.fromkeys(self.parameters(), _CORRELATION_BOUNDS)
        for names, ends in zip(roles, _HISTORY_BOUNDS, strict=True):
            bounds |= dict.fromkeys(names, ends)
        return StateSpace(
            self.factor_bond, transition, prior, bounds, roles, volatilities=self.factors()[1]
        )

    def series_loadings(self, name: str, period: Period) -> dict[str, list[Loading]]:
        factors = zip(self.driver_labels(name), *jax.device_get(self.factors()[:2]), strict=True)
        return {"short_rate": [period.reverting(*factor) for factor in factors]}

    def sde(self, measure: Measure) -> LinearGaussian:
        """The equation of the factors, and then of the integral of their sum.

        Args:
            measure: `risk-neutral` or `real-world`.
        """
        speeds, volatilities, prices = self.factors()
        size = len(speeds)
        slope = jnp.pad(jnp.vstack([jnp.diag(-speeds), jnp.ones(size)]), ((0, 0), (0, 1)))
        constant = jnp.append(volatilities * prices * (measure == "real-world"), 0.0)
        return LinearGaussian(slope, constant, jnp.vstack([self._exposures(), jnp.zeros(size)]), size)

    def stepper(self, scheme: str, length: float, measure: Measure) -> AbstractModelStepper:
        prices, unexplained = self.normal_risk_prices(measure)
        return GaussianStepper(
            self.sde(measure).stepper(scheme, length), prices * length**0.5, unexplained
        )


@final
class GaussianStepper(AbstractStepperWrapper, AbstractModelStepper):
    """A stepper of linear factors and one integral, with constant prices of risk."""

    prices: Array
    unexplained: Array

    def step(self, state: RatesState, normals: Normals, time: Array) -> RatesState:
        *factors, integral = self.inner.step((*state.factors, state.integral), normals, time)
        return RatesState(tuple(factors), integral)

    def risk_prices(self, state: RatesState) -> Normals:
        return list(self.prices)

    def check(self) -> None:
        check_for_arbitrage(self.unexplained)
        self.inner.check()
