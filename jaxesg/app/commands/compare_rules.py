"""`jaxesg compare-rules`: the standard formula under the rules of 2016 and of 2027, step by step."""

from collections.abc import Sequence
from itertools import pairwise
from operator import attrgetter

from jaxesg.app.commands.base import Command, Context, check_insurer, check_simulation
from jaxesg.app.commands.standard_formula import check_economy, check_section
from jaxesg.app.commands.standard_formula.tables import cells, departures, per_cent
from jaxesg.app.inputs.standard_formula import rules_compared
from jaxesg.app.render.blocks import Blocks, Detail, Figure, Guide, Headline, Notes, Row, Table, Total
from jaxesg.app.render.charts import Chart, band, dots, line
from jaxesg.app.render.words import Money, number
from jaxesg.capital.standard_formula.result import RulesComparison, RulesStep, StandardFormula
from jaxesg.regulation.rules import TABLES
from jaxesg.simulation.chunks import Progress

_HALF_BAR = 0.3
_FIGURES = {
    "balance_sheet.best_estimate": "Best estimate",
    "risk_margin": "Risk margin",
    "balance_sheet.deferred_tax": "Deferred tax",
    "own_funds": "Own funds",
    "market.interest_up": "Rates up, gross",
    "market.interest_down": "Rates down, gross",
    "market.total": "Market risk, gross",
    "life.total": "Life underwriting risk, gross",
    "bscr": "Basic SCR",
    "bonus_adjustment": "Absorbed by future bonuses",
    "tax_adjustment": "Absorbed by deferred taxes",
    "scr": "SCR",
    "mcr": "MCR",
}


def _check_curves(context: Context) -> None:
    for name in TABLES:
        context.inputs.curve_under(name)


def _compute(context: Context, progress: Progress) -> RulesComparison:
    return rules_compared(context.inputs, progress)


def _describe(found: RulesComparison) -> Blocks:
    old, new = found.regimes.values()
    money = Money(old.own_funds.value, old.scr.value)
    if old.solvency_ratio and new.solvency_ratio:
        before, after = (
            number(ratio.value, ",.1%") for ratio in (old.solvency_ratio, new.solvency_ratio)
        )
        change = number(new.solvency_ratio.value - old.solvency_ratio.value, "+,.1f", 100)
        yield Headline("Effect of the 2027 rules", f"{change} points", f"from {before} to {after}")
    yield Guide(
        "The rules that apply from 30 January 2027 change how the curve is extrapolated, the shocks to "
        "rates and the bounds of the equity adjustment, the correlation of spreads with falling rates, "
        "and the risk margin. Each step adds one of these to those before it."
    )
    yield Notes("Note", list(dict.fromkeys([*departures(old), *departures(new)])))
    yield _steps(found.steps, money)
    yield _bridge(found.steps)
    yield Detail([_regimes(old, new, money)])


def _steps(steps: Sequence[RulesStep], money: Money) -> Table:
    def level(label: str, step: RulesStep) -> Row:
        amounts = *cells(step.own_funds, money), *cells(step.scr, money)
        return Total((label, *amounts, *per_cent(step.solvency_ratio)))

    def change(step: RulesStep) -> Row:
        amounts = (step.own_funds_change, step.scr_change)
        texts = (text for one in amounts for text in (money(one.value, signed=True), money(one.se)))
        return f"  {_name(step)}", *texts, *per_cent(step.solvency_ratio_change, signed=True)

    return Table(
        "From the rules of 2016 to those of 2027",
        ("", "own funds", "std. error", "SCR", "std. error", "ratio, %", "std. error"),
        [level("2016 rules", steps[0]), *map(change, steps[1:]), level("2027 rules", steps[-1])],
        "The curve's step includes any change in the volatility adjustment. The models' parameters, the "
        "assets' values and the random numbers stay as they are. Another order would split the same "
        "total differently.",
    )


def _bridge(steps: Sequence[RulesStep]) -> Figure:
    """The solvency ratio as a waterfall, if every step has one."""
    ratios = [100 * step.solvency_ratio.value for step in steps if step.solvency_ratio]
    charts = []
    if len(ratios) == len(steps):
        marks = [dots([0, len(steps)], [ratios[0], ratios[-1]], "Solvency ratio")]
        marks += [line([n, n + 1], [ratio, ratio], style="guide") for n, ratio in enumerate(ratios)]
        for n, (start, end) in enumerate(pairwise(ratios), 1):
            edges = [n - _HALF_BAR, n + _HALF_BAR], [start, start], [end, end]
            marks.append(band(*edges, "Rise", "dark") if end >= start else band(*edges, "Fall", "light"))
        names = [*map(_name, steps), "2027"]
        charts.append(Chart("", "step", "solvency ratio, %", marks, x_names=names))
    return Figure("The solvency ratio, step by step", charts, "Each bar starts where the last one ends.")


def _regimes(old: StandardFormula, new: StandardFormula, money: Money) -> Table:
    rows = [
        (label, *cells(attrgetter(key)(old), money), *cells(attrgetter(key)(new), money))
        for key, label in _FIGURES.items()
    ]
    headings = ("", "2016 rules", "std. error", "2027 rules", "std. error")
    return Table("The two regimes", headings, rows, f"The risk margin's run-off. {new.run_off_method}")


def _name(step: RulesStep) -> str:
    return step.step.replace("_", " ")


COMMAND = Command(
    "The rules of 2016 and 2027",
    _compute,
    _describe,
    in_run=lambda spec: spec.standard_formula and spec.standard_formula.compare_rules,
    first_checks=[check_insurer, check_section],
    checks=[check_simulation, check_economy, _check_curves],
    of_insurer=True,
    states_rules=True,
)
