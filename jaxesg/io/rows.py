"""Which lines under a header are rows of the table, and that none of them is lost or shifted."""

import re
from collections.abc import Callable
from dataclasses import replace

from jaxesg.errors import FileError, suggestion
from jaxesg.io.cells import is_missing, is_number, is_period, shown
from jaxesg.io.dates import is_date
from jaxesg.io.series_codes import parse_code
from jaxesg.io.table import SPREADSHEET_ERROR, Row, Table

_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum|summe|gesamt|average|mean)\W*", re.IGNORECASE)
_SOURCE = re.compile(r"(?:sources?|notes?|quelle) ?:", re.IGNORECASE)
_MOST_METADATA = 40


def is_value(text: str) -> bool:
    """Whether a cell is meant as a number, a tenor or a date, even a mistyped one."""
    if text[:1].isdigit() and text[-1].isdigit() and len(text) < 20:
        return True
    if re.fullmatch(r"\(\d\d?\)", text):  # the number of a column
        return False
    if re.match(r"\W{0,3}\d", text) and not re.search(r"[^\W\d_]{4}", text):
        return True
    return bool(is_period(text) or is_date(text, months=True) or SPREADSHEET_ERROR.fullmatch(text))


def checked(table: Table) -> Table:
    """The table with only its rows of values. Words between them and the header become part of it."""
    table = _widened(_without_notes(replace(table, rows=_without_comments(table))))
    width = len(table.header.cells)
    for row in table.rows:
        if len(row.cells) > width and not _has_margin_note(table, row):
            hint = "; a number with a comma in it needs quotes" if table.delimiter == "," else ""
            raise table.error(row, f"{len(row.cells)} cells under {width} headings{hint}")
    if not table.rows:
        raise FileError(table.place, "there are no rows under the header")
    if table.delimiter == " ":
        table.require_full_rows("spaces cannot show which cell is empty")
    for name, position in table.layout.columns.items():
        if isinstance(position, int) and position > width:
            raise table.error(
                table.header, f"columns.{name} is {position}, but there are {width} columns"
            )
    for heading, wanted in table.layout.rows.items():
        table = _selected(table, heading, wanted)
    return table


def _without_comments(table: Table) -> list[Row]:
    for row in table.rows:
        for line in "".join(row.cells).split("\n")[1:]:
            if sum(is_number(part.strip()) for part in line.split(table.delimiter)) > 1:
                raise table.error(row, 'a quote (") opens here and swallows the rows below')
        # In a column that is not read, #17 may as well be an identifier.
        if row.is_comment and table.used[0] > 0 and any(map(is_number, row.cells[1:])):
            raise table.error(row, "this could be a comment or a row: delete the line or its #")
    return [row for row in table.rows if not row.is_comment]


def _without_notes(table: Table) -> Table:
    """Leave out words at the top, totals and sources at the foot, and lines that say nothing."""
    rows, header = table.rows, table.header.cells
    if not all(is_value(text) for text in header if text):
        rows = [row for row in rows if row.cells != header]

    def has_values(row: Row) -> bool:
        if any(is_value(text := row.at(n)) or parse_code(text) for n in table.used):
            return True
        # The second case is a row that was saved with another separator.
        parts = re.split(r"[;,|\t]", row.cells[0])
        return is_date(row.cells[0], months=True) or sum(map(is_number, parts)) > 1

    def says_nothing(row: Row) -> bool:
        if has_values(row):
            return False
        return all(is_missing(row.at(n)) for n in table.used) or sum(map(bool, row.cells)) == 1

    table = _between(replace(table, rows=rows), has_values)
    return replace(table, rows=[row for row in table.rows if not says_nothing(row)] or table.rows)


def without_metadata(table: Table) -> Table:
    """A table whose rows start with dates, less those at its ends that start with words instead."""
    if not any(is_date(row.at(0), months=True) for row in table.rows[:_MOST_METADATA]):
        return table
    return _between(table, lambda row: is_missing(row.at(0)) or bool(re.search(r"\d", row.at(0))))


def _between(table: Table, is_row: Callable[[Row], bool]) -> Table:
    """The table from its first row to its last. If none is one, its reader can say what is wrong."""
    rows, first, end = table.rows, 0, len(table.rows)
    while first < end and not is_row(rows[first]):
        first += 1
    while end > first and (not is_row(rows[end - 1]) or _is_footer(table, rows[end - 1])):
        end -= 1
    return (
        replace(table, rows=rows[first:end], under=[*table.under, *rows[:first]])
        if first < end
        else table
    )


def _is_footer(table: Table, row: Row) -> bool:
    position, label = next((n, text) for n, text in enumerate(row.cells) if text)
    if _TOTAL.fullmatch(label):
        # On several rows, `Total` names a series, such as that of both sexes.
        return sum(other.at(position) == label for other in table.rows) == 1
    return bool(_SOURCE.match(label)) and not all(is_value(row.at(n)) for n in table.used)


def _widened(table: Table) -> Table:
    """Give the header an empty heading for each further column that its other rows name."""
    header = table.header
    named = [len(row.cells) for row in (*table.above[-1:], *table.under)]
    named += [n for n in table.layout.columns.values() if isinstance(n, int)]
    width = min(max(named, default=0), header.width)
    return replace(
        table, header=header._replace(cells=header.cells + [""] * (width - len(header.cells)))
    )


def _has_margin_note(table: Table, row: Row) -> bool:
    """Whether the cells beyond the header are a spreadsheet's notes, and not values that slipped."""
    beyond = row.cells[len(table.header.cells)]
    return row.width == table.header.width and not is_value(beyond) and table.delimiter != " "


def _selected(table: Table, heading: str, wanted: str) -> Table:
    found = replace(table, layout=replace(table.layout, columns={heading: heading})).named({heading: ()})
    if not found:
        advice = suggestion(heading, filter(None, table.header.cells))
        raise table.error(table.header, f"rows.{heading} names no column: {advice}")
    texts = [cell.text for cell in found[heading]]
    rows = [row for row, text in zip(table.rows, texts, strict=True) if text.lower() == wanted.lower()]
    if not rows:
        known = list(dict.fromkeys(texts))
        raise table.error(
            table.header,
            f"rows.{heading} is {shown(wanted)}, but the column runs from "
            f"{shown(known[0])} to {shown(known[-1])} without it",
        )
    return replace(table, rows=rows)
