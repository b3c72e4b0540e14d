"""`jaxesg pension`: a saver's wealth at retirement, and how it moves with each listed parameter."""

from dataclasses import dataclass, field

from jaxesg.app.commands.base import Command, Context, check_simulation
from jaxesg.app.inputs.tracing import PREMIA, rests_on
from jaxesg.app.render.blocks import Blocks, Table
from jaxesg.app.render.json import OPTIONAL, inline
from jaxesg.app.render.words import AMOUNT_HEADINGS, Money, number, percent
from jaxesg.app.runfile.studies import PensionSection
from jaxesg.errors import require_choice
from jaxesg.insurance.pension import PensionSaver, pension_outcome, pension_sensitivities
from jaxesg.risk.estimate import Estimate
from jaxesg.risk.tails import TailMeasures, require_tails
from jaxesg.simulation.chunks import Progress

_MEASURES = ("mean", "VaR", "cVaR", "upside", "expected upside")


@dataclass(frozen=True)
class ChangedOutcome:
    parameter: str
    value: float
    outcome: TailMeasures[Estimate[float]] = field(metadata=inline())
    scheme_gap: TailMeasures[Estimate[float]] | None = field(metadata=OPTIONAL)


@dataclass(frozen=True)
class Pension:
    outcome: TailMeasures[Estimate[float]] = field(metadata=inline())
    level: float
    sensitivities: list[ChangedOutcome]


def _saver(context: Context) -> PensionSaver:
    file, settings = context.inputs.file, context.inputs.settings
    section = file.section(PensionSection)
    with file.blaming("pension"):
        require_tails(settings.paths, section.level, settings.paths_per_draw)
        return section.build(PensionSaver)


def _check(context: Context) -> None:
    file, economy = context.inputs.file, context.inputs.economy
    with file.blaming("pension"):
        require_choice("index", _saver(context).index, economy.index_names)
        for name, values in file.section(PensionSection).sensitivities.items():
            for value in values:
                economy.with_parameters({name: value})


def _compute(context: Context, progress: Progress) -> Pension:
    inputs = context.inputs
    rests_on(PREMIA)
    section = inputs.file.section(PensionSection)
    with inputs.file.blaming("pension"):
        study = inputs.economy, _saver(context), inputs.settings
        changed = pension_sensitivities(
            *study, section.sensitivities, progress, level=section.level, compare=section.compare
        )
        outcome = pension_outcome(*study, progress, level=section.level)
    return Pension(outcome, section.level, [ChangedOutcome(**vars(row)) for row in changed])


def _describe(result: Pension) -> Blocks:
    money = Money(result.outcome.mean.value / 10)
    yield Table(
        f"Wealth at retirement; each tail holds {percent(1 - result.level)} of the paths",
        AMOUNT_HEADINGS,
        [(label, *money.with_error(x)) for label, x in zip(_MEASURES, result.outcome, strict=True)],
    )
    rows = []
    for row in result.sensitivities:
        rows.append([f"{row.parameter} = {row.value:g}", *(money(x.value) for x in row.outcome)])
        if row.scheme_gap:
            rows.append(["  scheme gap", *(number(x.value, ".2%") for x in row.scheme_gap)])
    yield Table("With one parameter changed", ("", *_MEASURES), rows)


COMMAND = Command(
    "Pension saver",
    _compute,
    _describe,
    in_run=lambda spec: spec.pension,
    first_checks=[_saver],
    checks=[_check, check_simulation],
)
