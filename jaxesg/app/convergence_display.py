"""The orders of convergence as a table for the terminal."""

from collections.abc import Iterator

from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from jaxesg.app.results import Result

# Errors below this are rounding.
NEGLIGIBLE = 1e-12


def order_text(row: Result, kind: str) -> str | None:
    """A row's strong or weak order with the half-width of its interval, if it has one."""
    if row[kind] is None:
        return None
    # An interval of 0.00 would claim too much.
    return f"{row[kind]:z.2f} ± {max(row[f'{kind}_interval'][1] - row[kind], 0.01):.2f}"


def _weak_text(row: Result) -> str:
    bias = row["bias"]
    without = "hidden by noise" if bias["measurable"] else f"bias < {max(bias['bound'], NEGLIGIBLE):.1e}"
    return order_text(row, "weak") or without


def _notes(rows: list[Result]) -> Iterator[Text]:
    places: dict[str, list[str]] = {}
    for row in rows:
        name = f"{row['model']} {row['scheme']}"
        if row["strong_note"]:
            places.setdefault(f"no strong order: {row['strong_note']}", []).append(name)
        if row["weak_note"] and row["bias"]["measurable"]:
            places.setdefault(f"no weak order: {row['weak_note']}", []).append(name)
        if missed := row["bias"]["wrong_limit"]:
            yield Text(f"{name}: converges to the wrong mean of {', '.join(missed)}", "bold red")
    for note, names in places.items():
        yield Text(f"{', '.join(names)}: {note}", "yellow")


def show_convergence(result: Result, brief: bool) -> Iterator[RenderableType]:
    """What to print for the stage."""
    rows = result["orders"]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in ("model", "scheme", "strong", "weak", "largest bias in"):
        table.add_column(heading, overflow="fold")
    for earlier, row in zip([None, *rows], rows, strict=False):
        table.add_row(
            "" if earlier and earlier["model"] == row["model"] else Text(row["model"]),
            row["scheme"],
            order_text(row, "strong") or "-",
            _weak_text(row),
            Text(row["weak_quantity"] if row["bias"]["measurable"] else ""),
        )
    yield table
    yield "Intervals are 95%."
    if not all(row["bias"]["measurable"] for row in rows):
        yield (
            "'bias <' means no measurable bias: at the longest step, noise hides any below this many "
            "standard deviations of a quantity."
        )
    yield from _notes(rows)
    yield from map(Text, result["remarks"])
    yield from map(Text, result["pictures"])
