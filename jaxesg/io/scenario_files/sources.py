"""The cells of a long or a wide table, from Parquet, CSV, xlsx or a frame, a batch of rows at a time."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

from jaxesg.errors import FileError
from jaxesg.io.cells import (
    PERIODS_A_YEAR,
    heading_key,
    heading_periods,
    is_missing,
    is_number,
    is_period,
    shown,
    tidy,
)
from jaxesg.io.dates import is_date
from jaxesg.io.layout import Layout
from jaxesg.io.read_table import preview, read_grid
from jaxesg.io.scenario_files.formats import PARQUET_FORMAT_VERSION
from jaxesg.io.scenario_files.style import SEPARATORS, FileStyle, from_text
from jaxesg.io.scenario_files.wide_labels import KEYS, heading_times, is_time
from jaxesg.io.table import Cell, Table
from jaxesg.io.workbook import is_workbook
from jaxesg.numerics.checks import Floats

if TYPE_CHECKING:
    import pandas as pd

# A text file up to this size that Arrow refuses is read cell by cell, which forgives more.
LARGEST_READ_BY_CELL = 30_000_000
_TOP_BYTES, _FIRST_ROWS = 1_000_000, 100
_BLOCK_BYTES = 4_000_000
_BATCH_CELLS = 1_000_000
_LONG_KEYS = ("scenario", "time")
_TIMES = ("time", "TERM")
_WORDS = ("ECONOMY", "CLASS", "MEASURE")
_NO_HEADER = (
    f"has neither the long table's columns {' and '.join(_LONG_KEYS)} nor the wide table's "
    f"{', '.join(KEYS)}; give other headings under labels, or name the series that the file holds"
)


@dataclass(frozen=True)
class Header:
    """A table's headings, with the positions of its key columns by name, and of its numbers."""

    headings: list[str]
    keys: dict[str, int]
    values: list[int]

    @staticmethod
    def find(cells: Sequence[str], style: FileStyle) -> "Header | None":
        """The header in these cells, if they are one."""
        headings = [from_text(tidy(cell)) for cell in cells]
        folded = [heading.casefold() for heading in headings]

        def position(name: str) -> int | None:
            if (label := style.label(name).casefold()) in folded:
                return folded.index(label)
            if name not in _TIMES or not any(label in heading for heading in folded):
                return None
            return next((n for n, text in enumerate(headings) if heading_key(text) == label), None)

        for names in (KEYS, _LONG_KEYS):
            keys = {name: n for name in names if (n := position(name)) is not None}
            if len(keys) == len(names):
                # Before a wide table's dates there may be a mark, or a user's notes.
                start = max(keys.values()) if names is KEYS else 0
                others = [n for n, text in enumerate(headings) if text and n not in keys.values()]
                return Header(headings, keys, [n for n in others if n >= start or is_time(headings[n])])
        return None

    def periods_a_year(self, name: str, place: str) -> float:
        """How many of the numbers in the column `time` or TERM make a year, by its heading."""
        heading = self.headings[self.keys[name]]
        if len(units := heading_periods(heading) or {"years"}) > 1:
            raise FileError(place, f"'{heading}' could be in {' or '.join(sorted(units))}")
        return PERIODS_A_YEAR[units.pop()]

    @property
    def is_wide(self) -> bool:
        """Whether it has a column for each date."""
        return "CLASS" in self.keys

    def types(self) -> dict[int, pa.DataType]:
        """The type of each column that is read."""
        words = {self.keys.get(name) for name in _WORDS}
        return {
            n: pa.string() if n in words else pa.float64() for n in (*self.keys.values(), *self.values)
        }

    def without_notes(self, rows: Sequence[Sequence[str]]) -> "Header":
        """Leave out the columns of words or dates, as the first rows show them."""

        def is_note(n: int) -> bool:
            if self.is_wide and (self.headings[n][0].isdigit() or is_time(self.headings[n])):
                return False
            cells = [tidy(row[n]) for row in rows if n < len(row) and not is_missing(tidy(row[n]))]
            return bool(cells) and all(re.match(r"[^\W\d]|\d+[-/.]\w+[-/.]\d", cell) for cell in cells)

        return Header(self.headings, self.keys, [n for n in self.values if not is_note(n)])


@dataclass(frozen=True)
class Source:
    """A table that can be read many times over.

    Attributes:
        batches: given positions, it yields those columns in batches of rows, named "0", "1" and so on.
        about: the metadata of a Parquet file that this package wrote.
    """

    place: str
    header: Header
    batches: Callable[[Sequence[int]], Iterator[pa.Table]]
    about: dict[str, Any] = field(default_factory=dict)


def open_file(path: Path, style: FileStyle, sheet: str | None = None) -> Source:
    """The table in a file. Its content tells its format."""
    with _reading(path):
        with path.open("rb") as file:
            top = file.read(_TOP_BYTES)
        if top.startswith(b"PAR1"):
            return _parquet(path, style)
        small = path.stat().st_size <= LARGEST_READ_BY_CELL
    stream = _csv_stream(path, top, style)
    if stream and small:
        with suppress(FileError):
            table = pa.concat_tables(stream.batches(list(stream.header.types())))
            if not any(table[str(n)].null_count for n in stream.header.types()):
                return _in_memory(stream.place, stream.header, table)
    if small:
        return _by_cell(path, style, sheet)
    if stream is None:
        size = f"Above {LARGEST_READ_BY_CELL // 10**6} MB it must be Parquet, or CSV in UTF-8"
        raise FileError(path, f"{_NO_HEADER}. {size}")
    return stream


def open_frame(frame: "pd.DataFrame", style: FileStyle) -> Source:
    """The table in a frame."""
    place = "the frame"
    frame = frame.reset_index() if any(frame.index.names) else frame
    if (header := Header.find([str(heading) for heading in frame.columns], style)) is None:
        raise FileError(place, _NO_HEADER)
    header = header.without_notes([list(map(str, row)) for row in frame.head(50).to_numpy(object)])
    with _reading(place):
        columns = {str(n): pa.array(frame.iloc[:, n]).cast(kind) for n, kind in header.types().items()}
    return _in_memory(place, header, pa.table(columns))


def _in_memory(place: str, header: Header, table: pa.Table) -> Source:
    return Source(place, header, lambda columns: iter([table.select(list(map(str, columns)))]))


def _parquet(path: Path, style: FileStyle) -> Source:
    schema = pq.read_schema(path)
    about = json.loads((schema.metadata or {}).get(b"jaxesg", "{}"))
    if about.get("format_version", PARQUET_FORMAT_VERSION) != PARQUET_FORMAT_VERSION:
        raise FileError(
            path, f"has format version {about['format_version']}, which needs a newer jaxesg"
        )
    if (found := Header.find(schema.names, FileStyle() if about else style)) is None:
        raise FileError(path, _NO_HEADER)
    numeric = (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal)
    values = [n for n in found.values if found.is_wide or any(test(schema.types[n]) for test in numeric)]
    header = Header(found.headings, found.keys, values)
    types = header.types()

    def batches(columns: Sequence[int]) -> Iterator[pa.Table]:
        with _reading(path), pq.ParquetFile(path, pre_buffer=False) as file:
            names = [schema.names[n] for n in columns]
            for batch in file.iter_batches(max(_BATCH_CELLS // len(names), 1), columns=names):
                yield pa.table({str(n): batch[schema.names[n]].cast(types[n]) for n in columns})

    return Source(str(path), header, batches, about)


def _numeric_columns(style: FileStyle, cells: list[str], _below: list[str]) -> list[int]:
    header = Header.find(cells, style)
    return [n for n, kind in header.types().items() if kind != pa.string()] if header else []


def _header_of(table: Table, style: FileStyle) -> Header:
    found = Header.find(table.header.cells, style)
    assert found is not None
    return found.without_notes([row.cells for row in table.rows[:_FIRST_ROWS]])


def _csv_stream(path: Path, top: bytes, style: FileStyle) -> Source | None:
    """A stream of the file, if it starts as a table that Arrow can read."""
    if is_workbook(top) or b"\0" in top:  # zero bytes mean UTF-16 or UTF-32
        return None
    layout, test = Layout(decimal=style.decimal), partial(_numeric_columns, style)
    table = preview(path, b"\n".join(top.splitlines()[:_FIRST_ROWS]), test, layout)
    if table is None or table.delimiter not in SEPARATORS:
        return None
    header = _header_of(table, style)
    # Arrow reads no separators of thousands, so to it 1,234 can only have a decimal comma.
    commas = any("," in cell.text for n in header.values for cell in table.column(n))
    mark = table.decimal_mark or ("," if commas else ".")
    names = [str(n) for n in range(table.header.width)]
    # With one thread, Arrow's messages have the row's number.
    read = arrow_csv.ReadOptions(
        column_names=names, skip_rows=table.header.line, block_size=_BLOCK_BYTES, use_threads=False
    )

    def batches(columns: Sequence[int]) -> Iterator[pa.Table]:
        convert = arrow_csv.ConvertOptions(
            column_types={str(n): kind for n, kind in header.types().items()},
            include_columns=[str(n) for n in columns],
            decimal_point=mark,
            null_values=[""],
        )
        parse = arrow_csv.ParseOptions(
            delimiter=table.delimiter,
            # A comment, such as a last line ##END##.
            invalid_row_handler=lambda row: "skip" if re.match("#[^,;|\t]*$", row.text) else "error",
        )
        with _reading(path), arrow_csv.open_csv(path, read, parse, convert) as reader:
            yield reader.schema.empty_table()
            yield from (pa.table(batch) for batch in reader)

    return Source(str(path), header, batches)


def _by_cell(path: Path, style: FileStyle, sheet: str | None) -> Source:
    table = read_grid(path, partial(_numeric_columns, style), Layout(decimal=style.decimal, sheet=sheet))
    if table is None:
        raise FileError(path, _NO_HEADER)
    header, columns = _header_of(table, style), {}
    empty = [n for n in header.values if all(is_missing(cell.text) for cell in table.column(n))]
    if empty:
        names = ", ".join(repr(header.headings[n]) for n in empty[:8])
        table.warn(f"has no numbers under {names}, which is left out: fill it in, or delete it")
        header = Header(header.headings, header.keys, [n for n in header.values if n not in empty])
    for n, kind in header.types().items():
        cells = table.column(n)
        if kind == pa.string():
            columns[str(n)] = pa.array([cell.text for cell in cells])
        elif time := next((name for name in _TIMES if header.keys.get(name) == n), None):
            if time == "TERM":
                cells = [cell._replace(text="0") if is_missing(cell.text) else cell for cell in cells]
            columns[str(n)] = pa.array(
                _times(table, cells, header.periods_a_year(time, table.place), style)
            )
        elif header.is_wide and n in header.values:
            # A row that is not read, such as another economy's, may have gaps.
            columns[str(n)] = pa.array(table.with_gaps(cells, table.numbers))
        else:
            columns[str(n)] = pa.array(table.numbers(cells))
    return _in_memory(table.place, header, pa.table(columns))


def _times(table: Table, cells: list[Cell], periods: float, style: FileStyle) -> Floats:
    """Tenors, dates or numbers, as numbers of the heading's periods, as other sources give them."""
    texts = list(dict.fromkeys(cell.text for cell in cells))
    if all(is_date(text, months=True) and not is_number(text) for text in texts):
        years = dict(zip(texts, heading_times(table.place, texts, style), strict=True))
        return periods * np.array([years[cell.text] for cell in cells])
    odd = {text for text in texts if text and not is_period(text)}
    for cell in (cell for cell in cells if cell.text in odd):
        raise table.error(cell, f"{shown(cell.text)} is not a number or a tenor")
    return table.years(cells) if periods == 1 else np.round(periods * table.years(cells), 9)


@contextmanager
def _reading(place: object) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise FileError(place, "there is no such file") from None
    except (OSError, pa.ArrowException, json.JSONDecodeError) as error:
        # Arrow counts columns from 0.
        cause = re.sub(r"column #(\d+)", lambda m: f"column {int(m[1]) + 1}", str(error))
        raise FileError(
            place, f"cannot be read ({getattr(error, 'strerror', None) or cause[:200]})"
        ) from None
