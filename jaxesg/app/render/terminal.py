"""A description as text. blocks.py says which blocks the terminal leaves out."""

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table as RichTable
from rich.text import Text

from jaxesg.app.render import blocks
from jaxesg.app.render.blocks import Block, Cell, Description, Minor, Table, Total
from jaxesg.app.render.words import MINUS, MISSING

_WIDEST_PARAGRAPH = 100
_COLOURS = {"good": "green", "caution": "yellow", "bad": "bold red", "neutral": "bold"}
# Figures are pasted from the terminal into other programs, which do not read these.
_PLAIN = str.maketrans({MINUS: "-", MISSING: "-", "\u2018": "'", "\u2019": "'"})


def show(description: Description, brief: bool = False) -> None:
    """Print a description, with its warnings last."""
    console = Console(markup=False, highlight=False, emoji=False)
    writer = _Writer(console.width, brief)
    console.print(Text(description.title, "bold underline"))
    warnings = [writer.paragraph(f"warning: {text}", "yellow", "  ") for text in description.warnings]
    for part in (*writer.parts(description.blocks), *([Group(*warnings)] if warnings else [])):
        console.print(part)
        console.print()


@dataclass(frozen=True)
class _Writer:
    width: int
    brief: bool

    def parts(self, described: Iterable[Block]) -> Iterator[RenderableType]:
        """What is printed, to be set apart by blank lines."""
        for block in described:
            match block:
                case str():
                    yield self.paragraph(block)
                case blocks.Heading(text):
                    yield self.paragraph(text, "bold")
                case blocks.Verdict(topic, state, word, reason):
                    lead = f"{topic}: {word.upper() if state == 'bad' else word}."
                    line = self.paragraph(f"{lead} {reason}", indent="  ")
                    line.stylize(_COLOURS[state], 0, len(lead))
                    yield line
                case blocks.Notes(title, items) if items:
                    yield Group(*(self.paragraph(f"{title}: {text}", "yellow", "  ") for text in items))
                case blocks.Facts(title, items) if items:
                    yield self.table(Table(title, ("", ""), items, labels=2))
                case Table() if block.rows and not block.heat_map:
                    yield self.table(block)
                case blocks.SideBySide(inner):
                    yield from self.parts(inner)
                case blocks.Detail(inner) if not self.brief:
                    yield from self.parts(inner)

    def paragraph(self, text: str, style: str = "", indent: str = "") -> Text:
        """Text wrapped at spaces, with `indent` before each line but the first."""
        width = min(self.width, _WIDEST_PARAGRAPH)
        lines = textwrap.fill(text, width, subsequent_indent=indent, break_on_hyphens=False)
        return Text(lines.translate(_PLAIN), style)

    def table(self, block: Table) -> Group:
        """A table with its title and caption, and without any column of bars."""
        rows = [row for row in block.rows if not (self.brief and isinstance(row, Minor))]
        cells = [[Cell(entry) if isinstance(entry, str) else entry for entry in row] for row in rows]
        bars = {n for row in cells for n, cell in enumerate(row) if cell.bar is not None}
        headings = {n: heading for n, heading in enumerate(block.headings) if n not in bars}
        widths = {
            n: max((len(row[n].text) for row in cells if n < len(row)), default=0) for n in headings
        }
        crowded = sum(max(widths[n], len(headings[n])) + 2 for n in headings) > self.width
        table = RichTable(
            box=box.SIMPLE_HEAD,
            show_edge=False,
            pad_edge=False,
            collapse_padding=True,
            show_header=any(block.headings),
        )
        for n, heading in headings.items():
            if crowded:
                heading = textwrap.fill(heading, max(widths[n], 1), break_long_words=False)
            table.add_column(heading, justify="left" if n < block.labels else "right", overflow="fold")
        for row, own in zip(rows, cells, strict=True):
            texts = (Text(c.text.translate(_PLAIN), "bold red" * c.flagged) for c in own)
            shown = (text for n, text in enumerate(texts) if n not in bars)
            table.add_row(*shown, style="bold" if isinstance(row, Total) else None)
        title = block.title + f" ({len(rows)} of {len(block.rows)} rows)" * (len(rows) < len(block.rows))
        above = [self.paragraph(title, "italic")] if title else []
        below = [self.paragraph(block.caption, "dim")] if block.caption and not self.brief else []
        return Group(*above, table, *below)
