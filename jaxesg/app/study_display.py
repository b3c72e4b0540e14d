"""The terminal's tables for moments, the pension saver and claims."""

from jaxesg.app.results import Result
from jaxesg.app.text_tables import Output, amounts, text_table, warnings

_TAILS = {
    "mean": "mean",
    "VaR": "value_at_risk",
    "cVaR": "conditional_value_at_risk",
    "upside": "upside",
    "expected upside": "expected_upside",
}
_CLAIMS = {
    "Zero-coupon bond": "zero_bond",
    "Stock": "equity",
    "Put": "put",
    "Corporate bond": "corporate_bond",
    "Portfolio": "portfolio",
    "Savings contract": "best_estimate",
}


def show_moments(result: Result, brief: bool) -> Output:
    """Each index's law, plain and deflated."""
    yield (
        f"Total returns after {result['years']} years ({result['measure']}), and the independent paths "
        f"for a mean within {result['accuracy']:g} at {100 * result['confidence']:g}% confidence"
    )
    formats = {"risk_premium": ".2%", "mean": ".4f", "variance": ".4g", "paths": ","}
    formats |= {"deflated_variance": ".4g", "deflated_paths": ","}
    rows = [
        [row["index"], *(format(row[key], spec) for key, spec in formats.items())]
        for row in result["indices"]
    ]
    yield text_table(("", *(key.replace("_", "\n") for key in formats)), rows)


def show_pension(result: Result, brief: bool) -> Output:
    """The wealth at retirement, and its sensitivities."""
    yield f"Wealth at retirement; each tail holds {100 * (1 - result['level']):g}% of the paths"
    yield amounts(result, _TAILS, result["mean"])
    rows = []
    for row in result["sensitivities"]:
        rows.append(
            [f"{row['parameter']} = {row['value']:g}", *(f"{row[k]:,.0f}" for k in _TAILS.values())]
        )
        if gap := row.get("scheme_gap"):
            rows.append(["  scheme gap", *(f"{gap[key]:.2%}" for key in _TAILS.values())])
    if rows:
        yield ""
        yield text_table(("with", *_TAILS), rows)


def show_claims(result: Result, brief: bool) -> Output:
    """Each claim's value, beside its formula if it has one."""
    exact = {key: f"{value:.6f}" for key, value in result["closed_forms"].items()}
    rows = [
        (label, f"{result[key]:.6f}", f"{result[f'{key}_se']:.6f}", exact.get(key, ""))
        for label, key in _CLAIMS.items()
    ]
    yield text_table(("", "value", "std. error", "formula"), rows)
    yield from warnings(result)
