"""The reader of a portfolio of bonds."""

from calendar import monthrange
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from jaxesg.insurance.bonds import LONGEST_BOND, BondPortfolio
from jaxesg.io.cells import STATE_UNIT, Unit, shown
from jaxesg.io.dates import is_date
from jaxesg.io.headings import Columns
from jaxesg.io.layout import AS_FOUND, Layout
from jaxesg.io.optional_columns import check_near_misses, is_blank, read_columns, with_default
from jaxesg.io.table import Cell, Table
from jaxesg.numerics.checks import Floats

_REQUIRED: Columns = {
    "nominal": ("nominal_value", "face_value", "par_value"),
    "coupon": ("coupon_rate",),
    "maturity": ("maturity_date", "redemption_date"),
    "book_value": (),
}
# Each optional column, with words that suggest it in a heading that is not read.
_OPTIONAL = {"class": ("rating",), "market_value": ("market", "fair_value", "price")}


def read_bonds(
    path: Path,
    classes: Collection[str] = (),
    unit: Unit | None = None,
    layout: Layout = AS_FOUND,
    *,
    dated: date | None = None,
) -> BondPortfolio:
    """Bonds, one a row. Further columns, such as an ISIN, are ignored.

    Args:
        classes: the rating classes that a bond may name.
        unit: that of the coupons, where the file states none.
        dated: the day of the list, if it is not the valuation date.
    """
    table, cells = read_columns(path, _REQUIRED, list(_OPTIONAL), layout)
    check_near_misses(
        table,
        {name: words for name, words in _OPTIONAL.items() if name not in {*cells, *layout.columns}},
    )
    table.require_unscaled()
    as_listed = replace(table.layout, valuation_date=dated or layout.valuation_date)
    replace(table, layout=as_listed).check_date(key="bonds_date")
    nominal = table.numbers(cells["nominal"])
    coupon = table.rates(cells["coupon"], unit, 0.15, STATE_UNIT, tiny=0.0005)
    maturity = _maturities(table, cells["maturity"])
    values = {"book_value": table.numbers(cells["book_value"])}
    if "market_value" in cells:
        values["market_value"] = with_default(table, cells["market_value"], table.numbers, np.nan)
    rating = _ratings(table, cells["class"], classes) if "class" in cells else ""
    with table.blaming(cells):
        return BondPortfolio(nominal=nominal, coupon=coupon, maturity=maturity, rating=rating, **values)


def _maturities(table: Table, cells: Sequence[Cell]) -> Floats:
    years = table.times(cells)
    dates = {text for text in {cell.text for cell in cells} if is_date(text)}
    dated = [n for n, cell in enumerate(cells) if cell.text in dates]
    if (today := table.layout.valuation_date) and dated:
        days = table.dates([cells[n] for n in dated], earliest=today.year - 10)
        years[dated] = [_years_between(today, day) for day in days.tolist()]
    for n in np.flatnonzero((years <= 0) | (years > LONGEST_BOND)).tolist():
        text = cells[n].text
        if years[n] <= 0:
            limit = f"the valuation date, {today}" if text in dates else "today"
            problem = f"the bond has matured, since {text} is not after {limit}: delete its row"
        elif text.isdigit() and len(text) == 4:
            problem = f"{text} looks like a calendar year: write the date, as in {text}-12-31"
        else:
            problem = f"{text} is over the limit of {LONGEST_BOND} years from today"
        raise table.error(cells[n], problem)
    return years


def _years_between(start: date, end: date) -> float:
    """Whole years to the last anniversary of `start`, and then a share of the year that follows.

    Days over 365 would move a bond that is due at a year's end into the next, by the leap days.
    """

    def anniversary(year: int) -> date:
        return date(year, start.month, min(start.day, monthrange(year, start.month)[1]))

    year = end.year - (anniversary(end.year) > end) if end > start else start.year
    year = min(year, date.max.year - 1)  # databases give a perpetual bond the year 9999
    last, following = anniversary(year), anniversary(year + 1)
    return year - start.year + (end - last) / (following - last)


def _ratings(table: Table, cells: Sequence[Cell], classes: Collection[str]) -> list[str]:
    """Each bond's class as the run spells it, or "" for one that is free of default."""

    def rating(cell: Cell) -> str:
        if cell.text in classes:
            return cell.text
        alike = [name for name in classes if name.casefold() == cell.text.casefold()]
        if len(alike) == 1:
            return alike[0]
        if is_blank(table, cell):
            return ""
        choices = f"choose from {', '.join(classes)}" if classes else "add it"
        raise table.error(
            cell,
            f"{shown(cell.text)} is not in [credit.classes]: {choices}, "
            "or leave the cell empty for a bond that is free of default",
        )

    return [rating(cell) for cell in cells]
