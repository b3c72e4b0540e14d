"""Readers of model points and mortality tables."""

import re
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from jaxesg.insurance.contracts import ModelPoints
from jaxesg.insurance.mortality import MortalityTable
from jaxesg.io.cells import heading_key, is_missing, shown
from jaxesg.io.headings import Columns
from jaxesg.io.layout import AS_FOUND, Layout
from jaxesg.io.read_table import NoHeaderError, read_grid, read_table
from jaxesg.io.table import Cell, Table

_MODEL_POINTS: dict[str, tuple[str, ...]] = dict.fromkeys(
    ("entry_age", "term", "elapsed", "count", "sum_assured", "guaranteed_rate"), ()
)
_OPTIONAL = "bonus_reserve"
_IN_YEARS = ("entry_age", "term", "elapsed")
_STATE_UNIT = "state the unit in the heading or the cells, as in % or \u2030"
_MORTALITY: Columns = {
    "age": ("x", "alter", ("age_x", "attained_age", "exact_age", "\u00e2ge")),
    "qx": (("death_probability", "probability_of_death", "sterbewahrscheinlichkeit"),),
}
# The corner of each table in a download from the Society of Actuaries, which may hold several.
_SOA_CORNER = "Row\\Column"
_SOA_LINES = 400


def read_model_points(path: Path, layout: Layout = AS_FOUND) -> ModelPoints:
    """Endowment model points, one a row. Further columns, such as an identifier, are ignored."""
    table = read_table(path, _MODEL_POINTS, _ages_in_years(layout), optional={_OPTIONAL: ()})
    cells = table.named(_MODEL_POINTS | {_OPTIONAL: ()})
    # An ignored column that was meant as the optional one would silently count as zero.
    for heading in () if _OPTIONAL in cells else table.header.cells:
        key, wanted = heading_key(heading), heading_key(_OPTIONAL)
        if key == "bonus" or wanted in key or get_close_matches(key, [wanted], cutoff=0.8):
            raise table.error(
                table.header, f"unknown column {shown(heading)}: did you mean '{_OPTIONAL}'?"
            )
    if not any(cell.text for cell in cells.get(_OPTIONAL, ())):
        cells.pop(_OPTIONAL, None)
    table.require_unscaled()
    table.check_date(key="model_points_date")
    columns: dict[str, Any] = {}
    for name, column in cells.items():
        if name == "guaranteed_rate":
            columns[name] = table.rates(column, None, 0.08, _STATE_UNIT, tiny=0.0005)
        else:
            columns[name] = table.years(column) if name in _IN_YEARS else table.numbers(column)
    with table.blaming(cells):
        return ModelPoints(**columns)


def read_mortality(path: Path, column: str | int = "qx", layout: Layout = AS_FOUND) -> MortalityTable:
    """A table of ages, with the probabilities of death under the heading or at the position `column`."""
    chosen = {} if column == "qx" else {"qx": column}
    layout = replace(_ages_in_years(layout), columns={**chosen, **layout.columns})
    try:
        table = read_table(path, _MORTALITY, layout)
        positions = _age_and_rate(table)
    except NoHeaderError:
        if layout.columns or (ultimate := _soa_table(path, layout)) is None:
            raise
        table, positions = ultimate, (0, 1)
    table = replace(table, used=positions)
    table.require_unscaled()
    # Tables that stand side by side may end at different ages.
    given = zip(table.rows, table.column(positions[1]), strict=True)
    table = replace(table, rows=[row for row, cell in given if not is_missing(cell.text)] or table.rows)
    age_cells, cells = table.column(positions[0], "age"), table.column(positions[1], "qx")
    table.require_one_series([cell.text for cell in age_cells], "a table", "rows.mortality")
    ages = table.years([_exact_age(cell) for cell in age_cells])
    # At working ages, rates in percent or per mille are below 1 too, but far above any real mortality.
    plausible = np.select([ages < 1, ages <= 50, ages <= 70], [0.3, 0.03, 0.2], 1.0)
    if len(ages) > 1 and re.fullmatch(r"1([.,]0*)?", cells[ages.argmax()].text):
        plausible[ages.argmax()] = 1.0  # the age at which the table closes
    if _holds_central_rates(table, cells[0].heading):
        central = table.rates(cells, None, np.where(plausible < 1, plausible, 10.0), _STATE_UNIT)
        rates = np.minimum(central / (1 + np.abs(central) / 2), 1.0)
    else:
        rates = table.rates(cells, None, plausible, _STATE_UNIT)
    with table.blaming({"age": age_cells, "qx": cells}):
        return MortalityTable(ages, rates)


def _ages_in_years(layout: Layout) -> Layout:
    """One `time_unit` for the whole table is meant for terms, not for ages."""
    unit = layout.time_unit
    if unit is None or isinstance(unit, Mapping):
        return layout
    return replace(layout, time_unit={"term": unit, "elapsed": unit})


def _age_and_rate(table: Table) -> tuple[int, int]:
    found = table.positions(_MORTALITY)
    rate = table.only("qx", found["qx"])
    if (heading := table.header.at(rate)) and not table.header.at(rate + 1):
        merged = [n for n, labels in enumerate(table.labels) if n >= rate and heading in labels]
        if len(merged) > 1 and table.layout.columns.get("qx", "qx") == heading:
            table.warn(
                f"has several columns under {shown(heading)}, of which the first is read: choose one, "
                f'as in mortality_column = "{table.path_to(rate)}"'
            )
    # Of tables side by side, each has its ages on its left, if the first has.
    left = [n for n in found["age"] if n < rate]
    first_rate = next(
        n for n, labels in enumerate(table.labels) if labels[-1:] == table.labels[rate][-1:]
    )
    return (left[-1] if left and left[0] < first_rate else table.only("age", found["age"])), rate


def _soa_table(path: Path, layout: Layout) -> Table | None:
    """The table with a single column of rates. In a select and ultimate table, that is the ultimate."""

    def single(cells: list[str], _: list[str]) -> list[int]:
        return [0, 1] if cells == [_SOA_CORNER, "1"] else []

    table = read_grid(path, single, layout, depth=_SOA_LINES)
    if table is None:
        return None
    for row in (row for row in table.rows if row.at(0).startswith("Table #")):
        raise table.error(row, "a second table starts here: keep only the one that is meant")
    if any(row.at(0) == _SOA_CORNER for row in table.above):
        table.warn("also has select rates, but only its ultimate rates are used")
    return table


def _exact_age(cell: Cell) -> Cell:
    """The last age of a life table stands for all later ones, as in `110+`."""
    return cell._replace(text=cell.text[:-1].strip()) if cell.text.endswith("+") else cell


def _holds_central_rates(table: Table, heading: str) -> bool:
    """Whether the rates are deaths for each year lived, m, so that q is m / (1 + m / 2)."""
    titles = " ".join(text for row in table.above for text in row.cells)
    return heading_key(heading) == "mx" or bool(re.search(r"Death rates \((period|cohort) 1x", titles))
