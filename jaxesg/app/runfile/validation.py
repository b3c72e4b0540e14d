"""The keys of `[validation]`: the level of the tests, their limits, and any stored set to test."""

from typing import Literal, Self

from pydantic import field_validator, model_validator

from jaxesg.app.runfile.section import parameters_of, refusal
from jaxesg.app.runfile.signatures import default_of, with_keys
from jaxesg.app.runfile.stored_set import StoredSetSection
from jaxesg.errors import ParameterError
from jaxesg.validation.plausibility import ValidationLimits
from jaxesg.validation.validate import validate
from jaxesg.validation.verdict import require_significance


@with_keys(ValidationLimits)
class ValidationSection(StoredSetSection):
    significance: float = default_of(validate, "significance")
    fail_on: list[Literal["tolerance", "plausibility"]] = []
    rounding: float | None = None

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
    def _keys_have_a_use(self) -> Self:
        if self.given("digits"):
            raise refusal("is only for writing: give the error that they cause as rounding", "digits")
        try:
            _ = self.limits
        except ParameterError as error:
            raise refusal(error.problem, error.name) from None
        of_any_set = {"significance", "fail_on", *parameters_of(ValidationLimits)}
        for key in () if self.names_a_set else sorted(self.model_fields_set - of_any_set):
            raise refusal("describes a stored set, but neither file nor series names one", key)
        return self
