"""The reader of the quotes that today's curve is built from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from jaxesg.io.cells import STATE_UNIT, Unit, is_missing, is_placeholder
from jaxesg.io.dates import is_date
from jaxesg.io.headings import Columns
from jaxesg.io.layout import AS_FOUND, Layout
from jaxesg.io.outliers import absurd_rates
from jaxesg.io.read_table import NoHeaderError, read_grid, read_table
from jaxesg.io.series_codes import parse_code
from jaxesg.io.table import Cell, Table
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

Curve = TypeVar("Curve")

# A column of one kind of rate must not pass for another.
_RATE_HEADINGS = {
    "swaps": ("swap_rate", "par_rate"),
    "par_yields": ("par_yield", "par_rate", "yield"),
    "zero_rates": ("zero_rate", "spot_rate", "yield"),
}


@dataclass(frozen=True)
class CurveQuotes:
    """One day's maturities and rates, with the cells that they came from and the file's own date."""

    maturities: Floats
    rates: Floats
    day: date | None
    table: Table
    terms: list[Cell]
    quotes: list[Cell]

    @property
    def published_as_continuous(self) -> bool:
        """Whether the series are ones that their publisher compounds continuously."""
        codes = [parse_code(cell.text) for cell in self.terms]
        return all(code and code.kind == "continuous" for code in codes)

    def up_to(self, years: float) -> "CurveQuotes":
        """Those of at most that maturity."""
        kept = np.flatnonzero(self.maturities <= years + 1e-6)
        terms, quotes = ([cells[n] for n in kept] for cells in (self.terms, self.quotes))
        return CurveQuotes(self.maturities[kept], self.rates[kept], self.day, self.table, terms, quotes)

    def fit(self, fit: Callable[[Floats, Floats], Curve]) -> Curve:
        """The curve that `fit` makes of them. An error about one of them names its cell."""
        with self.table.blaming({"maturities": self.terms, "rates": self.quotes}):
            return fit(self.maturities, self.rates)


def read_curve(
    path: Path,
    kind: str,
    fit: Callable[[Floats, Floats], Curve],
    unit: Unit | None = None,
    layout: Layout = AS_FOUND,
) -> Curve:
    """The curve that `fit` makes of a file's maturities and rates."""
    return read_quotes(path, kind, unit, layout).fit(fit)


def read_quotes(
    path: Path, kind: str, unit: Unit | None = None, layout: Layout = AS_FOUND
) -> CurveQuotes:
    """The quotes of `swaps`, `par_yields` or `zero_rates`.

    Of a file with the curves of several days, that of the valuation date is read. A maturity of 0, and
    one without a rate, is left out.
    """
    columns: Columns = {
        "maturity": MATURITY_HEADINGS,
        "rate": (*_RATE_HEADINGS[kind], ("obs_value", "value")),
    }
    par = kind != "zero_rates"
    day: date | None
    try:
        table = read_table(path, columns, layout, optional=DATE_COLUMN)
    except NoHeaderError:
        test = partial(tenor_columns, layout=layout)
        if (by_day := read_grid(path, test, layout, {**DATE_COLUMN, **columns})) is None:
            raise
        table, terms = curve_in_each_row(by_day, par)
        quotes, day = _row_of_the_day(table)
    else:
        table, day = _rows_of_the_day(table, columns, par)
        terms, quotes = table.named(columns).values()

    given = [n for n, cell in enumerate(quotes) if not is_missing(cell.text)]
    times = table.times([terms[n] for n in given])
    if not times.any():
        raise table.error(quotes[0], "there are no rates" + (f" on {day}" if day else ""))
    # The end of the quotes is the last liquid point, which must not move unnoticed.
    if is_missing(quotes[-1].text) and quotes[-1].line > quotes[0].line and terms[-1].text:
        table.warn(
            f"has no rate for the maturity {terms[-1].text} on line {terms[-1].line}, its last: "
            "fill in the rate, or delete the line"
        )
    used = [n for n, years in zip(given, times, strict=True) if years]
    maturities, terms, quotes = times[times != 0], [terms[n] for n in used], [quotes[n] for n in used]
    limits = np.array([np.inf if is_placeholder(cell.text) else LARGEST_DECIMAL for cell in quotes])
    rates = table.rates(
        quotes, unit or unit_of_rates(table, terms, quotes), limits, STATE_UNIT, tiny=0.0005
    )
    absurd_rates(table, quotes, rates)
    return CurveQuotes(maturities, rates, day, table, terms, quotes)


def _row_of_the_day(table: Table) -> tuple[list[Cell], date]:
    """The rates of one day, where each day has a row."""
    dates = date_cells(table)
    row, *others = table.of_valuation_date(dates, "curve")
    for other in others:
        table.require_one_series([cell.text for cell in dates], "a curve")
        raise table.error(dates[other], f"{dates[other].text} is given twice")
    of_the_day = replace(table, rows=[table.rows[row]])
    require_every_rate(of_the_day)
    return [of_the_day.column(n)[0] for n in table.used], table.dates(dates)[row].item()


def _rows_of_the_day(table: Table, columns: Columns, par: bool) -> tuple[Table, date | None]:
    """The rows of one curve, where each maturity has a row."""
    kept = of_one_kind(table, table.named(columns)["maturity"], par)
    table = replace(table, rows=[table.rows[n] for n in kept])
    terms = [cell.text for cell in table.named(columns)["maturity"]]
    dated = table.positions(DATE_COLUMN)["date"]
    # Unless maturities repeat, a column of dates may well be something else, such as payment days.
    if dated and len(set(terms)) < len(terms):
        dates = table.column(table.only("date", dated))
        rows = table.of_valuation_date(dates, "curve")
        day = table.dates(dates)[rows[0]].item()
        table, terms = replace(table, rows=[table.rows[n] for n in rows]), [terms[n] for n in rows]
    else:
        dates = table.column(dated[0]) if dated and len(terms) > 1 else []
        day = table.check_date([cell for cell in dates if is_date(cell.text, months=True)])
    table.require_one_series(terms, "a curve")
    return table, day
