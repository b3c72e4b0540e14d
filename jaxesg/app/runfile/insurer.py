"""The `[insurer]` section, and `[sensitivities]`, which concerns its own funds."""

from dataclasses import replace
from datetime import date

from jaxesg.app.runfile.document import Document
from jaxesg.app.runfile.section import Day, FileName, Heading, Section, Several, TableSection
from jaxesg.app.runfile.signatures import default_of, with_keys
from jaxesg.errors import FileError, ParameterError, require_choice
from jaxesg.insurance.expenses import Expenses
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.lapses import Lapses
from jaxesg.insurance.mortality import ShortTableError
from jaxesg.io.policy_data import read_model_points, read_mortality


@with_keys(Lapses)
class LapsesSection(Section):
    rate: Several = [default_of(Lapses, "rate")]


@with_keys(Expenses, without=("indexed",))
class ExpensesSection(Section):
    """`[insurer.expenses]`."""


@with_keys(Insurer, without=("assets", "experience", "surplus_fund", "dividends", "rules", "products"))
class InsurerSection(TableSection):
    model_points: FileName
    model_points_date: Day | None = None
    mortality: FileName
    mortality_column: Heading = default_of(read_mortality, "column")
    index: str | None = None  # unlike in Python, a run's only index serves, whatever its name
    lapses: LapsesSection | None = None
    expenses: ExpensesSection | None = None


class SensitivitiesSection(Section):
    through_calibration: bool = True


def build_insurer(file: Document, section: InsurerSection, index_names: tuple[str, ...]) -> Insurer:
    """The insurer, with its model points and mortality."""
    table, layout = file.table("insurer.mortality", section)
    contracts, contract_layout = file.table("insurer.model_points", section)
    # The two tables share the key `columns`, and no column's name.
    of_mortality = {name: text for name, text in layout.columns.items() if name in ("age", "qx")}
    of_points = {name: text for name, text in layout.columns.items() if name not in of_mortality}
    if section.model_points_date:
        day = date.fromisoformat(section.model_points_date)
        contract_layout = replace(contract_layout, valuation_date=day)
    points = read_model_points(contracts, replace(contract_layout, columns=of_points))
    mortality = read_mortality(table, section.mortality_column, replace(layout, columns=of_mortality))
    index = section.index or (index_names[0] if len(index_names) == 1 else default_of(Insurer, "index"))
    with file.blaming("insurer.lapses"):
        lapses = section.lapses.build(Lapses) if section.lapses else None
    with file.blaming("insurer.expenses"):
        expenses = section.expenses.build(Expenses) if section.expenses else None
    with file.blaming("insurer"):
        if section.given()["stock_share"] > 0:
            if not index_names:
                raise ParameterError("stock_share", "must be 0, since the run has no index")
            require_choice("index", index, index_names)
        try:
            return section.build(
                Insurer,
                model_points=points,
                mortality=mortality,
                index=index,
                lapses=lapses,
                expenses=expenses,
            )
        except ShortTableError as error:
            raise FileError(table, str(error)) from None
