"""The writers of Parquet, CSV and xlsx. Each takes a set a chunk at a time, and is then finished."""

import io
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from datetime import datetime
from importlib.metadata import version
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import xlsxwriter

from jaxesg import __version__
from jaxesg.errors import ParameterError
from jaxesg.io.scenario_files.style import SEPARATORS, FileStyle, as_text
from jaxesg.io.scenario_files.tables import Rows, long_rows
from jaxesg.simulation.scenarios import ScenarioSet

PARQUET_FORMAT_VERSION = 1
_LIBRARIES = ("jax", "jaxlib", "numpy", "pyarrow")
_CSV_CELLS_AT_ONCE = 200_000
_XLSX_CELLS, _XLSX_COLUMNS = 1_000_000, 16_384


class ParquetFile:
    """The long table with a row group for each chunk, and a record of the run that made it."""

    def __init__(self, file: BinaryIO, run: Mapping[str, object]) -> None:
        versions = {"jaxesg": __version__} | {name: version(name) for name in _LIBRARIES}
        self._about = {"format_version": PARQUET_FORMAT_VERSION, "run": run, "versions": versions}
        self._file = file
        self._writer: pq.ParquetWriter | None = None

    def write(self, chunk: ScenarioSet, first: int) -> None:
        """Add scenarios, numbered from `first`."""
        about = json.dumps(self._about | {"settings": asdict(chunk.settings)})
        table = pa.table(chunk.columns(first), metadata={"jaxesg": about})
        if self._writer is None:
            # Random doubles do not repeat, so dictionaries would only cost time.
            self._writer = pq.ParquetWriter(
                self._file, table.schema, use_dictionary=["scenario", "time"]
            )
        self._writer.write_table(table)

    def finish(self) -> None:
        """Write the footer."""
        if self._writer is not None:
            self._writer.close()


class CsvFile:
    """The rows that `table` makes of each chunk. Numbers have the fewest digits that read back."""

    def __init__(
        self, file: BinaryIO, style: FileStyle, table: Callable[[ScenarioSet, int, FileStyle], Rows]
    ) -> None:
        self._file, self._style, self._table = file, style, table
        self._separator = style.separator or (";" if style.decimal == "," else ",")

    def write(self, chunk: ScenarioSet, first: int) -> None:
        """Add scenarios, numbered from `first`."""
        headings, keys, numbers = self._table(chunk, first, self._style)
        if first == 1:
            header = self._separator.join(map(text_cell, headings)) + "\n"
            labels = (str(key.unique().to_pylist()) for key in keys if _is_text(key))
            self._file.write(header.encode(csv_encoding("".join([header, *labels]))))
        step = max(_CSV_CELLS_AT_ONCE // len(headings), 1)
        for start in range(0, len(numbers), step):
            rows = slice(start, start + step)
            cells = [*(self._as_cells(key[rows]) for key in keys), self._joined(numbers[rows])]
            lines = pc.binary_join_element_wise(*cells, self._separator)
            self._file.write(pc.binary_join(_lists(lines, len(lines)), "\n")[0].as_buffer())
            self._file.write(b"\n")

    def finish(self) -> None:
        """Nothing follows the last row."""

    def _joined(self, numbers: np.ndarray) -> pa.Array:
        return pc.binary_join(
            _lists(self._as_cells(pa.array(numbers.ravel())), numbers.shape[1]), self._separator
        )

    def _as_cells(self, values: pa.Array) -> pa.Array:
        if _is_text(values):
            coded = values.dictionary_encode()
            return pa.array(map(text_cell, coded.dictionary.to_pylist())).take(coded.indices)
        text = values.cast(pa.string())
        return pc.replace_substring(text, ".", ",") if self._style.decimal == "," else text


def _is_text(values: pa.Array) -> bool:
    return pa.types.is_string(values.type)


def _lists(values: pa.Array, length: int) -> pa.Array:
    return pa.ListArray.from_arrays(np.arange(0, len(values) + 1, length, dtype=np.int32), values)


def csv_encoding(text: str) -> str:
    """UTF-8, with a byte-order mark where Excel would otherwise misread it in the local code page."""
    return "utf-8" if text.isascii() else "utf-8-sig"


def text_cell(label: str) -> str:
    """A label as one cell of text, whichever separator the program that opens the file expects."""
    text = as_text(label)
    if any(character in text for character in (*SEPARATORS, '"', "\n", "\r")):
        return '"' + text.replace('"', '""') + '"'
    return text


class _Exact(float):
    """XlsxWriter formats a number with 16 digits, and some need 17 to read back."""

    def __format__(self, _: str) -> str:
        return repr(float(self))


def require_fits_workbook(paths: int, dates: int, columns: int) -> None:
    """Refuse a set that is too large for a workbook."""
    if paths * dates * columns > _XLSX_CELLS or columns > _XLSX_COLUMNS:
        raise ParameterError(
            "layouts",
            f"cannot include xlsx: {paths:,} scenarios x {dates:,} dates x {columns:,} columns is over "
            f"its limit of {_XLSX_CELLS:,} cells or {_XLSX_COLUMNS:,} columns; take csv, or fewer paths",
        )


@contextmanager
def repeatable_workbook(file: BinaryIO) -> Iterator[xlsxwriter.Workbook]:
    """A workbook that goes to `file` once it is whole. The same cells give the same bytes."""
    content = io.BytesIO()
    book = xlsxwriter.Workbook(content, {"in_memory": True})
    book.set_properties({"created": datetime(2000, 1, 1)})
    yield book
    book.close()
    file.write(content.getbuffer())


class XlsxFile:
    """The long table as the one sheet `scenarios`. It is built in memory, so it is for small sets."""

    def __init__(self, file: BinaryIO, style: FileStyle) -> None:
        self._file, self._style = file, style
        self._parts: list[Rows] = []

    def write(self, chunk: ScenarioSet, first: int) -> None:
        """Add scenarios, numbered from `first`."""
        self._parts.append(rows := long_rows(chunk, first, self._style))
        require_fits_workbook(first - 1 + chunk.paths, len(chunk.settings.times), len(rows.headings))

    def finish(self) -> None:
        """Write the workbook."""
        with repeatable_workbook(self._file) as book:
            sheet, bold = book.add_worksheet("scenarios"), book.add_format({"bold": True})
            sheet.freeze_panes(1, 2)
            for column, heading in enumerate(self._parts[0].headings):
                sheet.write_string(0, column, heading, bold)
                sheet.set_column(column, column, max(len(heading) + 2, 12))
            table = np.vstack([np.column_stack([*part.keys, part.numbers]) for part in self._parts])
            for row, numbers in enumerate(table.tolist(), 1):
                for column, number in enumerate(numbers):
                    sheet.write_number(row, column, _Exact(number))
