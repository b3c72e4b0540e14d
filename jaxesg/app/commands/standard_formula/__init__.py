"""`jaxesg standard-formula`: the SCR, the MCR and the own funds that a supervisor asks for."""

from collections.abc import Sequence
from dataclasses import replace

from jaxesg.app.commands.base import Command, Context, check_insurer, check_simulation
from jaxesg.app.commands.cover import cover, nothing_to_cover
from jaxesg.app.commands.standard_formula import tables
from jaxesg.app.inputs.standard_formula import checked_formula_inputs, formula_inputs, formula_of
from jaxesg.app.render.blocks import Blocks, Detail, Guide, Headline, Notes, SideBySide, Verdict
from jaxesg.app.render.words import Money, number
from jaxesg.capital.standard_formula.result import StandardFormula
from jaxesg.io.templates.write import TEMPLATES, write_templates
from jaxesg.simulation.chunks import Progress

_RATIO = "Solvency ratio"


def check_section(context: Context) -> None:
    """Refuse bad keys of `[standard_formula]`, or a class of bonds that has no credit quality step."""
    formula_inputs(context.inputs)


def check_economy(context: Context) -> None:
    """Refuse an economy that the stresses cannot be applied to."""
    checked_formula_inputs(context.inputs)


def _compute(context: Context, progress: Progress) -> StandardFormula:
    found = formula_of(context.inputs, progress)
    return context.keep(found)


def _write_templates(context: Context, found: StandardFormula, warnings: Sequence[str]) -> None:
    if context.recorded:
        inputs, path = context.inputs, context.folder / TEMPLATES
        warned = replace(found, warnings=tuple(warnings))
        write_templates(warned, path, valuation_date=inputs.file.spec.valuation_date, rules=inputs.rules)
        context.wrote(path)


def _describe(found: StandardFormula) -> Blocks:
    money = Money(found.own_funds.value, found.scr.value)
    funds, scr = money.with_error(found.own_funds), money.with_error(found.scr)
    yield Headline("Own funds", funds[0], f"after risk margin and tax; standard error {funds[1]}")
    yield Headline("SCR by the standard formula", scr[0], f"standard error {scr[1]}")
    if found.solvency_ratio:
        ratio = number(found.solvency_ratio.value, ",.1%")
        yield Headline(_RATIO, ratio, f"own funds over that SCR, under the {found.rules} rules")
    yield Guide(
        "Each charge is the fall in own funds under a stress that Solvency II prescribes. A gross "
        "charge holds the value of future bonuses as it is. A net charge lets them take their share."
    )
    yield (
        f"Under the {found.rules} rules, from {found.valuations:,} valuations on the same "
        f"{found.paths:,} scenarios."
    )
    yield Notes("Note", tables.departures(found))
    yield SideBySide([tables.market(found, money), tables.life(found, money)])
    yield SideBySide([tables.requirement(found, money), tables.balance_sheet(found, money)])
    yield f"The risk margin's run-off. {found.run_off_method}"
    yield Detail([SideBySide([tables.minimum(found, money), tables.run_off(found)])])
    yield Detail([f"With -o DIR, {TEMPLATES} has these amounts in the reporting templates' rows."])
    yield _verdict(found, money)


def _verdict(found: StandardFormula, money: Money) -> Verdict:
    funds, ratio = found.own_funds.value, found.solvency_ratio
    if ratio is None:
        verdict = nothing_to_cover(_RATIO, funds, "The standard formula gives no SCR.", money)
    else:
        in_doubt = abs(ratio.value - 1) <= 1.96 * ratio.se
        verdict = cover(_RATIO, funds, found.scr.value, "the standard formula's SCR", in_doubt, money)
    reason = f"{verdict.reason} The rules are those of {found.rules}."
    if funds < found.mcr.value:
        reason += f" Own funds are below the MCR of {money(found.mcr.value)}."
        word = f"{number(ratio.value, ',.1%')}, below the MCR" if ratio else "Below the MCR"
        verdict = replace(verdict, state="bad", word=word)
    if departures := tables.departures(found):
        state = "caution" if verdict.state == "good" else verdict.state
        return replace(verdict, state=state, reason=" ".join([reason, *departures]))
    return replace(verdict, reason=reason)


COMMAND = Command(
    "Standard formula",
    _compute,
    _describe,
    in_run=lambda spec: spec.standard_formula,
    first_checks=[check_insurer, check_section],
    checks=[check_simulation, check_economy],
    after=_write_templates,
    of_insurer=True,
    states_rules=True,
)
