"""The terminal's tables of sensitivities."""

from collections.abc import Iterable

from jaxesg.app.results import Result
from jaxesg.app.text_tables import Output, amounts, text_table, warnings

_BASIS_POINT, _PERCENT = 1e-4, 0.01
_BRIEF_ROWS, _MOST_QUOTES = 5, 15
# A label, and the change in own funds with its standard error.
Line = tuple[str, float, float]


def show_sensitivities(result: Result, brief: bool) -> Output:
    """What a small rise of each input adds to own funds. In brief, only the largest of each kind."""
    most = _BRIEF_ROWS if brief else None
    yield amounts(result, {"Own funds": "own_funds"}, result["own_funds"])
    yield from _curve(result, most)
    parameters = (
        _line(row["parameter"], row, _PERCENT * abs(row["value"])) for row in result["parameters"]
    )
    yield from _table("parameter, +1% of itself", parameters, most)
    pairs = (_line(", ".join(row["drivers"]), row, _PERCENT) for row in result["correlations"])
    yield from _table("correlation, +0.01", pairs, most)
    if market := result.get("market"):
        yield ""
        yield "With the models fitted to the quotes, and fitted again as anything moves"
        yield amounts(market, {"Own funds": "own_funds"}, market["own_funds"])
        yield from _curve(market, most)
        for unit, heading in (("volatility", "volatility, +0.01"), ("price", "price, +1% of itself")):
            quotes = (
                _line(row["instrument"], row, _PERCENT * (row["value"] if unit == "price" else 1))
                for row in market["option_quotes"]
                if row["quoted_as"] == unit
            )
            yield from _table(heading, quotes, most or _MOST_QUOTES)
    yield from warnings(result)


def _curve(result: Result, most: int | None) -> Output:
    years = [_line(f"year {row['year']}", row, _BASIS_POINT) for row in result["zero_rates"]]
    every = ("all years", _BASIS_POINT * result["parallel"], _BASIS_POINT * result["parallel_se"])
    yield from _table("zero rate, +1 bp", [*years, every], most)
    quotes = [_line(f"{row['maturity']:.3g}y", row, _BASIS_POINT) for row in result["curve_quotes"]]
    quotes += [_line(row["parameter"], row, _BASIS_POINT) for row in result["curve_parameters"]]
    yield from _table("curve input, +0.0001", quotes, most)


def _line(label: str, row: Result, rise: float) -> Line:
    return label, rise * row["sensitivity"], rise * row["sensitivity_se"]


def _table(heading: str, lines: Iterable[Line], most: int | None) -> Output:
    """The lines that matter, in their order. Those that are zero but for rounding are left out."""
    given = list(lines)
    sizes = sorted((abs(change) for _, change, _ in given), reverse=True)
    if not sizes or not sizes[0]:
        return
    least = max(sizes[:most][-1], 1e-9 * sizes[0])
    rows = [
        (label, f"{change:,.4g}", f"{se:.2g}") for label, change, se in given if abs(change) >= least
    ]
    yield ""
    yield text_table((heading, "own funds", "std. error"), rows)
    if hidden := sum(1e-9 * sizes[0] < size < least for size in sizes):
        yield f"and {hidden} smaller: --json gives all"
