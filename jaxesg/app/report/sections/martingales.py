"""The tests behind the validation's verdict, with their bands."""

import math
from collections.abc import Sequence
from operator import itemgetter
from pathlib import PurePath

import numpy as np

from jaxesg.app.report.blocks import Blocks, Cell, Figure, Folded, Notes, Row, Table
from jaxesg.app.report.charts import Chart, band, dots, line
from jaxesg.app.report.words import check_name, grouped, number, percent, series_name
from jaxesg.app.results import Result

_MOST_DATES, _MOST_FAILURES = 100, 15
_WITHOUT_DATES = ("swaptions", "options", "yearly returns")
_READING = (
    "The line is the error in the average deflated value. A correct set stays inside the band, which "
    "is what sampling error allows at each date. A cross marks a failed test."
)


def martingales(results: Result) -> Blocks:
    if not (found := results.get("validate")):
        return
    checks, source = found["checks"], found["source"]
    yield (
        "Averaged over the scenarios, an asset's deflated value must equal its price today. A test's "
        f"score is about its error in standard errors, and fails beyond {found['critical']:.2f}. That "
        f"rejects about {percent(found['significance'])} of correct sets, all tests taken together. "
        f"The largest martingale error, before any adjustment, is {found['max_error']:.3%}."
    )
    if source["files"]:
        names = ", ".join(PurePath(file).name for file in source["files"])
        yield f"The scenarios were read from {names}, and tested against the {source['curve']}'s curve."
    yield _families(checks)
    failures = sorted((check for check in checks if not check["passed"]), key=_severity, reverse=True)
    yield _failures(failures)
    yield _stresses(found.get("stresses", {}))
    yield Notes("Not tested", found["skipped"])

    dated = [check for check in checks if check["family"] not in _WITHOUT_DATES]
    worst = {max(own, key=_severity)["name"] for own in grouped(dated, itemgetter("family")).values()}
    first: list[Chart] = []
    rest: list[Chart] = []
    for (_, name), own in grouped(dated, itemgetter("family", "name")).items():
        (first if name in worst or name.endswith("_tr") else rest).append(_chart(name, own))
    yield Figure("Total returns, and the worst series of each kind", first, _READING)
    if rest:
        yield Folded(f"The other series ({len(rest)})", [Figure("", rest, _READING)])
    if found["drifts"]:
        yield Folded("How small an error the tests would catch", [_drifts(found["drifts"])])


def _severity(check: Result) -> float:
    return abs(check["score"])


def _score(check: Result) -> str:
    return number(check["score"], "+.2f" if _severity(check) < 1000 else "+.1e")


def _families(checks: Sequence[Result]) -> Table:
    rows: list[Row] = []
    for family, own in grouped(checks, itemgetter("family")).items():
        worst, failed = max(own, key=_severity), sum(not check["passed"] for check in own)
        error, se = worst["simulated"] - worst["expected"], worst["se"]
        shares = [x / worst["expected"] if worst["expected"] > 1e-12 else None for x in (error, se)]
        rows.append(
            [
                *(family.capitalize(), _outcome(failed), check_name(worst)),
                *(number(shares[0], "+.3f", 100), number(shares[1], ".3f", 100), _score(worst)),
                f"{len(own):,}",
            ]
        )
    headings = ("kind", "result", "worst test", "error, %", "std. error, %", "score", "tests")
    return Table("The tests by kind", headings, rows, labels=3)


def _stresses(tests: Result) -> Table:
    rows: list[Row] = []
    for name, test in tests.items():
        worst = max(test["failures"], key=_severity, default=None)
        outcome, error = _outcome(len(test["failures"])), number(test["max_error"], ".3f", 100)
        rows.append([name, outcome, check_name(worst) if worst else "", error])
    headings = ("stress", "result", "worst failure", "largest martingale error, %")
    return Table("The stressed sets", headings, rows, "Each is tested against its own inputs.", labels=3)


def _outcome(failures: int) -> Cell:
    return Cell(f"{failures:,} failed", flagged=True) if failures else Cell("passed")


def _failures(failures: Sequence[Result]) -> Table:
    rows = [
        [
            check_name(check),
            *(number(check[key], ".6f") for key in ("simulated", "expected", "se")),
            _score(check),
        ]
        for check in failures[:_MOST_FAILURES]
    ]
    return Table(
        f"Failed tests: the worst {len(rows)} of {len(failures):,}",
        ("test", "simulated", "expected", "std. error", "score"),
        rows,
    )


def _chart(name: str, checks: Sequence[Result]) -> Chart:
    # Of many dates, each short run shows its worst, so that no failure is thinned away.
    run = math.ceil(len(checks) / _MOST_DATES)
    shown = [max(checks[n : n + run], key=_severity) for n in range(0, len(checks), run)]
    times, failed = np.array([c["time"] for c in shown]), np.array([not c["passed"] for c in shown])
    error, low, high = (
        100 * np.array([check[key] / check["expected"] - 1 for check in shown])
        for key in ("simulated", "low", "high")
    )
    marks = [
        band(times, low, high, "Band in which it passes"),
        line(times, 0 * times, style="guide"),
        line(times, error, "Simulated less expected"),
        dots(times[failed], error[failed], "Failed", "fault"),
    ]
    return Chart(series_name(name) + ": failed" * bool(failed.any()), "year", "error, %", marks)


def _drifts(drifts: Sequence[Result]) -> Table:
    keys = {"drift": "+,.2f", "drift_se": ",.2f", "detectable": ",.1f"}
    return Table(
        "",
        ("asset", "error in the drift", "std. error", "detectable error"),
        [
            [series_name(r["name"]), *(number(r[k], spec, 1e4) for k, spec in keys.items())]
            for r in drifts
        ],
        "In basis points a year. A drift that is wrong by the detectable error fails 9 sets of 10.",
    )
