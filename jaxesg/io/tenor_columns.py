"""Which columns, or which rows of a long table, are the points of a curve."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from jaxesg.io.cells import (
    Unit,
    heading_periods,
    heading_unit,
    is_number,
    is_period,
    letters,
    parse_number,
    shown,
    split_unit,
)
from jaxesg.io.dates import is_date
from jaxesg.io.headings import Columns, has_columns, match_headings
from jaxesg.io.layout import Layout
from jaxesg.io.rows import is_value, without_metadata
from jaxesg.io.series_codes import parse_code
from jaxesg.io.table import TIMES_IN_TITLE, Cell, Table

T = TypeVar("T")

DATE_COLUMN: Columns = {
    "date": ("time_period", "observation_date", "datum", "day", ("as_of", "as_of_date"))
}
MATURITY_HEADINGS = (
    *("tenor", "term"),
    ("laufzeit", "restlaufzeit", "data_type_fm", "bbk_std_maturity"),
    ("years", "months", "weeks", "days", "year", "month", "yrs", "mths", "jahre", "monate"),
    ("key", "series_key", "series_id", "series"),
)
# No rate without a unit is taken for a decimal beyond this.
LARGEST_DECIMAL = 0.15

# As in 10Y-2Y and 2s10s.
_SPREAD = re.compile(r"\d+ ?[ym] ?[-/] ?\d+ ?[ym]|(\d+s){2,3}", re.IGNORECASE)
_WITHIN_HEADING = re.compile(r"(?<![\d.])(?:\d+(?:[.,]\d+)?[ _-]?[a-z]{1,6})+(?![a-z\d])", re.IGNORECASE)


def tenor_columns(header: list[str], below: list[str], layout: Layout) -> list[int]:
    """The positions of the tenors, if this is the header of a table with a curve in each row."""
    dated = match_headings(header, DATE_COLUMN)["date"]
    if not dated and (any(map(is_date, header)) or is_date(header[0], months=True)):
        return []
    days = dated or [n for n, text in enumerate(below) if is_date(text, months=not n)][:1]
    if not days:
        return []
    texts = {n: text for n, text in enumerate(header) if text and n not in days}
    texts = {n: text for n, text in texts.items() if not _SPREAD.fullmatch(text)}
    named = [n for n, text in texts.items() if layout.years_of(text) or parse_code(text)]
    plain = [n for n, text in texts.items() if is_period(text)]
    labelled = any(not is_number(split_unit(header[n])[0]) for n in plain)
    # Without a date heading, a title such as `Year,2024` must not pass for the header.
    if named or labelled or len({header[n] for n in plain}) > (0 if dated else 1):
        # A heading that starts with a digit is meant as a tenor, so a mistyped one is refused.
        return [n for n, text in texts.items() if n in named or n in plain or text[0].isdigit()]
    if has_columns(header, {"maturity": MATURITY_HEADINGS}):
        return []
    return [n for n, text in texts.items() if _tenor_within(text) and not parse_code(text)]


def curve_in_each_row(table: Table, par: bool | None) -> tuple[Table, list[Cell]]:
    """The table that `tenor_columns` found, with only the columns to read, and the tenor of each."""
    table, header = without_metadata(table), table.header
    table.require_unscaled()
    mapped = [n for n in table.used if table.layout.years_of(header.cells[n])]
    worded = {n: found for n in table.used if n not in mapped and (found := _described(header.cells[n]))}
    if len(worded) < len(table.used):
        for n in [n for n in worded if header.cells[n][0].isdigit()][:1]:
            table.warn(f"has a column {shown(header.cells[n])} that is not read: map it with tenor_of")
        used, worded = [n for n in table.used if n not in worded], {}
    else:
        used = list(worded)
        families = {letters(header.cells[n].replace(text, "", 1)): n for n, text in worded.items()}
        if len(families) > 1:
            one, other, *_ = (header.cells[n] for n in families.values())
            raise table.error(
                header,
                f"{shown(one)} and {shown(other)} may be different kinds of rate: name the columns to "
                f'read, as in tenor_of = {{ "{one}" = "10Y" }}',
            )
    cells = [_tenor_cell(table, n, worded.get(n)) for n in used]
    kept = of_one_kind(table, cells, par, every=True)
    used, cells = _at(used, kept), _at(cells, kept)
    # Of two columns for one maturity, one that the user has mapped is meant.
    years = table.years(cells).tolist()
    taken = {length for n, length in zip(used, years, strict=True) if n in mapped}
    kept = [k for k, n in enumerate(used) if n in mapped or years[k] not in taken]
    return replace(table, used=_at(used, kept)), _at(cells, kept)


def require_every_rate(table: Table) -> None:
    """Refuse a short row, unless it has nothing but its date."""
    quoted = replace(table, rows=[row for row in table.rows if len(row.cells) > 1])
    quoted.require_full_rows("leave an empty cell for each missing rate")


def of_one_kind(
    table: Table, tenors: Sequence[Cell], par: bool | None, every: bool = False
) -> list[int]:
    """Among a central bank's series, those of par yields or else those of zero rates.

    Other series, such as a curve's parameters, are left out, unless `every` cell is meant as a tenor.
    """
    codes = [None if table.layout.years_of(cell.text) else parse_code(cell.text) for cell in tenors]
    kinds: set[str] = {code.kind for code in codes if code}
    if not kinds:
        return list(range(len(tenors)))
    wanted = {"yield", "par"} if par else {"yield", "zero", "continuous"}
    if not kinds & wanted:
        wanted = kinds - {"forward"}
        if not wanted and all(codes):
            raise table.error(tenors[0], "these are forward rates: download spot rates or par yields")
        if wanted and par is not None:
            held, asked = ("zero rates", "par rates") if par else ("par rates", "zero rates")
            table.warn(f"has the codes of {held}, but is read as {asked}: correct the run file")
    return [
        n
        for n, (cell, code) in enumerate(zip(tenors, codes, strict=True))
        if (
            code.kind in wanted
            if code
            else every or is_value(cell.text) or table.layout.years_of(cell.text)
        )
    ]


def unit_of_rates(table: Table, tenors: Sequence[Cell], rates: Sequence[Cell]) -> Unit | None:
    """The unit where the user states none: central banks publish their series in percent."""
    if not all(parse_code(cell.text) for cell in tenors):
        return None
    sizes = (parse_number(cell.text.replace(",", "."), ".") or 0 for cell in rates)
    if any(LARGEST_DECIMAL < abs(size) < 99 for size in sizes):
        return "percent"
    if not heading_unit(rates[0].heading) and not any(split_unit(cell.text)[1] for cell in rates):
        table.warn(
            f"is read as decimals, though {shown(tenors[0].text)} is published in percent: "
            'set unit = "percent" or "decimal"'
        )
    return None


def date_cells(table: Table) -> list[Cell]:
    """The column of dates: by its heading, or else the first."""
    if dated := table.named(DATE_COLUMN):
        return dated["date"]
    if "date" in table.layout.columns:
        raise table.error(table.header, f"there is no column '{table.layout.columns['date']}'")
    # Under a header of several rows, the dates often have no heading in the last.
    return table.column(0)


def _at(items: Sequence[T], positions: Sequence[int]) -> list[T]:
    return [items[n] for n in positions]


def _tenor_within(text: str) -> str | None:
    """The one tenor among a heading's words, as in `EUR 10Y` or `Yield at 10-year maturity`."""
    found = {part for part in _WITHIN_HEADING.findall(text[:500]) if is_period(part)}
    return found.pop() if len(found) == 1 else None


def _described(text: str) -> str | None:
    return None if is_period(text) or parse_code(text) else _tenor_within(text)


def _tenor_cell(table: Table, position: int, within: str | None) -> Cell:
    text = table.header.cells[position]
    tenor = text if table.layout.years_of(text) else within or split_unit(text)[0]
    heading = table.heading(position)
    if is_number(tenor):
        # The corner or a merged cell may say what the numbers count, unlike a date column's `Month`.
        corner = table.header.cells[0]
        said = [label for label in table.labels[position] if TIMES_IN_TITLE.search(label)]
        if re.search("months|weeks|days|monate|tage", corner, re.IGNORECASE) and heading_periods(corner):
            said.append(corner)
        heading += "".join(f" ({label})" for label in said)
    return Cell(tenor, table.header.line, heading, "maturity")
