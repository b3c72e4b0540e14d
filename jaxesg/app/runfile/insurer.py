"""The `[insurer]` section, and `[sensitivities]`, which concerns its own funds."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, Self, TypeVar

from pydantic import model_validator

from jaxesg.app.runfile.assets import AssetsSection
from jaxesg.app.runfile.document import Document
from jaxesg.app.runfile.section import (
    Day,
    FileName,
    Heading,
    OneOrSeveral,
    Section,
    Several,
    TableSection,
    refusal,
)
from jaxesg.app.runfile.signatures import default_of, with_keys
from jaxesg.errors import FileError, ParameterError, require_choice, suggestion
from jaxesg.insurance.contracts import PRODUCTS
from jaxesg.insurance.expenses import Expenses
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.lapses import Lapses
from jaxesg.insurance.mortality import Experience, ShortTableError
from jaxesg.insurance.rules import RealiseGains
from jaxesg.insurance.surplus_fund import SurplusFund
from jaxesg.io.policy_data import ModelPointFile, MortalityFile, read_model_point_file, read_mortality

T = TypeVar("T")

# A run file with none of these may have been written for release 0.1.0.
_LATER_KEYS = ("assets", "experience", "products", "surplus_fund", "realise_gains", "dividends")


@with_keys(Lapses)
class LapsesSection(Section):
    rate: Several = [default_of(Lapses, "rate")]


@with_keys(Expenses)
class ExpensesSection(Section):
    indexed: bool | None = None  # left out of the record of a run that lacks it, as checkpoints expect


@with_keys(Experience, without=["tables"])
class ExperienceSection(TableSection):
    mortality: FileName | None = None
    mortality_column: Heading | None = None

    @model_validator(mode="after")
    def _table_keys_have_a_file(self) -> Self:
        for key in self.given("mortality_column", *TableSection.model_fields):
            if self.mortality is None:
                raise refusal("has no meaning without mortality, the file of best-estimate rates", key)
        return self


class ProductSection(Section):
    """`[insurer.products.NAME]`. Each of its tables replaces the general one."""

    lapses: LapsesSection | None = None
    expenses: ExpensesSection | None = None
    experience: ExperienceSection | None = None


@with_keys(SurplusFund)
class SurplusFundSection(Section):
    balance: OneOrSeveral = default_of(SurplusFund, "balance")


@with_keys(RealiseGains)
class RealiseGainsSection(Section):
    """`[insurer.realise_gains]`."""


@with_keys(Insurer, without=["rules"])
class InsurerSection(TableSection):
    model_points: FileName
    model_points_date: Day | None = None
    mortality: FileName
    mortality_column: Heading = default_of(read_mortality, "column")
    index: str | None = None  # unlike in Python, a run's only index serves, whatever its name
    lapses: LapsesSection | None = None
    expenses: ExpensesSection | None = None
    experience: ExperienceSection | None = None
    products: dict[str, ProductSection] | None = None
    assets: AssetsSection | None = None
    surplus_fund: SurplusFundSection | None = None
    realise_gains: RealiseGainsSection | None = None
    value_stresses: bool | None = None

    @model_validator(mode="after")
    def _known_products(self) -> Self:
        for name in self.products or ():
            if name not in PRODUCTS:
                raise refusal(f"is not a product: {suggestion(name, PRODUCTS)}", f"products.{name}")
        return self

    def assumption(self, name: str, product: str) -> tuple[str, Any]:
        """The dotted key of a product's `lapses`, `expenses` or `experience`, and that table or None."""
        if own := getattr((self.products or {}).get(product), name, None):
            return f"insurer.products.{product}.{name}", own
        return f"insurer.{name}", getattr(self, name)


class SensitivitiesSection(Section):
    through_calibration: bool = True


def build_insurer(
    file: Document,
    section: InsurerSection,
    index_names: tuple[str, ...],
    *,
    classes: Collection[str] = (),
    inflation: bool = False,
) -> Insurer:
    """The insurer, with its tables. Whatever it needs of the market must be on offer.

    Args:
        index_names: the market's indices.
        classes: its rating classes.
        inflation: whether it has a price index.
    """
    _require_one_kind_of_assets(file, section)
    book = _Book(file, section)
    parts = {
        "mortality": book.rows.tables_in(book.pricing, PRODUCTS),
        "index": _index(file, section, book.rows, index_names),
        "lapses": book.by_product("lapses", lambda _, table: table.build(Lapses)),
        "expenses": book.by_product("expenses", lambda _, table: _expenses(table, inflation)),
        "experience": book.by_product("experience", book.experience),
        "assets": section.assets.built(file, index_names, classes) if section.assets else None,
    }
    with file.blaming("insurer.surplus_fund", with_line=True):
        fund = section.surplus_fund.build(SurplusFund) if section.surplus_fund else None
    with file.blaming("insurer.realise_gains", with_line=True):
        rules = (section.realise_gains.build(RealiseGains),) if section.realise_gains else ()
    with file.blaming("insurer"):
        try:
            # In Python, `products` are further kinds of product. Here they were only assumptions.
            return section.build(
                Insurer,
                model_points=book.rows.points,
                surplus_fund=fund,
                rules=rules,
                products=None,
                **parts,
            )
        except ShortTableError as error:
            raise book.too_short(error) from None


class _Book:
    """A section's model points, and the assumptions that apply to them."""

    def __init__(self, file: Document, section: InsurerSection) -> None:
        self.file, self.section = file, section
        path, layout = file.table("insurer.mortality", section)
        # The two tables share the key `columns`, and no column's name.
        of_mortality = {name: text for name, text in layout.columns.items() if name in ("age", "qx")}
        of_points = {name: text for name, text in layout.columns.items() if name not in of_mortality}
        self.pricing = MortalityFile(
            path, section.mortality_column, replace(layout, columns=of_mortality)
        )
        path, layout = file.table("insurer.model_points", section)
        if section.model_points_date:
            layout = replace(layout, valuation_date=date.fromisoformat(section.model_points_date))
        older_run = None if section.given(*_LATER_KEYS) else self.pricing
        self.rows = read_model_point_file(path, replace(layout, columns=of_points), older_run=older_run)

    def by_product(self, name: str, build: Callable[[str, Any], T]) -> T | dict[str, T] | None:
        """An assumption for all products, or for each that has one. `build` takes a key and a table."""
        chosen = {product: self.section.assumption(name, product) for product in PRODUCTS}
        built = {}
        for key, table in dict(chosen.values()).items():
            with self.file.blaming(key, with_line=True):
                built[key] = None if table is None else build(key, table)
        if len(built) == 1:
            return built.popitem()[1]
        held = {product: built[chosen[product][0]] for product in dict.fromkeys(self.rows.products)}
        return {product: one for product, one in held.items() if one is not None}

    def experience(self, key: str, section: ExperienceSection) -> Experience:
        """Best-estimate mortality, with the tables of those products to which it applies."""
        tables = None
        if section.mortality:
            products = [
                each for each in PRODUCTS if self.section.assumption("experience", each)[0] == key
            ]
            tables = self.rows.tables_in(self._best_estimate(key, section), products) or None
        return section.build(Experience, tables=tables)

    def _best_estimate(self, key: str, section: ExperienceSection) -> MortalityFile:
        path, layout = self.file.table(f"{key}.mortality", section)
        column = section.mortality_column or self.pricing.layout.columns.get("qx", self.pricing.default)
        return MortalityFile(path, column, layout)

    def too_short(self, error: ShortTableError) -> FileError:
        """The same error, with the point's line and the table's file."""
        position, path = error.position or 0, self.pricing.path
        key, experience = self.section.assumption("experience", self.rows.products[position])
        if error.name == "experience" and experience and experience.mortality:
            path = self._best_estimate(key, experience).path
        return self.rows.error(position, f"needs more of {path}: {error.problem}")


def _require_one_kind_of_assets(file: Document, section: InsurerSection) -> None:
    keys = section.given("initial_equity", "stock_share")
    if section.assets is None and "initial_equity" not in keys:
        problem = "is missing: give it, or else the company's own [insurer.assets]"
        raise file.error("insurer.initial_equity", problem, with_line=True)
    if section.assets and "initial_equity" in keys:
        problem = "cannot go with [insurer.assets], from which the equity follows: remove one of them"
        raise file.error("insurer.initial_equity", problem, with_line=True)
    if section.assets and keys["stock_share"]:
        problem = "cannot go with [insurer.assets]: give the holding a target instead"
        raise file.error("insurer.stock_share", problem, with_line=True)


def _index(
    file: Document, section: InsurerSection, rows: ModelPointFile, index_names: Sequence[str]
) -> str:
    """The index that the stocks and the unit-linked funds follow."""
    index = section.index or (index_names[0] if len(index_names) == 1 else default_of(Insurer, "index"))
    has_funds, has_stocks = "unit-linked" in rows.products, section.given()["stock_share"] > 0
    if has_funds and not index_names:
        problem = "a unit-linked policy follows an index, but the run has none: add [indices.equity]"
        raise rows.error(rows.products.index("unit-linked"), problem, "product")
    if has_funds and not section.index and index not in index_names:
        problem = (
            f"a unit-linked policy follows insurer.index: set it to one of {', '.join(index_names)}"
        )
        raise rows.error(rows.products.index("unit-linked"), problem, "product")
    with file.blaming("insurer", with_line=has_funds):
        if has_stocks and not index_names:
            raise ParameterError("stock_share", "must be 0, since the run has no index")
        if has_funds or has_stocks:
            require_choice("index", index, index_names)
    return index


def _expenses(section: ExpensesSection, inflation: bool) -> Expenses:
    if section.indexed and not inflation:
        raise ParameterError("indexed", "needs a price index, but the run has no [inflation]")
    return section.build(Expenses)
