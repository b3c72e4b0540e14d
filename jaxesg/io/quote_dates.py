"""The day on which options or swaptions were quoted. Their times to expiry count from it."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxesg.errors import JaxesgWarning
from jaxesg.io.cells import is_missing
from jaxesg.io.dates import is_date
from jaxesg.io.headings import Columns
from jaxesg.io.layout import Layout
from jaxesg.io.table import GRACE_DAYS, Cell, Table, first_repeat

QUOTE_DATE: Columns = {
    "date": ("quote_date", "quote_datetime", "data_date", "as_of", "as_of_date", "valuation_date")
}
OTHER_DAY = "quoted on another day"
# Quotes of the last month may stand in for today's, if the user says so.
_OLDEST_DAYS = 31


def read_for(path: Path, layout: Layout, quote_date: date | None) -> Layout:
    """The layout for quotes of a stated day."""
    if quote_date is None:
        return layout
    if (today := layout.valuation_date) and (days := abs(quote_date - today).days) > _OLDEST_DAYS:
        warnings.warn(
            f"The quotes in {path.name} are of {quote_date}, which is {days:,} days from the valuation "
            f"date of {today}, so they show another market: use quotes of that day.",
            JaxesgWarning,
            stacklevel=2,
        )
    return replace(layout, valuation_date=quote_date)


def of_quote_date(
    table: Table, dates: Sequence[Cell], quotes: Sequence[Hashable]
) -> tuple[Table, NDArray[np.bool_]]:
    """The table with times that count from its own day, and which quotes are of that day.

    Args:
        dates: each quote's cell in a column of dates, if there is one.
        quotes: what each is a quote of. Several dates are a history only if these repeat.
    """
    today, kept = table.layout.valuation_date, np.ones(len(quotes), bool)
    rows = [n for n, cell in enumerate(dates) if not is_missing(cell.text)]
    cells = [dates[n] for n in rows]
    texts = {cell.text for cell in cells}
    if not all(map(is_date, texts)):
        cells = []
    elif len(texts) > 1:
        days = table.dates(cells)
        if (days == days[0]).all():  # only their times of day differ
            cells = cells[:1]
        elif first_repeat(quotes):
            kept[rows] = False
            kept[np.array(rows)[table.of_valuation_date(cells)]] = True
            return table, kept
        else:
            cells = []
    day = table.check_date(cells)
    # A date in the file's name may as well be an expiry.
    if day and (cells or day in table.stated_days()) and abs(day - (today or day)).days <= GRACE_DAYS:
        table = replace(table, layout=replace(table.layout, valuation_date=day))
    return table, kept
