"""Real-world changes against history, and the estimates that came from it."""

from collections.abc import Sequence

import numpy as np

from jaxesg.app.report.blocks import Blocks, Figure, Heading, Table
from jaxesg.app.report.charts import Chart, histogram, line, steps
from jaxesg.app.report.terminal_tables import as_printed
from jaxesg.app.report.words import number, series_name
from jaxesg.app.results import Result

_UNITS = {"rate": "change, percentage points", "log return": "log return over cash, %"}


def history(results: Result) -> Blocks:
    if series := results.get("validate", {}).get("history"):
        yield "Changes over one year under the real-world measure, beside those of the past."
        yield Figure(
            "Simulated and historical one-year changes",
            [_chart(one) for one in series],
            "The two shapes should have a similar centre and width. History holds few independent "
            "years, so its outline is ragged and says little about the far tails.",
        )
        yield _table(series)
    if "estimate" in results:
        yield Heading("Parameters estimated from history")
        yield from as_printed("estimate", results["estimate"])


def _chart(one: Result) -> Chart:
    edges = 100 * np.array(one["edges"])
    simulated, past = (100 * np.array(one[key]["probabilities"]) for key in ("simulated", "historical"))
    marks = [histogram(edges, simulated, "Simulated"), line(*steps(edges, past), "Historical", "second")]
    return Chart(series_name(one["name"]), _UNITS[one["unit"]], "share of years, %", marks)


def _table(series: Sequence[Result]) -> Table:
    rows = []
    for one in series:
        past = f"{one['start'][:4]} to {one['end'][:4]}"
        for name, source, key in ((one["name"], past, "historical"), ("", "simulated", "simulated")):
            figures = [one[key]["mean"], one[key]["sd"], *one[key]["values"]]
            rows.append([series_name(name), source, *(number(x, ".2f", 100) for x in figures)])
    levels = [f"{level:g}%" for level in series[0]["percentiles"]]
    return Table(
        "Their moments and percentiles",
        ["series", "source", "mean", "std. dev.", *levels],
        rows,
        "Rates change in percentage points, and indices in per cent of log return over cash.",
        labels=2,
    )
