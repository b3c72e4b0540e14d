"""Today's curve."""

import numpy as np

from jaxesg.app.report.blocks import Abreast, Blocks, Figure, Table
from jaxesg.app.report.charts import Chart, line
from jaxesg.app.report.words import number
from jaxesg.app.results import Result

_YEARS = (1, 2, 5, 10, 20, 30, 60, 100, 150)


def curve(results: Result) -> Blocks:
    if not (found := results.get("curve")):
        return
    method = ""
    if found["alpha"] is not None:
        method = f" It is a Smith-Wilson curve with a convergence speed alpha of {found['alpha']:.6f}."
    yield f"The risk-free curve from which all values start.{method}"
    years = np.arange(1, len(found["spot"]) + 1)
    spot, forward = 100 * np.array(found["spot"]), 100 * np.expm1(found["forward"])
    marks = [line(years, spot, "Spot rate"), line(years, forward, "Forward rate", "second")]
    figure = Figure(
        "Spot and forward rates",
        [Chart("", "maturity, years", "% a year", marks)],
        "The spot rate is earned from today to that maturity, and the forward rate at that moment. "
        "Both are compounded annually.",
    )
    rows = [
        (str(n + 1), number(spot[n], ".3f"), number(forward[n], ".3f"), f"{found['discount'][n]:.5f}")
        for n in np.array(_YEARS) - 1
    ]
    table = Table("Selected maturities", ("years", "spot, %", "forward, %", "discount factor"), rows)
    yield Abreast([figure, table])
