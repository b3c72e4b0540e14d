"""The one reader of users' tables: it finds the header and the rows in a text file or a workbook."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from jaxesg.errors import FileError, suggestion
from jaxesg.io.cells import (
    is_number,
    shown,
    tidy,
)
from jaxesg.io.layout import AS_FOUND, Layout
from jaxesg.io.table import Columns, Row, Table, has_columns, match_headings
from jaxesg.io.text import decode, read_bytes
from jaxesg.io.workbook import Workbook, is_workbook

MOST_LINES = 2_000_000
_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEADER_SEARCH = 50


class NoHeaderError(FileError):
    """No row of a file has the headings that were looked for."""


def read_table(
    path: Path,
    columns: Columns,
    layout: Layout = AS_FOUND,
    *,
    optional: Columns | None = None,
    grid: Callable[[list[str], list[str]], Sequence[int]] | None = None,
    only_grid: bool = False,
) -> Table:
    """The table under the first row that has all `columns`, or that `grid` takes for a header.

    `grid` gets the cells of a row and of the next, and returns the positions to read, if any.
    """
    known = {**columns, **(optional or {})}
    for name in sorted(layout.columns.keys() - known.keys()):
        raise FileError(path, f"columns.{name} is not read from this table: {suggestion(name, known)}")
    # An optional column that the user has named must be there.
    needed = {name: known[name] for name in known if name in columns or name in layout.columns}
    candidates: list[tuple[str, Row]] = []

    def search(reading: _Reading, commented: bool) -> Table | None:
        rows = (row for row in reading.rows() if commented or not row.is_comment)
        top = list(islice(rows, _HEADER_SEARCH))
        for n, row in enumerate(top):
            used: Sequence[int] = ()
            if not only_grid and has_columns(row.cells, needed, layout):
                used = sorted(
                    n for each in match_headings(row.cells, known, layout).values() for n in each
                )
            elif grid:
                used = grid(row.cells, top[n + 1].cells if n + 1 < len(top) else [])
            if used:
                body = [below for below in reading.rows() if below.line > row.line]
                return Table(reading.place, row, body, used, reading.delimiter, layout)
        candidates.extend((reading.place, row) for row in top)
        return None

    sheets = _readings(path, layout.sheet)
    # A header may be written as a comment, but any other header outranks it.
    for commented in (False, True):
        found = {}
        for sheet, readings in sheets.items():
            if table := next(filter(None, (search(each, commented) for each in readings)), None):
                found[sheet] = table
        if len(found) > 1:
            names = " and ".join(map(repr, found))
            raise FileError(path, f"the sheets {names} each have such a table: set sheet to one of them")
        if found:
            return _checked(found.popitem()[1])
    raise _missing_header(path, candidates, needed, layout, grid is not None)


class _Reading(NamedTuple):
    """One way to divide a file into cells."""

    place: str
    delimiter: str
    rows: Callable[[], Iterable[Row]]


def _readings(path: Path, sheet: str | None) -> dict[str, list[_Reading]]:
    """The readings to try for each sheet. A text file is one sheet, with one for each delimiter."""
    raw = read_bytes(path)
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
    path: Path, candidates: Sequence[tuple[str, Row]], columns: Columns, layout: Layout, or_grid: bool
) -> NoHeaderError:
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
