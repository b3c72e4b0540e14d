"""Reading scenario sets, from this generator or another."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from jaxesg.errors import FileError, InputError, ParameterError
from jaxesg.io.scenario_files.series_files import SeriesFile, read_series
from jaxesg.io.scenario_files.sources import open_file, open_frame
from jaxesg.io.scenario_files.style import PLAIN, TERM, FileStyle
from jaxesg.io.scenario_files.table_reader import TableReader
from jaxesg.numerics.checks import Floats
from jaxesg.simulation.chunks import draws_per_chunk
from jaxesg.simulation.scenarios import ScenarioSet, named_series
from jaxesg.simulation.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

ScenarioSource: TypeAlias = "str | PathLike[str] | pd.DataFrame"

_BOND = re.compile(f"zcb_({TERM})")
# Nothing says that another generator's scenarios come in pairs.
_UNKNOWN = Settings(sampler="pseudo")


class StoredScenarios(ScenarioSet):
    """Scenarios that were read. What the source lacks is absent.

    `deflator`, `cash` and `short_rate` may be None. Without bonds, `settings.terms` is empty. An index
    may be in only one of `prices` and `total_returns`. Every other series is among the `factors`.
    """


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
            return iter([_assemble(path, values, _on_dates(path, times, made), style.indices)])
        if path.is_dir():
            raise FileError(path, "is a folder: name one file, or say under series what each file holds")
        table = open_file(path, style, sheet)
    else:
        table = open_frame(source, style)
    reader = TableReader(table, PLAIN if table.about else style)
    made = replace(settings or _recorded(table.place, table.about), paths=reader.paths)
    made = _on_dates(table.place, reader.times, made)
    draws = draws_per_chunk(made.chunk, made.paths_per_draw, reader.values_per_path)
    blocks = reader.blocks(draws * made.paths_per_draw)
    return (_assemble(table.place, block, made, reader.indices) for block in blocks)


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
    return _assemble(source, whole, chunks[0].settings, chunks[0].prices)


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


def _assemble(
    place: object, series: Mapping[str, Floats], settings: Settings, indices: Collection[str] = ()
) -> StoredScenarios:
    """The set with these series. A name is a price if it is among `indices` or has a total return."""
    rest = dict(series)
    paths, dates = next(iter(rest.values())).shape
    core = {name: rest.pop(name, None) for name in ("deflator", "cash", "short_rate")}
    bonds = [(float(m[1]), rest.pop(name)) for name in series if (m := _BOND.fullmatch(name))]
    names = [name for name in rest if name in indices or f"{name}_tr" in rest]
    prices = {name: rest.pop(name) for name in names}
    returns = {
        name[:-3]: rest.pop(name)
        for name in list(rest)
        if name.endswith("_tr") and (name[:-3] in prices or not name.startswith("credit_"))
    }
    try:
        settings = replace(settings, terms=tuple(term for term, _ in bonds))
    except ParameterError as error:
        raise FileError(place, f"the bonds' {error}") from None
    stacked = np.stack([x for _, x in bonds], -1) if bonds else np.zeros((paths, dates, 0))
    parts = core | {"bonds": stacked, "prices": prices, "total_returns": returns, "factors": rest}
    return StoredScenarios(**parts, settings=settings)  # type: ignore[arg-type]


def _on_dates(place: object, times: Floats, settings: Settings) -> Settings:
    """The settings with these output dates, which may have been rounded."""
    if abs(times[0]) > 1e-9 or len(times) < 2:
        found = f"run from {times[0]:g} to {times[-1]:g}"
        raise FileError(place, f"the times must start at 0 and go on in years, but {found}")
    per_year = max(round((len(times) - 1) / max(times[-1], 1e-9)), 1)
    years, spare = divmod(len(times) - 1, per_year)
    if np.abs(times - np.arange(len(times)) / per_year).max() > min(0.006, 0.1 / per_year) or spare:
        steps = np.diff(times)
        raise FileError(
            place,
            "the times must divide whole years into equal steps, but go to "
            f"{times[-1]:g} in steps of {steps.min():.4g} to {steps.max():.4g}",
        )
    try:
        return replace(settings, years=years, outputs_per_year=per_year)
    except ParameterError as error:
        raise FileError(place, f"its {error}") from None
