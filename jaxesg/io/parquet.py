"""The scenario file. docs/formats.md describes its layout."""

import json
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from jaxesg import __version__
from jaxesg.io.atomic import atomic_file
from jaxesg.simulation.scenarios import ScenarioSet

FORMAT_VERSION = 1
_LIBRARIES = ("jax", "jaxlib", "numpy", "pyarrow")


def write_parquet(path: Path, chunks: Iterable[ScenarioSet], run: Mapping[str, object]) -> int:
    """Stream scenarios to a file, a row group for each chunk. Returns the number of scenarios."""
    versions = {"jaxesg": __version__} | {name: version(name) for name in _LIBRARIES}
    about = {"format_version": FORMAT_VERSION, "run": run, "versions": versions}
    written, writer = 0, None
    with atomic_file(path) as file, ExitStack() as stack:
        for chunk in chunks:
            table = pa.table(chunk.columns(written + 1), metadata={"jaxesg": json.dumps(about)})
            if writer is None:
                # Random doubles do not repeat, so dictionaries would only cost time.
                writer = stack.enter_context(
                    pq.ParquetWriter(file, table.schema, use_dictionary=["scenario", "time"])
                )
            writer.write_table(table)
            written += chunk.paths
    return written
