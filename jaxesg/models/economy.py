"""An economy composed of a rates model and named indices."""

import re
from collections.abc import Mapping
from typing import Self, final, get_args

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import block_diag

from jaxesg.errors import InputError, require_choice
from jaxesg.models.base import (
    AbstractIndex,
    AbstractModel,
    AbstractRates,
    RatesObserver,
)
from jaxesg.models.black_scholes import BlackScholes
from jaxesg.models.correlation import Correlation
from jaxesg.models.economy_stepper import EconomyState, EconomyStepper
from jaxesg.models.gaussian_rates import AbstractGaussianRates
from jaxesg.numerics.checks import Numbers, is_traced
from jaxesg.numerics.cholesky import thin_root
from jaxesg.simulation.dynamics import AbstractObserver
from jaxesg.simulation.market import AbstractEconomy, Market, entry_names
from jaxesg.simulation.stepper import AbstractStepper, Measure

# Index names become columns and parameter prefixes, beside these.
_RESERVED = re.compile(r"rates|scenario|time|deflator(_unadjusted)?|cash|short_rate|zcb_.*|.*_tr")


@final
class Economy(AbstractEconomy):
    """A rates model with any number of named indices. Without `correlation` they are independent."""

    rates: AbstractRates
    indices: dict[str, AbstractIndex]
    correlation: Correlation | None

    def __init__(
        self,
        rates: AbstractRates,
        indices: Mapping[str, AbstractIndex] | None = None,
        correlation: Correlation | None = None,
    ) -> None:
        self.rates = rates
        self.indices = dict(sorted((indices or {}).items()))
        for name in self.indices:
            if not re.fullmatch(r"[\w-]+", name) or _RESERVED.fullmatch(name):
                raise InputError(
                    f"an index cannot be named '{name}': use letters, digits, - and _, "
                    "and no name of another scenario column"
                )
        self.correlation = correlation
        if correlation is not None:
            correlation.check(self.models)

    @property
    def index_names(self) -> tuple[str, ...]:
        return tuple(self.indices)

    @property
    def models(self) -> dict[str, AbstractModel]:
        """The rates model, under the name `rates`, and then the indices."""
        return {"rates": self.rates, **self.indices}

    def parameters(self) -> dict[str, Array]:
        return {
            f"{name}.{key}": value
            for name, model in self.models.items()
            for key, value in model.parameters().items()
        }

    def with_parameters(self, values: Mapping[str, Numbers]) -> Self:
        changes: dict[str, dict[str, Numbers]] = {name: {} for name in self.models}
        for key, value in values.items():
            require_choice("parameter", key, self.parameters())
            model, parameter = key.split(".")
            changes[model][parameter] = value
        indices = {name: index.with_parameters(changes[name]) for name, index in self.indices.items()}
        return Economy(self.rates.with_parameters(changes["rates"]), indices, self.correlation)

    def driver_correlation(self) -> Array:
        """The correlation matrix of the models' driving normals, in the order of `models`."""
        if self.correlation is None:
            return jnp.eye(sum(len(model.driver_names) for model in self.models.values()))
        return self.correlation.of_normals(self.models)

    def risky_directions(self) -> Array:
        """The projection of those normals on the ones that move anything. Only they carry a price."""

        def of(model: AbstractModel) -> Array:
            if isinstance(model, AbstractGaussianRates):
                return jnp.linalg.pinv(model.risky_loadings()) @ model.risky_loadings()
            identity = jnp.eye(len(model.driver_names))
            return identity * (model.sigma > 0) if isinstance(model, BlackScholes) else identity

        return block_diag(*map(of, self.models.values()))

    def driver_slice(self, name: str) -> slice:
        """Where a model's normals lie in that matrix."""
        counts = [len(model.driver_names) for model in self.models.values()]
        place = list(self.models).index(name)
        return slice(sum(counts[:place]), sum(counts[: place + 1]))

    def moves_with_rates(self, index: str) -> bool:
        """Whether an index's drivers are correlated with those of the rates."""
        return self.correlation is not None and frozenset(("rates", index)) in self.correlation.links

    def initial_state(self) -> EconomyState:
        states = tuple(model.initial_state() for model in self.models.values())
        return EconomyState(states, jnp.zeros(()))

    def state_names(self) -> tuple[str, ...]:
        names = (
            f"{name}.{entry.replace('factors_', 'x') or 'log_excess'}"
            for name, model in self.models.items()
            for entry in entry_names(jax.eval_shape(model.initial_state))
        )
        return (*names, "log_density")

    def stepper(self, scheme: str | None, length: float, measure: Measure) -> AbstractStepper:
        require_choice("measure", measure, get_args(Measure))
        models = self.models.values()
        if scheme is not None:
            require_choice("scheme", scheme, dict.fromkeys(s for m in models for s in m.schemes))
        # A model that lacks the scheme keeps its own best: `qe` means nothing to deterministic rates.
        parts = tuple(
            model.stepper(scheme if scheme in model.schemes else model.schemes[0], length, measure)
            for model in models
        )
        root = None
        if self.correlation is not None:
            correlation = self.driver_correlation()
            root = thin_root(correlation, jnp.diag(correlation), len(correlation))
        stepper = EconomyStepper(parts, root, self.risky_directions(), measure, self.initial_state())
        if not is_traced(stepper):
            stepper.check()
        return stepper

    def observer(self, time: Array, terms: Array) -> AbstractObserver[Market]:
        forwards = {name: index.prepaid_forward(time) for name, index in self.indices.items()}
        return _Observer(self.rates.observer(time, terms), self.indices, forwards)

    def forward_market(self, time: Array, terms: Array) -> Market:
        curve = self.rates.curve
        discount = curve.discount(time)
        return Market(
            deflator=discount,
            cash=1 / discount,
            short_rate=curve.forward(time),
            bonds=curve.discount(time + terms) / discount,
            prices={n: index.prepaid_forward(time) / discount for n, index in self.indices.items()},
            total_returns=dict.fromkeys(self.indices, 1 / discount),
        )


@final
class _Observer(AbstractObserver[Market]):
    rates: RatesObserver
    indices: dict[str, AbstractIndex]
    prepaid_forwards: dict[str, Array]

    def __call__(self, state: EconomyState) -> Market:
        log_cash, short_rate, bonds = self.rates(state.models[0])
        cash = jnp.exp(log_cash)
        returns = {
            name: cash * index.excess_return(own)
            for (name, index), own in zip(self.indices.items(), state.models[1:], strict=True)
        }
        prices = {name: self.prepaid_forwards[name] * returns[name] for name in returns}
        deflator = jnp.exp(state.log_density - log_cash)
        return Market(deflator, cash, short_rate, bonds, prices, returns)
