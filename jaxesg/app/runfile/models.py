"""The sections of the models, and the economy that they make up."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, Union

from pydantic import Field, create_model, model_validator

from jaxesg.app.runfile.document import Document
from jaxesg.app.runfile.section import Section, refusal
from jaxesg.app.runfile.signatures import with_keys
from jaxesg.curves.base import AbstractCurve
from jaxesg.models.base import AbstractRates
from jaxesg.models.correlation import Correlation
from jaxesg.models.credit import Credit
from jaxesg.models.credit.rating_class import RatingClass
from jaxesg.models.economy import Economy
from jaxesg.models.inflation import JarrowYildirim
from jaxesg.models.lognormal import with_equilibrium_premia
from jaxesg.models.outlook import LAST_YEAR
from jaxesg.models.premia import premia_warnings, with_target_premia
from jaxesg.models.registry import ECONOMIES, INDICES, RATES
from jaxesg.simulation.market import AbstractEconomy

_MODELS: dict[str, Any] = {
    model.name: model for models in (RATES, INDICES, ECONOMIES) for model in models
}


class ModelSection(Section):
    """A table whose other keys depend on its `model`."""

    model: str

    def built(self, **others: object) -> Any:
        """The model."""
        return self.build(_MODELS[self.model], **others)


class IndexKind(ModelSection):
    """`kind` labels an index in files, and changes nothing in its model."""

    kind: Literal["equity", "property"] = "equity"


def _one_of(models: Iterable[Any], base: type[ModelSection]) -> Any:
    """The type of a table that names one of the models, and has the keys of its constructor."""
    sections = []
    for model in models:
        tag: Any = Literal[model.name]
        section = create_model(model.__name__, __base__=base, model=(tag, ...))
        sections.append(with_keys(model, without=["curve"])(section))
    return Annotated[Union[*sections], Field(discriminator="model")]


if TYPE_CHECKING:
    RatesSection = ModelSection
    IndexSection = IndexKind
    EconomySection = ModelSection
else:
    RatesSection = _one_of(RATES, ModelSection)
    IndexSection = _one_of(INDICES, IndexKind)
    EconomySection = _one_of(ECONOMIES, ModelSection)


@with_keys(JarrowYildirim)
class InflationSection(Section):
    model: Literal["jarrow-yildirim"] = "jarrow-yildirim"


@with_keys(RatingClass)
class RatingClassSection(Section):
    """`[credit.classes.NAME]`."""


@with_keys(Credit)
class CreditSection(Section):
    classes: dict[str, RatingClassSection]

    def built(self, file: Document) -> Credit:
        """The credit model, with its classes."""
        classes = {}
        for name, rating in self.classes.items():
            with file.blaming(f"credit.classes.{name}"):
                classes[name] = rating.build(RatingClass)
        with file.blaming("credit"):
            return self.build(Credit, classes=classes)


class CorrelationSection(Section):
    drivers: list[str]
    matrix: list[list[float]]


@with_keys(with_equilibrium_premia, without=["economy"])
class EquilibriumSection(Section):
    """`[equilibrium]`: risk premia from the weights and the premium of the market portfolio."""


@with_keys(with_target_premia, premia_warnings, without=["economy", "remedy"])
class PremiaSection(Section):
    """`[premia]`: targets that set the risk premia, and the limits beyond which any draw a warning."""

    @property
    def targets(self) -> dict[str, str]:
        """The key of each model's target."""
        of_rates = {} if self.given("long_run_rate") == {} else {"rates": "long_run_rate"}
        indices = self.given().get("excess_returns", {})
        return of_rates | {name: f"excess_returns.{name}" for name in indices}

    @model_validator(mode="after")
    def _limits_in_range(self) -> Self:
        keys = self.given()
        for key in ("largest_sharpe_ratio", "largest_rate_gap"):
            if keys[key] <= 0:
                raise refusal("must be greater than 0", key)
        if keys["highest_excess_return"] <= keys["lowest_excess_return"]:
            raise refusal("must be greater than lowest_excess_return", "highest_excess_return")
        if not 1 <= keys["year"] <= LAST_YEAR:
            raise refusal(f"must lie in [1, {LAST_YEAR}]", "year")
        return self


class EconomySections(Section):
    """The sections that describe the models: either a whole `economy`, or the others."""

    rates: RatesSection | None = None
    indices: dict[str, IndexSection] = {}
    inflation: InflationSection | None = None
    credit: CreditSection | None = None
    correlation: CorrelationSection | None = None
    equilibrium: EquilibriumSection | None = None
    premia: PremiaSection | None = None
    economy: EconomySection | None = None

    @model_validator(mode="after")
    def _plain_index_names(self) -> Self:
        # A name becomes part of dotted keys and of file names.
        for name in self.indices:
            if not re.fullmatch(r"[\w-]+", name):
                raise refusal(f"cannot be named {name!r}: use letters, digits and _", "indices")
        return self

    @model_validator(mode="after")
    def _one_source_of_premia(self) -> Self:
        for key in self._targets.values():
            if self.economy:
                problem = f"has no meaning for '{self.economy.model}', whose parameters are real-world"
                raise refusal(problem, f"premia.{key}")
            if self.equilibrium:
                raise refusal("cannot go with [equilibrium], which sets the premia too", f"premia.{key}")
        return self

    @property
    def _targets(self) -> dict[str, str]:
        return self.premia.targets if self.premia else {}

    def series_count(self, terms: int) -> int:
        """How many series a scenario has, with bonds of so many terms."""
        models = [_MODELS[self.rates.model] if self.rates else AbstractRates]
        models += [_MODELS[index.model] for index in self.indices.values()]
        models += [JarrowYildirim] if self.inflation else []
        models += [RatingClass] * len(self.credit.classes) if self.credit else []
        return sum(model.series_count(terms) for model in models)

    @property
    def premia_source(self) -> str:
        """The section that sets the `derived_premia`."""
        return "[equilibrium]" if self.equilibrium else "[premia]"

    def derived_premia(self) -> list[tuple[str, ModelSection, tuple[str, ...]]]:
        """Each table whose risk premia another section sets: its dotted name, itself and those keys."""
        found: list[tuple[str, ModelSection, tuple[str, ...]]] = []
        if self.rates and (self.equilibrium or "rates" in self._targets):
            found.append(("rates", self.rates, _MODELS[self.rates.model].premia))
        for name, index in self.indices.items():
            if self.equilibrium or name in self._targets:
                found.append((f"indices.{name}", index, _MODELS[index.model].premia[-1:]))
        return found

    def premia_warnings(self, economy: AbstractEconomy) -> list[str]:
        """What is implausible in the risk premia of the economy that these sections describe."""

        def remedy(name: str) -> str:
            if self.equilibrium and name not in ("inflation", "credit"):
                return "check the market portfolio and its premium"
            if name in self._targets:
                return "choose a more moderate target"
            if name == "rates" or name in self.indices:
                key = "long_run_rate" if name == "rates" else f"excess_returns.{name}"
                return f"replace them with a target, by {key} in [premia]"
            return "check those premia" + " and the correlations" * bool(not name and self.correlation)

        return (self.premia or PremiaSection()).build(premia_warnings, economy=economy, remedy=remedy)

    def composed(self, file: Document, curve: AbstractCurve) -> Economy:
        """The rates, the indices, and any inflation and credit."""
        if self.rates is None:
            raise file.error(
                "[rates]", 'is missing; for rates without risk, set model = "deterministic"'
            )
        with file.blaming("rates"):
            rates = self.rates.built(curve=curve)
        indices = {}
        for name, index in self.indices.items():
            with file.blaming(f"indices.{name}"):
                indices[name] = index.built()
        with file.blaming("inflation"):
            inflation = self.inflation.build(JarrowYildirim) if self.inflation else None
        credit = self.credit.built(file) if self.credit else None
        with file.blaming("indices"):
            economy = Economy(rates, indices, inflation=inflation, credit=credit)
        if self.correlation is not None:
            with file.blaming("correlation"):
                economy = replace(economy, correlation=self.correlation.build(Correlation))
        if self.equilibrium is not None:
            with file.blaming("equilibrium"):
                economy = self.equilibrium.build(with_equilibrium_premia, economy=economy)
        for name, table, premia in self.derived_premia():
            for key in sorted(table.model_fields_set.intersection(premia)):
                raise file.error(f"{name}.{key}", f"cannot be given, since {self.premia_source} sets it")
        if self.premia and self._targets:
            with file.blaming("premia"):
                economy = self.premia.build(with_target_premia, economy=economy)
        return economy
