"""The `[insurer]` section, and `[sensitivities]`, which concerns its own funds."""

from dataclasses import replace

from jaxesg.app.runfile.document import Document
from jaxesg.app.runfile.section import (
    FileName,
    Section,
    Several,
    TableSection,
    Whole,
)
from jaxesg.errors import FileError, ParameterError, require_choice
from jaxesg.insurance.contracts import ShortTableError
from jaxesg.insurance.expenses import Expenses
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.lapses import Lapses
from jaxesg.io.policy_data import read_model_points, read_mortality


class LapsesSection(Section):
    rate: Several = [0.0]
    sensitivity: float = 0.0
    yield_term: Whole = 10
    floor: float = 0.0
    cap: float = 1.0
    surrender_value: float = 1.0


class ExpensesSection(Section):
    per_policy: float = 0.0
    premium_share: float = 0.0
    inflation: float = 0.0


class InsurerSection(TableSection):
    model_points: FileName
    mortality: FileName
    mortality_column: str = "qx"
    initial_equity: float
    participation: float = 0.9
    stock_share: float = 0.0
    bond_term: Whole = 10
    gain_realisation: float = 0.2
    index: str | None = None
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
    points = read_model_points(contracts, replace(contract_layout, columns=of_points))
    column = of_mortality.pop("qx", section.mortality_column)
    mortality = read_mortality(table, column, replace(layout, columns=of_mortality))
    index = section.index or (index_names[0] if len(index_names) == 1 else "equity")
    rules = ("initial_equity", "participation", "stock_share", "bond_term", "gain_realisation")
    with file.blaming("insurer.lapses"):
        lapses = None if section.lapses is None else Lapses(**section.lapses.given())
    with file.blaming("insurer.expenses"):
        expenses = None if section.expenses is None else Expenses(**section.expenses.given())
    with file.blaming("insurer"):
        if section.stock_share > 0:
            if not index_names:
                raise ParameterError("stock_share", "must be 0, since the run has no index")
            require_choice("index", index, index_names)
        try:
            return Insurer(
                points, mortality, index=index, lapses=lapses, expenses=expenses, **section.given(*rules)
            )
        except ShortTableError as error:
            raise FileError(table, str(error)) from None
