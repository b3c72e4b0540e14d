"""Figures and series as the report writes them."""

import re
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from jaxesg.app.results import Result
from jaxesg.app.text_tables import amount_format

MISSING = "\N{EN DASH}"
_SERIES = {
    r"deflator": "Deflator",
    r"short_rate": "Short rate",
    r"real_short_rate": "Real short rate",
    r"inflation_index": "Inflation index",
    r"yield_([\d.]+)": r"\1-year zero rate",
    r"zcb_([\d.]+)": r"\1-year bond",
    r"real_zcb_([\d.]+)": r"\1-year index-linked bond",
    r"constant maturity ([\d.]+)y": r"\1-year bond index",
    r"credit_(.+)_zcb_([\d.]+)": r"\1 credit, \2-year bond",
    r"credit_(.+)_tr": r"\1 credit, total return",
    r"credit_(.+)_(spread|survival|retained)": r"\1 credit, \2",
    r"(.+)_tr": r"\1, total return",
}


def series_name(column: str) -> str:
    """A column of the scenario file in words. The user's own names stay as they are."""
    found = ((re.fullmatch(pattern, column), words) for pattern, words in _SERIES.items())
    return next((match.expand(words) for match, words in found if match), column)


def check_name(check: Result) -> str:
    """What one test of the validation is about."""
    if check["family"] in ("swaptions", "options"):
        return str(check["name"])
    when = check["family"] if check["family"] == "yearly returns" else f"year {check['time']:.4g}"
    return f"{series_name(check['name'])}, {when}"


def with_minus_signs(text: str) -> str:
    """A hyphen is narrower than a digit or a plus, and spoils a column."""
    return re.sub(r"(?<![\w.])-(?=\d)", "\N{MINUS SIGN}", text)


def number(value: float | None, spec: str, times: float = 1) -> str:
    """A figure, or a dash for a null. One that rounds to zero has no sign."""
    if value is None:
        return MISSING
    written = format(value * times, spec)
    return with_minus_signs(written) if re.search("[1-9]", written) else written.lstrip("+-")


def percent(share: float) -> str:
    """A stated level, such as 99.5%, with the digits that it has."""
    return f"{100 * share:g}%"


def count(items: int, noun: str) -> str:
    return f"{items:,} {noun}{'s' * (items != 1)}"


class Money:
    """Writes amounts to about five figures of the largest."""

    def __init__(self, *amounts: float) -> None:
        self._spec = amount_format(10 * max(map(abs, amounts)))

    def __call__(self, amount: float | None) -> str:
        return number(amount, self._spec)

    def with_error(self, result: Result, key: str, sign: int = 1) -> tuple[str, str]:
        """An amount and its standard error, which is empty if it is exact."""
        return self(sign * result[key]), self(result[f"{key}_se"]) if f"{key}_se" in result else ""


def grouped(rows: Iterable[Result], key: Callable[[Result], Hashable]) -> dict[Any, list[Result]]:
    """Rows by a key, in the order in which the keys first appear."""
    groups: dict[Any, list[Result]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups
