"""The sections of a run file, and the rules that tie one to another."""

import re
from typing import Any, Self

from pydantic import Field, model_validator

from jaxesg.app.runfile.calibration import (
    CalibrationSection,
    OptionFit,
    SwaptionFit,
)
from jaxesg.app.runfile.capital import CapitalSection
from jaxesg.app.runfile.curve import CurveSection
from jaxesg.app.runfile.history import HistorySection
from jaxesg.app.runfile.insurer import InsurerSection, SensitivitiesSection
from jaxesg.app.runfile.models import (
    CorrelationSection,
    CreditSection,
    EconomySection,
    EquilibriumSection,
    IndexSection,
    InflationSection,
    RatesSection,
)
from jaxesg.app.runfile.output import OutputSection
from jaxesg.app.runfile.scenarios import ScenariosSection
from jaxesg.app.runfile.section import (
    Day,
    Section,
    Whole,
    refusal,
)
from jaxesg.app.runfile.stresses import Stresses
from jaxesg.app.runfile.studies import ClaimsSection, ConvergenceSection, MomentsSection, PensionSection
from jaxesg.app.runfile.validation import ValidationSection
from jaxesg.errors import suggestion

__all__ = [
    "ConvergenceSection",
    "MomentsSection",
    "PensionSection",
    "ScenariosSection",
    "SensitivitiesSection",
    "Spec",
]

# The keys whose values are paths of input files.
FILE_KEYS = frozenset(
    {"swaps", "par_yields", "zero_rates", "eiopa", "swaptions", "options", "model_points", "mortality"}
    | {"yields", "levels", "volatilities", "file"}
)


class Spec(Section):
    """A whole run file."""

    seed: Whole = Field(default=0, ge=0, lt=2**63)
    valuation_date: Day | None = None
    curve: CurveSection | None = None
    rates: RatesSection | None = None
    indices: dict[str, IndexSection] = {}
    inflation: InflationSection | None = None
    credit: CreditSection | None = None
    correlation: CorrelationSection | None = None
    equilibrium: EquilibriumSection | None = None
    economy: EconomySection | None = None
    calibration: CalibrationSection | None = None
    history: HistorySection | None = None
    scenarios: ScenariosSection | None = None
    output: OutputSection | None = None
    stresses: Stresses = {}
    validation: ValidationSection | None = None
    moments: MomentsSection | None = None
    pension: PensionSection | None = None
    claims: ClaimsSection | None = None
    convergence: ConvergenceSection | None = None
    insurer: InsurerSection | None = None
    sensitivities: SensitivitiesSection | None = None
    capital: CapitalSection | None = None

    @property
    def fits(self) -> dict[str, SwaptionFit | OptionFit]:
        """The calibration table of each model that has one."""
        return {name: fit for name, fit in self.calibration or () if fit is not None}

    @property
    def stored_set(self) -> bool:
        """Whether `validate` tests scenarios from files."""
        return self.validation is not None and self.validation.names_a_set

    @property
    def validated(self) -> bool:
        """Whether there are scenarios to test."""
        return self.scenarios is not None or self.stored_set

    @model_validator(mode="after")
    def _one_description_of_the_market(self) -> Self:
        if self.economy is None:
            standalone = self.stored_set or (self.convergence and self.convergence.models)
            if self.curve is None and not standalone:
                raise refusal("is missing", "curve")
            return self
        models = ("curve", "rates", "indices", "inflation", "credit")
        for key in (*models, "correlation", "equilibrium", "calibration", "history"):
            if getattr(self, key):
                raise refusal(
                    f"has no meaning for '{self.economy.model}', which is a whole economy", key
                )
        return self

    @model_validator(mode="after")
    def _premia_come_from_one_place(self) -> Self:
        models = {"rates": self.rates} | {
            f"indices.{name}": index for name, index in self.indices.items()
        }
        for name, model in models.items():
            if self.equilibrium is not None and model is not None:
                for key in model.given("risk_premium", "lambda_r", "lambda_x", "lambda_y"):
                    raise refusal("cannot be given, since [equilibrium] sets it", f"{name}.{key}")
        return self

    @model_validator(mode="after")
    def _plain_index_names(self) -> Self:
        # A name becomes part of dotted keys and of file names.
        for name in self.indices:
            if not re.fullmatch(r"[\w-]+", name):
                raise refusal(f"cannot be named {name!r}: use letters, digits and _", "indices")
        return self

    @model_validator(mode="before")
    @classmethod
    def _calibrates_known_models(cls, data: Any) -> Any:
        if isinstance(data, dict):
            fits, indices = data.get("calibration"), data.get("indices", {})
            if (
                isinstance(fits, dict)
                and isinstance(indices, dict)
                and set(data) <= set(cls.model_fields)
            ):
                for name in sorted(fits.keys() - {"rates", *indices}):
                    advice = suggestion(name, ["rates", *indices])
                    raise refusal(f"is not a model of this run: {advice}", f"calibration.{name}")
        return data
