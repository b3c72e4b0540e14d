"""The shifted multi-factor Cox-Ingersoll-Ross model, CIR++ (Zheng 2018, section 4.1).

    r(t) = shift(t) + sum_i X_i(t)
    dX_i = kappa_i (theta_i - X_i) dt + sigma_i sqrt(X_i) dW_i

The drivers are independent. The real-world drift is larger by lambda0_i + lambda1_i X_i.
"""

from collections.abc import Callable
from functools import partial
from typing import ClassVar, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import ParameterError
from jaxesg.models.affine import AbstractAffineRates
from jaxesg.models.base import AbstractModelStepper, Vector
from jaxesg.models.cir.steppers import Premium, make_stepper
from jaxesg.models.descriptions import FixedLegs, Range, RatesFormulas, StateSpace, Transition
from jaxesg.models.formulas.fourier import ShortRule, bond_option_price
from jaxesg.models.loadings import Loading, Period
from jaxesg.models.square_root.model import AbstractSquareRootModel
from jaxesg.models.square_root.process import SquareRoot, require_real_world_level, weighted_root
from jaxesg.numerics.checks import parameter
from jaxesg.numerics.roots import increasing_root
from jaxesg.numerics.special import decay, safe_divide
from jaxesg.simulation.stepper import Measure

MOST_FACTORS = 10
# For a strike so negative that the fixed leg is worthless.
_LEAST_LEG = 1e-12
# Those of `lambda1` are the bounds of the real-world kappa.
_HISTORY_BOUNDS = {
    "kappa": (1e-4, 10.0),
    "theta": (1e-4, 0.99),
    "sigma": (1e-3, 1.0),
    "lambda1": (1e-3, 20.0),
}


@final
class CIR(AbstractSquareRootModel, AbstractAffineRates):
    """The shifted Cox-Ingersoll-Ross model CIR++, with 1 to 10 independent factors.

    The short rate is a shift plus the factors, each with dX = kappa (theta - X) dt + sigma sqrt(X) dW.
    Every parameter has one value for each factor.

    Args:
        curve: today's curve, which the model reproduces exactly.
        kappa: the speeds of mean reversion, a year, in (0, 100].
        theta: the long-run means, in [0, 1].
        sigma: the volatilities, in [0, 2].
        x0: the factors today, in [0, 1].
        lambda0: the constant that the real-world drift gains, at least -kappa theta. By default 0.
        lambda1: the multiple of X that the real-world drift gains. By default 0.

    Examples:
        >>> CIR(FlatCurve(0.02), kappa=[0.3, 0.05], theta=[0.02, 0.01], sigma=[0.05, 0.03], x0=[0.01, 0])
    """

    name = "cir"
    ranges = (
        Range("kappa", 1e-4, 10.0, (0.005, 1.0)),
        Range("theta", 1e-4, 1.0, (0.01, 0.1), plausible=(0.0, 0.5)),
        Range("sigma", 1e-4, 1.0, (0.02, 0.15), plausible=(5e-4, 0.5)),
        Range("x0", 1e-6, 0.5, (0.001, 0.05), plausible=(0.0, 0.3)),
    )
    premia = ("lambda0", "lambda1")
    # Each factor is multiplied as a whole, which keeps its distance from the Feller limit.
    volatility_powers: ClassVar = {"x0": 1, "theta": 1, "sigma": 0.5, "lambda0": 1}

    curve: AbstractCurve
    kappa: Array
    theta: Array
    sigma: Array
    x0: Array
    lambda0: Array
    lambda1: Array

    def __init__(
        self,
        curve: AbstractCurve,
        *,
        kappa: Vector,
        theta: Vector,
        sigma: Vector,
        x0: Vector,
        lambda0: Vector | None = None,
        lambda1: Vector | None = None,
    ) -> None:
        shape = (parameter("kappa", kappa, shape=None).size,)
        if not 1 <= shape[0] <= MOST_FACTORS:
            raise ParameterError("kappa", f"must have 1 to {MOST_FACTORS} values, one a factor")
        zeros = np.zeros(shape)
        self.curve = curve
        self.kappa = parameter("kappa", kappa, shape=shape, above=0.0, high=100.0)
        self.theta = parameter("theta", theta, shape=shape, low=0.0, high=1.0)
        self.sigma = parameter("sigma", sigma, shape=shape, low=0.0, high=2.0)
        self.x0 = parameter("x0", x0, shape=shape, low=0.0, high=1.0)
        self.lambda0 = parameter("lambda0", zeros if lambda0 is None else lambda0, shape=shape)
        self.lambda1 = parameter("lambda1", zeros if lambda1 is None else lambda1, shape=shape)
        require_real_world_level("lambda0", self.kappa, self.theta, self.lambda0)

    @property
    def driver_names(self) -> tuple[str, ...]:
        return tuple(str(n + 1) for n in range(len(self.kappa)))

    def process(self, measure: Measure = "risk-neutral") -> SquareRoot:
        process = SquareRoot(self.kappa * self.theta, self.kappa, self.sigma)
        if measure == "risk-neutral":
            return process
        return process.with_risk_premium(self.lambda0, self.lambda1)

    def initial_factors(self) -> Array:
        return self.x0

    def factor_bond(self, term: Array) -> tuple[Array, Array]:
        constants, loadings = self.process().transform(term, running=1.0)
        return constants.sum(), loadings

    def _log_transform(self, time: Array, running: Array | float, final: Array | float) -> Array:
        constants, loadings = self.process().transform(time, running, final)
        return -jnp.sum(constants + loadings * self.x0)

    def log_factor_transform(self, expiry: Array, loadings: Array) -> Array:
        return self._log_transform(expiry, 1.0, loadings) - self._log_transform(expiry, 1.0, 0.0)

    def log_cash_moment(self, power: Array, expiry: Array) -> Array:
        discount = self._log_transform(expiry, 1.0, 0.0)
        return self._log_transform(expiry, 1 - power, 0.0) - (1 - power) * discount

    def restarted(self, factors: Array) -> Self:
        return eqx.tree_at(lambda model: model.x0, self, factors)

    def formulas(self, approximate: bool = False) -> RatesFormulas:
        exact = super().formulas()._replace(cash_exposures=self._cash_exposures)
        if not approximate:
            return exact
        return exact._replace(
            receivers=self._by_duration,
            quick_receivers=_quickly_by_duration,
            approximation="stochastic duration",
        )

    def _cash_exposures(self, power: Array, time: Array, expiry: Array) -> Array:
        process = self.process()
        _, left = process.transform(expiry - time, 1 - power)
        roots = weighted_root(partial(process.transform, time, 1 - power), left, self.x0)
        return -self.sigma * left * roots * process.root_share(self.x0, time)

    def _by_duration(self, legs: FixedLegs) -> Array:
        """Munk (1999): each leg becomes the zero-coupon bond with its value and its volatility today."""

        def receiver(expiry: Array, values: Array, strike: Array) -> Array:
            leg = jnp.maximum(values.sum(), _LEAST_LEG)
            term = self.stochastic_duration(expiry, legs.terms, values / leg)
            return bond_option_price(self.log_bond_moment, expiry, term, leg, strike, jnp.asarray(True))

        return jax.vmap(receiver)(legs.expiry, legs.values, legs.strike)

    def stochastic_duration(self, expiry: Array, terms: Array, weights: Array) -> Array:
        """The term after `expiry` of the zero-coupon bond that is as volatile today as a coupon bond.

        Args:
            expiry: the date from which terms are counted, in years.
            terms: the years after `expiry` at which the coupon bond pays.
            weights: each payment's share of the bond's value.
        """
        speed = jnp.sqrt(self.kappa**2 + 2 * self.sigma**2)
        _, at_expiry = self.factor_bond(expiry)

        def denominator(time: Array) -> Array:
            return speed + self.kappa + (speed - self.kappa) * jnp.exp(-speed * time)

        # B(expiry + term) - B(expiry) in closed form: by subtraction it would round to nothing
        # once a fast factor's loading has levelled off.
        def rise(term: Array) -> Array:
            fall = -jnp.exp(-speed * expiry) * jnp.expm1(-speed * term)
            return 4 * speed * fall / (denominator(expiry) * denominator(expiry + term))

        target = weights @ jax.vmap(rise)(terms)
        # The floor keeps the equation meaningful when every factor starts at zero.
        variances = self.sigma**2 * (self.x0 + 1e-12) + 1e-40

        def excess_variance(term: Array) -> Array:
            gap = variances * (rise(term) - target) * (2 * at_expiry + rise(term) + target)
            return gap.sum()

        return increasing_root(excess_variance, 0.0, 2 * terms.max())

    def stepper(self, scheme: str, length: float, measure: Measure) -> AbstractModelStepper:
        constant, slope = (safe_divide(premium, self.sigma) for premium in (self.lambda0, self.lambda1))
        premium = Premium(self.process(measure), constant, slope, length)
        return make_stepper(premium, self.x0, scheme, measure)

    def state_space(self) -> StateSpace:
        def transition(length: Array) -> Transition:
            process = self.process("real-world")
            span, memory = decay(process.kappa, length), jnp.exp(-process.kappa * length)
            spread, drift = process.sigma**2 * span, process.level * span
            return Transition(drift, memory, jnp.diag(spread * drift / 2), spread * memory)

        def stationary() -> tuple[Array, Array]:
            process = self.process("real-world")
            mean = process.level / process.kappa
            return mean, jnp.diag(mean * process.sigma**2 / (2 * process.kappa))

        roles = tuple((name,) for name in _HISTORY_BOUNDS)
        return StateSpace(self.factor_bond, transition, stationary, _HISTORY_BOUNDS, roles, self.lambda0)

    def volatility_parameters(self) -> list[tuple[str, ...]]:
        return [("sigma",)]

    def series_loadings(self, name: str, period: Period) -> dict[str, list[Loading]]:
        factors = zip(self.driver_labels(name), self.kappa, self.theta, self.sigma, self.x0, strict=True)
        return {"short_rate": [period.square_root(*factor) for factor in factors]}


def _quickly_by_duration(legs: FixedLegs, quoted: Array) -> Callable[[CIR], Array]:
    worth = jnp.maximum(legs.values.sum(axis=1), _LEAST_LEG)
    rule = ShortRule(worth, legs.strike, jnp.asarray(True), quoted, np.arange(len(worth)))

    def receivers(rates: CIR) -> Array:
        durations = jax.vmap(rates.stochastic_duration, (0, None, 0))
        term = durations(legs.expiry, legs.terms, legs.values / worth[:, None])
        return rule.prices(rates.log_bond_moment, legs.expiry, term)

    return receivers
