"""Figures and series in words."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import TypeVar

from jaxesg.risk.estimate import Estimate

Key = TypeVar("Key")
Item = TypeVar("Item")

MISSING, MINUS = "\N{EN DASH}", "\N{MINUS SIGN}"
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
AMOUNT_HEADINGS = ("", "amount", "std. error")


def series_name(column: str) -> str:
    """A column of the scenario file in words. The user's own names stay as they are."""
    found = ((re.fullmatch(pattern, column), words) for pattern, words in _SERIES.items())
    return next((match.expand(words) for match, words in found if match), column)


def number(value: float | None, spec: str, times: float = 1) -> str:
    """A figure, or a dash for None. One that rounds to zero has no sign."""
    if value is None:
        return MISSING
    written = format(value * times, spec)
    if spec.endswith("g") and "e" in written and 1e-7 <= abs(float(written)) < 1e15:
        written = format(Decimal(written), f"{'+' * ('+' in spec)},f")  # 14,350, and not 1.435e+04
    # A hyphen is narrower than a digit or a plus, and spoils a column.
    return re.sub("^-", MINUS, written) if re.search("[1-9]", written) else written.lstrip("+-")


def percent(share: float) -> str:
    """A stated level, such as 99.5%, with the digits that it has."""
    return f"{100 * share:g}%"


def count(items: int, noun: str) -> str:
    """Such as "1 year" or "1,000 years"."""
    return f"{items:,} {noun}{'s' * (items != 1)}"


def listed(words: Sequence[str], joint: str = "and") -> str:
    """Such as "a, b and c"."""
    return f"{', '.join(words[:-1])} {joint} {words[-1]}" if len(words) > 1 else "".join(words)


class Money:
    """Writes amounts to about five figures of the largest."""

    def __init__(self, *amounts: float) -> None:
        scale = max(10 * max(map(abs, amounts)), 1e-3)
        self._spec = f",.{min(max(5 - int(math.log10(scale)), 0), 8)}f"

    def __call__(self, amount: float | None, signed: bool = False) -> str:
        return number(amount, "+" * signed + self._spec)

    def with_error(self, amount: Estimate[float] | float, sign: int = 1) -> tuple[str, str]:
        """An amount and its standard error, which is empty if it is exact."""
        if isinstance(amount, Estimate):
            return self(sign * amount.value), self(amount.se)
        return self(sign * amount), ""


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """Items by a key, in the order in which the keys first appear."""
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups
