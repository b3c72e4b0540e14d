"""The volatilities that the scenarios imply, against the model's and the market's."""

from operator import itemgetter

from jaxesg.app.report.blocks import Blocks, Figure, Folded, Table
from jaxesg.app.report.smiles import smiles, volatility_unit
from jaxesg.app.report.words import grouped, number
from jaxesg.app.results import Result


def volatilities(results: Result) -> Blocks:
    rows = results.get("validate", {}).get("volatilities", ())
    models = grouped(rows, itemgetter("index", "vol_type"))
    charts = [
        chart
        for (index, _), own in models.items()
        for chart in smiles(own, f"{index}: " if index else "Swaptions: ")
    ]
    if not charts:
        return
    yield (
        "Options are priced on the scenarios, and each price is stated as an implied volatility. A gap "
        "between Monte Carlo and the model comes from the simulation. A gap between the model and any "
        "market quotes comes from the calibration."
    )
    yield Figure(
        "Monte Carlo against the model" + " and the market" * any(row["market"] for row in rows),
        charts,
        "About 19 bars in 20 should reach the model's line. Neighbours share their scenarios, "
        "so they tend to miss together.",
    )
    lines = []
    for row in rows:
        factor, unit = volatility_unit(row)
        figures = [row[key] for key in ("market", "model", "simulated", "simulated_se")]
        lines.append([row["name"], unit, *(number(figure, ",.2f", factor) for figure in figures)])
    headings = ("instrument", "unit", "market", "model", "Monte Carlo", "std. error")
    table = Table("", headings, lines, "A dash means no price, or no volatility that gives it.", 2)
    yield Folded(f"Every instrument ({len(rows):,})", [table])
