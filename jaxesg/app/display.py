"""Stage results as tables for the terminal. `brief` leaves out the rows of single instruments."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

from rich.table import Table
from rich.text import Text

from jaxesg.app.capital_display import show_comparison, show_scr
from jaxesg.app.convergence_display import show_convergence
from jaxesg.app.history_display import show_estimate
from jaxesg.app.repeat_display import show_repeat
from jaxesg.app.results import Result
from jaxesg.app.sensitivity_display import show_sensitivities
from jaxesg.app.sets_display import show_sets
from jaxesg.app.study_display import show_claims, show_moments, show_pension
from jaxesg.app.text_tables import Output, amounts, text_table, warnings
from jaxesg.app.validation_display import show_validation, verdict

_CURVE_YEARS = (1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 60, 100, 150)
_BRIEF_CURVE_YEARS = (1, 5, 10, 20, 30, 60)


def _rms(values: Sequence[float]) -> float:
    return math.sqrt(sum(value**2 for value in values) / len(values))


def _instruments(rows: list[Result]) -> Table:
    swaptions = "tenor" in rows[0]
    keys = ("expiry", "tenor") if swaptions else ("index", "type", "strike", "maturity")
    places = 6 if swaptions else 2 if max(row["market"] for row in rows) > 10 else 5
    lines = [
        [row[key] if isinstance(row[key], str) else f"{row[key]:g}" for key in keys]
        + [f"{row[key]:z.{places}f}" for key in ("model", "market", "error")]
        + [f"{row['error'] / row['market']:+.1%}"]
        for row in rows
    ]
    return text_table((*keys, "model", "market", "error", "relative"), lines, 0 if swaptions else 2)


def _curve(result: Result, brief: bool) -> Output:
    if result["alpha"] is not None:
        yield f"Smith-Wilson, alpha {result['alpha']:.6f}"
    formats = {"spot": ".4%", "forward": ".4%", "discount": ".6f"}
    rows = [
        [str(year)] + [format(result[key][year - 1], spec) for key, spec in formats.items()]
        for year in (_BRIEF_CURVE_YEARS if brief else _CURVE_YEARS)
    ]
    yield text_table(("year", "spot (annual)", "forward (instant.)", "discount"), rows, 0)


def _price(result: Result, brief: bool) -> Output:
    for kind in ("swaptions", "options"):
        if rows := result[kind]:
            errors = [row["error"] for row in rows]
            relative = [row["error"] / row["market"] for row in rows]
            yield (
                f"{len(rows)} {kind} at the file's parameters: "
                f"RMS error {_rms(errors):.4g} ({_rms(relative):.1%} relative)"
            )
            if not brief:
                yield _instruments(rows)
    yield from warnings(result)


def _calibrate(result: Result, brief: bool) -> Output:
    for name, fit in result.items():
        state = "converged" if fit["converged"] else "DID NOT CONVERGE"
        in_bp = f", {fit['rmse_bp']:.1f} bp" if "rmse_bp" in fit else ""
        yield Text(
            f"{name}: {state} in {fit['steps']} steps; "
            f"RMS error {fit['rmse']:.4g} ({fit['rmse_relative']:.1%} relative{in_bp})",
            "" if fit["converged"] else "bold red",
        )
        listed = {k: v if isinstance(v, list) else [v] for k, v in fit["parameters"].items()}
        dividends = []
        if terms := listed.pop("dividend_terms", None):
            dividends = list(zip(terms, listed.pop("dividend_yield"), strict=True))
        rows = [[f"  {key}", *(f"{x:.6g}" for x in values)] for key, values in listed.items()]
        yield text_table([""] * max(map(len, rows)), rows)
        if dividends:
            yield text_table(
                ("to year", "dividend yield"), [(f"{t:.3f}", f"{q:.3%}") for t, q in dividends], 0
            )
        if fit["bounds"]:
            yield Text(f"  binding: {'; '.join(fit['bounds'])}", "yellow")
        yield from warnings(fit)
        for reason, number in Counter(row["reason"] for row in fit["dropped"]).items():
            yield f"  dropped {number:,}: {reason}"
        if "sensitivities" in fit:
            yield "  The parameters' derivatives in the quotes are in the output of --json."
        if not brief:
            yield _instruments(fit["instruments"])


def _simulate(result: Result, brief: bool) -> Output:
    yield (
        f"{result['paths']:,} {result['measure']} scenarios to year {result['years']}, "
        f"steps_per_year = {result['steps_per_year']}: {result['file']}"
    )
    for name in result["sets"][0]["files"][1:]:
        yield Text(f"  and {name}")
    yield from show_sets(result, brief)


def _value(result: Result, brief: bool) -> Output:
    rows = {
        "Assets": "assets",
        "Best estimate": "best_estimate",
        "  of which future bonuses": "future_bonuses",
        "Own funds (MCEV)": "own_funds",
        "  net asset value": "net_asset_value",
        "  + value of future profits": "pvfp",
        "  - time value of options and guarantees": "tvog",
        "  - cost of capital and injections": "cost_of_capital",
        "Certainty-equivalent own funds": "certainty_equivalent",
        "Leakage": "leakage",
    }
    yield amounts(result | result["mcev"], rows, result["assets"])
    yield Text.assemble(
        f"Leakage test on {result['paths']:,} paths: ", verdict(result["leakage_passed"])
    )


_STAGES: dict[str, tuple[str, Callable[[Result, bool], Output]]] = {
    "curve": ("Curve", _curve),
    "price": ("Prices", _price),
    "calibrate": ("Calibration", _calibrate),
    "estimate": ("History", show_estimate),
    "simulate": ("Scenarios", _simulate),
    "validate": ("Validation", show_validation),
    "moments": ("Theoretical moments", show_moments),
    "pension": ("Pension saver", show_pension),
    "claims": ("Claims", show_claims),
    "convergence": ("Convergence", show_convergence),
    "value": ("Balance sheet", _value),
    "scr": ("Solvency capital", show_scr),
    "compare": ("Capital methods", show_comparison),
    "sensitivities": ("Sensitivities of own funds", show_sensitivities),
    "repeat": ("Repeat", show_repeat),
}


def render(stage: str, result: Result, brief: bool) -> Output:
    """What to print for a stage."""
    title, show = _STAGES[stage]
    yield Text(title, "bold underline")
    yield from show(result, brief)
    yield ""
