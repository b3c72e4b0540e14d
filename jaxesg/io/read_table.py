"""The one reader of users' tables: it finds the encoding, the separator, the header and the rows.

`read_table` knows the header by its named columns, and `read_grid` by a test of the caller's. Both give
a `Table`, which turns cells into numbers. `preview` does the same for the top of a large file.
"""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeAlias

from jaxesg.errors import FileError, suggestion
from jaxesg.io.cells import is_number, shown, tidy
from jaxesg.io.layout import AS_FOUND, Layout
from jaxesg.io.table import Columns, Row, Table, has_columns, match_headings
from jaxesg.io.text import decode, read_bytes
from jaxesg.io.workbook import Workbook, is_workbook

MOST_LINES = 2_000_000
_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEADER_SEARCH = 50

# Given the cells of a row and of the next: the positions to read if the row is a header, or else none.
HeaderTest: TypeAlias = Callable[[list[str], list[str]], Sequence[int]]


class NoHeaderError(FileError):
    """No row of a file has the headings that were looked for."""


class _Reading(NamedTuple):
    """One way to divide a sheet into cells. A text file has one for each delimiter."""

    place: str
    delimiter: str
    rows: Callable[[], Iterable[Row]]

    def top(self, commented: bool) -> list[Row]:
        """The rows that could be the header. Those written as comments count only if `commented`."""
        return list(islice((r for r in self.rows() if commented or not r.is_comment), _HEADER_SEARCH))

    def table(self, test: HeaderTest, commented: bool, layout: Layout) -> Table | None:
        """The table under the first row that passes the test."""
        top = self.top(commented)
        for n, row in enumerate(top):
            if used := test(row.cells, top[n + 1].cells if n + 1 < len(top) else []):
                body = [below for below in self.rows() if below.line > row.line]
                return Table(self.place, row, body, used, self.delimiter, layout)
        return None


def read_table(
    path: Path,
    columns: Columns,
    layout: Layout = AS_FOUND,
    *,
    optional: Columns | None = None,
    grid: HeaderTest | None = None,
) -> Table:
    """The table under the first row that has all `columns`, or that `grid` takes for a header."""
    known = {**columns, **(optional or {})}
    _require_known(path, known, layout)
    # An optional column that the user has named must be there.
    needed = {name: known[name] for name in known if name in columns or name in layout.columns}

    def positions(cells: list[str], below: list[str]) -> Sequence[int]:
        if has_columns(cells, needed, layout):
            return sorted(n for each in match_headings(cells, known, layout).values() for n in each)
        return grid(cells, below) if grid else ()

    sheets = _readings(path, read_bytes(path), layout.sheet)
    if table := _find(path, sheets, positions, layout):
        return _checked(table)
    raise _missing_header(path, sheets, needed, layout, grid is not None)


def read_grid(
    path: Path, test: HeaderTest, layout: Layout, columns: Columns | None = None
) -> Table | None:
    """The table under the first row that passes the test, if any. The layout may name only `columns`."""
    _require_known(path, columns or {}, layout)
    table = _find(path, _readings(path, read_bytes(path), layout.sheet), test, layout)
    return table and _checked(table)


def preview(path: Path, top: bytes, test: HeaderTest, layout: Layout) -> Table | None:
    """The header and first rows in `top`, the first lines of a text file. The rows are not checked."""
    whole_characters = top.rstrip(bytes(range(128, 256)))
    for reading in _readings(path, whole_characters, None)[""]:
        with suppress(FileError):  # under the wrong delimiter, a long row is one cell over csv's limit
            if table := reading.table(test, True, layout):
                return table
    return None


def _require_known(path: Path, known: Columns, layout: Layout) -> None:
    for name in sorted(layout.columns.keys() - known.keys()):
        raise FileError(path, f"columns.{name} is not read from this table: {suggestion(name, known)}")


def _find(
    path: Path, sheets: Mapping[str, list[_Reading]], test: HeaderTest, layout: Layout
) -> Table | None:
    # A header may be written as a comment, but any other header outranks it.
    for commented in (False, True):
        found = {}
        for sheet, readings in sheets.items():
            tables = (reading.table(test, commented, layout) for reading in readings)
            if table := next(filter(None, tables), None):
                found[sheet] = table
        if len(found) > 1:
            names = " and ".join(map(repr, found))
            raise FileError(path, f"the sheets {names} each have such a table: set sheet to one of them")
        if found:
            return found.popitem()[1]
    return None


def _readings(path: Path, raw: bytes, sheet: str | None) -> dict[str, list[_Reading]]:
    """The readings to try for each sheet. A text file is one sheet, with one for each delimiter."""
    if is_workbook(raw):
        book = Workbook(path, raw)
        return {
            name: [_Reading(f"{path}, sheet '{name}'", "\t", cache(partial(_sheet_rows, book, name)))]
            for name in book.sheets(sheet)
        }
    text = decode(path, raw)
    if text.count("\n") > MOST_LINES:
        raise FileError(path, f"has more than the limit of {MOST_LINES:,} lines")
    return {"": [_Reading(str(path), each, partial(_rows, path, text, each)) for each in _DELIMITERS]}


def _sheet_rows(book: Workbook, sheet: str) -> list[Row]:
    rows = book.cells(sheet)
    margin = next((n for n, column in enumerate(zip(*rows, strict=True)) if any(column)), 0)
    return [
        Row(line, _trimmed(cells[margin:]), len(cells) - margin)
        for line, cells in enumerate(rows, 1)
        if any(cells)
    ]


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    clean: Callable[[str], str] = str.strip if text.isascii() else tidy
    line = 1
    try:
        for raw in reader:
            cells = _trimmed(list(map(clean, raw)))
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
        raise FileError(table.place, "there are no rows under the header")
    table = replace(table, rows=rows)
    if table.delimiter == " ":
        table.require_full_rows("spaces cannot show which cell is empty")
    return table


def _missing_header(
    path: Path, sheets: Mapping[str, list[_Reading]], columns: Columns, layout: Layout, or_grid: bool
) -> NoHeaderError:
    readings = [reading for sheet in sheets.values() for reading in sheet]
    candidates = [
        (r.place, row) for commented in (False, True) for r in readings for row in r.top(commented)
    ]
    if not candidates:
        return NoHeaderError(path, "the file is empty")

    def lacking(row: Row) -> list[str]:
        return [name for name, found in match_headings(row.cells, columns, layout).items() if not found]

    place, best = min(candidates, key=lambda candidate: len(lacking(candidate[1])))
    missing = lacking(best)
    needed = f"the table needs the columns {', '.join(layout.columns.get(c, c) for c in columns)}"
    if or_grid:
        needed += f", or must be a grid with a header such as {next(iter(columns))},1Y,2Y"
    needed += f'; name another heading as in columns.{missing[0] if missing else "rate"} = "..."'
    if len(missing) in (0, len(columns)):
        return NoHeaderError(path, f"found no header row; {needed}")
    wanted = layout.columns.get(missing[0], missing[0])
    near = get_close_matches(wanted.lower(), headings := {c.lower(): c for c in best.cells}, n=1)
    hint = f" (the nearest is {shown(headings[near[0]])})" if near else ""
    return NoHeaderError(f"{place}, line {best.line}", f"there is no column '{wanted}'{hint}; {needed}")
