"""The further scenario sets, their rescaling and their tests, for the terminal."""

from rich.text import Text

from jaxesg.app.results import Result
from jaxesg.app.text_tables import Output, text_table

_SIZES = ("raw_error", "adjustment")


def show_sets(result: Result, brief: bool) -> Output:
    """What follows the line about the base set."""
    base, *others = result["sets"]
    yield from _rescaling(base, brief)
    for one in others:
        kind = "certainty equivalent" if one["certainty_equivalent"] else "on the same noise"
        yield f"{one['stress'] or 'base'}, {kind}: {', '.join(one['files'])}"
        yield from _rescaling(one, brief=True)


def _rescaling(one: Result, brief: bool) -> Output:
    if not (rows := one.get("rescaling")):
        return
    error, adjustment = (max(abs(row[key]) for row in rows) for key in _SIZES)
    yield f"  rescaled to exact martingales by up to {adjustment:.3%}; raw errors up to {error:.3%}"
    if not brief:
        lines = [
            [row["series"]]
            + [text for key in _SIZES for text in (f"{row[key]:+.3%}", f"{row[f'{key}_time']:.4g}")]
            for row in rows
        ]
        yield text_table(("", "largest raw error", "year", "largest adjustment", "year"), lines)


def show_stress_tests(result: Result) -> Output:
    """Each stressed set's verdict, against its own inputs."""
    rows = [
        (name, f"{test['max_error']:.3%}", Text("passed", "green") if test["passed"] else _failed(test))
        for name, test in result.get("stresses", {}).items()
    ]
    if rows:
        yield text_table(("stressed set", "largest martingale error", ""), rows)


def _failed(test: Result) -> Text:
    worst = max(test["failures"], key=lambda check: abs(check["score"]))
    return Text(f"FAILED: {worst['name']}, year {worst['time']:g}", "bold red")
