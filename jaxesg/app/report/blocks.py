"""What a section is made of. Every string here is plain text, which the templates escape."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TypeAlias

from jaxesg.app.report.charts import Chart, Mark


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
    """Warnings and the like. Nothing is shown if there are none."""

    title: str
    items: Sequence[str]


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Abreast:
    """Blocks side by side, where there is room. Many small ones can be `flowing`, as in a newspaper."""

    blocks: Sequence["Block"]
    caption: str = ""
    flowing: bool = False


@dataclass(frozen=True)
class Folded:
    """Detail that the reader can open."""

    title: str
    blocks: Sequence["Block"]


Block: TypeAlias = str | Heading | Table | Figure | Facts | Notes | Abreast | Folded
Blocks: TypeAlias = Iterator[Block]
