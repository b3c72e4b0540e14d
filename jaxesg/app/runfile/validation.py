"""The keys of `[validation]`: the level of the tests, their limits, and any stored set to test."""

from typing import Literal, Self

from pydantic import field_validator, model_validator

from jaxesg.app.runfile.output import StyleSection
from jaxesg.app.runfile.section import FileName, Section, parameters_of, refusal
from jaxesg.app.runfile.signatures import default_of, with_keys
from jaxesg.errors import ParameterError
from jaxesg.io.cells import Unit
from jaxesg.simulation.stepper import Measure
from jaxesg.validation.plausibility import ValidationLimits
from jaxesg.validation.validate import validate
from jaxesg.validation.verdict import require_significance


class SeriesFileSection(Section):
    file: FileName
    values: Literal["levels", "returns", "log-returns"]
    unit: Unit | None = None
    sheet: str | None = None


class StartingCurveSection(Section):
    file: FileName
    unit: Unit
    compounding: Literal["annual", "continuous"]
    sheet: str | None = None


@with_keys(ValidationLimits)
class ValidationSection(StyleSection):
    significance: float = default_of(validate, "significance")
    fail_on: list[Literal["tolerance", "plausibility"]] = []
    file: FileName | None = None
    sheet: str | None = None
    series: dict[str, SeriesFileSection] = {}
    starting_curve: StartingCurveSection | None = None
    against: Literal["run file", "scenario set"] | None = None
    measure: Measure | None = None
    pairs: bool | None = None
    rounding: float | None = None

    @property
    def names_a_set(self) -> bool:
        """Whether stored scenarios are tested, in place of the run's own."""
        return bool(self.file or self.series)

    @property
    def limits(self) -> ValidationLimits:
        """Where the tests start to warn."""
        return self.build(ValidationLimits)

    @field_validator("significance")
    @classmethod
    def _checked_before_any_stage(cls, significance: float) -> float:
        require_significance(significance)
        return significance

    @model_validator(mode="after")
    def _one_set(self) -> Self:
        if self.given("digits"):
            raise refusal("is only for writing: give the error that they cause as rounding", "digits")
        if self.file and self.series:
            raise refusal("cannot go with file: a set is one table, or one file a series", "series")
        if self.series and self.sheet:
            raise refusal("belongs in the table of each series", "sheet")
        if self.starting_curve and self.against == "run file":
            raise refusal('has no use with against = "run file"', "starting_curve")
        try:
            _ = self.limits
        except ParameterError as error:
            raise refusal(error.problem, error.name) from None
        of_any_set = {"significance", "fail_on", *parameters_of(ValidationLimits)}
        for key in () if self.names_a_set else sorted(self.model_fields_set - of_any_set):
            raise refusal("describes a stored set, but neither file nor series names one", key)
        return self
