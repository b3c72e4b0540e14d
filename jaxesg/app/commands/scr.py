"""`jaxesg scr`: the simulated SCR, other measures of the same loss, and where it comes from."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxesg.app.commands.base import Command, Context, check_insurer, check_simulation
from jaxesg.app.commands.cover import cover, nothing_to_cover
from jaxesg.app.commands.standard_formula.beside_simulation import describe_beside
from jaxesg.app.inputs import check_capital_method
from jaxesg.app.render import blocks
from jaxesg.app.render.blocks import Blocks, Cell, Detail, Figure, Headline, Table, Total, Verdict
from jaxesg.app.render.charts import Chart, dots, histogram, line, rule
from jaxesg.app.render.json import HIDDEN, OPTIONAL, inline
from jaxesg.app.render.words import AMOUNT_HEADINGS, Money, number, percent
from jaxesg.app.runfile.capital import CapitalSection
from jaxesg.capital.explanation import Explanation, SourceOfRisk, explain
from jaxesg.capital.requirement import Capital, risk_table
from jaxesg.capital.standard_formula.result import StandardFormula
from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Estimate
from jaxesg.simulation.chunks import Progress

_BINS = 60
_COVER = "Market risk cover"
_NOT_REGULATORY = (
    "This is not the regulatory solvency ratio: it covers market risk only, with no risk margin or tax."
)
_FIGURES = ("method", "scr", "own_funds", "solvency_ratio", "quantile", "confidence")
_ACCURACY = ("inner_se", "inner_bias", "inner_paths", "interval")
_TOTALS = ("scr", "expected_change", "diversification", "unexplained", "scenarios", "inner_paths")
_RISK_MEASURES = {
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
_PROXY_ERRORS = {
    "rms_error": "Root-mean-square error",
    "rms_error_near_quantile": "The same near the quantile",
    "scr_error": "Overstatement of the SCR",
}
_MOVES = {
    "zero_rate_changes": ("Change in the {}-year zero rate", "+.2%"),
    "index_returns": ("Return of {}", "+.1%"),
    "factors": ("{}", ".4g"),
}
_PLAIN_FACTORS = {
    r"credit_(.+)_spread": (r"Short-term spread of \1", ".2%"),
    r"credit_(.+)_retained": (r"Value of \1 bonds left by defaults", ".2%"),
}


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
    """`source` is the economy's name for it, and `risk` its kind, such as `spread` or `property`."""

    source: str
    figures: SourceOfRisk = field(metadata=inline())
    risk: str

    @property
    def label(self) -> str:
        return self.risk if self.risk in (self.source, "spread") else f"{self.risk} ({self.source})"


@dataclass(frozen=True)
class Split:
    """An explanation, laid out for JSON: its totals, its sources as a list, and then its scenarios."""

    totals: Explanation = field(metadata=inline(*_TOTALS))
    sources: list[NamedRisk]
    years: Explanation = field(metadata=inline("average", "nearest", "expected"))

    @staticmethod
    def of(found: Explanation, index_kinds: dict[str, str]) -> "Split":
        kinds = {"credit": "spread"} | index_kinds
        risks = [NamedRisk(name, own, kinds.get(name, name)) for name, own in found.sources.items()]
        return Split(found, risks, found)


@dataclass(frozen=True)
class Requirement(CapitalSummary):
    """`details` are the method's own figures, which differ from one method to the next.

    `formula` is the result of an earlier stage, to be shown beside this one.
    """

    details: dict[str, Any]
    risk_measures: dict[str, Estimate[float]]
    losses: Histogram
    explanation: Split | None = field(metadata=OPTIONAL)
    formula: StandardFormula | None = field(metadata=HIDDEN)


def _compute(context: Context, progress: Progress) -> Requirement:
    file, capital = context.inputs.file, context.inputs.scr(progress)
    split, warnings = None, capital.warnings
    if file.section(CapitalSection).explain and capital.solvency_ratio is not None:
        with file.blaming("capital"):
            found = explain(capital, progress)
        split = Split.of(found, file.index_kinds)
        warnings += found.warnings
    outer, measures = len(capital.losses), risk_table(capital)
    losses, formula = _histogram(capital), context.kept(StandardFormula)
    return Requirement(capital, outer, warnings, capital.details, measures, losses, split, formula)


def _histogram(capital: Capital) -> Histogram:
    losses, weights = capital.losses, capital.weights
    far = (1 - capital.confidence) / 10
    low, high = np.quantile(losses, [far, 1 - far], weights=weights, method="inverted_cdf")
    margin = 1e-6 * max(abs(low), abs(high), 1e-6)
    span = (low - margin, high + margin)
    mass, edges = np.histogram(np.clip(losses, low, high), _BINS, span, weights=weights)
    return Histogram(edges, mass / mass.sum())


def _describe(result: Requirement) -> Blocks:
    capital, check = result.capital, result.details.get("validation")
    money, tail = Money(capital.own_funds.value, capital.scr.value), percent(1 - capital.confidence)
    funds, scr = money.with_error(capital.own_funds), money.with_error(capital.scr)
    if result.formula is None:
        yield Headline("Own funds", funds[0], f"before risk margin and tax; standard error {funds[1]}")
    yield Headline("Simulated SCR", scr[0], f"market risk only; standard error {scr[1]}")
    yield blocks.Guide(
        "The simulated solvency capital requirement (SCR) is the loss of own funds over one year that "
        f"is exceeded with a probability of {tail}. It covers market risk only, and own funds are here "
        "before the risk margin and tax."
    )
    rows = [
        ("Own funds today", *money.with_error(capital.own_funds)),
        (f"Own funds in a year, {tail} quantile", *money.with_error(capital.quantile)),
        ("SCR", *money.with_error(capital.scr)),
        ("  of which the method's bias, about", *money.with_error(capital.inner_bias)),
    ]
    yield Table("", AMOUNT_HEADINGS, rows)
    yield (
        f"The SCR's 95% interval, which allows for that bias, is {money(capital.interval[0])} to "
        f"{money(capital.interval[1])}, by the method \u2018{capital.method}\u2019 on {result.outer:,} "
        f"scenarios and {capital.inner_paths:,} inner paths."
    )
    yield blocks.Notes("Note", [result.details["note"]] if result.details.get("note") else [])
    rows = [(name, *money.with_error(result.risk_measures[key])) for key, name in _RISK_MEASURES.items()]
    measures = Table("Measures of the loss", AMOUNT_HEADINGS, rows, "The SCR is the value at risk.")
    if capital.solvency_ratio is None:
        yield Detail([measures])
    else:
        share = number(capital.solvency_ratio, ",.1%")
        yield Headline(_COVER, share, "own funds over that SCR; not the regulatory solvency ratio")
        yield Detail([blocks.SideBySide([_losses(capital, result.losses), measures])])
    if check:
        yield from _proxy(check, money)
    if result.explanation:
        yield _split(result.explanation, money)
        yield Detail([_year(result.explanation.years)], "The year in which the SCR is lost")
    if result.formula:
        yield from _beside(result.formula, capital, result.explanation)
    if check and not result.warnings:
        reason = f"It agrees with full revaluation in {len(check['points']):,} test scenarios."
        yield Verdict("Proxy", "good", "Agrees", reason)
    elif not result.warnings:
        reason = "The SCR comes from revaluing the book by simulation, not from a proxy."
        yield Verdict("Capital method", "good", "Full revaluation", reason)
    yield _cover(capital, money)


def _losses(capital: Capital, losses: Histogram) -> Figure:
    edges, shares = losses.edges, 100 * losses.probabilities
    marks = [histogram(edges, shares, "Scenarios"), rule(capital.scr.value, "SCR", "main")]
    # Own funds far outside the losses would squeeze them into a corner.
    if edges[0] <= capital.own_funds.value <= 2 * edges[-1] - edges[0]:
        marks.append(rule(capital.own_funds.value, "Own funds", "second"))
    return Figure(
        "The loss over one year",
        [Chart("", "loss (a gain is negative)", "probability, %", marks)],
        f"{percent(1 - capital.confidence)} of the probability lies to the right of the SCR. "
        "The outermost bars also hold everything beyond them.",
    )


def _proxy(check: Mapping[str, Any], money: Money) -> Blocks:
    charts = []
    for region, title in (("across", "Across all scenarios"), ("quantile", "Near the SCR's quantile")):
        if points := [point for point in check["points"] if point["region"] == region]:
            proxy, nested, se = np.array([[p["proxy"], p["nested"], p["nested_se"]] for p in points]).T
            marks = [
                line([proxy.min(), proxy.max()], [0, 0], "Exact agreement", "second"),
                dots(proxy, nested - proxy, "Test scenario, with its 95% interval", reach=1.96 * se),
            ]
            charts.append(Chart(title, "own funds in a year, by proxy", "revalued less proxy", marks))
    yield Figure(
        "The proxy against full revaluation",
        charts,
        "These scenarios were not used in the fit. If the proxy is right, about 19 bars in 20 reach "
        "the line. Points below it mean that the proxy overstates own funds.",
    )
    explained = (number(check[key], ".3f", 100) for key in ("r_squared", "r_squared_se"))
    rows = [("Variance explained (R-squared), %", *explained)]
    rows += [
        (name, money(check[key]), money(check.get(f"{key}_se"))) for key, name in _PROXY_ERRORS.items()
    ]
    title = f"The proxy's fit at {len(check['points']):,} test scenarios, net of simulation noise"
    yield Table(title, ("", "estimate", "std. error"), rows)


def _split(split: Split, money: Money) -> Table:
    found = split.totals
    shares = [risk.contribution for risk in found.sources.values()]
    longest = max(abs(share.value) for share in (*shares, found.expected_change, found.scr))

    def row(label: str, share: Estimate[float], alone: Estimate[float]) -> blocks.Row:
        return label, Cell(bar=share.value / longest), *money.with_error(share), *money.with_error(alone)

    caption = (
        "A contribution is a source's share of the loss when all move together. A stand-alone figure is "
        "the capital that it would need if no other moved. Either column adds up to the SCR."
    )
    if any(one.risk == "spread" for one in split.sources):
        caption += " Spread risk includes the year's defaults."
    return Table(
        "The SCR by source of risk",
        ("", "", "contribution", "std. error", "stand-alone", "std. error"),
        [
            *(row(one.label, *one.figures) for one in split.sources),
            row("expected change", found.expected_change, found.expected_change),
            ["diversification", "", "", "", *money.with_error(found.diversification, -1)],
            Total(row("SCR", found.scr, found.scr)),
        ],
        caption,
    )


def _beside(formula: StandardFormula, capital: Capital, split: Split | None) -> Blocks:
    if split is None:
        return describe_beside(formula, capital, {}, None)
    sources = {one.label: (one.risk, one.figures.stand_alone) for one in split.sources}
    return describe_beside(formula, capital, sources, split.totals.expected_change)


def _year(found: Explanation) -> Table:
    rows = []
    for kind in _MOVES:
        for key, mean in getattr(found.average, kind).items():
            label, spec = _label_and_format(kind, key)
            others = (number(getattr(one, kind)[key], spec) for one in (found.nearest, found.expected))
            rows.append([label, number(mean.value, spec), number(mean.se, spec.lstrip("+")), *others])
    headings = ("the year at the quantile", "average", "std. error", "nearest scenario", "a usual year")
    caption = f"The average is over the {found.scenarios:,} scenarios whose loss is closest to the SCR."
    return Table("", headings, rows, caption)


def _label_and_format(kind: str, key: int | str) -> tuple[str, str]:
    for pattern, (label, spec) in _PLAIN_FACTORS.items():
        if kind == "factors" and (found := re.fullmatch(pattern, str(key))):
            return found.expand(label), spec
    label, spec = _MOVES[kind]
    return label.format(key), spec


def _check_method(context: Context) -> None:
    check_capital_method(context.inputs, context.inputs.capital_method)


def _cover(capital: Capital, money: Money) -> Verdict:
    funds, scr, (low, high) = capital.own_funds.value, capital.scr.value, capital.interval
    if capital.solvency_ratio is None:
        reason = f"The book shows no loss over one year at {percent(capital.confidence)} confidence."
        return nothing_to_cover(_COVER, funds, reason, money)
    in_doubt = min(low, scr) <= funds <= max(high, scr)
    verdict = cover(_COVER, funds, scr, "the simulated SCR", in_doubt, money)
    return replace(verdict, reason=f"{verdict.reason} {_NOT_REGULATORY}")


COMMAND = Command(
    "Simulated SCR",
    _compute,
    _describe,
    in_run=lambda spec: spec.capital,
    first_checks=[check_insurer],
    checks=[check_simulation, _check_method],
    of_insurer=True,
)
