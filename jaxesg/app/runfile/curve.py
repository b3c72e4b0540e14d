"""The keys of a run file's `curve` section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from jaxesg.app.runfile.section import FileName, Section, TableSection, Whole, refusal
from jaxesg.io.cells import Unit

_OF_TABLES = {"method", "credit_risk_adjustment", "unit", *TableSection.model_fields}
_OF_SMITH_WILSON = ("ufr", "alpha", "convergence_year")
# Each source of a curve, and the keys that go with it.
_SOURCES = {
    "swaps": {"frequency", *_OF_TABLES, *_OF_SMITH_WILSON},
    "par_yields": {"frequency", *_OF_TABLES, *_OF_SMITH_WILSON},
    "zero_rates": {"compounding", *_OF_TABLES, *_OF_SMITH_WILSON},
    "eiopa": {"country", "volatility_adjustment"},
    "svensson": set(),
    "flat": set(),
}


class SvenssonSection(Section):
    beta0: float
    beta1: float
    beta2: float
    beta3: float | None = None
    tau1: float
    tau2: float | None = None


class CurveSection(TableSection):
    swaps: FileName | None = None
    par_yields: FileName | None = None
    zero_rates: FileName | None = None
    eiopa: FileName | None = None
    svensson: SvenssonSection | None = None
    flat: float | None = None
    method: Literal["smith-wilson", "bootstrap", "svensson"] | None = None
    ufr: float | None = None
    convergence_year: float | None = None
    alpha: float | None = None
    compounding: Literal["annual", "continuous"] | None = None
    frequency: Whole | None = None
    credit_risk_adjustment: float | None = Field(default=None, ge=0)
    unit: Unit | None = None
    country: str | None = None
    volatility_adjustment: bool | None = None
    shock: Literal["up", "down"] | None = None

    @property
    def source(self) -> str:
        """The key that the curve comes from."""
        return next(iter(self.given(*_SOURCES)))

    @property
    def construction(self) -> str:
        """How a table's quotes become a curve."""
        return self.method or ("bootstrap" if self.par_yields and self.ufr is None else "smith-wilson")

    @model_validator(mode="after")
    def _keys_of_one_source(self) -> Self:
        if len(self.given(*_SOURCES)) != 1:
            raise refusal(f"needs exactly one of {', '.join(_SOURCES)}")
        for key in sorted(self.given().keys() - _SOURCES[self.source] - {self.source, "shock"}):
            if self.flat is not None:
                raise refusal("has no meaning for a flat curve", key)
            owners = [source for source, keys in _SOURCES.items() if key in keys]
            raise refusal(f"applies only to {', '.join(owners)}", key)
        if self.eiopa is not None and self.country is None:
            raise refusal('is missing: name one as in country = "Euro"', "country")
        if "method" in _SOURCES[self.source]:
            if self.construction != "smith-wilson":
                for key in self.given(*_OF_SMITH_WILSON):
                    raise refusal('applies only to method = "smith-wilson"', key)
            elif self.ufr is None:
                raise refusal("is missing", "ufr")
        if (self.credit_risk_adjustment or 0) > 0.01:
            raise refusal("must be a decimal of at most 0.01: 10 bp is 0.001", "credit_risk_adjustment")
        return self
