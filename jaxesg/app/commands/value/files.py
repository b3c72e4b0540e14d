"""The tables that `jaxesg value` writes: the figures by year, and the adjustment of each bond."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from jaxesg.insurance.detailed_valuation import DetailedValuation, yearly_table
from jaxesg.io.atomic import AtomicFiles, writing
from jaxesg.io.scenario_files.formats import csv_encoding, text_cell

CASH_FLOWS, BOND_FACTORS = "cash-flows.csv", "bond-factors.csv"


def write_tables(valuation: DetailedValuation, folder: Path) -> list[Path]:
    """Write them together, and give their paths."""
    tables = {folder / CASH_FLOWS: yearly_table(valuation)}
    if valuation.bond_adjustment:
        tables[folder / BOND_FACTORS] = valuation.bond_adjustment.lines
    with AtomicFiles() as together:
        for path, columns in tables.items():
            with writing(path):
                together.open(path).write(_as_csv(columns))
    return list(tables)


def _as_csv(columns: Mapping[str, NDArray[Any]]) -> bytes:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    text = "".join(",".join(map(_cell, row)) + "\n" for row in (columns, *rows))
    return text.encode(csv_encoding(text))


def _cell(entry: str | float) -> str:
    if isinstance(entry, str):
        return text_cell(entry)
    return "" if math.isnan(entry) else str(entry)
