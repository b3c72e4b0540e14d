"""Reading scenario sets, from this generator or another."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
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
from jaxesg.simulation.settings import MOST_STEPS_PER_YEAR, Settings, StoredSettings

if TYPE_CHECKING:
    import pandas as pd

ScenarioSource: TypeAlias = "str | PathLike[str] | pd.DataFrame"

_BOND = re.compile(f"zcb_({TERM})")
# A time in years may have been rounded to two places.
_ROUNDED = 0.006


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
            made = replace(settings or _unknown(), paths=len(next(iter(values.values()))))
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


def _unknown() -> Settings:
    """Nothing says that another generator's scenarios come in pairs.

    This is no constant, since making settings looks for devices, which an import must not do.
    """
    return Settings(sampler="pseudo")


def _keys(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Settings` among these, but for the terms, which a set's own series give."""
    return {key.name: given[key.name] for key in fields(Settings) if key.name in given} | {"terms": ()}


def _recorded(place: str, about: Mapping[str, Any]) -> Settings:
    """The settings in a Parquet file's metadata. Early files have them only within the run."""
    run = about.get("run", {})
    recorded = about.get("settings") or run.get("scenarios")
    if not recorded:
        return _unknown()
    try:
        return Settings(**_keys({"seed": run.get("seed", 0)} | recorded))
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
        settings = _with_terms(settings, tuple(term for term, _ in bonds))
    except ParameterError as error:
        raise FileError(place, f"the bonds' {error}") from None
    stacked = np.stack([x for _, x in bonds], -1) if bonds else np.zeros((paths, dates, 0))
    parts = core | {"bonds": stacked, "prices": prices, "total_returns": returns, "factors": rest}
    return StoredScenarios(**parts, settings=settings)  # type: ignore[arg-type]


def _with_terms(settings: Settings, terms: tuple[float, ...]) -> Settings:
    with suppress(ParameterError):  # a file may have more or longer bonds than the engine allows
        return replace(settings, terms=terms)
    return replace(StoredSettings(**_keys(vars(settings)), dates=settings.times), terms=terms)


def _on_dates(place: object, times: Floats, settings: Settings) -> Settings:
    """The settings with these output dates, which may have been rounded, and may be unevenly spaced."""
    if abs(times[0]) > 1e-9 or len(times) < 2:
        found = f"run from {times[0]:g} to {times[-1]:g}"
        raise FileError(place, f"the times must start at 0 and go on in years, but {found}")
    if (steps := np.diff(times)).min() <= 0:
        n = steps.argmin()
        raise FileError(place, f"the times must increase, but {times[n + 1]:g} follows {times[n]:g}")
    keys = _keys(vars(settings))
    per_year = max(round((len(times) - 1) / max(times[-1], 1e-9)), 1)
    years, spare = divmod(len(times) - 1, per_year)
    off_even = np.abs(times - np.arange(len(times)) / per_year).max()
    try:
        if off_even <= min(_ROUNDED, 0.1 / per_year) and not spare:
            return Settings(**_keys(keys | {"years": years, "outputs_per_year": per_year}))
        dates = _uneven_dates(place, times)
        per_year = round(np.clip(1 / dates[1], 1, MOST_STEPS_PER_YEAR))
        keys |= {"years": math.ceil(dates[-1]), "outputs_per_year": per_year, "steps_per_year": 1}
        return StoredSettings(**keys, dates=dates)
    except ParameterError as error:
        raise FileError(place, f"its {error}") from None


def _uneven_dates(place: object, times: Floats) -> tuple[float, ...]:
    """The times, as whole months if they all are so but for rounding."""
    if (steps := np.diff(times))[-1] == 12:
        raise FileError(
            place,
            f"the times go to {times[-1]:g} in steps of {steps[-1]:g}, which look like months: "
            "give them in years, or as in 12M, or under a heading such as 'time (months)'",
        )
    months = np.rint(12 * times) / 12
    whole = np.abs(months - times).max() <= _ROUNDED and np.diff(months).min() > 0
    return (0.0, *(months if whole else times)[1:].tolist())
