"""Values that cannot be market data: placeholders such as -99.99, and lone spikes."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from jaxesg.io.cells import is_placeholder
from jaxesg.io.table import Cell, Table
from jaxesg.numerics.checks import Floats

Mask: TypeAlias = NDArray[np.bool_]

# A spike is this many usual steps from the values around it.
_STEPS = 20
# It draws a warning from the first size, and is refused from the second.
_OF_RATES, _OF_LOG_LEVELS = (0.02, 0.2), (np.log(2.5), np.log(8))


def absurd_rates(table: Table, cells: Sequence[Cell], rates: Floats, needed: Mask | bool = True) -> Mask:
    """Which rates no market has. Any of them that is needed is refused."""
    absurd = (rates < -0.5) | (rates > 1) | (_nines(cells) & ((rates <= -0.09) | (rates >= 0.99)))
    for n in np.flatnonzero(absurd & needed).tolist():
        problem = f"must lie in the range of real rates, but {cells[n].text} is {rates[n]:.2%}"
        raise table.error(cells[n], f"{problem}: {_remedy(cells[n])}")
    return np.asarray(absurd)


def screened_rates(table: Table, cells: Sequence[Cell], rates: Floats, needed: Mask) -> Floats:
    """A series of rates by date, with NaN for each that is absurd but not needed."""
    rates = np.where(absurd_rates(table, cells, rates, needed), np.nan, rates)
    return np.where(_spikes(table, cells, rates, needed, _OF_RATES), np.nan, rates)


def screened_levels(table: Table, cells: Sequence[Cell], levels: Floats, needed: Mask) -> Floats:
    """The same for the levels of an index, which are positive."""
    suspect = _nines(cells) & np.array([cell.text.startswith("99") for cell in cells])
    absurd, sound = levels <= 0, np.flatnonzero((levels > 0) & ~suspect)
    if sound.size and table.layout.check_outliers:
        ratios = levels / np.interp(np.arange(len(levels)), sound, levels[sound])
        absurd |= suspect & ((ratios > 1.5) | (ratios < 1 / 1.5))
    for n in np.flatnonzero(absurd & needed).tolist():
        problem = "is far from the levels around it" if levels[n] > 0 else "must be positive"
        raise table.error(cells[n], f"the level {cells[n].text} {problem}: {_remedy(cells[n])}")
    levels = np.where(absurd, np.nan, levels)
    return np.where(_spikes(table, cells, np.log(levels), needed, _OF_LOG_LEVELS), np.nan, levels)


def _nines(cells: Sequence[Cell]) -> Mask:
    return np.array([is_placeholder(cell.text) for cell in cells], bool)


def _remedy(cell: Cell) -> str:
    return f'correct it or, if it stands for no value, set missing = ["{cell.text}"]'


def _spikes(
    table: Table, cells: Sequence[Cell], values: Floats, needed: Mask, sizes: tuple[float, float]
) -> Mask:
    """Warn of spikes, and refuse the worst. Returns those of the worst that are not needed."""
    known, distance = np.flatnonzero(np.isfinite(values)), np.zeros(len(values))
    if len(known) < 5 or not table.layout.check_outliers:
        return distance > 0
    series = values[known]
    # A median follows a jump that lasts, and ignores one of up to three values.
    around = np.median(sliding_window_view(np.pad(series, 3, mode="reflect"), 7), axis=1)
    distance[known] = np.abs(series - around)
    steps = np.abs(np.diff(series))
    # At either end a steep slope is no spike.
    distance[known[[0, -1]]] = np.minimum(distance[known[[0, -1]]], steps[[0, -1]])
    distance[distance < _STEPS * np.median(steps)] = 0
    keep = "set check_outliers = false if it is right"
    for n in np.flatnonzero((distance > sizes[1]) & needed).tolist():
        problem = f"{cells[n].text} is far from the values around it"
        raise table.error(cells[n], f"{problem}: {_remedy(cells[n])}; {keep}")
    if (count := ((distance > sizes[0]) & needed).sum()) > 0:
        worst = cells[int((distance * needed).argmax())]
        others = f", as are {count - 1} more in that series" if count > 1 else ""
        table.warn(
            f"has {worst.text} on line {worst.line} under '{worst.heading[:40]}', which is far from the "
            f"values around it{others}: {_remedy(worst)}; {keep}"
        )
    return distance > sizes[1]
