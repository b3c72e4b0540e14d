"""The reader of swaption volatilities."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxesg.errors import FileError, InputError, ParameterError
from jaxesg.io.cells import (
    STATE_UNIT,
    Unit,
    heading_key,
    heading_periods,
    heading_unit,
    is_missing,
    is_number,
    is_period,
    is_placeholder,
    shown,
    split_unit,
)
from jaxesg.io.headings import Columns
from jaxesg.io.layout import AS_FOUND, Layout
from jaxesg.io.quote_dates import OTHER_DAY, QUOTE_DATE, of_quote_date, read_for
from jaxesg.io.read_table import read_table
from jaxesg.io.table import SPREADSHEET_ERROR, Cell, Table
from jaxesg.models.formulas.volatility import VolType
from jaxesg.numerics.checks import Floats, concrete
from jaxesg.pricing.swaptions import Swaptions

_SWAPTIONS: Columns = {
    "expiry": ("option_expiry", "option_tenor", ("expiration", "expiry_date", "option_term")),
    "tenor": ("swap_tenor", ("swap_term", "swap_length", "underlying_tenor")),
    "volatility": (
        *("vol", "atm_vol", "implied_vol", "implied_volatility"),
        ("normal_vol", "normal_volatility", "black_vol", "black_volatility", "lognormal_vol"),
    ),
}
_STRIKE: Columns = {"strike": ("moneyness", "strike_offset", "strike_spread")}
_ZERO = re.compile(r"[+-]?0+(?:[.,]0*)?")
_BETWEEN_AXES = re.compile(r"(?:[\\/|]|\b(?:x|by|vs)\b)(?=\W*(?:tenor|swap|underlying))", re.IGNORECASE)
_AXIS_WORD = re.compile(r"(?P<expiry>expir|option)|tenor|swap(?!tion)|underlying", re.IGNORECASE)
_LAYOUT = "a grid has a row for each expiry and a column for each tenor"


class DroppedSwaption(NamedTuple):
    """A cell that was left out, and its `line` in the file."""

    line: int
    expiry: float
    tenor: float
    reason: str


class SwaptionTable(NamedTuple):
    """The swaptions to use, their volatilities and `lines` in the file, and the cells left out."""

    swaptions: Swaptions
    volatilities: Floats
    dropped: tuple[DroppedSwaption, ...]
    lines: tuple[int, ...]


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
        return reasons


class _Quote(NamedTuple):
    """A swaption's cells, and any reason that the table itself gives for leaving it out."""

    expiry: Cell
    tenor: Cell
    volatility: Cell
    reason: str = ""


def read_swaptions(
    path: Path,
    vol_type: VolType,
    selection: Selection,
    unit: Unit | None = None,
    layout: Layout = AS_FOUND,
    quote_date: date | None = None,
) -> SwaptionTable:
    """At-the-money swaptions and their volatilities, from an expiry-by-tenor grid or a long table."""
    layout = read_for(path, layout, quote_date)
    grid = partial(_grid_columns, layout)
    table = read_table(path, _SWAPTIONS, layout, optional={**_STRIKE, **QUOTE_DATE}, grid=grid)
    if all(table.positions(_SWAPTIONS).values()):
        table, quotes = _listed_quotes(table, vol_type)
    else:
        table, quotes = of_quote_date(table, [], [])[0], _grid_quotes(table)
    blanks = [quote for quote in quotes if _is_blank(quote.volatility.text)]
    quotes = [quote for quote in quotes if not _is_blank(quote.volatility.text)]
    if not quotes:
        raise FileError(path, "there are no quotes under the header")
    expiries = table.times([quote.expiry for quote in quotes])
    tenors = table.years([quote.tenor for quote in quotes])

    dropped, chosen = _blank_cells(table, blanks, [quote.expiry for quote in quotes]), []
    first: dict[tuple[float, float], Cell] = {}
    unselected = selection.reasons_to_drop(path, expiries, tenors)
    for n, (quote, expiry, tenor) in enumerate(
        zip(quotes, expiries.tolist(), tenors.tolist(), strict=True)
    ):
        cell = quote.volatility
        reason = quote.reason or ("expired" if expiry <= 0 else unselected[n])
        if not reason and (earlier := first.setdefault((expiry, tenor), cell)) is not cell:
            if earlier.text != cell.text:
                raise table.error(cell, f"{quote.expiry.text} x {quote.tenor.text} is quoted twice")
            reason = "duplicate"
        if reason:
            dropped.append(DroppedSwaption(cell.line, expiry, tenor, reason))
        else:
            chosen.append(n)
    if not chosen:
        reasons = "; ".join(sorted({one.reason for one in dropped}))
        raise FileError(path, f"no swaption is left after the selection ({reasons})")
    expiry_cells, tenor_cells, cells, _ = zip(*(quotes[n] for n in chosen), strict=True)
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
    return SwaptionTable(swaptions, volatilities, tuple(sorted(dropped)), tuple(c.line for c in cells))


def _is_blank(text: str) -> bool:
    """Whether a cell has no volatility. Spreadsheets fill such cells with 0, and databases with -99."""
    if is_missing(text) or SPREADSHEET_ERROR.fullmatch(text) or _ZERO.fullmatch(split_unit(text)[0]):
        return True
    return text.startswith("-") and is_placeholder(text)


def _listed_quotes(table: Table, vol_type: VolType) -> tuple[Table, list[_Quote]]:
    """The rows of a long table, which may be a cube or a history, and the table as of their day."""
    columns = table.named({**_SWAPTIONS, **_STRIKE})
    heading = columns["volatility"][0].heading
    said = re.match("normal|black|lognormal", heading_key(heading))
    if said and (said[0] == "normal") != (vol_type == "normal"):
        raise table.error(table.header, f"{shown(heading)} contradicts vol_type = '{vol_type}'")
    quotes = list(map(_Quote, *(columns[name] for name in _SWAPTIONS)))
    strikes = columns.get("strike", [])
    if away := {cell.line for cell in strikes if not _is_at_the_money(cell.text)}:
        # Under `strike` alone, 0 beside other numbers may be a strike of 0% and not an offset.
        are_offsets = heading_key(strikes[0].heading) != "strike"
        if not any(c.text.lower() == "atm" or (are_offsets and c.line not in away) for c in strikes):
            raise table.error(
                next(cell for cell in strikes if cell.line in away),
                "only at-the-money quotes are read: write ATM beside them, or remove the column",
            )
    dates = [cell for n in table.positions(QUOTE_DATE)["date"][:1] for cell in table.column(n)]
    if dates and dates[0].heading == quotes[0].expiry.heading:
        dates = []
    table, of_the_day = of_quote_date(table, dates, [(q.expiry.text, q.tenor.text) for q in quotes])
    return table, [
        quote._replace(reason="not at the money" * (quote.expiry.line in away) if kept else OTHER_DAY)
        for quote, kept in zip(quotes, of_the_day, strict=True)
    ]


def _is_at_the_money(strike: str) -> bool:
    return strike.lower() in ("", "atm") or _ZERO.fullmatch(split_unit(strike)[0]) is not None


def _blank_cells(
    table: Table, blanks: list[_Quote], quoted_expiries: list[Cell]
) -> list[DroppedSwaption]:
    """The swaptions without a volatility. A line that names no swaption is a note, and is not listed."""
    # Expiries that are dates are read beside the others, which may settle day and month.
    others, found = list({cell.text: cell for cell in quoted_expiries}.values()), []
    for expiry, tenor, cell, _ in blanks:
        with suppress(InputError):
            years = table.times([expiry, *others])[0].item(), table.years([tenor]).item()
            found.append(DroppedSwaption(cell.line, years[0], years[1], "no volatility"))
    return found


def _grid_columns(layout: Layout, header: list[str], below: list[str]) -> list[int]:
    """The positions of a grid's expiries and then of its tenors, or none if this is not its header."""
    keys = [heading_key(text) for text in header]
    if "expiry" in keys:
        corner = keys.index("expiry")
    else:
        corner = next((n for n, text in enumerate(below) if text), 0)
    # A heading with a digit is meant as a tenor, so a mistyped one is refused and not skipped.
    mapped = {n for n, text in enumerate(header) if layout.years_of(text) is not None}
    tenors = [
        n for n, text in enumerate(header) if n != corner and (n in mapped or re.search(r"\d", text))
    ]
    if not (mapped or any(is_period(header[n]) for n in tenors)) or {"expiry", "tenor"} <= set(keys):
        return []
    if "expiry" in keys:
        return [corner, *tenors]
    if not below or corner >= len(header) or is_period(header[corner]):
        return []
    # A title such as `Shift,2` has neither several tenors like 5Y nor an expiry right under it.
    labelled = sum(is_period(header[n]) and not is_number(header[n]) for n in tenors) > 1
    return [corner, *tenors] if labelled or re.match(r"[\d.#]", below[corner]) else []


def _grid_quotes(table: Table) -> list[_Quote]:
    """Every cell of a grid, the shortest tenor first."""
    header = table.header
    first, *positions = table.used
    corner = table.heading(first)
    if (word := _AXIS_WORD.search(corner)) and not word["expiry"]:
        raise table.error(
            header, f"{shown(corner)} suggests tenors in the rows; {_LAYOUT}, and 'expiry' in the corner"
        )
    # The corner may give each axis a unit of time, as in `Expiry (months) / Tenor (years)`.
    of_expiries, of_tenors = [*_BETWEEN_AXES.split(corner, maxsplit=1), ""][:2]
    expiries = [cell._replace(heading=of_expiries.strip()) for cell in table.column(first, "expiry")]
    tenors = [
        Cell(
            split_unit(text)[0], header.line, of_tenors if heading_periods(of_tenors) else text, "tenor"
        )
        for text in (header.cells[n] for n in positions)
    ]
    if units := heading_periods(corner) - {"years"}:
        _require_own_unit(table, expiries + tenors, min(units))
    lengths = table.years(tenors)
    for cell, years in zip(tenors, lengths, strict=True):
        # Without a word in the corner, such a short tenor is the one sign of a transposed grid.
        if years < 1 and not word:
            raise table.error(
                cell, f"this is no usual swap tenor; {_LAYOUT}, and 'expiry' in the corner"
            )
    table.require_full_rows("leave an empty cell for each missing quote")
    quotes = []
    for _, position, tenor in sorted(zip(lengths, positions, tenors, strict=True)):
        heading = table.heading(position)
        # A unit in the corner holds for the whole grid.
        if (unit := heading_unit(corner)) and not heading_unit(heading):
            heading += f" ({unit})"
        for expiry, cell in zip(expiries, table.column(position), strict=True):
            quotes.append(_Quote(expiry, tenor, cell._replace(heading=heading)))
    return quotes


def _require_own_unit(table: Table, times: Sequence[Cell], unit: str) -> None:
    """Refuse bare numbers on one axis where the corner gives a unit only for the other."""
    stated = table.layout.time_unit or {}
    for cell in times:
        is_settled = isinstance(stated, str) or cell.name in stated
        if not is_settled and is_number(cell.text) and not heading_periods(cell.heading):
            raise table.error(
                cell,
                f"'{cell.text}' could be years or {unit}: give it its own period, as in 6M or 5Y, "
                f"or set time_unit.{cell.name}",
            )
