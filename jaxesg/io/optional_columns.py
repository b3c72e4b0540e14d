"""Columns that a table may lack and cells that it may leave empty, without losing any by a slip."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np

from jaxesg.io.cells import heading_key, is_missing, letters, shown
from jaxesg.io.headings import Columns
from jaxesg.io.layout import Layout
from jaxesg.io.read_table import read_table
from jaxesg.io.table import SPREADSHEET_ERROR, Cell, Table
from jaxesg.numerics.checks import Floats

# The shares of their letters that two words have in common. Two swapped letters of seven leave 0.86.
_MISSPELT, _SIMILAR = 0.85, 0.78


def read_columns(
    path: Path, required: Columns, optional: Sequence[str], layout: Layout
) -> tuple[Table, dict[str, list[Cell]]]:
    """A table, and the cells of the columns that it has. `columns.NAME = ""` drops an optional one."""
    wanted: Columns = {name: () for name in optional if layout.columns.get(name) != ""}
    chosen = {name: at for name, at in layout.columns.items() if name in wanted or name not in optional}
    table = read_table(path, required, replace(layout, columns=chosen), optional=wanted)
    cells = table.named(required)
    # A heading that the user has given to one column is not that of another as well.
    taken = table.positions(dict.fromkeys(chosen, ())).values()
    for name, positions in table.positions(wanted).items():
        if positions and (name in chosen or positions not in taken):
            cells[name] = table.column(table.only(name, positions), name)
    return table, cells


def unread_headings(table: Table) -> dict[int, str]:
    """The headings of the columns that are ignored, by position."""
    return {n: text for n, text in enumerate(table.header.cells) if text and n not in table.used}


def is_misspelt(word: str, meant: str, likeness: float = _MISSPELT) -> bool:
    """Whether a word differs from another by no more than a slip of the hand."""
    return SequenceMatcher(None, heading_key(word), heading_key(meant)).ratio() >= likeness


def check_near_misses(table: Table, absent: Mapping[str, Sequence[str]], *, refuse: bool = True) -> None:
    """Warn of an ignored column that may be meant as an absent one.

    Args:
        absent: each optional column that the table lacks, with other words for it.
        refuse: whether a misspelling is an error.
    """
    for heading in unread_headings(table).values():
        for name in absent:
            if refuse and is_misspelt(heading, name):
                problem = f"unknown column {shown(heading)}: did you mean '{name}'?"
                raise table.error(table.header, f'{problem} If not, set columns.{name} = ""')
        # The longest name first: `premium_term_1` holds `premium` too.
        for name in sorted(absent, key=len, reverse=True):
            words = map(letters, (name, *absent[name]))
            if is_misspelt(heading, name, _SIMILAR) or any(word in letters(heading) for word in words):
                warn_unread(table, heading, name)
                break


def warn_unread(table: Table, heading: str, name: str) -> None:
    """Say that a column is ignored, and how to have it read as `name`."""
    table.warn(
        f"has no column '{name}', and its column {shown(heading)} is not read: "
        f'set columns.{name} = "{heading}" if that is meant, or columns.{name} = "" if not'
    )


def is_blank(table: Table, cell: Cell) -> bool:
    """Whether a cell asks for the default. A formula that failed does not."""
    if SPREADSHEET_ERROR.fullmatch(cell.text):
        raise table.error(
            cell, f"{shown(cell.text)} is a spreadsheet's error: correct it, or empty the cell"
        )
    return is_missing(cell.text)


def with_default(
    table: Table, cells: Sequence[Cell], convert: Callable[[list[Cell]], Floats], default: float
) -> Floats:
    """The converted cells, with the default for each that is blank."""
    blank = [is_blank(table, cell) for cell in cells]
    return np.where(blank, default, table.with_gaps(cells, convert))
