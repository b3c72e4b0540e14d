"""From the rows of a long or a wide table to series by scenario and date."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxesg.errors import FileError
from jaxesg.io.cells import tidy
from jaxesg.io.scenario_files.sources import Source
from jaxesg.io.scenario_files.style import TERM, FileStyle, from_text, starts_at_one
from jaxesg.io.scenario_files.wide_labels import RowKey, heading_times, is_wide_word, series_name
from jaxesg.numerics.checks import Floats

# A table that is not in the order of its scenarios is sorted in memory.
MOST_CELLS_SORTED = 50_000_000
_OUR_NAMES = f"deflator|cash|(real_)?short_rate|inflation_index|(real_)?zcb_{TERM}"


class TableReader:
    """A table whose scenarios all have the same rows. A first pass counts them.

    Attributes:
        paths: the number of scenarios.
        values_per_path: how many numbers each has.
        times: the dates, in years.
        indices: the series that are known to be the prices of indices.
    """

    def __init__(self, source: Source, style: FileStyle) -> None:
        self._source, self._style, self._header = source, style, source.header
        self._keys = {name: str(n) for name, n in source.header.keys.items()}
        self._scenario = self._keys["SIMULATION" if self._header.is_wide else "scenario"]
        if not self._header.values:
            raise self._error("has no columns of numbers")
        self._economy = self._choose_economy() if self._header.is_wide else None
        self._count_rows()
        self.values_per_path = self._height * len(self._header.values)
        self.indices = set(style.indices)
        first = next(self._blocks(1, list(self._header.keys.values())))
        headings = [self._header.headings[n] for n in self._header.values]
        if self._header.is_wide:
            times = heading_times(source.place, headings, style)
            self._values = [self._header.values[n] for n in np.argsort(times, kind="stable")]
            self.times = np.sort(times)
            self._rows = self._row_keys(first).to_pylist()
            self._names = [self._wide_name(row) for row in self._rows]
        else:
            self._values = self._header.values
            self._rows = np.sort(self._numbers(first, self._keys["time"])).tolist()
            self.times = self._in_years(np.array(self._rows))
            self._names = [self._long_name(heading) for heading in headings]
        for kind, entries in (("row for", self._rows), ("series", filter(None, self._names))):
            for entry, count in Counter(entries).items():
                if count > 1:
                    raise self._error(f"a scenario has more than one {kind} {_described(entry)}")
        if not any(self._names):
            raise self._error("has only running yields, and no series that they belong to")

    def blocks(self, paths: int) -> Iterator[dict[str, Floats]]:
        """The series of that many scenarios at a time, as decimals and from 1."""
        for table in self._blocks(paths, list(self._header.types())):
            order = self._order(table)
            read = order[:, [bool(name) for name in self._names]] if self._header.is_wide else order
            columns = [self._numbers(table, str(n), read.ravel())[order] for n in self._values]
            series = np.stack(columns, axis=-1).swapaxes(0, 1) if self._header.is_wide else columns
            named = zip(self._names, series, strict=True)
            yield {name: self._unscaled(name, values) for name, values in named if name}

    def _error(self, problem: str) -> FileError:
        return FileError(self._source.place, problem)

    def _in_years(self, times: Floats) -> Floats:
        """The long table's times, which may be calendar years, YYYYMM, or in their heading's unit."""
        if times[0] >= 1000:
            return heading_times(self._source.place, [f"{time:.15g}" for time in times], self._style)
        # This package writes years under any label, even `Month`.
        if "time" in self._style.labels and (times != np.rint(times)).any():
            return times
        return times / self._header.periods_a_year("time", self._source.place)

    def _choose_economy(self) -> list[str]:
        """The spellings of the economy that is read."""
        batches = self._source.batches([self._header.keys["ECONOMY"]])
        cells = {cell for batch in batches for cell in batch[0].unique().to_pylist()}
        found = {cell: normalize("NFC", from_text(tidy(cell or ""))) for cell in cells}
        wanted, names = normalize("NFC", self._style.economy or ""), sorted(set(found.values()))
        chosen = [cell for cell, name in found.items() if name.casefold() == (wanted or name).casefold()]
        if names and (not chosen or len({found[cell].casefold() for cell in chosen}) > 1):
            raise self._error(f"set economy to one of those that it has: {', '.join(names[:20])}")
        return chosen

    def _batches(self, columns: Sequence[int]) -> Iterator[pa.Table]:
        for batch in self._source.batches(columns):
            if self._economy:
                wanted = pa.array(self._economy, pa.string())
                batch = batch.filter(pc.is_in(batch[self._keys["ECONOMY"]], wanted))
            if len(batch):
                yield batch

    def _count_rows(self) -> None:
        rows: Counter[float] = Counter()
        self._in_order, last = True, -np.inf
        columns = [
            n for name, n in self._header.keys.items() if name in ("scenario", "SIMULATION", "ECONOMY")
        ]
        for batch in self._batches(columns):
            numbers = batch[self._scenario].to_numpy()
            if not np.isfinite(numbers).all():
                raise self._error("a row has no scenario number")
            self._in_order &= bool((np.diff(numbers, prepend=last) >= 0).all())
            last = numbers[-1]
            rows.update(
                dict(zip(*(x.tolist() for x in np.unique(numbers, return_counts=True)), strict=True))
            )
        if not rows:
            raise self._error("there are no rows under the header")
        self.paths, self._height = len(rows), Counter(rows.values()).most_common(1)[0][0]
        for scenario, height in rows.items():
            if height != self._height:
                raise self._error(
                    f"scenario {scenario:.0f} has {height} rows, where others have {self._height}"
                )
        if not self._in_order and rows.total() * len(self._header.headings) > MOST_CELLS_SORTED:
            raise self._error(f"with over {MOST_CELLS_SORTED:,} cells, it must be sorted by scenario")

    def _blocks(self, paths: int, columns: Sequence[int]) -> Iterator[pa.Table]:
        batches, size = self._batches(columns), paths * self._height
        if not self._in_order:
            batches = iter([pa.concat_tables(batches).sort_by(self._scenario)])
        held = None
        for batch in batches:
            held = batch if held is None else pa.concat_tables([held, batch])
            while len(held) >= size:
                yield held.slice(0, size)
                held = held.slice(size)
        if held:
            yield held

    def _row_keys(self, table: pa.Table) -> pa.ChunkedArray:
        """What each row of a wide table holds, as one text."""
        term = table[self._keys["TERM"]].fill_null(0.0).cast(pa.string())
        words = [
            pc.utf8_trim_whitespace(table[self._keys[name]].fill_null(""))
            for name in ("CLASS", "MEASURE")
        ]
        return pc.binary_join_element_wise(*words, term, "\0")

    def _order(self, table: pa.Table) -> np.ndarray:
        """For each scenario, where its rows are, in the order of the first scenario's."""
        keys = self._row_keys(table) if self._header.is_wide else table[self._keys["time"]]
        ranks = (
            pc.index_in(keys, pa.array(self._rows)).fill_null(-1).to_numpy().reshape(-1, self._height)
        )
        order = np.argsort(ranks, axis=1)
        for path, _ in np.argwhere(np.take_along_axis(ranks, order, 1) != np.arange(self._height)[None]):
            lacking = next(row for n, row in enumerate(self._rows) if n not in ranks[path])
            scenario = table[self._scenario][path * self._height].as_py()
            raise self._error(f"scenario {scenario:.0f} has no row for {_described(lacking)}")
        return order + self._height * np.arange(len(order))[:, None]

    def _numbers(self, table: pa.Table, column: str, read: np.ndarray | None = None) -> Floats:
        """A column, which must have a number in each of the rows that are `read`."""
        values = table[column].to_numpy()
        rows = np.arange(len(values)) if read is None else read
        for row in rows[~np.isfinite(values[rows])][:1]:
            scenario, heading = table[self._scenario][row].as_py(), self._header.headings[int(column)]
            raise self._error(f"scenario {scenario:.0f} has a cell without a number under '{heading}'")
        return values

    def _wide_name(self, row: str) -> str | None:
        asset_class, measure, term = row.rsplit("\0", 2)
        years = float(term) / self._header.periods_a_year("TERM", self._source.place)
        key = RowKey(from_text(tidy(asset_class)), from_text(tidy(measure)), years)
        name, is_price = series_name(key, self._style)
        if name and is_price:
            self.indices.add(name)
        return name

    def _long_name(self, heading: str) -> str:
        known = {x.casefold(): x for index in self._style.indices for x in (index, f"{index}_tr")}
        name = self._style.word(heading, lambda word: word.casefold() in known or not is_wide_word(word))
        name = name.replace(" ", "_")
        if re.fullmatch(_OUR_NAMES, name.lower()):
            return name.lower()
        return known.get(name.casefold(), re.sub("(?i)_tr$", "_tr", name))

    def _unscaled(self, name: str, values: Floats) -> Floats:
        series = values / self._style.scale(name)
        if name == "deflator" and (error := np.abs(series[:, 0] - 1)).max() > 1e-6:
            raise self._error(
                f"the deflator must start at 1, but starts at {series[error.argmax(), 0]:g}"
            )
        # A stressed set may start some way from 1, but not as far as another base would put it.
        if starts_at_one(name) and not 0.11 < series[0, 0] < 9:
            raise self._error(
                f"{name} starts at {values[0, 0]:g}: set index_base to where indices start"
            )
        return series


def _described(row: str | float | None) -> str:
    return f"time {row:g}" if isinstance(row, float) else str(row).replace("\0", "/")
