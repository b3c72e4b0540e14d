"""The reader of option chains: a row for each option, or calls and puts side by side."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxesg.errors import FileError
from jaxesg.io.cells import STATE_UNIT, StoredNumber, Unit, is_missing, is_number, shown
from jaxesg.io.headings import Columns, match_headings
from jaxesg.io.layout import AS_FOUND, Layout
from jaxesg.io.quote_dates import OTHER_DAY, QUOTE_DATE, of_quote_date, read_for
from jaxesg.io.read_table import read_table
from jaxesg.io.table import SPREADSHEET_ERROR, Cell, Table
from jaxesg.numerics.checks import Floats, concrete

_PLAIN: Columns = {
    "type": ("option_type", "call_put", "put_call", ("cp", "cp_flag", "right", "side")),
    "strike": ("strike_price", ("exercise_price",)),
    "maturity": (
        *("expiry", "expiry_date", "expiration", "expiration_date", "maturity_date"),
        ("expire_date", "exp_date", "exdate"),
        ("dte", "ttm", "days", "months", "years", "term", "tenor"),
    ),
    "price": ("mid", "mid_price", "option_price", "premium", "settlement", "settlement_price", "settle"),
}
_OTHERS: Columns = {
    "bid": ("bid_price", "best_bid", "bid_eod", ("bid_1545",)),
    "ask": ("ask_price", "best_ask", "offer", "best_offer", "ask_eod", ("ask_1545",)),
    "last": ("last_price", "last_sale", ("close",)),
    "volatility": ("implied_volatility", "implied_vol", "impl_volatility", "iv", ("vol",)),
    "symbol": ("contract_symbol", "contract_name", "option_symbol", ("contract", "option")),
    "root": (),
    **QUOTE_DATE,
}
_COLUMNS = {**_PLAIN, **_OTHERS}
# What is taken for the quote, unless the user names a column. A last trade may be days old.
_QUOTES = (("price",), ("bid", "ask"), ("last",), ("volatility",))
_IS_CALL = {"call": True, "calls": True, "c": True, "put": False, "puts": False, "p": False}
_SIDED = (
    re.compile(r"\W*(?P<side>calls?|puts?|[cp](?=[\W_]))[\s_.:-]*(?P<rest>.*?)\]?", re.IGNORECASE),
    re.compile(r"(?P<rest>.+?)[\s_.(-]*(?P<side>calls?|puts?)\)?", re.IGNORECASE),
)
# The Options Clearing Corporation's symbol, as in SPX220318C04500000.
_OCC = re.compile(r"\W?(?P<root>\w{1,6}?) *(?P<day>\d{6})(?P<type>[CP])(?P<strike>\d{8})", re.ASCII)
# Cboe's older one, as in 18 Dec 2500.00 (SPX1821L2500-E). Months are A to L, or for puts M to X.
_CBOE = re.compile(
    r".* (?P<strike>\d+\.\d+) \((?P<root>\w+?)"
    r"(?P<year>\d\d)(?P<day>\d\d)(?P<month>[A-X])[\d.]+(-\w+)?\)",
    re.ASCII,
)
# Where no volatility gives a price, exchanges write 0 and Yahoo 0.00001.
_NO_VOLATILITY = 1e-4
_USUAL_VOLATILITIES = (0.01, 3.0)


class _Side(NamedTuple):
    """The positions of the calls' or the puts' columns. `type` is empty if each row has its own."""

    type: str
    positions: dict[str, int]


def read_option_chain(
    path: Path, layout: Layout = AS_FOUND, unit: Unit | None = None, quote_date: date | None = None
) -> dict[str, Any]:
    """Every option of a table, as the arguments of `screen_options`. On a line, the call comes first.

    Worthless and expired quotes are kept, and what is missing is NaN, so that each can be accounted for.
    """
    layout = read_for(path, layout, quote_date)
    table = read_table(path, _PLAIN, layout, optional=_OTHERS, grid=partial(_used, layout))
    quoted, sides = _sides(table)
    by_side = [_cells(table, side) for side in sides]
    cells = {
        name: [cell for line in zip(*(side[name] for side in by_side), strict=True) for cell in line]
        for name in by_side[0]
    }
    for name in _lacking(cells, quoted):
        raise table.error(
            table.header, f"there is no column '{name}'; name its heading as in columns.{name} = \"...\""
        )
    named = [cells[name] for name in ("type", "strike", "maturity", "root") if name in cells]
    options = [tuple(cell.text for cell in option) for option in zip(*named, strict=True)]
    table, of_the_day = of_quote_date(table, cells.get("date", []), options)

    values, unusable = _quotes(table, [cells[name] for name in quoted], quoted[0], unit)
    unusable[~of_the_day] = OTHER_DAY
    chain = _terms(table, cells, values > 0)
    unusable[np.isnan(chain["strike"] + chain["maturity"])] = "names no option"
    _prefer_one_root(chain, cells.get("root", []), unusable, values > 0)
    chain["volatility" if quoted == ("volatility",) else "price"] = values
    return chain | ({"unusable": unusable.tolist()} if unusable.any() else {})


def _split_side(heading: str) -> tuple[str, str]:
    """`call` or `put` if a heading says so, as `Call bid` and `C_BID` do, and the rest of it."""
    for pattern in _SIDED:
        match = pattern.fullmatch(heading[:100])
        if match and not re.fullmatch(r"(?i)\W*(put|call|p|c)", match["rest"]):
            return "call" if _IS_CALL[match["side"].lower()] else "put", match["rest"]
    # pandas saves the second Bid as Bid.1.
    return "", heading.removesuffix(".1")


def _positions(headings: Sequence[str], layout: Layout) -> dict[str, list[int]]:
    """Where each column is, on either side. Those headed only `Calls` or `Puts` are under `sides`."""
    split = [_split_side(heading) for heading in headings]
    found = match_headings([rest for _, rest in split], _COLUMNS, layout)
    whole = match_headings(headings, _COLUMNS, layout)
    found |= {name: whole[name] for name in (*layout.columns, "type") if whole[name]}
    return found | {"sides": [n for n, (side, rest) in enumerate(split) if side and not rest]}


def _used(layout: Layout, header: list[str], _below: list[str]) -> list[int]:
    """The positions to read, if this is the header of any kind of chain."""
    found = _positions(header, layout)
    has_quotes = any(all(found[name] for name in names) for names in _QUOTES)
    has_symbols = found["symbol"] or found["sides"]
    if (has_quotes and (found["strike"] or has_symbols)) or (
        found["strike"] and (found["sides"] or found["maturity"])
    ):
        return sorted({n for each in found.values() for n in each})
    return []


def _sides(table: Table) -> tuple[tuple[str, ...], list[_Side]]:
    """The columns that hold the quotes, and the one or two options on each line."""
    chosen, found = table.layout.columns, _positions(table.header.cells, table.layout)
    found |= {name: each for name, each in table.positions(_COLUMNS).items() if not found[name]}
    for name in (name for name in chosen if not found[name]):
        raise table.error(table.header, f"there is no column '{chosen[name]}' for columns.{name}")
    if "date" not in chosen:
        found["date"] = [n for n in found["date"] if n not in found["maturity"]][:1]
    # Under a bare Calls or Puts stand either their symbols or their prices.
    bare = [n for n in found.pop("sides") if not any(row.at(n) for row in table.under)]
    if bare and not found["type"]:
        texts = (cell.text for n in bare for cell in table.column(n))
        name = "price" if any(map(is_number, texts)) else "symbol"
        found[name] = found[name] or bare
    kinds = [names for names in _QUOTES if all(found[name] for name in names)]
    filled = [names for names in kinds if _has_values(table, found[names[0]])]
    quoted = next(iter([names for names in kinds if chosen.keys() & names] or filled or kinds), None)
    if quoted is None:
        raise table.error(
            table.header,
            "there is no column 'price', nor 'bid' and 'ask', nor 'volatility'; "
            'name a heading as in columns.price = "..."',
        )
    wanted = ("type", "strike", "maturity", "symbol", "root", "date", *quoted)
    found = {name: found[name] for name in wanted if found[name]}
    types = {} if "type" in found else _types(table, found[quoted[0]])
    sides = []
    for kind in sorted(set(types.values())) or [""]:
        positions = {}
        for name, each in found.items():
            theirs = _types(table, each) if kind and (len(each) > 1 or name in quoted) else {}
            own = [n for n in each if theirs.get(n, kind) == kind]
            if not own:
                raise table.error(table.header, f"the {kind}s have no column '{name}'")
            positions[name] = own[0] if name in ("symbol", "root") else table.only(name, own)
        sides.append(_Side(kind, positions))
    return quoted, sides


def _has_values(table: Table, positions: Sequence[int]) -> bool:
    return not all(is_missing(cell.text) for n in positions for cell in table.column(n))


def _types(table: Table, positions: Sequence[int]) -> dict[int, str]:
    """Which of these columns are the calls' and which the puts', if the header says so."""
    own = {n: _split_side(table.header.at(n))[0] for n in positions}
    if all(own.values()):
        return own
    for row in (table.header, *table.above[-2:][::-1]):
        split = (_split_side(text) for text in row.cells)
        marks = {n: side for n, (side, rest) in enumerate(split) if side and not rest}
        order = list(dict.fromkeys(marks.values()))
        if len(order) == len(positions) == 2:
            return dict(zip(positions, order, strict=True))
        if len(order) == 2 and min(marks) <= positions[0]:
            return {n: marks[max(mark for mark in marks if mark <= n)] for n in positions}
    if len(positions) == 2:
        heading = table.header.at(positions[0])
        raise table.error(
            table.header,
            f"{shown(heading)} stands twice, and nothing says which is the calls': "
            f"head them as in 'Call {heading}' and 'Put {heading}'",
        )
    return {}


def _cells(table: Table, side: _Side) -> dict[str, list[Cell]]:
    """One side's cells. Its symbols give whatever has no column of its own."""
    cells = {name: table.column(n, name) for name, n in side.positions.items()}
    for name in cells.keys() & {"strike", "price", "bid", "ask", "last", "volatility"}:
        cells[name] = list(map(_bare, cells[name]))
    if side.type:
        cells["type"] = [Cell(side.type, row.line, "") for row in table.rows]
    if symbols := cells.pop("symbol", None):
        spelt = [_parse_symbol(cell.text) for cell in symbols]
        for name in {"type", "strike", "maturity", "root"} - cells.keys():
            if name == "root" or any(spelt):
                pairs = zip(symbols, spelt, strict=True)
                cells[name] = [cell._replace(text=parts.get(name, "")) for cell, parts in pairs]
    return cells


def _bare(cell: Cell) -> Cell:
    """A number without its currency's sign. A spreadsheet's error is no number."""
    if SPREADSHEET_ERROR.fullmatch(cell.text):
        return cell._replace(text="")
    text = cell.text.strip("$\u20ac\u00a3\u00a5 ")
    return cell if text == cell.text else cell._replace(text=text)


def _parse_symbol(text: str) -> dict[str, str]:
    """The root, type, strike and expiry in an option's symbol, or nothing."""
    if match := _OCC.fullmatch(text):
        strike = StoredNumber(int(match["strike"]) / 1000)
        return match.groupdict() | {"strike": strike, "maturity": f"20{match['day']}"}
    if len(text) < 60 and (match := _CBOE.fullmatch(text)):
        is_put, month = divmod(ord(match["month"]) - ord("A"), 12)
        return {
            "root": match["root"] + (match[6] or ""),
            "type": "put" if is_put else "call",
            "strike": StoredNumber(match["strike"]),
            "maturity": f"20{match['year']}-{month + 1:02}-{match['day']}",
        }
    return {}


def _lacking(cells: Mapping[str, object], quoted: tuple[str, ...]) -> list[str]:
    # A call and a put have the same implied volatility.
    needed = ["strike", "maturity"] + ["type"] * (quoted != ("volatility",))
    return [name for name in needed if name not in cells]


def _quotes(
    table: Table, columns: Sequence[list[Cell]], name: str, unit: Unit | None
) -> tuple[Floats, np.ndarray]:
    """Each option's price or volatility, and the reason if it has none that can be used."""
    if unit and name != "volatility":
        raise FileError(table.place, "unit is only for volatilities, but prices are read: remove it")
    read = partial(_volatilities, table, unit) if name == "volatility" else table.numbers
    values = np.array([table.with_gaps(cells, read) for cells in columns])
    if np.isnan(values).all():
        what = "volatilities" if name == "volatility" else "prices"
        raise FileError(table.place, f"there are no {what} under the header")
    faults = {"no volatility": ~(values[0] > _NO_VOLATILITY) & (name == "volatility")}
    if name == "bid":
        bid, ask = values
        faults |= {"no bid": ~(bid > 0), "no ask": ~(ask > 0), "bid above ask": bid > ask}
        if np.any(list(faults.values()), axis=0).all():
            raise FileError(
                table.place,
                "no option has a bid with an ask at or above it, as after trading hours: "
                "take another download, or name the last prices with columns.price",
            )
    return values.mean(axis=0), np.select(list(faults.values()), list(faults), "").astype(object)


def _volatilities(table: Table, unit: Unit | None, cells: list[Cell]) -> Floats:
    """Black's volatilities. Their median shows the unit, since a far strike may have any value."""
    values = table.rates(cells, unit, np.inf, "")
    low, high = _USUAL_VOLATILITIES
    if (given := values[values > _NO_VOLATILITY]).size and not low <= np.median(given) <= high:
        raise table.error(
            cells[0],
            f"the median volatility is {np.median(given):,.2%}, which is implausible: {STATE_UNIT}",
        )
    return values


def _terms(table: Table, cells: Mapping[str, list[Cell]], is_quoted: np.ndarray) -> dict[str, Any]:
    """Each option's type, strike and maturity. Only a row without a quote may lack them."""

    def is_call(types: list[Cell]) -> Floats:
        for cell in types:
            if cell.text.lower() not in _IS_CALL:
                what = shown(cell.text) if cell.text else "this"
                raise table.error(cell, f"{what} is neither call nor put")
        return np.array([_IS_CALL[cell.text.lower()] for cell in types], float)

    def strikes(own: list[Cell]) -> Floats:
        with table.blaming({"strike": own}):
            return concrete("strike", table.numbers(own), above=0.0)

    def maturities(own: list[Cell]) -> Floats:
        with table.blaming({"maturity": own}):
            return concrete("maturity", table.times(own), high=100.0)

    readers = {"type": is_call, "strike": strikes, "maturity": maturities}
    given = [[not is_missing(cell.text) for cell in cells[name]] for name in readers if name in cells]
    rows = np.flatnonzero(is_quoted | np.all(given, axis=0))
    terms = np.full((len(readers), len(is_quoted)), np.nan)
    for values, (name, read) in zip(terms, readers.items(), strict=True):
        if name in cells and len(rows):
            values[rows] = read([cells[name][n] for n in rows.tolist()])
    return dict(zip(("call", "strike", "maturity"), terms, strict=True))


def _prefer_one_root(
    chain: Mapping[str, Floats], roots: Sequence[Cell], unusable: np.ndarray, is_quoted: np.ndarray
) -> None:
    """Of an option that is listed twice, as SPX and as SPXW, mark all but the shortest root's."""
    preferred: dict[tuple[str, ...], str] = {}
    for n in sorted(range(len(roots)), key=lambda n: (len(roots[n].text), roots[n].text)):
        if is_quoted[n] and not unusable[n]:
            root = preferred.setdefault(tuple(str(x[n]) for x in chain.values()), roots[n].text)
            if root != roots[n].text:
                unusable[n] = f"also quoted as {root}"
