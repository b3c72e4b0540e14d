"""How a scenario table spells its labels and numbers."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Literal, TypeAlias, get_args

from jaxesg.errors import ParameterError, require_choice
from jaxesg.io.cells import DIVISORS, DecimalMark, Unit, tidy
from jaxesg.simulation.scenarios import is_rate

FileLayout: TypeAlias = Literal["parquet", "csv", "xlsx", "wide", "marked"]
Dates: TypeAlias = Literal["year", "month", "time"]

# A bond's term, as it is spelt in a name such as zcb_0.25.
TERM = r"\d+(?:\.\d+)?(?:e-\d+)?"
SEPARATORS = (",", ";", "\t", "|")
# A spreadsheet takes a cell of a CSV file for a formula if it starts so.
_FORMULA = re.compile(r"'*[=+\-@]")


@dataclass(frozen=True, kw_only=True)
class FileStyle:
    """How a scenario file spells its labels and numbers. Read a file with the style that wrote it.

    Parquet files ignore it.

    Attributes:
        separator: `,`, `;`, `|` or a tab. None writes a comma, or a semicolon beside a decimal comma.
            Reading finds the separator by itself.
        decimal: the decimal mark, `.` or `,`. None writes a point, and reads what the file shows.
        digits: the places after the decimal mark, from 1 to 15. None keeps every number exactly.
        rate_unit: of short rates and spreads: `decimal`, `percent` or `bp`.
        index_base: where cash, total returns and the inflation index start.
        labels: the file's own word for any heading, class or measure.
        economy: the wide table's ECONOMY. None writes MAIN, and reads the only one there is.
        dates: the wide table's headings: `year`, `month` (YYYYMM), or `time` in years from 0. None takes
            `year` for yearly output and otherwise `month`.
        valuation_date: the date of time 0.
        indices: the kind of each index, `equity` or `property`. One that is not listed is equity.
    """

    separator: str | None = None
    decimal: DecimalMark | None = None
    digits: int | None = None
    rate_unit: Unit = "decimal"
    index_base: float = 1.0
    labels: Mapping[str, str] = field(default_factory=dict)
    economy: str | None = None
    dates: Dates | None = None
    valuation_date: date | None = None
    indices: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.separator not in (None, *SEPARATORS):
            raise ParameterError("separator", 'must be ",", ";", "|" or a tab, "\\t"')
        if self.decimal not in (None, *get_args(DecimalMark)):
            raise ParameterError("decimal", 'must be "." or ","')
        if self.separator == self.decimal == ",":
            raise ParameterError("separator", 'cannot be the decimal mark too: take ";"')
        if self.digits is not None and self.digits not in range(1, 16):
            raise ParameterError("digits", f"must be from 1 to 15, but is {self.digits}")
        if not 0 < self.index_base < math.inf:
            raise ParameterError("index_base", f"must be above 0, but is {self.index_base}")
        require_choice("rate_unit", self.rate_unit, get_args(Unit))
        require_choice("dates", self.dates or "time", get_args(Dates))
        texts = {f"labels.{word}": label for word, label in self.labels.items()}
        for key, text in (texts | {"economy": self.economy}).items():
            if text is not None and not (text and text == tidy(text) and text.isprintable()):
                raise ParameterError(key, f"must be one line without spaces around it, but is {text!r}")

    def label(self, word: str) -> str:
        """What a file says for a heading, a class or a measure.

        Args:
            word: jaxesg's own word for it.
        """
        return self.labels.get(word, word)

    def word(self, text: str, fits: Callable[[str], bool]) -> str:
        """The inverse of `label`: jaxesg's own word for a file's text, or else the text itself.

        Args:
            text: a heading, a class or a measure in the file, in any letter case.
            fits: whether a word belongs in this place. The long and the wide table may share a label.
        """
        words = (word for word, label in self.labels.items() if label.casefold() == text.casefold())
        return next(filter(fits, words), text)

    def scale(self, series: str) -> float:
        """What a series is multiplied by in a file.

        Args:
            series: its name in the long table.
        """
        if starts_at_one(series):
            return 1.0 if series == "deflator" else self.index_base
        return DIVISORS[self.rate_unit] if is_rate(series) else 1.0


PLAIN = FileStyle()


def starts_at_one(series: str) -> bool:
    """Whether a series is 1 at time 0."""
    return series in ("deflator", "cash", "inflation_index") or series.endswith("_tr")


def as_text(label: str) -> str:
    """A label that no spreadsheet takes for a formula: it gets the apostrophe that marks text."""
    return f"'{label}" if _FORMULA.match(label) else label


def from_text(cell: str) -> str:
    """The label that `as_text` was given."""
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell
