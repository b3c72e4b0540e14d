"""Readers of swaption volatilities and option prices."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxesg.errors import FileError, InputError, ParameterError
from jaxesg.io.cells import (
    STATE_UNIT,
    Unit,
    heading_key,
    is_missing,
    is_number,
    is_period,
    shown,
    split_period,
    split_unit,
)
from jaxesg.io.layout import AS_FOUND, Layout
from jaxesg.io.read_table import read_table
from jaxesg.io.table import Cell, Table, first_repeat, has_columns
from jaxesg.models.formulas.volatility import VolType
from jaxesg.numerics.checks import Floats, concrete
from jaxesg.pricing.swaptions import Swaptions

_SWAPTIONS = {
    "expiry": ("option_expiry", "option_tenor"),
    "tenor": ("swap_tenor",),
    "volatility": ("vol", "atm_vol", "implied_vol", "implied_volatility"),
}
_STRIKE = {"strike": ("moneyness", "strike_offset", "strike_spread")}
_OPTIONS = {
    "type": ("option_type", "call_put", "put_call"),
    "strike": ("strike_price",),
    "maturity": ("expiry", "expiry_date", "expiration", "expiration_date", "maturity_date"),
    "price": (),
}
_IS_CALL = {"call": True, "c": True, "put": False, "p": False}
_AXIS_WORD = re.compile(r"(?P<expiry>expir|option)|tenor|swap(?!tion)|underlying", re.IGNORECASE)
_LAYOUT = "a grid has a row for each expiry and a column for each tenor"


class DroppedSwaption(NamedTuple):
    """A cell that was left out, and its `line` in the file."""

    line: int
    expiry: float
    tenor: float
    reason: str


class SwaptionTable(NamedTuple):
    """The swaptions to use, their volatilities, and the cells that are blank or not selected."""

    swaptions: Swaptions
    volatilities: Floats
    dropped: tuple[DroppedSwaption, ...]


@dataclass(frozen=True)
class Selection:
    """Which quotes of a swaption table to use. None admits every value."""

    expiries: Sequence[float] | None = None
    tenors: Sequence[float] | None = None
    min_final_year: float = 0.0

    def reasons_to_drop(self, path: Path, expiries: Floats, tenors: Floats) -> list[str]:
        """For each quote, why it is left out. The reason is empty for a quote that is used."""
        against = {}
        for name, quoted in (("expiries", expiries), ("tenors", tenors)):
            if (wanted := getattr(self, name)) is not None:
                matches = np.isclose(quoted[:, None], wanted, rtol=0, atol=1e-3)
                for value in np.array(wanted)[~matches.any(axis=0)]:
                    raise ParameterError(name, f"asks for {value:g} years, which {path} lacks")
                against[f"not among the chosen {name}"] = ~matches.any(axis=1)
        against["ends before min_final_year"] = expiries + tenors < self.min_final_year - 1e-9
        reasons: list[str] = np.select(list(against.values()), list(against), "").tolist()
        if all(reasons):
            raise FileError(path, "no swaption is left after the selection")
        return reasons


def read_swaptions(
    path: Path,
    vol_type: VolType,
    selection: Selection,
    unit: Unit | None = None,
    layout: Layout = AS_FOUND,
) -> SwaptionTable:
    """At-the-money swaptions and their volatilities, from an expiry-by-tenor grid or a long table."""
    table = read_table(path, _SWAPTIONS, layout, optional=_STRIKE, grid=_grid_columns)
    if has_columns(table.header.cells, _SWAPTIONS, layout):
        for cell in table.named(_STRIKE).get("strike", ()):
            if cell.text.lower() not in ("", "0", "atm"):
                raise table.error(
                    cell, "only at-the-money quotes are read; if these are, remove the column"
                )
        columns = table.named(_SWAPTIONS)
        quotes = list(zip(*(columns[name] for name in _SWAPTIONS), strict=True))
    else:
        quotes = _grid_quotes(table)
    blanks = [quote for quote in quotes if is_missing(quote[2].text)]
    quotes = [quote for quote in quotes if not is_missing(quote[2].text)]
    if not quotes:
        raise FileError(path, "there are no quotes under the header")
    expiries = table.times([quote[0] for quote in quotes])
    tenors = table.years([quote[1] for quote in quotes])
    if twins := first_repeat(zip(expiries, tenors, strict=True)):
        expiry, tenor, cell = quotes[twins[1]]
        raise table.error(cell, f"{expiry.text} x {tenor.text} is quoted twice")

    reasons = selection.reasons_to_drop(path, expiries, tenors)
    chosen = [n for n, reason in enumerate(reasons) if not reason]
    rows = zip(quotes, expiries.tolist(), tenors.tolist(), reasons, strict=True)
    dropped = [DroppedSwaption(q[2].line, expiry, tenor, why) for q, expiry, tenor, why in rows if why]
    dropped += _blank_cells(table, blanks, [quote[0] for quote in quotes])
    expiry_cells, tenor_cells, cells = zip(*(quotes[n] for n in chosen), strict=True)
    normal = vol_type == "normal"
    remedy = f"{STATE_UNIT}; and check that vol_type is '{vol_type}'"
    volatilities = table.rates(cells, unit, 0.05 if normal else 5.0, remedy, tiny=0.0005)
    with table.blaming({"expiry": expiry_cells, "tenor": tenor_cells, "volatility": cells}):
        concrete("volatility", volatilities, above=0.0, high=0.1 if normal else 20.0)
        swaptions = Swaptions(expiry=expiries[chosen], tenor=tenors[chosen])
    if not normal and volatilities.max() < 0.025:
        raise FileError(
            path,
            f"volatilities of at most {volatilities.max():g} are implausible as "
            f"'{vol_type}' quotes: check the unit, or set vol_type = \"normal\"",
        )
    return SwaptionTable(swaptions, volatilities, tuple(sorted(dropped)))


def _blank_cells(
    table: Table, blanks: list[tuple[Cell, ...]], quoted_expiries: list[Cell]
) -> list[DroppedSwaption]:
    """The swaptions without a volatility. A line that names no swaption is a note, and is not listed."""
    # Expiries that are dates are read beside the others, which may settle day and month.
    others, found = list({cell.text: cell for cell in quoted_expiries}.values()), []
    for expiry, tenor, cell in blanks:
        with suppress(InputError):
            years = table.times([expiry, *others])[0].item(), table.years([tenor]).item()
            found.append(DroppedSwaption(cell.line, years[0], years[1], "no volatility"))
    return found


def _grid_columns(header: list[str], below: list[str]) -> list[int]:
    """The positions of a grid's expiries and then of its tenors, or none if this is not its header."""
    keys = [heading_key(text) for text in header]
    if "expiry" in keys:
        corner = keys.index("expiry")
    else:
        corner = next((n for n, text in enumerate(below) if text), 0)
    # A heading with a digit is meant as a tenor, so a mistyped one is refused and not skipped.
    tenors = [n for n, text in enumerate(header) if n != corner and re.search(r"\d", text)]
    if not any(is_period(header[n]) for n in tenors) or {"expiry", "tenor"} <= set(keys):
        return []
    if "expiry" in keys:
        return [corner, *tenors]
    if not below or corner >= len(header) or is_period(header[corner]):
        return []
    # A title such as `Shift,2` has neither several tenors like 5Y nor an expiry right under it.
    labelled = sum(split_period(header[n])[0] != header[n] for n in tenors) > 1
    return [corner, *tenors] if labelled or re.match(r"[\d.#]", below[corner]) else []


def _grid_quotes(table: Table) -> list[tuple[Cell, ...]]:
    """(expiry, tenor, volatility) for every cell of a grid, the shortest tenor first."""
    header = table.header
    first, *positions = table.used
    corner, expiries = header.cells[first], table.column(first)
    tenors = [Cell(split_unit(header.cells[n])[0], header.line, header.cells[n]) for n in positions]
    if (word := _AXIS_WORD.search(corner)) and not word["expiry"]:
        raise table.error(
            header, f"{shown(corner)} suggests tenors in the rows; {_LAYOUT}, and 'expiry' in the corner"
        )
    lengths = table.years(tenors)
    for cell, years in zip(tenors, lengths, strict=True):
        if years < 1:
            raise table.error(cell, f"this is no swap tenor; {_LAYOUT}")
    if re.search("month|week|day", corner, re.IGNORECASE):
        for cell in (cell for cell in tenors + expiries if is_number(cell.text)):
            raise table.error(cell, f"'{cell.text}' needs its own period, as in 6M or 5Y")
    table.require_full_rows("leave an empty cell for each missing quote")
    # A unit in the corner holds for the whole grid.
    unit = corner[len(split_unit(corner)[0]) :].strip()
    quotes: list[tuple[Cell, ...]] = []
    for _, position, tenor in sorted(zip(lengths, positions, tenors, strict=True)):
        heading = f"{tenor.heading} {unit}" if unit and tenor.text == tenor.heading else tenor.heading
        for expiry, cell in zip(expiries, table.column(position), strict=True):
            quotes.append((expiry, tenor, cell._replace(heading=heading)))
    return quotes


def read_option_chain(path: Path, layout: Layout = AS_FOUND) -> dict[str, Any]:
    """Every row of a table of calls and puts, as the arguments of `screen_options`.

    Worthless and expired quotes are kept, and a missing price is NaN, so that each can be accounted for.
    """
    table = read_table(path, _OPTIONS, layout)
    cells = table.named(_OPTIONS)
    for cell in cells["type"]:
        if cell.text.lower() not in _IS_CALL:
            raise table.error(cell, f"{shown(cell.text)} is neither call nor put")
    prices = table.with_gaps(cells["price"], table.numbers)
    if np.isnan(prices).all():
        raise FileError(table.place, "there are no prices under the header")
    with table.blaming(cells):
        return {
            "call": np.array([_IS_CALL[cell.text.lower()] for cell in cells["type"]]),
            "strike": concrete("strike", table.numbers(cells["strike"]), above=0.0),
            "maturity": concrete("maturity", table.times(cells["maturity"]), high=100.0),
            "price": prices,
        }
