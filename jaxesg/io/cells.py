"""The spelling of numbers, units and tenors in one cell."""

import math
import re
from typing import Literal, TypeAlias

DecimalMark: TypeAlias = Literal[".", ","]
Unit: TypeAlias = Literal["decimal", "percent", "bp"]

# A number in a unit is divided by this.
DIVISORS = {"decimal": 1.0, "percent": 100.0, "permille": 1000.0, "bp": 10_000.0}
STATE_UNIT = 'state the unit in the cells, or set unit = "percent", "bp" or "decimal"'

_MISSING = {"", "-", ".", "na", "n/a", "n.a.", "nd", "#n/a", "#n/a n/a", "#nv", "nan", "null"}
_UNIT_WORDS = {
    "%": "percent",
    "pct": "percent",
    "percent": "percent",
    "\u2030": "permille",
    "bp": "bp",
    "bps": "bp",
}
_UNIT_AT_END = re.compile(
    r"[\s_]*[(\[]?\s*(?:(?<![a-z])in[\s_]*)?(%|\u2030|(?<![a-z])(?:pct|percent|bps?))\s*[)\]]?$",
    re.IGNORECASE | re.ASCII,
)
_PERIOD_AT_END = re.compile(
    r"[\s_(\[]+(?:in[\s_]+)?(years?|yrs?|months?|weeks?|days?)\s*[)\]]?$", re.IGNORECASE | re.ASCII
)
_PERIODS_A_YEAR = {"y": 1.0, "m": 12.0, "w": 365 / 7, "d": 365.0}
_PERIOD = re.compile(
    r"(.*?\d)\s*(y|yrs?|years?|m|mo|mos|mths?|months?|w|wks?|weeks?|d|days?)", re.IGNORECASE | re.ASCII
)


class StoredNumber(str):
    """The text of a number that a workbook holds as one, and so has no doubtful decimal mark."""


def _number_pattern(mark: str, group: str) -> re.Pattern[str]:
    plain = rf"(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    # One separator of thousands throughout and no exponent, so that 1 000,000 has a single reading.
    grouped = rf"[1-9][0-9]{{0,2}}([{group} '\u2019])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:[{mark}][0-9]*)?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped})")


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def split_unit(text: str) -> tuple[str, str | None]:
    """A cell or a heading without the unit at its end, and that unit."""
    if text[-1:].isdigit():
        return text, None
    match = _UNIT_AT_END.search(text[-40:])
    if match is None:
        return text, None
    return text[: -len(match[0])], _UNIT_WORDS[match[1].lower()]


def split_heading_period(heading: str) -> tuple[str, float]:
    """A heading such as `term (months)` without its period, and how many of those make a year."""
    match = _PERIOD_AT_END.search(heading[-40:])
    if match is None:
        return heading, 1.0
    return heading[: -len(match[0])], _PERIODS_A_YEAR[match[1][0].lower()]


def split_period(text: str) -> tuple[str, float]:
    """The number in a tenor such as 6M or 10 Yr, and how many of its periods make a year."""
    match = _PERIOD.fullmatch(text) if len(text) < 40 else None
    return (match[1], _PERIODS_A_YEAR[match[2][0].lower()]) if match else (text, 1.0)


def parse_number(text: str, mark: DecimalMark) -> float | None:
    """The finite number that `text` spells with this decimal mark, if any."""
    match = _NUMBERS[mark].fullmatch(text := text.replace("\u2212", "-"))
    if match is None:
        return None
    digits = text.replace(match[1], "") if match[1] else text
    return value if math.isfinite(value := float(digits.replace(",", "."))) else None


def is_number(text: str) -> bool:
    """Whether `text` spells a number with either decimal mark."""
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def is_period(text: str) -> bool:
    """Whether a heading is a length of time, such as 5 or 6M, perhaps with a unit after it."""
    return is_number(split_period(split_unit(text)[0])[0])


def is_missing(text: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return text.lower() in _MISSING


def tidy(text: str) -> str:
    """A cell's text without padding or invisible characters, and with plain spaces."""
    if text.isascii():
        return text.strip()
    return re.sub(r"[^\S\n]+", " ", re.sub("[\ufeff\u200b-\u200f]", "", text)).strip()


def shown(text: str) -> str:
    """A cell's text in quotes, short and on one line, for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def heading_key(text: str) -> str:
    """A heading without its unit, letter case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", split_heading_period(split_unit(text)[0])[0].casefold())
