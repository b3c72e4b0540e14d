"""What the rates models and the index models of an economy offer."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import InputError, require_choice, warn_of_arbitrage
from jaxesg.models.descriptions import IndexEstimator, IndexFormulas, Range, RatesFormulas, StateSpace
from jaxesg.models.loadings import Loading, Period
from jaxesg.models.term_structure import integrated_yield
from jaxesg.numerics.checks import Numbers
from jaxesg.numerics.special import safe_sqrt
from jaxesg.simulation.market import entry_names
from jaxesg.simulation.stepper import AbstractStepper, Measure, Normals, State

# In a constructor, `Numbers` is one number. These mark the arguments that take several, for run files.
Vector: TypeAlias = Annotated[Numbers, "vector"]
Pair: TypeAlias = Annotated[Numbers, "pair"]
ByTerm: TypeAlias = Annotated[Numbers, "by term"]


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
    """Advances one model by one step on one path. Only a model with a scheme of its own needs one.

    A subclass gives the properties `normals` and `drivers`, and the methods `step` and `risk_prices`.
    Its drivers are independent of each other. Whatever depends only on the parameters and the step
    length is computed when it is built.
    """

    @abstractmethod
    def risk_prices(self, state: State) -> Normals:
        """The market price of risk of each driver, times the square root of the step length.

        Args:
            state: the model's state at the start of a real-world step.
        """

    def jump_densities(self, state: State, moved: State, time: Array) -> list[Array]:
        """What each kind of jump adds to ln(dQ/dP) over a real-world step.

        Args:
            state: the model's state at the start of the step.
            moved: its state at the end.
            time: the start of the step, in years.
        """
        return []


class AbstractModel(eqx.Module):
    """One part of an economy. The same object serves pricing and simulation.

    Its fields are its parameters. Only the abstract methods are required: whatever needs a capability
    that a model lacks refuses that model by name.

    Attributes:
        name: what a run file calls it, if it is in the registry.
        schemes: its ways of stepping, the default first.
        ranges: the parameters that a calibration fits, and where it looks for them.
        premia: the parameters that matter only under the real-world measure. A target for an index's
            excess return sets the last of them.
        volatility_powers: a stress that multiplies the volatility by f multiplies each of these
            parameters by f to the given power.
        has_square_roots: whether `kappa`, `theta` and `sigma` describe square-root processes, which
            stay at or above zero and have a Feller condition.
        batched_starts: whether its formulas are so cheap that all the starts of a calibration are
            best searched at once, with `vmap`.
    """

    name: ClassVar[str]
    schemes: ClassVar[tuple[str, ...]]
    ranges: ClassVar[tuple[Range, ...]] = ()
    premia: ClassVar[tuple[str, ...]] = ()
    volatility_powers: ClassVar[Mapping[str, Numbers]] = {}
    has_square_roots: ClassVar[bool] = False
    batched_starts: ClassVar[bool] = False

    @abstractmethod
    def initial_state(self) -> State:
        """The state today: any pytree of arrays. Scalars are stepped fastest."""

    @abstractmethod
    def stepper(self, scheme: str, length: float, measure: Measure) -> AbstractModelStepper:
        """A stepper of the model.

        Args:
            scheme: one of `schemes`.
            length: the length of a step, in years.
            measure: `risk-neutral` or `real-world`.
        """

    @property
    @abstractmethod
    def driver_names(self) -> tuple[str, ...]:
        """The names of its Brownian motions. The empty one takes the model's own name."""

    def driver_labels(self, name: str) -> list[str]:
        """The names of its Brownian motions in an economy, as a `Correlation` has them.

        Args:
            name: what the economy calls the model.
        """
        return [f"{name}.{driver}" if driver else name for driver in self.driver_names]

    def driver_loadings(self) -> Array:
        """Each named Brownian motion in terms of the stepper's independent drivers."""
        return jnp.eye(len(self.driver_names))

    def risky_loadings(self) -> Array | None:
        """`driver_loadings` of only the drivers that move something. None if all do."""
        return None

    def parameters(self) -> dict[str, Array]:
        """The parameters by name. One whose name ends in `terms` gives dates, and has no derivative."""
        others = {"curve", *(field.name for field in fields(self) if field.metadata.get("static"))}
        return {name: v for name, v in vars(self).items() if name not in others and v is not None}

    def with_parameters(self, values: Mapping[str, Numbers]) -> Self:
        """A copy with some parameters changed.

        Args:
            values: the new values, by the names of `parameters()`.
        """
        for name in values:
            require_choice("parameter", name, self.parameters())
        return type(self)(**(vars(self) | dict(values)))

    def state_names(self) -> tuple[str, ...]:
        """A name for each leaf of the state. Those of a tuple `factors` are `x1`, `x2` and so on."""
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

    def volatility_parameters(self) -> list[tuple[str, ...]]:
        """The groups of parameters that the usual sensitivities to its volatility raise together."""
        return [tuple(self.volatility_powers)] if self.volatility_powers else []

    def has_smooth_paths(self, scheme: str | None) -> bool:
        """Whether paths move continuously with the parameters, so that pathwise derivatives are valid.

        Args:
            scheme: the scheme that the economy is simulated with, or None for the default.
        """
        return True

    def reverts_in_real_world(self) -> bool:
        """False if the risk premia undo a mean reversion that the model relies on."""
        return True

    def option_bias(self, steps_per_year: int, expiry: float) -> float:
        """The gap between simulation and formula that a validation allows, beyond sampling error.

        Args:
            steps_per_year: those of the simulation.
            expiry: that of an option on the model, in years.

        Returns:
            A share of the root mean square of the option's exercise value.
        """
        return 0.0

    def series_loadings(self, name: str, period: Period) -> dict[str, list[Loading]]:
        """How the change of each of its series loads on its drivers.

        A series that is left out has its realised correlations reported without a target.

        Args:
            name: what the economy calls the model, whose parameters are NumPy arrays here.
            period: the time over which the change is taken.
        """
        return {}

    @classmethod
    def lacks(cls, capability: str) -> InputError:
        """The refusal of something that needs a capability that this model does not have.

        Args:
            capability: what is missing, in words.
        """
        return InputError(f"{cls.__name__} has no {capability}")


class RatesState(NamedTuple):
    """The factors of a short rate, and the integral over time of that rate less its shift."""

    factors: tuple[Array, ...]
    integral: Array


class AbstractRates(AbstractModel):
    """Any model of interest rates that reproduces today's `curve`.

    For a short rate that is given by its drift and diffusion, subclass `AbstractDiffusionRates`. This
    base is for any other kind, such as a market model whose state is a vector of forward rates. Give
    it the field `curve`, `schemes`, `driver_names`, `initial_state`, `stepper` and `observer`, and if
    the state holds a vector, `risk_factors`.

    Attributes:
        curve: today's curve. Stresses and sensitivities replace this field, so derive whatever
            depends on it in the methods, not in the constructor. A stepper or an observer holds
            arrays that are computed from the curve, never the curve itself.
    """

    curve: eqx.AbstractVar[AbstractCurve]

    @abstractmethod
    def observer(self, time: Array, terms: Array) -> Callable[[State], tuple[Array, Array, Array]]:
        """What turns a state into the log of the bank account, the short rate and the bond prices.

        It must be a pytree, such as an `equinox.Module` or a `jax.tree_util.Partial`.

        Args:
            time: the date of the state, in years.
            terms: the remaining terms of the unit zero-coupon bonds, in years.
        """

    def formulas(self, approximate: bool = False) -> RatesFormulas:
        """Its closed forms. By default it has none.

        Args:
            approximate: whether swaptions may be priced by a fast approximation.
        """
        return RatesFormulas()

    def check_horizon(self, years: int) -> None:
        """Warn if its paths explode within so many years. Called on concrete values only.

        Args:
            years: the length of the paths.
        """

    def state_space(self) -> StateSpace | None:
        """The form in which it is estimated from the history of a curve, if it can be."""
        return None

    @staticmethod
    def series_count(terms: int) -> int:
        """How many series it gives a scenario: the deflator, cash, the short rate and the bonds.

        Args:
            terms: the number of bonds.
        """
        return 3 + terms


class AbstractIndex(AbstractModel):
    """Any index with known dividend yields, modelled through its total return in excess of cash.

    That excess is a risk-neutral martingale whatever the rates do, so any rates model can lie under it.
    For an index that is given by its drift and diffusion, subclass `AbstractDiffusionIndex`. Otherwise
    give the three fields below, `schemes`, `driver_names`, `initial_state`, `stepper` and
    `excess_return`. Replicating portfolios can move the price only if the state has an entry `excess`
    or `log_excess`.

    Attributes:
        spot: the price today.
        dividend_yield: continuously compounded: one number, or the average up to each term.
        dividend_terms: those terms in years, or None for one number.
    """

    spot: eqx.AbstractVar[Array]
    dividend_yield: eqx.AbstractVar[Array]
    dividend_terms: eqx.AbstractVar[Array | None]

    @abstractmethod
    def excess_return(self, state: State) -> Array:
        """The total-return index divided by the bank account, from 1.

        Args:
            state: the model's own state on one path.
        """

    def formulas(self) -> IndexFormulas:
        """Its closed forms. By default it has none."""
        return IndexFormulas()

    def estimator(self) -> IndexEstimator | None:
        """How it is estimated from its history, if it can be."""
        return None

    def prepaid_forward(self, time: Array) -> Array:
        """The price today of one unit of the index that is delivered later.

        Args:
            time: the date of delivery, in years.
        """
        return self.spot * jnp.exp(-integrated_yield(self.dividend_yield, self.dividend_terms, time))

    def with_dividends(self, yields: Numbers, terms: Numbers | None = None) -> Self:
        """A copy with other dividends.

        Args:
            yields: a constant dividend yield, or the average yield up to each of `terms`.
            terms: rising terms in years, or None for a constant yield.
        """
        dividends: dict[str, Any] = {"dividend_yield": yields, "dividend_terms": terms}
        return type(self)(**(vars(self) | dividends))

    @staticmethod
    def series_count(terms: int) -> int:
        """How many series it gives a scenario: a price and a total return.

        Args:
            terms: the number of bonds, which makes no difference.
        """
        return 2
