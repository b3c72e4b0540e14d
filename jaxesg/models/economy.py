"""An economy composed of a rates model and named indices."""

import re
from collections.abc import Mapping
from typing import NamedTuple, Self, final, get_args

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxesg.errors import InputError, require_choice
from jaxesg.models.base import (
    AbstractIndex,
    AbstractModel,
    AbstractModelStepper,
    AbstractRates,
    RatesObserver,
)
from jaxesg.numerics.checks import Numbers, is_traced
from jaxesg.simulation.market import AbstractEconomy, AbstractObserver, Market
from jaxesg.simulation.stepper import AbstractStepper, Measure, Normals, State

# Index names become columns and parameter prefixes, beside these.
_RESERVED = re.compile(r"rates|scenario|time|deflator|cash|short_rate|zcb_.*|.*_tr")


class EconomyState(NamedTuple):
    """The rates' state followed by each index's, and ln(dQ/dP) so far."""

    models: tuple[State, ...]
    log_density: Array


@final
class Economy(AbstractEconomy):
    """A rates model with any number of named indices, all with independent drivers."""

    rates: AbstractRates
    indices: dict[str, AbstractIndex]

    def __init__(self, rates: AbstractRates, indices: Mapping[str, AbstractIndex] | None = None) -> None:
        self.rates = rates
        self.indices = dict(sorted((indices or {}).items()))
        for name in self.indices:
            if not re.fullmatch(r"[\w-]+", name) or _RESERVED.fullmatch(name):
                raise InputError(
                    f"an index cannot be named '{name}': use letters, digits, - and _, "
                    "and no name of another scenario column"
                )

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
        return Economy(self.rates.with_parameters(changes["rates"]), indices)

    def initial_state(self) -> EconomyState:
        states = tuple(model.initial_state() for model in self.models.values())
        return EconomyState(states, jnp.zeros(()))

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
        stepper = _Stepper(parts, measure)
        if not is_traced(stepper):
            stepper.check()
        return stepper

    def observer(self, time: Array, terms: Array) -> AbstractObserver:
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
class _Stepper(AbstractStepper):
    parts: tuple[AbstractModelStepper, ...]
    measure: Measure = eqx.field(static=True)

    @property
    def normals(self) -> int:
        return sum(part.normals for part in self.parts)

    def step(self, state: EconomyState, normals: Normals, time: Array) -> EconomyState:
        moved, log_density, used = [], state.log_density, 0
        for part, own_state in zip(self.parts, state.models, strict=True):
            own_normals = normals[used : used + part.normals]
            used += part.normals
            moved.append(part.step(own_state, own_normals, time))
            if self.measure == "real-world":
                for price, driver in zip(part.risk_prices(own_state), own_normals, strict=False):
                    log_density -= price * (driver + price / 2)
        return EconomyState(tuple(moved), log_density)

    def check(self) -> None:
        for part in self.parts:
            part.check()


@final
class _Observer(AbstractObserver):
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
