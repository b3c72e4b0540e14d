"""The terminal's tables for the estimates from history."""

from collections.abc import Iterator
from itertools import zip_longest

from jaxesg.app.results import Result
from jaxesg.app.text_tables import Output, text_table, warnings

_BY_MATURITY = {
    "noise_bp": "noise",
    "rmse_bp": "RMS error",
    "bias_bp": "bias",
    "forecast_bp": "forecast",
}


def show_estimate(result: Result, brief: bool) -> Output:
    """Each model's estimates, the filter's errors, and the correlations."""
    for name, model in result["models"].items():
        yield f"{name}: {_window(model)}"
        rows = list(_parameter_rows(model))
        if "real_world" in model:
            rows += _parameter_rows(model["real_world"], "real-world ")
        if "shift" in model:
            rows.append(_row("past shift", model["shift"], model["shift_se"]))
        if intervals := [ends for each in model.get("intervals", {}).values() for ends in each]:
            spans = [f"{lower:z.3g} to {upper:z.3g}" for lower, upper in intervals]
            lines = [(*row, span) for row, span in zip_longest(rows, spans, fillvalue="")]
            yield text_table(("", "estimate", "std. error", "95% interval"), lines)
        else:
            yield text_table(("", "estimate", "std. error"), rows)
        if name == "rates":
            yield from _show_filter(model, brief)
        yield ""
    if found := result["correlation"]:
        yield f"Correlations, with standard errors: {_window(found)}"
        cells = [
            [driver, *(f"{v:z.3f}" + f" ({e:.3f})" * (e > 0) for v, e in zip(*pair, strict=True))]
            for driver, *pair in zip(found["drivers"], found["matrix"], found["matrix_se"], strict=True)
        ]
        yield text_table(("", *found["drivers"]), cells)
    yield from warnings(result)


def _window(result: Result) -> str:
    return f"{result['dates']:,} dates from {result['start']} to {result['end']}"


def _row(label: str, value: float, error: float) -> tuple[str, str, str]:
    return label, f"{value:z.5g}", f"{error:.2g}" if error else "held or bound"


def _parameter_rows(fit: Result, prefix: str = "") -> Iterator[tuple[str, str, str]]:
    for name, value in fit["parameters"].items():
        error = fit["standard_errors"][name]
        if isinstance(value, list):
            for n, entry in enumerate(zip(value, error, strict=True)):
                yield _row(f"{prefix}{name}[{n + 1}]", *entry)
        else:
            yield _row(prefix + name, value, error)


def _show_filter(model: Result, brief: bool) -> Output:
    components, rows = model["components"], model["maturities"]
    shares = ", ".join(f"{share:.2%}" for share in components["shares"])
    yield f"  principal components of the {components['of']}: {shares} of the variance"
    if model["bounds"]:
        yield f"  bounds: {'; '.join(model['bounds'])}"
    if model["swaption_rmse"] is not None:
        yield f"  RMS error of the swaptions' prices: {model['swaption_rmse']:.3g}"
    worst = max(rows, key=lambda row: row["rmse_bp"])
    yield f"  yields' largest RMS error: {worst['rmse_bp']:.1f} bp at {worst['maturity']:.3g} years"
    if not brief:
        cells = [[f"{r['maturity']:.3g}", *(f"{r[key]:z.1f}" for key in _BY_MATURITY)] for r in rows]
        yield text_table(("years", *(f"{label}, bp" for label in _BY_MATURITY.values())), cells)
