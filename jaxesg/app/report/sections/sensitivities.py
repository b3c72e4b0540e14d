"""What a small rise of each input adds to own funds."""

import math
from collections.abc import Iterable

from jaxesg.app.report.blocks import Abreast, Blocks, Cell, Heading, Notes, Row, Table, Total
from jaxesg.app.report.words import number
from jaxesg.app.results import Result

_BASIS_POINT, _PERCENT = 1e-4, 0.01
_MOST_ROWS = 12
# A label, a row with a sensitivity, and the rise of its input.
Rise = tuple[str, Result, float]


def sensitivities(results: Result) -> Blocks:
    if not (found := results.get("sensitivities")):
        return
    yield (
        "What a small rise in each input adds to own funds, with all else held. "
        "A bar to the right is a gain, and one to the left a loss."
    )
    yield Notes("Warnings", found["warnings"])
    parameters = ((row["parameter"], row, _PERCENT * abs(row["value"])) for row in found["parameters"])
    pairs = ((" with ".join(row["drivers"]), row, _PERCENT) for row in found["correlations"])
    others = [
        _bars("Parameters up by 1% of their size", parameters),
        _bars("Correlations up 0.01", pairs),
    ]
    yield Abreast(_of_the_curve(found) + others)
    if market := found.get("market"):
        quotes = (
            (row["instrument"], row, _PERCENT * (row["value"] if row["quoted_as"] == "price" else 1))
            for row in market["option_quotes"]
        )
        yield Heading("With the models fitted again as anything moves")
        title = "Volatilities up 0.01, and prices up 1%"
        yield Abreast([*_of_the_curve(market), _bars(title, quotes)])


def _of_the_curve(found: Result) -> list[Table]:
    years = [(f"year {row['year']}", row, _BASIS_POINT) for row in found["zero_rates"]]
    parallel = _BASIS_POINT * found["parallel"], _BASIS_POINT * found["parallel_se"]
    inputs = [(f"{row['maturity']:.3g}-year quote", row, _BASIS_POINT) for row in found["curve_quotes"]]
    inputs += [(row["parameter"], row, _BASIS_POINT) for row in found["curve_parameters"]]
    return [_bars("Zero rates up 1 bp", years, parallel), _bars("The curve's inputs up 0.0001", inputs)]


def _bars(title: str, rises: Iterable[Rise], total: tuple[float, float] | None = None) -> Table:
    """The largest effects, in their own order."""
    effects = [(label, rise * r["sensitivity"], rise * r["sensitivity_se"]) for label, r, rise in rises]
    sizes = sorted((abs(change) for _, change, _ in effects), reverse=True)
    if not any(sizes):
        return Table(title, (), ())
    least = max(sizes[:_MOST_ROWS][-1], 1e-4 * sizes[0])
    spec = f",.{min(max(3 - math.floor(math.log10(sizes[0])), 0), 8)}f"
    rows: list[Row] = [
        (label, Cell(bar=change / sizes[0]), number(change, f"+{spec}"), number(se, spec))
        for label, change, se in effects
        if abs(change) >= least
    ]
    caption = f"The largest {len(rows)} of {len(effects)}." * (len(rows) < len(effects))
    if total:
        rows.append(Total(("all", "", number(total[0], f"+{spec}"), number(total[1], spec))))
    return Table(title, ("", "", "own funds", "std. error"), rows, caption)
