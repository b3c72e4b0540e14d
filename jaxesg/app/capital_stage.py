"""The stages `scr` and `compare`."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from jaxesg.app.flat_fields import flat
from jaxesg.app.results import Result
from jaxesg.app.run import Run
from jaxesg.app.runfile.capital import CapitalSection
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.stopwatch import stopwatch
from jaxesg.capital.choice import METHODS
from jaxesg.capital.explanation import Explanation, explain
from jaxesg.capital.method import AbstractMethod
from jaxesg.capital.requirement import Capital
from jaxesg.capital.risk_table import risk_table
from jaxesg.capital.scenario import Scenario
from jaxesg.simulation.chunks import Progress

_BINS = 60
# Several methods have these keys, but a value that suits one would cripple or stall another.
_UNSHARED_KEYS = ("fitting_points", "fitting_inner", "degree")


def requirement(file: RunFile, run: Run, progress: Progress) -> Result:
    """The SCR, other measures of the same losses, and where they come from."""
    capital = run.scr(progress)
    result: Result = _summary(capital) | {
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
    methods = compared_methods(file.spec.capital or CapitalSection(), run)
    today, rows = run.value(progress), []
    for method, warnings in methods:
        with stopwatch() as elapsed:
            row = _summary(run.scr(progress, method=method))
        row["warnings"] += warnings
        rows.append(row | {"seconds": elapsed.working, "compile_seconds": elapsed.compiling})
    simulated = [row for row in rows if row["method"] in ("nested", "adaptive", "mlmc")]
    best = min(simulated or rows, key=lambda row: np.hypot(row["scr_se"], row["inner_bias"]))
    return flat({"own_funds": today.own_funds}) | {
        "reference": best["method"],
        "methods": [row | {"error": row["scr"] - best["scr"]} for row in rows],
    }


def compared_methods(section: CapitalSection, run: Run) -> list[tuple[AbstractMethod, list[str]]]:
    """Each method with only its own keys, and a warning for any that could be another's."""
    names = list(dict.fromkeys(section.compare or METHODS))
    changes: dict[str, dict[str, object]] = {name: {"capital.method": name} for name in names}
    warnings: dict[str, list[str]] = {name: [] for name in names}
    for key in section.given(*_UNSHARED_KEYS):
        having = [name for name, kind in METHODS.items() if key in (f.name for f in fields(kind))]
        takers = [name for name in names if name in having]
        owners = [section.method] if section.method in having else takers
        for name in takers:
            if owners != [name]:
                changes[name][f"capital.{key}"] = None
            if len(owners) > 1:
                warnings[name].append(
                    f"capital.{key} was not used: set capital.method to the method that it is meant for"
                )
    return [(run.changed(changes[name]).capital_method, warnings[name]) for name in names]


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
