"""Scenarios as the rows of the long table and of the wide one."""

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from jaxesg.errors import InputError, ParameterError, require_choice, suggestion
from jaxesg.io.scenario_files.style import PLAIN, FileStyle
from jaxesg.io.scenario_files.wide_labels import (
    HEADER_MARK,
    KEYS,
    ROW_MARK,
    RUNNING_YIELD,
    RowKey,
    date_headings,
    index_class,
    row_key,
)
from jaxesg.numerics.checks import Floats
from jaxesg.simulation.scenarios import ScenarioSet, named_series

if TYPE_CHECKING:
    import pandas as pd


class Rows(NamedTuple):
    """Part of a table: the columns that say what each row is, and then a matrix of numbers."""

    headings: list[str]
    keys: list[pa.Array]
    numbers: Floats


def long_rows(scenarios: ScenarioSet, first: int, style: FileStyle) -> Rows:
    """A row for each scenario and date. Scenarios are numbered from `first`."""
    series, times = _scaled(scenarios, style), scenarios.settings.times
    headings = [style.label(word) for word in ("scenario", "time", *series)]
    _require_distinct(headings)
    keys = [np.repeat(np.arange(scenarios.paths) + first, len(times)), np.tile(times, scenarios.paths)]
    numbers = np.stack(list(series.values()), axis=-1).reshape(-1, len(series))
    return Rows(headings, [pa.array(key) for key in keys], _rounded(numbers, style))


def wide_rows(scenarios: ScenarioSet, first: int, style: FileStyle) -> Rows:
    """A row for each scenario and series."""
    rows = _wide_series(scenarios, style)
    keys = [(style.label(group), style.label(measure), term) for (group, measure, term), _ in rows]
    _require_distinct(f"{group}/{measure}/{term:g}" for group, measure, term in keys)
    headings = [style.label(word) for word in KEYS] + date_headings(scenarios.settings, style)
    _require_distinct(headings)
    row_numbers = np.tile(np.arange(len(rows)), scenarios.paths)
    columns = [
        pa.array(np.repeat(np.arange(scenarios.paths) + first, len(rows))),
        pa.repeat(style.economy or "MAIN", len(row_numbers)),
        *(pa.array(column).take(row_numbers) for column in zip(*keys, strict=True)),
    ]
    numbers = np.stack([values for _, values in rows], axis=1).reshape(len(row_numbers), -1)
    return Rows(headings, columns, _rounded(numbers, style))


def marked_rows(scenarios: ScenarioSet, first: int, style: FileStyle) -> Rows:
    """The wide table, with a mark before the header and before each row."""
    headings, keys, numbers = wide_rows(scenarios, first, style)
    return Rows([HEADER_MARK, *headings], [pa.repeat(ROW_MARK, len(numbers)), *keys], numbers)


def scenario_frame(
    scenarios: ScenarioSet, layout: Literal["long", "wide"] = "long", style: FileStyle = PLAIN
) -> "pd.DataFrame":
    """A scenario set as a pandas frame.

    Args:
        scenarios: the set.
        layout: `long` has a row for each scenario and date, and `wide` for each scenario and series.
        style: the labels, units and rounding, and the wide table's date headings.
    """
    require_choice("layout", layout, ("long", "wide"))
    require_known_labels(scenarios, style)
    headings, keys, numbers = (long_rows if layout == "long" else wide_rows)(scenarios, 1, style)
    return pa.table([*keys, *numbers.T], names=headings).to_pandas()


def require_known_labels(scenarios: ScenarioSet, style: FileStyle) -> None:
    """Refuse a label for a word that neither table has, or one that would be read as another word."""
    if not style.labels:
        return
    keys = [key for key, _ in _wide_series(scenarios, style)]
    wide = list(dict.fromkeys(word for key in keys for word in key[:2]))
    words = [*scenarios.columns(), *KEYS, *wide]
    for word in sorted(style.labels.keys() - set(words)):
        raise ParameterError(f"labels.{word}", f"is in no table of this set: {suggestion(word, words)}")
    _require_distinct(style.label(word) for word in wide)


def _scaled(scenarios: ScenarioSet, style: FileStyle) -> dict[str, Floats]:
    return {name: x.astype(float) * style.scale(name) for name, x in named_series(scenarios).items()}


def _rounded(numbers: Floats, style: FileStyle) -> Floats:
    # Adding zero turns -0 into 0.
    return numbers if style.digits is None else np.round(numbers, style.digits) + 0.0


def _wide_series(scenarios: ScenarioSet, style: FileStyle) -> list[tuple[RowKey, Floats]]:
    indices, rows = scenarios.prices | scenarios.total_returns, []
    for name, values in _scaled(scenarios, style).items():
        rows.append((row_key(name, indices, style), values))
        if name.endswith("_tr") and (index := name[:-3]) in scenarios.prices:
            key = RowKey(index_class(index, style), RUNNING_YIELD)
            rows.append((key, _running_yield(scenarios, index)))
    classes = [key.asset_class for key, _ in rows]
    return sorted(rows, key=lambda row: classes.index(row[0].asset_class))


def _running_yield(scenarios: ScenarioSet, index: str) -> Floats:
    """Income over price, in percent a year, in the period up to each date; at time 0, in the first."""
    per_year = np.round(1 / np.diff(scenarios.settings.times), 6)
    with np.errstate(all="ignore"):
        units_held = np.asarray(scenarios.total_returns[index]) / np.asarray(scenarios.prices[index])
        rate = 100 * per_year * np.diff(np.log(units_held), axis=1)
    if not np.isfinite(rate).all():
        raise InputError(f"{index} has no running yield, since it does not stay above 0")
    # Further places would only show the rounding of the logarithms.
    return np.round(np.concatenate([rate[:, :1], rate], axis=1), 8) + 0.0


def _require_distinct(labels: Iterable[str]) -> None:
    for label, times in Counter(label.casefold() for label in labels).items():
        if times > 1:
            raise ParameterError("labels", f"must tell the series apart, but '{label}' comes twice")
