"""The tests behind the validation's verdict, as tables and as charts with their bands."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from jaxesg.app.render import blocks
from jaxesg.app.render.blocks import Blocks, Cell, Detail, Figure, Folded, Headline, Row, Table, Verdict
from jaxesg.app.render.charts import Chart, band, dots, line, rule
from jaxesg.app.render.smiles import volatility_unit
from jaxesg.app.render.words import count, grouped, number, percent, series_name
from jaxesg.validation.verdict import LOGARITHMS, PERIOD_RETURNS, YEARLY_RETURNS, Check, Validation

_MOST_DATES, _MOST_FAILURES = 100, 15
_PRICED = ("swaptions", "options")
_WITHOUT_CHARTS = (*_PRICED, YEARLY_RETURNS, PERIOD_RETURNS, LOGARITHMS)
_READING = (
    "The line is the error in the average deflated value. A test passes exactly if the line is "
    "inside the band, which is what sampling error allows at that date. A cross marks a failed test. "
    "Both end at any date from which the series is too dispersed to test."
)


def describe_tests(found: Validation, strict: bool) -> Blocks:
    """The verdict, the tests and what was not tested. `strict` makes the tolerance a test."""
    source, failures, tests = found.source, _failures(found), len(found.checks)
    yield Headline("Tests passed", f"{tests - len(failures):,}", f"of {tests:,}")
    yield Headline(
        "Largest martingale error",
        f"{found.max_error:.2%}",
        f"of any asset at any {'tested ' * bool(found.untested)}date",
    )
    yield _verdict(found, failures, strict)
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
    yield from _repricing(found)
    yield blocks.Notes("Not tested", found.skipped)
    if found.untested:
        yield Detail([_untested(found)])
    yield from _charts(found)
    if found.drifts:
        rows = [
            [series_name(one.name), number(one.drift, "+,.2f", 1e4)]
            + [number(x, ",.2f", 1e4) for x in (one.drift_se, one.detectable)]
            for one in found.drifts
        ]
        headings = ("asset", "error in the drift", "std. error", "detectable error")
        table = Table("", headings, rows, "In basis points a year.")
        yield Folded("How small an error the tests would catch", [table])


def describe_stresses(tests: Mapping[str, Validation], strict: bool) -> Blocks:
    """Each stressed set's outcome, and one verdict on them all."""
    rows: list[Row] = []
    for name, test in tests.items():
        failures, error = _failures(test), number(test.max_error, ".3f", 100)
        outcome = "passed in part" if test.untested and not failures else _outcome(len(failures))
        rows.append([name, outcome, _name(failures[0]) if failures else "", error])
    headings = ("stress", "result", "worst failure", "largest martingale error, %")
    yield Table("The stressed sets", headings, rows, "Each is tested against its own inputs.", labels=3)
    failed = ", ".join(name for name, test in tests.items() if not test.passed)
    imprecise = ", ".join(name for name, test in tests.items() if not test.within_tolerance)
    in_part = ", ".join(name for name, test in tests.items() if test.untested)
    reason = f"Each stressed set reproduces its own prices: {', '.join(tests)}."
    if failed:
        reason = f"Of {count(len(tests), 'stressed set')}, these miss their own prices: {failed}."
    reason += f" These have errors beyond the tolerance: {imprecise}." * bool(imprecise)
    reason += f" These have dates too dispersed to test: {in_part}." * bool(in_part)
    yield _graded("Stressed sets", list(tests.values()), strict, reason)


def _graded(topic: str, sets: Sequence[Validation], strict: bool, reason: str) -> Verdict:
    """A plain pass only if every date was tested and every error is within the tolerance."""
    precise = all(one.within_tolerance for one in sets)
    if not all(one.passed for one in sets) or (strict and not precise):
        return Verdict.of_test(topic, False, reason)
    if not precise:
        return Verdict(topic, "caution", "Imprecise", reason)
    if any(one.untested for one in sets):
        return Verdict(topic, "caution", "Passed in part", reason)
    return Verdict.of_test(topic, True, reason)


def _verdict(found: Validation, failures: Sequence[Check], strict: bool) -> Verdict:
    tests = f"{count(len(found.checks), 'test')} on {found.paths:,} scenarios"
    reason = f"The scenarios reproduce today's prices within sampling error, in all {tests}."
    if not found.passed:
        reason = f"The scenarios do not reproduce today's prices: {len(failures):,} of {tests} failed."
        reason += f" The worst: {_name(failures[0])}." if failures else ""
        reason += f" Only about {percent(found.significance)} of correct sets fail by chance."
    if found.untested:
        first = min(one.times[0] for one in found.untested)
        reason += f" From year {first:.4g}, some series are too dispersed to test"
        errors = [one.max_error for one in found.untested if one.family not in _PRICED]
        reason += f", and their errors there reach {max(errors):,.1%}." if errors else "."
    reason += " The largest error is beyond the tolerance." * (not found.within_tolerance)
    reason += " What could not be tested is listed below." * bool(found.skipped)
    return _graded("Validation", [found], strict, reason)


def _untested(found: Validation) -> Table:
    rows = [
        [
            series_name(one.name),
            *(f"{one.times[n]:.4g}" for n in (0, -1)),
            number(one.max_error, ",.1f", 100),
        ]
        for one in found.untested
    ]
    headings = ("series", "from year", "to year", "largest error, %")
    caption = (
        "A mean there rests on paths too rare to be drawn, so its error proves nothing either way. The "
        "returns from date to date and the mean logarithm are tested instead, where there are any."
    )
    return Table("Dates too dispersed to test", headings, rows, caption)


def _repricing(found: Validation) -> Blocks:
    """On which paths each model's instruments were repriced, and how close they came."""
    rows, auxiliary = [], set(found.auxiliary)
    groups = grouped(found.volatilities, lambda row: (row.index, row.vol_type, row.name in auxiliary))
    for (index, _, elsewhere), own in groups.items():
        factor, unit = volatility_unit(own[0])
        gaps = []
        for against in ("model", "market"):
            pairs = np.array([(row.simulated, getattr(row, against)) for row in own], float)
            known = np.diff(pairs[~np.isnan(pairs).any(axis=1)])
            gaps.append(number(float(np.median(np.abs(known))) if known.size else None, ",.2f", factor))
        labels = (
            f"Options on {index}" if index else "Swaptions",
            "auxiliary" if elsewhere else "the scenarios",
        )
        rows.append([*labels, unit, f"{len(own):,}", *gaps])
    if rows:
        headings = ("instruments", "paths", "unit", "number", "from model", "from market")
        caption = "The median distance of the simulated implied volatility. Only the model's is tested."
        yield Detail([Table("Repricing", headings, rows, caption, labels=3)])
    if found.auxiliary:
        yield (
            f"The scenarios cannot price {count(len(found.auxiliary), 'instrument')}, such as any that "
            "expire between or after their dates. Those were repriced on auxiliary paths of the same "
            "model and scheme, which test the simulation but not these scenarios."
        )


def _failures(found: Validation) -> list[Check]:
    return sorted((check for check in found.checks if not check.passed), key=_severity, reverse=True)


def _severity(check: Check) -> float:
    return abs(check.score)


def _score(check: Check) -> str:
    return number(check.score, "+.2f" if _severity(check) < 1000 else "+.1e")


def _name(check: Check) -> str:
    if check.family in _PRICED:
        return check.name
    year = f"year {check.time:.4g}"
    what = {
        YEARLY_RETURNS: YEARLY_RETURNS,
        PERIOD_RETURNS: f"return to {year}",
        LOGARITHMS: f"log at {year}",
    }
    return f"{series_name(check.name)}, {what.get(check.family, year)}"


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


def _charts(found: Validation) -> Blocks:
    dated = [check for check in found.checks if check.family not in _WITHOUT_CHARTS]
    untested = {one.name: one.times for one in found.untested}
    worst = {max(own, key=_severity).name for own in grouped(dated, lambda check: check.family).values()}
    first: list[Chart] = []
    rest: list[Chart] = []
    for (_, name), own in grouped(dated, lambda check: (check.family, check.name)).items():
        (first if name in worst or name.endswith("_tr") else rest).append(
            _chart(name, own, untested.get(name, ()))
        )
    yield Figure("Total returns, and the worst series of each kind", first, _READING)
    if rest:
        yield Folded(f"The other series ({len(rest)})", [Figure("", rest, _READING)])


def _chart(name: str, checks: Sequence[Check], untested: Sequence[float]) -> Chart:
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
    if untested:
        marks += [
            rule(untested[0], "Untested from here"),
            line(untested, np.zeros(len(untested)), style="guide"),
        ]
    return Chart(series_name(name) + ": failed" * bool(failed.any()), "year", "error, %", marks)
