"""The blocks that describe a result. Every string here is plain text, never markup.

The report shows every block. The terminal leaves out what it cannot draw (a `Figure`, a heat map, bars)
and what is written for the report's reader (`Guide`, `Folded`, `Section`, `Headline`). Its brief form,
which `jaxesg run` prints, also leaves out `Detail`, `Minor` rows and captions.
"""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal, TypeAlias

from jaxesg.app.render.charts import Chart, Mark


@dataclass(frozen=True)
class Cell:
    """A figure with a shade or a bar, each from -1 to 1. A `flagged` one is marked as a fault."""

    text: str = ""
    _: KW_ONLY
    below: str = ""
    shade: float | None = None
    bar: float | None = None
    flagged: bool = False


Row: TypeAlias = Sequence[str | Cell]


class Total(tuple[str | Cell, ...]):
    """A row that sums those above it."""


class Minor(tuple[str | Cell, ...]):
    """A row that the terminal's brief form leaves out."""


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are words, and the rest figures. Leading spaces indent a row."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Row]
    caption: str = ""
    labels: int = 1
    heat_map: bool = False

    @cached_property
    def zero_of_bars(self) -> float:
        """Where the bars start, in per cent of their column."""
        bars = [cell.bar for row in self.rows for cell in row if isinstance(cell, Cell) and cell.bar]
        left = -min([0.0, *bars])
        return round(100 * left / (1 + left), 1)


@dataclass(frozen=True)
class Figure:
    """Charts with one legend, and the sentence that says how to read them."""

    title: str
    charts: Sequence[Chart]
    caption: str

    @property
    def legend(self) -> list[Mark]:
        """One mark for each label."""
        marks = (mark for chart in self.charts for mark in chart.marks if mark.label and len(mark.x))
        return list({mark.label: mark for mark in marks}.values())


@dataclass(frozen=True)
class Facts:
    """Names with their values."""

    title: str
    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Notes:
    """A list of remarks that the reader should not miss. An empty one is not shown."""

    title: str
    items: Sequence[str]


@dataclass(frozen=True)
class Heading:
    """The title of the blocks that follow."""

    text: str


@dataclass(frozen=True)
class SideBySide:
    """Blocks in a row, where there is room. Many small ones can be `flowing`, as in a newspaper."""

    blocks: Sequence["Block"]
    caption: str = ""
    flowing: bool = False


@dataclass(frozen=True)
class Guide:
    """A paragraph that explains the subject to the report's reader."""

    text: str


@dataclass(frozen=True)
class Detail:
    """Blocks that the terminal's brief form leaves out. Given a `title`, the report folds them."""

    blocks: Sequence["Block"]
    title: str = ""


@dataclass(frozen=True)
class Folded:
    """Blocks that only the report has, folded under a title."""

    title: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Section:
    """Blocks for another section of the report. Sections with the same title are joined."""

    title: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Verdict:
    """A conclusion, in a word and a sentence. The report gathers the verdicts at its top."""

    topic: str
    state: Literal["good", "caution", "bad", "neutral"]
    word: str
    reason: str

    @staticmethod
    def of_test(topic: str, passed: bool, reason: str) -> "Verdict":
        """The verdict "Passed" or "Failed"."""
        return Verdict(topic, "good" if passed else "bad", "Passed" if passed else "Failed", reason)


@dataclass(frozen=True)
class Headline:
    """A figure for the top of the report. It replaces an earlier stage's with the same label."""

    label: str
    figure: str
    remark: str


_Text: TypeAlias = str | Heading | Guide | Notes | Verdict | Headline
Block: TypeAlias = _Text | Table | Facts | Figure | SideBySide | Detail | Folded | Section
Blocks: TypeAlias = Iterator[Block]


@dataclass(frozen=True)
class Description:
    """All that the terminal and the report say of one result.

    `of_insurer` marks a result whose figures are amounts in the insurer's accounts.
    """

    title: str
    blocks: Sequence[Block]
    warnings: Sequence[str] = ()
    of_insurer: bool = False
