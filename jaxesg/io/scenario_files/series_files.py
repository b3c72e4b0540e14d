"""Reading a set that has one file a series: a row for each scenario and a column for each date."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Literal, TypeAlias, get_args

import numpy as np

from jaxesg.errors import FileError, ParameterError, require_choice
from jaxesg.io.cells import Unit, heading_periods, is_missing, is_number
from jaxesg.io.layout import Layout
from jaxesg.io.read_table import read_grid
from jaxesg.io.scenario_files.style import PLAIN, FileStyle, starts_at_one
from jaxesg.io.scenario_files.wide_labels import heading_times, is_time
from jaxesg.io.table import Cell, Table, first_repeat
from jaxesg.numerics.checks import Floats
from jaxesg.simulation.scenarios import is_rate

Values: TypeAlias = Literal["levels", "returns", "log-returns"]


@dataclass(frozen=True)
class SeriesFile:
    """The file of one series, and what its numbers are.

    Attributes:
        file: its path within the set's folder. Rows are scenarios, and columns are dates.
        values: `levels`, or the `returns` or `log-returns` of the period that ends at each date.
        unit: `decimal`, `percent` or `bp`; needed for returns, short rates and spreads, and only there.
        sheet: of a workbook. None takes the one visible sheet that has the table.
    """

    file: str | PathLike[str]
    values: Values
    unit: Unit | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        require_choice("values", self.values, get_args(Values))
        require_choice("unit", self.unit or "decimal", get_args(Unit))


def read_series(
    folder: Path, files: Mapping[str, SeriesFile], style: FileStyle
) -> tuple[Floats, dict[str, Floats]]:
    """The times, and each series by scenario and date."""
    read = {name: _one_series(folder / each.file, name, each, style) for name, each in files.items()}
    first, (times, model) = next(iter(read.items()))
    for name, (own_times, values) in read.items():
        if values.shape != model.shape or not np.allclose(own_times, times, rtol=0, atol=0.006):
            raise FileError(
                folder / files[name].file,
                f"has {len(values):,} scenarios at {len(own_times)} dates to year {own_times[-1]:g}, "
                f"but {files[first].file} has {len(model):,} at {len(times)} to year {times[-1]:g}",
            )
    return times, {name: values for name, (_, values) in read.items()}


def read_starting_curve(
    path: Path, unit: Unit, style: FileStyle = PLAIN, sheet: str | None = None
) -> tuple[Floats, Floats]:
    """The maturities and rates of a file with a column a maturity, and today's curve in every row."""
    table = _grid(path, style, sheet)
    rates = _rates(table, unit)
    for row in np.flatnonzero(np.abs(rates - rates[:1]).max(axis=1) > 1e-8)[:1]:
        raise table.error(table.rows[row], "today's curve must be the same in every scenario")
    corner = table.header.cells[0] if table.used[0] else ""
    maturities = table.years([Cell(text, table.header.line, corner) for text in table.headings])
    return maturities, rates[0]


def _one_series(path: Path, name: str, file: SeriesFile, style: FileStyle) -> tuple[Floats, Floats]:
    key, returns = f"series.{name}", file.values != "levels"
    if returns and not starts_at_one(name):
        cure = f"returns suit only a series that starts at 1, such as {name}_tr"
        raise ParameterError(f"{key}.values", f"must be levels: {cure}")
    if (file.unit is None) == (returns or is_rate(name)):
        needed = 'is missing: say "decimal", "percent" or "bp"'
        raise ParameterError(f"{key}.unit", "is only for returns and rates" if file.unit else needed)
    table = _by_date(_by_scenario(_grid(path, style, file.sheet)))
    if file.unit:
        values = _rates(table, file.unit)
    else:
        values = np.column_stack([table.numbers(table.column(n)) for n in table.used])
    if returns:
        return _compounded(table, values, file.values, style)
    if starts_at_one(name):
        for row in np.flatnonzero((values <= 0).any(axis=1))[:1]:
            raise table.error(table.rows[row], f"levels of {name} must be above 0: are these returns?")
        for row in np.flatnonzero(np.abs(values[:, 0] / values[0, 0] - 1) > 1e-6)[:1]:
            raise table.error(
                table.rows[row], f"{name} must start at time 0, at one level in all scenarios"
            )
        if name == "deflator" and abs(values[0, 0] - 1) > 1e-6:
            raise table.error(table.rows[0], "the deflator must start at time 0, at 1")
        values = values / values[0, 0]
    return heading_times(table.place, table.headings, style), values


def _by_date(table: Table) -> Table:
    """The columns in the order of their dates, with any unit of time from the corner in each heading."""
    cells = list(table.header.cells)
    if table.used[0] and heading_periods(cells[0]) - {"years"}:
        bare = [n for n in table.used if is_number(cells[n]) and len(cells[n]) < 6]  # not YYYYMM
        times = table.years([Cell(cells[n], table.header.line, cells[0]) for n in bare])
        for n, time in zip(bare, times.tolist(), strict=True):
            cells[n] = str(time)
    table = replace(table, header=table.header._replace(cells=cells))
    order = np.argsort(heading_times(table.place, table.headings, PLAIN), kind="stable")
    return replace(table, used=[table.used[n] for n in order])


def _by_scenario(table: Table) -> Table:
    """The rows in the order of any scenario numbers, so that one file of a set may have been sorted."""
    others = [n for n in range(len(table.header.cells)) if n not in table.used]
    named = [n for n in others if re.match("(?i)scen|sim|path|trial", table.header.cells[n])]
    if not (columns := named or [n for n in others if n == 0]):
        return table
    labels = [re.fullmatch(r"\D*(\d{1,18})(?:[.,]0+)?", row.at(columns[0])) for row in table.rows]
    numbers = [int(label[1]) for label in labels if label]
    if len(numbers) < len(labels) or len(set(numbers)) == 1:
        return table
    if twins := first_repeat(numbers):
        raise table.error(table.rows[twins[1]], f"scenario {numbers[twins[1]]} comes twice")
    return replace(table, rows=[table.rows[n] for n in np.argsort(numbers)])


def _compounded(table: Table, returns: Floats, kind: Values, style: FileStyle) -> tuple[Floats, Floats]:
    """Levels from 1. A first column of zeros stands for time 0, which otherwise has none."""
    if (returns[:, 0] == 0).all():
        times, returns = heading_times(table.place, table.headings, style), returns[:, 1:]
    else:
        times = heading_times(table.place, table.headings, PLAIN)
        if re.fullmatch(r"[0.,]+\D*", table.headings[0]) or (returns[:, 0] >= 1).all():
            raise table.error(
                table.rows[0],
                "the first column does not look like returns: are these levels, or in another unit?",
            )
        if times[0] == 0:  # calendar headings, of which the first ends the first period
            steps = np.diff(times)
            if len(steps) > 1 and abs(steps[1] - steps[0]) > 0.006:
                raise table.error(
                    table.header,
                    "the dates are uneven, so the length of the first period is unknown: "
                    "put a column of zeros before them, under the date of time 0",
                )
            times = times + (steps[0] if len(steps) else 1.0)
        times = np.append(0.0, times)
    with np.errstate(over="ignore"):
        growth = 1 + returns if kind == "returns" else np.exp(returns)
        levels = np.cumprod(np.column_stack([np.ones(len(growth)), growth]), axis=1, dtype=float)
    for row in np.flatnonzero(~((levels > 0) & np.isfinite(levels)).all(axis=1))[:1]:
        raise table.error(
            table.rows[row], "these returns lose everything or overflow: is the unit right?"
        )
    return times, levels


def _rates(table: Table, unit: Unit) -> Floats:
    return np.column_stack([table.rates(table.column(n), unit, np.inf, "") for n in table.used])


def _grid(path: Path, style: FileStyle, sheet: str | None) -> Table:
    def dated(cells: list[str], _: list[str]) -> list[int]:
        # Under a word or under nothing stand the scenarios' numbers, or remarks.
        used = [n for n, text in enumerate(cells) if is_time(text)]
        # A title such as `From,2025,to,2075` has its dates apart, and as many words.
        is_header = len(used) > 1 and (used[-1] - used[0] < len(used) or 2 * len(used) > len(cells))
        return used if is_header else []

    table = read_grid(path, dated, Layout(decimal=style.decimal, sheet=sheet))
    if table is None:
        raise FileError(path, "found no header row of dates, such as 0, 1, 2")
    for n, heading in enumerate(table.header.cells):
        is_word = not is_missing(heading) and not re.search(r"[\d#]|^inf", heading, re.IGNORECASE)
        if n not in table.used and not is_word:
            for cell in (cell for cell in table.column(n) if re.search(r"\d[.,]0*[1-9]", cell.text)):
                raise table.error(cell, f"{cell.text} stands under no date: correct heading {n + 1}")
    return table
