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
from jaxesg.models.registry import ECONOMIES, INDICES, RATES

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


class EconomySections(Section):
    """The sections that describe the models: either a whole `economy`, or the others."""

    rates: RatesSection | None = None
    indices: dict[str, IndexSection] = {}
    inflation: InflationSection | None = None
    credit: CreditSection | None = None
    correlation: CorrelationSection | None = None
    equilibrium: EquilibriumSection | None = None
    economy: EconomySection | None = None

    @model_validator(mode="after")
    def _plain_index_names(self) -> Self:
        # A name becomes part of dotted keys and of file names.
        for name in self.indices:
            if not re.fullmatch(r"[\w-]+", name):
                raise refusal(f"cannot be named {name!r}: use letters, digits and _", "indices")
        return self

    def series_count(self, terms: int) -> int:
        """How many series a scenario has, with bonds of so many terms."""
        models = [_MODELS[self.rates.model] if self.rates else AbstractRates]
        models += [_MODELS[index.model] for index in self.indices.values()]
        models += [JarrowYildirim] if self.inflation else []
        models += [RatingClass] * len(self.credit.classes) if self.credit else []
        return sum(model.series_count(terms) for model in models)

    def equilibrium_premia(self) -> list[tuple[str, ModelSection, tuple[str, ...]]]:
        """Each table whose risk premia `[equilibrium]` sets: its dotted name, itself and those keys."""
        tables = {"rates": self.rates} | {f"indices.{name}": one for name, one in self.indices.items()}
        return [
            (name, one, _MODELS[one.model].premia)
            for name, one in tables.items()
            if one and self.equilibrium
        ]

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
        for name, table, premia in self.equilibrium_premia():
            for key in sorted(table.model_fields_set.intersection(premia)):
                raise file.error(f"{name}.{key}", "cannot be given, since [equilibrium] sets it")
        return economy
