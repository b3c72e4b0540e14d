"""The terminal's tables as blocks, for results that need no design of their own."""

from rich.table import Table as TerminalTable

from jaxesg.app.display import render
from jaxesg.app.report.blocks import Blocks, Notes, Table
from jaxesg.app.report.words import with_minus_signs
from jaxesg.app.results import Result


def as_printed(stage: str, result: Result) -> Blocks:
    """What a stage prints under its title, with the warnings first."""
    _, *parts = render(stage, result | {"warnings": []}, brief=False)
    yield Notes("Warnings", result.get("warnings", ()))
    title = ""
    for part, following in zip(parts, [*parts[1:], ""], strict=True):
        if isinstance(part, TerminalTable):
            yield _table(title, part)
            title = ""
        elif isinstance(following, TerminalTable) and not str(part).startswith(" "):
            title = str(part)
        elif text := str(part).strip():
            yield text


def _table(title: str, table: TerminalTable) -> Table:
    labels = sum(column.justify == "left" for column in table.columns)
    cells = [[str(cell) for cell in column.cells] for column in table.columns]
    cells[labels:] = [list(map(with_minus_signs, column)) for column in cells[labels:]]
    headings = [str(column.header) for column in table.columns]
    return Table(title, headings, list(zip(*cells, strict=True)), labels=labels)
