"""The result of `scr`, and its computation."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxesg.app.commands.base import Context
from jaxesg.app.render.json import OPTIONAL, inline
from jaxesg.app.runfile.capital import CapitalSection
from jaxesg.capital.explanation import Explanation, SourceOfRisk, explain
from jaxesg.capital.requirement import Capital, risk_table
from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Estimate
from jaxesg.simulation.chunks import Progress

_BINS = 60
_FIGURES = ("method", "scr", "own_funds", "solvency_ratio", "quantile", "confidence")
_ACCURACY = ("inner_se", "inner_bias", "inner_paths", "interval")
_TOTALS = ("scr", "expected_change", "diversification", "unexplained", "scenarios", "inner_paths")


@dataclass(frozen=True)
class CapitalSummary:
    """One method's figures. `outer` is its number of outer scenarios."""

    capital: Capital = field(metadata=inline(*_FIGURES, *_ACCURACY))
    outer: int
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Histogram:
    """The probability of a loss between each two edges. The outermost bins take all beyond them."""

    edges: Floats
    probabilities: Floats


@dataclass(frozen=True)
class NamedRisk:
    source: str
    risk: SourceOfRisk = field(metadata=inline())


@dataclass(frozen=True)
class Split:
    """An explanation, laid out for JSON: its totals, its sources as a list, and then its scenarios."""

    totals: Explanation = field(metadata=inline(*_TOTALS))
    sources: list[NamedRisk]
    years: Explanation = field(metadata=inline("average", "nearest", "expected"))


@dataclass(frozen=True)
class Requirement(CapitalSummary):
    """`details` are the method's own figures, which differ from one method to the next."""

    details: dict[str, Any]
    risk_measures: dict[str, Estimate[float]]
    losses: Histogram
    explanation: Split | None = field(metadata=OPTIONAL)


def compute(context: Context, progress: Progress) -> Requirement:
    """The SCR by the file's method, explained unless the file turns that off."""
    file, capital = context.inputs.file, context.inputs.scr(progress)
    split, warnings = None, capital.warnings
    if file.section(CapitalSection).explain and capital.solvency_ratio is not None:
        with file.blaming("capital"):
            found = explain(capital, progress)
        split = Split(found, [NamedRisk(*source) for source in found.sources.items()], found)
        warnings += found.warnings
    outer, measures = len(capital.losses), risk_table(capital)
    return Requirement(capital, outer, warnings, capital.details, measures, _histogram(capital), split)


def _histogram(capital: Capital) -> Histogram:
    losses, weights = capital.losses, capital.weights
    far = (1 - capital.confidence) / 10
    low, high = np.quantile(losses, [far, 1 - far], weights=weights, method="inverted_cdf")
    margin = 1e-6 * max(abs(low), abs(high), 1e-6)
    span = (low - margin, high + margin)
    mass, edges = np.histogram(np.clip(losses, low, high), _BINS, span, weights=weights)
    return Histogram(edges, mass / mass.sum())
