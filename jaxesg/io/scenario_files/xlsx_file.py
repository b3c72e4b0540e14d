"""Writing the long table as a workbook. It is built in memory, so it is for small sets."""

import io
from datetime import datetime
from typing import BinaryIO

import numpy as np
import xlsxwriter

from jaxesg.errors import ParameterError
from jaxesg.io.scenario_files.style import FileStyle
from jaxesg.io.scenario_files.tables import Rows, long_rows
from jaxesg.simulation.scenarios import ScenarioSet

MOST_CELLS = 1_000_000
_MOST_COLUMNS = 16_384


class _Exact(float):
    """XlsxWriter formats a number with 16 digits, and some need 17 to read back."""

    def __format__(self, _: str) -> str:
        return repr(float(self))


def require_small(paths: int, dates: int, columns: int) -> None:
    """Refuse a set that is too large for a workbook."""
    if paths * dates * columns > MOST_CELLS or columns > _MOST_COLUMNS:
        raise ParameterError(
            "layouts",
            f"cannot include xlsx: {paths:,} scenarios x {dates:,} dates x {columns:,} columns is over "
            f"its limit of {MOST_CELLS:,} cells or {_MOST_COLUMNS:,} columns; take csv, or fewer paths",
        )


class XlsxFile:
    """A workbook with the one sheet `scenarios`."""

    def __init__(self, file: BinaryIO, style: FileStyle) -> None:
        self._file, self._style = file, style
        self._parts: list[Rows] = []

    def write(self, chunk: ScenarioSet, first: int) -> None:
        """Add scenarios, numbered from `first`."""
        self._parts.append(rows := long_rows(chunk, first, self._style))
        require_small(first - 1 + chunk.paths, len(chunk.settings.times), len(rows.headings))

    def finish(self) -> None:
        """Write the workbook."""
        content = io.BytesIO()
        book = xlsxwriter.Workbook(content, {"in_memory": True})
        book.set_properties({"created": datetime(2000, 1, 1)})  # so that a repeat has the same bytes
        sheet, bold = book.add_worksheet("scenarios"), book.add_format({"bold": True})
        sheet.freeze_panes(1, 2)
        for column, heading in enumerate(self._parts[0].headings):
            sheet.write_string(0, column, heading, bold)
            sheet.set_column(column, column, max(len(heading) + 2, 12))
        table = np.vstack([np.column_stack([*part.keys, part.numbers]) for part in self._parts])
        for row, numbers in enumerate(table.tolist(), 1):
            for column, number in enumerate(numbers):
                sheet.write_number(row, column, _Exact(number))
        book.close()
        self._file.write(content.getbuffer())
