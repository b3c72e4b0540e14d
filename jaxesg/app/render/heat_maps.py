"""Errors on a grid of two coordinates, as a shaded table."""

from collections.abc import Sequence

import numpy as np

from jaxesg.app.render.blocks import Cell, Row, Table
from jaxesg.app.render.words import number

_MOST_ROWS, _MOST_COLUMNS = 20, 15


def heat_map(
    title: str, corner: str, errors: Sequence[tuple[float, float, float]], darkest: float
) -> Table:
    """From each error's row, column and value. Where several share a cell, it has the largest."""
    rows = _bands([row for row, _, _ in errors], _MOST_ROWS)
    columns = _bands([column for _, column, _ in errors], _MOST_COLUMNS)
    spec = "+.2f" if darkest < 2 else "+.1f"
    cells = {
        (rows[row], columns[column]): Cell(number(error, spec), shade=error / darkest)
        for row, column, error in sorted(errors, key=lambda entry: abs(entry[2]))
    }
    down, across = (list(dict.fromkeys(bands.values())) for bands in (rows, columns))
    lines: list[Row] = [(row, *(cells.get((row, column), Cell()) for column in across)) for row in down]
    return Table(title, [corner, *across], lines, heat_map=True)


def _bands(values: Sequence[float], most: int) -> dict[float, str]:
    """The label of each value. Neighbours share one if there are too many to show."""
    distinct = np.unique(values)
    labels: dict[float, str] = {}
    for band in np.array_split(distinct, min(most, len(distinct))):
        ends = (number(end, ",g" if end >= 10 else ".3g") for end in (band[0], band[-1]))
        labels |= dict.fromkeys(band.tolist(), " to ".join(dict.fromkeys(ends)))
    return labels
