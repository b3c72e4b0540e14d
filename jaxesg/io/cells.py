"""The spelling of numbers, units and tenors in one cell."""

import math
import re
from typing import Literal, TypeAlias

DecimalMark: TypeAlias = Literal[".", ","]
Unit: TypeAlias = Literal["decimal", "percent", "bp"]

# A number in a unit is divided by this.
DIVISORS = {"decimal": 1.0, "percent": 100.0, "permille": 1000.0, "bp": 10_000.0}

_UNIT_WORDS = {
    "%": "percent",
    "pct": "percent",
    "percent": "percent",
    "\u2030": "permille",
    "bp": "bp",
    "bps": "bp",
}
_UNIT_AT_END = re.compile(
    r"[\s_]*[(\[]?\s*(?:\bin\s*)?(%|\u2030|(?<![a-z])(?:pct|percent|bps?))\s*[)\]]?$", re.IGNORECASE
)
_PERIODS_A_YEAR = {"y": 1.0, "m": 12.0, "w": 365 / 7, "d": 365.0}
_PERIOD = re.compile(
    r"(.*?\d)\s*(y|yrs?|years?|m|mo|mos|mths?|months?|w|wks?|weeks?|d|days?)", re.IGNORECASE
)
_SPACES = " \u00a0\u202f\u2009'\u2019"


def _number_pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{group}{_SPACES}][0-9]{{3}})+|[0-9]+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?")


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def split_unit(text: str) -> tuple[str, str | None]:
    """A cell or a heading without the unit at its end, and that unit."""
    match = _UNIT_AT_END.search(text[-40:])
    if match is None:
        return text, None
    return text[: -len(match[0])], _UNIT_WORDS[match[1].lower()]


def split_period(text: str) -> tuple[str, float]:
    """The number in a tenor such as 6M or 10 Yr, and how many of its periods make a year."""
    match = _PERIOD.fullmatch(text) if len(text) < 40 else None
    return (match[1], _PERIODS_A_YEAR[match[2][0].lower()]) if match else (text, 1.0)


def parse_number(text: str, mark: DecimalMark) -> float | None:
    """The finite number that `text` spells with this decimal mark, if any."""
    text = text.replace("\u2212", "-")
    if not _NUMBERS[mark].fullmatch(text):
        return None
    digits = re.sub(rf"[^0-9eE+{mark}-]", "", text).replace(",", ".")
    return value if math.isfinite(value := float(digits)) else None


def heading_key(text: str) -> str:
    """A heading without its unit, letter case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", split_unit(text)[0].casefold())
