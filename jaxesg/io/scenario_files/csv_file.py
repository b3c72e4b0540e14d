"""Writing rows as CSV. Arrow spells the numbers, in the fewest digits that read back exactly."""

from collections.abc import Callable
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxesg.io.scenario_files.style import SEPARATORS, FileStyle, as_text
from jaxesg.io.scenario_files.tables import Rows
from jaxesg.simulation.scenarios import ScenarioSet

_CELLS_AT_ONCE = 200_000


class CsvFile:
    """A CSV file of the rows that `table` makes of each chunk."""

    def __init__(
        self, file: BinaryIO, style: FileStyle, table: Callable[[ScenarioSet, int, FileStyle], Rows]
    ) -> None:
        self._file, self._style, self._table = file, style, table
        self._separator = style.separator or (";" if style.decimal == "," else ",")

    def write(self, chunk: ScenarioSet, first: int) -> None:
        """Add scenarios, numbered from `first`."""
        headings, keys, numbers = self._table(chunk, first, self._style)
        if first == 1:
            header = self._separator.join(map(_cell, headings)) + "\n"
            # Without a byte-order mark, Excel reads UTF-8 in the local code page.
            texts = "".join([header, *(str(key.unique().to_pylist()) for key in keys if _is_text(key))])
            self._file.write(header.encode("utf-8" if texts.isascii() else "utf-8-sig"))
        step = max(_CELLS_AT_ONCE // len(headings), 1)
        for start in range(0, len(numbers), step):
            rows = slice(start, start + step)
            cells = [*(self._spelt(key[rows]) for key in keys), self._joined(numbers[rows])]
            lines = pc.binary_join_element_wise(*cells, self._separator)
            self._file.write(pc.binary_join(_lists(lines, len(lines)), "\n")[0].as_buffer())
            self._file.write(b"\n")

    def finish(self) -> None:
        """Nothing follows the last row."""

    def _joined(self, numbers: np.ndarray) -> pa.Array:
        return pc.binary_join(
            _lists(self._spelt(pa.array(numbers.ravel())), numbers.shape[1]), self._separator
        )

    def _spelt(self, values: pa.Array) -> pa.Array:
        if _is_text(values):
            coded = values.dictionary_encode()
            return pa.array(map(_cell, coded.dictionary.to_pylist())).take(coded.indices)
        text = values.cast(pa.string())
        return pc.replace_substring(text, ".", ",") if self._style.decimal == "," else text


def _is_text(values: pa.Array) -> bool:
    return pa.types.is_string(values.type)


def _lists(values: pa.Array, length: int) -> pa.Array:
    return pa.ListArray.from_arrays(np.arange(0, len(values) + 1, length, dtype=np.int32), values)


def _cell(label: str) -> str:
    """A label as one cell of text, whichever separator the program that opens the file expects."""
    text = as_text(label)
    if any(character in text for character in (*SEPARATORS, '"', "\n", "\r")):
        return '"' + text.replace('"', '""') + '"'
    return text
