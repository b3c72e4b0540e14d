"""The terminal's tables of the capital requirement."""

from rich.text import Text

from jaxesg.app.results import Result
from jaxesg.app.text_tables import Output, amount_format, amounts, text_table, warnings

RISK_MEASURES = {
    "mean": "Mean",
    "value_at_risk": "Value at risk",
    "harrell_davis": "Harrell-Davis",
    "tail_value_at_risk": "Tail value at risk",
    "standard_deviation": "Standard-deviation principle",
    "exponential": "Exponential",
    "wang": "Wang",
    "proportional_hazard": "Proportional hazard",
    "beta": "Beta",
}


def _scale(result: Result) -> float:
    return float(10 * max(abs(result["scr"]), abs(result["own_funds"])))


def show_scr(result: Result, brief: bool) -> Output:
    """The SCR and its split; in full, also the proxy, the scenario and other risk measures."""
    scale, details = _scale(result), result["details"]
    money = amount_format(scale)
    rows = {
        "Own funds today": "own_funds",
        f"Own funds in a year, {100 * (1 - result['confidence']):g}% quantile": "quantile",
        "SCR": "scr",
        "  of which the method's bias, about": "inner_bias",
    }
    yield amounts(result, rows, scale)
    ratio, (low, high) = result["solvency_ratio"], result["interval"]
    yield Text("No capital is required" if ratio is None else f"Solvency ratio {ratio:.1%}", "bold")
    yield (
        f"95% interval of the SCR {low:{money}} to {high:{money}} ({result['method']}: "
        f"{result['outer']:,} outer scenarios, {result['inner_paths']:,} inner paths)"
    )
    if check := details.get("validation"):
        yield (
            f"The proxy against {len(check['points'])} nested points: "
            f"R-squared {check['r_squared']:.4f}, "
            f"RMS error near the quantile {check['rms_error_near_quantile']:{money}}"
        )
    if note := details.get("note"):
        yield note
    if explanation := result.get("explanation"):
        yield from _split(explanation, money)
        if not brief:
            yield from _scenario(explanation)
    if not brief:
        yield ""
        yield "Measures of the one-year loss"
        yield amounts(
            result["risk_measures"], {label: key for key, label in RISK_MEASURES.items()}, scale
        )
    yield from warnings(result)


def _split(explanation: Result, money: str) -> Output:
    def line(label: str, row: Result, share: str, alone: str, sign: int = 1) -> list[str]:
        figures = [row.get(share), row.get(f"{share}_se"), sign * row[alone]]
        return [label, *("" if figure is None else f"{figure:{money}}" for figure in figures)]

    rows = [line(row["source"], row, "contribution", "stand_alone") for row in explanation["sources"]]
    rows.append(line("expected change", explanation, "expected_change", "expected_change"))
    rows.append(line("diversification", explanation, "", "diversification", -1))
    yield ""
    yield text_table(("SCR by risk", "contribution", "std. error", "stand-alone"), rows)


def _scenario(explanation: Result) -> Output:
    kinds = {
        "zero_rate_changes": ("{}y zero rate", "+.2%"),
        "index_returns": ("{} return", "+.1%"),
        "factors": ("{}", ".4g"),
    }
    shown = [explanation[name] for name in ("average", "nearest", "expected")]
    rows = [
        [label.format(key), *(format(scenario[kind][key], spec) for scenario in shown)]
        for kind, (label, spec) in kinds.items()
        for key in explanation["nearest"][kind]
    ]
    yield ""
    headings = (
        "The year at the quantile",
        f"mean of {explanation['scenarios']}",
        "nearest",
        "usual year",
    )
    yield text_table(headings, rows)


def show_comparison(result: Result, brief: bool) -> Output:
    """A row for each method."""
    methods = result["methods"]
    money = amount_format(_scale(methods[0]))
    rows = [
        [row["method"]]
        + [f"{row[key]:{money}}" for key in ("scr", "scr_se", "inner_bias", "error")]
        + [f"{row['inner_paths']:,}", f"{row['seconds']:.1f}", f"{row['compile_seconds']:.1f}"]
        for row in methods
    ]
    yield text_table(("", "SCR", "s.e.", "bias", "error", "paths", "time, s", "compile"), rows)
    yield f"Each method estimates its own bias. The error is against '{result['reference']}'."
    yield from warnings(
        {"warnings": [f"{row['method']}: {text}" for row in methods for text in row["warnings"]]}
    )
