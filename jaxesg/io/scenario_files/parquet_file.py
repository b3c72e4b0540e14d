"""Writing the long table as Parquet, with a record of the run that made it."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from jaxesg import __version__
from jaxesg.simulation.scenarios import ScenarioSet

FORMAT_VERSION = 1
_LIBRARIES = ("jax", "jaxlib", "numpy", "pyarrow")


class ParquetFile:
    """A Parquet file with a row group for each chunk."""

    def __init__(self, file: BinaryIO, run: Mapping[str, object]) -> None:
        versions = {"jaxesg": __version__} | {name: version(name) for name in _LIBRARIES}
        self._about = {"format_version": FORMAT_VERSION, "run": run, "versions": versions}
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
