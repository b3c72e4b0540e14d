"""Charts of implied volatilities."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from jaxesg.app.render.charts import Chart, dots, line
from jaxesg.app.render.words import grouped
from jaxesg.numerics.checks import Floats
from jaxesg.validation.volatilities import Volatility

_MOST_CHARTS = 6


def volatility_unit(row: Volatility) -> tuple[float, str]:
    """The factor and the name of the unit in which such a volatility is read."""
    if row.vol_type != "normal":
        return 100, "%"
    return (1e4, "bp") if row.tenor else (1, "index points")


def smiles(rows: Sequence[Volatility], prefix: str = "") -> list[Chart]:
    """One model's charts: by strike for each expiry, or by expiry for swaptions and single strikes."""
    rows = [row for row in rows if row.market or row.model or row.simulated]
    if not rows:
        return []
    if rows[0].tenor:
        panel, along, title = "tenor", "expiry", "{:g}-year swap"
    elif len({row.strike for row in rows}) == 1:
        panel, along, title = "strike", "expiry", "strike {:,g}"
    else:
        panel, along, title = "expiry", "strike", "{:.3g}-year options"
    panels = sorted(grouped(rows, attrgetter(panel)).items())
    chosen = np.unique(np.linspace(0, len(panels) - 1, _MOST_CHARTS).round().astype(int))
    if len(chosen) < len(panels):
        title += f" (one of {len(panels)})"
    return [_chart(prefix + title.format(panels[n][0]), panels[n][1], along) for n in chosen]


def _chart(title: str, rows: Sequence[Volatility], along: str) -> Chart:
    factor, unit = volatility_unit(rows[0])

    def column(own: Sequence[Volatility], key: str, times: float = factor) -> Floats:
        return times * np.array([getattr(row, key) for row in own], float)

    # A call and a put have one volatility, which the one out of the money measures better.
    best = [
        min(same, key=lambda row: (row.model is None, row.simulated_se or np.inf))
        for _, same in sorted(grouped(rows, attrgetter(along)).items())
    ]
    x, reach = column(best, along, 1), 1.96 * column(best, "simulated_se")
    marks = [
        line(x, column(best, "model"), "Model"),
        dots(x, column(best, "simulated"), "Monte Carlo, with its 95% interval", reach=reach),
        dots(column(rows, along, 1), column(rows, "market"), "Market", "hollow"),
    ]
    convention = {"black": "Black", "shifted": "shifted Black"}.get(rows[0].vol_type, "normal")
    x_label = "expiry, years" if along == "expiry" else along
    return Chart(title, x_label, f"{convention} volatility, {unit}", marks)
