"""An economy composed of a rates model, named indices, inflation and credit."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any, Self, final, get_args

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import block_diag

from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import InputError, require_choice
from jaxesg.models.affine import AbstractAffineRates
from jaxesg.models.base import AbstractIndex, AbstractModel, AbstractRates, FurtherSeries
from jaxesg.models.correlation import Correlation, changed_entries
from jaxesg.models.credit.model import Credit, CreditObserver
from jaxesg.models.economy_stepper import EconomyState, EconomyStepper
from jaxesg.models.inflation import InflationObserver, JarrowYildirim
from jaxesg.numerics.checks import Numbers, is_traced
from jaxesg.numerics.cholesky import pivoted_cholesky
from jaxesg.simulation.dynamics import AbstractObserver
from jaxesg.simulation.market import AbstractEconomy, Market, certain_market
from jaxesg.simulation.stepper import AbstractStepper, Measure, State

# Index names become columns and parameter prefixes, beside these.
_RESERVED = re.compile(r"rates|scenario|time|deflator(_unadjusted)?|cash|short_rate|zcb_.*|.*_tr")
_RESERVED_BY = {
    "inflation": re.compile(r"inflation(_index)?|real_short_rate|real_zcb_.*"),
    "credit": re.compile(r"credit(_.*)?"),
}


@final
class Economy(AbstractEconomy):
    """A rates model with any number of named indices, and any inflation and credit.

    Args:
        rates: the model of interest rates, which holds today's curve.
        indices: the model of each index, by a name of letters, digits, - and _.
        correlation: that of the drivers of different models. Without it they are independent.
        inflation: a model of real rates and a price index.
        credit: a model of spreads and defaults. It must be independent of the rates.

    Examples:
        >>> rates = HullWhite(FlatCurve(0.02), a=0.05, sigma=0.01)
        >>> Economy(rates, {"equity": BlackScholes(sigma=0.2)})
    """

    rates: AbstractRates
    indices: dict[str, AbstractIndex]
    correlation: Correlation | None
    inflation: JarrowYildirim | None
    credit: Credit | None

    def __init__(
        self,
        rates: AbstractRates,
        indices: Mapping[str, AbstractIndex] | None = None,
        correlation: Correlation | None = None,
        *,
        inflation: JarrowYildirim | None = None,
        credit: Credit | None = None,
    ) -> None:
        self.rates, self.inflation, self.credit = rates, inflation, credit
        self.indices = dict(sorted((indices or {}).items()))
        reserved = [_RESERVED, *(_RESERVED_BY[part] for part in self._further_models)]
        for name in self.indices:
            if not re.fullmatch(r"[\w-]+", name) or any(taken.fullmatch(name) for taken in reserved):
                raise InputError(
                    f"an index cannot be named '{name}': use letters, digits, - and _, "
                    "and no name of another scenario column"
                )
        self.correlation = correlation
        if correlation is not None:
            correlation.check(self.models)
            if credit is not None:
                correlation.require_independent(
                    "rates", "credit", "the price of a bond that can default would have no closed form"
                )

    @property
    def index_names(self) -> tuple[str, ...]:
        return tuple(self.indices)

    @property
    def models(self) -> dict[str, AbstractModel]:
        """The model `rates`, then the indices, and then any `inflation` and `credit`."""
        return {"rates": self.rates, **self.indices, **self._further_models}

    @property
    def _further_models(self) -> dict[str, AbstractModel]:
        parts = {"inflation": self.inflation, "credit": self.credit}
        return {name: model for name, model in parts.items() if model is not None}

    @property
    def schemes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for model in self.models.values() for name in model.schemes))

    @property
    def curve(self) -> AbstractCurve:
        return self.rates.curve

    given_curve = curve

    def with_curve(self, curve: AbstractCurve) -> Self:
        return eqx.tree_at(lambda economy: economy.rates.curve, self, curve)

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
            model, parameter = key.split(".", 1)
            changes[model][parameter] = value
        indices = {name: index.with_parameters(changes[name]) for name, index in self.indices.items()}
        further: dict[str, Any] = {
            name: own.with_parameters(changes[name]) for name, own in self._further_models.items()
        }
        return replace(
            self, rates=self.rates.with_parameters(changes["rates"]), indices=indices, **further
        )

    def driver_correlation(self) -> Array:
        """The correlation matrix of the models' driving normals, in the order of `models`."""
        if self.correlation is None:
            return jnp.eye(sum(len(model.driver_names) for model in self.models.values()))
        return self.correlation.of_normals(self.models)

    def risky_directions(self) -> Array:
        """The projection of those normals on the ones that move anything. Only they carry a price."""

        def of(model: AbstractModel) -> Array:
            if (loadings := model.risky_loadings()) is None:
                return jnp.eye(len(model.driver_names))
            return jnp.linalg.pinv(loadings) @ loadings

        return block_diag(*map(of, self.models.values()))

    def driver_slice(self, name: str) -> slice:
        """Where a model's normals lie in `driver_correlation`.

        Args:
            name: the model's name in `models`.
        """
        counts = [len(model.driver_names) for model in self.models.values()]
        place = list(self.models).index(name)
        return slice(sum(counts[:place]), sum(counts[: place + 1]))

    def moves_with_rates(self, index: str) -> bool:
        """Whether an index's drivers are correlated with those of the rates.

        Args:
            index: the name of the index.
        """
        return self.correlation is not None and frozenset(("rates", index)) in self.correlation.links

    def free_correlations(self) -> dict[tuple[str, str], tuple[int, int]]:
        # A model's own entries are its parameters, and those of rates with credit are held at 0.
        drivers = enumerate(self.correlation.drivers if self.correlation else ())
        return {
            (one, other): (row, column)
            for (row, one), (column, other) in combinations(drivers, 2)
            if len(owners := {one.partition(".")[0], other.partition(".")[0]}) == 2
            and not (self.credit is not None and owners == {"rates", "credit"})
        }

    def with_correlation_changes(self, changes: Array) -> Self:
        if self.correlation is None or not (places := self.free_correlations().values()):
            return self
        matrix = changed_entries(self.correlation.matrix, places, changes)
        return eqx.tree_at(lambda economy: economy.correlation.matrix, self, matrix)

    def jump_parameters(self) -> tuple[str, ...]:
        if self.credit is None or self.credit.issuers is None:
            return ()
        return tuple(f"credit.{key}" for key in self.credit.parameters() if key != "comovement")

    def is_lognormal(self, index: str) -> bool:
        """Whether an index and the bank account are jointly lognormal.

        Args:
            index: the name of the index.
        """
        return bool(self.rates.formulas().normal_cash and self.indices[index].formulas().lognormal)

    def covariance_with_cash(self, index: str, time: Array) -> Array:
        """The covariance of the log of an index's excess return with the log of the bank account.

        Args:
            index: the name of an index for which `is_lognormal` holds.
            time: a date, in years.
        """
        cash, own = self.rates.formulas().normal_cash, self.indices[index].formulas().lognormal
        if cash is None or own is None:
            raise InputError(f"'{index}' and the bank account are not jointly lognormal")
        correlations = self.driver_correlation()[self.driver_slice("rates"), self.driver_slice(index)]
        return own.volatility * cash.covariances(time) @ correlations[:, 0]

    def affine_rates(self, index: str = "") -> AbstractAffineRates | None:
        if index and not (
            self.indices[index].formulas().log_moment_from
            and set(self.indices[index].state_names()) <= {"variance", "excess", "log_excess"}
            and (not self.moves_with_rates(index) or self.is_lognormal(index))
        ):
            return None
        return self.rates if isinstance(self.rates, AbstractAffineRates) else None

    def log_index_moment_from(
        self, index: str, factors: Array, variance: Array, power: Array, expiry: Array
    ) -> Array:
        """ln E[(price / forward price)^power] from any date, under the forward measure of the expiry.

        Args:
            index: the name of an index for which there are `affine_rates`.
            factors: those of the rates on that date.
            variance: that of the index on that date, if its state has one.
            power: one real or complex number.
            expiry: the years from that date.
        """
        rates, own = self.affine_rates(index), self.indices[index].formulas().log_moment_from
        if rates is None or own is None:
            raise InputError(f"'{index}' has no transform from a later date in this economy")
        of_cash = rates.restarted(factors).log_cash_moment(power, expiry)
        if self.moves_with_rates(index):
            of_cash += power * (power - 1) * self.covariance_with_cash(index, expiry)
        return of_cash + own(variance, power, expiry)

    def initial_state(self) -> EconomyState:
        states = tuple(model.initial_state() for model in self.models.values())
        return EconomyState(states, jnp.zeros(()))

    def state_names(self) -> tuple[str, ...]:
        names = (f"{name}.{key}" for name, model in self.models.items() for key in model.state_names())
        return (*names, "log_density")

    def risk_factors(self, state: EconomyState) -> dict[str, Array]:
        return {
            f"{name}.{key}": value
            for (name, model), own in zip(self.models.items(), state.models, strict=True)
            for key, value in model.risk_factors(own).items()
        }

    def check_horizon(self, years: int) -> None:
        self.rates.check_horizon(years)

    def stepper(self, scheme: str | None, length: float, measure: Measure) -> AbstractStepper:
        require_choice("measure", measure, get_args(Measure))
        models = self.models.values()
        if scheme is not None:
            require_choice("scheme", scheme, self.schemes)
        # A model that lacks the scheme keeps its own best: `qe` means nothing to deterministic rates.
        parts = tuple(
            model.stepper(scheme if scheme in model.schemes else model.schemes[0], length, measure)
            for model in models
        )
        root = None
        if self.correlation is not None:
            correlation = self.driver_correlation()
            root = pivoted_cholesky(correlation, jnp.diag(correlation), len(correlation))
        stepper = EconomyStepper(parts, root, self.risky_directions(), measure, self.initial_state())
        if not is_traced(stepper):
            stepper.check()
        return stepper

    def observer(self, time: Array, terms: Array) -> AbstractObserver[Market]:
        forwards = {name: index.prepaid_forward(time) for name, index in self.indices.items()}
        return _Observer(
            self.rates.observer(time, terms),
            self.indices,
            forwards,
            None if self.inflation is None else self.inflation.observer(self.rates.curve, time, terms),
            None if self.credit is None else self.credit.observer(time, terms),
        )

    def forward_market(self, time: Array, terms: Array) -> Market:
        further = FurtherSeries({}, {})
        for model in (self.inflation, self.credit):
            if model is not None:
                further |= model.forward_series(self.curve, time, terms)
        prepaid = {name: index.prepaid_forward(time) for name, index in self.indices.items()}
        return replace(certain_market(self.curve, time, terms, prepaid), **further._asdict())


@final
class _Observer(AbstractObserver[Market]):
    rates: Callable[[State], tuple[Array, Array, Array]]
    indices: dict[str, AbstractIndex]
    prepaid_forwards: dict[str, Array]
    inflation: InflationObserver | None
    credit: CreditObserver | None

    def __call__(self, state: EconomyState) -> Market:
        states = iter(state.models)
        log_cash, short_rate, bonds = self.rates(next(states))
        cash = jnp.exp(log_cash)
        returns = {
            name: cash * index.excess_return(next(states)) for name, index in self.indices.items()
        }
        prices = {name: self.prepaid_forwards[name] * returns[name] for name in returns}
        deflator = jnp.exp(state.log_density - log_cash)
        further = FurtherSeries({}, {})
        if self.inflation is not None:
            further |= self.inflation(next(states), log_cash)
        if self.credit is not None:
            further |= self.credit(next(states), log_cash, bonds)
        return Market(deflator, cash, short_rate, bonds, prices, returns, **further._asdict())
