"""The three-factor model of the Danish Society of Actuaries (Jørgensen and Slipsager 2016).

    dS / S = (r + x) dt + sigma_s dz1
    dx = alpha (xi - x) dt - sigma_x dz1
    dr = kappa (theta - r) dt + sigma_r dz2,      dz1 dz2 = rho dt

These are the real-world dynamics. The prices of risk are x / sigma_s for z1 and lambda_r for z2.
"""

from dataclasses import replace
from typing import ClassVar, final, get_args

import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import require_choice
from jaxesg.models.base import pair_loadings
from jaxesg.models.dsa.steppers import DSAState, DSAStepper, ExactStepper, LevelSDE, StepDensity
from jaxesg.numerics.checks import Numbers, is_traced, parameter
from jaxesg.numerics.special import decay, integral_of_decay, integral_of_decay_product, safe_divide
from jaxesg.simulation.dynamics import AbstractObserver
from jaxesg.simulation.linear_gaussian import LinearGaussian
from jaxesg.simulation.market import AbstractEconomy, Market, certain_market
from jaxesg.simulation.schemes import SCHEMES
from jaxesg.simulation.stepper import AbstractStepper, Measure


@final
class VasicekCurve(AbstractCurve):
    """The curve of the risk-neutral short rate dr = (pull - kappa r) dt + sigma dW.

    `pull` is kappa times the risk-neutral mean. Unlike that mean, it is finite at kappa = 0.
    """

    r0: Array
    kappa: Array
    pull: Array
    sigma: Array

    def affine_bond(self, term: Array) -> tuple[Array, Array]:
        """(A, B) such that a bond of this term costs exp(A - B r) when the short rate is r."""

        def intercept(time: Array) -> Array:
            variance = self.sigma**2 * integral_of_decay_product(self.kappa, self.kappa, time)
            return variance / 2 - self.pull * integral_of_decay(self.kappa, time)

        return jax.vmap(intercept)(jnp.ravel(term)).reshape(jnp.shape(term)), decay(self.kappa, term)

    def log_discount(self, time: Array) -> Array:
        intercept, duration = self.affine_bond(time)
        return intercept - duration * self.r0


INDEX = "equity"
PREMIUM = "risk_premium"


@final
class DSA(AbstractEconomy):
    """The economy of the Danish Society of Actuaries: Vasicek rates and a stock named `equity`.

    The stock pays no dividend. Its risk premium x falls as its price rises, and is the series
    `risk_premium` of `Market.factors`. The parameters are real-world ones, and imply today's curve.

    Args:
        spot: the stock's price today, above 0.
        sigma_s: the stock's volatility, in [0, 2].
        x0: the risk premium today, in [-0.5, 0.5].
        alpha: its speed of mean reversion, a year, in [0, 100].
        xi: its long-run mean, in [-0.5, 0.5].
        sigma_x: its volatility, in [0, 0.3].
        r0: the short rate today, in [-0.2, 0.5].
        kappa: its speed of mean reversion, a year, in [0, 100].
        theta: its long-run mean, in [-0.2, 0.5].
        sigma_r: its absolute volatility, in [0, 0.3].
        rho: the correlation of the stock with the short rate, in [-1, 1].
        lambda_r: the market price of interest-rate risk, in [-5, 5].
    """

    name: ClassVar[str] = "dsa"
    # The default comes first.
    schemes = ("exact", *SCHEMES)

    spot: Array
    sigma_s: Array
    x0: Array
    alpha: Array
    xi: Array
    sigma_x: Array
    r0: Array
    kappa: Array
    theta: Array
    sigma_r: Array
    rho: Array
    lambda_r: Array

    def __init__(
        self,
        *,
        spot: Numbers = 1.0,
        sigma_s: Numbers,
        x0: Numbers,
        alpha: Numbers,
        xi: Numbers,
        sigma_x: Numbers,
        r0: Numbers,
        kappa: Numbers,
        theta: Numbers,
        sigma_r: Numbers,
        rho: Numbers = 0.0,
        lambda_r: Numbers = 0.0,
    ) -> None:
        self.spot = parameter("spot", spot, above=0.0)
        self.sigma_s = parameter("sigma_s", sigma_s, low=0.0, high=2.0)
        self.x0 = parameter("x0", x0, low=-0.5, high=0.5)
        self.alpha = parameter("alpha", alpha, low=0.0, high=100.0)
        self.xi = parameter("xi", xi, low=-0.5, high=0.5)
        self.sigma_x = parameter("sigma_x", sigma_x, low=0.0, high=0.3)
        self.r0 = parameter("r0", r0, low=-0.2, high=0.5)
        self.kappa = parameter("kappa", kappa, low=0.0, high=100.0)
        self.theta = parameter("theta", theta, low=-0.2, high=0.5)
        self.sigma_r = parameter("sigma_r", sigma_r, low=0.0, high=0.3)
        self.rho = parameter("rho", rho, low=-1.0, high=1.0)
        self.lambda_r = parameter("lambda_r", lambda_r, low=-5.0, high=5.0)

    @property
    def index_names(self) -> tuple[str, ...]:
        return (INDEX,)

    @property
    def curve(self) -> VasicekCurve:
        """Today's curve, which follows from the parameters."""
        pull = self.kappa * self.theta - self.sigma_r * self.lambda_r
        return VasicekCurve(self.r0, self.kappa, pull, self.sigma_r)

    def parameters(self) -> dict[str, Array]:
        return dict(vars(self))

    def volatility_parameters(self) -> list[tuple[str, ...]]:
        return [("sigma_s", "sigma_x", "sigma_r")]

    def sde(self, measure: Measure = "real-world") -> LinearGaussian:
        """The equation of ln S, x, r and the integral of r.

        Args:
            measure: `risk-neutral` or `real-world`.
        """
        neutral = measure == "risk-neutral"
        level, per_premium = self._risk_prices(self.sigma_s)[0] * self.sigma_x * neutral
        slope = [
            [0.0, 0.0 if neutral else 1.0, 1.0, 0.0],
            [0.0, per_premium - self.alpha, 0.0, 0.0],
            [0.0, 0.0, -self.kappa, 0.0],
            [0.0, 0.0, 1.0, 0.0],
        ]
        pull = self.curve.pull if neutral else self.kappa * self.theta
        constant = [-(self.sigma_s**2) / 2, self.alpha * self.xi + level, pull, 0.0]
        stock, rates = pair_loadings(self.rho)
        loadings = [self.sigma_s * stock, -self.sigma_x * stock, self.sigma_r * rates, jnp.zeros(2)]
        return LinearGaussian(jnp.array(slope), jnp.array(constant), jnp.stack(loadings), 2)

    def moments(self, time: Numbers, measure: Measure = "real-world") -> tuple[Array, Array]:
        """The mean and the covariance at `time` of ln S, x, r and the integral of r.

        Args:
            time: the date, in years.
            measure: `risk-neutral` or `real-world`.
        """
        require_choice("measure", measure, get_args(Measure))
        start = jnp.array([jnp.log(self.spot), self.x0, self.r0, 0.0])
        return self.sde(measure).moments(start, parameter("time", time, low=0.0))

    def _risk_prices(self, sigma_s: Array) -> Array:
        """A row for each independent driver: its price of risk at x = 0, and the slope in x."""
        rates = jnp.array([self.lambda_r, 0.0])
        # A stock without risk says nothing about z1, which then has only its share of the rates' price.
        stock = jnp.where(sigma_s > 0, jnp.array([0.0, safe_divide(1.0, sigma_s)]), self.rho * rates)
        return jnp.stack([stock, safe_divide(rates - self.rho * stock, pair_loadings(self.rho)[1, 1])])

    def _riskless_gains(self) -> Array:
        """The drifts of the stock and of the short rate that no price of risk accounts for."""
        exposures = self.sde().loadings[::2]
        wanted = jnp.array([[0.0, 1.0], [self.sigma_r * self.lambda_r, 0.0]])
        level, per_premium = (wanted - exposures @ self._risk_prices(self.sigma_s)).T
        movement = self.sigma_x + jnp.abs(self.alpha * (self.xi - self.x0))
        gains = jnp.abs(level + per_premium * self.x0) + jnp.abs(per_premium) * movement
        # Otherwise the prices of risk solve their equations, and what is left is rounding.
        return gains * jnp.array([self.sigma_s == 0, jnp.abs(self.rho) == 1])

    def initial_state(self) -> DSAState:
        return DSAState(jnp.ones(()), self.x0, self.r0, jnp.zeros(()), jnp.zeros(()))

    def state_names(self) -> tuple[str, ...]:
        return (
            "equity.total_return",
            "equity.premium",
            "rates.short_rate",
            "rates.log_cash",
            "log_density",
        )

    def stepper(self, scheme: str | None, length: float, measure: Measure) -> AbstractStepper:
        require_choice("measure", measure, get_args(Measure))
        scheme = self.schemes[0] if scheme is None else scheme
        require_choice("scheme", scheme, self.schemes)
        sde, real_world = self.sde(measure), measure == "real-world"
        inner: AbstractStepper
        if scheme == "exact":
            step, density = sde.stepper(scheme, length), None
            if real_world:
                # Risk-neutral shocks to x grow at sigma_x / sigma_s. Where that would overflow within
                # a step, the deflator is already zero to all intents, and the floor keeps it so.
                floor = self.sigma_x * length / 10 * (self.sigma_s > 0)
                prices = self._risk_prices(jnp.maximum(self.sigma_s, floor))
                density = StepDensity(sde, step, prices, length)
            inner = ExactStepper(step, density)
        else:
            prices = self._risk_prices(self.sigma_s) * real_world
            inner = SCHEMES[scheme](LevelSDE(sde, prices), length)
        stepper = DSAStepper(inner, self._riskless_gains() * real_world)
        if not is_traced(stepper):
            stepper.check()
        return stepper

    def observer(self, time: Array, terms: Array) -> AbstractObserver[Market]:
        return _Observer(self.spot, *self.curve.affine_bond(terms))

    def forward_market(self, time: Array, terms: Array) -> Market:
        market = certain_market(self.curve, time, terms, {INDEX: self.spot})
        return replace(market, factors={PREMIUM: jnp.zeros_like(market.cash)})


@final
class _Observer(AbstractObserver[Market]):
    spot: Array
    log_bonds: Array
    durations: Array

    def __call__(self, state: DSAState) -> Market:
        return Market(
            deflator=jnp.exp(state.log_density - state.log_cash),
            cash=jnp.exp(state.log_cash),
            short_rate=state.short_rate,
            bonds=jnp.exp(self.log_bonds - self.durations * state.short_rate),
            prices={INDEX: self.spot * state.total_return},
            total_returns={INDEX: state.total_return},
            factors={PREMIUM: state.premium},
        )
