"""The reader of the quotes that today's curve is built from."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from jaxesg.errors import FileError
from jaxesg.io.cells import STATE_UNIT, Unit, is_missing
from jaxesg.io.history import DATE_COLUMN, date_cells, tenor_columns, tenor_headings
from jaxesg.io.layout import AS_FOUND, Layout
from jaxesg.io.read_table import NoHeaderError, read_grid, read_table
from jaxesg.io.table import Cell, Table
from jaxesg.numerics.checks import Floats, concrete

Curve = TypeVar("Curve")

# A column of one kind of rate must not pass for another.
_RATE_HEADINGS = {
    "swaps": ("swap_rate", "par_rate"),
    "par_yields": ("par_yield", "par_rate", "yield"),
    "zero_rates": ("zero_rate", "spot_rate", "yield"),
}


def read_curve(
    path: Path,
    kind: str,
    fit: Callable[[Floats, Floats], Curve],
    unit: Unit | None = None,
    layout: Layout = AS_FOUND,
) -> Curve:
    """The curve that `fit` makes of maturities and rates: `swaps`, `par_yields` or `zero_rates`.

    Of a file with the curves of several days, that of the valuation date is read.
    """
    columns = {"maturity": ("tenor", "term"), "rate": _RATE_HEADINGS[kind]}
    try:
        table = read_table(path, columns, layout, optional=DATE_COLUMN)
    except NoHeaderError:
        if (by_day := read_grid(path, tenor_columns, layout, DATE_COLUMN | columns)) is None:
            raise
        table = by_day
        terms, quotes = _from_row(table)
    else:
        terms, quotes = table.named(columns).values()
        # Unless maturities repeat, a column of dates may well be something else, such as payment days.
        if len({cell.text for cell in terms}) < len(terms) and (dated := table.named(DATE_COLUMN)):
            rows = _of_valuation_date(table, dated["date"])
            terms, quotes = [terms[n] for n in rows], [quotes[n] for n in rows]
    maturities = table.times(terms)
    rates = table.rates(quotes, unit, 0.15, STATE_UNIT, tiny=0.0005)
    with table.blaming({"maturities": terms, "rates": quotes}):
        return fit(maturities, concrete("rates", rates, low=-0.5, high=1.0))


def _from_row(table: Table) -> tuple[list[Cell], list[Cell]]:
    """The tenors and the rates of one day, where each day has a row."""
    dates = date_cells(table)
    row, *others = _of_valuation_date(table, dates)
    for other in others:
        raise table.error(dates[other], f"{dates[other].text} is given twice")
    pairs = zip(tenor_headings(table), (table.column(n)[row] for n in table.used), strict=True)
    quoted = [pair for pair in pairs if not is_missing(pair[1].text)]
    if not quoted:
        raise table.error(dates[row], f"there are no rates on {dates[row].text}")
    return [pair[0] for pair in quoted], [pair[1] for pair in quoted]


def _of_valuation_date(table: Table, cells: list[Cell]) -> list[int]:
    dates, today = table.dates(cells), table.layout.valuation_date
    if today is None:
        if (dates != dates[0]).any():
            raise FileError(
                table.place,
                f"has curves from {dates.min()} to {dates.max()}: "
                "set valuation_date at the top of the run file",
            )
        return list(range(len(dates)))
    gaps = np.abs(dates - np.datetime64(today)).astype(int)
    if gaps.min():
        raise FileError(
            table.place,
            f"has no curve for the valuation_date {today}; the nearest is {dates[gaps.argmin()]}",
        )
    return [int(n) for n in np.flatnonzero(gaps == 0)]
