"""The one reader of users' tables. Every error names the file, the line and the column."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxesg.errors import FileError, ParameterError
from jaxesg.io.cells import (
    DIVISORS,
    DecimalMark,
    Unit,
    heading_key,
    is_number,
    parse_number,
    shown,
    split_heading_period,
    split_period,
    split_unit,
    tidy,
)
from jaxesg.io.text import read_text
from jaxesg.numerics.checks import Floats

_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEADER_SEARCH = 50
_SPREADSHEET_ERROR = re.compile(r"#(N/A\b.*|NV|[A-Z][A-Z/0]+[!?]|#{3,})")
_SET_MARK = 'set decimal = "." or decimal = "," in the file\'s section'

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

    path: Path
    header: Row
    rows: list[Row]
    used: Sequence[int]
    delimiter: str
    decimal: DecimalMark | None

    def error(self, place: Cell | Row, problem: str) -> FileError:
        """An error about one cell or line."""
        column = f", column {shown(place.heading)}" if isinstance(place, Cell) and place.heading else ""
        return FileError(f"{self.path}, line {place.line}{column}", problem)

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
        for name, positions in match_headings(self.header.cells, columns).items():
            if len(positions) > 1:
                twins = " and ".join(f"'{self.header.cells[n]}'" for n in positions)
                raise self.error(self.header, f"{twins} both mean {name}")
            if positions:
                found[name] = self.column(positions[0])
        return found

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
        """Report an argument that is refused as the cell that it came from."""
        try:
            yield
        except ParameterError as error:
            if error.name not in columns or error.position is None:
                raise
            raise self.error(columns[error.name][error.position], error.problem) from None

    def _number(self, cell: Cell, text: str) -> float:
        if not cell.text:
            raise self.error(cell, "the cell is empty")
        if text.isascii() and text.isdigit() and len(text) < 20:
            return float(text)
        point, comma = parse_number(text, "."), parse_number(text, ",")
        if point is None and comma is None:
            raise self.error(cell, f"{shown(cell.text)} is not a number")
        if point is not None and point == comma:
            return point
        if self._mark is None and point is not None and comma is not None:
            raise self.error(cell, f"'{text}' could be {point:.12g} or {comma:.12g}: {_SET_MARK}")
        value = {".": point, ",": comma, None: comma if point is None else point}[self._mark]
        if value is None:
            raise self.error(cell, f"'{text}' does not use the file's decimal mark '{self._mark}'")
        return value

    @cached_property
    def _mark(self) -> DecimalMark | None:
        """The decimal mark: as set, or as the first number that can be read in only one way shows."""
        if self.decimal is not None:
            return self.decimal
        commas = False
        # Other columns are no evidence: a product code such as 1.1 is not a number.
        for text in (row.cells[n] for row in self.rows for n in self.used if n < len(row.cells)):
            if "." in text or "," in text:
                bare = split_period(split_unit(text)[0])[0]
                point, comma = parse_number(bare, "."), parse_number(bare, ",")
                if (point is None) != (comma is None):
                    return "," if point is None else "."
                commas |= "," in text
        # Where commas only ever separate cells, a point is a decimal point.
        return "." if self.delimiter == "," and not commas else None


def _each(cells: Sequence[Cell], convert: Callable[[Cell], float]) -> Floats:
    """Convert each distinct text once: a long table repeats most of its values."""
    known: dict[tuple[str, str], float] = {}
    values = []
    for cell in cells:
        if (key := (cell.text, cell.heading)) not in known:
            known[key] = convert(cell)
        values.append(known[key])
    return np.array(values)


def _divisor(unit: str | None) -> float:
    return DIVISORS[unit] if unit else 0.0


def match_headings(headings: Sequence[str], columns: Columns) -> dict[str, list[int]]:
    """The positions of the headings that mean each column. Its own name outranks the others."""
    keys = [heading_key(heading) for heading in headings]

    def positions(names: Sequence[str]) -> list[int]:
        wanted = {heading_key(name) for name in names}
        return [n for n, key in enumerate(keys) if key in wanted]

    return {name: positions([name]) or positions(others) for name, others in columns.items()}


def has_columns(headings: Sequence[str], columns: Columns) -> bool:
    """Whether every column has a heading."""
    return all(match_headings(headings, columns).values())


def read_table(
    path: Path,
    columns: Columns,
    decimal: DecimalMark | None = None,
    *,
    optional: Columns | None = None,
    grid: Callable[[list[str], list[str]], Sequence[int]] | None = None,
) -> Table:
    """The table under the first row that has all `columns`, or that `grid` takes for a header.

    `grid` gets the cells of a row and of the next, and returns the positions to read, if any.
    """
    text = read_text(path)
    candidates: list[Row] = []
    # A header may be written as a comment, but any other header outranks it.
    for commented in (False, True):
        for delimiter in _DELIMITERS:
            rows = _rows(path, text, delimiter)
            top = list(islice((row for row in rows if commented or not row.is_comment), _HEADER_SEARCH))
            for n, row in enumerate(top):
                used: Sequence[int] = ()
                if has_columns(row.cells, columns):
                    found = match_headings(row.cells, {**columns, **(optional or {})})
                    used = sorted(position for each in found.values() for position in each)
                elif grid:
                    used = grid(row.cells, top[n + 1].cells if n + 1 < len(top) else [])
                if used:
                    body = [r for r in _rows(path, text, delimiter) if r.line > row.line]
                    return _checked(Table(path, row, body, used, delimiter, decimal))
            candidates += top
    raise _missing_header(path, candidates, columns, grid is not None)


def _rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    clean: Callable[[str], str] = str.strip if text.isascii() else tidy
    line = 1
    try:
        for raw in reader:
            cells = list(map(clean, raw))
            while cells and not cells[-1]:
                cells.pop()
            if cells and not cells[0].startswith("```"):
                yield Row(line, cells, len(cells if delimiter == " " else raw))
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileError(f"{path}, line {line}", f"not a table ({error}); is a quote open?") from None


def _checked(table: Table) -> Table:
    """The table without its comments, once no row can have been lost or shifted."""
    width = len(table.header.cells)
    rows = []
    for row in table.rows:
        for line in "".join(row.cells).split("\n")[1:]:
            if sum(is_number(part.strip()) for part in line.split(table.delimiter)) > 1:
                raise table.error(row, 'a quote (") opens here and swallows the rows below')
        if row.is_comment:
            # In a column that is not read, #17 may as well be an identifier.
            if table.used[0] > 0 and any(map(is_number, row.cells[1:])):
                raise table.error(row, "this could be a comment or a row: delete the line or its #")
        elif len(row.cells) > width:
            hint = "; a number with a comma in it needs quotes" if table.delimiter == "," else ""
            raise table.error(row, f"{len(row.cells)} cells under {width} headings{hint}")
        else:
            rows.append(row)
    if not rows:
        raise FileError(table.path, "there are no rows under the header")
    table = replace(table, rows=rows)
    if table.delimiter == " ":
        table.require_full_rows("spaces cannot show which cell is empty")
    return table


def _missing_header(path: Path, candidates: Sequence[Row], columns: Columns, or_grid: bool) -> FileError:
    if not candidates:
        return FileError(path, "the file is empty")
    best = max(candidates, key=lambda r: sum(map(bool, match_headings(r.cells, columns).values())))
    missing = [name for name, found in match_headings(best.cells, columns).items() if not found]
    needed = f"the table needs the columns {', '.join(columns)}"
    if or_grid:
        needed += ", or must be a grid with a header such as expiry,1Y,2Y"
    if len(missing) == len(columns):
        return FileError(path, f"found no header row; {needed}")
    near = get_close_matches(missing[0], headings := {c.lower(): c for c in best.cells}, n=1)
    hint = f" (the nearest is {shown(headings[near[0]])})" if near else ""
    return FileError(f"{path}, line {best.line}", f"there is no column '{missing[0]}'{hint}; {needed}")
