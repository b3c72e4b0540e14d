"""The reader of dated series: index levels, or a curve for each day."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxesg.io.cells import STATE_UNIT, Unit, is_missing, is_number, is_placeholder, shown, split_unit
from jaxesg.io.headings import Columns
from jaxesg.io.layout import AS_FOUND, Layout
from jaxesg.io.outliers import Mask, screened_levels, screened_rates
from jaxesg.io.read_table import read_grid, read_table
from jaxesg.io.rows import without_metadata
from jaxesg.io.table import Cell, Table, first_repeat
from jaxesg.io.tenor_columns import (
    DATE_COLUMN,
    LARGEST_DECIMAL,
    MATURITY_HEADINGS,
    curve_in_each_row,
    date_cells,
    of_one_kind,
    require_every_rate,
    tenor_columns,
    unit_of_rates,
)
from jaxesg.numerics.checks import Floats

_LONG: Columns = {**DATE_COLUMN, "maturity": MATURITY_HEADINGS, "rate": ("yield", "value", "obs_value")}
_LONG_GAP_DAYS = 5 * 365
_NO_CELL = Cell("", 0, "")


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


@dataclass(frozen=True)
class _Grid:
    """A history still as text. `series` has for each label the cell of each date."""

    table: Table
    dates: NDArray[np.datetime64]
    series: list[list[Cell]]
    tenors: Sequence[Cell] = ()


def read_history(
    path: Path,
    names: Sequence[str | int] | None = None,
    unit: Unit | None = None,
    layout: Layout = AS_FOUND,
    *,
    start: str | None = None,
    end: str | None = None,
    maturities: Sequence[float] | None = None,
    par: bool | None = None,
) -> History:
    """The positive series with these headings or positions, or else every tenor's rates as decimals.

    Named series are read as they stand, unless the file or `unit` gives them a unit. Every date is
    returned. `start`, `end` and `maturities` say which cells are needed: any other that is bad is NaN.
    `par` chooses between par yields and zero rates in a file that has both.
    """
    grid = _curves(path, layout, par) if names is None else _named(path, names, layout)
    table, dates = grid.table, grid.dates
    within = (dates >= np.datetime64(start or "0001")) & (dates <= np.datetime64(end or "9999"))
    needed = np.tile(within, (len(grid.series), 1))
    if names is None:
        years, labels = table.years(grid.tenors), tuple(cell.text for cell in grid.tenors)
        if maturities is not None:
            needed &= np.isclose(years[:, None], maturities, rtol=0.01).any(axis=1, keepdims=True)
        cells = [cell for series in grid.series for cell in series]
        unit = unit or unit_of_rates(table, grid.tenors, cells)
        raw = _values(table, cells, needed.ravel(), unit, LARGEST_DECIMAL, 0.0005).reshape(needed.shape)
        values = list(map(partial(screened_rates, table), grid.series, raw, needed))
    else:
        years, labels = None, tuple(map(str, names))
        values = [
            screened_levels(table, cells, _values(table, cells, within, unit, np.inf), within)
            for cells in grid.series
        ]
    _check_dates(table, dates[(np.isfinite(values) & needed).any(axis=0)])
    return History(dates, labels, np.column_stack(values), years)


def _named(path: Path, names: Sequence[str | int], layout: Layout) -> _Grid:
    wanted: Columns = {str(name): () for name in names}
    layout = replace(layout, columns={**{str(name): name for name in names}, **layout.columns})
    table = without_metadata(read_table(path, wanted, layout, optional=DATE_COLUMN))
    return _by_date(table, list(table.named(wanted).values()))


def _curves(path: Path, layout: Layout, par: bool | None) -> _Grid:
    test = partial(tenor_columns, layout=layout)
    if (table := read_grid(path, test, layout, _LONG)) is None:
        # `grid` finds nothing here either, but makes the refusal name both layouts.
        return _long_curves(without_metadata(read_table(path, _LONG, layout, grid=test)), par)
    table, tenors = curve_in_each_row(table, par)
    require_every_rate(table)
    years = table.years(tenors)
    if twins := first_repeat(years):
        one, other = (table.headings[n] for n in twins)
        problem = f"{shown(one)} and {shown(other)} are the same maturity: name one of them in tenor_of"
        raise table.error(table.header, problem)
    order = [n for n in np.argsort(years).tolist() if years[n]]
    if not order:
        raise table.error(table.header, "there is no maturity above 0")
    grid = _by_date(table, [table.column(table.used[n]) for n in order])
    return replace(grid, tenors=[tenors[n] for n in order])


def _long_curves(table: Table, par: bool | None) -> _Grid:
    kept = of_one_kind(table, table.named(_LONG)["maturity"], par)
    table = replace(table, rows=[table.rows[n] for n in kept])
    cells = table.named(_LONG)
    dates, rows = np.unique(table.dates(cells["date"]), return_inverse=True)
    years, first, columns = np.unique(
        table.years(cells["maturity"]), return_index=True, return_inverse=True
    )
    _refuse_repeats(table, cells["date"], rows * len(years) + columns)
    if not years.any():
        raise table.error(table.header, "there is no maturity above 0")
    series = [[_NO_CELL] * len(dates) for _ in years]
    for row, column, cell in zip(rows, columns, cells["rate"], strict=True):
        series[column][row] = cell
    used = np.flatnonzero(years).tolist()
    return _Grid(table, dates, [series[n] for n in used], [cells["maturity"][first[n]] for n in used])


def _by_date(table: Table, series: list[list[Cell]]) -> _Grid:
    cells = date_cells(table)
    dates = table.dates(cells)
    _refuse_repeats(table, cells, dates)
    order = np.argsort(dates).tolist()
    return _Grid(table, dates[order], [[column[n] for n in order] for column in series])


def _refuse_repeats(table: Table, dates: Sequence[Cell], keys: np.ndarray) -> None:
    if twins := first_repeat(keys.tolist()):
        table.require_one_series(keys.tolist(), "a history")
        earlier, later = (dates[n] for n in twins)
        raise table.error(later, f"{later.text} is given twice, first on line {earlier.line}")


def _values(
    table: Table,
    cells: Sequence[Cell],
    needed: Mask,
    unit: Unit | None,
    plausible: float,
    tiny: float = 0.0,
) -> Floats:
    """The numbers, with NaN for each cell that is missing, or that is neither a number nor needed."""
    texts = {cell.text for cell in cells}
    blank = {text for text in texts if is_missing(text)}
    words = {text for text in texts - blank if not is_number(split_unit(text)[0])}
    nines = {text for text in texts if is_placeholder(text)}
    for cell in (cell for cell, used in zip(cells, needed, strict=True) if used and cell.text in words):
        remedy = f'if it stands for no value, set missing = ["{cell.text[:40]}"]'
        raise table.error(cell, f"{shown(cell.text)} is not a number; {remedy}")
    given = [n for n, cell in enumerate(cells) if cell.text not in blank and cell.text not in words]
    if not given:
        raise table.error(next(cell for cell in cells if cell.line), "the column has no values")
    # A placeholder says nothing about the unit.
    limits = np.array([np.inf if cells[n].text in nines else plausible for n in given])
    values = np.full(len(cells), np.nan)
    values[given] = table.rates([cells[n] for n in given], unit, limits, STATE_UNIT, tiny)
    return values


def _check_dates(table: Table, dates: NDArray[np.datetime64]) -> None:
    """Warn of dates in use that were not yet history on the valuation date, and of a gap of years."""
    today, gaps = table.layout.valuation_date, np.diff(dates).astype(int)
    if today and len(dates):
        # A month counts as its last day.
        month_ends = (dates.astype("datetime64[M]") != (dates + 1).astype("datetime64[M]")).all()
        limit = (np.datetime64(today, "M") + 1) - np.timedelta64(1, "D") if month_ends else today
        if late := (dates > np.datetime64(limit)).sum():
            table.warn(
                f"runs to {dates[-1]}, so the estimate uses {late:,} of its dates after the valuation "
                f"date: end it there with end = {today}"
            )
    if len(gaps) and gaps.max() > _LONG_GAP_DAYS:
        n = gaps.argmax()
        table.warn(
            f"has no values between {dates[n]} and {dates[n + 1]}: check its dates, or choose one "
            "side of the gap with start or end"
        )
