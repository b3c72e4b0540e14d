"""The keys of `[history]`: a table for each model that is estimated from past data."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from jaxesg.app.runfile.section import Day, FileName, Several, TableSection, refusal
from jaxesg.io.cells import Unit

Sampling = Literal["daily", "weekly", "monthly"]


class SeriesSection(TableSection):
    """What the histories of all models have in common."""

    start: Day | None = None
    end: Day | None = None
    sampling: Sampling = "weekly"

    @model_validator(mode="after")
    def _starts_before_it_ends(self) -> Self:
        if self.start and self.end and self.start >= self.end:
            raise refusal(f"must be before the end, {self.end}", "start")
        return self


class RatesHistory(SeriesSection):
    yields: FileName
    quoted_as: Literal["continuous", "annual", "par-annual", "par-semiannual"]
    unit: Unit | None = None
    maturities: Several | None = None
    sampling: Sampling = "monthly"
    premia_only: bool = False
    shift: float | None = None
    least_noise: float | None = None
    feller: bool = True
    swaption_weight: float | None = Field(default=None, gt=0)
    components: Literal["changes", "levels"] = "changes"


class IndexHistory(SeriesSection):
    levels: FileName
    level_column: str
    dividend_yield: float
    cash_rate: float | None = None
    volatilities: FileName | None = None
    volatility_column: str | None = None
    volatility_unit: Unit | None = None
    premia_only: bool = False

    @model_validator(mode="after")
    def _whole_volatility_index(self) -> Self:
        keys = ("volatilities", "volatility_column", "volatility_unit")
        for key in keys if self.given(*keys) else ():
            if getattr(self, key) is None:
                raise refusal(f"is missing: {', '.join(keys)} go together", key)
        return self


class HistorySection(BaseModel):
    """`rates`, and a table under the name of each index to be estimated."""

    model_config = ConfigDict(strict=True, frozen=True, extra="allow")

    correlate: bool = True
    rates: RatesHistory | None = None
    __pydantic_extra__: dict[str, IndexHistory] = Field(init=False)

    @property
    def indices(self) -> dict[str, IndexHistory]:
        """The table of each index."""
        return dict(self.__pydantic_extra__)

    @property
    def fits_swaptions(self) -> bool:
        """Whether the rates are fitted to history and swaptions at once, and need no other fit."""
        return self.rates is not None and self.rates.swaption_weight is not None

    @model_validator(mode="after")
    def _has_a_model(self) -> Self:
        if self.rates is None and not self.indices:
            raise refusal("needs a table for a model, such as [history.rates]")
        return self
