"""`jaxesg validate`: martingale and repricing tests of the scenarios."""

from dataclasses import dataclass, field

from jaxesg.app.commands.base import Command, Context, check_simulation, check_stresses
from jaxesg.app.commands.validate.diagnostics import diagnostics
from jaxesg.app.commands.validate.martingales import describe_stresses, describe_tests
from jaxesg.app.commands.validate.testing import validate_base_set, validate_stresses
from jaxesg.app.render.blocks import Blocks
from jaxesg.app.render.json import OPTIONAL, inline
from jaxesg.simulation.chunks import Progress
from jaxesg.validation.verdict import Check, Validation


@dataclass(frozen=True)
class StressedSet:
    tests: Validation = field(metadata=inline("passed", "max_error", "significance", "critical"))
    failures: list[Check]


@dataclass(frozen=True)
class ValidatedSets:
    """The tests of the base set, and of the stressed ones if there are any."""

    base: Validation = field(metadata=inline())
    stresses_passed: bool | None = field(default=None, metadata=OPTIONAL)
    stresses: dict[str, StressedSet] | None = field(default=None, metadata=OPTIONAL)


def _check(context: Context) -> None:
    if not context.inputs.file.spec.stored_set:
        check_simulation(context)


def _compute(context: Context, progress: Progress) -> ValidatedSets:
    base = validate_base_set(context.inputs, progress)
    if not (tests := validate_stresses(context.inputs, progress)):
        return ValidatedSets(base)
    stresses = {n: StressedSet(one, [c for c in one.checks if not c.passed]) for n, one in tests.items()}
    return ValidatedSets(base, all(one.passed for one in tests.values()), stresses)


def _describe(result: ValidatedSets) -> Blocks:
    yield from describe_tests(result.base)
    if result.stresses:
        yield from describe_stresses({name: one.tests for name, one in result.stresses.items()})
    yield from diagnostics(result.base)


COMMAND = Command(
    "Validation",
    _compute,
    _describe,
    in_run=lambda spec: spec.validated,
    checks=(check_stresses, _check),
    passed=lambda result: result.base.passed and result.stresses_passed is not False,
)
