"""The bases of a rates model or an index that is given by its drift and diffusion.

    dX_i = drift_i(t, X) dt + sum_k diffusion_ik(t, X) dW_k,      with independent drivers W_k

That is the risk-neutral law of the factors X. In the real world dW_k gains risk_prices_k(X) dt.
"""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self, TypeAlias, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import InputError, JaxesgWarning
from jaxesg.models.base import (
    AbstractIndex,
    AbstractModel,
    AbstractModelStepper,
    AbstractRates,
    RatesState,
)
from jaxesg.models.term_structure import checked_dividends
from jaxesg.numerics.checks import parameter
from jaxesg.simulation.roots import RootSafeScheme, with_safe_roots
from jaxesg.simulation.schemes import SCHEMES, dot
from jaxesg.simulation.sde import AbstractSDE, Entry, Vector
from jaxesg.simulation.stepper import AbstractStepperWrapper, Measure, Normals, State

Row: TypeAlias = Sequence[Entry]

# A year. An approximate bond formula may miss the short rate by this much without a warning.
_LARGEST_DRIFT_ERROR = 1e-4


class IndexState(NamedTuple):
    """The factors, and the logarithm of the total return in excess of cash."""

    factors: Vector
    log_excess: Array


class AbstractDiffusion(AbstractModel):
    """Factors with a drift and a diffusion, and one further variable that they move."""

    def __post_init__(self) -> None:
        for name, value in self.parameters().items():
            setattr(self, name, parameter(name, value, shape=None))

    def initial_factors(self) -> Row:
        """The value of each factor today."""
        return []

    def drift(self, time: Array, x: Vector) -> Row:
        """The risk-neutral drift: a list with a value for each factor.

        Args:
            time: the date, in years.
            x: the factors on one path, a tuple of scalars.
        """
        return []

    def diffusion(self, time: Array, x: Vector) -> Sequence[Row]:
        """A row for each factor, with its loading on each driver. A plain 0.0 costs nothing.

        Args:
            time: the date, in years.
            x: the factors on one path, a tuple of scalars.
        """
        return []

    def risk_prices(self, x: Vector) -> Row:
        """The market price of risk of each driver. By default both measures are the same.

        Args:
            x: the factors on one path, a tuple of scalars.
        """
        return [0.0] * len(self.driver_names)

    @abstractmethod
    def _last_equation(self, time: Array, x: Vector, last: Array) -> tuple[Entry, Row]:
        """The risk-neutral drift and the loadings of the further variable."""

    def _start(self) -> tuple[Vector, Array]:
        return tuple(jnp.asarray(x, float) for x in self.initial_factors()), jnp.zeros(())

    def stepper(self, scheme: str, length: float, measure: Measure) -> AbstractModelStepper:
        model = self._without_curve()
        jax.eval_shape(model._check_sizes)
        equation = _Equation(model, measure == "real-world")
        return _Stepper(RootSafeScheme(SCHEMES[scheme](equation, length)), model, jnp.sqrt(length))

    def _without_curve(self) -> Self:
        # Sensitivities swap the curve for one of another layout, which must not change a plan's.
        def is_curve(part: object) -> bool:
            return isinstance(part, AbstractCurve)

        return eqx.filter(self, is_curve, inverse=True, is_leaf=is_curve)

    def _check_values(self) -> None:
        """Refuse or warn of parts that contradict each other. Called on concrete values only."""

    def _check_sizes(self) -> None:
        (x, zero), drivers = self._start(), len(self.driver_names)
        rows = [*self.diffusion(zero, x), self._last_equation(zero, x, zero)[1], self.risk_prices(x)]
        shapes = [jnp.array(part).shape for part in (self.drift(zero, x), *rows)]
        if shapes != [(len(x),), *[(drivers,)] * (len(x) + 2)]:
            raise InputError(
                f"{type(self).__name__} has {len(x)} factors and {drivers} drivers: give a drift and a "
                "row of diffusion for each factor, and every row and risk_prices a value for each driver"
            )


class AbstractDiffusionRates(AbstractDiffusion, AbstractRates):
    """A short rate of your own: r(t) = shift(t) + `short_rate(X)`, with the shift that fits `curve`.

    Declare the parameters as annotated fields, which become keyword arguments and float arrays: write no
    `__init__`, and put any checks in `__check_init__`. Set `driver_names`, and give `initial_factors`,
    `drift`, `diffusion` and `log_bond`, written with `jax.numpy`. That is enough to simulate, validate,
    export, value and compute an SCR. Add `risk_prices` for the real-world measure, `ranges` for
    `calibrate_by_simulation`, `formulas` for `calibrate`, and `volatility_powers` for stresses. The
    equations cannot read `curve`: only the shift depends on it.

    The default scheme is `weak2`, whose bias falls with the square of the step. `validate` shows
    whether the steps are short enough. A bond formula that contradicts the drift draws a warning.

    Attributes:
        curve: today's curve.

    Examples:
        >>> class HoLee(AbstractDiffusionRates):
        ...     sigma: float
        ...     driver_names = ("",)
        ...     def initial_factors(self): return [0.0]
        ...     def drift(self, time, x): return [0.0]
        ...     def diffusion(self, time, x): return [[self.sigma]]
        ...     def log_bond(self, time, term, x): return self.sigma**2 * term**3 / 6 - term * x[0]
        >>> Economy(HoLee(FlatCurve(0.02), sigma=0.01))
    """

    schemes = ("weak2", "euler", "milstein")

    curve: AbstractCurve

    @abstractmethod
    def log_bond(self, time: Array, term: Array, x: Vector) -> Array:
        """The logarithm of the price of a unit zero-coupon bond, without the shift.

        Args:
            time: the date, in years.
            term: the bond's remaining term, in years: one number, which may be 0.
            x: the factors on that date.
        """

    def short_rate(self, x: Vector) -> Entry:
        """The short rate without the shift. By default it is the sum of the factors.

        Args:
            x: the factors on one path, a tuple of scalars.
        """
        return sum(x)

    def initial_state(self) -> RatesState:
        return RatesState(*self._start())

    def _last_equation(self, time: Array, x: Vector, last: Array) -> tuple[Entry, Row]:
        return self.short_rate(x), [0.0] * len(self.driver_names)

    def _check_values(self) -> None:
        at_maturity, errors = map(np.abs, jax.device_get(_bond_errors(self)))
        name = f"{type(self).__name__}.log_bond"
        if not at_maturity < 1e-9:
            raise InputError(f"{name} must be 0 at term 0: it is the logarithm of the bond's price")
        if not (worst := errors.max()) <= _LARGEST_DRIFT_ERROR:
            problem = f"bonds miss the short rate by up to {worst:.2%} a year, so values will be wrong"
            message = f"{name} does not agree with the drift and the diffusion: {problem}"
            warnings.warn(message, JaxesgWarning, stacklevel=2)

    def observer(self, time: Array, terms: Array) -> Callable[[State], tuple[Array, Array, Array]]:
        def shift_integral(date: Array) -> Array:
            return self.log_bond(jnp.zeros(()), date, self._start()[0]) - self.curve.log_discount(date)

        so_far, shift = jax.jvp(shift_integral, (time,), (jnp.ones_like(time),))
        to_come = jax.vmap(shift_integral)(time + terms) - so_far
        return Partial(_observe, self._without_curve(), time, terms, (so_far, shift, to_come))


@jax.jit
def _bond_errors(rates: AbstractDiffusionRates) -> tuple[Array, Array]:
    """`log_bond` at term 0, and some bonds' drifts less the short rate, by Ito's formula.

    All should be 0. They are taken in a year, with each factor one standard deviation above its start.
    """
    now, start = jnp.ones(()), rates._start()[0]
    x = jnp.array(start) + jnp.linalg.norm(jnp.array(rates.diffusion(now, start)), axis=1)
    drift, loadings = (jnp.array(part(now, tuple(x)), float) for part in (rates.drift, rates.diffusion))

    def error(maturity: Array) -> Array:
        def bond(time: Array, factors: Array) -> Array:
            return jnp.exp(rates.log_bond(time, maturity - time, tuple(factors)))

        price, slope = jax.jvp(bond, (now, x), (now, drift))
        convexity = jnp.trace(loadings.T @ jax.hessian(bond, 1)(now, x) @ loadings) / 2
        return (slope + convexity) / price - rates.short_rate(tuple(x))

    return rates.log_bond(now, 0 * now, tuple(x)), jax.vmap(error)(jnp.array([2.0, 10.0, 30.0]))


def _observe(
    rates: AbstractDiffusionRates, time: Array, terms: Array, shifts: Vector, state: RatesState
) -> tuple[Array, Array, Array]:
    so_far, shift, to_come = shifts
    log_bonds = jax.vmap(lambda term: rates.log_bond(time, term, state.factors))(terms)
    return so_far + state.integral, shift + rates.short_rate(state.factors), jnp.exp(log_bonds - to_come)


class AbstractDiffusionIndex(AbstractDiffusion, AbstractIndex):
    """An index of your own: dS / S = (r - dividend yield) dt + `volatility` . dW, on any rates model.

    Declare the parameters as annotated fields, which become keyword arguments and float arrays: write no
    `__init__`, and put any checks in `__check_init__`. Set `driver_names`, and give `volatility`,
    written with `jax.numpy`. For further factors, such as a stochastic volatility, give
    `initial_factors`, `drift` and `diffusion`. Add `risk_prices` for the real-world measure, `ranges`
    for `calibrate_by_simulation`, `formulas` for `calibrate`, and `volatility_powers` for stresses.

    The default scheme is Euler's, in the logarithm of the index. It keeps the index a martingale at
    any step, but gives option prices a bias in proportion to the step.

    Attributes:
        spot: the price today.
        dividend_yield: continuously compounded: one number, or the average up to each term.
        dividend_terms: those terms in years, or None for one number.

    Examples:
        >>> class CEV(AbstractDiffusionIndex):
        ...     sigma: float
        ...     beta: float
        ...     driver_names = ("",)
        ...     def volatility(self, time, excess, x): return [self.sigma * excess ** (self.beta - 1)]
        >>> Economy(rates, {"equity": CEV(sigma=0.2, beta=0.8, spot=100.0)})
    """

    schemes = ("euler", "milstein", "weak2")

    spot: Array = eqx.field(default=1.0, kw_only=True)
    dividend_yield: Array = eqx.field(default=0.0, kw_only=True)
    dividend_terms: Array | None = eqx.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.spot = parameter("spot", self.spot, above=0.0)
        self.dividend_yield, self.dividend_terms = checked_dividends(
            self.dividend_yield, self.dividend_terms
        )

    @abstractmethod
    def volatility(self, time: Array, excess: Array, x: Vector) -> Row:
        """The loading of dS / S on each driver.

        Args:
            time: the date, in years.
            excess: the total return so far divided by the bank account, from 1.
            x: the further factors on one path, a tuple of scalars.
        """

    def initial_state(self) -> IndexState:
        return IndexState(*self._start())

    def excess_return(self, state: IndexState) -> Array:
        return jnp.exp(state.log_excess)

    def _last_equation(self, time: Array, x: Vector, last: Array) -> tuple[Entry, Row]:
        row = self.volatility(time, jnp.exp(last), x)
        return -dot(row, row) / 2, row


@final
class _Equation(AbstractSDE):
    """That of the factors and then of the further variable, under either measure."""

    model: AbstractDiffusion
    real_world: bool = eqx.field(static=True)

    @property
    def drivers(self) -> int:
        return len(self.model.driver_names)

    def drift(self, time: Array, x: Vector) -> Row:
        neutral = [*self.model.drift(time, x[:-1]), self.model._last_equation(time, x[:-1], x[-1])[0]]
        if not self.real_world:
            return neutral
        prices, rows = self.model.risk_prices(x[:-1]), self.diffusion(time, x)
        return [drift + dot(row, prices) for drift, row in zip(neutral, rows, strict=True)]

    def diffusion(self, time: Array, x: Vector) -> Sequence[Row]:
        rows = [*self.model.diffusion(time, x[:-1]), self.model._last_equation(time, x[:-1], x[-1])[1]]
        return [list(row) for row in rows]

    def fastest_reversion(self) -> float:
        return float(-np.linalg.eigvals(_drift_slopes(self)).real.min())


@jax.jit
def _drift_slopes(equation: _Equation) -> Array:
    factors, zero = equation.model._start()

    def drift(x: Array) -> Array:
        return jnp.array(with_safe_roots(equation.drift, zero, tuple(x)))

    return jax.jacfwd(drift)(jnp.array([*factors, zero]))


@final
class _Stepper(AbstractStepperWrapper, AbstractModelStepper):
    model: AbstractDiffusion
    root_length: Array

    def step(self, state: State, normals: Normals, time: Array) -> State:
        *factors, last = self.inner.step((*state[0], state[1]), normals, time)
        return type(state)(tuple(factors), last)

    def check(self) -> None:
        self.inner.check()
        self.model._check_values()

    def risk_prices(self, state: State) -> Normals:
        prices = with_safe_roots(self.model.risk_prices, state.factors)
        return [price * self.root_length for price in prices]
