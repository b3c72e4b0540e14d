"""Readers of model points and mortality tables."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from jaxesg.errors import FileError, suggestion
from jaxesg.insurance.contracts import PRODUCTS, ModelPoints
from jaxesg.insurance.mortality import MortalityTable
from jaxesg.io.cells import heading_key, is_missing, shown
from jaxesg.io.headings import Columns
from jaxesg.io.layout import AS_FOUND, Layout
from jaxesg.io.optional_columns import (
    check_near_misses,
    is_blank,
    read_columns,
    unread_headings,
    warn_unread,
    with_default,
)
from jaxesg.io.point_labels import LATER_COLUMNS, label_columns, names_other_products, product_named
from jaxesg.io.read_table import NoHeaderError, read_grid, read_table
from jaxesg.io.table import Cell, SeveralColumnsError, Table
from jaxesg.numerics.checks import Floats

_REQUIRED: Columns = dict.fromkeys(
    ("entry_age", "term", "elapsed", "count", "sum_assured", "guaranteed_rate"), ()
)
_BONUS = "bonus_reserve"
_OPTIONAL = (_BONUS, *LATER_COLUMNS)
# What an empty cell means. `ModelPoints` works out the default of a NaN from the rest of its row.
_DEFAULTS = {_BONUS: 0.0, "premium": np.nan, "premium_term": np.nan, "fund_value": 0.0, "fee": 0.0}
_TERMS = ("term", "elapsed", "premium_term")
# The largest that a rate can be without a unit.
_PLAUSIBLE = {"guaranteed_rate": 0.08, "fee": 0.05}
_STATE_UNIT = "state the unit in the heading or the cells, as in % or \u2030"
_MORTALITY: Columns = {
    "age": ("x", "alter", ("age_x", "attained_age", "exact_age", "\u00e2ge")),
    "qx": (("death_probability", "probability_of_death", "sterbewahrscheinlichkeit"),),
}
# The corner of each table in a download from the Society of Actuaries, which may hold several.
_SOA_CORNER = "Row\\Column"
_SOA_LINES = 400


@dataclass(frozen=True)
class MortalityFile:
    """A file with a table under each heading. The name "" stands for the one under `default`."""

    path: Path
    default: str | int = "qx"
    layout: Layout = AS_FOUND

    def read(self, name: str) -> MortalityTable:
        """The table of that name. `NoHeaderError` says that there is none."""
        if not name:
            return read_mortality(self.path, self.default, self.layout)
        return read_mortality(self.path, name, self._for_any_heading)

    def has(self, name: str) -> bool:
        """Whether there is one table of that name, and it can be read."""
        try:
            self.read(name)
        except FileError:
            return False
        return True

    def headings(self) -> list[str]:
        """The headings beside that of the ages."""
        table = read_table(self.path, {"age": _MORTALITY["age"]}, self._for_any_heading)
        return list(dict.fromkeys(unread_headings(table).values()))

    @property
    def _for_any_heading(self) -> Layout:
        """`columns.qx` chooses only the default table."""
        columns = {key: heading for key, heading in self.layout.columns.items() if key != "qx"}
        return replace(self.layout, columns=columns)


@dataclass(frozen=True)
class ModelPointFile:
    """Model points with the cells that they came from, so that a later refusal can name the line.

    Attributes:
        products: each point's product.
        table_names: each point's mortality heading, or "" for the default.
    """

    points: ModelPoints
    products: list[str]
    table_names: list[str]
    table: Table
    cells: Mapping[str, Sequence[Cell]]

    def error(self, position: int, problem: str, column: str = "") -> FileError:
        """An error about one point, or about its cell in a column."""
        place = self.cells[column][position] if column in self.cells else self.table.rows[position]
        return self.table.error(place, problem)

    def tables_in(self, file: MortalityFile, products: Iterable[str]) -> dict[str, MortalityTable]:
        """The tables that the points of some products name."""
        tables, wanted = {}, set(products)
        for position, (product, name) in enumerate(zip(self.products, self.table_names, strict=True)):
            if product not in wanted or name in tables:
                continue
            try:
                tables[name] = file.read(name)
            except SeveralColumnsError as error:
                if not name or error.name != "qx":
                    raise
                problem = f"{shown(name)} stands over {len(error.paths)} columns of {file.path}"
                advice = f"write the path to one, such as {error.paths[0]!r}"
                raise self.error(position, f"{problem}: {advice}", "mortality") from None
            except NoHeaderError as error:
                if not any(self.table_names):
                    place, problem = error.args
                    advice = "or give each model point its table's heading, in a column 'mortality'"
                    raise FileError(
                        place, f"{problem}, {advice}" if "columns.qx" in problem else problem
                    ) from None
                advice = suggestion(name, file.headings())
                problem = f"{shown(name)} is not a heading of {file.path}"
                if not name:
                    problem = f"the cell is empty, and {file.path} has no column {file.default!r}"
                raise self.error(position, f"{problem}: {advice}", "mortality") from None
        return tables


def read_model_points(path: Path, layout: Layout = AS_FOUND) -> ModelPoints:
    """Model points, one a row. Further columns, such as an identifier, are ignored."""
    return read_model_point_file(path, layout).points


def read_model_point_file(
    path: Path, layout: Layout = AS_FOUND, *, older_run: MortalityFile | None = None
) -> ModelPointFile:
    """The same with their lines.

    Args:
        older_run: the mortality file of a run that has only the keys of release 0.1.0. If the points
            are all endowments too, columns that came later may be mere labels.
    """
    layout = _ages_in_years(layout)
    table, cells = read_columns(path, _REQUIRED, _OPTIONAL, layout)
    codes = {cell.text for cell in cells.get("product", ())}
    older = None if names_other_products(codes) else older_run
    # That release read only the default table, so a run without one is not of that time.
    if older and cells.keys() & LATER_COLUMNS.keys() and older.has(""):
        labels = dict.fromkeys(label_columns(table, cells, older.has), "")
        layout = replace(layout, columns={**layout.columns, **labels})
        table, cells = read_columns(path, _REQUIRED, _OPTIONAL, layout) if labels else (table, cells)
    absent = [name for name in _OPTIONAL if name not in {*cells, *layout.columns}]
    _check_unread_columns(table, absent, refuse=older is None)
    table.require_unscaled()
    table.check_date(key="model_points_date")

    products, names = ["endowment"] * len(table.rows), [""] * len(table.rows)
    if "product" in cells:
        products = [_product(table, cell, may_be_code=bool(older_run)) for cell in cells["product"]]
    if "mortality" in cells:
        names = ["" if is_blank(table, cell) else str(cell.text) for cell in cells["mortality"]]
    numbers = {
        name: _numbers(table, name, cells[name]) for name in (*_REQUIRED, *_DEFAULTS) if name in cells
    }
    # A row can also be wrong for want of a column, as a unit-linked policy is without a fund.
    lacking = {"fund_value": [Cell("", row.line, "fund_value") for row in table.rows]}
    with table.blaming(lacking | cells):
        points = ModelPoints(product=products, mortality=names, **numbers)
    return ModelPointFile(points, products, names, table, cells)


def _check_unread_columns(table: Table, absent: Sequence[str], refuse: bool) -> None:
    """An ignored column that was meant as an optional one would silently take the default."""
    unread = unread_headings(table)
    for heading in unread.values() if _BONUS in absent else ():
        key, wanted = heading_key(heading), heading_key(_BONUS)
        if key == "bonus" or wanted in key or get_close_matches(key, [wanted], cutoff=0.8):
            raise table.error(table.header, f"unknown column {shown(heading)}: did you mean '{_BONUS}'?")
    later = {name: LATER_COLUMNS[name] for name in absent if name != _BONUS}
    for position, heading in unread.items() if "product" in later else ():
        if {product_named(row.at(position)) for row in table.rows} - {None, "endowment"}:
            problem = f'the column {shown(heading)} names products: set columns.product = "{heading}"'
            if refuse:
                raise table.error(
                    table.header, f'{problem}, or columns.product = "" for endowments alone'
                )
            warn_unread(table, heading, "product")
            del later["product"]
            break
    check_near_misses(table, later, refuse=refuse)


def _product(table: Table, cell: Cell, may_be_code: bool) -> str:
    if is_blank(table, cell):
        return "endowment"
    if product := product_named(cell.text):
        return product
    remedy = ' (columns.product = "" makes every row an endowment)' if may_be_code else ""
    raise table.error(
        cell, f"{shown(cell.text)} is not a product: {suggestion(cell.text, PRODUCTS)}{remedy}"
    )


def _numbers(table: Table, name: str, cells: Sequence[Cell]) -> Floats:
    def convert(given: Sequence[Cell]) -> Floats:
        if name in _PLAUSIBLE:
            return table.rates(given, None, _PLAUSIBLE[name], _STATE_UNIT, tiny=0.0005)
        return table.years(given) if name in ("entry_age", *_TERMS) else table.numbers(given)

    return with_default(table, cells, convert, _DEFAULTS[name]) if name in _DEFAULTS else convert(cells)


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
    return replace(layout, time_unit=dict.fromkeys(_TERMS, unit))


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
