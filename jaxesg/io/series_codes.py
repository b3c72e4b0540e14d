"""The codes that central banks give to the points of their yield curves. All are quoted in percent."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

from jaxesg.io.cells import parse_tenor

# `continuous` is a zero rate that is compounded so. A `yield` is taken for whatever the user says.
Kind: TypeAlias = Literal["yield", "zero", "continuous", "par", "forward"]

_YEARS, _MONTHS, _TENOR = r"(?P<years>\d\d?)", r"(?P<months>\d\d?)", r"(?P<tenor>(?:\d\d?[YM]){1,2})"
_BUNDESBANK = r"R(?:(?P<years>\d\d)XX|(?P<tenths>\d\d5)X)"
_CODES: dict[str, Kind] = {
    # FRED
    rf"[DW]?GS(?:{_MONTHS}MO?|{_YEARS}(?:YR)?)": "yield",
    rf"[DWM]SWP{_YEARS}": "par",
    rf"THREEFY{_YEARS}": "zero",
    # The Federal Reserve's release H.15, and the Treasury's feed
    rf"RIFLGFC(?:M{_MONTHS}|Y{_YEARS})_N\.[A-Z]+": "yield",
    rf"RIFLDIY{_YEARS}_N\.[A-Z]+": "par",
    rf"BC_(?:{_MONTHS}MONTH|{_YEARS}YEAR)": "yield",
    # The Federal Reserve's Svensson curve
    rf"SVENY{_YEARS}": "continuous",
    rf"SVENPY{_YEARS}": "par",
    rf"SVEN1?F{_YEARS}": "forward",
    # The European Central Bank
    rf"SR_{_TENOR}": "continuous",
    rf"PY_{_TENOR}": "par",
    rf"IF_{_TENOR}": "forward",
    # The Bundesbank
    rf"ZST\.[\w.]{{1,40}}\.{_BUNDESBANK}": "zero",
    rf"ZAR\.[\w.]{{1,40}}\.{_BUNDESBANK}": "par",
    _BUNDESBANK: "yield",
}
_PATTERNS = {re.compile(rf"\b{code}\b", re.IGNORECASE | re.ASCII): kind for code, kind in _CODES.items()}


class Series(NamedTuple):
    """The maturity and the kind of a published rate."""

    years: float
    kind: Kind


@lru_cache(maxsize=4096)
def parse_code(text: str) -> Series | None:
    """The series whose code stands in a heading or a cell, such as DGS10 or SR_10Y."""
    if text.upper().endswith("_FLAGS"):  # the Bundesbank's column of remarks beside each series
        return None
    for pattern, kind in _PATTERNS.items():
        if match := pattern.search(text[:500]):
            unit = str(match.lastgroup)
            if unit != "tenor":
                return Series(int(match[unit]) / {"years": 1, "months": 12, "tenths": 10}[unit], kind)
            if years := parse_tenor(match[unit]):
                return Series(years, kind)
    return None
