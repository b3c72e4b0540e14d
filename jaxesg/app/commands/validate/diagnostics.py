"""What the report shows of the scenarios beside the tests. None of it enters the verdict."""

from collections.abc import Sequence

import numpy as np

from jaxesg.app.render.blocks import Blocks, Cell, Figure, Folded, Section, Table
from jaxesg.app.render.charts import Chart, Style, band, histogram, line, steps
from jaxesg.app.render.smiles import smiles, volatility_unit
from jaxesg.app.render.words import grouped, number, series_name
from jaxesg.validation.correlations import RealisedCorrelation
from jaxesg.validation.fans import Fan
from jaxesg.validation.history import HistoryComparison
from jaxesg.validation.verdict import Validation
from jaxesg.validation.volatilities import Volatility

_SHADES: tuple[Style, ...] = ("light", "medium", "dark")
# A level that spans more than this factor is drawn on a logarithmic scale.
_WIDE = 100
# More series than this make too wide a matrix, and fewer too bare a one.
_MATRIX_SIZES = range(3, 13)
_UNITS = {"rate": "change, percentage points", "log return": "log return over cash, %"}


def diagnostics(found: Validation) -> Blocks:
    """A section for each kind of comparison that the validation made."""
    yield Section("Scenarios", list(_fans(found.fans, found.source.measure)))
    yield Section("Volatilities", list(_volatilities(found.volatilities)))
    yield Section("Correlations", list(_correlations(found.correlations)))
    yield Section("History", list(_history(found.history)))


def _fans(fans: Sequence[Fan], measure: str) -> Blocks:
    if fans:
        caption = (
            f"At each date, half of {fans[0].paths:,} scenarios lie in the darkest band, "
            "and one in a hundred lies outside the lightest."
        )
        if measure == "risk-neutral":
            caption += " Risk-neutral scenarios serve for valuation, and are not a forecast."
        yield Figure("The spread of the main series", [_fan(fan) for fan in fans], caption)


def _fan(fan: Fan) -> Chart:
    is_rate, times, levels = fan.unit == "rate", fan.times, fan.percentiles
    factor = 100 if is_rate else 1
    values, mean = factor * np.array(fan.values), factor * np.array(fan.mean)
    marks = [
        band(times, values[n], values[-1 - n], f"{levels[n]:g}% to {levels[-1 - n]:g}%", shade)
        for n, shade in enumerate(_SHADES)
    ]
    marks += [line(times, values[len(values) // 2], "Median"), line(times, mean, "Mean", "second")]
    log = not is_rate and 0 < _WIDE * min(values.min(), mean.min()) < values.max()
    unit = "% a year" if is_rate else "level, logarithmic scale" if log else "level"
    return Chart(series_name(fan.name), "year", unit, marks, log_y=bool(log))


def _volatilities(rows: Sequence[Volatility]) -> Blocks:
    models = grouped(rows, lambda row: (row.index, row.vol_type))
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
        "Monte Carlo against the model" + " and the market" * any(row.market for row in rows),
        charts,
        "About 19 bars in 20 should reach the model's line. Neighbours share their scenarios, "
        "so they tend to miss together.",
    )
    lines = []
    for row in rows:
        factor, unit = volatility_unit(row)
        figures = row.market, row.model, row.simulated, row.simulated_se
        lines.append([row.name, unit, *(number(figure, ",.2f", factor) for figure in figures)])
    headings = ("instrument", "unit", "market", "model", "Monte Carlo", "std. error")
    table = Table("", headings, lines, "A dash means no price, or no volatility that gives it.", 2)
    yield Folded(f"Every instrument ({len(rows):,})", [table])


def _correlations(pairs: Sequence[RealisedCorrelation]) -> Blocks:
    if not pairs:
        return
    lead = (
        "The correlations between changes over the first output period. They do not enter the verdict."
    )
    if gaps := [abs(pair.realised - pair.target) for pair in pairs if pair.target is not None]:
        lead += f" The largest gap from a target is {max(gaps):.3f}."
    yield lead
    specs = {"driver": "+.3f", "target": "+.3f", "realised": "+.3f", "realised_se": ".3f"}
    listed = Table(
        "",
        ("series", "with", "input", "target", "realised", "std. error"),
        [
            [series_name(pair.first), series_name(pair.second)]
            + [number(getattr(pair, key), spec) for key, spec in specs.items()]
            for pair in pairs
        ],
        "The input is the correlation of the shocks over an instant, and the target is what that "
        "implies over the period. A dash means that it is not known.",
        labels=2,
    )
    names = list(dict.fromkeys(name for pair in pairs for name in (pair.first, pair.second)))
    if len(names) not in _MATRIX_SIZES:
        yield listed
        return
    cells = {frozenset((pair.first, pair.second)): _cell(pair) for pair in pairs}
    yield Table(
        "Realised, with the target beneath",
        ["", *map(series_name, names[:-1])],
        [
            [series_name(row)]
            + [
                cells.get(frozenset((row, x)), Cell()) if m <= n else Cell()
                for m, x in enumerate(names[:-1])
            ]
            for n, row in enumerate(names[1:])
        ],
        "The two figures in a cell should agree within sampling error: the largest standard error is "
        f"{max(pair.realised_se for pair in pairs):.3f}. Ochre is positive and blue negative.",
        heat_map=True,
    )
    yield Folded("Every pair, with its standard error", [listed])


def _cell(pair: RealisedCorrelation) -> Cell:
    return Cell(number(pair.realised, "+.2f"), below=number(pair.target, "+.2f"), shade=pair.realised)


def _history(series: Sequence[HistoryComparison]) -> Blocks:
    if not series:
        return
    yield Figure(
        "Changes over one year under the real-world measure, beside those of the past",
        [_changes(one) for one in series],
        "The two shapes should have a similar centre and width. History holds few independent "
        "years, so its outline is ragged and says little about the far tails.",
    )
    rows = []
    for one in series:
        past = f"{one.start[:4]} to {one.end[:4]}"
        for name, source, law in ((one.name, past, one.historical), ("", "simulated", one.simulated)):
            figures = (number(x, ".2f", 100) for x in (law.mean, law.sd, *law.values))
            rows.append([series_name(name), source, *figures])
    headings = ["series", "source", "mean", "std. dev.", *(f"{x:g}%" for x in series[0].percentiles)]
    caption = "Rates change in percentage points, and indices in per cent of log return over cash."
    yield Table("Their moments and percentiles", headings, rows, caption, labels=2)


def _changes(one: HistoryComparison) -> Chart:
    edges = 100 * np.array(one.edges)
    simulated, past = (100 * np.array(law.probabilities) for law in (one.simulated, one.historical))
    marks = [histogram(edges, simulated, "Simulated"), line(*steps(edges, past), "Historical", "second")]
    return Chart(series_name(one.name), _UNITS[one.unit], "share of years, %", marks)
