"""The pieces from which the terminal's output is made."""

import math
from collections.abc import Iterable, Iterator, Sequence

from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from jaxesg.app.results import Result

Output = Iterator[RenderableType]


def text_table(headings: Sequence[str], rows: Iterable[Sequence[str | Text]], labels: int = 1) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=any(headings))
    for position, heading in enumerate(headings):
        table.add_column(heading, justify="left" if position < labels else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    return table


def amount_format(scale: float) -> str:
    """The format that shows amounts to about five figures of `scale`."""
    return f"z,.{min(max(5 - int(math.log10(max(abs(scale), 1e-3))), 0), 8)}f"


def amounts(result: Result, rows: dict[str, str], scale: float) -> Table:
    """Labelled amounts with their standard errors, all to about five figures of `scale`."""

    def amount(key: str) -> str:
        return format(result[key], amount_format(scale)) if key in result else ""

    lines = [(label, amount(key), amount(f"{key}_se")) for label, key in rows.items()]
    return text_table(("", "amount", "std. error"), lines)


def warnings(result: Result) -> Output:
    for warning in result["warnings"]:
        yield Text(f"  warning: {warning}", "yellow")
