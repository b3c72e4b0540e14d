"""The one reader of users' tables. Every error names the file, the line and the column."""

import csv
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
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
    parse_number,
    split_period,
    split_unit,
)
from jaxesg.io.text import read_text
from jaxesg.numerics.checks import Floats

_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEADER_SEARCH = 50

# A column's name, and the other headings that mean the same.
Columns = Mapping[str, Sequence[str]]


class Cell(NamedTuple):
    """A cell's text and where it stands."""

    text: str
    line: int
    heading: str


class Row(NamedTuple):
    """The cells of one line, without any empty ones at its end."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """A header and the rows under it, still as text."""

    path: Path
    header: Row
    rows: list[Row]
    delimiter: str
    decimal: DecimalMark | None

    def error(self, cell: Cell, problem: str) -> FileError:
        """An error about one cell."""
        column = f", column '{cell.heading}'" if cell.heading else ""
        return FileError(f"{self.path}, line {cell.line}{column}", f"{problem}")

    def column(self, position: int) -> list[Cell]:
        """The cells under the heading at a position."""
        heading = self.header.cells[position]
        return [Cell("".join(r.cells[position : position + 1]), r.line, heading) for r in self.rows]

    def named(self, columns: Columns) -> dict[str, list[Cell]]:
        """The cells of each of these columns that the table has."""
        found = {}
        for name, positions in match_headings(self.header.cells, columns).items():
            if len(positions) > 1:
                twins = " and ".join(f"'{self.header.cells[n]}'" for n in positions)
                raise FileError(f"{self.path}, line {self.header.line}", f"{twins} both mean {name}")
            if positions:
                found[name] = self.column(positions[0])
        return found

    def numbers(self, cells: Sequence[Cell]) -> Floats:
        """Plain numbers."""
        return np.array([self._number(cell, cell.text) for cell in cells])

    def years(self, cells: Sequence[Cell]) -> Floats:
        """Lengths of time: numbers of years, or tenors such as 6M and 10Y."""
        parts = [(cell, *split_period(cell.text)) for cell in cells]
        return np.array([self._number(cell, text) / periods for cell, text, periods in parts])

    def rates(self, cells: Sequence[Cell], unit: Unit | None, plausible: float, remedy: str) -> Floats:
        """Rates as decimals. A cell's own unit comes first, then its heading's, then `unit`.

        With none of those it is a decimal, but one beyond `plausible` is refused, with `remedy`.
        """
        parts = [(cell, *split_unit(cell.text)) for cell in cells]
        marked = next((cell for cell, _, own in parts if own), None)
        values = []
        for cell, text, own in parts:
            value = self._number(cell, text)
            stated = own or split_unit(cell.heading)[1] or unit
            if stated is None and marked is not None and value != 0:
                raise self.error(
                    cell, f"'{text}' has no unit, unlike '{marked.text}' on line {marked.line}"
                )
            if stated is None and abs(value) > plausible:
                raise self.error(cell, f"{text} is implausible as a decimal: {remedy}")
            values.append(value / DIVISORS[stated or "decimal"])
        return np.array(values)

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
        point, comma = parse_number(text, "."), parse_number(text, ",")
        if point is None and comma is None:
            raise self.error(cell, f"'{cell.text}' is not a number")
        if point is not None and point == comma:
            return point
        if self._mark is None:
            raise self.error(
                cell,
                f"'{text}' could be {point:g} or {comma:g}: "
                'set decimal = "." or decimal = "," in the file\'s section',
            )
        value = point if self._mark == "." else comma
        if value is None:
            raise self.error(cell, f"'{text}' does not use the file's decimal mark '{self._mark}'")
        return value

    @cached_property
    def _mark(self) -> DecimalMark | None:
        """The decimal mark: as set, or as the first number that can be read in only one way shows."""
        if self.decimal is not None:
            return self.decimal
        texts = [text for row in self.rows for text in row.cells]
        for text in texts:
            bare = split_period(split_unit(text)[0])[0]
            point, comma = parse_number(bare, "."), parse_number(bare, ",")
            if (point is None) != (comma is None):
                return "," if point is None else "."
        # Where commas only ever separate cells, a point is a decimal point.
        return "." if self.delimiter == "," and not any("," in text for text in texts) else None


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
    other_header: Callable[[list[str]], bool] = lambda _: False,
) -> Table:
    """The table under the first row that has all `columns`, or that `other_header` accepts."""
    text = read_text(path)
    candidates: list[Row] = []
    for delimiter in _DELIMITERS:
        rows = _rows(path, text, delimiter)
        for row in islice(rows, _HEADER_SEARCH):
            if has_columns(row.cells, columns) or other_header(row.cells):
                return _checked(Table(path, row, list(rows), delimiter, decimal))
            candidates.append(row)
    raise _missing_header(path, candidates, columns)


def _rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [cell.strip().strip("\ufeff\u200b") for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not cells[0].startswith("#"):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise FileError(f"{path}, line {reader.line_num}", f"not a table ({error})") from None


def _checked(table: Table) -> Table:
    if not table.rows:
        raise FileError(table.path, "there are no rows under the header")
    width = len(table.header.cells)
    for row in table.rows:
        if len(row.cells) > width:
            hint = "; a number with a comma in it needs quotes" if table.delimiter == "," else ""
            raise FileError(
                f"{table.path}, line {row.line}", f"{len(row.cells)} cells under {width} headings{hint}"
            )
    return table


def _missing_header(path: Path, candidates: Sequence[Row], columns: Columns) -> FileError:
    if not candidates:
        return FileError(path, "the file is empty")
    best = max(candidates, key=lambda r: sum(map(bool, match_headings(r.cells, columns).values())))
    missing = [name for name, found in match_headings(best.cells, columns).items() if not found]
    needed = f"the table needs the columns {', '.join(columns)}"
    if len(missing) == len(columns):
        return FileError(path, f"found no header row; {needed}")
    near = get_close_matches(missing[0], best.cells, n=1)
    hint = f" (is '{near[0]}' misspelt?)" if near else ""
    return FileError(f"{path}, line {best.line}", f"there is no column '{missing[0]}'{hint}; {needed}")
