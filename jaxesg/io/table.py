"""A table's cells as numbers, rates and dates. Every error names the file, the line and the column."""

import re
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxesg.errors import FileError, JaxesgWarning, ParameterError
from jaxesg.io.cells import (
    DIVISORS,
    PERIODS_A_YEAR,
    DecimalMark,
    StoredNumber,
    Unit,
    has_unit,
    heading_periods,
    heading_unit,
    is_missing,
    is_unit,
    letters,
    parse_number,
    parse_tenor,
    shown,
    split_period,
    split_unit,
)
from jaxesg.io.dates import DateOrder, earliest_year, find_dates, is_date, parse_date, readings
from jaxesg.io.headings import PATH, Columns, Labels, follow, match_headings, stack
from jaxesg.io.layout import Layout
from jaxesg.io.series_codes import parse_code
from jaxesg.numerics.checks import Floats

# A few days from the valuation date is a weekend or a holiday; more is the file of another month.
GRACE_DAYS = 7
SPREADSHEET_ERROR = re.compile(r"#(N/A\b.*|NV|[A-Z][A-Z/0]+[!?]|#{3,})")
# As in the title `Maturities in months`.
TIMES_IN_TITLE = re.compile(
    r"(?:matur|tenor|\bterms?\b|expir|laufzeit)\D{0,20}?\b(months|weeks|days|monaten?|tagen?)\b", re.I
)
_NOT_OF_THE_DATA = re.compile("download|export|creat|modif|updat|print|generated", re.IGNORECASE)
_SCALE = re.compile(
    r"thousand|million|tausend|\b(?:tsd|mio|[kt]eur|x? ?(?:1[,.]?)?000s?)\b", re.IGNORECASE
)
_UNIT_COLUMNS = {"unit", "units", "einheit", "timeunit", "tenorunit", "termunit", "maturityunit"}
_DAY_NUMBER = "looks like a spreadsheet's day number, counted from 1900 or 1904: format it as a date"
_SET_MARK = 'set decimal = "." or decimal = "," in the file\'s section'
_SET_ORDER = 'set date_order = "day-first" or "month-first" in the file\'s section'


class SeveralColumnsError(FileError):
    """Several columns that differ could be the reader's `name`. `paths` tell them apart."""

    def __init__(self, place: object, problem: str, name: str = "", paths: Sequence[str] = ()) -> None:
        super().__init__(place, problem)
        self.name, self.paths = name, paths


class Cell(NamedTuple):
    """A cell's text and where it stands. `name` is the reader's name for its column."""

    text: str
    line: int
    heading: str
    name: str = ""


class Row(NamedTuple):
    """The cells of one line without any empty ones at its end, and how many there were with them."""

    line: int
    cells: list[str]
    width: int

    @property
    def is_comment(self) -> bool:
        """Whether the line starts with a # that is not a spreadsheet's error value."""
        return self.at(0).startswith("#") and not SPREADSHEET_ERROR.fullmatch(self.cells[0])

    def at(self, position: int) -> str:
        """The text at a position, which may lie beyond the last cell."""
        return self.cells[position] if position < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """A header and the rows under it, still as text.

    Attributes:
        used: the positions that are read.
        above: the lines over the header: titles, and its upper rows.
        under: the lines between the header and the rows: its lower rows, units and other metadata.
    """

    place: str
    header: Row
    rows: list[Row]
    used: Sequence[int]
    delimiter: str
    layout: Layout
    above: Sequence[Row] = ()
    under: Sequence[Row] = ()
    file_name: str = ""

    def error(self, place: Cell | Row, problem: str) -> FileError:
        """An error about one cell or line."""
        column = f", column {shown(place.heading)}" if isinstance(place, Cell) and place.heading else ""
        return FileError(f"{self.place}, line {place.line}{column}", problem)

    def warn(self, sentence: str) -> None:
        """Warn of something in this file. The sentence follows its name."""
        warnings.warn(f"{self.file_name} {sentence}.", JaxesgWarning, stacklevel=2)

    @property
    def headings(self) -> list[str]:
        """The headings of the columns that are read."""
        return [self.header.cells[n] for n in self.used]

    @cached_property
    def labels(self) -> Labels:
        """For each column, all that stands over it, with merged cells filled in."""
        rows = [row.cells for row in self.above if not row.is_comment]
        rows += [self.header.cells, *(row.cells for row in self.under)]
        return stack(rows, len(self.header.cells))

    def heading(self, position: int) -> str:
        """A column's heading, with any unit that another row of the header gives it."""
        lower = [text for row in self.under if (text := row.at(position))]
        # A short line over the header is a title, whose cells belong to no column.
        upper = [row.at(position) for row in self.above if len(row.cells) > max(self.used)]
        own = self.header.at(position) or next(filter(None, lower + upper[::-1]), "")
        units = [text for text in lower if is_unit(text) or (has_unit(text) and heading_unit(text))]
        units += [text for text in lower if TIMES_IN_TITLE.search(text)]
        units += [text for text in upper if is_unit(text) and (heading_unit(text) or text == upper[-1])]
        return own + "".join(f" ({text.strip('()[]')})" for text in dict.fromkeys(units) if text != own)

    def column(self, position: int, name: str = "") -> list[Cell]:
        """The cells under the heading at a position. Those that the layout calls missing are empty."""
        heading = self.heading(position)
        cells = [Cell(row.at(position), row.line, heading, name) for row in self.rows]
        if marks := set(map(_as_mark, self.layout.missing)):
            return [cell._replace(text="") if _as_mark(cell.text) in marks else cell for cell in cells]
        return cells

    def require_full_rows(self, remedy: str) -> None:
        """Refuse a short row, whose cells may have slipped under the wrong headings."""
        headings = len(self.header.cells)
        for row in self.rows:
            if row.width < headings:
                raise self.error(row, f"{row.width} cells under {headings} headings; {remedy}")

    def require_unscaled(self) -> None:
        """Refuse numbers that a row of metadata says are multiplied."""
        for row in (*self.above, *self.under):
            is_factor = re.search("multiplier|dimension|scaling factor", row.at(0), re.IGNORECASE)
            for text in (row.at(n) for n in self.used if n):
                if (is_factor and text.lower() not in ("", "0", "1", "one", "eins", "units")) or (
                    row.line > self.header.line and _SCALE.search(text) and not heading_unit(text)
                ):
                    raise self.error(
                        row,
                        f"the numbers are scaled by {shown(text)}: unscale them, and delete this line",
                    )

    def positions(self, columns: Columns) -> dict[str, list[int]]:
        """Every position that could be meant by each column, in any row of the header."""
        found = match_headings(self.header.cells, columns, self.layout)
        for name in [name for name in found if not found[name]]:
            if isinstance(path := self.layout.columns.get(name), str):
                found[name] = self._with_unlabelled_twins(follow(path, self.labels))
            else:
                lower = (match_headings(row.cells, {name: columns[name]})[name] for row in self.under)
                found[name] = next(filter(None, lower), [])
        return found

    def _with_unlabelled_twins(self, positions: list[int]) -> list[int]:
        """If the first of two like columns has no group, the groups' names may be centred."""
        rows = (*self.above, self.header, *self.under)
        for n in positions:
            filled = set(self.labels[n]) - {row.at(n) for row in rows}
            for other, labels in enumerate(self.labels[:n]):
                own, others = set(self.labels[n]), set(labels)
                if others < own and own - others <= filled and labels[-1:] == self.labels[n][-1:]:
                    return sorted({other, *positions})
        return positions

    def named(self, columns: Columns) -> dict[str, list[Cell]]:
        """The cells of each of these columns that the table has."""
        found = self.positions(columns)
        return {name: self.column(self.only(name, found[name]), name) for name in found if found[name]}

    def only(self, name: str, positions: Sequence[int]) -> int:
        """The one position of a column. Several are refused, unless they say the same."""
        first, *others = positions
        for other in others:
            one, two = self.heading(first), self.heading(other)
            alike = (heading_unit(one), heading_periods(one)) == (
                heading_unit(two),
                heading_periods(two),
            )
            if not alike or any(row.at(first) != row.at(other) for row in self.rows):
                twins = " and ".join(repr(self.path_to(n)) for n in positions[:12])
                places = " or ".join(str(n + 1) for n in positions[:12])
                error = self.error(
                    self.header,
                    f"{twins} {'both' if len(others) == 1 else 'all'} mean {name}: "
                    f"set columns.{name} to the one that is meant, or to its position, {places}",
                )
                place, problem = error.args
                raise SeveralColumnsError(place, problem, name, [self.path_to(n) for n in positions])
        return first

    def path_to(self, position: int) -> str:
        """A column's labels as a user can give them, without the titles that stand over all."""
        titles = set.intersection(*map(set, self.labels)) - {self.header.at(position)}
        return PATH.join([text for text in self.labels[position] if text not in titles][-5:])

    def require_one_series(self, keys: Sequence[Hashable], what: str, setting: str = "rows") -> None:
        """Where the rows' keys repeat because another column holds several series, name that column."""
        if len(set(keys)) > len(keys) / 2:
            return
        for n in sorted(set(range(len(self.header.cells))) - set(self.used)):
            texts = [row.at(n) for row in self.rows]
            kinds = list(dict.fromkeys(texts))
            if len(kinds) <= len(keys) / 2 and not first_repeat(zip(keys, texts, strict=True)):
                heading = self.header.cells[n]
                key = heading if re.fullmatch(r"[\w-]+", heading, re.ASCII) else f'"{heading}"'
                raise self.error(
                    self.header,
                    f"there is {what} for each {heading}, from {shown(kinds[0])} to {shown(kinds[-1])}: "
                    f'choose one, as in {setting}.{key} = "{kinds[-1]}"',
                )

    def with_gaps(self, cells: Sequence[Cell], convert: Callable[[list[Cell]], Floats]) -> Floats:
        """The converted cells, with NaN for each that is missing."""
        given = [n for n, cell in enumerate(cells) if not is_missing(cell.text)]
        values = np.full(len(cells), np.nan)
        if given:
            values[given] = convert([cells[n] for n in given])
        return values

    def numbers(self, cells: Sequence[Cell]) -> Floats:
        """Plain numbers, under a heading with no unit."""
        if has_unit(heading := cells[0].heading):
            raise self.error(self.header, f"{shown(heading)} must hold plain numbers, without a unit")
        return _each(cells, lambda cell: self._number(cell, cell.text))

    def years(self, cells: Sequence[Cell]) -> Floats:
        """Lengths of time: tenors such as 6M and 1Y6M, or numbers in the unit of their heading."""

        def length(cell: Cell) -> float:
            for years in (self.layout.years_of(cell.text), parse_tenor(cell.text)):
                if years is not None:
                    return years
            if series := parse_code(cell.text):
                return series.years
            text, periods = split_period(cell.text)
            if parse_number(text, ".") is None and parse_number(text, ",") is None and text:
                example = f'tenor_of = {{ "{cell.text[:40]}" = "10Y" }}'
                advice = "" if "age" in cell.name else f" or a tenor; map it as in {example}"
                raise self.error(cell, f"{shown(cell.text)} is not a number{advice}")
            number = self._number(cell, text)
            return number / (periods if text != cell.text else PERIODS_A_YEAR[self._time_unit(cell)])

        return _each(self._with_row_units(cells, heading_periods), length)

    def _time_unit(self, cell: Cell) -> str:
        """The unit of a bare number: as its column's key states, or else as its heading does."""
        stated = self.layout.time_unit
        if isinstance(stated, Mapping):
            if cell.name in stated:
                return stated[cell.name]
            stated = None
        said = heading_periods(cell.heading)
        key = f"time_unit.{cell.name}" if cell.name else "time_unit"
        if stated and (not said or stated in said):
            return stated
        if stated:
            doubt = f"the heading says {' or '.join(sorted(said))}, but time_unit says {stated}"
        elif len(said) > 1:
            doubt = f"{cell.text} could be {' or '.join(sorted(said))}"
        elif not said and self._title_on_times and "age" not in cell.name:
            doubt = f"{cell.text} could be years or, by line {self._title_on_times.line}, a shorter unit"
        else:
            return said.pop() if said else "years"
        raise self.error(cell, f'{doubt}: set {key} to the unit that is meant, such as "months"')

    @cached_property
    def _title_on_times(self) -> Row | None:
        return next((row for row in self.above if TIMES_IN_TITLE.search(" ".join(row.cells))), None)

    def _with_row_units(self, cells: Sequence[Cell], read: Callable[[str], object]) -> Sequence[Cell]:
        """The cells with their row's unit in the heading, where a column of units has one to `read`."""
        for n in self._unit_columns:
            known = {text for text in {row.at(n) for row in self.rows} if read(text)}
            units = {row.line: f" ({row.at(n)})" for row in self.rows if row.at(n) in known}
            cells = [cell._replace(heading=cell.heading + units.get(cell.line, "")) for cell in cells]
        return cells

    @cached_property
    def _unit_columns(self) -> list[int]:
        return [n for n, heading in enumerate(self.header.cells) if letters(heading) in _UNIT_COLUMNS]

    def dates(self, cells: Sequence[Cell], earliest: int | None = None) -> NDArray[np.datetime64]:
        """Calendar days. A month or a quarter counts as its last day.

        Years of two digits are counted from `earliest`, or else are those of a history.
        """
        order, texts = self.layout.date_order or self._date_order(cells), {cell.text for cell in cells}
        days = {text: parse_date(text, order, earliest or 1969, months=True) for text in texts}
        if earliest is None and (found := [day for day in days.values() if day]):
            earliest = earliest_year(found, self.layout.valuation_date)
            short = [text for text in texts if not re.search(r"\d{4}", text)]
            days |= {text: parse_date(text, order, earliest, months=True) for text in short}
        for cell in cells:
            if days[cell.text] is None:
                if re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", cell.text):
                    raise self.error(cell, f"{cell.text} {_DAY_NUMBER}")
                problem = f"is not a {order} date" if is_date(cell.text) else "is not a date"
                raise self.error(cell, f"{shown(cell.text)} {problem}; write it as in 2024-12-31")
        return np.array([days[cell.text] for cell in cells], "datetime64[D]")

    def times(self, cells: Sequence[Cell]) -> Floats:
        """Years from today: lengths of time, or dates, counted as actual days over 365."""
        dated = _each(cells, lambda cell: is_date(cell.text)).astype(bool)
        for cell in {cell.text: cell for cell in cells}.values():
            if is_date(cell.text, months=True) and not is_date(cell.text) and "." not in cell.text:
                raise self.error(cell, f"{shown(cell.text)} names no day; write it as in 2024-12-31")
        times = np.zeros(len(cells))
        times[~dated] = self.years([cells[n] for n in np.flatnonzero(~dated).tolist()])
        for n in np.flatnonzero((times > 30_000) & (times < 80_000)).tolist():
            raise self.error(cells[n], f"{cells[n].text} {_DAY_NUMBER}")
        if dates := [cells[n] for n in np.flatnonzero(dated).tolist()]:
            if (today := self.layout.valuation_date) is None:
                raise self.error(
                    dates[0], f"{dates[0].text} is a date: set valuation_date at the top of the run file"
                )
            days = self.dates(dates, earliest=today.year - 10) - np.datetime64(today)
            times[dated] = days.astype(float) / 365
        return times

    def _date_order(self, cells: Sequence[Cell]) -> DateOrder:
        """The order that the first date with only one reading shows."""
        doubt = None
        for cell in cells:
            day, month = parse_date(cell.text, "day-first"), parse_date(cell.text, "month-first")
            if (day is None) != (month is None):
                return "day-first" if day else "month-first"
            if day != month and doubt is None:
                doubt = self.error(cell, f"'{cell.text}' could be {day} or {month}: {_SET_ORDER}")
        if doubt:
            raise doubt
        return "day-first"

    def stated_days(self) -> list[date]:
        """The dates in the lines over the header, but for those on which the file was made."""
        lines = [", ".join(row.cells) for row in self.above]
        own = [line for line in lines if not _NOT_OF_THE_DATA.search(line)]
        return [day for line in own for day in find_dates(line, self.layout.date_order)]

    def check_date(self, cells: Sequence[Cell] = (), key: str = "quote_date") -> date | None:
        """The file's own day, held against the valuation date.

        A column of `cells` that all have one date is certain, and is refused if it is another. A date
        in a title or in the file's name may mean something else, so it only draws a warning. `key` is
        the one with which a run file confirms another day.
        """
        today, texts = self.layout.valuation_date, {cell.text for cell in cells}
        certain = readings(texts.pop(), self.layout.date_order, months=True) if len(texts) == 1 else []
        days = certain or self.stated_days() or find_dates(self.file_name)
        if today is None or not days:
            return days[0] if len(days) == 1 else None
        day = min(days, key=lambda each: abs(each - today))
        if abs(day - today).days > GRACE_DAYS:
            remedy = f"use that day's file or, if this one is meant, set {key} = {day}"
            problem = f"is dated {day}, but is read for {today}: {remedy}"
            if certain:
                raise self.error(cells[0], f"the table {problem}")
            self.warn(problem)
        return day

    def of_valuation_date(self, cells: Sequence[Cell], what: str = "quote") -> list[int]:
        """In a table of several days, the rows of the valuation date or, if monthly, of its month."""
        dates, today = self.dates(cells), self.layout.valuation_date
        if today is None:
            if (dates != dates[0]).any():
                raise FileError(
                    self.place,
                    f"has {what}s from {dates.min()} to {dates.max()}: "
                    "set valuation_date at the top of the run file",
                )
            return list(range(len(dates)))
        step = "D" if is_date(cells[0].text) else "M"
        gaps = np.abs(
            dates.astype(f"datetime64[{step}]") - np.array(today, f"datetime64[{step}]")
        ).astype(int)
        if gaps.min():
            raise FileError(
                self.place,
                f"has no {what} for the valuation_date {today}; the nearest is {dates[gaps.argmin()]}, "
                "which quote_date can choose",
            )
        return [int(n) for n in np.flatnonzero(gaps == 0)]

    def rates(
        self,
        cells: Sequence[Cell],
        unit: Unit | None,
        plausible: float | Floats,
        remedy: str,
        tiny: float = 0.0,
    ) -> Floats:
        """Rates as decimals. A cell's own unit comes first, then its heading's, then `unit`.

        With none of those it is a decimal, but one beyond `plausible` is refused, with `remedy`.
        Rates that all fall below `tiny` are refused too, unless the cells themselves carry the unit.
        """
        cells = self._with_row_units(cells, heading_unit)
        values = _each(cells, lambda cell: self._number(cell, split_unit(cell.text)[0]))
        own = _each(cells, lambda cell: _divisor(split_unit(cell.text)[1]))
        shared = {h: _divisor(heading_unit(h) or unit) for h in {cell.heading for cell in cells}}
        divisors = np.where(own > 0, own, [shared[cell.heading] for cell in cells])
        bare = (divisors == 0) & (values != 0)
        if bare.any() and own.any():
            cell, marked = cells[int(bare.argmax())], cells[int(own.argmax())]
            raise self.error(
                cell, f"'{cell.text}' has no unit, unlike '{marked.text}' on line {marked.line}"
            )
        for n in np.flatnonzero(bare & (np.abs(values) > plausible)).tolist():
            raise self.error(cells[n], f"{cells[n].text} is implausible as a decimal: {remedy}")
        rates = values / np.maximum(divisors, 1.0)
        top = int(np.abs(rates).argmax())
        if 0 < abs(rates[top]) < tiny and divisors[top] > 1 and not own[top]:
            raise self.error(
                cells[top],
                f"the largest value, {cells[top].text}, is only {rates[top] * 10_000:g} bp in the "
                "stated unit: correct the unit, or confirm it by writing it in each cell",
            )
        return rates

    @contextmanager
    def blaming(self, columns: Mapping[str, Sequence[Cell]]) -> Iterator[None]:
        """Turn an error about an argument's entry into one about the cell that it came from."""
        try:
            yield
        except ParameterError as error:
            if error.name not in columns or error.position is None:
                raise
            raise self.error(columns[error.name][error.position], error.problem) from None

    def _number(self, cell: Cell, text: str) -> float:
        if not cell.text:
            raise self.error(cell, "the cell is empty")
        if isinstance(cell.text, StoredNumber) and not text.endswith("%"):
            return float(text)
        if text.isascii() and text.isdigit() and len(text) < 20:
            return float(text)
        point, comma = parse_number(text, "."), parse_number(text, ",")
        if point is None and comma is None:
            raise self.error(cell, f"{shown(cell.text)} is not a number")
        if point is not None and point == comma:
            return point
        if self.decimal_mark is None and point is not None and comma is not None:
            raise self.error(cell, f"'{text}' could be {point:.12g} or {comma:.12g}: {_SET_MARK}")
        value = {".": point, ",": comma, None: comma if point is None else point}[self.decimal_mark]
        if value is None:
            raise self.error(
                cell, f"'{text}' does not use the file's decimal mark '{self.decimal_mark}'"
            )
        return value

    @cached_property
    def decimal_mark(self) -> DecimalMark | None:
        """The decimal mark: as set, or as the first number that can be read in only one way shows."""
        if self.layout.decimal is not None:
            return self.layout.decimal
        commas = False
        # Other columns are no evidence: a product code such as 1.1 is not a number.
        for text in (row.cells[n] for row in self.rows for n in self.used if n < len(row.cells)):
            if ("." in text or "," in text) and not isinstance(text, StoredNumber):
                bare = split_period(split_unit(text)[0])[0]
                point, comma = parse_number(bare, "."), parse_number(bare, ",")
                if (point is None) != (comma is None):
                    return "," if point is None else "."
                commas |= "," in text
        # Where commas only ever separate cells, a point is a decimal point.
        return "." if self.delimiter == "," and not commas else None


def _each(cells: Sequence[Cell], convert: Callable[[Cell], float]) -> Floats:
    """Convert each distinct text once: a long table repeats most of its values."""
    known: dict[tuple[str, type, str, str], float] = {}
    values = []
    for cell in cells:
        if (key := (cell.text, type(cell.text), cell.heading, cell.name)) not in known:
            known[key] = convert(cell)
        values.append(known[key])
    return np.array(values)


def first_repeat(keys: Iterable[Hashable]) -> tuple[int, int] | None:
    """The earlier and the later position of the first key that comes twice, if any."""
    seen: dict[Hashable, int] = {}
    return next(((seen[key], n) for n, key in enumerate(keys) if seen.setdefault(key, n) != n), None)


def _divisor(unit: str | None) -> float:
    return DIVISORS[unit] if unit else 0.0


def _as_mark(text: str) -> float | str:
    """What to compare with a mark for missing values: -999 also marks -999,00."""
    number = parse_number(split_unit(text)[0].replace(",", "."), ".")
    return text.lower() if number is None else number
