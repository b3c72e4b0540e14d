"""The spelling of dates in one cell."""

import re
from contextlib import suppress
from datetime import date
from typing import Literal, TypeAlias

DateOrder: TypeAlias = Literal["day-first", "month-first"]

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_TIME = r"(?:(?:T|,? )\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m|Z|[+-]\d\d:?\d\d)?)?"
_DAY, _MONTH, _YEAR = r"(?P<day>\d\d?)", r"(?P<month>[a-z]{3,9})", r"(?P<year>\d{4}|\d\d)"
_CERTAIN = [
    re.compile(pattern + _TIME, re.IGNORECASE | re.ASCII)
    for pattern in (
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.]{_DAY}",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_DAY}[-/. ]*{_MONTH}[-/., ]*{_YEAR}",
        rf"{_MONTH}[-/. ]+{_DAY}[-/., ]+{_YEAR}",
    )
]
_EITHER = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?{_YEAR}{_TIME}", re.IGNORECASE | re.ASCII)


def parse_date(text: str, order: DateOrder) -> date | None:
    """The date that `text` spells, if any. `order` matters only where the year comes last."""
    if match := _EITHER.fullmatch(text):
        day, month = (match[1], match[3]) if order == "day-first" else (match[3], match[1])
        return _date(match["year"], month, day)
    for pattern in _CERTAIN:
        if match := pattern.fullmatch(text):
            return _date(**match.groupdict())
    return None


def is_date(text: str) -> bool:
    """Whether `text` spells a date in either order."""
    return bool(parse_date(text, "day-first") or parse_date(text, "month-first"))


def _date(year: str, month: str, day: str) -> date | None:
    named = (n for n, name in enumerate(_MONTH_NAMES, 1) if name.startswith(month.lower()))
    # Two digits mean 1969 to 2068, as in POSIX.
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    with suppress(ValueError):
        return date(century + int(year), int(month) if month.isdigit() else next(named, 0), int(day))
    return None
