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
from jaxesg.io.cells import shown, tidy
from jaxesg.io.dates import is_date
from jaxesg.io.headings import Columns, has_columns, match_headings
from jaxesg.io.layout import AS_FOUND, Layout
from jaxesg.io.rows import checked, is_value
from jaxesg.io.table import Row, Table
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

    path: Path
    place: str
    delimiter: str
    rows: Callable[[], Iterable[Row]]

    def top(self, commented: bool = False, depth: int = _HEADER_SEARCH) -> list[Row]:
        """The rows that could be the header. Those written as comments count only if `commented`."""
        return list(islice((r for r in self.rows() if commented or not r.is_comment), depth))

    def can_head(self, row: Row) -> bool:
        """Spaces also divide a line that has other separators, but into no header."""
        return self.delimiter != " " or not set("".join(row.cells)) & set(",;|")

    def table(self, header: Row, used: Sequence[int], layout: Layout) -> Table:
        """The table under a row."""
        rows = list(self.rows())
        above, body = (
            [r for r in rows if r.line < header.line],
            [r for r in rows if r.line > header.line],
        )
        return Table(self.place, header, body, used, self.delimiter, layout, above, (), self.path.name)

    def under_one_row(
        self, test: HeaderTest, layout: Layout, commented: bool = False, depth: int = _HEADER_SEARCH
    ) -> Table | None:
        """The table under the first row that passes the test."""
        top = self.top(commented, depth)
        for n, row in enumerate(top):
            if not self.can_head(row):
                continue
            if used := test(row.cells, top[n + 1].cells if n + 1 < len(top) else []):
                return self.table(row, used, layout)
        return None

    def under_metadata(self, test: HeaderTest, layout: Layout) -> Table | None:
        """The same where rows of metadata stand between the header and the first date."""
        top = self.top()
        first = next((n for n, row in enumerate(top) if is_date(row.cells[0], months=True)), 0)
        for row in filter(self.can_head, top[:first]):
            if len(row.cells) >= len(top[first].cells) - 1 and (
                used := test(row.cells, top[first].cells)
            ):
                return self.table(row, used, layout)
        return None

    def under_several_rows(self, needed: Columns, known: Columns, layout: Layout) -> Table | None:
        """The table whose columns are named in different rows of its header, or only by position."""
        top = self.top()
        first = next((n for n, row in enumerate(top) if _is_data(row)), None)
        if first is None:
            return None
        by_name = {
            name: needed[name] for name in needed if not isinstance(layout.columns.get(name), int)
        }
        naming = (row for row in top[:first] if any(match_headings(row.cells, by_name, layout).values()))
        header = next(naming, top[first - 1] if first else Row(0, [], 0))
        width = len(top[first].cells)
        if (by_name and width > header.width) or not self.can_head(header):
            return None
        if len(header.cells) < width:
            header = Row(header.line, header.cells + [""] * (width - len(header.cells)), width)
        table = self.table(header, [0], layout)
        found = replace(table, under=[r for r in top[:first] if r.line > header.line]).positions(known)
        if not all(found[name] for name in needed):
            return None
        return replace(table, used=sorted({n for each in found.values() for n in each}))


_Search: TypeAlias = Callable[[_Reading], Table | None]


def _is_data(row: Row) -> bool:
    values = [is_value(text) for text in row.cells if text]
    return sum(values) > 1 and (is_value(row.cells[0]) or (all(values[1:]) and bool(row.cells[0])))


def read_table(
    path: Path,
    columns: Columns,
    layout: Layout = AS_FOUND,
    *,
    optional: Columns | None = None,
    grid: HeaderTest | None = None,
) -> Table:
    """The table under the first header that has all `columns`, or that `grid` takes for one."""
    known = {**columns, **(optional or {})}
    _require_known(path, known, layout)
    # An optional column that the user has named must be there.
    needed = {name: known[name] for name in known if name in columns or name in layout.columns}
    by_position = all(isinstance(layout.columns.get(name), int) for name in needed)

    def positions(cells: list[str], below: list[str]) -> Sequence[int]:
        if not by_position and has_columns(cells, needed, layout):
            return sorted({n for each in match_headings(cells, known, layout).values() for n in each})
        return grid(cells, below) if grid else ()

    sheets = _readings(path, read_bytes(path), layout.sheet)
    searches = _searches(positions, layout)
    searches.append(partial(_Reading.under_several_rows, needed=needed, known=known, layout=layout))
    if table := _find(path, sheets, searches):
        return checked(table)
    raise _missing_header(path, sheets, needed, layout, grid is not None)


def read_grid(
    path: Path,
    test: HeaderTest,
    layout: Layout,
    columns: Columns | None = None,
    depth: int = _HEADER_SEARCH,
) -> Table | None:
    """The table under the first of `depth` rows that passes the test, if any.

    The layout may name only `columns`.
    """
    _require_known(path, columns or {}, layout)
    searches = _searches(test, layout, depth)
    searches.append(partial(_Reading.under_metadata, test=test, layout=layout))
    table = _find(path, _readings(path, read_bytes(path), layout.sheet), searches)
    return table and checked(table)


def preview(path: Path, top: bytes, test: HeaderTest, layout: Layout) -> Table | None:
    """The header and first rows in `top`, the first lines of a text file. The rows are not checked."""
    whole_characters = top.rstrip(bytes(range(128, 256)))
    for reading in _readings(path, whole_characters, None)[""]:
        with suppress(FileError):  # under the wrong delimiter, a long row is one cell over csv's limit
            if table := reading.under_one_row(test, layout, commented=True):
                return table
    return None


def _require_known(path: Path, known: Columns, layout: Layout) -> None:
    for name in sorted(layout.columns.keys() - known.keys()):
        raise FileError(path, f"columns.{name} is not read from this table: {suggestion(name, known)}")


def _searches(test: HeaderTest, layout: Layout, depth: int = _HEADER_SEARCH) -> list[_Search]:
    # A header may be written as a comment, but any other header outranks it.
    search = partial(_Reading.under_one_row, test=test, layout=layout, depth=depth)
    return [partial(search, commented=False), partial(search, commented=True)]


def _find(path: Path, sheets: Mapping[str, list[_Reading]], searches: Sequence[_Search]) -> Table | None:
    for search in searches:
        found = {}
        for sheet, readings in sheets.items():
            if table := next(filter(None, map(search, readings)), None):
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
            name: [
                _Reading(path, f"{path}, sheet '{name}'", "\t", cache(partial(_sheet_rows, book, name)))
            ]
            for name in book.sheets(sheet)
        }
    text = decode(path, raw)
    if text.count("\n") > MOST_LINES:
        raise FileError(path, f"has more than the limit of {MOST_LINES:,} lines")
    return {
        "": [_Reading(path, str(path), each, partial(_rows, path, text, each)) for each in _DELIMITERS]
    }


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
    needed = f"the table needs the columns {', '.join(str(layout.columns.get(c, c)) for c in columns)}"
    if or_grid:
        needed += f", or must be a grid with a header such as {next(iter(columns))},1Y,2Y"
        needed += " (tenor_of maps other tenors)"
    needed += f'; name another heading as in columns.{missing[0] if missing else "rate"} = "..."'
    if len(missing) in (0, len(columns)):
        return NoHeaderError(path, f"found no header row; {needed}")
    wanted = str(layout.columns.get(missing[0], missing[0]))
    near = get_close_matches(wanted.lower(), headings := {c.lower(): c for c in best.cells}, n=1)
    hint = f" (the nearest is {shown(headings[near[0]])})" if near else ""
    return NoHeaderError(f"{place}, line {best.line}", f"there is no column '{wanted}'{hint}; {needed}")
