"""What a user can say about a table that the file itself leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

from jaxesg.io.cells import DecimalMark
from jaxesg.io.dates import DateOrder


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How to read a table. The names are keys of the run file.

    Attributes:
        decimal: the decimal mark. None takes it from the first number that has only one reading.
        sheet: of a workbook. None takes the one visible sheet that has the table.
        columns: for any of a reader's columns, the heading that it has in this file.
        date_order: of dates such as 01/02/2024. None takes it from the first that has only one reading.
        valuation_date: the day from which dates are counted as times.
    """

    decimal: DecimalMark | None = None
    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    date_order: DateOrder | None = None
    valuation_date: date | None = None


# Leaves everything to the file.
AS_FOUND = Layout()
