"""A table's cells as numbers, rates and dates. Every error names the file, the line and the column."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxesg.errors import FileError, ParameterError
from jaxesg.io.cells import (
    DIVISORS,
    DecimalMark,
    StoredNumber,
    Unit,
    heading_key,
    is_missing,
    parse_number,
    shown,
    split_heading_period,
    split_period,
    split_unit,
)
from jaxesg.io.dates import DateOrder, is_date, parse_date
from jaxesg.io.layout import AS_FOUND, Layout
from jaxesg.numerics.checks import Floats

_SPREADSHEET_ERROR = re.compile(r"#(N/A\b.*|NV|[A-Z][A-Z/0]+[!?]|#{3,})")
_SET_MARK = 'set decimal = "." or decimal = "," in the file\'s section'
_SET_ORDER = 'set date_order = "day-first" or "month-first" in the file\'s section'

# A column's name, and the other headings that mean the same.
Columns = Mapping[str, Sequence[str]]


class Cell(NamedTuple):
    """A cell's text and where it stands."""

    text: str
    line: int
    heading: str


class Row(NamedTuple):
    """The cells of one line without any empty ones at its end, and how many there were with them."""

    line: int
    cells: list[str]
    width: int

    @property
    def is_comment(self) -> bool:
        """Whether the line starts with a # that is not a spreadsheet's error value."""
        return self.cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(self.cells[0])


@dataclass(frozen=True)
class Table:
    """A header and the rows under it, still as text. `used` holds the positions that are read."""

    place: str
    header: Row
    rows: list[Row]
    used: Sequence[int]
    delimiter: str
    layout: Layout

    def error(self, place: Cell | Row, problem: str) -> FileError:
        """An error about one cell or line."""
        column = f", column {shown(place.heading)}" if isinstance(place, Cell) and place.heading else ""
        return FileError(f"{self.place}, line {place.line}{column}", problem)

    @property
    def headings(self) -> list[str]:
        """The headings of the columns that are read."""
        return [self.header.cells[n] for n in self.used]

    def column(self, position: int) -> list[Cell]:
        """The cells under the heading at a position."""
        heading = self.header.cells[position]
        return [
            Cell(cells[position] if position < len(cells) else "", line, heading)
            for line, cells, _ in self.rows
        ]

    def require_full_rows(self, remedy: str) -> None:
        """Refuse a short row, whose cells may have slipped under the wrong headings."""
        headings = len(self.header.cells)
        for row in self.rows:
            if row.width < headings:
                raise self.error(row, f"{row.width} cells under {headings} headings; {remedy}")

    def named(self, columns: Columns) -> dict[str, list[Cell]]:
        """The cells of each of these columns that the table has."""
        found = {}
        for name, positions in match_headings(self.header.cells, columns, self.layout).items():
            if len(positions) > 1:
                twins = " and ".join(f"'{self.header.cells[n]}'" for n in positions)
                raise self.error(self.header, f"{twins} both mean {name}")
            if positions:
                found[name] = self.column(positions[0])
        return found

    def with_gaps(self, cells: Sequence[Cell], convert: Callable[[list[Cell]], Floats]) -> Floats:
        """The converted cells, with NaN for each that is missing."""
        given = [n for n, cell in enumerate(cells) if not is_missing(cell.text)]
        values = np.full(len(cells), np.nan)
        if given:
            values[given] = convert([cells[n] for n in given])
        return values

    def numbers(self, cells: Sequence[Cell]) -> Floats:
        """Plain numbers, under a heading with no unit."""
        heading = cells[0].heading
        if split_unit(heading)[1] or split_heading_period(heading)[0] != heading:
            raise self.error(self.header, f"{shown(heading)} must hold plain numbers, without a unit")
        return _each(cells, lambda cell: self._number(cell, cell.text))

    def years(self, cells: Sequence[Cell]) -> Floats:
        """Lengths of time: tenors such as 6M and 10Y, or numbers of years or of the heading's period."""

        def length(cell: Cell) -> float:
            text, periods = split_period(cell.text)
            if text == cell.text:
                periods = split_heading_period(cell.heading)[1]
            return self._number(cell, text) / periods

        return _each(cells, length)

    def dates(self, cells: Sequence[Cell]) -> NDArray[np.datetime64]:
        """Calendar days."""
        order = self.layout.date_order or self._date_order(cells)
        days = {text: parse_date(text, order) for text in {cell.text for cell in cells}}
        for cell in cells:
            if days[cell.text] is None:
                problem = f"is not a {order} date" if is_date(cell.text) else "is not a date"
                raise self.error(cell, f"{shown(cell.text)} {problem}; write it as in 2024-12-31")
        return np.array([days[cell.text] for cell in cells], "datetime64[D]")

    def times(self, cells: Sequence[Cell]) -> Floats:
        """Years from today: lengths of time, or dates, counted as actual days over 365."""
        dated = np.array([is_date(cell.text) for cell in cells])
        times = np.zeros(len(cells))
        times[~dated] = self.years([cells[n] for n in np.flatnonzero(~dated).tolist()])
        for n in np.flatnonzero((times > 30_000) & (times < 80_000)).tolist():
            raise self.error(
                cells[n], f"{cells[n].text} looks like a spreadsheet's day number: format it as a date"
            )
        if dates := [cells[n] for n in np.flatnonzero(dated).tolist()]:
            if self.layout.valuation_date is None:
                raise self.error(
                    dates[0], f"{dates[0].text} is a date: set valuation_date at the top of the run file"
                )
            days = self.dates(dates) - np.datetime64(self.layout.valuation_date)
            times[dated] = days.astype(float) / 365
        return times

    def _date_order(self, cells: Sequence[Cell]) -> DateOrder:
        """The order that the first date with only one reading shows."""
        doubt = None
        for cell in cells:
            day, month = parse_date(cell.text, "day-first"), parse_date(cell.text, "month-first")
            if (day is None) != (month is None):
                return "day-first" if day else "month-first"
            if day != month and doubt is None:
                doubt = self.error(cell, f"'{cell.text}' could be {day} or {month}: {_SET_ORDER}")
        if doubt:
            raise doubt
        return "day-first"

    def rates(
        self,
        cells: Sequence[Cell],
        unit: Unit | None,
        plausible: float | Floats,
        remedy: str,
        tiny: float = 0.0,
    ) -> Floats:
        """Rates as decimals. A cell's own unit comes first, then its heading's, then `unit`.

        With none of those it is a decimal, but one beyond `plausible` is refused, with `remedy`.
        Rates that all fall below `tiny` are refused too, unless the cells themselves carry the unit.
        """
        values = _each(cells, lambda cell: self._number(cell, split_unit(cell.text)[0]))
        own = _each(cells, lambda cell: _divisor(split_unit(cell.text)[1]))
        shared = {h: _divisor(split_unit(h)[1] or unit) for h in {cell.heading for cell in cells}}
        divisors = np.where(own > 0, own, [shared[cell.heading] for cell in cells])
        bare = (divisors == 0) & (values != 0)
        if bare.any() and own.any():
            cell, marked = cells[int(bare.argmax())], cells[int(own.argmax())]
            raise self.error(
                cell, f"'{cell.text}' has no unit, unlike '{marked.text}' on line {marked.line}"
            )
        for n in np.flatnonzero(bare & (np.abs(values) > plausible)).tolist():
            raise self.error(cells[n], f"{cells[n].text} is implausible as a decimal: {remedy}")
        rates = values / np.maximum(divisors, 1.0)
        top = int(np.abs(rates).argmax())
        if 0 < abs(rates[top]) < tiny and divisors[top] > 1 and not own[top]:
            raise self.error(
                cells[top],
                f"the largest value, {cells[top].text}, is only {rates[top] * 10_000:g} bp in the "
                "stated unit: correct the unit, or confirm it by writing it in each cell",
            )
        return rates

    @contextmanager
    def blaming(self, columns: Mapping[str, Sequence[Cell]]) -> Iterator[None]:
        """Turn an error about an argument's entry into one about the cell that it came from."""
        try:
            yield
        except ParameterError as error:
            if error.name not in columns or error.position is None:
                raise
            raise self.error(columns[error.name][error.position], error.problem) from None

    def _number(self, cell: Cell, text: str) -> float:
        if not cell.text:
            raise self.error(cell, "the cell is empty")
        if isinstance(cell.text, StoredNumber) and not text.endswith("%"):
            return float(text)
        if text.isascii() and text.isdigit() and len(text) < 20:
            return float(text)
        point, comma = parse_number(text, "."), parse_number(text, ",")
        if point is None and comma is None:
            raise self.error(cell, f"{shown(cell.text)} is not a number")
        if point is not None and point == comma:
            return point
        if self.decimal_mark is None and point is not None and comma is not None:
            raise self.error(cell, f"'{text}' could be {point:.12g} or {comma:.12g}: {_SET_MARK}")
        value = {".": point, ",": comma, None: comma if point is None else point}[self.decimal_mark]
        if value is None:
            raise self.error(
                cell, f"'{text}' does not use the file's decimal mark '{self.decimal_mark}'"
            )
        return value

    @cached_property
    def decimal_mark(self) -> DecimalMark | None:
        """The decimal mark: as set, or as the first number that can be read in only one way shows."""
        if self.layout.decimal is not None:
            return self.layout.decimal
        commas = False
        # Other columns are no evidence: a product code such as 1.1 is not a number.
        for text in (row.cells[n] for row in self.rows for n in self.used if n < len(row.cells)):
            if ("." in text or "," in text) and not isinstance(text, StoredNumber):
                bare = split_period(split_unit(text)[0])[0]
                point, comma = parse_number(bare, "."), parse_number(bare, ",")
                if (point is None) != (comma is None):
                    return "," if point is None else "."
                commas |= "," in text
        # Where commas only ever separate cells, a point is a decimal point.
        return "." if self.delimiter == "," and not commas else None


def _each(cells: Sequence[Cell], convert: Callable[[Cell], float]) -> Floats:
    """Convert each distinct text once: a long table repeats most of its values."""
    known: dict[tuple[str, type, str], float] = {}
    values = []
    for cell in cells:
        if (key := (cell.text, type(cell.text), cell.heading)) not in known:
            known[key] = convert(cell)
        values.append(known[key])
    return np.array(values)


def first_repeat(keys: Iterable[Hashable]) -> tuple[int, int] | None:
    """The earlier and the later position of the first key that comes twice, if any."""
    seen: dict[Hashable, int] = {}
    return next(((seen[key], n) for n, key in enumerate(keys) if seen.setdefault(key, n) != n), None)


def _divisor(unit: str | None) -> float:
    return DIVISORS[unit] if unit else 0.0


def match_headings(
    headings: Sequence[str], columns: Columns, layout: Layout = AS_FOUND
) -> dict[str, list[int]]:
    """The positions of the headings that mean each column. Its own name outranks the others."""
    keys = [heading_key(heading) for heading in headings]

    def positions(names: Sequence[str]) -> list[int]:
        wanted = {heading_key(name) for name in names}
        return [n for n, key in enumerate(keys) if key in wanted]

    def chosen(name: str) -> list[int]:
        # The exact heading tells `rate (%)` from `rate (bp)`.
        exact = [n for n, heading in enumerate(headings) if heading.casefold() == name.casefold()]
        return exact or positions([name])

    return {
        name: chosen(layout.columns[name])
        if name in layout.columns
        else positions([name]) or positions(others)
        for name, others in columns.items()
    }


def has_columns(headings: Sequence[str], columns: Columns, layout: Layout = AS_FOUND) -> bool:
    """Whether every column has a heading."""
    return all(match_headings(headings, columns, layout).values())
