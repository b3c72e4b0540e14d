"""The stages `scr` and `compare`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxesg.app.capital_schema import CapitalSection
from jaxesg.app.results import Result, flat
from jaxesg.app.run import Run
from jaxesg.app.run_file import RunFile
from jaxesg.app.stopwatch import stopwatch
from jaxesg.capital.choice import METHODS
from jaxesg.capital.explanation import Explanation, explain
from jaxesg.capital.requirement import Capital
from jaxesg.capital.risk_table import risk_table
from jaxesg.capital.scenario import Scenario
from jaxesg.simulation.chunks import Progress

_BINS = 60


def requirement(file: RunFile, run: Run, progress: Progress) -> Result:
    """The SCR, other measures of the same losses, and where they come from."""
    capital = run.scr(progress)
    result = _summary(capital) | {
        "details": capital.details,
        "risk_measures": flat(risk_table(capital)),
        "losses": _histogram(capital),
    }
    if (file.spec.capital or CapitalSection()).explain and capital.solvency_ratio is not None:
        with file.blaming("capital"):
            explanation = explain(capital, progress)
        result["explanation"] = _explanation(explanation)
        result["warnings"] += explanation.warnings
    return result


def comparison(file: RunFile, run: Run, progress: Progress) -> Result:
    """Each method on the same book. `error` is its distance from the most precise simulation."""
    names = (file.spec.capital or CapitalSection()).compare or METHODS
    runs = [run.changed({"capital.method": name}) for name in dict.fromkeys(names)]
    today, rows = run.value(progress), []
    for one in runs:
        with stopwatch() as elapsed:
            capital = run.scr(progress, method=one.capital_method)
        rows.append(
            _summary(capital) | {"seconds": elapsed.working, "compile_seconds": elapsed.compiling}
        )
    simulated = [row for row in rows if row["method"] in ("nested", "adaptive", "mlmc")]
    best = min(simulated or rows, key=lambda row: np.hypot(row["scr_se"], row["inner_bias"]))
    return flat({"own_funds": today.own_funds}) | {
        "reference": best["method"],
        "methods": [row | {"error": row["scr"] - best["scr"]} for row in rows],
    }


def _summary(capital: Capital) -> Result:
    figures = {name: value for name, value in vars(capital).items() if name != "weights"}
    return {"method": capital.method, **flat(figures)} | {
        "interval": list(capital.interval),
        "outer": len(capital.own_funds_in_one_year),
        "warnings": list(capital.warnings),
    }


def _histogram(capital: Capital) -> Result:
    """The probability of a loss between each two edges. The outermost bins take all beyond them."""
    losses, weights = capital.losses, capital.weights
    far = (1 - capital.confidence) / 10
    low, high = np.quantile(losses, [far, 1 - far], weights=weights, method="inverted_cdf")
    margin = 1e-6 * max(abs(low), abs(high), 1e-6)
    span = (low - margin, high + margin)
    mass, edges = np.histogram(np.clip(losses, low, high), _BINS, span, weights=weights)
    return {"edges": edges.tolist(), "probabilities": (mass / mass.sum()).tolist()}


def _explanation(found: Explanation) -> Result:
    return flat(vars(found)) | {
        "sources": [{"source": name, **flat(risk._asdict())} for name, risk in found.sources.items()],
        "average": _scenario(found.average),
        "nearest": _scenario(found.nearest),
        "expected": _scenario(found.expected),
    }


def _scenario(scenario: Scenario[Any]) -> Result:
    parts: Mapping[str, Mapping[Any, Any]] = vars(scenario)
    return {part: flat({str(key): x for key, x in figures.items()}) for part, figures in parts.items()}
