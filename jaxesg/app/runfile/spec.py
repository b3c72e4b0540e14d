"""The keys of a run file, and their types. The objects built from them check the values."""

import re
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from jaxesg.app.runfile.capital import CapitalSection
from jaxesg.app.runfile.curve import CurveSection
from jaxesg.app.runfile.history import HistorySection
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
from jaxesg.app.runfile.section import Day, FileName, Section, Several, TableSection, Whole, refusal
from jaxesg.app.runfile.stresses import Stresses
from jaxesg.app.runfile.validation import ValidationSection
from jaxesg.errors import suggestion
from jaxesg.io.cells import Unit

# The keys whose values are paths of input files.
FILE_KEYS = frozenset(
    {"swaps", "par_yields", "zero_rates", "eiopa", "swaptions", "options", "model_points", "mortality"}
    | {"yields", "levels", "volatilities", "file"}
)


class FitSection(TableSection):
    objective: Literal["price", "relative", "vol"] = "price"
    stability: float = Field(default=0.0, ge=0)
    feller: bool = True
    starts: Whole | None = None
    weights: list[float] | None = None
    fixed: list[str] = []
    by_simulation: bool = False
    sensitivities: bool = False


class SwaptionFit(FitSection):
    swaptions: FileName
    objective: Literal["price", "relative", "vol"] = "vol"
    vol_type: Literal["black", "normal", "shifted"]
    shift: float = Field(default=0.0, ge=0, le=0.2)
    unit: Unit | None = None
    expiries: Several | None = None
    tenors: Several | None = None
    min_final_year: float = 0.0
    pricer: Literal["duration", "boundary"] = "duration"


class OptionFit(FitSection):
    options: FileName
    vol_type: Literal["black", "normal"] = "black"
    forwards: Literal["model", "parity"] = "model"
    min_maturity: float | None = None
    max_maturity: float | None = None
    min_moneyness: float | None = None
    max_moneyness: float | None = None
    min_time_value: float | None = None
    in_the_money: bool = True


class CalibrationSection(BaseModel):
    """`rates`, and a table under the name of each index to be fitted."""

    model_config = ConfigDict(strict=True, frozen=True, extra="allow")

    rates: SwaptionFit | None = None
    __pydantic_extra__: dict[str, OptionFit] = Field(init=False)


class ScenariosSection(Section):
    measure: Literal["risk-neutral", "real-world"] = "risk-neutral"
    paths: Whole = 10_000
    years: Whole = 10
    steps_per_year: Whole = 4
    outputs_per_year: Whole = 1
    terms: Several = [1.0, 5.0, 10.0]
    scheme: str | None = None
    sampler: str = "antithetic"
    construction: str = "pca"
    replicate_paths: Whole = 1024
    noise: str = "float32"
    state: str = "float64"
    chunk: Whole | None = None
    adjust_deflator: bool = False
    rescale: bool = False
    certainty_equivalent: bool = False

    @model_validator(mode="after")
    def _one_adjustment(self) -> Self:
        if self.rescale and self.adjust_deflator:
            raise refusal(
                "has no meaning with rescale, which adjusts the deflator too", "adjust_deflator"
            )
        return self


class MomentsSection(Section):
    accuracy: float = 0.01
    confidence: float = 0.95


class PensionSection(Section):
    payment: float = 5000.0
    savings: float = 0.0
    stock_share: float = 0.35
    bond_term: float = 5.0
    years: Whole = 40
    payments_per_year: Whole = 12
    index: str = "equity"
    level: float = 0.95
    sensitivities: dict[str, Several] = {}
    compare: str | None = None


class ClaimsSection(Section):
    maturity: Whole
    put_strike: float | None = None
    coupon: float | None = None
    loss_given_default: float | None = None
    portfolio: list[float] | None = None
    savings: float | None = None
    guaranteed_rate: float | None = None
    participation: float | None = None


class ConvergenceSection(Section):
    models: list[str] | None = None
    schemes: list[str] | None = None
    years: Whole | None = None
    steps_per_year: Whole | None = None
    levels: Whole | None = None
    paths: Whole | None = None
    measure: Literal["risk-neutral", "real-world"] | None = None


class LapsesSection(Section):
    rate: Several = [0.0]
    sensitivity: float = 0.0
    yield_term: Whole = 10
    floor: float = 0.0
    cap: float = 1.0
    surrender_value: float = 1.0


class ExpensesSection(Section):
    per_policy: float = 0.0
    premium_share: float = 0.0
    inflation: float = 0.0


class InsurerSection(TableSection):
    model_points: FileName
    mortality: FileName
    mortality_column: str = "qx"
    initial_equity: float
    participation: float = 0.9
    stock_share: float = 0.0
    bond_term: Whole = 10
    gain_realisation: float = 0.2
    index: str | None = None
    lapses: LapsesSection | None = None
    expenses: ExpensesSection | None = None


class SensitivitiesSection(Section):
    through_calibration: bool = True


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
