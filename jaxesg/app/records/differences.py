"""Digests of a run's figures and tables, and exactly how two versions of them differ."""

import hashlib
import json
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxesg.errors import FileError
from jaxesg.io.text import read_text

_MOST_NAMED = 4
# results.json has these for every stage, though they are no part of most stages' own figures.
_BESIDE_THE_FIGURES = ("rules", "overrides")


def repeatable(value: Any, file_names: Mapping[str, str]) -> Any:
    """JSON without what differs between exact repeats: timings, and the folders of files."""
    if isinstance(value, dict):
        return {key: repeatable(x, file_names) for key, x in value.items() if "seconds" not in key}
    if isinstance(value, list):
        return [repeatable(item, file_names) for item in value]
    if isinstance(value, str):
        for path, name in file_names.items():
            value = value.replace(path, name)
    return value


def figures_digest(figures: Any) -> str:
    """The SHA-256 of some JSON."""
    return hashlib.sha256(json.dumps(figures).encode()).hexdigest()


def table_digest(path: Path) -> str | None:
    """The SHA-256 of a Parquet file's columns, whatever its metadata, compression and row groups."""
    if path.suffix == ".parquet":
        with suppress(OSError, pa.ArrowException), path.open("rb") as file:
            table = pq.ParquetFile(file)
            columns = {f"{one.name} {one.type}": hashlib.sha256() for one in table.schema_arrow}
            for batch in table.iter_batches():
                for digest, column in zip(columns.values(), batch.columns, strict=True):
                    digest.update(column.to_numpy(zero_copy_only=False).tobytes())
            return figures_digest({name: digest.hexdigest() for name, digest in columns.items()})
    return None


@dataclass
class Differences:
    """Where two JSON values differ, by dotted key. `changed` has each with what it was and is."""

    changed: list[str] = field(default_factory=list)
    added: list[str] = field(default_factory=list)
    reworded: list[str] = field(default_factory=list)

    @staticmethod
    def between(then: Any, now: Any) -> "Differences":
        """Compare them. Warnings are no figures, so they are only `reworded`."""
        found = Differences()
        found._compare(then, now, "", "")
        return found

    def _compare(self, then: Any, now: Any, place: str, pattern: str) -> None:
        if isinstance(then, dict) and isinstance(now, dict):
            for key in then | now:
                inner, general = f"{place}.{key}".lstrip("."), f"{pattern}.{key}".lstrip(".")
                if key not in then:
                    self.added.append(general)
                elif key == "warnings":
                    self.reworded += [general] * (then[key] != now.get(key, then[key]))
                elif key not in now:
                    self.changed += [f"{inner} is gone"] * (key not in _BESIDE_THE_FIGURES)
                else:
                    self._compare(then[key], now[key], inner, general)
        elif isinstance(then, list) and isinstance(now, list):
            if len(then) != len(now):
                self.changed.append(f"{place} had {len(then):,} entries and has {len(now):,}")
            else:
                for n, pair in enumerate(zip(then, now, strict=True), 1):
                    self._compare(*pair, f"{place}[{n}]", pattern)
        elif then != now:
            self.changed.append(f"{place} was {then!r:.60} and is {now!r:.60}")

    def __str__(self) -> str:
        parts = [listed(self.changed)] if self.changed else []
        parts += [f"new keys: {listed(self.added)}"] if self.added else []
        parts += [f"other text in {listed(self.reworded)}"] if self.reworded else []
        return "; ".join(parts)


def listed(items: Sequence[str]) -> str:
    """The first few, and how many more there are."""
    items = list(dict.fromkeys(items))
    others = len(items) - _MOST_NAMED
    return ", ".join(items[:_MOST_NAMED]) + f" and {others:,} more" * (others > 0)


def metadata_differences(then: Path, now: Path) -> Differences:
    """How the metadata of two Parquet files differ."""

    def about(path: Path) -> Any:
        with path.open("rb") as file:
            return json.loads((pq.read_schema(file).metadata or {}).get(b"jaxesg", "{}"))

    return Differences.between(about(then), about(now))


def table_differences(then: Path, now: Path) -> str:
    """How the tables of two Parquet files differ."""
    with then.open("rb") as first, now.open("rb") as second:
        tables = pq.ParquetFile(first), pq.ParquetFile(second)
        shapes = [{"columns": one.schema_arrow.names, "rows": one.metadata.num_rows} for one in tables]
        if shapes[0] != shapes[1]:
            return str(Differences.between(*shapes))
        return listed(list(_column_gaps(*tables)))


def _column_gaps(then: pq.ParquetFile, now: pq.ParquetFile) -> Iterator[str]:
    for name in then.schema_arrow.names:
        old, new = (one.read([name])[name].to_numpy() for one in (then, now))
        if gap := np.abs(new - old).max(initial=0):
            yield f"{name} by up to {gap:.2g}"


def run_file_differences(then: Path, now: Path) -> Differences | None:
    """How the keys of two run files differ, if both can be read."""
    with suppress(FileError, ValueError):
        return Differences.between(*(tomllib.loads(read_text(path)) for path in (then, now)))
    return None


def first_different_line(then: Path, now: Path) -> int:
    """Where two text files first differ, from 1."""
    with then.open("rb") as first, now.open("rb") as second:
        return next((n for n, (old, new) in enumerate(zip_longest(first, second), 1) if old != new), 0)
