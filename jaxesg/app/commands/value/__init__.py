"""`jaxesg value`: the market-consistent balance sheet, its parts, and its leakage."""

from dataclasses import dataclass, field

from jaxesg.app.commands.base import (
    Command,
    Context,
    check_insurer,
    check_simulation,
    check_stress_keys,
    check_stresses,
)
from jaxesg.app.commands.value.breakdown import describe_assets, describe_products, describe_years
from jaxesg.app.commands.value.files import write_tables
from jaxesg.app.commands.value.stresses import TOTALS, StressedSheet, describe_stresses
from jaxesg.app.inputs import detailed_valuation, insurer_for_stored_set, stored_set, stored_valuation
from jaxesg.app.inputs.stressed import check_stresses_to_value, stressed_valuations
from jaxesg.app.render.blocks import Blocks, Guide, Headline, Notes, SideBySide, Table, Total, Verdict
from jaxesg.app.render.json import HIDDEN, OPTIONAL, inline
from jaxesg.app.render.words import AMOUNT_HEADINGS, Money
from jaxesg.insurance.bond_adjustment import BondAdjustment
from jaxesg.insurance.detailed_valuation import DetailedValuation, YearlyFigure
from jaxesg.insurance.valuation import EmbeddedValue, Valuation
from jaxesg.simulation.chunks import Progress

_OF_BONDS = ("adjusted", "model_value", "market_value", "lowest", "highest")


@dataclass(frozen=True)
class AdjustedBonds:
    """An adjustment without its lines, which go to a file."""

    totals: BondAdjustment = field(metadata=inline(*_OF_BONDS))


@dataclass(frozen=True)
class Source:
    """The files of a stored set, and what was derived from it."""

    files: list[str]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class BalanceSheet:
    """A valuation, laid out for JSON. `written` says whether its tables are in the output folder."""

    valuation: DetailedValuation = field(metadata=inline(*TOTALS))
    mcev: EmbeddedValue
    parts: DetailedValuation = field(metadata=inline("guaranteed", "products", "asset_classes"))
    bond_adjustment: AdjustedBonds | None
    by_year: dict[str, YearlyFigure]
    stored_set: Source | None
    stresses: dict[str, StressedSheet] | None = field(metadata=OPTIONAL)
    written: bool = field(metadata=HIDDEN)

    @property
    def valuations(self) -> list[Valuation]:
        """The base one, and any under stresses."""
        return [self.valuation, *(one.valuation for one in (self.stresses or {}).values())]


def _with_stresses(context: Context) -> bool:
    section = context.inputs.file.spec.insurer
    return bool(section and section.value_stresses)


def _check_tables(context: Context) -> None:
    if _with_stresses(context):
        check_stresses_to_value(context.inputs)
        check_stress_keys(context)
    if context.inputs.file.spec.valuation:
        insurer_for_stored_set(context.inputs)
    else:
        check_insurer(context)


def _check_scenarios(context: Context) -> None:
    if not context.inputs.file.spec.valuation:
        check_simulation(context)
    if _with_stresses(context):
        check_stresses(context)


def _compute(context: Context, progress: Progress) -> BalanceSheet:
    inputs, source = context.inputs, None
    if section := inputs.file.spec.valuation:
        found = stored_valuation(inputs, progress)
        source = Source(
            [path.name for path in stored_set(inputs, "valuation", section).files], found.notes
        )
    else:
        found = detailed_valuation(inputs, progress)
    stresses = None
    if _with_stresses(context):
        stressed = stressed_valuations(inputs, progress)
        stresses = {name: StressedSheet(one.valuation, one) for name, one in stressed.items()}
    if context.recorded:
        context.wrote(*write_tables(found, context.folder))
    bonds = AdjustedBonds(found.bond_adjustment) if found.bond_adjustment else None
    return BalanceSheet(
        found, found.embedded_value, found, bonds, found.by_year, source, stresses, context.recorded
    )


def _describe(result: BalanceSheet) -> Blocks:
    found, mcev = result.valuation, result.mcev
    money = Money(found.own_funds.value, found.assets / 10)
    funds, funds_se = money.with_error(found.own_funds)
    yield Headline("Own funds", funds, f"standard error {funds_se}")
    yield Guide(
        "Payments to policyholders and to shareholders are valued separately, on risk-neutral "
        "scenarios. Leakage is the amount by which together they miss the assets."
    )
    if source := result.stored_set:
        yield f"The scenarios are those stored in {', '.join(source.files)}."
        yield Notes("Note", source.notes)
    sheet = [
        ("Best estimate of liabilities", *money.with_error(found.best_estimate)),
        ("  of which future bonuses", *money.with_error(found.future_bonuses)),
        ("Own funds", funds, funds_se),
        ("Less assets at market value", *money.with_error(-found.assets)),
        Total(("Leakage", *money.with_error(found.leakage))),
    ]
    parts = [
        ("Net asset value", *money.with_error(mcev.net_asset_value)),
        ("Value of future profits", *money.with_error(mcev.pvfp)),
        ("Cost of capital and injections", *money.with_error(-mcev.cost_of_capital)),
        Total(("Certainty-equivalent own funds", *money.with_error(found.certainty_equivalent))),
        ("Time value of options and guarantees", *money.with_error(found.tvog, -1)),
        Total(("Own funds", funds, funds_se)),
    ]
    certain = "The certainty equivalent is the value if every asset earns the forward rate."
    yield SideBySide(
        [
            Table(f"Market values, on {found.paths:,} scenarios", AMOUNT_HEADINGS, sheet),
            Table("Own funds as an embedded value (MCEV)", AMOUNT_HEADINGS, parts, certain),
        ]
    )
    yield from describe_products(found, money)
    yield from describe_assets(found, money)
    yield from describe_years(found, money, result.written)
    # A gap that fails may still be too small for the digits of the balance sheet.
    digits = money if found.leakage_passed else Money(100 * found.leakage.value)
    gap, error = digits.with_error(found.leakage)
    reason = (
        f"Liabilities and own funds {'add' if found.leakage_passed else 'do not add'} up to the assets. "
        f"The gap is {gap}, with a standard error of {error}, on assets of {money(found.assets)}."
    )
    yield Verdict.of_test("Leakage", found.leakage_passed, reason)
    if result.stresses:
        yield from describe_stresses(found, result.stresses, money)


COMMAND = Command(
    "Balance sheet",
    _compute,
    _describe,
    in_run=lambda spec: spec.insurer or spec.valuation,
    first_checks=[_check_tables],
    checks=[_check_scenarios],
    warnings=lambda result: [text for one in result.valuations for text in one.warnings],
    passed=lambda result: all(one.leakage_passed for one in result.valuations),
    of_insurer=True,
)
