"""The spelling of numbers, units and tenors in one cell or heading."""

import math
import re
from typing import Literal, TypeAlias

DecimalMark: TypeAlias = Literal[".", ","]
Unit: TypeAlias = Literal["decimal", "percent", "bp"]
TimeUnit: TypeAlias = Literal["years", "quarters", "months", "weeks", "days", "business-days"]

# A number in a unit is divided by this.
DIVISORS = {"decimal": 1.0, "percent": 100.0, "permille": 1000.0, "bp": 10_000.0}
PERIODS_A_YEAR = {
    "years": 1.0,
    "quarters": 4.0,
    "months": 12.0,
    "weeks": 365 / 7,
    "days": 365.0,
    "business-days": 252.0,
}
STATE_UNIT = 'state the unit in the cells, or set unit = "percent", "bp" or "decimal"'

_MISSING = {
    *("", "-", "--", "---", "\u2013", "\u2014", ".", "..", "...", ":", "na", "n/a", "n.a.", "n.a", "nd"),
    *("nc", "#n/a", "#n/a n/a", "#na", "<na>", "#nv", "nan", "null", "none"),
}
# As in (0.25) and 0.25-. A whole number in brackets is more often a column's number or a footnote's.
_ACCOUNTANTS_MINUS = re.compile(r"\(([0-9]*[.,][0-9.,]+)\)|([0-9]*[.,][0-9.,]+)-")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_PLACEHOLDER = re.compile(r"[-\u2212]?9[9,. ]*0*")

_UNIT_WORDS = {
    "percent": r"%|pct|per ?cent|prozent|pcpa",
    "permille": r"\u2030|per ?mille?|promille|per 1,?000|1,?000 ?\*? ?q\W?[xy]\W?",
    "bp": r"bps?|basis points?",
}
_UNIT = "|".join(f"(?P<{unit}>{words})" for unit, words in _UNIT_WORDS.items())
_UNIT_IN_HEADING = re.compile(rf"(?:(?<![a-z])|(?=[%\u2030]))(?:{_UNIT})(?:(?![a-z])|(?<=%))", re.I)
_UNIT_AT_END = re.compile(
    r"[\s_]*[(\[]?\s*(?:(?<![a-z])in[\s_]*)?"
    r"(?:(?P<percent>%|(?<![a-z])(?:pct|percent))|(?P<permille>\u2030)|(?<![a-z])(?P<bp>bps?))\s*[)\]]?$",
    re.IGNORECASE | re.ASCII,
)
_PER_YEAR = re.compile(r"\b(?:p\.? ?a\b\.?|per (?:annum|year))", re.IGNORECASE)

_TIME_WORDS = {
    "years": "years?|yrs?|jahre?n?|ans|ann[e\u00e9]es|a\u00f1os|anni|jaren",
    "quarters": "quarters?|qtrs?|quartale?|trimestr(?:es|i)",
    "months": "months?|mths?|mnths?|mos?|monate?n?|mois|meses|mesi|maanden",
    "weeks": "weeks?|wks?|wochen?|semaines|semanas|settimane|weken",
    "days": "days?|dte|tage?n?|jours|d[i\u00ed]as|giorni|dagen",
}
# Words in a heading that suggest a unit of time without stating it.
_HINTS = {"monthly": "months", "weekly": "weeks", "daily": "days", "quarterly": "quarters"}
_LETTERS = {"y": "years", "j": "years", "m": "months", "w": "weeks", "d": "days"}
_TIME_WORD = "|".join(_TIME_WORDS.values())
_TIME_NAMES = "term|tenor|maturity|expiry|elapsed|duration"
_PERIOD_AT_END = re.compile(rf"[\s_,(\[]+(?:in[\s_]+)?(?:{_TIME_WORD})\s*[)\]]?$", re.IGNORECASE)
_PERIOD_AROUND_NAME = re.compile(
    rf"(?:(?:time|{_TIME_WORD})(?:to|until|till)?)?({_TIME_NAMES}|expiration)(?:in)?(?:{_TIME_WORD}|[ymwd])?"
)
_PERIOD = re.compile(rf"(.*?\d)[\s_-]*({_TIME_WORD}|[yjmwd])\.?", re.IGNORECASE)
_PART = rf"([0-9]{{1,4}})[ -]?({_TIME_WORD}|[ymwd])"
_COMPOUND = re.compile(rf"p?(?:{_PART}[ ,]*)+", re.IGNORECASE)
# Overnight, tomorrow-next and spot-next deposits end after so many days.
_DEPOSIT_DAYS = {"on": 1, "o/n": 1, "overnight": 1, "tn": 2, "t/n": 2, "sn": 3, "s/n": 3}


class StoredNumber(str):
    """The text of a number that a workbook holds as one, and so has no doubtful decimal mark."""


def _number_pattern(mark: str, group: str) -> re.Pattern[str]:
    plain = rf"(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    # One separator of thousands throughout and no exponent, so that 1 000,000 has a single reading.
    grouped = rf"[1-9][0-9]{{0,2}}([{group} '\u2019])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:[{mark}][0-9]*)?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped})")


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def parse_number(text: str, mark: DecimalMark) -> float | None:
    """The finite number that `text` spells with this decimal mark, if any."""
    text = text.replace("\u2212", "-")
    if text[-1:] in (")", "-") and (negative := _ACCOUNTANTS_MINUS.fullmatch(text)):
        text = f"-{negative[1] or negative[2]}"
    match = _NUMBERS[mark].fullmatch(text)
    if match is None:
        return None
    digits = text.replace(match[1], "") if match[1] else text
    return value if math.isfinite(value := float(digits.replace(",", "."))) else None


def is_number(text: str) -> bool:
    """Whether `text` spells a number with either decimal mark."""
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def is_missing(text: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return text.lower() in _MISSING


def is_placeholder(text: str) -> bool:
    """Whether a number is all nines, as -99.99 is, which databases write where they have no value."""
    return _PLACEHOLDER.fullmatch(split_unit(text)[0]) is not None


def split_unit(text: str) -> tuple[str, str | None]:
    """A cell or a heading without the unit at its end, and that unit."""
    if text[-1:].isdigit():
        return text, None
    match = _UNIT_AT_END.search(text[-40:])
    return (text[: -len(match[0])], match.lastgroup) if match else (text, None)


def heading_unit(heading: str) -> str | None:
    """The unit that stands anywhere in a heading. That of an amount, as in `loaded by 34%`, is none."""
    text = heading[:300].replace("_", " ")
    for match in _UNIT_IN_HEADING.finditer(text):
        before = text[: match.start()].rstrip()
        if not before[-1:].isdigit() or is_number(before):
            return match.lastgroup
    return None


def heading_periods(heading: str) -> set[str]:
    """The units of time that stand anywhere in a heading. More than one means that it leaves doubt."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _PER_YEAR.sub("", heading[:300])).lower()
    spaced = re.sub(r"(years|months|weeks|days)", r" \1 ", spaced)
    words = re.findall(r"\d+|[^\W\d_]+", spaced)
    found: set[str] = set()
    hinted: set[str] = set()
    for n, word in enumerate(words):
        before = words[n - 1] if n else ""
        # Beside an age, m and w are the sexes.
        is_letter = word in _LETTERS and n == len(words) - 1
        if word in _HINTS:
            hinted.add(_HINTS[word])
        elif re.match("half|semester|halbjahr", word):
            return {"half-years", "years"}
        elif unit := _time_unit(word) if len(word) > 1 or is_letter else None:
            if is_letter and {"age", "alter"} & set(words):
                continue
            if unit == "days" and before in ("business", "trading", "working"):
                unit = "business-days"
            # In `tenor (6 month Euribor)` and `days / 365`, the unit belongs to something else.
            counted = before.isdigit() or words[n + 1 : n + 2] in (["360"], ["365"])
            (hinted if counted else found).add(unit)
    return found or (hinted and hinted | {"years"})


def is_unit(text: str) -> bool:
    """Whether a cell holds nothing but a unit, as `in %`, `Percent per year` and `(months)` do."""
    rest = _UNIT_IN_HEADING.sub("", _PER_YEAR.sub("", text[:100].replace("_", " ")))
    words = [
        word for word in re.findall(r"\w+", rest.lower()) if word not in ("in", "no", "number", "of")
    ]
    if heading_unit(text):
        return not words
    return len(words) == 1 and len(words[0]) > 1 and _time_unit(words[0]) is not None


def has_unit(heading: str) -> bool:
    """Whether a heading ends in a unit of rates or of time."""
    in_unit = split_unit(heading)[1] and heading_unit(heading)
    return bool(in_unit or _PERIOD_AT_END.search(heading[-40:]))


def _time_unit(word: str) -> str | None:
    spelled = (unit for unit, words in _TIME_WORDS.items() if re.fullmatch(words, word, re.IGNORECASE))
    return _LETTERS.get(word.lower()) or next(spelled, None)


def split_period(text: str) -> tuple[str, float]:
    """The number in a tenor such as 6M or 10-Year, and how many of its periods make a year."""
    match = _PERIOD.fullmatch(text) if len(text) < 40 else None
    unit = match and _time_unit(match[2])
    return (match[1], PERIODS_A_YEAR[unit]) if match and unit else (text, 1.0)


def parse_tenor(text: str) -> float | None:
    """The years in a tenor of whole periods, such as 6M, 1Y6M or ON."""
    if text.lower() in _DEPOSIT_DAYS:
        return _DEPOSIT_DAYS[text.lower()] / 365
    if len(text) >= 40 or not _COMPOUND.fullmatch(text):
        return None
    parts = [split_period(part[0]) for part in re.finditer(_PART, text, re.IGNORECASE)]
    periods = [periods for _, periods in parts]
    # 1Y6M is a length, but 5Y5Y and 3M10Y are forward periods.
    if periods != sorted(set(periods)):
        return None
    return sum(int(number) / periods for number, periods in parts)


def is_period(text: str) -> bool:
    """Whether a heading is a length of time, such as 5, 6M or ON, perhaps with a unit after it."""
    bare = split_unit(text)[0]
    return is_number(split_period(bare)[0]) or parse_tenor(bare) is not None


def tidy(text: str) -> str:
    """A cell's text without padding or invisible characters, and with plain spaces."""
    if text.isascii():
        return text.strip()
    visible = re.sub("[\ufeff\u200b-\u200f]", "", text.translate(_FULL_WIDTH))
    return re.sub(r"[^\S\n]+", " ", visible).strip()


def shown(text: str) -> str:
    """A cell's text in quotes, short and on one line, for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def letters(text: str) -> str:
    """A heading without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", text.casefold())


def heading_key(text: str) -> str:
    """The same without its units: `Days to expiry` and `Expiry (months)` are both `expiry`."""
    bare = re.sub(r"[(\[][^()\[\]]{1,30}[)\]]", lambda part: "" if is_unit(part[0]) else part[0], text)
    bare = split_unit(_PER_YEAR.sub("", bare).strip())[0]
    bare = re.sub(
        r"(?i)^1,?000[ *]*(?=q)|\W*(?:in )?(?:per ?mille|promille|prozent|per 1,?000)$", "", bare
    )
    if period := _PERIOD_AT_END.search(bare[-40:]):
        bare = bare[: -len(period[0])]
    key = letters(bare) or letters(text)
    return name[1] if (name := _PERIOD_AROUND_NAME.fullmatch(key)) else key
