"""Reading scenario sets, from this generator or another."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from jaxesg.errors import FileError, InputError
from jaxesg.io.scenario_files.series import StoredScenarios, assemble, on_dates
from jaxesg.io.scenario_files.series_files import SeriesFile, read_series
from jaxesg.io.scenario_files.sources import open_file, open_frame
from jaxesg.io.scenario_files.style import PLAIN, FileStyle
from jaxesg.io.scenario_files.table_reader import TableReader
from jaxesg.simulation.chunks import draws_per_chunk
from jaxesg.simulation.scenarios import named_series
from jaxesg.simulation.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

ScenarioSource: TypeAlias = "str | PathLike[str] | pd.DataFrame"

# Nothing says that another generator's scenarios come in pairs.
_UNKNOWN = Settings(sampler="pseudo")


def read_chunks(
    source: ScenarioSource,
    style: FileStyle = PLAIN,
    *,
    series: Mapping[str, SeriesFile] | None = None,
    sheet: str | None = None,
    settings: Settings | None = None,
) -> Iterator[StoredScenarios]:
    """`read_scenarios` in chunks of at most `settings.chunk` paths, none of which splits a draw.

    Each chunk's settings have the source's own number of paths, dates and terms.
    """
    if isinstance(source, str | PathLike):
        path = Path(source)
        if series:
            times, values = read_series(path, series, style)
            made = replace(settings or _UNKNOWN, paths=len(next(iter(values.values()))))
            return iter([assemble(path, values, on_dates(path, times, made), style.indices)])
        if path.is_dir():
            raise FileError(path, "is a folder: name one file, or say under series what each file holds")
        table = open_file(path, style, sheet)
    else:
        table = open_frame(source, style)
    reader = TableReader(table, PLAIN if table.about else style)
    made = replace(settings or _recorded(table.place, table.about), paths=reader.paths)
    made = on_dates(table.place, reader.times, made)
    draws = draws_per_chunk(made.chunk, made.paths_per_draw, reader.values_per_path)
    blocks = reader.blocks(draws * made.paths_per_draw)
    return (assemble(table.place, block, made, reader.indices) for block in blocks)


def read_scenarios(
    source: ScenarioSource,
    style: FileStyle = PLAIN,
    *,
    series: Mapping[str, SeriesFile] | None = None,
    sheet: str | None = None,
    settings: Settings | None = None,
) -> StoredScenarios:
    """Read a scenario set, from this generator or another.

    Args:
        source: a Parquet, CSV or xlsx file or a pandas frame, in any layout; or with `series`, a folder.
        style: the labels, units and marks that the source was written with.
        series: the file of each series in the folder, by the long table's names, such as `deflator`
            and `equity_tr`.
        sheet: of a workbook. None takes the one visible sheet that has the table.
        settings: how the set was made: its measure and sampler. Without them, a Parquet file of this
            package tells, and any other set counts as risk-neutral, with independent paths.

    Returns:
        The set. A series that the source lacks is None, or has no entry.

    Examples:
        >>> scenarios = read_scenarios("scenarios.parquet")
    """
    chunks = list(read_chunks(source, style, series=series, sheet=sheet, settings=settings))
    parts = [named_series(chunk) for chunk in chunks]
    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return assemble(source, whole, chunks[0].settings, chunks[0].prices)


def _recorded(place: str, about: Mapping[str, Any]) -> Settings:
    """The settings in a Parquet file's metadata. Early files have them only within the run."""
    run = about.get("run", {})
    recorded = about.get("settings") or run.get("scenarios")
    if not recorded:
        return _UNKNOWN
    keys = {"seed": run.get("seed", 0)} | recorded
    try:
        return Settings(
            **{field.name: keys[field.name] for field in fields(Settings) if field.name in keys}
        )
    except InputError as error:
        raise FileError(place, f"in its metadata, {error}") from None
