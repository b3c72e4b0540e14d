"""Readers of curve quotes, swaption volatilities and option prices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxesg.curves.smith_wilson import SmithWilson
from jaxesg.errors import FileError, ParameterError
from jaxesg.io.cells import DecimalMark, Unit, parse_number, split_period, split_unit
from jaxesg.io.table import Cell, Table, has_columns, read_table
from jaxesg.numerics.checks import Floats, concrete
from jaxesg.pricing.index_options import IndexOptions
from jaxesg.pricing.quotes import Quotes
from jaxesg.pricing.swaptions import Swaptions
from jaxesg.pricing.volatility import VolType

_STATE_UNIT = 'state the unit in the cells, or set unit = "percent", "bp" or "decimal"'
_CURVE = {"maturity": ("tenor", "term"), "rate": ("swap_rate", "par_rate", "zero_rate", "yield")}
_SWAPTIONS = {"expiry": (), "tenor": (), "volatility": ("vol",)}
_OPTIONS = {"type": ("option_type",), "strike": (), "maturity": ("expiry",), "price": ()}
_IS_CALL = {"call": True, "c": True, "put": False, "p": False}
_NO_QUOTE = {"", "-", "na", "n/a", "#n/a"}


def read_curve(
    path: Path,
    fit: Callable[[Floats, Floats], SmithWilson],
    unit: Unit | None = None,
    decimal: DecimalMark | None = None,
) -> SmithWilson:
    """The curve that `fit` makes of a table of maturities and rates."""
    table = read_table(path, _CURVE, decimal)
    cells = table.named(_CURVE)
    maturities = table.years(cells["maturity"])
    rates = table.rates(cells["rate"], unit, 0.25, _STATE_UNIT)
    with table.blaming({"maturities": cells["maturity"], "rates": cells["rate"]}):
        return fit(maturities, concrete("rates", rates, low=-0.5, high=1.0))


@dataclass(frozen=True)
class Selection:
    """Which quotes of a swaption table to use. None admits every value."""

    expiries: Sequence[float] | None = None
    tenors: Sequence[float] | None = None
    min_final_year: float = 0.0

    def choose(self, path: Path, expiries: Floats, tenors: Floats) -> np.ndarray:
        """A mask over the table's quotes."""
        chosen = expiries + tenors >= self.min_final_year - 1e-9
        for name, quoted in (("expiries", expiries), ("tenors", tenors)):
            if (wanted := getattr(self, name)) is not None:
                matches = np.isclose(quoted[:, None], wanted, rtol=0, atol=1e-3)
                for value in np.array(wanted)[~matches.any(axis=0)]:
                    raise ParameterError(name, f"asks for {value:g} years, which {path} lacks")
                chosen &= matches.any(axis=1)
        if not chosen.any():
            raise FileError(path, "no swaption is left after the selection")
        return chosen


def read_swaptions(
    path: Path,
    vol_type: VolType,
    selection: Selection,
    unit: Unit | None = None,
    decimal: DecimalMark | None = None,
) -> tuple[Swaptions, Floats]:
    """At-the-money swaptions and their volatilities, from an expiry-by-tenor grid or a long table."""
    table = read_table(path, _SWAPTIONS, decimal, _is_grid_header)
    if has_columns(table.header.cells, _SWAPTIONS):
        columns = table.named(_SWAPTIONS)
        quotes = list(zip(*(columns[name] for name in _SWAPTIONS), strict=True))
    else:
        quotes = _grid_quotes(table)
    quotes = [quote for quote in quotes if quote[2].text.lower() not in _NO_QUOTE]
    expiries, tenors = (table.years([quote[n] for quote in quotes]) for n in (0, 1))
    seen = set()
    for quote, key in zip(quotes, zip(expiries, tenors, strict=True), strict=True):
        if key in seen:
            raise table.error(quote[2], f"{quote[0].text} x {quote[1].text} is quoted twice")
        seen.add(key)

    chosen = np.flatnonzero(selection.choose(path, expiries, tenors))
    expiry_cells, tenor_cells, cells = zip(*(quotes[n] for n in chosen), strict=True)
    normal = vol_type == "normal"
    remedy = f"{_STATE_UNIT}; and check that vol_type is '{vol_type}'"
    volatilities = table.rates(cells, unit, 0.05 if normal else 5.0, remedy)
    with table.blaming({"expiry": expiry_cells, "tenor": tenor_cells, "volatility": cells}):
        concrete("volatility", volatilities, above=0.0, high=0.2 if normal else 20.0)
        swaptions = Swaptions(expiry=expiries[chosen], tenor=tenors[chosen])
    if not normal and volatilities.max() < 0.025:
        raise FileError(
            path,
            f"volatilities of at most {volatilities.max():g} are implausible as "
            f"'{vol_type}' quotes: check the unit, or set vol_type = \"normal\"",
        )
    return swaptions, volatilities


def _is_grid_header(cells: list[str]) -> bool:
    def is_tenor(text: str) -> bool:
        return parse_number(split_period(split_unit(text)[0])[0], ".") is not None

    tenors = [cell for cell in cells if cell][1:] if cells[0] else [cell for cell in cells if cell]
    labelled = all(split_period(text)[0] != text for text in tenors)
    # A lone bare number is more likely the end of a title.
    return len(tenors) > (not labelled) and all(map(is_tenor, tenors)) and not is_tenor(cells[0])


def _grid_quotes(table: Table) -> list[tuple[Cell, ...]]:
    """(expiry, tenor, volatility) for every cell of a grid."""
    header = table.header
    first = min(next(n for n, text in enumerate(row.cells) if text) for row in table.rows)
    # A unit in the corner holds for the whole grid.
    corner = header.cells[first][len(split_unit(header.cells[first])[0]) :]
    quotes: list[tuple[Cell, ...]] = []
    for position in range(first + 1, len(header.cells)):
        heading = header.cells[position]
        bare, own_unit = split_unit(heading)
        tenor = Cell(bare, header.line, heading)
        for expiry, cell in zip(table.column(first), table.column(position), strict=True):
            quotes.append((expiry, tenor, cell if own_unit else cell._replace(heading=heading + corner)))
    return quotes


def read_options(
    path: Path, index: str, vol_type: VolType = "black", decimal: DecimalMark | None = None
) -> Quotes:
    """The prices of calls and puts on an index."""
    table = read_table(path, _OPTIONS, decimal)
    cells = table.named(_OPTIONS)
    for cell in cells["type"]:
        if cell.text.lower() not in _IS_CALL:
            raise table.error(cell, f"'{cell.text}' is neither call nor put")
    with table.blaming(cells | {"expiry": cells["maturity"], "prices": cells["price"]}):
        options = IndexOptions(
            index,
            expiry=table.years(cells["maturity"]),
            strike=table.numbers(cells["strike"]),
            call=[_IS_CALL[cell.text.lower()] for cell in cells["type"]],
        )
        return Quotes(options, table.numbers(cells["price"]), vol_type)
