"""The keys of a run file, and their types. The objects built from them check the values."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from jaxesg.errors import suggestion
from jaxesg.io.cells import DecimalMark, Unit


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_whole)]
Several = Annotated[list[float], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]

# The keys whose values are paths of input files.
FILE_KEYS = frozenset({"swaps", "zero_rates", "swaptions", "options", "model_points", "mortality"})
WINDOWS_PATHS = "write Windows paths with / or in 'single quotes'"


def _refusal(problem: str, key: str = "") -> PydanticCustomError:
    return PydanticCustomError("refused", "{problem}", {"problem": problem, "key": key})


def _file_name(name: str) -> str:
    if not name.strip():
        raise _refusal("must name a file")
    # In double quotes, TOML turns the backslash in data\new.csv into a control character.
    if any(character < " " for character in name):
        raise _refusal(f"cannot be {name!r}: {WINDOWS_PATHS}")
    return name


FileName = Annotated[str, AfterValidator(_file_name)]


class Section(BaseModel):
    """A table of the run file. Nothing is coerced, and an unknown key is an error."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: object) -> object:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise _refusal(f"is an unknown key: {suggestion(key, cls.model_fields)}", key)
        return data

    def given(self, *keys: str) -> dict[str, Any]:
        """The values of those keys, or of all, that are not None."""
        return self.model_dump(include=set(keys) or None, exclude={"model"}, exclude_none=True)


class CurveSection(Section):
    swaps: FileName | None = None
    zero_rates: FileName | None = None
    flat: float | None = None
    ufr: float | None = None
    convergence_year: float | None = None
    alpha: float | None = None
    compounding: Literal["annual", "continuous"] | None = None
    unit: Unit | None = None
    decimal: DecimalMark | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(self.given("swaps", "zero_rates", "flat")) != 1:
            raise _refusal("needs exactly one of swaps, zero_rates and flat")
        if self.flat is not None:
            for key in sorted(self.given().keys() - {"flat"}):
                raise _refusal("has no meaning for a flat curve", key)
        elif self.ufr is None:
            raise _refusal("is missing", "ufr")
        if self.swaps is not None and self.compounding is not None:
            raise _refusal("applies only to zero_rates", "compounding")
        return self


class CIRSection(Section):
    model: Literal["cir"]
    kappa: Several
    theta: Several
    sigma: Several
    x0: Several
    lambda0: Several | None = None
    lambda1: Several | None = None


class DeterministicSection(Section):
    model: Literal["deterministic"]


class HestonSection(Section):
    model: Literal["heston"]
    spot: float
    dividend_yield: float = 0.0
    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float
    lambda_v: list[float] = [0.0, 0.0]
    lambda_s: list[float] = [0.0, 0.0]


class FitSection(Section):
    objective: Literal["price", "relative", "vol"] = "price"
    stability: float = Field(default=0.0, ge=0)
    feller: bool = True
    starts: Whole | None = None
    decimal: DecimalMark | None = None


class SwaptionFit(FitSection):
    swaptions: FileName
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
    noise: str = "float32"
    chunk: Whole = 2048


class ValidationSection(Section):
    significance: float = Field(default=0.01, gt=0, le=0.5)


class InsurerSection(Section):
    model_points: FileName
    mortality: FileName
    mortality_column: str = "qx"
    decimal: DecimalMark | None = None
    initial_equity: float
    participation: float = 0.9
    stock_share: float = 0.0
    bond_term: Whole = 10
    gain_realisation: float = 0.2
    index: str | None = None


class CapitalSection(Section):
    method: Literal["nested"] = "nested"
    outer: Whole = 10_000
    inner: Whole = 256
    confidence: float = 0.995


RatesSection = Annotated[CIRSection | DeterministicSection, Field(discriminator="model")]
IndexSection = Annotated[HestonSection, Field(discriminator="model")]


class Spec(Section):
    """A whole run file."""

    seed: Whole = Field(default=0, ge=0, lt=2**63)
    curve: CurveSection
    rates: RatesSection | None = None
    indices: dict[str, IndexSection] = {}
    calibration: CalibrationSection | None = None
    scenarios: ScenariosSection | None = None
    validation: ValidationSection | None = None
    insurer: InsurerSection | None = None
    capital: CapitalSection | None = None

    @property
    def fits(self) -> dict[str, SwaptionFit | OptionFit]:
        """The calibration table of each model that has one."""
        return {name: fit for name, fit in self.calibration or () if fit is not None}

    @model_validator(mode="after")
    def _plain_index_names(self) -> Self:
        # A name becomes part of dotted keys and of file names.
        for name in self.indices:
            if not re.fullmatch(r"[\w-]+", name):
                raise _refusal(f"cannot be named {name!r}: use letters, digits and _", "indices")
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
                    raise _refusal(f"is not a model of this run: {advice}", f"calibration.{name}")
        return data
