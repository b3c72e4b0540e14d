"""Readers of model points and mortality tables."""

from difflib import get_close_matches
from pathlib import Path

from jaxesg.errors import FileError
from jaxesg.insurance.contracts import ModelPoints, MortalityTable
from jaxesg.io.cells import DecimalMark, heading_key
from jaxesg.io.table import read_table

_MODEL_POINTS: dict[str, tuple[str, ...]] = dict.fromkeys(
    ("entry_age", "term", "elapsed", "count", "sum_assured", "guaranteed_rate"), ()
)
_OPTIONAL = "bonus_reserve"
_STATE_UNIT = "state the unit in the heading or the cells, as in %"


def read_model_points(path: Path, decimal: DecimalMark | None = None) -> ModelPoints:
    """Endowment model points, one a row. Further columns, such as an identifier, are ignored."""
    table = read_table(path, _MODEL_POINTS, decimal)
    cells = table.named(_MODEL_POINTS | {_OPTIONAL: ()})
    if _OPTIONAL not in cells:
        keys = {heading_key(heading): heading for heading in table.header.cells}
        for near in get_close_matches(heading_key(_OPTIONAL), keys, n=1, cutoff=0.8):
            raise FileError(path, f"unknown column '{keys[near]}': did you mean '{_OPTIONAL}'?")
    columns = {
        name: table.rates(column, None, 0.1, _STATE_UNIT)
        if name == "guaranteed_rate"
        else table.numbers(column)
        for name, column in cells.items()
    }
    with table.blaming(cells):
        return ModelPoints(**columns)


def read_mortality(path: Path, column: str = "qx", decimal: DecimalMark | None = None) -> MortalityTable:
    """A table of ages, with the probabilities of death under the heading `column`."""
    wanted = {"age": ("x", "alter"), column: ()}
    table = read_table(path, wanted, decimal)
    cells = table.named(wanted)
    with table.blaming({"age": cells["age"], "qx": cells[column]}):
        return MortalityTable(
            table.numbers(cells["age"]), table.rates(cells[column], None, 1.0, _STATE_UNIT)
        )
