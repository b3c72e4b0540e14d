"""One row of a regime's table."""

from typing import Any, NamedTuple

ONE_SOURCE = "rests on one source"
NOT_FINAL = "not final"


class Parameter(NamedTuple):
    """A figure of the law.

    Attributes:
        value: a number, or nested tuples of them. Rates are decimals.
        article: of Delegated Regulation (EU) 2015/35, or after "Dir" of Directive 2009/138/EC.
        meaning: in words, for the manual.
        doubt: `ONE_SOURCE` or `NOT_FINAL`, if the figure is less sure than the others.
        low: the least that may replace an entry.
        high: the most.
    """

    value: Any
    article: str
    meaning: str
    doubt: str = ""
    low: float = 0.0
    high: float = 1.0


def percent(*values: float) -> tuple[float, ...]:
    """Figures that the law gives in percent, as decimals."""
    return tuple(round(value / 100, 12) for value in values)
