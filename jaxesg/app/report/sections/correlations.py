"""Realised correlations against their targets."""

from jaxesg.app.report.blocks import Blocks, Cell, Folded, Table
from jaxesg.app.report.words import number, series_name
from jaxesg.app.results import Result

# More series than this make too wide a matrix, and fewer too bare a one.
_MATRIX_SIZES = range(3, 13)


def correlations(results: Result) -> Blocks:
    if not (pairs := results.get("validate", {}).get("correlations")):
        return
    lead = (
        "The correlations between changes over the first output period. They do not enter the verdict."
    )
    if gaps := [abs(pair["realised"] - pair["target"]) for pair in pairs if pair["target"] is not None]:
        lead += f" The largest gap from a target is {max(gaps):.3f}."
    yield lead
    specs = {"driver": "+.3f", "target": "+.3f", "realised": "+.3f", "realised_se": ".3f"}
    listed = Table(
        "",
        ("series", "with", "input", "target", "realised", "std. error"),
        [
            [series_name(pair["first"]), series_name(pair["second"])]
            + [number(pair[key], spec) for key, spec in specs.items()]
            for pair in pairs
        ],
        "The input is the correlation of the shocks over an instant, and the target is what that "
        "implies over the period. A dash means that it is not known.",
        labels=2,
    )
    names = list(dict.fromkeys(pair[end] for pair in pairs for end in ("first", "second")))
    if len(names) not in _MATRIX_SIZES:
        yield listed
        return
    cells = {frozenset((pair["first"], pair["second"])): _cell(pair) for pair in pairs}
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
        f"{max(pair['realised_se'] for pair in pairs):.3f}. Ochre is positive and blue negative.",
        heat_map=True,
    )
    yield Folded("Every pair, with its standard error", [listed])


def _cell(pair: Result) -> Cell:
    realised = pair["realised"]
    return Cell(number(realised, "+.2f"), below=number(pair["target"], "+.2f"), shade=realised)
