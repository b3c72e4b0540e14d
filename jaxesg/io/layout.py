"""What a user can say about a table that the file itself leaves open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

from jaxesg.io.cells import DecimalMark, TimeUnit
from jaxesg.io.dates import DateOrder


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How to read a table. The names are keys of the run file.

    Attributes:
        decimal: the decimal mark. None takes it from the first number that has only one reading.
        sheet: of a workbook. None takes the one visible sheet that has the table.
        columns: for any of a reader's columns, the heading that it has in this file, or its position
            from 1. `Men / Smokers` is a path through a header of several rows.
        rows: only the rows that have these values under these headings are read.
        date_order: of dates such as 01/02/2024. None takes it from the first that has only one reading.
        time_unit: of times that are bare numbers: one for all, or by the reader's name for the column.
        tenor_of: the years that a heading or a cell stands for.
        missing: further texts or numbers that mean no value.
        check_outliers: whether a spike in a history draws a warning or a refusal.
        valuation_date: the day from which dates are counted as times.
    """

    decimal: DecimalMark | None = None
    sheet: str | None = None
    columns: Mapping[str, str | int] = field(default_factory=dict)
    rows: Mapping[str, str] = field(default_factory=dict)
    date_order: DateOrder | None = None
    time_unit: TimeUnit | Mapping[str, TimeUnit] | None = None
    tenor_of: Mapping[str, float] = field(default_factory=dict)
    missing: Sequence[str] = ()
    check_outliers: bool = True
    valuation_date: date | None = None

    def years_of(self, text: str) -> float | None:
        """The years that `tenor_of` gives to a heading or a cell, in any letter case."""
        return next((years for key, years in self.tenor_of.items() if key.lower() == text.lower()), None)


# Leaves everything to the file.
AS_FOUND = Layout()
