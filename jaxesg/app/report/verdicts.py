"""The conclusions of a run in plain words, and its headline figures."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from jaxesg.app.report.words import Money, check_name, count, number, percent
from jaxesg.app.results import Result


class Verdict(NamedTuple):
    """`section` is where the evidence is."""

    topic: str
    state: Literal["good", "caution", "bad", "neutral"]
    word: str
    reason: str
    section: str


def verdicts(results: Result) -> Iterator[Verdict]:
    """A verdict on each thing that the run tested."""
    if "validate" in results:
        yield _validation(results["validate"])
        if stresses := results["validate"].get("stresses"):
            yield _stresses(stresses)
    elif "simulate" in results:
        reason = "This command wrote scenarios, and did not test them."
        yield Verdict("Validation", "neutral", "Not run", reason, "scenarios")
    sets = results.get("simulate", {}).get("sets", ())
    if adjustments := [abs(row["adjustment"]) for one in sets for row in one.get("rescaling", ())]:
        reason = (
            f"The files were adjusted by up to {max(adjustments):.2%} to make their martingales exact. "
            "Any test in this report is of the scenarios before that."
        )
        yield Verdict("Rescaling", "neutral", "Applied", reason, "scenarios")
    if "value" in results:
        yield _leakage(results["value"])
    if results.get("calibrate"):
        yield _calibration(results["calibrate"])
    if "scr" in results:
        yield _method(results["scr"])
        yield _solvency(results["scr"])
    yield from _other_warnings(results)


def headline_figures(results: Result) -> Iterator[tuple[str, str, str]]:
    """A label, a figure and a remark for each."""
    if book := results.get("scr") or results.get("value"):
        money = Money(book["own_funds"], book.get("scr", 0))
        for label, key in (("Own funds", "own_funds"), ("Capital requirement (SCR)", "scr")):
            if key in book:
                yield label, money(book[key]), f"standard error {money(book[f'{key}_se'])}"
        if book.get("solvency_ratio") is not None:
            yield "Solvency ratio", number(book["solvency_ratio"], ",.1%"), "own funds over the SCR"
    if made := results.get("simulate"):
        yield "Scenarios", f"{made['paths']:,}", f"{made['measure']}, {count(made['years'], 'year')}"
    if (tested := results.get("validate")) and not book:
        passed = sum(check["passed"] for check in tested["checks"])
        yield "Tests passed", f"{passed:,}", f"of {len(tested['checks']):,}"
        yield "Largest martingale error", number(tested["max_error"], ".2%"), "of any asset at any date"


def _validation(result: Result) -> Verdict:
    checks = result["checks"]
    tests = f"{count(len(checks), 'test')} on {result['paths']:,} scenarios"
    untested = " What could not be tested is listed below." * bool(result["skipped"])
    if result["passed"]:
        reason = f"The scenarios reproduce today's prices within sampling error, in all {tests}."
        return Verdict("Validation", "good", "Passed", reason + untested, "martingales")
    failed = [check for check in checks if not check["passed"]]
    reason = f"The scenarios do not reproduce today's prices: {len(failed):,} of {tests} failed."
    if worst := max(failed, key=lambda check: abs(check["score"]), default=None):
        reason += f" The worst: {check_name(worst)}."
    reason += f" Only about {percent(result['significance'])} of correct sets fail by chance."
    return Verdict("Validation", "bad", "Failed", reason + untested, "martingales")


def _stresses(tests: Result) -> Verdict:
    if failed := [name for name, test in tests.items() if not test["passed"]]:
        reason = (
            f"Of {count(len(tests), 'stressed set')}, these miss their own prices: {', '.join(failed)}."
        )
        return Verdict("Stressed sets", "bad", "Failed", reason, "martingales")
    reason = f"Each stressed set reproduces its own prices: {', '.join(tests)}."
    return Verdict("Stressed sets", "good", "Passed", reason, "martingales")


def _leakage(result: Result) -> Verdict:
    money = Money(result["own_funds"], result["assets"] / 10)
    # A gap that fails may still be too small for the digits of the balance sheet.
    digits = money if result["leakage_passed"] else Money(100 * result["leakage"])
    gap, error = digits.with_error(result, "leakage")
    figures = (
        f"The gap is {gap}, with a standard error of {error}, on assets of {money(result['assets'])}."
    )
    if result["leakage_passed"]:
        reason = f"Liabilities and own funds add up to the assets. {figures}"
        return Verdict("Leakage", "good", "Passed", reason, "balance-sheet")
    reason = f"Liabilities and own funds do not add up to the assets. {figures}"
    return Verdict("Leakage", "bad", "Failed", reason, "balance-sheet")


def _calibration(fits: Result) -> Verdict:
    errors = ", ".join(f"{fit['rmse_relative']:.1%} for {name}" for name, fit in fits.items())
    reason = f"The typical error against market prices is {errors}."
    if stopped := [name for name, fit in fits.items() if not fit["converged"]]:
        reason = f"The fit of {', '.join(stopped)} stopped before it settled. {reason}"
        return Verdict("Calibration", "bad", "Not converged", reason, "calibration")
    if warnings := sum(len(fit["warnings"]) for fit in fits.values()):
        reason = f"Every fit converged, but with {count(warnings, 'warning')}. {reason}"
        return Verdict("Calibration", "caution", "See warnings", reason, "calibration")
    return Verdict("Calibration", "good", "Converged", reason, "calibration")


def _method(result: Result) -> Verdict:
    check = result["details"].get("validation")
    topic = "Proxy" if check else "Capital method"
    if result["warnings"]:
        return Verdict(topic, "caution", "Warning", " ".join(result["warnings"]), "capital")
    reason = (
        f"The SCR comes from revaluing the book by simulation ({result['method']}), not from a proxy."
    )
    if check:
        reason = (
            f"The proxy ({result['method']}) agrees with full revaluation "
            f"in {len(check['points']):,} test scenarios."
        )
    return Verdict(topic, "good", "No warnings", reason, "capital")


def _solvency(result: Result) -> Verdict:
    funds, scr, ratio = result["own_funds"], result["scr"], result["solvency_ratio"]
    money, (low, high) = Money(funds, scr), result["interval"]
    if ratio is None:
        reason = f"The book shows no loss over one year at {percent(result['confidence'])} confidence."
        if funds < 0:
            reason += f" But own funds are {money(funds)} already."
            return Verdict("Solvency ratio", "bad", "In deficit", reason, "capital")
        return Verdict("Solvency ratio", "neutral", "No capital required", reason, "capital")
    share, needed = number(ratio, ",.1%"), f"the SCR of {money(scr)}"
    if min(low, scr) <= funds <= max(high, scr):
        reason = (
            f"Own funds of {money(funds)} are too close to {needed} for this run to tell them apart."
        )
        return Verdict("Solvency ratio", "caution", f"{share}, borderline", reason, "capital")
    if funds < scr:
        reason = f"Own funds of {money(funds)} fall short of {needed} by {money(scr - funds)}."
        return Verdict("Solvency ratio", "bad", f"{share}, not covered", reason, "capital")
    reason = f"Own funds of {money(funds)} exceed {needed} by {money(funds - scr)}."
    return Verdict("Solvency ratio", "good", f"{share}, covered", reason, "capital")


def _other_warnings(results: Result) -> Iterator[Verdict]:
    def of(stage: str) -> list[object]:
        return list(results.get(stage, {}).get("warnings", ()))

    methods = results.get("compare", {}).get("methods", ())
    orders = results.get("convergence", {}).get("orders", ())
    found = {
        # A calibration supersedes the prices at the file's parameters.
        ("Prices", "calibration"): [] if results.get("calibrate") else of("price"),
        ("History", "history"): of("estimate"),
        ("Capital methods", "methods"): [text for row in methods for text in row["warnings"]],
        ("Sensitivities", "sensitivities"): of("sensitivities"),
        ("Claims", "claims"): of("claims"),
        ("Schemes", "convergence"): [row for row in orders if row["bias"]["wrong_limit"]],
    }
    for (topic, section), warnings in found.items():
        if warnings:
            reason = (
                f"Read the {count(len(warnings), 'warning')} in that section before using its figures."
            )
            yield Verdict(topic, "caution", "See warnings", reason, section)
