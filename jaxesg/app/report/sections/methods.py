"""The SCR by each method."""

from jaxesg.app.report.blocks import Blocks, Cell, Notes, Table
from jaxesg.app.report.words import Money
from jaxesg.app.results import Result


def methods(results: Result) -> Blocks:
    if not (found := results.get("compare")):
        return
    compared = found["methods"]
    money = Money(found["own_funds"], *(row["scr"] for row in compared))
    widest = max(abs(row["error"]) for row in compared) or 1.0
    yield Notes("Warnings", [f"{row['method']}: {text}" for row in compared for text in row["warnings"]])
    rows = [
        [
            *(row["method"], *money.with_error(row, "scr"), money(row["inner_bias"])),
            *(Cell(bar=row["error"] / widest), money(row["error"])),
            *(f"{row['inner_paths']:,}", f"{row['seconds']:.1f}"),
        ]
        for row in compared
    ]
    yield Table(
        "The SCR of the same book by each method",
        ("method", "SCR", "std. error", "bias", "", "difference", "inner paths", "seconds"),
        rows,
        f"The difference is from the most precise method, {found['reference']}. Each method estimates "
        "its own bias. The time leaves out compilation.",
    )
