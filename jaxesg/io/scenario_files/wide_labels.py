"""The words of the wide table: the CLASS, MEASURE and TERM of each series, and the date headings."""

import re
from collections.abc import Collection, Sequence
from datetime import date, timedelta
from typing import NamedTuple, get_args

import numpy as np

from jaxesg.errors import FileError, ParameterError
from jaxesg.io.cells import is_period, parse_number, parse_tenor, shown, split_period
from jaxesg.io.dates import DateOrder, is_date, parse_date
from jaxesg.io.scenario_files.style import TERM, FileStyle
from jaxesg.numerics.checks import Floats
from jaxesg.simulation.settings import Settings

KEYS = ("SIMULATION", "ECONOMY", "CLASS", "MEASURE", "TERM")
# In the layout `marked`, the first heading gives the number of columns before the dates, itself too.
HEADER_MARK, ROW_MARK = f"!{len(KEYS) + 1}", "*"
RUNNING_YIELD, PRICE_INDEX = "RNY_PC", "PRICE_IDX"

_SINGLE = {
    "deflator": ("VALN", "DEF"),
    "cash": ("CASH", "RET_IDX"),
    "short_rate": ("CASH", "SHORT_RATE"),
    "inflation_index": ("INFLN", "INFLN_IDX"),
    "real_short_rate": ("ILZCB", "SHORT_RATE"),
}
_BONDS = {"zcb": "ZCB", "real_zcb": "ILZCB"}
_CREDIT = {"spread": "SPREAD", "survival": "SURVIVAL", "retained": "RETAINED", "tr": "RET_IDX"}
_OTHER = "MODEL"


class RowKey(NamedTuple):
    """What a row holds. The term is 0 for all but bonds."""

    asset_class: str
    measure: str
    term: float = 0.0


def _is_class(word: str) -> bool:
    fixed = {*(group for group, _ in _SINGLE.values()), *_BONDS.values(), _OTHER}
    return word in fixed or word.partition("_")[0] in ("EQUITY", "PROPERTY", "CREDIT")


def _is_measure(word: str) -> bool:
    fixed = {measure for _, measure in _SINGLE.values()}
    return word in {*fixed, *_CREDIT.values(), "PRICE", PRICE_INDEX, RUNNING_YIELD}


def is_wide_word(word: str) -> bool:
    """Whether a word is one of the wide table's headings, classes or measures."""
    return word in KEYS or _is_class(word) or _is_measure(word)


def index_class(name: str, style: FileStyle) -> str:
    """The class of an index: its kind, and then its name if that says more."""
    kind = style.indices.get(name, "equity")
    return (kind if name == kind else f"{kind}_{name}").upper()


def row_key(series: str, indices: Collection[str], style: FileStyle) -> RowKey:
    """The row of a series."""
    if series in _SINGLE:
        return RowKey(*_SINGLE[series])
    if series in indices:
        return RowKey(index_class(series, style), PRICE_INDEX)
    if series.endswith("_tr") and series[:-3] in indices:
        return RowKey(index_class(series[:-3], style), "RET_IDX")
    if bond := re.fullmatch(f"(zcb|real_zcb|credit_(.+)_zcb)_({TERM})", series):
        return RowKey(_BONDS.get(bond[1], f"CREDIT_{bond[2]}"), "PRICE", float(bond[3]))
    if credit := re.fullmatch(f"credit_(.+)_({'|'.join(_CREDIT)})", series):
        return RowKey(f"CREDIT_{credit[1]}", _CREDIT[credit[2]])
    return RowKey(_OTHER, series)


def series_name(cells: RowKey, style: FileStyle) -> tuple[str | None, bool]:
    """The series in a file's row, unless it is derived, and whether it is the price of an index."""
    asset_class = style.word(cells.asset_class, _is_class)
    if asset_class.upper() == _OTHER:
        return style.word(cells.measure, lambda word: not is_wide_word(word)), False
    measure = style.word(cells.measure, _is_measure).upper()
    group, rating = asset_class.upper(), asset_class[len("CREDIT_") :]
    names = {row: name for name, row in _SINGLE.items()}
    names |= {(word, "PRICE"): f"{name}_{cells.term:g}" for name, word in _BONDS.items()}
    if group.startswith("CREDIT_"):
        names |= {(group, word): f"credit_{rating}_{name}" for name, word in _CREDIT.items()}
        names[group, "PRICE"] = f"credit_{rating}_zcb_{cells.term:g}"
    if (group, measure) in names:
        return names[group, measure], False
    if measure == RUNNING_YIELD:
        return None, False
    if measure in ("RET_IDX", PRICE_INDEX) and not cells.term:
        known = {index_class(name, style): name for name in style.indices}
        index = known.get(group, re.sub("^(EQUITY|PROPERTY)_", "", group).lower())
        return (index, True) if measure == PRICE_INDEX else (f"{index}_tr", False)
    return f"{group}/{measure}" + (f"/{cells.term:g}" if cells.term else ""), False


def date_headings(settings: Settings, style: FileStyle) -> list[str]:
    """The heading of each output date."""
    times, today = np.array(settings.times), style.valuation_date
    yearly, monthly = (np.abs(n * times - np.rint(n * times)).max() < 1e-9 for n in (1, 12))
    dates = style.dates or ("year" if yearly else "month")
    if dates == "time":
        return [f"{time:.10g}".replace(".", style.decimal or ".") for time in settings.times]
    if today is None:
        raise ParameterError(
            "dates", 'need a valuation_date; or set dates = "time", for headings in years from 0'
        )
    if not (yearly if dates == "year" else monthly):
        cure, per_year = "month" if monthly else "time", settings.outputs_per_year
        raise ParameterError(
            "dates",
            f'cannot be "{dates}" with {per_year} outputs a year: take "{cure}"',
        )
    months = (12 * today.year + today.month - 1 + round(12 * time) for time in settings.times)
    return [f"{m // 12}" if dates == "year" else f"{m // 12}{m % 12 + 1:02}" for m in months]


def is_time(heading: str) -> bool:
    """Whether a heading is a length of time or a date."""
    return is_period(heading) or is_date(heading, months=True)


def heading_times(place: object, headings: Sequence[str], style: FileStyle) -> Floats:
    """The years since the earliest heading, or from headings that are times already."""
    today, headings = style.valuation_date, list(map(_unformatted, headings))
    if all(re.fullmatch(r"[12]\d{3}", heading) for heading in headings):
        years = np.array(headings, float)
        times, is_today = years - years.min(), not today or today.year == years.min()
    elif all(is_date(heading, months=True) for heading in headings):
        days = _days(place, headings)
        times, first = _since_first(days), min(days)
        is_today = not today or (today.year, today.month) == (first.year, first.month)
    else:
        return np.array([_length(place, heading) for heading in headings])
    if not is_today:
        raise FileError(place, f"starts in {headings[times.argmin()]}, but valuation_date is {today}")
    return times


def _unformatted(heading: str) -> str:
    """A year or YYYYMM that a spreadsheet has formatted as a number, as its digits."""
    for number in (parse_number(heading, "."), parse_number(heading, ",")):
        if number and number.is_integer() and 190_000 < number < 300_000:
            return f"{number:.0f}"
    return heading.removesuffix(".0")


def _length(place: object, heading: str) -> float:
    text, periods = split_period(heading)
    number = parse_number(text.replace(",", "."), ".")
    years = parse_tenor(heading) if number is None else number / periods
    if years is None:
        raise FileError(place, f"the heading {shown(heading)} is not a year, a date or a time")
    return years


def _days(place: object, headings: Sequence[str]) -> list[date]:
    """The headings as dates. Two digits are a year from 2000 on, and a month is its last day."""
    found = []
    for order in get_args(DateOrder):
        days = [day for heading in headings if (day := parse_date(heading, order, 2000, months=True))]
        if len(days) == len(headings) and days not in found:
            found.append(days)
    if not found or not np.array_equal(_since_first(found[0]), _since_first(found[-1])):
        raise FileError(
            place,
            f"the headings from {shown(headings[0])} on leave day and month in doubt: use 2024-12-31",
        )
    return found[0]


def _since_first(days: Sequence[date]) -> Floats:
    """Years from the earliest: in months if all are the same or the last day of one, else in days."""
    first = min(days)
    last = [day for day in days if (day + timedelta(1)).day == 1]
    if len(last) == len(days) or all(
        d.day == first.day or (d in last and d.day < first.day) for d in days
    ):
        return np.array([12 * (day.year - first.year) + day.month - first.month for day in days]) / 12
    return np.array([(day - first).days for day in days]) / 365
