"""The spelling of dates, in a cell or within a line of text."""

import re
from calendar import monthrange
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from typing import Literal, TypeAlias, get_args

DateOrder: TypeAlias = Literal["day-first", "month-first"]

_MONTH_NAMES = (
    *("january januar", "february februar", "march m\u00e4rz mrz", "april", "may mai", "june juni"),
    *("july juli", "august", "september", "october oktober", "november", "december dezember"),
)
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_WEEKDAY = re.compile(rf"({'|'.join(_WEEKDAYS)})[a-z]{{0,6}}\.?,? +", re.IGNORECASE | re.ASCII)
_CLOCK = r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?"
_TIME = (
    rf"(?:(?:T|,? ){_CLOCK} ?(?:[ap]m)? ?(?:Z|UTC|GMT|[a-z]{{1,3}}T)?(?:[+-][0-9]{{2}}:?[0-9]{{2}})?)?"
)
_DAY, _NUMBER = r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?", r"(?P<month>[0-9]{1,2})"
_NAME, _YEAR = r"(?P<month>[a-z\u00e4]{3,9})", r"(?P<year>[0-9]{4}|[0-9]{2})"
_FULL_YEAR = r"(?P<year>(?:1[89]|2[01])[0-9]{2})"
_SPELLINGS = (
    rf"(?P<first>[0-9]{{1,2}})(?P<mark>[-/.]) ?(?P<second>[0-9]{{1,2}})(?P=mark) ?{_YEAR}",
    rf"(?P<year>[0-9]{{4}})[-/._]{_NUMBER}[-/._]{_DAY}",
    r"(?P<year>(?:19|20)[0-9]{2})(?P<month>[0-9]{2})(?P<day>[0-9]{2})",
    rf"{_DAY}[-/. ]*{_NAME}[-/., ]*{_YEAR}",
    rf"{_NAME}[-/. ]+{_DAY}[-/., ]+{_YEAR}",
    rf"{_FULL_YEAR}[-/. ]*{_NAME}[-/. ]*{_DAY}",
)
_DAYS = [re.compile(spelling + _TIME, re.IGNORECASE) for spelling in _SPELLINGS]
_WITHIN_TEXT = [re.compile(rf"(?<![0-9.]){each}(?![0-9:])", re.IGNORECASE) for each in _SPELLINGS]
_MONTHS = [
    re.compile(spelling, re.IGNORECASE)
    for spelling in (
        rf"{_FULL_YEAR}(?:[-/]|[- ]?M){_NUMBER}",
        rf"{_FULL_YEAR}(?P<month>[0-9]{{2}})",
        rf"{_NUMBER}[-/.]{_FULL_YEAR}",
        rf"{_NAME}[-/., ]*{_YEAR}",
        rf"{_FULL_YEAR}[-/. ]*{_NAME}",
        rf"{_FULL_YEAR}[- ]?Q(?P<quarter>[1-4])",
        rf"Q(?P<quarter>[1-4])[-/ ]{_FULL_YEAR}",
    )
]


def parse_date(text: str, order: DateOrder, earliest: int = 1969, months: bool = False) -> date | None:
    """The date that `text` spells, if any.

    Args:
        order: matters only where the year comes last.
        earliest: two digits mean one of the hundred years from this one on.
        months: whether a month or a quarter counts, as its last day.
    """
    if len(text) > 60:
        return None
    weekday = _WEEKDAY.match(text)
    text = text[weekday.end() :] if weekday else text
    for pattern in _DAYS + _MONTHS if months else _DAYS:
        if match := pattern.fullmatch(text):
            day = _date(match.groupdict(), order, earliest)
            contradicted = day and weekday and _WEEKDAYS[day.weekday()] != weekday[1].lower()
            return None if contradicted else day
    return None


def readings(text: str, order: DateOrder | None = None, months: bool = False) -> list[date]:
    """The dates that `text` can spell: without an order, 01/02/2024 is two."""
    orders = [order] if order else get_args(DateOrder)
    return sorted({day for each in orders if (day := parse_date(text, each, months=months))})


def is_date(text: str, months: bool = False) -> bool:
    """Whether `text` spells a date in either order."""
    return bool(readings(text, months=months))


def find_dates(text: str, order: DateOrder | None = None) -> list[date]:
    """The dates within a title or a file's name. Only those with a year of four digits count."""
    found = (match for pattern in _WITHIN_TEXT for match in pattern.finditer(text[:1000]))
    days = (day for match in found if len(match["year"]) == 4 for day in readings(match[0], order))
    return list(dict.fromkeys(days))


def earliest_year(days: Iterable[date], today: date | None) -> int:
    """The year in which a history starts whose years have only two digits.

    They are put in the order that leaves the shortest span, and in the last century that has the middle
    of that span no more than ten years after `today`.
    """
    years = sorted({day.year % 100 for day in days})
    gap, first = max(((year - years[n - 1]) % 100 or 100, year) for n, year in enumerate(years))
    latest_start = (today.year if today else 2030) + 10 - (100 - gap) // 2
    return latest_start - (latest_start - first) % 100


def _date(parts: dict[str, str], order: DateOrder, earliest: int) -> date | None:
    day, month = parts.get("day"), parts.get("month", "")
    if "first" in parts:
        day, month = (parts["first"], parts["second"])[:: 1 if order == "day-first" else -1]
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year = earliest + (year - earliest) % 100
    number = 3 * int(parts["quarter"]) if "quarter" in parts else _month_number(month)
    with suppress(ValueError):
        return date(year, number, int(day) if day else monthrange(year, number)[1])
    return None


def _month_number(month: str) -> int:
    if month.isdigit():
        return int(month)
    return next((n for n, names in enumerate(_MONTH_NAMES, 1) if f" {month.lower()}" in f" {names}"), 0)
