"""The result of `validate` as tables for the terminal."""

from rich.text import Text

from jaxesg.app.results import Result
from jaxesg.app.sets_display import show_stress_tests
from jaxesg.app.text_tables import Output, text_table

_MOST_FAILURES_SHOWN = 10


def verdict(passed: bool) -> Text:
    """The word for a test's outcome, in colour."""
    return Text("passed", "green") if passed else Text("FAILED", "bold red")


def show_validation(result: Result, brief: bool) -> Output:
    """The verdict, the worst test of each family, and what was not tested."""
    checks, source = result["checks"], result["source"]
    if source["files"]:
        noise = "independent" if source["sampler"] == "pseudo" else source["sampler"]
        yield Text(
            f"{', '.join(source['files'])}: {source['measure']}, {noise} paths, "
            f"against the curve of the {source['curve']}"
        )
    yield Text.assemble(
        verdict(result["passed"]),
        f": {len(checks):,} tests on {result['paths']:,} paths; a score beyond "
        f"{result['critical']:.2f} fails at {100 * result['significance']:g}% overall",
    )
    rows = [_family(result, family) for family in dict.fromkeys(check["family"] for check in checks)]
    yield text_table(("", "worst test", "tests", "error", "score", "sees drift", ""), rows, 2)
    yield (
        f"Largest martingale error {result['max_error']:.3%}; "
        f"{result['max_error_adjusted']:.3%} with the deflator adjusted to the curve"
    )
    failures = sorted((c for c in checks if not c["passed"]), key=lambda c: -abs(c["score"]))
    if failures:
        yield text_table(
            ("failed", "year", "simulated", "expected", "std. error"),
            [
                [Text(_name(c)), *(f"{c[key]:.7g}" for key in ("time", "simulated", "expected", "se"))]
                for c in failures[:_MOST_FAILURES_SHOWN]
            ],
        )
        yield (
            "Small errors may come from the files' digits, which validation.rounding excuses."
            if source["files"]
            else "Small errors may be the bias of an inexact scheme: more steps_per_year cure that."
        )
    for note in result["skipped"]:
        yield Text(f"not tested: {note}", "yellow")
    yield from show_stress_tests(result)


def _name(check: Result) -> str:
    return f"{check['name']}{' (yearly returns)' * (check['family'] == 'yearly returns')}"


def _family(result: Result, family: str) -> tuple[str | Text, ...]:
    own = [check for check in result["checks"] if check["family"] == family]
    worst = max(own, key=lambda check: abs(check["score"]))
    error = (worst["simulated"] - worst["expected"]) / max(worst["expected"], 1e-12)
    date = "" if family == "yearly returns" else f", year {worst['time']:g}"
    detectable = [row["detectable"] for row in result["drifts"] if row["family"] == family]
    return (
        family,
        Text(worst["name"] + date),
        f"{len(own):,}",
        f"{error:+.3%}",
        f"{worst['score']:.3g}",
        f"{1e4 * max(detectable):,.2f} bp" if detectable else "",
        verdict(all(check["passed"] for check in own)),
    )
