"""The reader of dated series: index levels, or a curve for each day."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxesg.io.cells import STATE_UNIT, Unit, is_period, split_period, split_unit
from jaxesg.io.dates import is_date
from jaxesg.io.layout import AS_FOUND, Layout
from jaxesg.io.read_table import read_grid, read_table
from jaxesg.io.table import Cell, Table, first_repeat, match_headings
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
    table = read_grid(path, tenor_columns, layout, _LONG)
    if table is None:
        # `grid` finds nothing here either, but makes the refusal name both layouts.
        return _long_curves(read_table(path, _LONG, layout, grid=tenor_columns), unit)
    headings, years = table.headings, table.years(tenor_headings(table))
    if twins := first_repeat(years):
        both = " and ".join(f"'{headings[n]}'" for n in twins)
        raise table.error(table.header, f"{both} are the same maturity")
    order = np.argsort(years)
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
    return [Cell(split_unit(text)[0], table.header.line, text) for text in table.headings]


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
    values = table.with_gaps(cells, lambda given: table.rates(given, unit, plausible, STATE_UNIT, tiny))
    if np.isnan(values).all():
        raise table.error(cells[0], "the column has no values")
    return values


def _by_date(table: Table, labels: tuple[str, ...], values: Floats, years: Floats | None) -> History:
    cells = date_cells(table)
    dates = table.dates(cells)
    _refuse_repeats(table, cells, dates)
    order = np.argsort(dates)
    return History(dates[order], labels, values[order], years)


def _refuse_repeats(table: Table, dates: Sequence[Cell], keys: np.ndarray) -> None:
    if twins := first_repeat(keys.tolist()):
        earlier, later = (dates[n] for n in twins)
        raise table.error(later, f"{later.text} is given twice, first on line {earlier.line}")
