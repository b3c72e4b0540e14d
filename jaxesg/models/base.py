"""What the rates models and the index models of an economy offer."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import InputError, require_choice, warn_of_arbitrage
from jaxesg.models.dividends import integrated_yield
from jaxesg.numerics.checks import Numbers
from jaxesg.numerics.special import safe_sqrt
from jaxesg.simulation.market import entry_names
from jaxesg.simulation.stepper import AbstractStepper, Measure, Normals, State


def pair_loadings(rho: Array) -> Array:
    """Two drivers with correlation `rho`, in terms of two independent normals."""
    return jnp.array([[1.0, 0.0], [rho, safe_sqrt(1 - rho**2)]])


def check_for_arbitrage(unexplained: Array) -> None:
    """Warn of prices of risk that no deflator can give, by their gap to the nearest that one can."""
    if np.abs(np.asarray(unexplained)).max(initial=0.0) > 1e-6:
        warn_of_arbitrage(
            "drivers that are perfectly correlated must have matching Sharpe ratios "
            "(the same, or opposite at a correlation of -1)"
        )


def mixed(matrix: Array | None, values: Normals) -> Normals:
    """A matrix times scalars, written out so that each stays one array over the paths."""
    if matrix is None:
        return values
    return [
        sum((matrix[i, j] * value for j, value in enumerate(values)), jnp.zeros(()))
        for i in range(len(matrix))
    ]


class FurtherSeries(NamedTuple):
    """What a model adds to the `factors` and the `curves` of a market."""

    factors: dict[str, Array]
    curves: dict[str, Array]

    def __or__(self, other: "FurtherSeries") -> "FurtherSeries":
        return FurtherSeries(self.factors | other.factors, self.curves | other.curves)


class AbstractModelStepper(AbstractStepper):
    """A stepper of one model. Its drivers are independent of each other."""

    @abstractmethod
    def risk_prices(self, state: State) -> Normals:
        """The market price of risk of each driver, times the square root of the step length."""

    def jump_densities(self, state: State, moved: State, time: Array) -> list[Array]:
        """What each kind of jump adds to ln(dQ/dP) over a real-world step."""
        return []


class AbstractModel(eqx.Module):
    """One part of an economy. The same object serves pricing and simulation."""

    name: ClassVar[str]
    # The default comes first.
    schemes: ClassVar[tuple[str, ...]]

    @abstractmethod
    def initial_state(self) -> State:
        """The state today."""

    @abstractmethod
    def stepper(self, scheme: str, length: float, measure: Measure) -> AbstractModelStepper:
        """A stepper of one of `schemes`, for steps of `length` years."""

    @property
    @abstractmethod
    def driver_names(self) -> tuple[str, ...]:
        """The names of its Brownian motions. The empty one takes the model's own name."""

    def driver_labels(self, name: str) -> list[str]:
        """Those names in an economy, where the model is called `name`."""
        return [f"{name}.{driver}" if driver else name for driver in self.driver_names]

    def driver_loadings(self) -> Array:
        """Each named Brownian motion in terms of the stepper's independent drivers."""
        return jnp.eye(len(self.driver_names))

    def risky_loadings(self) -> Array | None:
        """`driver_loadings` of only the drivers that move something. None if all do."""
        return None

    def state_names(self) -> tuple[str, ...]:
        """A name for each leaf of the state. The factors of a rates model are `x1`, `x2` and so on."""
        names = entry_names(jax.eval_shape(self.initial_state))
        return tuple(name.replace("factors_", "x") or "log_excess" for name in names)

    def risk_factors(self, state: State) -> dict[str, Array]:
        """The few named numbers that describe a state to the capital methods.

        By default they are all its entries. A model whose state holds a vector, such as a whole
        forward curve, overrides this with a summary, such as a few zero rates.

        Args:
            state: the model's own state on one path.
        """
        entries = dict(zip(self.state_names(), jax.tree.leaves(state), strict=True))
        if any(map(np.ndim, entries.values())):
            raise self.lacks("`risk_factors`, which a state that holds vectors needs")
        return entries

    @classmethod
    def lacks(cls, capability: str) -> InputError:
        """The refusal of something that needs a capability that this model does not have.

        Args:
            capability: what is missing, in words.
        """
        return InputError(f"{cls.__name__} has no {capability}")

    def parameters(self) -> dict[str, Array]:
        """The parameters by name."""
        return {name: v for name, v in vars(self).items() if name != "curve" and v is not None}

    def with_parameters(self, values: Mapping[str, Numbers]) -> Self:
        """A copy with some parameters changed."""
        for name in values:
            require_choice("parameter", name, self.parameters())
        return type(self)(**(vars(self) | dict(values)))


class RatesState(NamedTuple):
    """The factors, and the integral over time of their sum."""

    factors: tuple[Array, ...]
    integral: Array


class RatesObserver(eqx.Module):
    """The parts of the bank account, the short rate and the bond prices that depend on the date."""

    shift: Array
    shift_integral: Array
    log_bonds: Array
    loadings: Array

    def __call__(self, state: RatesState) -> tuple[Array, Array, Array]:
        """The log of the bank account, the short rate and the bond prices."""
        # As outer products, because vmap then keeps the paths last. Given a plain product or a sum
        # with `log_bonds`, it puts the few terms last, and the exponential is not vectorised well.
        log_bonds = jnp.tensordot(self.log_bonds, state.integral**0, 0)
        for n, factor in enumerate(state.factors):
            log_bonds -= jnp.tensordot(self.loadings[n], factor, 0)
        return self.shift_integral + state.integral, self.shift + sum(state.factors), jnp.exp(log_bonds)


class AbstractRates(AbstractModel):
    """A short rate r(t) = shift(t) + sum of affine factors, with the shift that fits `curve` exactly."""

    curve: eqx.AbstractVar[AbstractCurve]

    @abstractmethod
    def initial_factors(self) -> Array:
        """The factors today."""

    @abstractmethod
    def factor_bond(self, term: Array) -> tuple[Array, Array]:
        """(A, B) such that, without the shift, a bond of this term costs exp(-A - B . factors)."""

    @abstractmethod
    def log_factor_transform(self, expiry: Array, loadings: Array) -> Array:
        """ln E[exp(-loadings . factors(T))] under the forward measure of T = `expiry`."""

    @abstractmethod
    def log_cash_moment(self, power: Array, expiry: Array) -> Array:
        """ln E[(cash(T) P(0, T))^power] under the forward measure of T = `expiry`."""

    def log_bond_moment(self, power: Array, expiry: Array, term: Array) -> Array:
        """ln E[(P(T, T + term) / its forward price)^power] under the forward measure of T."""
        _, loadings = self.factor_bond(term)
        forward = self.log_factor_transform(expiry, loadings)
        return self.log_factor_transform(expiry, power * loadings) - power * forward

    def initial_state(self) -> RatesState:
        return RatesState(tuple(self.initial_factors()), jnp.zeros(()))

    def shift_integral(self, time: Array) -> Array:
        """The integral of the shift from 0 to `time`."""
        constant, loadings = self.factor_bond(time)
        return -self.curve.log_discount(time) - constant - loadings @ self.initial_factors()

    def observer(self, time: Array, terms: Array) -> RatesObserver:
        """The observer at `time` of bonds with the given remaining terms."""
        so_far, shift = jax.jvp(self.shift_integral, (time,), (jnp.ones_like(time),))
        constants, loadings = jax.vmap(self.factor_bond, out_axes=(0, 1))(terms)
        log_bonds = so_far - jax.vmap(self.shift_integral)(time + terms) - constants
        return RatesObserver(shift, so_far, log_bonds, loadings)

    def bond(self, time: Numbers, terms: Numbers, factors: Numbers) -> Array:
        """The prices at `time` of unit zero-coupon bonds with `terms` left, given the factors then."""
        wanted = jnp.asarray(terms, float)
        observer = self.observer(jnp.asarray(time, float), jnp.ravel(wanted))
        state = RatesState(tuple(jnp.ravel(jnp.asarray(factors, float))), jnp.zeros(()))
        return observer(state)[2].reshape(wanted.shape)


class AbstractIndex(AbstractModel):
    """An index with known dividend yields, modelled through its total return in excess of cash.

    That excess is a risk-neutral martingale whatever the rates do, so any rates model can lie under it.
    """

    spot: eqx.AbstractVar[Array]
    dividend_yield: eqx.AbstractVar[Array]
    dividend_terms: eqx.AbstractVar[Array | None]

    @abstractmethod
    def excess_return(self, state: State) -> Array:
        """The total-return index divided by the bank account, from 1."""

    @abstractmethod
    def log_excess_moment(self, power: Array, expiry: Array) -> Array:
        """ln E[excess_return(expiry)^power] under the risk-neutral measure."""

    def prepaid_forward(self, time: Array) -> Array:
        """The price today of one unit of the index delivered at `time`."""
        return self.spot * jnp.exp(-integrated_yield(self.dividend_yield, self.dividend_terms, time))

    def with_dividends(self, yields: Numbers, terms: Numbers | None = None) -> Self:
        """A copy with a constant dividend yield, or with the average yield up to each of `terms`."""
        dividends: dict[str, Any] = {"dividend_yield": yields, "dividend_terms": terms}
        return type(self)(**(vars(self) | dividends))
