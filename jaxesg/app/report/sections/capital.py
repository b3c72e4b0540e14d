"""The SCR: the loss distribution, the proxy's fit and the split by risk."""

import numpy as np

from jaxesg.app.capital_display import RISK_MEASURES
from jaxesg.app.report.blocks import Abreast, Blocks, Cell, Figure, Folded, Notes, Table, Total
from jaxesg.app.report.charts import Chart, dots, histogram, line, rule
from jaxesg.app.report.words import Money, number, percent
from jaxesg.app.results import Result

_MOVES = {
    "zero_rate_changes": ("Change in the {}-year zero rate", "+.2%"),
    "index_returns": ("Return of {}", "+.1%"),
    "factors": ("{}", ".4g"),
}


def capital(results: Result) -> Blocks:
    if not (found := results.get("scr")):
        return
    money, (low, high) = Money(found["own_funds"], found["scr"]), found["interval"]
    yield (
        "The solvency capital requirement (SCR) is the loss of own funds over one year that is exceeded "
        f"with a probability of {percent(1 - found['confidence'])}. It covers market risk only. It is "
        f"{money(found['scr'])}, with a 95% interval from {money(low)} to {money(high)}, by the method "
        f"\u2018{found['method']}\u2019 on {found['outer']:,} scenarios and {found['inner_paths']:,} "
        f"inner paths. The interval allows for an estimated bias of {money(found['inner_bias'])}."
    )
    yield Notes("Warnings", found["warnings"])
    if found["solvency_ratio"] is not None:
        measures = found["risk_measures"]
        rows = [(label, *money.with_error(measures, key)) for key, label in RISK_MEASURES.items()]
        table = Table(
            "Measures of that loss", ("", "amount", "std. error"), rows, "The SCR is the value at risk."
        )
        yield Abreast([_losses(found), table])
    if check := found["details"].get("validation"):
        yield from _proxy(check, money)
    if explanation := found.get("explanation"):
        yield _split(explanation, money)
        yield Folded("The year in which the SCR is lost", [_year(explanation)])


def _losses(found: Result) -> Figure:
    edges, shares = found["losses"]["edges"], 100 * np.array(found["losses"]["probabilities"])
    marks = [histogram(edges, shares, "Scenarios"), rule(found["scr"], "SCR", "main")]
    # Own funds far outside the losses would squeeze them into a corner.
    if edges[0] <= found["own_funds"] <= 2 * edges[-1] - edges[0]:
        marks.append(rule(found["own_funds"], "Own funds", "second"))
    return Figure(
        "The loss over one year",
        [Chart("", "loss (a gain is negative)", "probability, %", marks)],
        f"{percent(1 - found['confidence'])} of the probability lies to the right of the SCR. "
        "The outermost bars also hold everything beyond them.",
    )


def _proxy(check: Result, money: Money) -> Blocks:
    charts = []
    for region, title in (("across", "Across all scenarios"), ("quantile", "Near the SCR's quantile")):
        if points := [point for point in check["points"] if point["region"] == region]:
            proxy, nested, se = (
                np.array([point[key] for point in points]) for key in ("proxy", "nested", "nested_se")
            )
            marks = [
                line([proxy.min(), proxy.max()], [0, 0], "Exact agreement", "second"),
                dots(proxy, nested - proxy, "Test scenario, with its 95% interval", reach=1.96 * se),
            ]
            charts.append(
                Chart(title, "own funds in a year, by the proxy", "revalued less proxy", marks)
            )
    yield Figure(
        "The proxy against full revaluation",
        charts,
        "These scenarios were not used in the fit. If the proxy is right, about 19 bars in 20 reach "
        "the line. Points below it mean that the proxy overstates own funds.",
    )
    rows = [
        ("Variance explained, %", *(number(check[f"r_squared{se}"], ".3f", 100) for se in ("", "_se"))),
        ("Root-mean-square error", *money.with_error(check, "rms_error")),
        ("The same near the quantile", *money.with_error(check, "rms_error_near_quantile")),
        ("Overstatement of the SCR", *money.with_error(check, "scr_error")),
    ]
    yield Table("The proxy's fit, net of simulation noise", ("", "estimate", "std. error"), rows)


def _split(found: Result, money: Money) -> Table:
    shares = [source["contribution"] for source in found["sources"]]
    longest = max(map(abs, [*shares, found["expected_change"], found["scr"]]))

    def share(row: Result, key: str) -> list[str | Cell]:
        return [Cell(bar=row[key] / longest), *money.with_error(row, key)]

    def own(key: str) -> list[str | Cell]:
        return [*share(found, key), *money.with_error(found, key)]

    rows = [
        [source["source"], *share(source, "contribution"), *money.with_error(source, "stand_alone")]
        for source in found["sources"]
    ]
    return Table(
        "The SCR by source of risk",
        ("", "", "contribution", "std. error", "stand-alone", "std. error"),
        [
            *rows,
            ["expected change", *own("expected_change")],
            ["diversification", "", "", "", *money.with_error(found, "diversification", -1)],
            Total(["SCR", *own("scr")]),
        ],
        "A contribution is a source's share of the loss when all move together. A stand-alone figure is "
        "the capital that it would need if no other moved. Either column adds up to the SCR.",
    )


def _year(found: Result) -> Table:
    mean, nearest, usual = (found[key] for key in ("average", "nearest", "expected"))
    rows = [
        [
            label.format(key),
            number(mean[kind][key], spec),
            number(mean[kind][f"{key}_se"], spec.lstrip("+")),
        ]
        + [number(scenario[kind][key], spec) for scenario in (nearest, usual)]
        for kind, (label, spec) in _MOVES.items()
        for key in nearest[kind]
    ]
    return Table(
        "",
        ("", "average", "std. error", "nearest scenario", "a usual year"),
        rows,
        f"The average is over the {found['scenarios']:,} scenarios whose loss is closest to the SCR.",
    )
