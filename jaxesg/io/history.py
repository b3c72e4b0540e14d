"""The reader of dated series: index levels, or a curve for each day."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxesg.io.cells import STATE_UNIT, Unit, is_missing, is_period, split_period, split_unit
from jaxesg.io.dates import is_date
from jaxesg.io.layout import AS_FOUND, Layout
from jaxesg.io.read_table import NoHeaderError, read_table
from jaxesg.io.table import Cell, Table, match_headings
from jaxesg.numerics.checks import Floats

DATE_COLUMN = {"date": ("time_period", "observation_date", "datum", "day")}
_LONG = DATE_COLUMN | {"maturity": ("tenor", "term"), "rate": ("yield", "value", "obs_value")}


@dataclass(frozen=True)
class History:
    """Series by date.

    Attributes:
        dates: ascending, without repeats.
        values: a row for each date and a column for each label. A missing value is NaN.
        maturities: of a curve's columns, in years and ascending; None for named series.
    """

    dates: NDArray[np.datetime64]
    labels: tuple[str, ...]
    values: Floats
    maturities: Floats | None = None


def read_history(
    path: Path, names: Sequence[str] | None = None, unit: Unit | None = None, layout: Layout = AS_FOUND
) -> History:
    """The columns with these names, or else the rates of every tenor as decimals.

    Named columns are read as they stand, unless the file or `unit` gives them a unit.
    """
    if names is None:
        return _curves(path, unit, layout)
    wanted: dict[str, tuple[str, ...]] = dict.fromkeys(names, ())
    table = read_table(path, wanted, layout, optional=DATE_COLUMN)
    columns = table.named(wanted)
    values = [_values(table, columns[name], unit, np.inf) for name in names]
    return _by_date(table, tuple(names), np.column_stack(values), None)


def _curves(path: Path, unit: Unit | None, layout: Layout) -> History:
    try:
        table = read_table(path, _LONG, layout, grid=tenor_columns, only_grid=True)
    except NoHeaderError:
        # `grid` finds nothing here either, but makes the refusal name both layouts.
        return _long_curves(read_table(path, _LONG, layout, grid=tenor_columns), unit)
    headings = [table.header.cells[n] for n in table.used]
    years = table.years(tenor_headings(table))
    order = np.argsort(years, kind="stable")
    for n in np.flatnonzero(np.diff(years[order]) == 0):
        twins = f"'{headings[order[n]]}' and '{headings[order[n + 1]]}'"
        raise table.error(table.header, f"{twins} are the same maturity")
    cells = [cell for n in order for cell in table.column(table.used[n])]
    values = _values(table, cells, unit, 0.15, tiny=0.0005).reshape(len(order), -1).T
    return _by_date(table, tuple(headings[n] for n in order), values, years[order])


def _long_curves(table: Table, unit: Unit | None) -> History:
    cells = table.named(_LONG)
    dates, rows = np.unique(table.dates(cells["date"]), return_inverse=True)
    years, first, columns = np.unique(
        table.years(cells["maturity"]), return_index=True, return_inverse=True
    )
    _refuse_repeats(table, cells["date"], rows * len(years) + columns)
    values = np.full((len(dates), len(years)), np.nan)
    values[rows, columns] = _values(table, cells["rate"], unit, 0.15, tiny=0.0005)
    return History(dates, tuple(cells["maturity"][n].text for n in first), values, years)


def tenor_columns(header: list[str], below: list[str]) -> list[int]:
    """The positions of the tenors, if this is the header of a table with a curve in each row."""
    dated = match_headings(header, DATE_COLUMN)["date"]
    if dated or (any(map(is_date, below)) and not any(map(is_date, header))):
        tenors = [n for n, text in enumerate(header) if is_period(text)]
        labelled = any(split_period(header[n])[0] != header[n] for n in tenors)
        # Without a date heading, a title such as `Year,2024` must not pass for the header.
        if labelled or len(tenors) > (0 if dated else 1):
            # A heading that starts with a digit is meant as a tenor, so a mistyped one is refused.
            return [n for n, text in enumerate(header) if n in tenors or text[:1].isdigit()]
    return []


def tenor_headings(table: Table) -> list[Cell]:
    """The tenors that `tenor_columns` found, once each is known to have a cell in every row."""
    table.require_full_rows("leave an empty cell for each missing rate")
    headings = (table.header.cells[n] for n in table.used)
    return [Cell(split_unit(text)[0], table.header.line, text) for text in headings]


def date_cells(table: Table) -> list[Cell]:
    """The column of dates: by its heading, or else the first."""
    if dated := table.named(DATE_COLUMN):
        return dated["date"]
    if "date" in table.layout.columns:
        raise table.error(table.header, f"there is no column '{table.layout.columns['date']}'")
    # Under a header of several rows, the dates often have no heading in the last.
    return table.column(0)


def _values(
    table: Table, cells: Sequence[Cell], unit: Unit | None, plausible: float, tiny: float = 0.0
) -> Floats:
    given = [n for n, cell in enumerate(cells) if not is_missing(cell.text)]
    if not given:
        raise table.error(cells[0], "the column has no values")
    values = np.full(len(cells), np.nan)
    values[given] = table.rates([cells[n] for n in given], unit, plausible, STATE_UNIT, tiny)
    return values


def _by_date(table: Table, labels: tuple[str, ...], values: Floats, years: Floats | None) -> History:
    cells = date_cells(table)
    dates = table.dates(cells)
    _refuse_repeats(table, cells, dates)
    order = np.argsort(dates)
    return History(dates[order], labels, values[order], years)


def _refuse_repeats(table: Table, dates: Sequence[Cell], keys: np.ndarray) -> None:
    order = np.argsort(keys, kind="stable")
    for n in np.flatnonzero(keys[order][1:] == keys[order][:-1]):
        earlier, later = dates[order[n]], dates[order[n + 1]]
        raise table.error(later, f"{later.text} is given twice, first on line {earlier.line}")
