"""What liabilities, tests and exporters see of any economy."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.tree_util import SequenceKey

from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import InputError, require_choice
from jaxesg.numerics.checks import Numbers, is_traced
from jaxesg.simulation.dynamics import AbstractDynamics, AbstractObserver
from jaxesg.simulation.stepper import State

if TYPE_CHECKING:
    from jaxesg.models.affine import AbstractAffineRates
    from jaxesg.models.base import AbstractModel


class Market(eqx.Module):
    """The market at one date on one path; with leading axes, at many.

    Attributes:
        deflator: the state-price deflator. The mean of deflator x payment is the payment's price
            under either measure. Under the risk-neutral one it is 1 / cash. Under the real-world
            one, square-root models give it a bias that is proportional to the step length.
        cash: the bank account, from 1.
        short_rate: the instantaneous rate.
        bonds: the prices of unit zero-coupon bonds, one for each term asked for, on the last axis.
        prices: the level of each index.
        total_returns: each index with its dividends reinvested, from 1.
        factors: any further series of the model, one number each. Inflation adds `inflation_index` and
            `real_short_rate`. A rating class C adds `credit_C_spread`, `credit_C_survival`,
            `credit_C_tr` and `credit_C_retained`: what defaults have left of a pool's holding, with
            recoveries reinvested.
        curves: further bond prices, laid out as `bonds`: `real_zcb` and `credit_C_zcb`. A liability
            sees them so. A scenario set has them among its `factors` instead, a series a term, such as
            `real_zcb_5`. `forward_markets` gives both.
    """

    deflator: Array
    cash: Array
    short_rate: Array
    bonds: Array
    prices: dict[str, Array]
    total_returns: dict[str, Array]
    factors: dict[str, Array] = eqx.field(default_factory=dict, kw_only=True)
    curves: dict[str, Array] = eqx.field(default_factory=dict, kw_only=True)

    def named_by_term(self, terms: Sequence[float]) -> Self:
        """The same market with its `curves` among the `factors`.

        Args:
            terms: the terms of its bonds, in years, which end the new names.
        """
        by_term = {
            f"{name}_{term:g}": prices[..., n]
            for name, prices in self.curves.items()
            for n, term in enumerate(terms)
        }
        return replace(self, factors=self.factors | by_term, curves={})


class AbstractEconomy(AbstractDynamics):
    """A model of the whole market. The defaults are for one that is not composed of separate models."""

    @property
    @abstractmethod
    def index_names(self) -> tuple[str, ...]:
        """The names of its indices."""

    @property
    @abstractmethod
    def curve(self) -> AbstractCurve:
        """Today's curve."""

    @abstractmethod
    def observer(self, time: Array, terms: Array) -> AbstractObserver[Market]:
        """What turns a state into the market at one date.

        Args:
            time: the date, in years.
            terms: the remaining terms of the bonds, in years.
        """

    @abstractmethod
    def forward_market(self, time: Array, terms: Array) -> Market:
        """The certainty-equivalent market at `time`: every asset has earned the forward rate.

        Args:
            time: the date, in years.
            terms: the remaining terms of the bonds, in years.
        """

    @abstractmethod
    def parameters(self) -> dict[str, Array]:
        """The parameters, by names such as `rates.sigma` and `equity.spot`."""

    def with_parameters(self, values: Mapping[str, Numbers]) -> Self:
        """A copy with some parameters changed.

        Args:
            values: the new values, by the names of `parameters()`.
        """
        for name in values:
            require_choice("parameter", name, self.parameters())
        return type(self)(**(vars(self) | dict(values)))

    def state_names(self) -> tuple[str, ...]:
        """A name for each leaf of the state. What stands before a dot is its source of risk."""
        return entry_names(jax.eval_shape(self.initial_state))

    def risk_factors(self, state: State) -> dict[str, Array]:
        """The few numbers that describe one path's state to the capital methods.

        They are named as in `state_names`. By default they are the scalars of the state, less the
        log density, on which no value depends.

        Args:
            state: the state of one path.
        """
        entries = zip(self.state_names(), jax.tree.leaves(state), strict=True)
        return {name: entry for name, entry in entries if name != "log_density" and not np.ndim(entry)}

    @property
    def models(self) -> "dict[str, AbstractModel]":
        """The models that it is composed of, by name."""
        return {}

    @property
    def given_curve(self) -> AbstractCurve | None:
        """The curve that it is fitted to, or None if the curve follows from its parameters."""
        return None

    def with_curve(self, curve: AbstractCurve) -> Self:
        """A copy that is fitted to another curve.

        Args:
            curve: what replaces `given_curve`.
        """
        raise InputError(f"{type(self).__name__} cannot be fitted to a curve: give its parameters")

    def free_correlations(self) -> dict[tuple[str, str], tuple[int, int]]:
        """The pairs of drivers whose correlation can move, each with its place in the matrix."""
        return {}

    def with_correlation_changes(self, changes: Array) -> Self:
        """A copy with other correlations, which are not checked.

        Args:
            changes: what is added to each of `free_correlations`.
        """
        return self

    def volatility_parameters(self) -> list[tuple[str, ...]]:
        """The groups of parameters that the usual sensitivities to volatility raise together."""
        return [
            tuple(f"{name}.{key}" for key in group)
            for name, model in self.models.items()
            for group in model.volatility_parameters()
        ]

    def rough_models(self, scheme: str | None) -> tuple[str, ...]:
        """The models whose paths jump as parameters change, which biases pathwise derivatives.

        Args:
            scheme: that of the simulation, or None for the default.
        """
        return tuple(name for name, model in self.models.items() if not model.has_smooth_paths(scheme))

    def jump_parameters(self) -> tuple[str, ...]:
        """The parameters whose pathwise derivatives miss a change in the number of defaults."""
        return ()

    def affine_rates(self, index: str = "") -> "AbstractAffineRates | None":
        """The rates, if options on them have a transform from any later state.

        Args:
            index: an index whose options must have one too, or "" for none.
        """
        return None


def entry_names(state: State) -> tuple[str, ...]:
    """The fields of a state, with those of a tuple numbered from 1: `factors_2`."""
    return tuple(
        "_".join(
            str(key.idx + 1) if isinstance(key, SequenceKey) else str(key).strip(".[]'") for key in path
        )
        for path, _ in jax.tree.leaves_with_path(state)
    )


def certain_market(curve: AbstractCurve, time: Array, terms: Array, prepaid: dict[str, Array]) -> Market:
    """The market in which everything has earned the forward rate. `prepaid` is by index."""
    discount = curve.discount(time)
    bonds = curve.discount(time + terms) / discount
    prices, returns = {n: x / discount for n, x in prepaid.items()}, dict.fromkeys(prepaid, 1 / discount)
    return Market(discount, 1 / discount, curve.forward(time), bonds, prices, returns)


def forward_markets(economy: AbstractEconomy, times: Numbers, terms: Numbers) -> Market:
    """The certainty-equivalent market at each date. With concrete terms, `curves` are named too."""
    markets: Market = _forward_markets(economy, times, terms)
    if is_traced(terms) or not markets.curves:
        return markets
    if not is_traced(markets):
        markets = jax.device_get(markets)  # each slice of a device array would be compiled
    return replace(markets.named_by_term(np.ravel(terms).tolist()), curves=markets.curves)


@jax.jit
def _forward_markets(economy: AbstractEconomy, times: Array, terms: Array) -> Market:
    return jax.vmap(lambda time: economy.forward_market(time, terms))(times)
