"""`jaxesg compare`: the SCR of the same book by each method."""

import math
from dataclasses import dataclass, field, fields, replace

from jaxesg.app.commands.base import Command, Context, check_insurer, check_simulation
from jaxesg.app.commands.scr import CapitalSummary
from jaxesg.app.compute.stopwatch import stopwatch
from jaxesg.app.inputs import RunInputs
from jaxesg.app.render.blocks import Blocks, Cell, Notes, Row, Table
from jaxesg.app.render.json import OPTIONAL
from jaxesg.app.render.words import Money
from jaxesg.app.runfile.capital import CapitalSection
from jaxesg.app.runfile.file import RunFile
from jaxesg.capital.choice import METHODS
from jaxesg.capital.method import AbstractMethod
from jaxesg.capital.requirement import check_method
from jaxesg.errors import ParameterError
from jaxesg.risk.estimate import Estimate
from jaxesg.simulation.chunks import Progress

# Several methods have these keys, but a value that suits one would cripple or stall another.
_UNSHARED_KEYS = ("fitting_points", "fitting_inner", "degree")


@dataclass(frozen=True)
class ComparedMethod(CapitalSummary):
    """`error` is its SCR less that of the reference."""

    seconds: float
    compile_seconds: float
    error: float = 0.0


@dataclass(frozen=True)
class Refusal:
    """A method that cannot cope with the book, and why."""

    method: str
    reason: str


@dataclass(frozen=True)
class Comparison:
    """`reference` is the most precise method, among those that use no proxy if there are any."""

    own_funds: Estimate[float]
    reference: str
    methods: list[ComparedMethod]
    refused: list[Refusal] | None = field(default=None, metadata=OPTIONAL)

    @property
    def warnings(self) -> list[str]:
        return [f"{row.capital.method}: {text}" for row in self.methods for text in row.warnings]


def _compute(context: Context, progress: Progress) -> Comparison:
    refused = _refusals(context)
    left_out = [refusal.method for refusal in refused]
    methods = [pair for pair in compared_methods(context.inputs.file) if pair[0].name not in left_out]
    today, rows = context.inputs.value(progress), []
    for method, warnings in methods:
        with stopwatch() as elapsed:
            capital = context.inputs.scr(progress, method=method)
        outer, said = len(capital.losses), (*capital.warnings, *warnings)
        rows.append(ComparedMethod(capital, outer, said, elapsed.working, elapsed.compiling))
        scr, error = Money(capital.scr.value).with_error(capital.scr)
        news = f"{method.name} gives an SCR of {scr}, with a standard error of {error}"
        so_far = _compared(today.own_funds, rows, refused)
        context.reached(so_far, f"{news} ({len(rows)} of {len(methods)})")
    return _compared(today.own_funds, rows, refused)


def _refusals(context: Context) -> list[Refusal]:
    """The methods that cannot cope with the book. It is an error if none can."""
    inputs, refused = context.inputs, []
    methods = [method for method, _ in compared_methods(inputs.file)]
    with inputs.file.blaming("capital"):
        for method in methods:
            try:
                check_method(inputs.economy, inputs.insurer, inputs.settings, method)
            except ParameterError as error:
                refused.append(Refusal(method.name, f"capital.{error}"))
                if len(refused) == len(methods):
                    raise
    return refused


def _compared(
    own_funds: Estimate[float], rows: list[ComparedMethod], refused: list[Refusal]
) -> Comparison:
    found = [row.capital for row in rows]
    simulated = [one for one in found if not METHODS[one.method].is_proxy]
    best = min(simulated or found, key=lambda capital: math.hypot(capital.scr.se, capital.inner_bias))
    rows = [replace(row, error=row.capital.scr.value - best.scr.value) for row in rows]
    return Comparison(own_funds, best.method, rows, refused or None)


def compared_methods(file: RunFile) -> list[tuple[AbstractMethod, list[str]]]:
    """Each method with only its own keys, and a warning for any that could be another's."""
    section = file.section(CapitalSection)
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
    return [(RunInputs(file.changed(changes[name])).capital_method, warnings[name]) for name in names]


def _describe(result: Comparison) -> Blocks:
    money = Money(result.own_funds.value, *(row.capital.scr.value for row in result.methods))
    widest = max(abs(row.error) for row in result.methods) or 1.0
    rows: list[Row] = [
        [
            *(row.capital.method, *money.with_error(row.capital.scr), money(row.capital.inner_bias)),
            *(Cell(bar=row.error / widest), money(row.error), f"{row.capital.inner_paths:,}"),
            *(f"{row.seconds:.1f}", f"{row.compile_seconds:.1f}"),
        ]
        for row in result.methods
    ]
    yield Table(
        "The SCR of the same book by each method",
        ("method", "SCR", "std. error", "bias", "", "gap", "inner paths", "time, s", "compile, s"),
        rows,
        f"The gap is from the most precise method, {result.reference}. Each method estimates its own "
        "bias. The time leaves out compilation.",
    )
    yield Notes("Refused", [f"{one.method}: {one.reason}." for one in result.refused or ()])


COMMAND = Command(
    "Capital methods",
    _compute,
    _describe,
    first_checks=[check_insurer, lambda context: compared_methods(context.inputs.file)],
    checks=[check_simulation],
    of_insurer=True,
)
