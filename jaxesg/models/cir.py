"""The shifted multi-factor Cox-Ingersoll-Ross model, CIR++ (Zheng 2018, section 4.1).

    r(t) = shift(t) + sum_i X_i(t)
    dX_i = kappa_i (theta_i - X_i) dt + sigma_i sqrt(X_i) dW_i

The drivers are independent. The real-world drift is larger by lambda0_i + lambda1_i X_i.
"""

from typing import TypeVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import ParameterError
from jaxesg.models.base import AbstractModelStepper, AbstractRates, RatesState
from jaxesg.models.square_root import IntegralWeights, SquareRoot, require_real_world_level
from jaxesg.models.square_root_steps import TRANSITIONS, AbstractTransition, EulerStep
from jaxesg.numerics.checks import Numbers, parameter
from jaxesg.numerics.roots import increasing_root
from jaxesg.numerics.special import safe_divide
from jaxesg.simulation.stepper import Measure, Normals

Tree = TypeVar("Tree")

MOST_FACTORS = 10


@final
class CIR(AbstractRates):
    """CIR++, fitted exactly to `curve`. Each parameter has one value for each factor."""

    schemes = ("qe", "euler", "exact")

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
        kappa: Numbers,
        theta: Numbers,
        sigma: Numbers,
        x0: Numbers,
        lambda0: Numbers | None = None,
        lambda1: Numbers | None = None,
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

    def process(self, measure: Measure = "risk-neutral") -> SquareRoot:
        """The factors under a measure."""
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

    def stochastic_duration(self, expiry: Array, terms: Array, weights: Array) -> Array:
        """The term after `expiry` of the zero-coupon bond that is as volatile today as a coupon bond.

        The coupon bond pays at `expiry` + `terms`; `weights` are the payments' shares of its value.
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
        process = self.process(measure)
        premium = _Premium(self, process, length)
        if scheme == "euler":
            return _EulerStepper(premium, _by_factor(EulerStep(process, length)), self.x0)
        transitions = jax.vmap(lambda factor: TRANSITIONS[scheme](factor, length))(process)
        neutral = measure == "risk-neutral"
        weights = process.discount_weights(length) if neutral else process.bridge_weights(length)
        return _TransitionStepper(premium, _by_factor(transitions), _by_factor(weights))


def _by_factor(tree: Tree) -> tuple[Tree, ...]:
    factors = len(jax.tree.leaves(tree)[0])
    return tuple(jax.tree.map(lambda leaf, n=n: leaf[n], tree) for n in range(factors))


class _Premium(eqx.Module):
    """The prices of risk (lambda0 + lambda1 X) / (sigma sqrt(X))."""

    process: SquareRoot
    constant: Array
    slope: Array
    length: float = eqx.field(static=True)

    def __init__(self, model: CIR, process: SquareRoot, length: float) -> None:
        self.process = process
        self.constant = safe_divide(model.lambda0, model.sigma)
        self.slope = safe_divide(model.lambda1, model.sigma)
        self.length = length

    def __call__(self, state: RatesState) -> Normals:
        return [
            own.process.premium_over_root(x, own.constant, own.slope, self.length)
            for own, x in zip(_by_factor(self), state.factors, strict=True)
        ]


@final
class _EulerStepper(AbstractModelStepper):
    premium: _Premium
    steps: tuple[EulerStep, ...]
    x0: Array

    @property
    def normals(self) -> int:
        return len(self.steps)

    def step(self, state: RatesState, normals: Normals, time: Array) -> RatesState:
        moves = zip(self.steps, state.factors, normals, strict=True)
        integral = self.premium.length * sum(state.factors) + self._mean_error(time)
        return RatesState(tuple(step(x, z) for step, x, z in moves), state.integral + integral)

    def _mean_error(self, time: Array) -> Array:
        """What Euler's sum misses of the mean integral; with it, the curve is met at zero volatility."""
        process, length = self.premium.process, self.premium.length
        start, end = process.mean(self.x0, time), process.mean(self.x0, time + length)
        exact = process.bridge_weights(length)(start, end)
        return jnp.sum(exact - length * process.euler_mean(self.x0, time, length))

    def risk_prices(self, state: RatesState) -> Normals:
        return self.premium(state)

    def check(self) -> None:
        for step in self.steps:
            step.check()


@final
class _TransitionStepper(AbstractModelStepper):
    premium: _Premium
    transitions: tuple[AbstractTransition, ...]
    weights: tuple[IntegralWeights, ...]

    @property
    def normals(self) -> int:
        return sum(transition.normals for transition in self.transitions)

    def step(self, state: RatesState, normals: Normals, time: Array) -> RatesState:
        count = len(self.transitions)
        factors = tuple(
            self.transitions[n](x, normals[n::count]).value for n, x in enumerate(state.factors)
        )
        ends = zip(self.weights, state.factors, factors, strict=True)
        return RatesState(factors, state.integral + sum(rule(x, new) for rule, x, new in ends))

    def risk_prices(self, state: RatesState) -> Normals:
        return self.premium(state)
