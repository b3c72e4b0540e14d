"""Readers of model points and mortality tables."""

import re
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from jaxesg.insurance.contracts import ModelPoints, MortalityTable
from jaxesg.io.cells import heading_key, shown
from jaxesg.io.layout import AS_FOUND, Layout
from jaxesg.io.read_table import read_table

_MODEL_POINTS: dict[str, tuple[str, ...]] = dict.fromkeys(
    ("entry_age", "term", "elapsed", "count", "sum_assured", "guaranteed_rate"), ()
)
_OPTIONAL = "bonus_reserve"
_IN_YEARS = ("entry_age", "term", "elapsed")
_STATE_UNIT = "state the unit in the heading or the cells, as in % or \u2030"


def read_model_points(path: Path, layout: Layout = AS_FOUND) -> ModelPoints:
    """Endowment model points, one a row. Further columns, such as an identifier, are ignored."""
    table = read_table(path, _MODEL_POINTS, layout, optional={_OPTIONAL: ()})
    cells = table.named(_MODEL_POINTS | {_OPTIONAL: ()})
    # An ignored column that was meant as the optional one would silently count as zero.
    for heading in () if _OPTIONAL in cells else table.header.cells:
        key, wanted = heading_key(heading), heading_key(_OPTIONAL)
        if key == "bonus" or wanted in key or get_close_matches(key, [wanted], cutoff=0.8):
            raise table.error(
                table.header, f"unknown column {shown(heading)}: did you mean '{_OPTIONAL}'?"
            )
    columns = {}
    for name, column in cells.items():
        if name == "guaranteed_rate":
            columns[name] = table.rates(column, None, 0.08, _STATE_UNIT, tiny=0.0005)
        else:
            columns[name] = table.years(column) if name in _IN_YEARS else table.numbers(column)
    with table.blaming(cells):
        return ModelPoints(**columns)


def read_mortality(path: Path, column: str = "qx", layout: Layout = AS_FOUND) -> MortalityTable:
    """A table of ages, with the probabilities of death under the heading `column`."""
    wanted = {"age": ("x", "alter"), column: ()}
    table = read_table(path, wanted, layout)
    cells = table.named(wanted)
    ages = table.years(cells["age"])
    # At working ages, rates in percent or per mille are below 1 too, but far above any real mortality.
    plausible = np.select([ages < 1, ages <= 50, ages <= 70], [0.3, 0.03, 0.2], 1.0)
    if len(ages) > 1 and re.fullmatch(r"1([.,]0*)?", cells[column][ages.argmax()].text):
        plausible[ages.argmax()] = 1.0  # the age at which the table closes
    with table.blaming({"age": cells["age"], "qx": cells[column]}):
        return MortalityTable(ages, table.rates(cells[column], None, plausible, _STATE_UNIT))
