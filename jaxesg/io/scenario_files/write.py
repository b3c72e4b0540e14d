"""Streaming scenarios to several files in one pass."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from os import PathLike
from pathlib import Path
from typing import BinaryIO

import numpy as np

from jaxesg.errors import InputError, require_choice
from jaxesg.io.atomic import AtomicFiles, writing
from jaxesg.io.scenario_files.formats import CsvFile, ParquetFile, XlsxFile, require_fits_workbook
from jaxesg.io.scenario_files.style import PLAIN, FileLayout, FileStyle
from jaxesg.io.scenario_files.tables import long_rows, marked_rows, require_known_labels, wide_rows
from jaxesg.simulation.scenarios import ScenarioSet

ENDINGS: dict[FileLayout, str] = {
    "parquet": ".parquet",
    "csv": ".csv",
    "xlsx": ".xlsx",
    "wide": ".wide.csv",
    "marked": ".marked.csv",
}
_CSV_TABLES = {"csv": long_rows, "wide": wide_rows, "marked": marked_rows}


def file_names(folder: Path, stem: str, layouts: Iterable[FileLayout]) -> dict[FileLayout, Path]:
    """The file of each layout."""
    return {layout: folder / f"{stem}{ENDINGS[layout]}" for layout in layouts}


def layout_of(path: Path) -> FileLayout:
    """The layout that a file's name stands for. Any other name is Parquet's."""
    matches = [layout for layout, ending in ENDINGS.items() if path.name.lower().endswith(ending)]
    return matches[-1] if matches else "parquet"


def require_writable(sample: ScenarioSet, paths: int, layouts: Iterable[str], style: FileStyle) -> None:
    """Refuse now what would stop the writing of `paths` scenarios like those of `sample`."""
    require_known_labels(sample, style)
    for layout in layouts:
        require_choice("layouts", layout, ENDINGS)
        if layout != "parquet":
            rows = _CSV_TABLES.get(layout, long_rows)(sample, 1, style)
            if layout == "xlsx":
                require_fits_workbook(paths, len(sample.settings.times), len(rows.headings))


def write_scenarios(
    scenarios: ScenarioSet | Iterable[ScenarioSet],
    files: Mapping[FileLayout, str | PathLike[str]],
    style: FileStyle = PLAIN,
    *,
    run: Mapping[str, object] | None = None,
    together: AtomicFiles | None = None,
) -> int:
    """Write a scenario set in one or more layouts. No file gets its name until all are whole.

    Args:
        scenarios: a set, or its chunks in turn, so that it need not fit in memory.
        files: the path for each layout. `parquet`, `csv` and `xlsx` have a row for each scenario and
            date. `wide` and `marked` are CSV with a row for each scenario and series.
        style: the labels, units and marks of every layout but Parquet.
        run: what made the set, for the Parquet file's metadata. It must convert to JSON.
        together: other files being written. These take their names only when those do.

    Returns:
        The number of scenarios written.

    Examples:
        >>> write_scenarios(scenarios, {"csv": "scenarios.csv"})
    """
    for layout in files:
        require_choice("layouts", layout, ENDINGS)
    paths = {layout: Path(path) for layout, path in files.items()}
    if len({path.absolute() for path in paths.values()}) < max(len(paths), 1):
        raise InputError("name at least one layout, and a different file for each")
    written = 0
    with ExitStack() as stack:
        batch = together or stack.enter_context(AtomicFiles())
        writers = {path: _writer(name, batch.open(path), style, run) for name, path in paths.items()}
        for writer in writers.values():
            stack.callback(_release, writer)
        for chunk in [scenarios] if isinstance(scenarios, ScenarioSet) else scenarios:
            columns = chunk.columns()
            if not written:
                require_known_labels(chunk, style)
                shape = list(columns), chunk.settings.times
            elif shape != (list(columns), chunk.settings.times):
                raise InputError("the chunks must have the same dates, and the same series in one order")
            for name, values in columns.items():
                if not np.isfinite(values).all():
                    raise InputError(f"the scenarios cannot be written: {name} is not always finite")
            for path, writer in writers.items():
                with writing(path):
                    writer.write(chunk, written + 1)
            written += chunk.paths
        if not written:
            raise InputError("there are no scenarios to write")
        for path, writer in writers.items():
            with writing(path):
                writer.finish()
    return written


def _writer(
    layout: str, file: BinaryIO, style: FileStyle, run: Mapping[str, object] | None
) -> ParquetFile | XlsxFile | CsvFile:
    if layout == "parquet":
        return ParquetFile(file, run or {})
    return XlsxFile(file, style) if layout == "xlsx" else CsvFile(file, style, _CSV_TABLES[layout])


def _release(writer: object) -> None:
    """After a failure, Arrow would write a footer to the closed file when its writer is collected."""
    if isinstance(writer, ParquetFile):
        with suppress(OSError):
            writer.finish()
