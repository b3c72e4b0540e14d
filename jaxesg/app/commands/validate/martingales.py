"""The tests behind the validation's verdict, as tables and as charts with their bands."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from jaxesg.app.render import blocks
from jaxesg.app.render.blocks import Blocks, Cell, Figure, Folded, Headline, Row, Table, Verdict
from jaxesg.app.render.charts import Chart, band, dots, line
from jaxesg.app.render.words import count, grouped, number, percent, series_name
from jaxesg.validation.verdict import Check, Validation

_MOST_DATES, _MOST_FAILURES = 100, 15
_WITHOUT_DATES = ("swaptions", "options", "yearly returns")
_READING = (
    "The line is the error in the average deflated value. A correct set stays inside the band, which "
    "is what sampling error allows at each date. A cross marks a failed test."
)


def describe_tests(found: Validation) -> Blocks:
    """The verdict, the worst test of each family, the failures, and what was not tested."""
    source, failures, tests = found.source, _failures(found), len(found.checks)
    yield Headline("Tests passed", f"{tests - len(failures):,}", f"of {tests:,}")
    yield Headline("Largest martingale error", f"{found.max_error:.2%}", "of any asset at any date")
    yield _verdict(found, failures)
    yield blocks.Guide(
        "Averaged over the scenarios, an asset's deflated value must equal its price today. A test's "
        "score is about its error in standard errors."
    )
    if source.files:
        noise = "independent" if source.sampler == "pseudo" else source.sampler
        yield (
            f"The scenarios were read from {', '.join(source.files)} as {source.measure}, {noise} "
            f"paths, and tested against the {source.curve}'s curve."
        )
    yield (
        f"A score beyond {found.critical:.2f} fails, which rejects about {percent(found.significance)} "
        f"of correct sets. The largest martingale error is {found.max_error:.3%}, or "
        f"{found.max_error_adjusted:.3%} with the deflator adjusted to the curve."
    )
    yield _families(found)
    if failures:
        rows = [
            [_name(one), *(number(x, ".7g") for x in (one.simulated, one.expected, one.se)), _score(one)]
            for one in failures[:_MOST_FAILURES]
        ]
        title = f"Failed tests: the worst {len(rows)} of {len(failures):,}"
        yield Table(title, ("test", "simulated", "expected", "std. error", "score"), rows)
        yield (
            "Small errors may come from the files' digits, which validation.rounding excuses."
            if source.files
            else "Small errors may be the bias of an inexact scheme: more steps_per_year cure that."
        )
    yield blocks.Notes("Not tested", found.skipped)
    yield from _charts([check for check in found.checks if check.family not in _WITHOUT_DATES])
    if found.drifts:
        rows = [
            [series_name(one.name), number(one.drift, "+,.2f", 1e4)]
            + [number(x, ",.2f", 1e4) for x in (one.drift_se, one.detectable)]
            for one in found.drifts
        ]
        headings = ("asset", "error in the drift", "std. error", "detectable error")
        table = Table("", headings, rows, "In basis points a year.")
        yield Folded("How small an error the tests would catch", [table])


def describe_stresses(tests: Mapping[str, Validation]) -> Blocks:
    """Each stressed set's outcome, and one verdict on them all."""
    rows: list[Row] = []
    for name, test in tests.items():
        failures, error = _failures(test), number(test.max_error, ".3f", 100)
        rows.append([name, _outcome(len(failures)), _name(failures[0]) if failures else "", error])
    headings = ("stress", "result", "worst failure", "largest martingale error, %")
    yield Table("The stressed sets", headings, rows, "Each is tested against its own inputs.", labels=3)
    reason = f"Each stressed set reproduces its own prices: {', '.join(tests)}."
    if failed := ", ".join(name for name, test in tests.items() if not test.passed):
        reason = f"Of {count(len(tests), 'stressed set')}, these miss their own prices: {failed}."
    yield Verdict.of_test("Stressed sets", not failed, reason)


def _verdict(found: Validation, failures: Sequence[Check]) -> Verdict:
    tests = f"{count(len(found.checks), 'test')} on {found.paths:,} scenarios"
    reason = f"The scenarios reproduce today's prices within sampling error, in all {tests}."
    if not found.passed:
        reason = f"The scenarios do not reproduce today's prices: {len(failures):,} of {tests} failed."
        reason += f" The worst: {_name(failures[0])}." if failures else ""
        reason += f" Only about {percent(found.significance)} of correct sets fail by chance."
    untested = " What could not be tested is listed below." * bool(found.skipped)
    return Verdict.of_test("Validation", found.passed, reason + untested)


def _failures(found: Validation) -> list[Check]:
    return sorted((check for check in found.checks if not check.passed), key=_severity, reverse=True)


def _severity(check: Check) -> float:
    return abs(check.score)


def _score(check: Check) -> str:
    return number(check.score, "+.2f" if _severity(check) < 1000 else "+.1e")


def _name(check: Check) -> str:
    if check.family in ("swaptions", "options"):
        return check.name
    when = check.family if check.family == "yearly returns" else f"year {check.time:.4g}"
    return f"{series_name(check.name)}, {when}"


def _outcome(failures: int) -> Cell:
    return Cell(f"{failures:,} failed", flagged=True) if failures else Cell("passed")


def _families(found: Validation) -> Table:
    rows: list[Row] = []
    for family, own in grouped(found.checks, lambda check: check.family).items():
        worst, failed = max(own, key=_severity), sum(not check.passed for check in own)
        gap = worst.simulated - worst.expected
        error, se = (x / worst.expected if worst.expected > 1e-12 else None for x in (gap, worst.se))
        seen = max((one.detectable for one in found.drifts if one.family == family), default=None)
        labels = family.capitalize(), _outcome(failed), _name(worst)
        errors = number(error, "+.3f", 100), number(se, ".3f", 100), _score(worst)
        rows.append([*labels, *errors, f"{len(own):,}", number(seen, ",.2f", 1e4)])
    figures = ("error, %", "std. error, %", "score", "tests", "sees drift, bp")
    caption = "A yearly drift that is wrong by the amount in the last column fails 9 sets of 10."
    return Table("The tests by kind", ("kind", "result", "worst test", *figures), rows, caption, 3)


def _charts(dated: Sequence[Check]) -> Blocks:
    worst = {max(own, key=_severity).name for own in grouped(dated, lambda check: check.family).values()}
    first: list[Chart] = []
    rest: list[Chart] = []
    for (_, name), own in grouped(dated, lambda check: (check.family, check.name)).items():
        (first if name in worst or name.endswith("_tr") else rest).append(_chart(name, own))
    yield Figure("Total returns, and the worst series of each kind", first, _READING)
    if rest:
        yield Folded(f"The other series ({len(rest)})", [Figure("", rest, _READING)])


def _chart(name: str, checks: Sequence[Check]) -> Chart:
    # Of many dates, each short run shows its worst, so that no failure is thinned away.
    run = math.ceil(len(checks) / _MOST_DATES)
    shown = [max(checks[n : n + run], key=_severity) for n in range(0, len(checks), run)]
    times, failed = np.array([c.time for c in shown]), np.array([not c.passed for c in shown])
    error, low, high = (
        100 * np.array([getattr(check, key) / check.expected - 1 for check in shown])
        for key in ("simulated", "low", "high")
    )
    marks = [
        band(times, low, high, "Band in which it passes"),
        line(times, 0 * times, style="guide"),
        line(times, error, "Simulated less expected"),
        dots(times[failed], error[failed], "Failed", "fault"),
    ]
    return Chart(series_name(name) + ": failed" * bool(failed.any()), "year", "error, %", marks)
