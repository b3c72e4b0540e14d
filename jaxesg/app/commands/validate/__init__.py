"""`jaxesg validate`: martingale and repricing tests of the scenarios."""

from dataclasses import dataclass, field

from jaxesg.app.commands.base import (
    Command,
    Context,
    check_files,
    check_simulation,
    check_stress_keys,
    check_stresses,
)
from jaxesg.app.commands.validate.diagnostics import diagnostics
from jaxesg.app.commands.validate.martingales import describe_stresses, describe_tests
from jaxesg.app.commands.validate.plausibility import describe_plausibility
from jaxesg.app.commands.validate.testing import validate_base_set, validate_stresses
from jaxesg.app.inputs import heed_validation
from jaxesg.app.render.blocks import Blocks
from jaxesg.app.render.json import OPTIONAL, inline
from jaxesg.app.runfile.validation import ValidationSection
from jaxesg.simulation.chunks import Progress
from jaxesg.validation.verdict import Check, Validation

_OF_A_STRESS = "passed", "max_error", "significance", "critical"


@dataclass(frozen=True)
class StressedSet:
    tests: Validation = field(
        metadata=inline(*_OF_A_STRESS, "untested", "within_tolerance", "plausible", "warnings")
    )
    failures: list[Check]


@dataclass(frozen=True)
class ValidatedSets:
    """The tests of the base set, and of the stressed ones if there are any."""

    base: Validation = field(metadata=inline())
    stresses_passed: bool | None = field(default=None, metadata=OPTIONAL)
    stresses: dict[str, StressedSet] | None = field(default=None, metadata=OPTIONAL)
    fail_on: tuple[str, ...] = ()

    @property
    def stressed(self) -> dict[str, Validation]:
        """The tests of each stressed set."""
        return {name: one.tests for name, one in (self.stresses or {}).items()}

    @property
    def warnings(self) -> tuple[str, ...]:
        """The base set's, and a stressed set's of any kind that the base set does not have."""
        warnings = list(self.base.warnings)
        for name, test in self.stressed.items():
            worse = (
                test.plausible < self.base.plausible
                or test.within_tolerance < self.base.within_tolerance
            )
            warnings += [f"Under the stress '{name}': {text}" for text in test.warnings if worse]
        return tuple(warnings)


def _passed(result: ValidatedSets) -> bool:
    return all(
        one.passed
        and (one.within_tolerance or "tolerance" not in result.fail_on)
        and (one.plausible or "plausibility" not in result.fail_on)
        for one in (result.base, *result.stressed.values())
    )


def _check(context: Context) -> None:
    if not context.inputs.file.spec.stored_set:
        check_simulation(context)


def _compute(context: Context, progress: Progress) -> ValidatedSets:
    base = validate_base_set(context.inputs, progress)
    heed_validation(context.inputs, base)
    fail_on = tuple(context.inputs.file.section(ValidationSection).fail_on)
    if not (tests := validate_stresses(context.inputs, progress)):
        return ValidatedSets(base, fail_on=fail_on)
    stresses = {n: StressedSet(one, [c for c in one.checks if not c.passed]) for n, one in tests.items()}
    return ValidatedSets(base, all(one.passed for one in tests.values()), stresses, fail_on)


def _describe(result: ValidatedSets) -> Blocks:
    yield from describe_tests(result.base, "tolerance" in result.fail_on)
    if result.stresses:
        yield from describe_stresses(result.stressed, "tolerance" in result.fail_on)
    yield from describe_plausibility(result.base, result.stressed, "plausibility" in result.fail_on)
    yield from diagnostics(result.base)


COMMAND = Command(
    "Validation",
    _compute,
    _describe,
    in_run=lambda spec: spec.validated,
    first_checks=[check_files("validation"), check_stress_keys],
    checks=(check_stresses, _check),
    passed=_passed,
)
